/* fallocate: punches and reserves a range, a batch of extents at a time. */
#include "fs/tree/inode.h"

#include "fs/base/util.h"
#include "fs/store/extents.h"

#include <errno.h>
#include <fcntl.h>

/* Other writers may take the room that was made, before we are back. */
#define ROOM_TRIES 8

struct allocation {
	uint64_t ino;
	struct span span; /* what is left to do */
	bool zero;	  /* drop its data */
	bool release;	  /* and its reservations */
	bool reserve;
	bool extend;
	uint64_t lacking; /* after -ENOSPC: the room that the batch needs */
};

/* Data that is dropped gives back the room that it has, but not a margin. */
static uint64_t room_needed(struct tree *tree, const struct inode *inode,
			    struct span span, bool zero)
{
	uint64_t mapped = blocks_mapped(tree, inode, span);
	uint64_t fresh = minus(span.to - span.from,
			       mapped + reserved_within(tree, inode, span));
	uint64_t shared = zero ? mapped - extents_room(tree->store, inode->ino,
						       span.from, span.to)
			       : 0;

	return fresh + shared +
	       reserved_margin(tree, fresh + (zero ? mapped : 0)) -
	       reserved_margin(tree, 0);
}

static int step(struct tree *tree, struct allocation *job)
{
	struct inode inode;
	int rc = file_get(tree, job->ino, &inode);

	if (!rc)
		rc = flags_forbid(&inode,
				  job->zero ? FLAGS_LOCKED : TREE_IMMUTABLE);
	if (rc)
		return rc;
	if (inode.flags & INODE_TRIMMING) {
		inode_trim(tree, &inode, 0);
		inode_put(tree, &inode);
	}

	struct span span =
		blocks_batch(tree, &inode, job->span, TREE_BATCH_EXTENTS);

	job->lacking =
		job->reserve ? room_needed(tree, &inode, span, job->zero) : 0;
	if (job->lacking > store_room(tree->store))
		return -ENOSPC;
	if (job->zero)
		blocks_punch(tree, &inode, span, job->release);
	if (job->reserve)
		blocks_reserve(tree, &inode, span);
	if (job->extend)
		inode_extend(tree, &inode, span.to);
	inode_touch(&inode, tree_now(tree));
	inode_put(tree, &inode);
	job->span.from = span.to;
	return 0;
}

/* It does not clean for a request that cannot fit in any case. */
static int room_make(struct tree *tree, uint64_t bytes)
{
	struct store_space space;
	uint64_t inodes;
	int rc = tree_space(tree, &space, &inodes);

	/* df does not count what deleted snapshots have yet to give back. */
	if (!rc && bytes > space.free_bytes &&
	    !store_settle_snapshots(tree->store))
		rc = tree_space(tree, &space, &inodes);
	if (rc)
		return rc;
	return bytes > space.free_bytes ? -ENOSPC
					: store_make_room(tree->store, bytes);
}

static int allocate(struct tree *tree, struct allocation *job)
{
	unsigned tries = 0;
	int rc;

	do {
		rc = store_begin(tree->store,
				 job->reserve ? STORE_CHANGE
					      : freeing_intent(tree, job->ino),
				 0);
		if (rc)
			return rc;
		rc = store_end(tree->store, step(tree, job));
		tries = rc ? tries + 1 : 0;
		if (rc == -ENOSPC && tries < ROOM_TRIES)
			rc = room_make(tree, job->lacking);
	} while (!rc && job->span.from < job->span.to);
	return rc;
}

int file_zero(struct tree *tree, uint64_t ino, struct span span)
{
	struct allocation job = { ino, span, .zero = true, .extend = true };

	return allocate(tree, &job);
}

int tree_allocate(struct tree *tree, uint64_t ino, int mode, uint64_t at,
		  uint64_t len)
{
	int action = mode & ~FALLOC_FL_KEEP_SIZE;
	bool punching = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);

	if (action && action != FALLOC_FL_ZERO_RANGE && !punching)
		return -EOPNOTSUPP;
	if (!len)
		return -EINVAL;
	if (punching) {
		at = MIN(at, TREE_FILE_BYTES_MAX);
		len = MIN(len, TREE_FILE_BYTES_MAX - at);
	} else if (range_fits(at, len)) {
		reserved_prepare(tree);
	} else {
		return -EFBIG;
	}

	struct allocation job = {
		.ino = ino,
		.span = { at, at + len },
		.zero = action,
		.release = punching,
		.reserve = !punching,
		.extend = !(mode & FALLOC_FL_KEEP_SIZE),
	};

	return allocate(tree, &job);
}
