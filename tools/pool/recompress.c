#include "tools/pool/recompress.h"

#include "fs/base/clock.h"
#include "fs/store/compression.h"
#include "tools/common/human.h"
#include "tools/config/units.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define NAP_MS 100

int recompress_check(const struct change *change,
		     const struct pool_request *request, unsigned *level)
{
	const char *wish =
		request->compress ? request->compress : change->file.compress;
	struct store_space space;

	if (!wish)
		return error_set(
			change->error, -EINVAL,
			"--layout LAYOUT or --compress HOW is required");

	int rc = compression_parse(wish, level, change->error);

	store_space(change->pool->store, &space);
	if (rc || *level || space.saved_bytes <= space.free_bytes)
		return rc;
	return error_set(
		change->error, -ENOSPC,
		"without compression the data needs %s more, and %s is "
		"free; nothing was changed",
		human_bytes(space.saved_bytes).text,
		human_bytes(space.free_bytes).text);
}

int recompress_wish(struct change *change, const struct pool_request *request)
{
	const struct pool_edit edit = { POOL_SET, .value = request->compress,
					"compress" };
	unsigned level = pool_file_compression(&change->file);
	int rc = 0;

	if (request->compress) {
		rc = compression_parse(request->compress, &level,
				       change->error);
		if (!rc)
			rc = pool_file_edit(change->pool->path, &edit, 1,
					    change->error);
	}
	if (!rc)
		store_set_compression(change->pool->store, level);
	return rc;
}

static void keep_to_limit(const struct task *task, uint64_t start_ms,
			  const struct mend_report *traffic)
{
	uint64_t limit = task->request->limit_bytes_s;
	uint64_t bytes = MAX(traffic->bytes_read, traffic->bytes_written);
	uint64_t due_ms = start_ms + (limit ? bytes * 1000 / limit : 0);

	while (!task->cancelled && clock_ms() < due_ms)
		clock_sleep_ms(MIN(NAP_MS, minus(due_ms, clock_ms())));
}

static int explain(struct task *task, int rc, uint64_t lost)
{
	if (rc && rc != -ENOENT)
		return error_set(&task->error, rc,
				 "not all data has the new compression, as %s; "
				 "the same command goes on from there",
				 rc == -ENOSPC	   ? "the pool is full"
				 : rc == -ENOTCONN ? "a backend is away"
				 : rc == -EROFS	   ? "the pool is read-only"
						   : strerror(-rc));
	if (task->cancelled)
		return error_set(&task->error, -ECANCELED, "interrupted");
	if (lost)
		return error_set(&task->error, -EIO,
				 "%" PRIu64 " %s could not be read, and stayed "
				 "unchanged: run ncfs scrub",
				 lost, plural(lost, "segment", "segments"));
	return 0;
}

int recompress_all(struct task *task)
{
	struct store *store = task->pool->store;
	struct repair_progress *total = &task->result.repair.total;
	struct store_status *status = store_status(store);
	struct segment_health health = { 0 };
	struct mend_report traffic = { 0 };
	uint64_t start_ms = clock_ms(), lost = 0;
	int rc = 0;

	/* Those that are written meanwhile come last, and need nothing. */
	task->segments_total = status->segments;
	free(status);
	while (!rc && !task->cancelled &&
	       task->segments_done < task->segments_total &&
	       !(rc = store_segment_next(store, health.id, &health))) {
		uint64_t written = traffic.bytes_written;

		rc = store_recompress(store, health.id, &traffic);
		lost += rc == -EIO;
		if (rc == -EIO || rc == -ENOENT)
			rc = 0;
		total->segments += traffic.bytes_written > written;
		task->segments_done++;
		keep_to_limit(task, start_ms, &traffic);
	}

	int flushed = store_flush(store);

	if (!flushed)
		store_mend_metadata(store); /* removes the replaced shards */
	total->bytes_read += traffic.bytes_read;
	total->bytes_written += traffic.bytes_written;
	total->seconds += (double)(clock_ms() - start_ms) / 1000;
	return explain(task, flushed ? flushed : rc, lost);
}
