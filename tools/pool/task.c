#include "tools/pool/task.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "tools/pool/status.h"

#include <errno.h>
#include <string.h>
#include <time.h>

static const struct task_kind kinds[] = {
	{ "status", NULL, NULL, false, status_run },
	{ "preview", NULL, NULL, false, preview_run },
	{ "scrub", "a scrub", "scrubbing", true, scrub_task_run },
	{ "add", "adding backends", "moving", true, add_run },
	{ "remove", "removing a backend", "moving", true, remove_run },
	{ "convert", "a conversion", "converting", true, convert_run },
	{ "repair", "a repair", "rebuilding", true, repair_run },
};

struct task *task_new(const json_t *request, pid_t client)
{
	const char *command = json_get_text(request, "command");

	for (size_t i = 0; command && i < COUNT_OF(kinds); i++) {
		if (strcmp(kinds[i].command, command) != 0)
			continue;

		struct task *task = memory_new(1, sizeof(*task));

		task->kind = &kinds[i];
		task->request = request;
		task->client = client;
		task->result = json_object();
		return task;
	}
	return NULL;
}

static void *run(void *context)
{
	struct task *task = context;

	task->rc = task->kind->run(task);
	if (json_object_size(task->result) && task->kind->run != status_run)
		json_object_set_new(task->result, "status",
				    status_describe(task->pool));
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
	if (!task->kind->sole)
		return;
	recovery_cancel(pool->recovery);
	pthread_mutex_lock(&pool->scrub_lock);
	if (pool->scrub)
		scrub_cancel(pool->scrub);
	pthread_mutex_unlock(&pool->scrub_lock);
}

json_t *task_progress(struct task *task)
{
	json_t *progress = json_pack("{s:s}", "label", task->kind->activity);
	struct scrub_progress scrub;
	struct repair_progress repair;

	recovery_progress(task->pool->recovery, &repair);
	if (pool_scrub_progress(task->pool, &scrub)) {
		json_set_count(progress, "done", scrub.segments_done);
		json_set_count(progress, "total", scrub.segments_total);
		json_set_bool(progress, "counts", true);
	} else if (repair.running && repair.commanded) {
		json_set_count(progress, "done", repair.bytes_written);
		json_set_count(progress, "total",
			       repair.bytes_written + repair.bytes_waiting);
	}
	return progress;
}

void task_free(struct task *task)
{
	json_decref(task->result);
	free(task);
}
