/* Which members are there, what follows from that, and when one has failed. */
#include "fs/base/clock.h"
#include "fs/store/state.h"

#include <errno.h>
#include <string.h>

/*
 * To begin writing takes more than half of the members, and to go on takes
 * half, so two writers that do not know of each other cannot both be there.
 */
bool roster_has_quorum(const struct store *store, uint64_t present)
{
	unsigned votes = 2 * bits_count(present & store->voters);
	unsigned voters = bits_count(store->voters);

	if (store->options.degraded)
		return present != 0;
	return store->active ? votes >= voters : votes > voters;
}

unsigned roster_order(const struct store *store, uint64_t mask, int *places)
{
	const struct label_member *members = store->label->members;
	unsigned count = 0;

	FOR_BITS (i, mask) {
		unsigned at = count++;

		for (; at && members[places[at - 1]].rank > members[i].rank;
		     at--)
			places[at] = places[at - 1];
		places[at] = (int)i;
	}
	return count;
}

int roster_heir(const struct store *store, int place)
{
	const struct label *label = store->label;

	for (int hops = 0; place >= 0 && hops < MEMBERS_MAX; hops++) {
		if (!label->members[place].leaving)
			return place;
		place = label_find(label, label->members[place].successor);
	}
	return -1;
}

/* Whether a new segment could be decoded from the members that are online. */
static bool can_store(struct store *store)
{
	const struct layout *layout = store->scheme->layout;
	uint64_t staying = store->known & ~store->leaving, up = 0;
	int places[MEMBERS_MAX];

	if (roster_order(store, staying, places) < layout->width)
		return false;
	if (!layout->pinned)
		return bits_count(staying & store->online) +
			       layout->tolerance >=
		       layout->width;
	for (unsigned p = 0; p < layout->width; p++)
		up |= store->online & BIT(places[p]) ? BIT(p) : 0;
	return scheme_margin(store->schemes, store->scheme, up) >= 0;
}

static int find_refusal(struct store *store)
{
	struct error *why = &store->why;
	unsigned present = bits_count(store->online & store->voters);
	unsigned voters = bits_count(store->voters);

	if (store->fenced)
		return error_set(why, -EIO,
				 "another writer took the pool over");
	if (store->broken)
		return error_set(
			why, -EIO,
			"the index failed (%s), so nothing more is "
			"written; the pool is unharmed: mount it again",
			index_failure(store->index));
	if (store->options.read_only)
		return error_set(why, -EROFS, "it was opened read-only");
	if (!can_store(store))
		return error_set(
			why, -EROFS,
			"only %u of its %u backends are present, and %s "
			"bears the loss of %u",
			present, voters, store->label->spec,
			store->scheme->layout->tolerance);
	if (!roster_has_quorum(store, store->online))
		return error_set(
			why, -EROFS,
			"only %u of its %u backends are present, so the "
			"others could be written apart from them; "
			"-o degraded writes all the same",
			present, voters);
	why->text[0] = '\0';
	return 0;
}

void roster_update(struct store *store)
{
	const struct label *label = store->label;

	store->known = store->online = store->leaving = 0;
	store->voters = store->filling = 0;
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		const struct label_member *member = &label->members[i];
		int successor = label_find(label, member->successor);

		if (!member->id)
			continue;
		store->known |= BIT(i);
		if (store->members[i].state == MEMBER_ONLINE)
			store->online |= BIT(i);
		if (member->leaving)
			store->leaving |= BIT(i);
		if (successor < 0)
			store->voters |= BIT(i);
		else
			store->filling |= BIT(successor);
	}
	if (!store->scheme || !store->index)
		return; /* still opening */

	int refusal = find_refusal(store);

	if (!refusal && !store->active)
		refusal = error_set(&store->why, -EROFS,
				    "it was opened with too few backends; "
				    "mount it again");
	else if (refusal == -EROFS && store->active && !store->refusal)
		log_error("the pool is now read-only: %s", store->why.text);
	store->refusal = refusal;
	space_update(store);
}

bool roster_could_write(struct store *store)
{
	struct error why = store->why;
	bool could = find_refusal(store) == 0;

	store->why = why;
	return could;
}

void roster_fail(struct store *store, int place, enum member_state state,
		 const char *why)
{
	struct member *member = &store->members[place];

	if (!(store->online & BIT(place)))
		return;
	member->state = state;
	member->down_since_ms = clock_ms();
	store->label->members[place].unswept = true;
	store->relabel = true;
	log_warning("%s has failed: %s", store->label->members[place].address,
		    why);
	roster_update(store);
	pthread_cond_broadcast(&store->wake);
	NOTIFY(store, members_changed);
}

void roster_call(struct store *store, struct batch *batch, uint64_t mask,
		 call_fn *run, const char *name)
{
	FOR_BITS (i, mask & store->online)
		batch_add(batch, store->members[i].link, run, name)->index = i;
}

static int place_of(const struct store *store, const struct link *link)
{
	FOR_BITS (i, store->known)
		if (store->members[i].link == link)
			return (int)i;
	return -1;
}

static void note_failure(struct store *store, int place, int rc)
{
	if (rc == -ESTALE && !store->fenced) {
		store->fenced = true;
		log_error("another writer took the pool over; nothing more is "
			  "written from here");
	}
	if (rc == -ENOTCONN)
		roster_fail(store, place, MEMBER_MISSING,
			    "it or its label is gone");
	else
		roster_fail(store, place, MEMBER_FAILED,
			    rc == -ETIMEDOUT ? "it does not answer"
					     : strerror(-rc));
}

int roster_note_read(struct store *store, const struct call *call)
{
	int rc = call->rc;
	uint64_t bytes =
		!rc && call->run == call_read ? call_range_bytes(call) : 0;

	lock(store);

	int place = place_of(store, call->link);

	if (place >= 0) {
		store->members[place].bytes_read += bytes;
		store->members[place].read_errors += rc && rc != -ENOENT;
		/* One that is late has until the deadline: upkeep watches. */
		if (rc && rc != -ENOENT && rc != -EIO && rc != -ETIMEDOUT)
			note_failure(store, place, rc);
	}
	unlock(store);
	return rc;
}

static uint64_t part_bytes(const struct call *call)
{
	const struct iovec *parts = (const struct iovec *)call->items.data;
	uint64_t bytes = 0;

	if (call->run != call_put && call->run != call_append)
		return 0;
	for (size_t i = 0; i < call->items.len / sizeof(*parts); i++)
		bytes += parts[i].iov_len;
	return bytes;
}

int roster_note_write(struct store *store, const struct call *call)
{
	int rc = call->rc;

	lock(store);

	int place = place_of(store, call->link);
	struct member *member = place < 0 ? NULL : &store->members[place];

	if (member && !rc) {
		member->bytes_written += part_bytes(call);
		if (call->space.total_bytes) {
			member->space = call->space;
			space_update(store);
		}
	} else if (member && rc == -ENOSPC) {
		member->space.free_bytes = 0;
		space_update(store);
	} else if (member) {
		member->write_errors++;
		note_failure(store, place, rc);
	}
	unlock(store);
	return rc;
}

uint64_t roster_write(struct store *store, struct batch *batch, uint64_t *full)
{
	uint64_t done = 0;

	*full = 0;
	batch_run(batch, store->options.deadline_ms);
	for (struct call *call = batch_calls(batch); call; call = call->next) {
		int rc = roster_note_write(store, call);

		done |= rc ? 0 : BIT(call->index);
		*full |= rc == -ENOSPC ? BIT(call->index) : 0;
	}
	batch_drop(batch);
	return done;
}

unsigned roster_copies(const struct store *store)
{
	return store->scheme->layout->tolerance + 1;
}

uint64_t roster_roomy(const struct store *store, uint64_t bytes)
{
	uint64_t roomy = 0;

	FOR_BITS (i, store->online)
		if (store->members[i].space.free_bytes >= bytes)
			roomy |= BIT(i);
	return roomy;
}

uint64_t roster_choose(const struct store *store, uint64_t among,
		       uint64_t preferred, unsigned count, uint64_t bytes)
{
	uint64_t roomy = roster_roomy(store, bytes);
	uint64_t best = roomy & ~store->leaving;
	const uint64_t tiers[] = { best & preferred, best, ~store->leaving,
				   roomy, ~(uint64_t)0 };
	uint64_t chosen = 0;

	for (size_t tier = 0; tier < COUNT_OF(tiers); tier++)
		FOR_BITS (i, among & tiers[tier])
			if (bits_count(chosen) < count)
				chosen |= BIT(i);
	return chosen;
}
