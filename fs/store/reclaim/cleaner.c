/*
 * Moves live data out of segments that are partly dead, so that they can be
 * freed. It is choosier the more room there is. Of those that are dead enough
 * it takes first what frees most for each byte moved, times its age: a young
 * segment is still dying, and room won from an old one stays won.
 */
#include "fs/store/reclaim/private.h"

#include <errno.h>

#define VICTIMS_MAX 16
#define EXPIRE_STEPS 64 /* before it looks whether that has made room */
#define GAIN_TIGHT 8	/* from here on, hot data gives its room back */
#define GAIN_HOT_ONLY 0
#define SKIPPED_AT_ONCE 256 /* lost segments, with the lock held once */

struct victim {
	uint64_t id;
	uint32_t live, bytes; /* as stored */
	uint32_t plain_live;
	double worth;
};

struct victims {
	struct victim list[VICTIMS_MAX]; /* the worthiest first */
	unsigned count;
};

struct moving {
	struct reclaim *reclaim;
	bool lost;
};

/* What is live now is part of what was when the window was read. */
static int move_window(void *context, const struct extent *window,
		       const uint8_t *bytes)
{
	struct moving *moving = context;
	struct reclaim *reclaim = moving->reclaim;

	moving->lost |= !bytes;
	if (!bytes)
		return 0;

	int rc = admit_change(reclaim, STORE_GROW, false, window->len);

	if (rc)
		return rc;

	uint64_t live = usage_get(reclaim->segments, window->segment);
	uint32_t moved = files_move(reclaim->files, window, bytes);

	reclaim->moved_bytes += moved;
	if (moved)
		notify_moved(reclaim->roster, window->segment,
			     drafts_latest_id(reclaim->segments),
			     (double)moved / (double)live);
	return segments_end_change(reclaim->segments, 0);
}

static int evacuate(struct reclaim *reclaim, uint64_t id, enum urgency urgency)
{
	struct moving moving = { .reclaim = reclaim };
	struct segment_view *view;
	int rc = -EAGAIN;

	while (rc == -EAGAIN) {
		rc = view_open(reclaim->segments, id, &view);
		if (rc)
			return rc == -ENOENT ? 0 : rc;
		moving.lost = false;
		view_yield(view, urgency, 0);
		rc = live_walk(reclaim->files, view, move_window, &moving);
		view_close(view);
	}
	return !rc && moving.lost ? -EIO : rc;
}

int cleaner_evacuate(struct reclaim *reclaim, uint64_t id)
{
	return evacuate(reclaim, id, URGENCY_LAST_COPY);
}

/* Age must not keep a writer waiting on segments that are nearly all live. */
static double worth_of(const struct reclaim *reclaim,
		       const struct victim *victim)
{
	uint64_t dead = minus(victim->bytes, victim->live);
	uint32_t age = dead * GAIN_TIGHT >= victim->bytes
			       ? segment_age(reclaim->segments, victim->id)
			       : 1;

	return (double)dead / victim->live * age;
}

static void consider(struct victims *victims, const struct victim *victim)
{
	unsigned at = victims->count;

	if (at == VICTIMS_MAX && victim->worth <= victims->list[--at].worth)
		return;
	victims->count = at + 1;
	for (; at && victim->worth > victims->list[at - 1].worth; at--)
		victims->list[at] = victims->list[at - 1];
	victims->list[at] = *victim;
}

/* Takes the view over. False: it cannot be cleaned. */
static bool weigh(struct reclaim *reclaim, struct segment_view *view,
		  bool hot_too, struct victims *victims)
{
	const struct segment *segment = view_segment(view);
	struct victim victim = {
		.id = segment->id,
		.live = (uint32_t)usage_stored(reclaim->segments, segment),
		.bytes = segment->bytes,
		.plain_live =
			(uint32_t)usage_get(reclaim->segments, segment->id),
	};
	bool fit = victim.live && view_margin(view) >= 0;

	/* One that is hot counts as half dead. */
	if (hot_too && roster_is_hot(reclaim->roster, view_layout(view)))
		victim.bytes *= 2;
	for (unsigned i = 0; i < victims->count; i++)
		fit &= victims->list[i].id != victim.id;
	if (fit) {
		victim.worth = worth_of(reclaim, &victim);
		consider(victims, &victim);
	}
	view_close(view);
	return fit;
}

/* Weighs the oldest few of a band. */
static void search_band(struct reclaim *reclaim, unsigned band, bool hot_too,
			struct victims *victims)
{
	unsigned found = 0, skipped = 0;
	struct segment_view *view;
	uint64_t id = 0;

	while (found < VICTIMS_MAX &&
	       (id = band_next(reclaim->segments, band, id)))
		if (!view_load(reclaim->segments, id, &view) &&
		    weigh(reclaim, view, hot_too, victims))
			found++;
		else if (++skipped % SKIPPED_AT_ONCE == 0)
			map_give_way(reclaim->map);
}

static bool is_hot(void *roster, const struct segment_view *view)
{
	return roster_is_hot(roster, view_layout(view)) &&
	       view_margin(view) >= 0;
}

static void search_hot(struct reclaim *reclaim, struct victims *victims)
{
	struct segment_view *view;
	uint64_t id = 0;

	for (unsigned found = 0;
	     found < VICTIMS_MAX && !view_find(reclaim->segments, id, is_hot,
					       reclaim->roster, &view);) {
		id = view_segment(view)->id;
		found += weigh(reclaim, view, true, victims);
	}
}

/* Finds segments that are at least 1 / `gain` dead. */
static void find_victims(struct reclaim *reclaim, unsigned gain,
			 struct victims *victims)
{
	bool hot_too = gain >= GAIN_TIGHT || gain == GAIN_HOT_ONLY;

	victims->count = 0;
	mutex_lock(reclaim->lock);
	for (unsigned band = BAND_DEAD - 1;
	     band * gain >= BAND_DEAD &&
	     (band * GAIN_TIGHT >= BAND_DEAD || victims->count < VICTIMS_MAX);
	     band--)
		search_band(reclaim, band, hot_too, victims);
	if (hot_too && ledger_hot_bytes(reclaim->roster))
		search_hot(reclaim, victims);
	mutex_unlock(reclaim->lock);
}

static void close_moves(struct reclaim *reclaim)
{
	mutex_lock(reclaim->lock);
	drafts_close_one(reclaim->segments, DRAFT_MOVES);
	mutex_unlock(reclaim->lock);
	drafts_drain(reclaim->segments, false);
}

/* -EALREADY: it is as small as it will get. */
static int clean_one(struct reclaim *reclaim, uint64_t id, enum urgency urgency)
{
	struct segment_view *view;
	int verdict = -EAGAIN;

	while (verdict == -EAGAIN &&
	       !(verdict = view_open(reclaim->segments, id, &view))) {
		view_yield(view, urgency, 0);
		verdict = rehearse_move(reclaim, view);
		view_close(view);
	}
	if (verdict < 0)
		return verdict == -ENOENT ? 0 : verdict;
	if (verdict == MOVE_NOT)
		return -EALREADY;
	if (verdict == MOVE_ALONE)
		close_moves(reclaim);

	int rc = evacuate(reclaim, id, urgency);

	if (verdict == MOVE_ALONE)
		close_moves(reclaim);
	return rc;
}

/* Returns how many segments it emptied. -EALREADY: look for others. */
static int clean_some(struct reclaim *reclaim, unsigned gain)
{
	struct victims victims;
	uint64_t moved = 0;
	int emptied = 0;

	assert(mutex_is_held(&reclaim->clean_lock));
	find_victims(reclaim, gain, &victims);
	mutex_lock(reclaim->lock);

	uint64_t budget = space_segment_bytes(reclaim->roster);

	budget += MIN(space_available(reclaim->segments) / 4, 3 * budget);
	mutex_unlock(reclaim->lock);
	for (unsigned i = 0; i < victims.count; i++) {
		moved += victims.list[i].plain_live;
		if (i && moved > budget)
			break;

		/* When room is short, writers wait for it. */
		int rc = clean_one(reclaim, victims.list[i].id,
				   gain >= GAIN_TIGHT ? URGENCY_CALLER
						      : URGENCY_UPKEEP);

		if (rc && rc != -EIO)
			return emptied ? emptied : rc;
		emptied += !rc;
	}
	return emptied;
}

static int clean(struct reclaim *reclaim, unsigned gain)
{
	int rc = -EALREADY;

	while (rc == -EALREADY)
		rc = clean_some(reclaim, gain);
	return rc;
}

/* 1: there is room. 0: not yet. */
static int has_room(struct reclaim *reclaim, enum store_intent intent,
		    uint64_t bytes)
{
	int rc;

	mutex_lock(reclaim->lock);
	rc = admit_has_room(reclaim, intent, bytes);
	if (roster_refusal(reclaim->roster))
		rc = roster_refusal(reclaim->roster);
	mutex_unlock(reclaim->lock);
	return rc;
}

/* 1: a deleted snapshot had something to give. */
static int expire_a_while(struct reclaim *reclaim)
{
	int rc = expire_step(reclaim), first = rc;

	for (unsigned i = 1; rc > 0 && i < EXPIRE_STEPS; i++)
		rc = expire_step(reclaim);
	return rc < 0 ? rc : first;
}

/* 1: something was gained, so it is worth looking again. */
static int gain_room(struct reclaim *reclaim, uint64_t *stored_bytes)
{
	int expired = expire_a_while(reclaim);
	int rc = expired < 0 ? expired : reclaim_trash(reclaim, true);

	if (rc < 0)
		return rc;
	mutex_lock(reclaim->lock);

	/* Removing what a failed seal left behind gains nothing. */
	bool gained = rc && (!drafts_are_stuck(reclaim->segments) ||
			     segments_stored_bytes(reclaim->segments) <
				     *stored_bytes);

	*stored_bytes = segments_stored_bytes(reclaim->segments);
	if (gained || expired) {
		mutex_unlock(reclaim->lock);
		return 1;
	}

	bool stuck = drafts_are_stuck(reclaim->segments),
	     shed = !stuck && drafts_shed(reclaim->segments);
	bool hopeless = stuck ||
			!(space_dead(reclaim->segments) +
			  ledger_hot_bytes(reclaim->roster)) ||
			reclaim->clean_mark == map_last_change(reclaim->map);

	mutex_unlock(reclaim->lock);
	if (shed)
		return 1;
	rc = hopeless ? 0 : clean(reclaim, CLEAN_GAIN_MIN);
	if (rc > 0)
		return MIN(reclaim_trash(reclaim, true), 1);
	mutex_lock(reclaim->lock);
	reclaim->clean_mark = map_last_change(reclaim->map);
	mutex_unlock(reclaim->lock);
	return rc;
}

int cleaner_reclaim(struct reclaim *reclaim, enum store_intent intent,
		    uint64_t bytes)
{
	uint64_t stored_bytes = UINT64_MAX;
	int rc;

	mutex_lock(&reclaim->clean_lock);
	while ((rc = has_room(reclaim, intent, bytes)) == 0) {
		/* Shards on their way count twice, so let them land. */
		drafts_drain(reclaim->segments, false);
		space_refresh(reclaim->roster, 0);
		drafts_drain(reclaim->segments, true);
		rc = has_room(reclaim, intent, bytes);
		if (rc)
			break;
		rc = gain_room(reclaim, &stored_bytes);
		if (rc <= 0) {
			rc = rc ? rc : has_room(reclaim, intent, bytes);
			break;
		}
	}
	mutex_unlock(&reclaim->clean_lock);
	return rc ? MIN(rc, 0) : -ENOSPC;
}

int cleaner_give_back(struct reclaim *reclaim)
{
	mutex_lock(reclaim->lock);

	bool any = ledger_hot_bytes(reclaim->roster);

	mutex_unlock(reclaim->lock);
	if (!any)
		return 0;
	mutex_lock(&reclaim->clean_lock);

	int rc = clean(reclaim, GAIN_HOT_ONLY);

	if (rc > 0)
		reclaim_trash(reclaim, true);
	mutex_unlock(&reclaim->clean_lock);
	return rc;
}

/* How dead a segment must be, as 1 / n, to be worth it now; 0: none. */
static unsigned gain_wanted(const struct reclaim *reclaim, bool idle)
{
	uint64_t capacity = space_segment_bytes(reclaim->roster);
	uint64_t dead = space_dead(reclaim->segments),
		 live = segments_live_bytes(reclaim->segments);
	uint64_t room = space_available(reclaim->segments);

	assert(mutex_is_held(reclaim->lock));
	if (roster_refusal(reclaim->roster) ||
	    drafts_are_stuck(reclaim->segments) ||
	    segments_have_dead(reclaim->segments))
		return 0;
	if (room < 2 * capacity + live / 64 &&
	    dead + space_lent_bytes(reclaim->roster) > room)
		return GAIN_TIGHT;
	/* Without need, it would only get in the way of a repair. */
	if (roster_online(reclaim->roster) != roster_known(reclaim->roster) ||
	    roster_leaving(reclaim->roster))
		return 0;
	if (idle && dead > live / 16 + MIN(capacity / 4, 64 * KIB))
		return 4;
	return dead > live + 4 * capacity ? 2 : 0;
}

int cleaner_step(struct reclaim *reclaim, bool idle)
{
	mutex_lock(&reclaim->clean_lock);
	mutex_lock(reclaim->lock);

	unsigned gain = gain_wanted(reclaim, idle);
	uint64_t changes = map_last_change(reclaim->map);
	bool tight = gain == GAIN_TIGHT;

	if (reclaim->step_mark == changes && reclaim->step_gain >= gain)
		gain = 0;
	mutex_unlock(reclaim->lock);

	int rc = gain ? clean(reclaim, gain) : 0;

	if (gain && rc <= 0) {
		reclaim->step_mark = changes;
		reclaim->step_gain = gain;
	}
	if (rc > 0)
		reclaim_trash(reclaim, tight);
	mutex_unlock(&reclaim->clean_lock);
	return rc;
}
