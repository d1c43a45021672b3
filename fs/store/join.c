/* Brings new backends into the pool, as replacements or as additions. */
#include "fs/store/private.h"
#include "fs/store/scan/scan.h"

#include <errno.h>
#include <string.h>

struct joiner {
	struct backend *backend;
	int old; /* the place that it replaces, or -1 */
	bool has_stray_label;
	struct backend_space space; /* zeros: not known */
};

struct joining {
	struct store *store;
	struct joiner list[MEMBERS_MAX];
	unsigned count;
	struct error *error;
};

static int refuse_other(void *context, const char *name, uint64_t size)
{
	(void)context, (void)size;
	return strncmp(name, LABEL_PREFIX, strlen(LABEL_PREFIX)) != 0;
}

/* An attempt that was cut short leaves a label that no member goes by. */
static bool has_only_stray_label(struct store *store, struct backend *backend)
{
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;

	if (scan_identify(backend, pool, &member) ||
	    memcmp(pool, roster_pool_id(store->roster), POOL_ID_BYTES) != 0)
		return false;
	mutex_lock(&store->lock);

	bool known = label_find(roster_label(store->roster), member) >= 0;

	mutex_unlock(&store->lock);
	return !known &&
	       backend->ops->list(backend, "", refuse_other, NULL) == 0;
}

static int check_address(const struct joining *joining, unsigned index)
{
	const struct store *store = joining->store;
	const struct joiner *joiner = &joining->list[index];
	const char *address = joiner->backend->address;
	uint64_t replaced = 0;

	assert(mutex_is_held(&joining->store->lock));
	for (unsigned i = 0; i < joining->count; i++) {
		const struct joiner *other = &joining->list[i];

		replaced |= other->old < 0 ? 0 : BIT(other->old);
		if (i < index && strcmp(other->backend->address, address) == 0)
			return error_set(joining->error, -EINVAL,
					 "%s is named twice", address);
		if (i < index && other->old >= 0 && other->old == joiner->old)
			return error_set(joining->error, -EINVAL,
					 "%s is replaced twice",
					 roster_label(store->roster)
						 ->members[other->old]
						 .address);
	}
	FOR_BITS (i, roster_known(store->roster) &
			     (roster_online(store->roster) |
			      ~(replaced | roster_leaving(store->roster))))
		if (strcmp(roster_label(store->roster)->members[i].address,
			   address) == 0)
			return error_set(
				joining->error, -EEXIST,
				"%s is already a backend of the pool%s",
				address,
				roster_online(store->roster) & BIT(i)
					? ""
					: "; use ncfs-repair --replace");
	return 0;
}

static int check_counts(const struct joining *joining)
{
	const struct store *store = joining->store;
	unsigned voters = bits_count(roster_voters(store->roster));
	unsigned present = bits_count(roster_voters(store->roster) &
				      roster_online(store->roster));
	uint64_t doubted =
		store->options.degraded ? 0 : roster_doubted(store->roster);
	unsigned added = 0;

	assert(mutex_is_held(&joining->store->lock));
	for (unsigned i = 0; i < joining->count; i++) {
		int old = joining->list[i].old;

		added += old < 0;
		doubted &= old < 0 ? doubted : ~BIT(old);
		present +=
			old >= 0 && !(roster_online(store->roster) & BIT(old));
	}
	if (bits_count(roster_staying(store->roster)) + added >
		    POOL_BACKENDS_MAX ||
	    bits_count(roster_known(store->roster)) + joining->count >
		    MEMBERS_MAX)
		return error_set(joining->error, -EINVAL,
				 "a pool has at most %d backends, and %d with "
				 "those that are leaving",
				 POOL_BACKENDS_MAX, MEMBERS_MAX);
	/* New room may be what its labels lack. */
	if (roster_refusal(store->roster) &&
	    ((added && !roster_activation_rc(store->roster)) ||
	     roster_refusal(store->roster) != -EROFS))
		return error_set(joining->error, roster_refusal(store->roster),
				 "the pool is read-only: %s",
				 roster_why(store->roster)->text);
	if (!roster_is_active(store->roster) && doubted)
		return error_set(joining->error, -EROFS,
				 "%s may hold the last synced changes: bring "
				 "it back and mount again, or replace it too",
				 roster_label(store->roster)
					 ->members[bits_first(doubted)]
					 .address);
	if (!roster_is_active(store->roster) && !store->options.read_only &&
	    !store->options.degraded && 2 * present <= voters)
		return error_set(
			joining->error, -EROFS,
			"even then only %u of the pool's %u backends "
			"would be present; replace more of them at once",
			present, voters);
	return 0;
}

static uint64_t room_wanted(const struct joining *joining,
			    const struct joiner *joiner)
{
	const struct roster *roster = joining->store->roster;
	uint64_t staying = roster_staying(roster);

	if (joiner->old >= 0)
		return roster_room_to_replace(roster, joiner->old,
					      joiner->space.device);

	uint64_t share = reshape_share(joining->store,
				       bits_count(staying) + joining->count);

	return share ? share + 2 * LAST_ROOM_BYTES : 0;
}

static int check_room(const struct joining *joining,
		      const struct joiner *joiner)
{
	uint64_t wanted = 0, device = joiner->space.device;

	assert(mutex_is_held(&joining->store->lock));
	for (unsigned i = 0; i < joining->count; i++) {
		const struct joiner *other = &joining->list[i];

		if (other == joiner ||
		    (device && other->space.device == device))
			wanted += room_wanted(joining, other);
	}
	if (wanted <= joiner->space.free_bytes || !joiner->space.total_bytes)
		return 0;
	return error_set(joining->error, -ENOSPC,
			 "the data would not fit: %s has %.1f MiB free, and "
			 "needs %.1f MiB for its share; nothing was changed",
			 joiner->backend->address,
			 (double)joiner->space.free_bytes / MIB,
			 (double)wanted / MIB);
}

static int check(struct joining *joining, bool check_only)
{
	struct store *store = joining->store;

	mutex_lock(&store->lock);

	int rc = check_only && store->options.read_only ? 0
							: check_counts(joining);

	if (!check_only && store->options.read_only)
		rc = error_set(joining->error, -EROFS,
			       "the pool is read-only: %s",
			       roster_why(store->roster)->text);
	for (unsigned i = 0; !rc && i < joining->count; i++)
		rc = check_address(joining, i);
	mutex_unlock(&store->lock);
	for (unsigned i = 0; !rc && i < joining->count; i++) {
		struct joiner *joiner = &joining->list[i];

		rc = scan_check_empty(joiner->backend, joining->error);
		joiner->has_stray_label =
			rc == -EEXIST &&
			has_only_stray_label(store, joiner->backend);
		if (joiner->has_stray_label)
			rc = 0;
		if (!rc && joiner->backend->ops->space(joiner->backend,
						       &joiner->space))
			joiner->space = (struct backend_space){ 0 };
	}
	mutex_lock(&store->lock);
	for (unsigned i = 0; !rc && i < joining->count; i++)
		rc = check_room(joining, &joining->list[i]);
	mutex_unlock(&store->lock);
	return rc;
}

static int prepare(struct joining *joining, struct joiner *joiner)
{
	struct backend *backend = joiner->backend;
	struct call emptying = { .at = 0 };
	int rc = 0;

	endpoints_retire(joining->store->roster, backend->address);
	if (!joiner->has_stray_label)
		rc = backend->ops->prepare(backend, true, joining->error);
	if (rc)
		return rc;
	rc = scan_claim_new(backend, joining->error);
	if (rc || !joiner->has_stray_label)
		return rc;
	rc = call_empty(backend, &emptying);
	free(emptying.items.data);
	if (rc)
		error_format(joining->error, "cannot use %s: %s",
			     backend->address, strerror(-rc));
	return rc;
}

/* The new ones get a label first, so none is named bare. */
static int enrol(struct joining *joining, bool widen)
{
	struct store *store = joining->store;
	uint64_t places = 0, full;

	assert(mutex_is_held(roster_commit_lock(joining->store->roster)));
	mutex_lock(&store->lock);
	for (unsigned i = 0; i < joining->count; i++) {
		struct joiner *joiner = &joining->list[i];

		places |= BIT(roster_add(store->roster, joiner->backend,
					 joiner->old, &joiner->space));
		joiner->backend = NULL;
	}
	if (widen)
		reshape_follow(store, roster_staying(store->roster), NULL);
	balance_restart(store->repair);
	labels_advance(store->roster);
	mutex_unlock(&store->lock);

	uint64_t done = labels_put(store->roster, places, &full);

	labels_anchor(store->roster, done);
	mutex_lock(&store->lock);
	FOR_BITS (i, places & ~done) {
		roster_fail(store->roster, (int)i, TROUBLE_ERRORS, false,
			    "it takes no label");
		error_format(joining->error,
			     "cannot write a label to %s; replace it in turn",
			     roster_label(store->roster)->members[i].address);
	}
	mutex_unlock(&store->lock);
	return done == places ? 0 : -EIO;
}

static int admit(struct joining *joining, bool widen)
{
	struct store *store = joining->store;
	int rc = 0;

	for (unsigned i = 0; !rc && i < joining->count; i++)
		rc = prepare(joining, &joining->list[i]);
	for (unsigned i = 0; rc && i < joining->count; i++) {
		struct backend *backend = joining->list[i].backend;

		if (backend->ops->unprepare)
			backend->ops->unprepare(backend);
	}
	if (rc)
		return rc;
	mutex_lock(roster_commit_lock(store->roster));
	rc = enrol(joining, widen);
	mutex_unlock(roster_commit_lock(store->roster));

	int written = roster_is_active(store->roster)
			      ? labels_update(store->roster)
			      : journal_activate(store->journal);

	if (!rc && written)
		rc = error_set(joining->error, written,
			       "cannot write the labels: %s",
			       strerror(-written));
	space_refresh(store->roster, 0);
	drafts_drain(store->segments, true);
	notify_members_changed(store->roster);
	return rc;
}

static int join(struct joining *joining, int rc, bool widen, bool check_only)
{
	if (!rc)
		rc = check(joining, check_only);
	if (!rc && !check_only)
		rc = admit(joining, widen);
	for (unsigned i = 0; i < joining->count; i++)
		if (joining->list[i].backend)
			joining->list[i].backend->ops->close(
				joining->list[i].backend);
	return rc;
}

static int enlist(struct joining *joining, struct backend *backend, int old)
{
	if (joining->count < MEMBERS_MAX) {
		joining->list[joining->count++] =
			(struct joiner){ .backend = backend, .old = old };
		return 0;
	}
	backend->ops->close(backend);
	return error_set(joining->error, -EINVAL,
			 "a pool has at most %d backends", POOL_BACKENDS_MAX);
}

/* Replacing one whose replacement failed means replacing that. */
static int find_old(struct store *store, uint32_t id, int *place,
		    struct error *error)
{
	int named = label_find(roster_label(store->roster), id);

	assert(mutex_is_held(&store->lock));
	*place = roster_heir(store->roster, named);
	if (named < 0)
		return error_set(error, -EINVAL,
				 "the pool has no such backend");
	if (*place == named ||
	    (*place >= 0 && !(roster_online(store->roster) & BIT(*place))))
		return 0;
	return error_set(error, -EINVAL,
			 "%s is already leaving the pool; ncfs-repair finishes "
			 "that",
			 roster_label(store->roster)->members[named].address);
}

int store_replace(struct store *store, const struct store_replacement *list,
		  unsigned count, bool check_only, struct error *error)
{
	struct joining joining = { .store = store, .error = error };
	int rc = 0;

	roster_probe(store->roster);
	reclaim_trash(store->reclaim, false);
	mutex_lock(roster_membership_lock(store->roster));
	for (unsigned i = 0; i < count; i++) {
		int old = -1;

		mutex_lock(&store->lock);
		rc = rc ? rc : find_old(store, list[i].old, &old, error);
		mutex_unlock(&store->lock);
		rc = enlist(&joining, list[i].backend, old) ? -EINVAL : rc;
	}
	rc = join(&joining, rc, false, check_only);
	mutex_unlock(roster_membership_lock(store->roster));
	return rc;
}

int store_add(struct store *store, struct backend *const *backends,
	      unsigned count, bool check_only, struct error *error)
{
	struct joining joining = { .store = store, .error = error };
	int rc = 0;

	mutex_lock(roster_membership_lock(store->roster));
	for (unsigned i = 0; i < count; i++)
		rc = enlist(&joining, backends[i], -1);
	rc = join(&joining, rc, true, check_only);
	mutex_unlock(roster_membership_lock(store->roster));
	return rc;
}
