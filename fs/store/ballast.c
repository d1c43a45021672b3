/*
 * Other programs can fill a backend's disk, and deleting files then still needs
 * the journal. So each backend holds a little ballast, given up at that moment.
 */
#include "codec/random.h"
#include "fs/store/state.h"

#define BALLAST_BYTES (128 * KIB)

bool ballast_release(struct store *store, int place)
{
	static const char name[BACKEND_NAME_MAX] = BALLAST_NAME;
	uint64_t size, full;

	if (object_size(store, place, name, &size))
		return false;

	struct batch *batch = batch_new();

	lock(store);
	store->members[place].has_ballast = false;
	roster_call(store, batch, BIT(place), call_remove, "");
	unlock(store);
	for (struct call *call = batch_calls(batch); call; call = call->next)
		write_bytes(&call->items, name, sizeof(name));
	return roster_write(store, batch, &full) != 0;
}

static int put_if_absent(struct backend *backend, struct call *call)
{
	uint64_t size = 0;

	if (backend_size(backend, call->name, &size) == 0 &&
	    size == BALLAST_BYTES)
		return 0;
	return call_put(backend, call);
}

void ballast_keep(struct store *store)
{
	struct batch *batch = batch_new();
	uint64_t full;

	lock(store);
	FOR_BITS (i,
		  roster_roomy(store, 16 * BALLAST_BYTES) & ~store->leaving) {
		if (!store->members[i].has_ballast)
			roster_call(store, batch, BIT(i), put_if_absent,
				    BALLAST_NAME);
		store->members[i].has_ballast = true;
	}
	unlock(store);
	if (batch_calls(batch)) {
		struct buffer *bytes = buffer_new(BALLAST_BYTES);
		uint64_t state = 0;

		/* Zeros would take no room where the host compresses. */
		random_fill(&state, bytes->data, bytes->size);
		for (struct call *c = batch_calls(batch); c; c = c->next)
			call_add_part(&c->items, bytes->data, bytes->size);
		batch_keep(batch, bytes);
		buffer_drop(bytes);
	}
	roster_write(store, batch, &full);
}
