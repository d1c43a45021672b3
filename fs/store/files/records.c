/*
 * A plain extent has two records: one under its file and offset, for reads, and
 * a back reference under its segment and offset, for the cleaner. A shared one
 * has only the first.
 */
#include "fs/store/files/private.h"

#include <errno.h>

static void backref_save(struct files *files, const struct extent *extent)
{
	uint8_t bytes[BACKREF_BYTES];
	struct key key;

	if (extent->shared)
		return;
	backref_encode(extent, bytes);
	backref_key(&key, extent);
	map_put(files->map, &key, bytes, BACKREF_BYTES);
}

static void backref_erase(struct files *files, const struct extent *extent)
{
	struct key key;

	if (extent->shared)
		return;
	backref_key(&key, extent);
	map_delete(files->map, &key);
}

void extent_save(struct files *files, const struct extent *extent)
{
	uint8_t bytes[EXTENT_BYTES_MAX];
	struct key key;

	assert(extent->len && !file_base(extent->file));
	extent_key(&key, extent->file, extent->at);
	versions_put(files->versions, &key, bytes,
		     extent_encode(extent, bytes));
	backref_save(files, extent);
}

void extent_erase(struct files *files, const struct extent *extent)
{
	struct key key;

	assert(!file_base(extent->file));
	extent_key(&key, extent->file, extent->at);
	versions_delete(files->versions, &key);
	backref_erase(files, extent);
}

void extent_repoint(struct files *files, const struct extent *old,
		    const struct extent *new)
{
	uint8_t bytes[EXTENT_BYTES_MAX];
	struct key key;

	assert(old->file == new->file && old->at == new->at &&
	       old->len == new->len && !file_base(old->file));
	backref_erase(files, old);
	extent_key(&key, new->file, new->at);
	map_put(files->map, &key, bytes, extent_encode(new, bytes));
	backref_save(files, new);
}

bool extent_is_held(struct files *files, const struct extent *extent)
{
	struct key key;

	if (!versions_hold(files->versions, extent->file))
		return false;
	extent_key(&key, extent->file, extent->at);
	return versions_will_keep(files->versions, &key);
}

int extent_parse(struct files *files, const struct key *key, struct value value,
		 struct extent *extent)
{
	return extent_decode(key, value, extent) ? map_fail(files->map) : 0;
}

/* It need look no further than the offset `far`. */
static int seek_extent(struct files *files, enum record_seek how, uint64_t file,
		       uint64_t at, uint64_t far, struct extent *extent)
{
	struct key key, bound;
	struct value value;

	assert(mutex_is_held(files->lock));
	extent_key(&key, file, at);
	extent_key(&bound, file, far);

	int rc = versions_seek(files->versions, how, &key, KEY_MADE_BYTES,
			       &bound, &value);

	return rc ? rc : extent_parse(files, &key, value, extent);
}

int extent_at(struct files *files, uint64_t file, uint64_t at,
	      struct extent *extent)
{
	int rc = seek_extent(files, RECORD_UP_TO, file, at,
			     minus(at, SEGMENT_BYTES_MAX), extent);

	return !rc && at - extent->at >= extent->len ? -ENOENT : rc;
}

int extent_within(struct files *files, uint64_t file, uint64_t from,
		  uint64_t to, struct extent *extent)
{
	int rc = from < to ? extent_at(files, file, from, extent) : -ENOENT;

	if (rc != -ENOENT || from >= to)
		return rc;
	rc = seek_extent(files, RECORD_FROM, file, from, to, extent);
	return !rc && extent->at >= to ? -ENOENT : rc;
}

void extent_cut_front(struct extent *extent, uint32_t len)
{
	assert(len <= extent->len);
	extent->at += len;
	if (extent->shared)
		extent->address += len;
	else
		extent->offset += len;
	extent->len -= len;
}

int extent_locate(struct files *files, const struct extent *extent, uint64_t at,
		  struct extent *piece)
{
	struct extent rest = *extent;

	extent_cut_front(&rest, (uint32_t)(at - extent->at));
	*piece = rest;
	if (!rest.shared)
		return 0;
	if (extent_at(files, SHARED_FILE, rest.address, piece))
		return map_fail(files->map);
	extent_cut_front(piece, (uint32_t)(rest.address - piece->at));
	piece->file = rest.file;
	piece->at = at;
	piece->len = MIN(piece->len, rest.len);
	return 0;
}

static int seek_backref(struct files *files, enum record_seek how,
			uint64_t segment, uint32_t offset,
			struct extent *extent)
{
	struct value value;
	struct key key;

	key_make(&key, KEY_BACKREF, segment);
	key_add_number(&key, offset);

	int rc = map_seek(files->map, how, &key, KEY_MADE_BYTES, &value);

	if (rc)
		return rc;
	return backref_decode(&key, value, extent) ? map_fail(files->map) : 0;
}

int backref_from(struct files *files, uint64_t segment, uint32_t offset,
		 struct extent *extent)
{
	int rc = seek_backref(files, RECORD_UP_TO, segment, offset, extent);

	assert(mutex_is_held(files->lock));
	if (rc == -EIO || (!rc && offset - extent->offset < extent->len))
		return rc;
	return seek_backref(files, RECORD_FROM, segment, offset, extent);
}

int extent_in_segment(struct files *files, uint64_t segment, uint32_t offset,
		      struct extent *extent)
{
	int rc = backref_from(files, segment, offset, extent);

	if (!rc)
		extent_cut_front(extent,
				 (uint32_t)minus(offset, extent->offset));
	return rc;
}
