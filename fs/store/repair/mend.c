/* Takes a segment through the steps that it needs, cheapest first. */
#include "fs/store/repair/private.h"

#include <errno.h>

/* Each round writes a shard or learns of a bad one. */
#define ROUNDS_MAX (2 * LAYOUT_WIDTH_MAX)
#define FULL_RETRIES 2

struct repair *repair_new(struct mutex *lock, struct roster *roster,
			  struct versions *versions, struct segments *segments,
			  struct files *files, struct reclaim *reclaim)
{
	struct repair *repair = memory_new(1, sizeof(*repair));

	repair->lock = lock;
	repair->roster = roster;
	repair->versions = versions;
	repair->segments = segments;
	repair->files = files;
	repair->reclaim = reclaim;
	return repair;
}

static int restore(struct segment_view *view, const struct segment_needs *need,
		   const struct mend_options *options)
{
	uint64_t movable = need->wanted & view_sound(view) & ~view_slow(view);

	if (movable)
		return rebuild_copy(view, need, bits_first(movable), options);

	int rc = rebuild_shards(view, need, need->wanted, options);
	if (rc == -EIO || rc == -EILSEQ)
		rc = rebuild_from_data(view, need);
	return rc;
}

/* -EAGAIN: there may be more to do. */
static int step(struct repair *repair, struct segment_view *view,
		struct segment_needs *need, const struct mend_options *options)
{
	int rc = need->recode ? rebuild_recoded(view, false) : 0;

	/* Redundancy comes first, in the layout that the segment has. */
	if (need->recode &&
	    (!need->wanted || (rc != -ENOSPC && rc != -ENOTCONN)))
		return rc;
	if (!need->wanted)
		return need->health.margin < 0 ? -EIO : 0;
	if (!need_claim(repair, view, need, ROOM_NEEDED))
		return -ENOSPC;
	rc = restore(view, need, options);
	need_release(repair, need);
	return rc ? rc : -EAGAIN;
}

static enum urgency urgency_of(const struct segment_health *health)
{
	return health->damaged && health->margin <= 0 ? URGENCY_LAST_COPY
						      : URGENCY_REPAIR;
}

static int one_round(struct repair *repair, uint64_t id,
		     const struct mend_options *options,
		     struct segment_needs *need, struct mend_report *report)
{
	struct segment_view *view;

	mutex_lock(repair->lock);

	int rc = view_load(repair->segments, id, &view);
	bool writable = roster_is_active(repair->roster) &&
			!roster_is_broken(repair->roster) &&
			!roster_is_fenced(repair->roster);

	if (!rc)
		repair_assess(repair, view, options, need);
	mutex_unlock(repair->lock);
	if (rc)
		return rc;
	if (!options->urgent)
		view_yield(view, urgency_of(&need->health), options->turn);
	if (options->dry_run)
		rc = rebuild_estimate(view, need, options);
	else
		rc = writable ? step(repair, view, need, options) : -EROFS;
	if (rc == -EIO && view_is_outdated(view))
		rc = -ENOENT;
	else if (rc && view_host_error(view))
		rc = view_host_error(view);
	view_add_traffic(view, report);
	view_close(view);
	return rc;
}

/* Saves what is left of a segment that is past mending. */
static int salvage(struct repair *repair, uint64_t id)
{
	int rc = cleaner_evacuate(repair->reclaim, id);

	/* If only dead bytes were lost, the segment goes, and all is well. */
	if (!rc)
		rc = MIN(reclaim_trash(repair->reclaim, false), 0);
	return rc && blame_of(rc) != BLAME_HOST ? -EIO : rc;
}

/* After a refusal, lets what is under way end. True: a mend got through. */
static bool room_await(struct repair *repair, uint64_t *mends_seen)
{
	mutex_lock(repair->lock);

	room_wait_for_release(repair->roster);
	bool progress = *mends_seen != rebuild_count(repair->segments);

	*mends_seen = rebuild_count(repair->segments);
	mutex_unlock(repair->lock);
	/* The shards that earlier mends replaced may be in the way. */
	reclaim_all(repair->reclaim, 0);
	progress |= cleaner_give_back(repair->reclaim) > 0;
	space_refresh(repair->roster, 0);
	return progress;
}

static int mend(struct repair *repair, uint64_t id,
		const struct mend_options *options, struct mend_report *report)
{
	struct segment_needs need = { .given_up = false };
	unsigned rounds = 0, retries = 0;
	uint64_t mends_seen = 0;
	struct segment_hold hold;
	int rc = -EAGAIN;

	segment_lock(repair->reclaim, &hold, id);
	while (rc == -EAGAIN && rounds++ < ROUNDS_MAX) {
		rc = one_round(repair, id, options, &need, report);
		/* While others get through, the room is only taken in turns. */
		if (rc == -ENOSPC && (room_await(repair, &mends_seen) ||
				      retries++ < FULL_RETRIES)) {
			rc = -EAGAIN;
			rounds--;
		}
	}
	if (rc == -EIO && need.given_up && !options->dry_run)
		rc = salvage(repair, id);
	segment_unlock(repair->reclaim, &hold);
	return rc;
}

int repair_mend(struct repair *repair, uint64_t id,
		const struct mend_options *options, struct mend_report *report)
{
	static const struct mend_options plain;

	options = options ? options : &plain;

	int rc = mend(repair, id, options, report);

	/* What a member kept while it was away may be in the way. */
	if (rc == -ENOSPC && sweep_due(repair->reclaim, 0) > 0)
		rc = mend(repair, id, options, report);
	mutex_lock(repair->lock);
	rc = roster_shortage(repair->roster, rc);
	mutex_unlock(repair->lock);
	/* Bytes that fail a digest must not be salvaged under new checksums. */
	if (rc == -EILSEQ)
		return -EIO;
	return rc == -EAGAIN ? -ENOTCONN : rc;
}
