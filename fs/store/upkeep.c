/*
 * What the store does by itself. Its threads look at its state in memory a
 * few times a second, so an idle pool causes no I/O. They are apart so that
 * no long checkpoint, listing or backend that hangs delays a flush, or each
 * other.
 */
#include "fs/base/clock.h"
#include "fs/store/private.h"

#include <errno.h>
#include <unistd.h>

#define LOOK_MS 250
/* With the time that a flush takes, changes are durable within 5 s. */
#define FLUSH_AFTER_MS 3000
#define IDLE_AFTER_MS 2000
#define RETRY_MS 5000
/* Between steps for snapshots: while users are at work, and while none is. */
#define YIELD_MS 5
#define PAUSE_US 50

static bool is_able(struct store *store)
{
	assert(mutex_is_held(&store->lock));
	return roster_is_active(store->roster) &&
	       !roster_is_broken(store->roster) &&
	       !roster_is_fenced(store->roster) &&
	       roster_has_quorum(store->roster, roster_online(store->roster));
}

/* 1: there may be more to do at once. */
static int tidy(struct store *store, bool idle)
{
	mutex_lock(&store->lock);

	bool able = is_able(store);
	bool behind = labels_are_behind(store->roster),
	     stuck = drafts_are_stuck(store->segments);
	bool cramped = checkpoint_lacked_room(store->journal) ||
		       roster_starved(store->roster);
	bool unsealed = stuck || drafts_await_dispatch(store->segments);

	mutex_unlock(&store->lock);
	if (!able)
		return 0;

	int rc = behind ? labels_update(store->roster) : 0;

	if (!rc)
		compression_require(store);
	/* Unless room is short, the trash is left to a thread of its own. */
	if (!rc)
		rc = MIN(stuck || cramped || store->options.manual
				 ? reclaim_trash(store->reclaim, stuck)
				 : reclaim_dead(store->reclaim),
			 0);
	if (!rc && (stuck || cramped))
		space_refresh(store->roster, 0);
	if (!rc && unsealed)
		drafts_drain(store->segments, true);
	if (!rc)
		rc = checkpoint_if(store->journal, idle ? CHECKPOINT_WORTHWHILE
							: CHECKPOINT_DUE);
	/* What follows may make the room that the checkpoint lacks. */
	cramped = rc == -ENOSPC;
	if (!rc || cramped)
		rc = sweep_unattended(store->reclaim);
	if (!rc)
		ballast_keep(store->roster);
	if (!rc)
		rc = MIN(cleaner_step(store->reclaim, idle), 1);
	if (!rc)
		rc = repair_balance(store->repair) > 0;
	return !rc && (stuck || cramped) ? -1 : rc;
}

/* 1: there may be more to do. */
static int step_snapshots(struct store *store)
{
	int rc = expire_step(store->reclaim);

	return rc ? rc : restore_step(store);
}

int store_tick(struct store *store)
{
	step_snapshots(store);

	int rc = journal_flush(store->journal);

	if (!rc) {
		journal_resend(store->journal);
		journal_save_if_due(store->journal, true);
		tidy(store, true);
	}
	return rc ? rc : reclaim_all(store->reclaim, 0);
}

static bool is_idle(struct store *store)
{
	mutex_lock(&store->lock);

	bool idle = clock_ms() - admit_last_ms(store->reclaim) > IDLE_AFTER_MS;

	mutex_unlock(&store->lock);
	return idle;
}

static void *keep_tidy(void *context)
{
	struct store *store = context;
	int rc = 1;

	while (roster_rest(store->roster,
			   rc < 0 ? RETRY_MS
			   : rc	  ? 0
				  : LOOK_MS,
			   rc == 0))
		rc = tidy(store, is_idle(store));
	return NULL;
}

static void *keep_reaped(void *context)
{
	struct store *store = context;
	int rc = 0;

	while (roster_rest(store->roster,
			   rc < 0 ? RETRY_MS
			   : rc	  ? 0
				  : LOOK_MS,
			   false)) {
		mutex_lock(&store->lock);

		bool able = is_able(store);

		mutex_unlock(&store->lock);
		rc = able ? reclaim_step(store->reclaim) : 0;
	}
	return NULL;
}

static void *keep_flushed(void *context)
{
	struct store *store = context;
	int rc = 0;

	while (roster_rest(store->roster, rc ? RETRY_MS / 5 : LOOK_MS, false)) {
		mutex_lock(&store->lock);

		/* With no date, it is a frame that could not be sent. */
		bool due = map_last_change(store->map) >
				   map_last_durable(store->map) &&
			   clock_ms() - map_dirty_since_ms(store->map) >=
				   FLUSH_AFTER_MS &&
			   (map_dirty_since_ms(store->map) ||
			    journal_last_rc(store->journal));

		mutex_unlock(&store->lock);
		rc = due ? journal_flush(store->journal)
			 : journal_resend(store->journal);
	}
	return NULL;
}

static void *keep_saved(void *context)
{
	struct store *store = context;

	while (roster_rest(store->roster, LOOK_MS, false))
		journal_save_if_due(store->journal, is_idle(store));
	return NULL;
}

static void *keep_watch(void *context)
{
	struct store *store = context;

	while (roster_rest(store->roster, LOOK_MS, false)) {
		mutex_lock(&store->lock);
		roster_keep_deadlines(store->roster);

		bool all_here = roster_online(store->roster) ==
				roster_known(store->roster);

		mutex_unlock(&store->lock);
		if (!all_here)
			returns_take(store->roster, false);
	}
	return NULL;
}

static void *keep_swept(void *context)
{
	struct store *store = context;
	int rc = 0;

	while (roster_rest(store->roster, rc ? RETRY_MS : LOOK_MS, !rc))
		rc = sweep_due(store->reclaim, 0) < 0;
	return NULL;
}

/* The state lock is not fair, so only a pause lets a waiter have it. */
static void *keep_snapshots(void *context)
{
	struct store *store = context;
	uint64_t rest_ms = 0, visits = 0;

	while (roster_rest(store->roster, rest_ms, false)) {
		int rc = step_snapshots(store);

		rest_ms = rc ? RETRY_MS : LOOK_MS;
		if (rc <= 0)
			continue;
		usleep(PAUSE_US);
		mutex_lock(&store->lock);
		rest_ms = store->visits == visits ? 0 : YIELD_MS;
		visits = store->visits;
		mutex_unlock(&store->lock);
	}
	return NULL;
}

void upkeep_start(struct store *store)
{
	if (store->options.manual)
		return;
	store->threads[store->thread_count++] =
		thread_start(keep_flushed, store);
	store->threads[store->thread_count++] = thread_start(keep_tidy, store);
	store->threads[store->thread_count++] =
		thread_start(keep_reaped, store);
	store->threads[store->thread_count++] = thread_start(keep_watch, store);
	store->threads[store->thread_count++] = thread_start(keep_swept, store);
	store->threads[store->thread_count++] = thread_start(keep_saved, store);
	store->threads[store->thread_count++] =
		thread_start(keep_snapshots, store);
}

void upkeep_stop(struct store *store)
{
	roster_stop(store->roster);
	while (store->thread_count)
		pthread_join(store->threads[--store->thread_count], NULL);
}

int store_mend_metadata(struct store *store)
{
	mutex_lock(&store->lock);

	int rc = roster_is_active(store->roster) ? 0 : -EROFS;

	mutex_unlock(&store->lock);
	if (!rc)
		rc = checkpoint_if(store->journal, CHECKPOINT_COPIES_SHORT);
	if (!rc)
		rc = labels_update(store->roster);
	if (!rc)
		rc = sweep_unattended(store->reclaim);
	if (!rc)
		rc = reclaim_trash(store->reclaim, true);
	return MIN(rc, 0);
}
