#include "tools/pool/task.h"

#include "fs/base/clock.h"
#include "fs/base/workers.h"
#include "fs/store/keyring.h"
#include "tools/pool/narrate.h"
#include "tools/pool/reshape.h"
#include "tools/pool/snapshots.h"
#include "tools/pool/tiers.h"

#include <errno.h>
#include <string.h>
#include <time.h>

static int status_run(struct task *task)
{
	const struct pool_request *request = task->request;
	struct pool *pool = task->pool;

	/* An open pool knows its shards; one opened for us, its backends. */
	if (pool->access.mountpoint && !request->passive)
		store_probe(pool->store);
	else if (access_is_look(&pool->access) &&
		 !store_is_keyless(pool->store))
		store_glance(pool->store);

	struct pool_status *status = status_of_pool(pool, NULL);

	if (request->map_cells) {
		status->bands = heat_map(pool->store, pool->recovery,
					 request->map_cells);
		status->band_count = HEAT_CLASSES;
	}
	task->result.status = status;
	return 0;
}

static int history_run(struct task *task)
{
	struct pool_result *result = &task->result;
	int rc = history_list(task->pool->history, &result->events,
			      &result->event_count);

	result->recounted = true;
	return rc ? error_set(&task->error, rc, "cannot read the pool's index")
		  : 0;
}

static int reload_run(struct task *task)
{
	struct pool *pool = task->pool;
	struct pool_file file;
	int rc = pool_reload(pool, &file, &task->error);

	if (rc)
		return rc;
	pool_save_settings(pool, &file);
	pool->file_changed = true;
	if (task->request->command)
		history_add(pool->history, "%s", task->request->command);
	history_save(pool->history);
	task->result.status = status_of_pool(pool, &file);
	pool_file_free(&file);
	return 0;
}

static int wrap_run(struct task *task)
{
	struct wrap wrap;

	if (!store_wrap(task->pool->store, &wrap))
		return error_set(&task->error, -ENOTSUP,
				 "the pool is not encrypted: only ncfs create "
				 "--encrypt makes one that is");
	write_bytes(&task->result.wrap, &wrap, sizeof(wrap));
	return 0;
}

static int rewrap_run(struct task *task)
{
	const struct writer *rewrap = &task->request->rewrap;
	struct pool *pool = task->pool;
	int rc = rewrap->len == sizeof(struct rewrap)
			 ? store_rewrap(pool->store,
					(const struct rewrap *)rewrap->data)
			 : -EKEYREJECTED;

	if (rc == -EKEYREJECTED)
		return error_set(
			&task->error, rc,
			"the passphrase was changed by someone else meanwhile");
	if (rc == -EROFS)
		return error_set(
			&task->error, rc,
			"the pool is read-only, so it keeps its passphrase");
	if (rc)
		return error_set(&task->error, rc,
				 "cannot write the labels (%s): keep both "
				 "passphrases, as either may be the pool's",
				 strerror(-rc));
	history_add(pool->history, "ncfs passphrase");
	history_save(pool->history);
	task->result.status = status_of_pool(pool, NULL);
	return 0;
}

static void publish(struct pool *pool, struct scrub *scrub)
{
	pthread_mutex_lock(&pool->scrub_lock);
	pool->scrub = scrub;
	pthread_mutex_unlock(&pool->scrub_lock);
}

static int scrub_task_run(struct task *task)
{
	const struct scrub_options options = {
		.restart = task->request->restart,
		.limit_bytes_s = task->request->limit_bytes_s,
	};
	struct scrub *scrub = scrub_new(task->pool->store, &options);
	uint64_t started_ms = clock_ms();
	struct scrub_report report;

	store_probe(task->pool->store);
	narrate_start(task);
	publish(task->pool, scrub);

	int rc = scrub_run(scrub, &report, &task->error);

	publish(task->pool, NULL);
	scrub_free(scrub);
	task->result = (struct pool_result){
		.scrubbed = true,
		.scrub = report.summary,
		.files_lost = { report.paths, report.path_count },
		.outcome = rc ? STATE_UNKNOWN
			      : pool_state_of(report.summary.outcome),
		.resumed = report.resumed,
		.scrub_seconds = (double)(clock_ms() - started_ms) / 1000,
	};
	return rc;
}

static const struct {
	int (*run)(struct task *task);
	const char *title, *activity; /* only of those that run alone */
} kinds[REQUEST_COUNT] = {
	[REQUEST_STATUS] = { status_run, NULL, NULL },
	[REQUEST_PREVIEW] = { preview_run, NULL, NULL },
	[REQUEST_SCRUB] = { scrub_task_run, "a scrub", "scrubbing" },
	[REQUEST_ADD] = { add_run, "adding backends", "moving" },
	[REQUEST_REMOVE] = { remove_run, "removing a backend", "moving" },
	[REQUEST_CONVERT] = { convert_run, "a conversion", "converting" },
	[REQUEST_REPAIR] = { repair_run, "a repair", "rebuilding" },
	[REQUEST_CALL_OFF] = { call_off_run, "calling a replacement off",
			       "moving back" },
	[REQUEST_FORECAST] = { forecast_run, NULL, NULL },
	[REQUEST_RELOAD] = { reload_run, NULL, NULL },
	[REQUEST_HISTORY] = { history_run, NULL, NULL },
	[REQUEST_SNAPSHOT_CREATE] = { snapshot_create_run, NULL, NULL },
	[REQUEST_SNAPSHOT_LIST] = { snapshot_list_run, NULL, NULL },
	[REQUEST_SNAPSHOT_DELETE] = { snapshot_delete_run, NULL, NULL },
	[REQUEST_SNAPSHOT_ROLLBACK] = { snapshot_rollback_run, NULL, NULL },
	[REQUEST_SNAPSHOT_DIFF] = { snapshot_diff_run, NULL, NULL },
	[REQUEST_RETIER] = { retier_run, "moving data by heat", "moving" },
	[REQUEST_RECOMPRESS] = { convert_run, "a conversion", "converting" },
	[REQUEST_WHERE] = { where_run, NULL, NULL },
	[REQUEST_WRAP] = { wrap_run, NULL, NULL },
	[REQUEST_REWRAP] = { rewrap_run, NULL, NULL },
};

const char *task_sole_title(const struct task *task)
{
	return kinds[task->request->kind].title;
}

static void *run(void *context)
{
	struct task *task = context;

	task->rc = kinds[task->request->kind].run(task);
	narrate_end(task);
	if (task->result.scrubbed || task->result.moved ||
	    task->result.retiered)
		task->result.status = status_of_pool(task->pool, NULL);
	return NULL;
}

void task_start(struct task *task, struct pool *pool)
{
	task->pool = pool;
	task->thread = thread_start(run, task);
}

bool task_wait(struct task *task, unsigned timeout_ms)
{
	struct timespec until;

	clock_gettime(CLOCK_REALTIME, &until);

	long ns = until.tv_nsec + timeout_ms % 1000 * 1000000L;

	until.tv_sec += timeout_ms / 1000 + ns / 1000000000;
	until.tv_nsec = ns % 1000000000;
	return !pthread_timedjoin_np(task->thread, NULL, &until);
}

void task_cancel(struct task *task)
{
	struct pool *pool = task->pool;

	task->cancelled = true;
	if (!task_sole_title(task))
		return;
	recovery_cancel(pool->recovery);
	pthread_mutex_lock(&pool->scrub_lock);
	if (pool->scrub)
		scrub_cancel(pool->scrub);
	pthread_mutex_unlock(&pool->scrub_lock);
}

struct task_progress task_progress(struct task *task)
{
	const char *label = kinds[task->request->kind].activity;
	struct scrub_progress scrub;
	struct repair_progress repair;

	recovery_progress(task->pool->recovery, &repair);
	if (pool_scrub_progress(task->pool, &scrub))
		return (struct task_progress){ label, scrub.segments_done,
					       scrub.segments_total, true };
	if (task->segments_total)
		return (struct task_progress){ label, task->segments_done,
					       task->segments_total, true };
	if (!repair.running || !repair.commanded)
		return (struct task_progress){ .label = label };
	return (struct task_progress){ label, repair.bytes_written,
				       repair.bytes_written +
					       repair.bytes_waiting,
				       false };
}
