/*
 * Changes extents. Bytes that more than one extent points to, of clones or of
 * snapshots, belong to SHARED_FILE, and those extents hold their address in it:
 *
 *	file 7, at 0     --.
 *	file 9, at 4096  --+--> SHARED_FILE, count 3 --> segment, offset
 *	(7, 0) in epoch 2 -'
 *
 * 1. So each stored byte has one plain extent and one back reference. It counts
 *    once in its segment's usage, and the cleaner moves it once for all.
 * 2. A version of an extent is always a shared one, and never changes.
 * 3. A live extent that a snapshot has too changes in one of two ways: it is
 *    shared and then kept as a version, or it is only pointed elsewhere.
 */
#include "fs/store/files/private.h"

#include <errno.h>

struct files *files_new(struct mutex *lock, struct roster *roster,
			struct map *map, struct versions *versions,
			struct segments *segments)
{
	struct files *files = memory_new(1, sizeof(*files));

	files->lock = lock;
	files->roster = roster;
	files->map = map;
	files->versions = versions;
	files->segments = segments;
	return files;
}

/* Hands a plain extent's bytes to SHARED_FILE. Returns their extent there. */
static struct extent make_shared(struct files *files, struct extent *extent)
{
	struct extent plain = *extent, owner = *extent;

	assert(!extent->shared && extent->file != SHARED_FILE);
	owner.file = SHARED_FILE;
	owner.at = shares_append(files, extent->len);
	extent->shared = true;
	extent->address = owner.at;
	extent_repoint(files, &plain, extent);
	extent_save(files, &owner);
	return owner;
}

/* One more extent points to these shared bytes, or with -1 one fewer. */
static void count(struct files *files, uint64_t address, uint32_t len,
		  int change)
{
	struct share share = { .to = address };
	uint64_t mapped = 0;

	while (share.to < address + len &&
	       !shares_change(files, share.to, address + len, change, &share))
		if (!share.count)
			files_punch(files, SHARED_FILE, share.from, share.to, 0,
				    &mapped);
}

/* Takes the part between `from` and `to` out of an extent that reaches it. */
static uint32_t carve(struct files *files, struct extent extent, uint64_t from,
		      uint64_t to)
{
	if (extent_is_held(files, &extent)) {
		if (!extent.shared)
			make_shared(files, &extent);
		count(files, extent.address, extent.len, 1);
	}

	struct extent head = extent, tail = extent;

	head.len = (uint32_t)minus(from, extent.at);
	extent_cut_front(&tail, (uint32_t)MIN(to - extent.at, extent.len));
	if (head.len)
		extent_save(files, &head);
	else
		extent_erase(files, &extent);
	if (tail.len)
		extent_save(files, &tail);

	uint32_t freed = extent.len - head.len - tail.len;

	if (extent.shared)
		count(files, extent.address + head.len, freed, -1);
	else
		usage_drop(files->segments, extent.segment,
			   extent.offset + head.len, freed);
	return freed;
}

bool files_punch(struct files *files, uint64_t file, uint64_t from, uint64_t to,
		 unsigned limit, uint64_t *mapped)
{
	struct extent extent = { 0 };
	unsigned done = 0;

	assert(mutex_is_held(files->lock));
	while (extent_within(files, file, from, to, &extent) == 0) {
		if (limit && done++ == limit)
			return false;
		*mapped -= carve(files, extent, from, to);
		from = extent.at + extent.len;
	}
	return true;
}

/* Grows the extent before it instead, if the new one carries that on. */
static void add(struct files *files, const struct extent *extent)
{
	struct extent before = { 0 };

	assert(extent->len <= SEGMENT_BYTES_MAX - extent->offset);
	if (extent->at && extent->offset &&
	    extent_at(files, extent->file, extent->at - 1, &before) == 0 &&
	    !before.shared && before.segment == extent->segment &&
	    before.offset + before.len == extent->offset &&
	    !extent_is_held(files, &before)) {
		before.len += extent->len;
		extent_save(files, &before);
	} else {
		extent_save(files, extent);
	}
	usage_add(files->segments, extent->segment, extent->len);
}

void files_accept(struct files *files, uint64_t file, uint64_t at,
		  const uint8_t *bytes, size_t len, uint64_t *mapped)
{
	struct extent extent = { .file = file, .at = at };

	assert(mutex_is_held(files->lock));
	assert(file != SHARED_FILE);
	files_punch(files, file, at, at + len, 0, mapped);
	*mapped += len;
	files->accepted_bytes += len;
	while (len) {
		extent.len = (uint32_t)drafts_append(
			files->segments, DRAFT_WRITES, bytes, len,
			&extent.segment, &extent.offset);
		add(files, &extent);
		extent.at += extent.len;
		bytes += extent.len;
		len -= extent.len;
	}
}

/* `new` has the file's bytes, or some of them, that `old` has. */
static void move(struct files *files, struct extent old, struct extent new)
{
	/* No key may come or go, so its bytes move whole or as shared ones. */
	bool fixed = old.file != SHARED_FILE &&
		     (versions_restoring(files->versions) ||
		      extent_is_held(files, &old));

	if (fixed && new.len == old.len) {
		extent_repoint(files, &old, &new);
		usage_drop(files->segments, old.segment, old.offset, old.len);
		usage_add(files->segments, new.segment, new.len);
		return;
	}
	if (fixed) {
		uint64_t skip = new.at - old.at;

		old = make_shared(files, &old);
		new.file = old.file;
		new.at = old.at + skip;
	}
	carve(files, old, new.at, new.at + new.len);
	add(files, &new);
}

uint32_t files_move(struct files *files, const struct extent *window,
		    const uint8_t *bytes)
{
	uint32_t from = window->offset, end = from + window->len, moved = 0;
	struct extent old = { 0 };

	while (from < end &&
	       !backref_from(files, window->segment, from, &old) &&
	       old.offset < end) {
		from = MAX(from, old.offset);

		struct extent new = { .file = old.file,
				      .at = old.at + (from - old.offset) };

		new.len = (uint32_t)drafts_append(
			files->segments, DRAFT_MOVES,
			bytes + (from - window->offset),
			MIN(old.offset + old.len, end) - from, &new.segment,
			&new.offset);
		drafts_inherit(files->segments, new.segment, old.segment);
		move(files, old, new);
		from += new.len;
		moved += new.len;
	}
	return moved;
}

void files_share(struct files *files, uint64_t source, uint64_t from,
		 uint64_t len, uint64_t file, uint64_t at, uint64_t *mapped)
{
	struct extent extent = { 0 };
	uint64_t end = from + len, shift = at - from;

	assert(mutex_is_held(files->lock));
	assert(file != SHARED_FILE);
	files_punch(files, file, at, at + len, 0, mapped);
	while (extent_within(files, source, from, end, &extent) == 0) {
		/* A snapshot's extent that is plain is the live one. */
		extent.file -= file_base(source);
		if (!extent.shared)
			make_shared(files, &extent);
		extent_cut_front(&extent, (uint32_t)minus(from, extent.at));
		extent.len = (uint32_t)MIN(extent.len, end - extent.at);
		from = extent.at + extent.len;
		extent.file = file;
		extent.at += shift;
		count(files, extent.address, extent.len, 1);
		extent_save(files, &extent);
		*mapped += extent.len;
	}
}

int files_parse_version(struct files *files, const struct key *key,
			struct value value, struct extent *extent)
{
	int rc = extent_parse(files, key, value, extent);

	return rc || extent->shared ? rc : map_fail(files->map);
}

void files_drop_version(struct files *files, const struct key *key,
			struct value value)
{
	struct extent extent;

	if (!files_parse_version(files, key, value, &extent))
		count(files, extent.address, extent.len, -1);
}

void files_restore(struct files *files, const struct key *key,
		   const struct value *version)
{
	struct extent live, kept = { 0 };
	struct value value;

	if (version && files_parse_version(files, key, *version, &kept))
		return;
	if (!map_get(files->map, key, &value) &&
	    !extent_parse(files, key, value, &live))
		carve(files, live, live.at, live.at + live.len);
	if (version) {
		count(files, kept.address, kept.len, 1);
		extent_save(files, &kept);
	}
}

bool files_next(struct files *files, uint64_t file, uint64_t at, uint64_t *from,
		uint64_t *to)
{
	struct extent extent = { 0 };

	if (extent_within(files, file, at, UINT64_MAX, &extent))
		return false;
	*from = extent.at;
	*to = extent.at + extent.len;
	return true;
}

uint64_t files_unshared(struct files *files, uint64_t file, uint64_t from,
			uint64_t to, bool stored)
{
	struct extent extent = { 0 };
	uint64_t bytes = 0;

	for (; extent_within(files, file, from, to, &extent) == 0;
	     from = extent.at + extent.len) {
		if (extent.shared || extent_is_held(files, &extent))
			continue;
		extent_cut_front(&extent, (uint32_t)minus(from, extent.at));
		extent.len = (uint32_t)MIN(extent.len, to - extent.at);
		bytes += stored ? usage_weigh(files->segments, extent.segment,
					      extent.offset, extent.len)
				: extent.len;
	}
	return bytes;
}

uint64_t files_accepted_bytes(const struct files *files)
{
	return files->accepted_bytes;
}
