/*
 * Writes, and the room that they may take.
 *
 * The margin of a reservation pays for the records of about one extent in each
 * block. So on a full pool a small write into reserved room takes in the data
 * next to it in its block, and they become one extent.
 */
#include "fs/tree/inode.h"

#include "fs/base/util.h"
#include "fs/store/extents.h"

#include <assert.h>
#include <errno.h>

#define JOIN_EXTENTS 3 /* in its blocks, with its own, before it does */

/*
 * Whether a write may draw on the reserved room. Bytes that it overwrites along
 * with reserved ones give back what they take, unless they are shared or
 * compressed. The margin bears less than a block of those, as in a page of a
 * mapping.
 */
static bool write_redeems(struct tree *tree, const struct inode *inode,
			  struct span span)
{
	uint64_t len = span.to - span.from;
	uint64_t reserved = reserved_within(tree, inode, span);

	if (reserved == len || !reserved)
		return reserved == len;

	uint64_t own =
		extents_room(tree->store, inode->ino, span.from, span.to);
	uint64_t mapped = blocks_mapped(tree, inode, span);
	uint64_t paid = MIN(mapped, own + TREE_BLOCK_BYTES - 1);

	return reserved + paid + store_room(tree->store) >= len;
}

/* Enters the store with room for the write. */
static int write_begin(struct tree *tree, uint64_t ino, struct span span,
		       struct inode *inode)
{
	size_t len = span.to - span.from;
	int rc;

	if (tree->reserved) {
		rc = tree_begin(tree, STORE_REDEEM, len);
		if (rc)
			return rc;
		rc = file_get(tree, ino, inode);
		if (!rc && (store_room(tree->store) >= len ||
			    write_redeems(tree, inode, span)))
			return 0;
		rc = store_end(tree->store, rc);
		if (rc)
			return rc;
	}
	rc = tree_begin(tree, STORE_GROW, len);
	if (rc)
		return rc;
	rc = file_get(tree, ino, inode);
	return rc ? store_end(tree->store, rc) : 0;
}

/* The span with the data that touches it in its blocks, if that is in pieces.
 */
static struct span span_widen(struct tree *tree, const struct inode *inode,
			      struct span span)
{
	struct span blocks = { span.from - span.from % TREE_BLOCK_BYTES,
			       MIN(roundup(span.to, TREE_BLOCK_BYTES),
				   inode->size) };
	struct span run = { blocks.from, blocks.from }, wide = span, data = run;
	unsigned extents = 0;

	while (extents_next(tree->store, inode->ino, data.to, &data.from,
			    &data.to) &&
	       data.from < blocks.to) {
		if (data.from > run.to)
			run.from = data.from;
		run.to = MIN(data.to, blocks.to);
		if (run.from <= span.to && run.to >= span.from)
			wide = (struct span){ MIN(wide.from, run.from),
					      MAX(wide.to, run.to) };
		extents++;
	}
	/* What a snapshot or a clone has too would take room twice. */
	return extents >= JOIN_EXTENTS &&
			       extents_unshared(tree->store, inode->ino,
						wide.from,
						wide.to) == wide.to - wide.from
		       ? wide
		       : span;
}

/*
 * Outside the store. Writes a span of data anew, unless the file has changed
 * meanwhile. It changes nothing that anyone sees, so it may fail.
 */
static void span_join(struct tree *tree, uint64_t ino, struct span span,
		      uint64_t ticket)
{
	size_t len = span.to - span.from;
	struct tree_data data;
	struct inode inode;

	if (tree_read(tree, ino, span.from, len, &data))
		return;
	if (data.len == len && !store_begin(tree->store, STORE_REDEEM, len)) {
		if (!file_get(tree, ino, &inode) && tree->joining == ino &&
		    tree->join_ticket == ticket) {
			blocks_write(tree, &inode, span.from, data.bytes, len);
			inode_put(tree, &inode);
		}
		store_end(tree->store, 0);
	}
	buffer_drop(data.buffer);
}

int tree_write_as(struct tree *tree, uint64_t ino, uint64_t at,
		  const void *bytes, size_t len, enum tree_write_kind kind)
{
	bool (*is_wanted)(void) = tree->options.write_is_wanted;
	struct inode inode = { 0 };

	assert(len <= TREE_IO_BYTES_MAX);
	if (!range_fits(at, len))
		return -EFBIG;

	struct span span = { at, at + len }, wide = span;
	int rc = write_begin(tree, ino, span, &inode);

	if (rc)
		return rc;
	rc = flags_forbid(&inode, kind == TREE_WRITE_APPEND ? TREE_IMMUTABLE
							    : FLAGS_LOCKED);
	if (!rc && is_wanted && !is_wanted())
		rc = -EINTR;
	if (!rc && len) {
		uint64_t reserved = inode.reserved;

		blocks_write(tree, &inode, at, bytes, len);
		inode_touch(&inode, tree_now(tree));
		inode_put(tree, &inode);
		if (len < TREE_BLOCK_BYTES && inode.reserved < reserved &&
		    store_room(tree->store) < TREE_IO_BYTES_MAX)
			wide = span_widen(tree, &inode, span);
	}

	bool joins = wide.to - wide.from > len;
	uint64_t ticket = tree->changes;

	if (joins) {
		tree->joining = ino;
		tree->join_ticket = ticket;
	}
	rc = store_end(tree->store, rc);
	if (!rc && joins)
		span_join(tree, ino, wide, ticket);
	return rc;
}

int tree_write(struct tree *tree, uint64_t ino, uint64_t at, const void *bytes,
	       size_t len)
{
	return tree_write_as(tree, ino, at, bytes, len, TREE_WRITE_PLAIN);
}
