/*
 * Keeps two mends off one segment, and a sweep or a removal off a mend's: a
 * shard that a mend has just written is not yet in any record.
 */
#include "fs/store/reclaim/private.h"

static bool is_held(const struct reclaim *reclaim, uint64_t segment)
{
	for (const struct segment_hold *m = reclaim->holds; m; m = m->next)
		if (m->segment == segment)
			return true;
	return false;
}

static bool are_free(const struct reclaim *reclaim,
		     const struct segment_hold *holds, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		if (is_held(reclaim, holds[i].segment))
			return false;
	return !reclaim->all_held;
}

void segment_lock_several(struct reclaim *reclaim, struct segment_hold *holds,
			  unsigned count)
{
	mutex_lock(&reclaim->holds_lock);
	while (!are_free(reclaim, holds, count))
		mutex_wait(&reclaim->holds_lock, &reclaim->holds_changed);
	for (unsigned i = 0; i < count; i++) {
		holds[i].next = reclaim->holds;
		reclaim->holds = &holds[i];
	}
	mutex_unlock(&reclaim->holds_lock);
}

void segment_lock(struct reclaim *reclaim, struct segment_hold *hold,
		  uint64_t segment)
{
	hold->segment = segment;
	segment_lock_several(reclaim, hold, 1);
}

void segment_unlock(struct reclaim *reclaim, struct segment_hold *hold)
{
	struct segment_hold **link = &reclaim->holds;

	mutex_lock(&reclaim->holds_lock);
	while (*link != hold)
		link = &(*link)->next;
	*link = hold->next;
	pthread_cond_broadcast(&reclaim->holds_changed);
	mutex_unlock(&reclaim->holds_lock);
}

void segment_lock_all(struct reclaim *reclaim)
{
	mutex_lock(&reclaim->holds_lock);
	while (reclaim->all_held)
		mutex_wait(&reclaim->holds_lock, &reclaim->holds_changed);
	reclaim->all_held = true;
	while (reclaim->holds)
		mutex_wait(&reclaim->holds_lock, &reclaim->holds_changed);
	mutex_unlock(&reclaim->holds_lock);
}

void segment_unlock_all(struct reclaim *reclaim)
{
	mutex_lock(&reclaim->holds_lock);
	reclaim->all_held = false;
	pthread_cond_broadcast(&reclaim->holds_changed);
	mutex_unlock(&reclaim->holds_lock);
}

bool segment_all_are_locked(struct reclaim *reclaim)
{
	mutex_lock(&reclaim->holds_lock);
	bool all = reclaim->all_held && !reclaim->holds;

	mutex_unlock(&reclaim->holds_lock);
	return all;
}
