/* chmod, chown, truncate and utimens. */
#include "fs/tree/inode.h"

#include <errno.h>

static int time_set(struct timespec *time, struct timespec to,
		    struct timespec now)
{
	*time = to.tv_nsec == UTIME_NOW ? now : to;
	return time->tv_nsec < 0 || time->tv_nsec >= NS_PER_SECOND ? -EINVAL
								   : 0;
}

static int size_check(const struct inode *inode, off_t size)
{
	if (size < 0)
		return -EINVAL;
	if ((uint64_t)size > TREE_FILE_BYTES_MAX)
		return -EFBIG;
	return inode_check_file(inode);
}

/* An append may touch a file, and may take its setuid and setgid bits. */
static int setattr_check(const struct inode *inode, unsigned fields,
			 const struct stat *stat)
{
	mode_t lost = (inode->mode ^ stat->st_mode) & MODE_BITS;
	bool touches = fields == (TREE_ATIME | TREE_MTIME) &&
		       stat->st_atim.tv_nsec == UTIME_NOW &&
		       stat->st_mtim.tv_nsec == UTIME_NOW;
	bool demotes = fields == (TREE_MODE | TREE_FOR_WRITE) && lost &&
		       !(lost & ~(inode->mode & (S_ISUID | S_ISGID)));

	return flags_forbid(inode, !fields || touches || demotes
					   ? TREE_IMMUTABLE
					   : FLAGS_LOCKED);
}

static int setattr(struct tree *tree, struct inode *inode, unsigned fields,
		   struct stat *stat)
{
	struct timespec now = tree_now(tree);
	int rc = setattr_check(inode, fields & ~TREE_CTIME, stat);

	inode->ctime = now;
	if (!rc && fields & TREE_SIZE) {
		rc = size_check(inode, stat->st_size);
		inode->mtime = now;
	}
	if (!rc && fields & TREE_ATIME)
		rc = time_set(&inode->atime, stat->st_atim, now);
	if (!rc && fields & TREE_MTIME)
		rc = time_set(&inode->mtime, stat->st_mtim, now);
	if (!rc && fields & TREE_CTIME)
		rc = time_set(&inode->ctime, stat->st_ctim, now);
	if (!rc && fields & TREE_MODE) {
		inode->mode =
			(inode->mode & S_IFMT) | (stat->st_mode & MODE_BITS);
		rc = xattrs_chmod(tree, inode);
	}
	if (rc)
		return rc;
	if (fields & TREE_UID)
		inode->uid = stat->st_uid;
	if (fields & TREE_GID)
		inode->gid = stat->st_gid;
	if (fields & TREE_SIZE)
		inode_resize(tree, inode, stat->st_size);
	inode_put(tree, inode);
	inode_stat(inode, stat);
	return 0;
}

int tree_setattr(struct tree *tree, uint64_t ino, unsigned fields,
		 struct stat *stat)
{
	struct inode inode = { 0 };
	int rc = store_begin(tree->store,
			     fields & TREE_SIZE ? freeing_intent(tree, ino)
						: STORE_CHANGE,
			     0);

	if (rc)
		return rc;
	rc = inode_get(tree, ino, &inode);
	if (!rc)
		rc = setattr(tree, &inode, fields, stat);
	rc = store_end(tree->store, rc);
	if (rc || !(inode.flags & INODE_TRIMMING))
		return rc;
	/* The size has changed for good, whether or not this gets through. */
	if (!orphan_trim(tree, ino))
		tree_getattr(tree, ino, stat);
	return 0;
}
