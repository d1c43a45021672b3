/* Matches the backends at the pool file's addresses to the pool's members. */
#include "fs/base/clock.h"
#include "fs/store/finding.h"
#include "fs/store/state.h"

#include <errno.h>
#include <string.h>

#define SURVEY_MS 4000
#define BACKOFF_MS_MIN 1000
#define BACKOFF_MS_MAX 600000
/* Looking is cheap, so a backend that is plainly absent is asked this often. */
#define ABSENT_PROBE_MS 2000

struct door *door_add(struct store *store, struct backend *backend)
{
	struct door *door = memory_new(1, sizeof(*door));
	struct door **link = &store->doors;

	door->link = link_open(backend, !store->options.manual);
	while (*link)
		link = &(*link)->next;
	*link = door;
	return door;
}

void doors_retire(struct store *store, const char *address)
{
	for (struct door *door = store->doors; door; door = door->next)
		if (strcmp(link_address(door->link), address) == 0) {
			door->retired = true;
			link_close(door->link);
		}
}

static const struct finding *finding_of(const struct call *call)
{
	return call->data;
}

/* Whether a member has been written since the label last knew of it. */
static bool has_own_history(const struct label *label,
			    const struct finding *finding)
{
	int place = label_find(label, finding->member);

	return place >= 0 && finding->label &&
	       finding->label->confirmed > label->members[place].generation;
}

static void set_address(struct store *store, int place, const char *address)
{
	free(store->label->members[place].address);
	store->label->members[place].address = memory_string(address);
}

/* Locked. Returns whether it lacks writes that it once had. */
static bool attach(struct store *store, const struct call *call, int place)
{
	const struct finding *finding = finding_of(call);
	struct label_member *entry = &store->label->members[place];
	struct member *member = &store->members[place];
	bool behind = !finding->label ||
		      finding->label->generation < entry->generation;

	FOR_BITS (i, store->known)
		if (store->members[i].link == call->link)
			store->members[i].link = NULL;
	member->link = call->link;
	member->state = MEMBER_ONLINE;
	member->next_copy = finding->older_copy;
	member->generation = finding->label ? finding->label->generation : 0;
	member->space = call->space;
	member->has_ballast = false;
	entry->unswept |= behind;
	set_address(store, place, link_address(call->link));
	if (finding->bad_copy) {
		member->checksum_errors++;
		store->bad_metadata |= store->options.read_only;
		log_warning("%s: a copy of its label is damaged",
			    entry->address);
	}
	return behind;
}

static int check_refusals(const struct batch *batch, struct error *error)
{
	const struct call *first = NULL;

	for (const struct call *c = batch_calls(batch); c; c = c->next) {
		const struct finding *finding = finding_of(c);
		const char *address = link_address(c->link);

		if (c->rc == -EBUSY)
			return error_set(
				error, c->rc, "the pool is in use by %s",
				finding->label && !finding->label->clean &&
						finding->label->holder[0]
					? finding->label->holder
					: "another process");
		if (c->rc == -EPROTONOSUPPORT)
			return error_set(error, c->rc, "%s has %s", address,
					 finding->unsupported.text);
		if (c->rc)
			continue;
		if (first && memcmp(finding_of(first)->pool, finding->pool,
				    POOL_ID_BYTES) != 0)
			return error_set(error, -EINVAL,
					 "%s and %s belong to different pools",
					 link_address(first->link), address);
		first = c;
	}
	return 0;
}

static const char *explain(int rc)
{
	switch (rc) {
	case 0:
		return "has only damaged labels";
	case -ENOENT:
		return "has no label";
	case -EXDEV:
		return "belongs to another pool";
	case -ETIMEDOUT:
		return "does not answer";
	case -EKEYREJECTED:
		return "refuses the key";
	default:
		return "cannot be reached";
	}
}

static int find_newest(const struct batch *batch, const struct call **newest,
		       struct error *error)
{
	const struct call *best = NULL, *calls = batch_calls(batch);

	for (const struct call *c = calls; c; c = c->next)
		if (!c->rc &&
		    label_is_newer(finding_of(c)->label,
				   best ? finding_of(best)->label : NULL))
			best = c;
	if (!best)
		return error_set(error, -ENODEV,
				 "no backend of the pool is present: %s %s",
				 calls ? link_address(calls->link) : "the list",
				 calls ? explain(calls->rc) : "is empty");
	for (const struct call *c = calls; c; c = c->next)
		if (!c->rc &&
		    has_own_history(finding_of(best)->label, finding_of(c)))
			return error_set(
				error, -EMLINK,
				"%s and %s were written apart, so the pool has "
				"two "
				"histories; nothing was changed. To keep one, "
				"move "
				"the backends of the other away, then run "
				"ncfs-repair with --replace for each of those",
				link_address(best->link),
				link_address(c->link));
	*newest = best;
	return 0;
}

/* Of several copies of one member, the newest counts. */
static const struct call *find_member(const struct batch *batch, uint32_t id)
{
	const struct call *best = NULL;

	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (!c->rc && finding_of(c)->member == id &&
		    (!best || label_is_newer(finding_of(c)->label,
					     finding_of(best)->label)))
			best = c;
	return best;
}

static bool is_named(const struct store *store, const char *address)
{
	FOR_BITS (i, store->known)
		if (strcmp(store->label->members[i].address, address) == 0)
			return true;
	return false;
}

static bool is_listed(const struct batch *batch, const char *address)
{
	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (strcmp(link_address(c->link), address) == 0)
			return true;
	return false;
}

static bool is_taken(const struct store *store, const char *address)
{
	FOR_BITS (i, store->online)
		if (strcmp(store->label->members[i].address, address) == 0)
			return true;
	return false;
}

/*
 * After disks have moved, a missing member's last address may be out of date,
 * or another's. It then goes by an address that turned out to hold no member.
 */
static void name_missing(struct store *store, const struct batch *batch)
{
	FOR_BITS (i, store->known & ~store->online & ~store->leaving) {
		const char *address = store->label->members[i].address;

		if (is_listed(batch, address) && !is_taken(store, address))
			continue;
		for (const struct call *c = batch_calls(batch); c; c = c->next)
			if (!is_named(store, link_address(c->link))) {
				set_address(store, (int)i,
					    link_address(c->link));
				break;
			}
	}
}

static void warn_of_strangers(struct store *store, const struct batch *batch)
{
	for (const struct call *c = batch_calls(batch); c; c = c->next) {
		const char *address = link_address(c->link);

		if (c->rc == -ENOENT || c->rc == -ENOTCONN ||
		    is_taken(store, address))
			continue;
		if (c->rc)
			log_warning("%s %s", address, explain(c->rc));
		else if (label_find(store->label, finding_of(c)->member) < 0)
			log_warning("%s is no longer part of the pool",
				    address);
		else
			log_warning(
				"%s is a second copy of another backend, and "
				"is not used",
				address);
		FOR_BITS (i, store->known & ~store->online)
			if (c->rc == -ETIMEDOUT &&
			    strcmp(store->label->members[i].address, address) ==
				    0)
				store->members[i].state = MEMBER_FAILED;
	}
}

static uint64_t enrol(struct store *store, const struct batch *batch,
		      const struct call *newest)
{
	struct label *label = finding_of(newest)->label;
	uint32_t generation = label->generation;
	uint64_t behind = 0;

	store->label = label;
	memcpy(store->pool, label->pool, POOL_ID_BYTES);
	for (int i = 0; i < MEMBERS_MAX; i++) {
		const struct call *call =
			find_member(batch, label->members[i].id);

		store->members[i].state = MEMBER_MISSING;
		store->members[i].down_since_ms = clock_ms();
		if (!call || !label->members[i].id)
			continue;
		if (attach(store, call, i))
			behind |= BIT(i);
		if (finding_of(call)->label)
			generation = MAX(generation,
					 finding_of(call)->label->generation);
	}
	label->generation = generation;
	((struct finding *)newest->data)->label = NULL;
	roster_update(store);
	name_missing(store, batch);
	warn_of_strangers(store, batch);
	return behind;
}

int survey_open(struct store *store, const uint8_t *id, uint64_t *behind,
		struct error *error)
{
	unsigned deadline_ms = store->options.deadline_ms;
	unsigned wait_ms = MIN(SURVEY_MS, deadline_ms), count = 0;
	struct batch *batch = batch_new();
	const struct call *newest = NULL;

	for (struct door *door = store->doors; door; door = door->next, count++)
		finding_ask(batch, door->link, id);

	/* Disks may be spinning up: wait for those that it cannot do without.
	 */
	unsigned late = batch_wait(batch, wait_ms);

	if (late == count || (2 * late >= count && !store->options.read_only))
		wait_ms = deadline_ms;
	batch_run(batch, wait_ms);

	int rc = check_refusals(batch, error);

	if (!rc)
		rc = find_newest(batch, &newest, error);
	if (!rc)
		*behind = enrol(store, batch, newest);
	batch_drop(batch);
	return rc;
}

static bool is_in_use(const struct store *store, const struct door *door)
{
	FOR_BITS (i, store->online)
		if (store->members[i].link == door->link)
			return true;
	return false;
}

/* Locked. Returns the member's place in a mask, if it was taken back. */
static uint64_t take_back(struct store *store, struct door *door,
			  const struct call *call)
{
	int place =
		call->rc ? -1
			 : label_find(store->label, finding_of(call)->member);

	door->next_probe_ms = clock_ms() + ABSENT_PROBE_MS;
	if (place < 0 || store->online & BIT(place)) {
		if (!call->rc)
			door->next_probe_ms += BACKOFF_MS_MAX;
		return 0;
	}
	if (has_own_history(store->label, finding_of(call))) {
		log_error(
			"%s was written apart from this pool, and is not used",
			link_address(door->link));
		door->next_probe_ms += BACKOFF_MS_MAX;
		return 0;
	}
	/* One that keeps failing is left alone for longer each time. */
	if (clock_ms() - store->members[place].down_since_ms > BACKOFF_MS_MAX)
		door->backoff_ms = 0;
	door->backoff_ms =
		MIN(MAX(2 * door->backoff_ms, BACKOFF_MS_MIN), BACKOFF_MS_MAX);
	door->next_probe_ms = clock_ms() + door->backoff_ms;
	attach(store, call, place);
	store->label->members[place].unswept = true;
	store->relabel = true;
	log_info("%s is back", link_address(door->link));
	roster_update(store);
	return BIT(place);
}

void survey_returns(struct store *store, bool all)
{
	struct batch *batch = batch_new();
	uint64_t back = 0;

	pthread_mutex_lock(&store->roster_lock);
	lock(store);
	for (struct door *door = store->doors; door; door = door->next)
		if (store->online != store->known && !door->retired &&
		    !is_in_use(store, door) && !link_load(door->link) &&
		    (all || clock_ms() >= door->next_probe_ms))
			finding_ask(batch, door->link, store->pool);
	unlock(store);
	batch_run(batch, MIN(PATIENCE_MS, store->options.deadline_ms));
	lock(store);
	for (const struct call *c = batch_calls(batch); c; c = c->next)
		for (struct door *door = store->doors; door; door = door->next)
			if (door->link == c->link)
				back |= take_back(store, door, c);
	unlock(store);
	pthread_mutex_unlock(&store->roster_lock);
	batch_drop(batch);
	if (back) {
		pthread_cond_broadcast(&store->wake);
		NOTIFY(store, members_changed);
	}
}

static int find_label(struct backend *backend, struct call *call)
{
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;

	/* The call for its space follows. Unlike a listing, it wakes no disk.
	 */
	if (backend->ops->space_needs_anchor)
		return 0;

	int rc = finding_identify(backend, pool, &member);

	return rc == -ENOENT || (!rc && member != call->at) ? -ENOTCONN : rc;
}

void store_probe(struct store *store)
{
	struct batch *batch = batch_new();

	lock(store);
	FOR_BITS (i, store->online)
		if (!link_late_since_ms(store->members[i].link))
			roster_call(store, batch, BIT(i), find_label, "");
	for (struct call *call = batch_calls(batch); call; call = call->next)
		call->at = store->label->members[call->index].id;
	unlock(store);
	batch_run(batch, MIN(PATIENCE_MS, store->options.deadline_ms));
	for (struct call *call = batch_calls(batch); call; call = call->next)
		roster_note_read(store, call);
	batch_drop(batch);
	survey_returns(store, true);
	space_refresh(store, 0);
}
