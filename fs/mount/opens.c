#include "fs/mount/opens.h"

#include "fs/mount/pages.h"
#include "fs/mount/setid.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mount.h>

/* In a file's handle. */
#define READS_LEAVE_NO_TRACE 1
#define COUNTED_AS_WRITER 2

static bool keeps_atimes(struct served *served)
{
	return served->flags.atime != ATIME_NEVER && !served->read_only;
}

/* Marks the handle, and says whether the next read must reach us. */
static bool read_is_wanted(struct served *served, fuse_ino_t ino,
			   struct fuse_file_info *file)
{
	if (file->flags & O_NOATIME || (file->flags & O_ACCMODE) == O_WRONLY)
		file->fh = READS_LEAVE_NO_TRACE;
	return !file->fh && keeps_atimes(served) &&
	       tree_access_is_due(served->tree, ino,
				  served->flags.atime == ATIME_STRICT);
}

/*
 * Writes that the kernel has cached come as whole pages, with no sign of
 * O_APPEND, so an append-only file must go past its cache. Then it sends no
 * setattr before a write either.
 */
static int append_directly(fuse_req_t req, fuse_ino_t ino,
			   struct fuse_file_info *file)
{
	struct stat stat;
	unsigned fields = 0;
	int rc = setid_amend(req, ino, &fields, &stat);

	file->direct_io = true;
	if (rc || !fields)
		return rc;
	rc = tree_setattr(tree_of(req), ino, fields | TREE_FOR_WRITE, &stat);
	fuse_lowlevel_notify_inval_inode(served_of(req)->session, ino, -1, 0);
	return rc;
}

static int flags_check(fuse_req_t req, fuse_ino_t ino,
		       struct fuse_file_info *file)
{
	unsigned flags = 0;

	if (file_base(ino))
		return -EROFS;

	int rc = tree_getflags(tree_of(req), ino, &flags);

	if (flags & TREE_IMMUTABLE ||
	    (flags & TREE_APPEND_ONLY && !(file->flags & O_APPEND)))
		return -EPERM;
	if (flags & TREE_APPEND_ONLY && served_of(req)->flags.writeback)
		return append_directly(req, ino, file);
	return rc;
}

uint64_t opens_note_writer(struct served *served, fuse_ino_t ino)
{
	if (!served->flags.writeback)
		return 0;
	writers_count(&served->writers, ino, 1);
	pages_written(served->pages, ino, TREE_BLOCK_BYTES, 0);
	return COUNTED_AS_WRITER;
}

void opens_end(struct served *served, fuse_ino_t ino, uint64_t handle)
{
	if (handle & COUNTED_AS_WRITER)
		writers_count(&served->writers, ino, -1);
}

void opens_file(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
	struct served *served = served_of(req);
	bool writes = (file->flags & O_ACCMODE) != O_RDONLY;

	if (tree_has_flags(served->tree))
		served->checks_opens = true;

	int rc = writes && (served->checks_opens || file_base(ino))
			 ? flags_check(req, ino, file)
			 : 0;

	if (!rc && !served->checks_opens && !served->flags.writeback &&
	    served->flags.atime == ATIME_NEVER &&
	    served->capable & FUSE_CAP_NO_OPEN_SUPPORT)
		rc = -ENOSYS;
	if (rc) {
		reply_status(req, rc);
		return;
	}
	file->keep_cache = !read_is_wanted(served, ino, file);
	file->fh |= writes ? opens_note_writer(served, ino) : 0;
	if (fuse_reply_open(req, file))
		opens_end(served, ino, file->fh);
}

void opens_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
	opens_end(served_of(req), ino, file->fh);
	reply_status(req, 0);
}

void opens_directory(fuse_req_t req, fuse_ino_t ino,
		     struct fuse_file_info *file)
{
	struct served *served = served_of(req);

	if (served->flags.atime == ATIME_NEVER &&
	    served->capable & FUSE_CAP_NO_OPENDIR_SUPPORT) {
		reply_status(req, -ENOSYS);
		return;
	}
	if (served->flags.set & MS_NODIRATIME)
		file->fh = READS_LEAVE_NO_TRACE;
	file->keep_cache = true;
	file->cache_readdir = !read_is_wanted(served, ino, file);
	fuse_reply_open(req, file);
}

void opens_note_read(struct served *served, fuse_ino_t ino,
		     const struct fuse_file_info *file)
{
	if (keeps_atimes(served) &&
	    !(file &&
	      (file->fh & READS_LEAVE_NO_TRACE || file->flags & O_NOATIME)))
		tree_access(served->tree, ino,
			    served->flags.atime == ATIME_STRICT);
}
