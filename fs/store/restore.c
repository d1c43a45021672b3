/*
 * Puts a snapshot's records back, a kind at a time. These are changes as any
 * other, so later snapshots keep what they have. What is put back no longer
 * differs, so after a crash the walk starts again.
 */
#include "fs/store/private.h"

#include <errno.h>
#include <string.h>

/* What the two records of a version, and sharing an extent, add to its own. */
#define VERSION_BYTES 64

static struct comparison comparison_start(uint64_t id, char kind)
{
	return (struct comparison){ .older = id,
				    .newer = SNAPSHOT_LIVE,
				    .kind = (enum key_kind)kind,
				    .new_files = true };
}

/* As versions_next_change(), through all kinds. */
static int next_change(struct store *store, struct comparison *comparison,
		       struct key *key)
{
	int rc = versions_next_change(store->versions, comparison, key);
	char kind = strchr(KINDS_VERSIONED, (int)comparison->kind)[1];

	if (rc != -ENOENT || !kind)
		return rc;
	*comparison = comparison_start(comparison->older, kind);
	return 0;
}

static int get_kept(struct store *store, uint64_t id, const struct key *key,
		    struct value *value)
{
	return versions_get_in(store->versions,
			       versions_by_id(store->versions, id), key, value);
}

static void put_back(struct store *store, uint64_t id, const struct key *key)
{
	struct value value;
	int rc = get_kept(store, id, key, &value);

	if (rc == -EIO)
		return;
	if (key->bytes[0] == KEY_EXTENT) {
		files_restore(store->files, key, rc ? NULL : &value);
	} else if (rc) {
		versions_delete(store->versions, key);
	} else {
		versions_put(store->versions, key, value.bytes, value.len);
	}
}

void snapshot_restore(struct store *store, uint64_t id)
{
	assert(!versions_restoring(store->versions));
	versions_set_state(store->versions, id, SNAPSHOT_RESTORED);
	store->restored.older = 0;
}

static void restore_some(struct store *store, uint64_t id)
{
	struct key key;
	int rc = 0;

	assert(mutex_is_held(&store->lock));
	if (!store->restored.older)
		store->restored = comparison_start(id, KINDS_VERSIONED[0]);
	for (unsigned i = 0; rc >= 0 && i < step_records(store->reclaim); i++) {
		rc = next_change(store, &store->restored, &key);
		if (rc > 0)
			put_back(store, id, &key);
	}
	if (rc == -ENOENT)
		versions_set_state(store->versions, id, SNAPSHOT_KEPT);
}

int restore_step(struct store *store)
{
	uint64_t id = versions_restoring(store->versions);

	if (!id)
		return 0;
	mutex_lock(&store->lock);

	/*
	 * Only versions for later snapshots can lack room, so deleting those
	 * always lets it finish. Reservations that it brings back do not count.
	 */
	bool short_of_room = versions_after(store->versions, id) &&
			     !room_allows_records(store->roster, 0);

	mutex_unlock(&store->lock);

	int rc = admit_change(store->reclaim,
			      short_of_room ? STORE_CHANGE : STORE_FREE, true,
			      0);

	if (rc)
		return rc;
	if (versions_restoring(store->versions) == id)
		restore_some(store, id);
	return segments_end_change(store->segments, 1);
}

int restore_finish(struct store *store)
{
	int rc;

	while ((rc = restore_step(store)) > 0)
		;
	return rc;
}

static uint64_t growth_of(struct store *store, uint64_t id,
			  const struct key *key)
{
	struct value kept;

	return 2 * key->len + VERSION_BYTES +
	       (get_kept(store, id, key, &kept) ? 0 : kept.len);
}

int store_check_restore(struct store *store, uint64_t id)
{
	struct comparison comparison = comparison_start(id, KINDS_VERSIONED[0]);
	uint64_t bytes = 0;
	struct key key;
	int rc = store_settle_snapshots(store);

	while (rc >= 0 && !(rc = store_begin(store, STORE_READ, 0))) {
		rc = next_change(store, &comparison, &key);
		if (rc > 0)
			bytes += growth_of(store, id, &key);
		rc = store_end(store, rc);
	}
	if (rc != -ENOENT)
		return rc;
	reclaim_all(store->reclaim, 0);
	space_refresh(store->roster, 0);
	mutex_lock(&store->lock);
	/* Once for the journal, and once for a checkpoint. */
	rc = admit_records(store->reclaim, 2 * bytes) ? 0 : -ENOSPC;
	mutex_unlock(&store->lock);
	return rc;
}
