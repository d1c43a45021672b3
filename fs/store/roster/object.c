/* Single calls to one member, for the metadata. */
#include "fs/base/clock.h"
#include "fs/store/roster/private.h"

#include <errno.h>
#include <stdio.h>

/* A node of the first release lists in silence, however long that takes. */
#define LIST_DEADLINES 20
#define LIST_LOOK_MS 100

/* NULL: the member cannot be read. */
static struct call *start(struct roster *roster, struct batch *batch, int place,
			  call_fn *run, const char *name)
{
	bool taken = mutex_ensure(roster->lock);

	roster_ask(roster, batch, BIT(place), run, name);
	mutex_restore(roster->lock, taken);
	return batch_calls(batch);
}

static int finish(struct roster *roster, struct batch *batch,
		  unsigned deadlines)
{
	const struct call *call = batch_calls(batch);

	if (!call)
		return -ENOTCONN;
	batch_run(batch, deadlines * roster->options->deadline_ms);

	bool taken = mutex_ensure(roster->lock);

	if (call->rc == -ETIMEDOUT)
		roster_fail(roster, (int)call->index, TROUBLE_ERRORS, false,
			    "it does not answer");
	int rc = roster_note_read(roster, call);

	mutex_restore(roster->lock, taken);
	return rc;
}

int object_size(struct roster *roster, int place, const char *name,
		uint64_t *size)
{
	struct batch *batch = batch_new();
	const struct call *call = start(roster, batch, place, call_size, name);
	int rc = finish(roster, batch, 1);

	*size = !rc && call ? call->at : 0;
	batch_drop(batch);
	return rc;
}

int object_read(struct roster *roster, int place, const char *name, uint64_t at,
		size_t len, struct buffer **buffer)
{
	struct batch *batch = batch_new();
	struct call *call = start(roster, batch, place, call_read, name);

	*buffer = buffer_new(len);
	batch_keep(batch, *buffer);
	if (call)
		call_add_range(call, at, (*buffer)->data, len);

	int rc = finish(roster, batch, 1);

	batch_drop(batch);
	if (rc) {
		buffer_drop(*buffer);
		*buffer = NULL;
	}
	return rc;
}

int object_load(struct roster *roster, int place, const char *name, size_t most,
		struct buffer **buffer)
{
	uint64_t size;
	int rc = object_size(roster, place, name, &size);

	*buffer = NULL;
	if (!rc && (!size || size > most))
		rc = -EIO;
	return rc ? rc : object_read(roster, place, name, 0, size, buffer);
}

static bool is_listing_wanted(struct roster *roster, int place,
			      uint64_t until_ms)
{
	mutex_lock(roster->lock);

	bool wanted = roster->readable & BIT(place) &&
		      (until_ms ? clock_ms() < until_ms : !roster->stopping);

	mutex_unlock(roster->lock);
	return wanted;
}

int object_list(struct roster *roster, int place, const char *prefix,
		size_t most, uint64_t until_ms, struct writer *listing)
{
	unsigned silence_ms = LIST_DEADLINES * roster->options->deadline_ms;
	struct batch *batch = batch_new();
	struct call *call = start(roster, batch, place, call_list, prefix);
	int rc = 0;

	if (call)
		call->at = most;

	while (!rc && batch_wait_briefly(batch, silence_ms, LIST_LOOK_MS))
		rc = is_listing_wanted(roster, place, until_ms) ? 0
								: -ECANCELED;
	if (rc)
		batch_cancel(batch);
	else
		rc = finish(roster, batch, LIST_DEADLINES);
	*listing = (struct writer){ 0 };
	if (!rc && call && most &&
	    call->items.len > most * sizeof(struct listed))
		rc = -E2BIG;
	if (!rc && call) {
		*listing = call->items;
		call->items = (struct writer){ 0 };
	}
	batch_drop(batch);
	return rc;
}

uint64_t object_remove(struct roster *roster, uint64_t places, const char *name)
{
	char item[BACKEND_NAME_MAX] = "";
	struct batch *batch = batch_new();
	uint64_t full;

	snprintf(item, sizeof(item), "%s", name);
	mutex_lock(roster->lock);
	roster_call(roster, batch, roster->fenced ? 0 : places, call_remove,
		    "");
	mutex_unlock(roster->lock);
	for (struct call *call = batch_calls(batch); call; call = call->next)
		write_bytes(&call->items, item, sizeof(item));
	return roster_write(roster, batch, &full);
}
