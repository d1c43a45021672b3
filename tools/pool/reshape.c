/*
 * The commands add, remove and convert, and their dry runs.
 *
 * Adding a member, or removing a stranger, is a mistake, unless it repeats a
 * command that was cut short after its work was done. A note in the pool tells
 * the two apart: it holds the digest of the command that has not yet answered.
 */
#include "tools/pool/reshape.h"

#include "fs/base/memory.h"
#include "fs/store/compression.h"
#include "tools/pool/backends.h"
#include "tools/pool/change.h"
#include "tools/pool/note.h"
#include "tools/pool/recompress.h"

#include <errno.h>
#include <string.h>

static bool is_unfinished(struct store *store,
			  const struct pool_request *request)
{
	struct writer note = note_read(store, NOTE_UNFINISHED);
	uint8_t sum[DIGEST_BYTES];

	request_digest(request, sum);

	bool same =
		note.len == sizeof(sum) && !memcmp(note.data, sum, sizeof(sum));

	free(note.data);
	return same;
}

/* Without the note only a message differs, so this may fail. */
static void note_unfinished(struct store *store,
			    const struct pool_request *request)
{
	uint8_t sum[DIGEST_BYTES];

	request_digest(request, sum);
	note_write(store, NOTE_UNFINISHED, sum, sizeof(sum));
}

static int run_noted(struct task *task,
		     int (*wish)(struct change *, const struct pool_request *),
		     bool balance)
{
	int rc = change_run(task, wish);

	/* A full pool gains nothing by a new disk until shards move to it. */
	while (!rc && balance && store_balance(task->pool->store) > 0)
		if (task->cancelled)
			return error_set(&task->error, -ECANCELED,
					 "interrupted");
	if (!rc && !task->cancelled)
		note_write(task->pool->store, NOTE_UNFINISHED, NULL, 0);
	return rc;
}

/* `fresh` gets those that are yet to join, and borrows their addresses. */
static int check_add(struct change *change, const struct pool_request *request,
		     struct pool_list *fresh)
{
	bool resuming = is_unfinished(change->pool->store, request);
	int rc = change_take_key(change, request->key_file);

	for (size_t i = 0; i < MIN(request->backends.count, POOL_LIST_MAX);
	     i++) {
		char *address = request->backends.items[i];

		if (address &&
		    !(resuming && member_at(change->status, address)))
			pool_list_add(fresh, address);
	}
	return rc ? rc : change_join(change, fresh, NULL, true);
}

static int wish_add(struct change *change, const struct pool_request *request)
{
	struct pool_list fresh = { 0 };
	int rc = check_add(change, request, &fresh);

	if (rc)
		return rc;
	note_unfinished(change->pool->store, request);
	return change_join(change, &fresh, NULL, false);
}

int add_run(struct task *task)
{
	return run_noted(task, wish_add, true);
}

static int wish_remove(struct change *change,
		       const struct pool_request *request)
{
	struct store *store = change->pool->store;
	const char *address = change_find_old(change, &request->old);

	if (!address)
		return is_unfinished(store, request)
			       ? 0
			       : change_refuse_old(change, &request->old);

	const struct member_status *member = member_at(change->status, address);

	if (!member)
		return change_drop_stray(change, address);
	if (member->leaving)
		return 0;

	int rc = store_remove(store, member->id, true, change->error);

	if (rc)
		return rc;
	note_unfinished(store, request);
	if (member_is_replacing(change->status, member))
		return change_call_off(change, member);
	return store_remove(store, member->id, false, change->error);
}

int remove_run(struct task *task)
{
	return run_noted(task, wish_remove, false);
}

static struct store_format format_of(const struct pool_request *request)
{
	return (struct store_format){
		.layout = request->layout ? request->layout : "",
		.params = request->params.len ? request->params.data : NULL,
		.params_len = request->params.len,
		.block_bytes = request->block_bytes,
		.segment_bytes = request->segment_bytes,
	};
}

static int wish_layout(struct change *change,
		       const struct pool_request *request)
{
	struct store *store = change->pool->store;
	const struct store_format format = format_of(request);
	int rc = store_convert(store, &format, false, change->error);

	if (!rc && note_write(store, NOTE_COSTS, request->costs.data,
			      request->costs.len))
		rc = error_set(change->error, -EIO,
			       "the pool can no longer be written");
	return rc;
}

static int wish_convert(struct change *change,
			const struct pool_request *request)
{
	bool recompresses = request->kind == REQUEST_RECOMPRESS;
	unsigned level;
	int rc = recompresses ? recompress_check(change, request, &level) : 0;

	if (!rc && (request->layout || !recompresses))
		rc = wish_layout(change, request);
	return rc ? rc : recompress_wish(change, request);
}

/* A new layout alone never makes data take more room by losing its compression.
 */
int convert_run(struct task *task)
{
	int rc = change_run(task, wish_convert);

	if (!rc && (task->request->kind == REQUEST_RECOMPRESS ||
		    store_compression(task->pool->store)))
		rc = recompress_all(task);
	return rc;
}

static int forecast_add(struct change *change,
			const struct pool_request *request,
			struct store_forecast *forecast)
{
	struct backend *backends[POOL_LIST_MAX];
	struct pool_list fresh = { 0 };
	int rc = check_add(change, request, &fresh);

	if (!rc)
		rc = backends_new(&change->file, &fresh, backends,
				  change->error);
	if (rc)
		return rc;

	const struct store_plan plan = { .added = backends,
					 .added_count = fresh.count };

	rc = store_forecast(change->pool->store, &plan, forecast,
			    change->error);
	backends_close(backends, fresh.count);
	return rc;
}

static int forecast_remove(struct change *change,
			   const struct pool_request *request,
			   struct store_forecast *forecast)
{
	struct store *store = change->pool->store;
	const char *address = change_find_old(change, &request->old);

	if (!address)
		return change_refuse_old(change, &request->old);

	const struct member_status *member = member_at(change->status, address);
	const struct store_plan plan = { .removed = member ? member->id : 0 };
	int rc = member ? store_remove(store, member->id, true, change->error)
			: 0;

	return rc ? rc : store_forecast(store, &plan, forecast, change->error);
}

static int forecast_convert(struct change *change,
			    const struct pool_request *request,
			    struct store_forecast *forecast)
{
	struct store *store = change->pool->store;
	const struct store_format format = format_of(request);
	const struct store_plan plan = { .format = &format };
	int rc = store_convert(store, &format, true, change->error);

	return rc ? rc : store_forecast(store, &plan, forecast, change->error);
}

/* How well the data will compress is not known, so its size is the most. */
static int forecast_recompress(struct change *change,
			       const struct pool_request *request,
			       struct store_forecast *forecast)
{
	struct store *store = change->pool->store;
	struct store_space space;
	unsigned level;
	int rc = recompress_check(change, request, &level);

	if (rc)
		return rc;
	if (request->layout)
		rc = forecast_convert(change, request, forecast);
	else
		rc = store_forecast(store, &(struct store_plan){ 0 }, forecast,
				    change->error);
	if (rc)
		return rc;

	uint64_t bytes = 0;

	store_space(store, &space);
	for (unsigned i = 0; i < change->status->member_count; i++)
		bytes += change->status->members[i].shard_bytes;
	if (!level) {
		bytes = space.saved_bytes
				? (uint64_t)((double)bytes *
					     (double)space.plain_bytes /
					     (double)(space.plain_bytes -
						      space.saved_bytes))
				: 0;
		forecast->free_bytes =
			minus(forecast->free_bytes, space.saved_bytes);
	}
	forecast->moving_bytes = MAX(forecast->moving_bytes, bytes);
	return 0;
}

int forecast_run(struct task *task)
{
	const struct pool_request *request = task->request;
	struct store_forecast forecast;
	struct change change;
	int rc = change_begin(&change, task->pool, &task->error);

	if (!rc && request->target == REQUEST_ADD)
		rc = forecast_add(&change, request, &forecast);
	else if (!rc && request->target == REQUEST_REMOVE)
		rc = forecast_remove(&change, request, &forecast);
	else if (!rc && request->target == REQUEST_RECOMPRESS)
		rc = forecast_recompress(&change, request, &forecast);
	else if (!rc)
		rc = forecast_convert(&change, request, &forecast);
	change_end(&change);
	if (!rc)
		task->result.forecast =
			memory_copy(&forecast, sizeof(forecast));
	return rc;
}
