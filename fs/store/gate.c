/*
 * Keeps two mends off one segment, and all of them out of a sweep's way: a
 * shard that a mend has just written is not yet in any record.
 */
#include "fs/store/state.h"

static bool is_mending(const struct store *store, uint64_t segment)
{
	for (const struct mending *m = store->mending; m; m = m->next)
		if (m->segment == segment)
			return true;
	return false;
}

void gate_enter(struct store *store, struct mending *ticket, uint64_t segment)
{
	lock(store);
	while (store->gate_shut || is_mending(store, segment))
		pthread_cond_wait(&store->progress, &store->lock);
	*ticket = (struct mending){ segment, store->mending };
	store->mending = ticket;
	unlock(store);
}

void gate_leave(struct store *store, struct mending *ticket)
{
	struct mending **link = &store->mending;

	lock(store);
	while (*link != ticket)
		link = &(*link)->next;
	*link = ticket->next;
	pthread_cond_broadcast(&store->progress);
	unlock(store);
}

void gate_shut(struct store *store)
{
	lock(store);
	while (store->gate_shut)
		pthread_cond_wait(&store->progress, &store->lock);
	store->gate_shut = true;
	while (store->mending)
		pthread_cond_wait(&store->progress, &store->lock);
	unlock(store);
}

void gate_open(struct store *store)
{
	lock(store);
	store->gate_shut = false;
	pthread_cond_broadcast(&store->progress);
	unlock(store);
}
