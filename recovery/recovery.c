/*
 * Decides who drives the worker: the background, or the command that holds the
 * claim. Lock order: the store's locks, then any one of recovery's, none of
 * which is held over a call to the store.
 */
#include "recovery/recovery.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "fs/store/tiers.h"
#include "recovery/tiers.h"
#include "recovery/worker.h"

#include <errno.h>
#include <string.h>

/* Temperatures are saved once a minute, or less often where they are many. */
#define SAVE_EVERY_MS 60000
#define SAVE_EVERY_MS_A_RECORD 50
#define TIERS_LOOK_MS 2000
/* In a pool that is being used, moves take one part of the time in so many. */
#define TIERS_TIME_PARTS 20

struct recovery {
	struct store *store;
	struct recovery_options options;
	struct heat *heat;
	struct tiers *tiers; /* of whoever drives the worker */
	struct repair_stats *stats;
	struct worker *worker;
	pthread_t thread;
	uint64_t save_at_ms, move_at_ms, uses_seen; /* the thread's own */
	bool tiered;				    /* likewise */
	atomic_bool cancelled;
	pthread_mutex_t lock; /* all below */
	pthread_cond_t changed;
	bool in_background; /* the worker is started, with no command */
	bool claimed, stopping;
};

static void on_read(void *context, const struct store_read_event *event)
{
	struct recovery *recovery = context;

	heat_note_read(recovery->heat, event);
	if (recovery->options.read)
		recovery->options.read(recovery->options.context, event);
}

static void on_bad_read(void *context, uint64_t segment)
{
	static const struct mend_options options = { .urgent = true };
	struct recovery *recovery = context;
	struct mend_report report = { 0 };

	store_mend(recovery->store, segment, &options, &report);
}

static void on_moved(void *context, uint64_t from, uint64_t to, double part)
{
	struct recovery *recovery = context;

	heat_note_move(recovery->heat, from, to, part);
}

static void on_damaged(void *context, uint64_t segment)
{
	struct recovery *recovery = context;

	worker_notice_segment(recovery->worker, segment);
}

static void on_freed(void *context, uint64_t segment)
{
	struct recovery *recovery = context;

	heat_forget(recovery->heat, segment);
	worker_notice_segment(recovery->worker, segment);
}

static void on_members_changed(void *context)
{
	struct recovery *recovery = context;

	worker_notice_members(recovery->worker);
	if (recovery->options.members_changed)
		recovery->options.members_changed(recovery->options.context);
}

static void background_stop(struct recovery *recovery)
{
	worker_stop(recovery->worker, NULL);
	pthread_mutex_lock(&recovery->lock);
	recovery->in_background = false;
	pthread_cond_broadcast(&recovery->changed);
	pthread_mutex_unlock(&recovery->lock);
}

/* Starts or stops the worker as the claim demands. True: it is to be driven. */
static bool background_turn(struct recovery *recovery)
{
	pthread_mutex_lock(&recovery->lock);

	bool wanted = !recovery->claimed && !recovery->stopping;
	bool started = recovery->in_background;

	recovery->in_background |= wanted;
	pthread_mutex_unlock(&recovery->lock);
	if (wanted && !started)
		worker_start(recovery->worker, &recovery->options.background,
			     false);
	if (started && !wanted)
		background_stop(recovery);
	return wanted;
}

/* False: it is time to end. */
static bool background_pause(struct recovery *recovery)
{
	pthread_mutex_lock(&recovery->lock);
	if (recovery->claimed && !recovery->stopping)
		clock_wait(&recovery->changed, &recovery->lock,
			   recovery->save_at_ms);

	bool stopping = recovery->stopping;

	pthread_mutex_unlock(&recovery->lock);
	return !stopping;
}

static void background_save(struct recovery *recovery)
{
	if (clock_ms() < recovery->save_at_ms)
		return;

	uint64_t records = heat_save(recovery->heat);

	recovery->save_at_ms =
		clock_ms() +
		MAX(SAVE_EVERY_MS, records * SAVE_EVERY_MS_A_RECORD);
}

/* False: there was no move to make. */
static bool tiers_step(struct recovery *recovery)
{
	struct retier_report report = { 0 };
	int rc = tiers_move(recovery->tiers, &report);

	if (!rc && tiers_are_stale(recovery->tiers) &&
	    !tiers_plan(recovery->tiers))
		rc = tiers_move(recovery->tiers, &report);
	return rc > 0;
}

/* Whether anyone has read or written since the last call. */
static bool was_used(struct recovery *recovery)
{
	uint64_t before = recovery->uses_seen;
	struct store_tiers tiers;

	store_tiers(recovery->store, &tiers);
	recovery->uses_seen = tiers.accepted_bytes +
			      tracker_reads(heat_of_reads(recovery->heat));
	return recovery->uses_seen != before;
}

static void background_move(struct recovery *recovery)
{
	uint64_t start_ms = clock_ms();
	struct store_tiers tiers;

	if (start_ms < recovery->move_at_ms)
		return;
	store_tiers(recovery->store, &tiers);
	recovery->tiered = tiers.layout[0];
	if (!recovery->tiered)
		return;
	if (!tiers_step(recovery))
		recovery->move_at_ms = clock_ms() + TIERS_LOOK_MS;
	else if (was_used(recovery))
		recovery->move_at_ms = start_ms + (clock_ms() - start_ms + 1) *
							  TIERS_TIME_PARTS;
}

static void background_work(struct recovery *recovery)
{
	enum worker_state state = worker_step(recovery->worker);
	uint64_t until_ms = recovery->save_at_ms;

	if (state == WORKER_DONE) {
		background_move(recovery);
		/* Setting a hot layout wakes the worker. */
		if (recovery->tiered)
			until_ms = MIN(until_ms, recovery->move_at_ms);
	}
	if (state != WORKER_BUSY)
		worker_wait(recovery->worker, until_ms);
}

static void *background_run(void *context)
{
	struct recovery *recovery = context;

	recovery->save_at_ms = clock_ms() + SAVE_EVERY_MS;
	for (;;) {
		if (background_turn(recovery))
			background_work(recovery);
		else if (!background_pause(recovery))
			return NULL;
		background_save(recovery);
	}
}

bool recovery_step(struct recovery *recovery)
{
	return background_turn(recovery) &&
	       (worker_step(recovery->worker) != WORKER_DONE ||
		tiers_step(recovery));
}

struct recovery *recovery_new(struct store *store,
			      const struct recovery_options *options)
{
	struct recovery *recovery = memory_new(1, sizeof(*recovery));
	struct store_observer observer = {
		.context = recovery,
		.read = on_read,
		.bad_read =
			options && options->bad_reads_wait ? on_bad_read : NULL,
		.damaged = on_damaged,
		.moved = on_moved,
		.freed = on_freed,
		.members_changed = on_members_changed,
	};

	if (options)
		recovery->options = *options;
	recovery->store = store;
	recovery->heat = heat_new(store);
	recovery->tiers = tiers_new(store, recovery->heat);
	recovery->stats = stats_new();
	recovery->worker =
		worker_new(store, recovery->heat, recovery->stats,
			   recovery->options.mode == RECOVERY_MANUAL);
	pthread_mutex_init(&recovery->lock, NULL);
	pthread_cond_init(&recovery->changed, NULL);
	store_observe(store, &observer);
	if (recovery->options.mode == RECOVERY_BACKGROUND)
		recovery->thread = thread_start(background_run, recovery);
	return recovery;
}

/* Returns once the background has let go of the worker, as it was told to. */
static void background_await(struct recovery *recovery)
{
	if (recovery->options.mode == RECOVERY_MANUAL)
		background_turn(recovery);
	worker_wake(recovery->worker);
	pthread_mutex_lock(&recovery->lock);
	pthread_cond_broadcast(&recovery->changed);
	while (recovery->in_background)
		pthread_cond_wait(&recovery->changed, &recovery->lock);
	pthread_mutex_unlock(&recovery->lock);
}

void recovery_free(struct recovery *recovery)
{
	pthread_mutex_lock(&recovery->lock);
	recovery->stopping = true;
	pthread_mutex_unlock(&recovery->lock);
	background_await(recovery);
	if (recovery->options.mode == RECOVERY_BACKGROUND)
		pthread_join(recovery->thread, NULL);
	store_observe(recovery->store, NULL);
	heat_save(recovery->heat);
	worker_free(recovery->worker);
	stats_free(recovery->stats);
	tiers_free(recovery->tiers);
	heat_free(recovery->heat);
	pthread_cond_destroy(&recovery->changed);
	pthread_mutex_destroy(&recovery->lock);
	free(recovery);
}

int recovery_claim(struct recovery *recovery, struct error *error)
{
	pthread_mutex_lock(&recovery->lock);

	bool taken = recovery->claimed;

	recovery->claimed = true;
	pthread_mutex_unlock(&recovery->lock);
	if (taken)
		return error_set(error, -EBUSY,
				 "another command is at work on this pool; "
				 "ncfs status shows its progress");
	background_await(recovery);
	return 0;
}

void recovery_release(struct recovery *recovery)
{
	pthread_mutex_lock(&recovery->lock);
	recovery->claimed = false;
	recovery->cancelled = false;
	pthread_cond_broadcast(&recovery->changed);
	pthread_mutex_unlock(&recovery->lock);
}

void recovery_cancel(struct recovery *recovery)
{
	pthread_mutex_lock(&recovery->lock);
	recovery->cancelled = recovery->claimed;
	pthread_mutex_unlock(&recovery->lock);
	worker_wake(recovery->worker);
}

static void rehearse_segment(struct store *store, struct repair_stats *stats,
			     const struct segment_health *health,
			     struct backlog_counts *counts)
{
	struct mend_options options = stats_mend_options(stats);
	struct mend_report report = { 0 };
	bool amiss = health->damaged || health->outdated;
	int rc = store_mend(store, health->id, &options, &report);

	if (report.bytes_written)
		stats_segment(stats, health->id, rc, &report);
	if (rc == -EIO || (health->margin < 0 && !report.bytes_written))
		counts->lost++;
	else if (amiss && rc != -ENOENT && !report.bytes_written)
		counts->stranded++;
}

/* A dry run counts by itself, as a real run may be under way. */
static int rehearse(struct store *store, const struct repair_options *options,
		    struct repair_report *report, struct error *error)
{
	struct repair_stats *stats = stats_new();
	struct segment_health health = { 0 };
	struct backlog_counts counts = { 0 };
	/* A backend that is to be replaced may be in perfect health. */
	const struct segment_query query = { .kind = options->assume_count
							     ? SEGMENTS_ALL
							     : SEGMENTS_AMISS };
	int rc;

	/* A backend that cannot be listed has failed, which the scan shows. */
	store_take_inventory(store);
	stats_open(stats, options, true);
	while (!(rc = store_segment_find(store, query, health.id, &health)))
		rehearse_segment(store, stats, &health, &counts);
	stats_backlog(stats, &counts);
	stats_close(stats);
	stats_report(stats, report);
	stats_free(stats);
	if (rc != -ENOENT)
		return error_set(error, rc, "cannot read the pool's index");
	return backlog_verdict(&counts, error);
}

int recovery_repair(struct recovery *recovery,
		    const struct repair_options *options,
		    struct repair_report *report, struct error *error)
{
	struct worker *worker = recovery->worker;
	enum worker_state state = WORKER_BUSY;

	if (options->dry_run)
		return rehearse(recovery->store, options, report, error);
	worker_start(worker, options, true);
	while (state != WORKER_DONE && !recovery->cancelled) {
		state = worker_step(worker);
		if (state == WORKER_WAITING)
			worker_wait(worker, WORKER_NEVER);
	}

	int rc = worker_stop(worker, error);

	stats_report(recovery->stats, report);
	return rc;
}

int recovery_retier(struct recovery *recovery, struct retier_report *report,
		    struct error *error)
{
	struct store_tiers tiers;
	int rc = tiers_plan(recovery->tiers);

	*report = (struct retier_report){ 0 };
	while (!rc && (rc = tiers_move(recovery->tiers, report)) > 0)
		rc = recovery->cancelled ? -ECANCELED : 0;

	int flush_rc = store_flush(recovery->store);

	store_tiers(recovery->store, &tiers);
	report->hot_bytes = tiers.hot_bytes;
	rc = rc ? rc : flush_rc;
	if (rc == -ENOTCONN)
		return error_set(error, rc,
				 "data moves by heat only while the pool is "
				 "writable and has all its backends; ncfs "
				 "status says what to do");
	if (rc == -ECANCELED)
		return error_set(error, rc,
				 "interrupted; what has moved stays");
	return rc ? error_set(error, rc, "cannot move data: %s", strerror(-rc))
		  : 0;
}

void recovery_progress(struct recovery *recovery,
		       struct repair_progress *progress)
{
	struct repair_report report;

	stats_report(recovery->stats, &report);
	*progress = report.total;
}

struct tracker *recovery_tracker(struct recovery *recovery)
{
	return heat_of_reads(recovery->heat);
}
