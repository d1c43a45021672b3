/*
 * Gives space back: frees the segments that have emptied, and removes the
 * trash. Dead segments wait in the index, and are freed only as fast as their
 * shards go, so the trash stays small however much is deleted.
 */
#include "fs/base/clock.h"
#include "fs/store/reclaim/private.h"

/* In objects. With this many waiting, no more segments are freed unasked. */
#define TRASH_AMPLE 2048
/* With this many, as from a conversion, removing no longer yields. */
#define TRASH_URGENT 32768
#define FREED_A_FLUSH 256 /* segments */
#define SPACE_LOOK_MS 100

/* Removes a few of the objects that were due at the change `durable`. */
static int remove_some(struct reclaim *reclaim, uint64_t durable,
		       enum urgency urgency)
{
	struct batch *batch = batch_new();
	uint64_t full;

	assert(mutex_is_held(&reclaim->reap_lock));
	mutex_lock(reclaim->lock);

	int removed = trash_take_due(reclaim->map, durable, batch);

	mutex_unlock(reclaim->lock);
	batch_yield(batch, urgency, 0);
	roster_write_within(reclaim->roster, batch,
			    urgency ? PATIENCE_ENDLESS : PATIENCE_MS, &full);
	return removed;
}

static void note_room(struct reclaim *reclaim, int removed, uint64_t age_ms)
{
	if (removed)
		space_refresh(reclaim->roster, age_ms);
	mutex_lock(reclaim->lock);
	space_note_trash(reclaim->roster, trash_count(reclaim->map));
	mutex_unlock(reclaim->lock);
}

int reclaim_trash(struct reclaim *reclaim, bool now)
{
	int removed = 0, some;

	mutex_lock(&reclaim->reap_lock);

	int rc = 1;

	for (int freed = 0; rc > 0 && freed < FREED_A_FLUSH; freed += rc)
		rc = segments_free_dead(reclaim->segments);
	mutex_lock(reclaim->lock);
	now &= trash_count(reclaim->map) > 0;
	mutex_unlock(reclaim->lock);
	if (rc >= 0 && now)
		rc = journal_flush(reclaim->journal);
	mutex_lock(reclaim->lock);

	uint64_t durable = map_last_durable(reclaim->map);

	mutex_unlock(reclaim->lock);
	/* What is due goes even so: it may be in the journal's way. */
	while ((some = remove_some(reclaim, durable, URGENCY_CALLER)))
		removed += some;
	note_room(reclaim, removed, 0);
	mutex_unlock(&reclaim->reap_lock);
	return rc < 0 ? rc : removed;
}

static bool can_free(struct reclaim *reclaim)
{
	mutex_lock(reclaim->lock);

	bool can = roster_is_active(reclaim->roster) &&
		   segments_have_dead(reclaim->segments);

	mutex_unlock(reclaim->lock);
	return can;
}

int reclaim_all(struct reclaim *reclaim, uint64_t until_ms)
{
	int rc;

	do
		rc = reclaim_trash(reclaim, true);
	while (rc >= 0 && can_free(reclaim) &&
	       (!until_ms || clock_ms() < until_ms));
	return MIN(rc, 0);
}

int reclaim_dead(struct reclaim *reclaim)
{
	mutex_lock(reclaim->lock);

	bool ample = trash_count(reclaim->map) >= TRASH_AMPLE;

	mutex_unlock(reclaim->lock);
	return ample ? 0 : segments_free_dead(reclaim->segments);
}

int reclaim_step(struct reclaim *reclaim)
{
	int freed = reclaim_dead(reclaim);

	mutex_lock(&reclaim->reap_lock);
	mutex_lock(reclaim->lock);

	uint64_t durable = map_last_durable(reclaim->map);
	size_t count = trash_count(reclaim->map);

	mutex_unlock(reclaim->lock);

	int removed = count ? remove_some(reclaim, durable,
					  count < TRASH_URGENT ? URGENCY_UPKEEP
							       : URGENCY_CALLER)
			    : 0;

	note_room(reclaim, removed,
		  (size_t)removed < count ? SPACE_LOOK_MS : 0);
	mutex_unlock(&reclaim->reap_lock);
	mutex_give_way(reclaim->lock);
	if (freed || removed)
		return freed < 0 ? freed : 1;
	/* The rest of a large deletion need not await the timer. */
	if (count < TRASH_AMPLE || !can_free(reclaim))
		return 0;

	int rc = journal_flush(reclaim->journal);

	return rc ? rc : 1;
}
