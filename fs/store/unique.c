/*
 * What deleting a snapshot would free: the shared bytes that as many extents
 * point to as it alone has.
 */
#include "fs/store/private.h"

#include <errno.h>

/* Where an extent of the snapshot's own starts or ends. */
struct edge {
	uint64_t address;
	int64_t change;
};

static int edge_compare(const void *a, const void *b)
{
	const struct edge *x = a, *y = b;

	return (x->address > y->address) - (x->address < y->address);
}

static int gather_next(struct store *store, uint64_t id, struct key *cursor,
		       struct writer *edges)
{
	struct versions *versions = store->versions;
	const struct snapshot *own = versions_by_id(versions, id);
	const struct snapshot *next = versions_after(versions, id);
	struct version version;
	struct extent extent;
	struct value value;
	int rc = own ? version_next(versions, cursor,
				    next ? next->id : SNAPSHOT_LIVE, KEY_EXTENT,
				    &version)
		     : -ESTALE;

	if (rc <= 0 || !version_is_in(&version, own) ||
	    version_is_in(&version, versions_before(versions, id)) ||
	    version_get(versions, &version, &value) ||
	    files_parse_version(store->files, &version.key, value, &extent))
		return rc;

	const struct edge both[] = { { extent.address, 1 },
				     { extent.address + extent.len, -1 } };

	write_bytes(edges, both, sizeof(both));
	return rc;
}

static uint64_t room_of(struct store *store, uint64_t from, uint64_t to)
{
	if (!(features_get(store->roster) & BIT(FEATURE_COMPRESSION)))
		return to - from;
	return files_unshared(store->files, SHARED_FILE, from, to, true);
}

/* Adds the bytes in a range that just `count` extents point to. */
static int add_freed(struct store *store, uint64_t id, struct share range,
		     uint64_t *bytes)
{
	struct share run = { .to = range.from };
	int rc = store_begin(store, STORE_READ, 0);

	if (rc)
		return rc;
	/* It is only while the snapshot lasts that the runs are sure to. */
	rc = versions_by_id(store->versions, id) ? 0 : -ESTALE;
	while (!rc && run.to < range.to &&
	       !(rc = share_at(store->files, run.to, &run)))
		if (run.count == range.count)
			*bytes += room_of(store, MAX(run.from, range.from),
					  MIN(run.to, range.to));
	return store_end(store, rc);
}

int store_snapshot_bytes(struct store *store, uint64_t id, uint64_t *bytes)
{
	struct writer list = { 0 };
	struct key cursor;
	uint64_t depth = 0;
	int rc = 0;

	key_make(&cursor, KEY_EPOCH, id);
	while (rc >= 0 && !(rc = store_begin(store, STORE_READ, 0)))
		rc = store_end(store, gather_next(store, id, &cursor, &list));

	struct edge *edges = (struct edge *)list.data;
	size_t count = list.len / sizeof(*edges);

	if (count)
		qsort(edges, count, sizeof(*edges), edge_compare);
	*bytes = 0;
	rc = rc == -ENOENT ? 0 : rc;
	for (size_t i = 0; !rc && i + 1 < count; i++) {
		depth += (uint64_t)edges[i].change;

		const struct share range = { edges[i].address,
					     edges[i + 1].address, depth };

		if (depth && range.from < range.to)
			rc = add_freed(store, id, range, bytes);
	}
	free(edges);
	return rc == -ESTALE ? -ENOENT : rc;
}
