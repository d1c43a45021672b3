#include "tools/pool/tiers.h"

#include "fs/base/memory.h"
#include "fs/store/tiers.h"
#include "tools/pool/narrate.h"

#include <errno.h>

/* The pool file may have been edited a moment ago. */
static int take_setting(struct task *task)
{
	struct pool_file file;
	int rc = pool_reload(task->pool, &file, &task->error);

	if (rc)
		return rc;

	const struct store_hot hot = pool_file_hot(&file);

	rc = store_set_hot(task->pool->store, &hot, &task->error);
	pool_file_free(&file);
	return rc;
}

/* What has no class any more is outdated, which is a repair's to recode. */
static int move_all(struct task *task)
{
	struct recovery *recovery = task->pool->recovery;
	struct retier_report *moves = &task->result.moves;
	struct repair_report recoded = { 0 };
	int rc = recovery_retier(recovery, moves, &task->error);
	struct store_status *status = store_status(task->pool->store);
	bool outdated = status->segments_outdated;

	free(status);
	if (!rc && outdated)
		rc = recovery_repair(
			recovery,
			&(struct repair_options){ .known_only = true },
			&recoded, &task->error);
	moves->demoted += recoded.total.segments;
	moves->bytes_read += recoded.total.bytes_read;
	moves->bytes_written += recoded.total.bytes_written;
	task->result.retiered = true;
	return rc;
}

int retier_run(struct task *task)
{
	int rc = recovery_claim(task->pool->recovery, &task->error);

	if (rc)
		return rc;
	rc = take_setting(task);
	if (!rc) {
		narrate_start(task);
		rc = move_all(task);
	}
	recovery_release(task->pool->recovery);
	return rc;
}

int where_run(struct task *task)
{
	const struct pool_request *request = task->request;
	struct pool_result *result = &task->result;
	struct store_where where = { 0 };
	int rc = store_where(task->pool->store,
			     (uint64_t)request->inode_high << 32 |
				     request->inode_low,
			     &where);

	if (rc)
		return error_set(&task->error, rc,
				 "cannot read the pool's index");
	result->located = true;
	result->unsealed_bytes = where.unsealed_bytes;
	result->layout_count = where.layout_count;
	result->layouts =
		memory_new(WHERE_LAYOUTS_MAX, sizeof(*result->layouts));
	for (unsigned i = 0; i < where.layout_count; i++)
		result->layouts[i] = (struct layout_share){
			memory_string(where.layouts[i].name),
			where.layouts[i].bytes
		};

	struct store_status *status = store_status(task->pool->store);

	for (unsigned i = 0; i < status->member_count; i++)
		for (unsigned j = 0; j < where.member_count; j++)
			if (where.members[j] == status->members[i].id)
				strings_add(
					&result->holders,
					memory_string(
						status->members[i].address));
	free(status);
	return 0;
}
