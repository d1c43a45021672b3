/* Single calls to one member, for the metadata. */
#include "fs/store/state.h"

#include <errno.h>

/* Listing a large backend is slow without being stuck. */
#define LIST_DEADLINES 20

/* NULL: the member is not online. */
static struct call *start(struct store *store, struct batch *batch, int place,
			  call_fn *run, const char *name)
{
	lock(store);
	roster_call(store, batch, BIT(place), run, name);
	unlock(store);
	return batch_calls(batch);
}

static int finish(struct store *store, struct batch *batch, unsigned deadlines)
{
	const struct call *call = batch_calls(batch);

	if (!call)
		return -ENOTCONN;
	batch_run(batch, deadlines * store->options.deadline_ms);
	lock(store);
	if (call->rc == -ETIMEDOUT)
		roster_fail(store, (int)call->index, MEMBER_FAILED,
			    "it does not answer");
	unlock(store);
	return roster_note_read(store, call);
}

int object_size(struct store *store, int place, const char *name,
		uint64_t *size)
{
	struct batch *batch = batch_new();
	const struct call *call = start(store, batch, place, call_size, name);
	int rc = finish(store, batch, 1);

	*size = !rc && call ? call->at : 0;
	batch_drop(batch);
	return rc;
}

int object_read(struct store *store, int place, const char *name, uint64_t at,
		size_t len, struct buffer **buffer)
{
	struct batch *batch = batch_new();
	struct call *call = start(store, batch, place, call_read, name);

	*buffer = buffer_new(len);
	batch_keep(batch, *buffer);
	if (call)
		call_add_range(call, at, (*buffer)->data, len);

	int rc = finish(store, batch, 1);

	batch_drop(batch);
	if (rc) {
		buffer_drop(*buffer);
		*buffer = NULL;
	}
	return rc;
}

int object_load(struct store *store, int place, const char *name, size_t most,
		struct buffer **buffer)
{
	uint64_t size;
	int rc = object_size(store, place, name, &size);

	*buffer = NULL;
	if (!rc && (!size || size > most))
		rc = -EIO;
	return rc ? rc : object_read(store, place, name, 0, size, buffer);
}

int object_list(struct store *store, int place, const char *prefix,
		struct writer *listing)
{
	struct batch *batch = batch_new();
	struct call *call = start(store, batch, place, call_list, prefix);
	int rc = finish(store, batch, LIST_DEADLINES);

	*listing = (struct writer){ 0 };
	if (!rc && call) {
		*listing = call->items;
		call->items = (struct writer){ 0 };
	}
	batch_drop(batch);
	return rc;
}
