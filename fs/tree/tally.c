/*
 * A file has a tally if it has reserved bytes, or more blocks than its data
 * needs. The tally repeats the file's size and bytes of data. If they differ
 * from the inode's, a release that knows no tallies has changed the file.
 */
#include "fs/tree/inode.h"

#include "fs/base/util.h"
#include "fs/store/extents.h"

#include <errno.h>

#define TALLY_BYTES 32

struct tally {
	uint64_t size, mapped, reserved, blocks;
};

static int tally_read(struct tree *tree, uint64_t ino, struct tally *tally)
{
	struct key key;
	struct value value;

	key_make(&key, KEY_TALLY, ino);

	int rc = record_get(tree->store, &key, &value);

	if (rc)
		return rc;

	struct reader reader = reader_of(value.bytes, value.len);

	tally->size = read_u64(&reader);
	tally->mapped = read_u64(&reader);
	tally->reserved = read_u64(&reader);
	tally->blocks = read_u64(&reader);
	if (reader.bad || reader.left || tally->reserved > TREE_FILE_BYTES_MAX)
		return record_malformed("tally", ino);
	return 0;
}

static void tally_write(struct tree *tree, uint64_t ino,
			const struct tally *tally)
{
	uint8_t bytes[TALLY_BYTES];
	struct key key;

	le_put(bytes, tally->size, 8);
	le_put(bytes + 8, tally->mapped, 8);
	le_put(bytes + 16, tally->reserved, 8);
	le_put(bytes + 24, tally->blocks, 8);
	key_make(&key, KEY_TALLY, ino);
	record_put(tree->store, &key, bytes, sizeof(bytes));
}

int tally_get(struct tree *tree, struct inode *inode)
{
	struct tally tally = { 0 };
	bool solid = inode->mapped == inode->size &&
		     !(inode->flags & INODE_TRIMMING);
	bool none = !file_base(inode->ino) &&
		    (!tree->tallies || (solid && !tree->reserved));
	int rc = none ? -ENOENT : tally_read(tree, inode->ino, &tally);

	inode->tallied = !rc;
	inode->reserved = tally.reserved;
	inode->blocks =
		MAX(tally.blocks, howmany(inode->mapped, TREE_BLOCK_BYTES));
	return rc == -ENOENT ? 0 : rc;
}

void tally_put(struct tree *tree, struct inode *inode)
{
	bool needed = inode->reserved ||
		      inode->blocks > howmany(inode->mapped, TREE_BLOCK_BYTES);
	struct key key;

	if (needed) {
		tally_write(tree, inode->ino,
			    &(struct tally){ inode->size, inode->mapped,
					     inode->reserved, inode->blocks });
	} else if (inode->tallied) {
		key_make(&key, KEY_TALLY, inode->ino);
		record_delete(tree->store, &key);
	}
	tree->tallies |= needed;
	inode->tallied = needed;
}

/* Gives the tally and its file. One that has gone comes as an empty one. */
static int pair_read(struct tree *tree, uint64_t ino, struct tally *tally,
		     struct inode *inode, bool *gone)
{
	int rc = tally_read(tree, ino, tally);

	if (rc)
		return rc;
	rc = inode_read(tree->store, ino, inode);
	*gone = rc == -ESTALE;
	if (*gone)
		*inode = (struct inode){ .ino = ino };
	inode->tallied = true;
	inode->reserved = tally->reserved;
	return *gone ? 0 : rc;
}

/* Releases what was written or cut off meanwhile, a batch from `*at` on. */
static int mend_step(struct tree *tree, uint64_t ino, uint64_t *at)
{
	const struct span all = { 0, TREE_FILE_BYTES_MAX };
	struct tally tally = { 0 };
	struct inode inode;
	struct span data;
	bool gone;
	int rc = pair_read(tree, ino, &tally, &inode, &gone);

	if (rc)
		return rc;

	struct span span = blocks_batch(
		tree, &inode, (struct span){ *at, all.to }, TREE_BATCH_EXTENTS);

	for (data.to = span.from;
	     data.to < span.to &&
	     extents_next(tree->store, ino, data.to, &data.from, &data.to);)
		reserved_release(tree, &inode, data);
	if ((gone || inode.size < tally.size) && inode.size < span.to)
		reserved_release(tree, &inode,
				 (struct span){ inode.size, span.to });
	*at = span.to;
	tally.reserved = inode.reserved;
	if (span.to < all.to) {
		tally_write(tree, ino, &tally);
		return 0;
	}
	inode.blocks = blocks_count(tree, &inode, all);
	tally_put(tree, &inode);
	return 0;
}

/* True: the tally is stale. */
static bool tally_load(struct tree *tree, uint64_t ino)
{
	struct tally tally = { 0 };
	struct inode inode;
	bool gone;

	if (store_begin(tree->store, STORE_READ, 0))
		return false;

	bool stale = !pair_read(tree, ino, &tally, &inode, &gone) &&
		     (gone || inode.size != tally.size ||
		      inode.mapped != tally.mapped);

	reserved_load(tree, tally.reserved);
	store_end(tree->store, 0);
	return stale;
}

/* Only files that still have a range reserved add to the totals. */
static void reservations_load(struct tree *tree)
{
	struct key key;

	key_start(&key, KEY_RESERVED);
	while (tree_next(tree, &key)) {
		uint64_t ino = key_number(&key, 0);

		tally_load(tree, ino);
		key_make(&key, KEY_RESERVED, ino + 1);
	}
}

void tallies_load(struct tree *tree, bool doubted)
{
	struct key key;

	tree->reserving = 0;
	tree->reserved = 0;
	if (!store_begin(tree->store, STORE_READ, 0)) {
		reserved_load(tree, 0);
		store_end(tree->store, 0);
	}
	key_start(&key, KEY_TALLY);
	tree->tallies = tree_next(tree, &key);
	if (!tree->tallies)
		return;
	reserved_prepare(tree);
	if (!doubted) {
		reservations_load(tree);
		return;
	}
	key_start(&key, KEY_TALLY);
	while (tree_next(tree, &key)) {
		uint64_t ino = key_number(&key, 0), at = 0;

		if (!tally_load(tree, ino))
			continue;
		while (at < TREE_FILE_BYTES_MAX &&
		       !store_begin(tree->store, STORE_FREE, 0) &&
		       !store_end(tree->store, mend_step(tree, ino, &at)))
			;
	}
}
