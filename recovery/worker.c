#include "recovery/worker.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "fs/store/records.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

/* Past so many reports at once, a scan of everything stands in for them. */
#define NOTICES_MAX 4096
/* How much a kill may undo. */
#define FLUSH_EVERY_MS 500
#define FLUSH_EVERY_SEGMENTS_MANUAL 8
/* So much in flight lets each backend serve a run of small shards at once. */
#define FLIGHT_BYTES (32 * MIB)
#define FLIGHT_SEGMENTS_MAX 32
/* Beside them go a few hot ones, which backends serve first. */
#define JUMPERS 4
#define JUMP_LOOK_MS 25
#define SWEEP_TURNS_LATER 256
/* Writers may make new work for ever, and a command must end. */
#define CLOSING_SCANS_MAX 3
/* The limit lets a repair that fell behind make up only this much. */
#define BURST_MS 100
/* With no command, what failed is tried again after a wait that doubles. */
#define RETRY_MS_MIN 60000
#define RETRY_MS_MAX 3600000

struct task {
	struct job job;
	struct worker *worker;
	struct task *next;
	uint64_t segment, bytes, turn;
	bool metadata, inventory; /* in place of a segment */
	bool beside_metadata, flush;
	int rc;
	struct mend_report report;
};

/* What other threads leave for the driver. */
struct inbox {
	struct task *finished; /* the latest first */
	uint64_t *notices;
	unsigned notice_count;
	bool overflowed, members_changed;
};

/* The driver's own. */
struct run {
	struct repair_options options;
	bool commanded;
	struct backlog *backlog;
	struct workers *threads;
	unsigned width; /* segments in flight, at most */
	uint64_t turns;
	bool open; /* the account is */
	bool metadata_due, inventory_due, settle_due;
	bool metadata_busy; /* or the inventory is */
	bool cramped;	    /* segments wait for the room that that may free */
	bool mended;	    /* since the last scan began */
	unsigned closing_scans, unflushed;
	uint64_t flushed_ms, wake_ms, retry_at_ms, retry_ms;
	double paid_ms; /* the limit is used up to this time */
	int metadata_rc;
	int rc; /* of the store as a whole: nothing more can be done */
};

struct worker {
	struct store *store;
	struct heat *heat;
	struct repair_stats *stats;
	bool manual;
	struct run run;
	pthread_mutex_t lock; /* all below; never held over a call out */
	pthread_cond_t bell;
	bool rung;
	struct inbox inbox;
};

struct worker *worker_new(struct store *store, struct heat *heat,
			  struct repair_stats *stats, bool manual)
{
	struct worker *worker = memory_new(1, sizeof(*worker));

	worker->store = store;
	worker->heat = heat;
	worker->stats = stats;
	worker->manual = manual;
	pthread_mutex_init(&worker->lock, NULL);
	pthread_cond_init(&worker->bell, NULL);
	return worker;
}

unsigned recovery_workers(uint64_t segment_bytes)
{
	return (unsigned)MIN(
		MAX(FLIGHT_BYTES / segment_bytes, REPAIR_WORKERS_MIN),
		FLIGHT_SEGMENTS_MAX);
}

void worker_free(struct worker *worker)
{
	free(worker->inbox.notices);
	pthread_cond_destroy(&worker->bell);
	pthread_mutex_destroy(&worker->lock);
	free(worker);
}

static void ring_and_unlock(struct worker *worker)
{
	worker->rung = true;
	pthread_cond_signal(&worker->bell);
	pthread_mutex_unlock(&worker->lock);
}

void worker_notice_segment(struct worker *worker, uint64_t segment)
{
	struct inbox *inbox = &worker->inbox;

	pthread_mutex_lock(&worker->lock);
	if (!inbox->notices)
		inbox->notices =
			memory_resize(NULL, NOTICES_MAX, sizeof(segment));
	if (inbox->notice_count < NOTICES_MAX)
		inbox->notices[inbox->notice_count++] = segment;
	else
		inbox->overflowed = true;
	ring_and_unlock(worker);
}

void worker_notice_members(struct worker *worker)
{
	pthread_mutex_lock(&worker->lock);
	worker->inbox.members_changed = true;
	ring_and_unlock(worker);
}

void worker_wake(struct worker *worker)
{
	pthread_mutex_lock(&worker->lock);
	ring_and_unlock(worker);
}

void worker_wait(struct worker *worker, uint64_t deadline_ms)
{
	deadline_ms = MIN(deadline_ms, worker->run.wake_ms);
	pthread_mutex_lock(&worker->lock);
	while (!worker->rung) {
		if (deadline_ms == WORKER_NEVER)
			pthread_cond_wait(&worker->bell, &worker->lock);
		else if (!clock_wait(&worker->bell, &worker->lock, deadline_ms))
			break;
	}
	worker->rung = false;
	pthread_mutex_unlock(&worker->lock);
}

static void task_run(struct job *job)
{
	struct task *task = CONTAINER_OF(job, struct task, job);
	struct worker *worker = task->worker;
	struct mend_options options = stats_mend_options(worker->stats);

	options.turn = task->turn;
	/* A backend that cannot be listed has failed, which the scan shows. */
	task->rc = task->inventory  ? store_take_inventory(worker->store)
		   : task->metadata ? store_mend_metadata(worker->store)
				    : store_mend(worker->store, task->segment,
						 &options, &task->report);
	/* A failure lasts, so the flush that ends the run will report it. */
	if (task->flush)
		store_flush(worker->store);
	pthread_mutex_lock(&worker->lock);
	task->next = worker->inbox.finished;
	worker->inbox.finished = task;
	worker->inbox.overflowed |= task->inventory;
	ring_and_unlock(worker);
}

static double price_ms(const struct worker *worker, uint64_t bytes)
{
	uint64_t limit = worker->run.options.limit_bytes_s;

	return limit ? (double)bytes * 1000 / (double)limit : 0;
}

static void segment_collect(struct worker *worker, struct task *task)
{
	struct run *run = &worker->run;

	run->paid_ms += price_ms(worker, task->report.bytes_written) -
			price_ms(worker, task->bytes);
	stats_segment(worker->stats, task->segment, task->rc, &task->report);
	if (task->rc == -ENOSPC && task->beside_metadata) {
		run->cramped = run->metadata_busy;
		task->rc = -EAGAIN;
	}
	backlog_give_back(run->backlog, task->segment, task->rc);
	if (task->rc == -EROFS)
		run->rc = task->rc;
}

/* The list is no longer than there are threads. */
static void tasks_collect(struct worker *worker, struct task *task)
{
	struct run *run = &worker->run;

	if (!task)
		return;
	tasks_collect(worker, task->next);
	if (task->inventory) {
		run->metadata_busy = run->cramped = false;
	} else if (task->metadata) {
		run->metadata_busy = run->cramped = false;
		run->metadata_rc = task->rc;
		stats_metadata(worker->stats, &task->report);
	} else {
		segment_collect(worker, task);
	}
	free(task);
}

static bool is_in_flight(const struct run *run)
{
	return run->metadata_busy || backlog_counts(run->backlog).in_flight;
}

static void scan_start(struct worker *worker, bool retry)
{
	struct run *run = &worker->run;
	int rc = store_begin(worker->store, STORE_FREE, 0);

	/* That finds a read-only store. A full one may need the repair most. */
	run->rc = !rc ? store_end(worker->store, 0) : rc == -ENOSPC ? 0 : rc;
	if (retry && !run->open)
		backlog_forgive(run->backlog);
	backlog_scan_start(run->backlog, retry);
	run->metadata_due = run->settle_due = true;
	run->mended = false;
	run->retry_at_ms = WORKER_NEVER;
}

static void inbox_empty(struct worker *worker)
{
	struct run *run = &worker->run;

	pthread_mutex_lock(&worker->lock);

	struct inbox inbox = worker->inbox;

	worker->inbox = (struct inbox){ 0 };
	pthread_mutex_unlock(&worker->lock);

	tasks_collect(worker, inbox.finished);
	for (unsigned i = 0; i < inbox.notice_count; i++)
		backlog_notice(run->backlog, inbox.notices[i]);
	free(inbox.notices);

	bool retry = inbox.members_changed ||
		     (!worker->manual && clock_ms() >= run->retry_at_ms);

	if (retry || inbox.overflowed)
		scan_start(worker, retry);
}

static void run_open(struct worker *worker)
{
	struct run *run = &worker->run;

	run->open = true;
	run->closing_scans = 0;
	run->flushed_ms = clock_ms();
	run->paid_ms = (double)run->flushed_ms;
	run->width =
		run->options.workers
			? MIN(run->options.workers, REPAIR_WORKERS_MAX)
			: recovery_workers(store_segment_bytes(worker->store));
	run->threads =
		workers_new(worker->manual ? 0 : run->width + JUMPERS + 1);
	stats_open(worker->stats, &run->options, run->commanded);
}

static struct backlog_counts run_publish(struct worker *worker)
{
	struct run *run = &worker->run;
	struct backlog_counts counts = backlog_counts(run->backlog);

	if (counts.waiting && !run->open && !run->rc)
		run_open(worker);
	if (run->open)
		stats_backlog(worker->stats, &counts);
	return counts;
}

static void run_log(struct worker *worker, const struct backlog_counts *counts)
{
	struct repair_report report;
	struct error error;

	stats_report(worker->stats, &report);
	if (report.total.segments)
		log_info("mended %" PRIu64 " segment%s in %.1f s",
			 report.total.segments,
			 report.total.segments == 1 ? "" : "s",
			 report.total.seconds);
	if (backlog_verdict(counts, &error))
		log_warning("%s", error.text);
}

static void run_close(struct worker *worker)
{
	struct run *run = &worker->run;
	struct backlog_counts counts = run_publish(worker);

	if (!run->open)
		return;
	workers_free(run->threads);
	stats_close(worker->stats);
	run->open = false;
	if (!run->commanded && !worker->manual)
		run_log(worker, &counts);
}

void worker_start(struct worker *worker, const struct repair_options *options,
		  bool commanded)
{
	struct run *run = &worker->run;

	*run = (struct run){
		.options = *options,
		.commanded = commanded,
		.inventory_due = commanded && !options->known_only,
		.backlog = backlog_new(worker->store, worker->heat,
				       options->order),
		.retry_at_ms = WORKER_NEVER,
		.retry_ms = RETRY_MS_MIN,
	};
	if (commanded)
		run_open(worker);
	worker_notice_members(worker);
}

/* Pays before it writes, so the limit holds over any time from the start. */
static bool limit_allows(struct worker *worker, uint64_t bytes)
{
	struct run *run = &worker->run;

	if (worker->manual || !run->options.limit_bytes_s)
		return true;

	double now = (double)clock_ms();
	double due = run->paid_ms + price_ms(worker, bytes);

	if (now < due) {
		run->wake_ms = (uint64_t)due + 1;
		return false;
	}
	run->paid_ms = MAX(due, now - BURST_MS);
	return true;
}

static bool flush_is_due(struct worker *worker)
{
	struct run *run = &worker->run;

	if (worker->manual)
		return ++run->unflushed % FLUSH_EVERY_SEGMENTS_MANUAL == 0;
	if (clock_ms() < run->flushed_ms + FLUSH_EVERY_MS)
		return false;
	run->flushed_ms = clock_ms();
	return true;
}

/* A segment that jumps does not wait for the long runs of the sweep to end. */
static bool has_free_hand(const struct run *run, bool jumps)
{
	struct backlog_counts counts = backlog_counts(run->backlog);

	if (run->options.workers || counts.in_flight < REPAIR_WORKERS_MIN)
		return counts.in_flight < run->width;
	/* Older segments may be larger than those that set the width. */
	return counts.in_flight < run->width + (jumps ? JUMPERS : 0) &&
	       counts.in_flight_bytes < FLIGHT_BYTES / 2;
}

static enum worker_state dispatch(struct worker *worker)
{
	struct run *run = &worker->run;
	uint64_t segment, bytes;

	if (run->cramped || !backlog_first(run->backlog, &segment, &bytes))
		return WORKER_WAITING;

	bool jumps = backlog_first_jumps(run->backlog);

	if (!has_free_hand(run, jumps)) {
		run->wake_ms = clock_ms() + JUMP_LOOK_MS;
		return WORKER_WAITING;
	}
	if (!limit_allows(worker, bytes))
		return WORKER_WAITING;

	struct task *task = memory_new(1, sizeof(*task));

	*task = (struct task){ .job.run = task_run,
			       .worker = worker,
			       .segment = segment,
			       .bytes = bytes,
			       .turn = ++run->turns +
				       (jumps ? 0 : SWEEP_TURNS_LATER),
			       .beside_metadata = run->metadata_busy,
			       .flush = flush_is_due(worker) };
	if (jumps)
		stats_jump(worker->stats);
	backlog_take(run->backlog, segment, bytes);
	run->mended = true;
	workers_add(run->threads, &task->job);
	return WORKER_BUSY;
}

static void chore_start(struct worker *worker, bool inventory)
{
	struct task *task = memory_new(1, sizeof(*task));

	*task = (struct task){ .job.run = task_run,
			       .worker = worker,
			       .metadata = !inventory,
			       .inventory = inventory };
	worker->run.metadata_busy = true;
	workers_add(worker->run.threads, &task->job);
}

/* It starts first, but is many small steps: segments do not await its end. */
static void metadata_start(struct worker *worker)
{
	struct run *run = &worker->run;

	run->metadata_due = false;
	if (!run->open) {
		run->metadata_rc = store_mend_metadata(worker->store);
		return;
	}

	chore_start(worker, false);
}

static void retry_plan(struct run *run)
{
	bool failed = (run->rc && run->rc != -EROFS) || run->metadata_rc ||
		      backlog_counts(run->backlog).failed;

	if (!failed) {
		run->retry_ms = RETRY_MS_MIN;
	} else if (!run->commanded && run->retry_at_ms == WORKER_NEVER) {
		run->retry_at_ms = clock_ms() + run->retry_ms;
		run->retry_ms = MIN(2 * run->retry_ms, RETRY_MS_MAX);
	}
}

/* The backlog is empty. */
static enum worker_state conclude(struct worker *worker)
{
	struct run *run = &worker->run;

	if (run->open && !run->rc)
		run->rc = store_flush(worker->store);
	if (run->inventory_due && !run->rc) {
		run->inventory_due = false;
		chore_start(worker, true);
		return WORKER_BUSY;
	}
	if (run->settle_due && !run->rc) {
		if (run->mended && run->closing_scans++ < CLOSING_SCANS_MAX) {
			scan_start(worker, false);
			return WORKER_BUSY;
		}
		run->settle_due = false;
		run->rc = store_settle(worker->store);
	}
	run_close(worker);
	retry_plan(run);
	run->wake_ms = run->retry_at_ms;
	return WORKER_DONE;
}

enum worker_state worker_step(struct worker *worker)
{
	struct run *run = &worker->run;

	run->wake_ms = WORKER_NEVER;
	inbox_empty(worker);

	int more = run->rc ? 0 : backlog_advance(run->backlog);

	if (more < 0)
		run->rc = more;

	struct backlog_counts counts = run_publish(worker);

	if (more)
		return WORKER_BUSY;
	if (!run->rc && run->metadata_due && !run->metadata_busy)
		metadata_start(worker);
	else if (!run->rc && counts.waiting)
		return dispatch(worker);
	else
		return is_in_flight(run) ? WORKER_WAITING : conclude(worker);
	return WORKER_BUSY;
}

static int run_result(const struct run *run, bool finished, struct error *error)
{
	struct backlog_counts counts = backlog_counts(run->backlog);

	if (run->rc == -EROFS)
		return error_set(error, -EROFS,
				 "cannot repair: the pool is read-only");
	if (run->rc)
		return error_set(error, run->rc, "the repair stopped: %s",
				 strerror(-run->rc));
	if (!finished)
		return error_set(error, -ECANCELED,
				 "the repair was interrupted; a later one goes "
				 "on from here");
	if (run->metadata_rc && !counts.lost)
		return error_set(error, run->metadata_rc,
				 "cannot rewrite the pool's metadata: %s",
				 strerror(-run->metadata_rc));
	return backlog_verdict(&counts, error);
}

int worker_stop(struct worker *worker, struct error *error)
{
	struct run *run = &worker->run;
	bool finished = !run->open;
	int chores = run->metadata_busy; /* which take as long as the pool is
					    large */

	run->wake_ms = run->retry_at_ms = WORKER_NEVER;
	store_interrupt(worker->store, chores);
	while (is_in_flight(run)) {
		pthread_mutex_lock(&worker->lock);

		struct task *tasks = worker->inbox.finished;

		worker->inbox.finished = NULL;
		pthread_mutex_unlock(&worker->lock);
		if (tasks)
			tasks_collect(worker, tasks);
		else
			worker_wait(worker, WORKER_NEVER);
	}
	store_interrupt(worker->store, -chores);
	if (run->open) {
		/* A simulated crash must not be made gentler by a flush. */
		if (!run->rc && (run->commanded || !worker->manual))
			run->rc = store_flush(worker->store);
		run_close(worker);
	}

	int rc = run_result(run, finished, error);

	backlog_free(run->backlog);
	run->backlog = NULL;
	return rc;
}
