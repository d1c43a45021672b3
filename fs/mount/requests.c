/*
 * Every change passes through this kernel, so it may keep names, attributes,
 * listings and pages for as long as it likes. It needs no word from us to close
 * or lock a file either: those requests, and create, are left without a
 * handler, after which it stops sending them.
 */
#include "fs/mount/requests.h"

#include "fs/base/util.h"
#include "fs/mount/callers.h"
#include "fs/mount/handshake.h"
#include "fs/mount/ioctls.h"
#include "fs/mount/opens.h"
#include "fs/mount/pages.h"
#include "fs/mount/setid.h"
#include "fs/tree/acl.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define STATFS_BLOCK_BYTES 4096
#define INODE_COST_BYTES 256 /* to turn free space into free inodes */
/* A copy cannot be interrupted, so the caller gets it in parts. */
#define COPY_BYTES_MAX (128 * MIB)

/* Under the option syncfs, umount(2) waits for this. */
static void on_destroy(void *context)
{
	struct served *served = context;

	if (served->dispatch)
		store_flush(served->store);
}

/* Snapshots come and go behind the kernel's back. */
static unsigned name_seconds(uint64_t ino)
{
	return file_base(ino) > SNAPSHOT_BASE_FLAG &&
			       ino == file_base(ino) + TREE_ROOT
		       ? 0
		       : CACHE_SECONDS;
}

static struct fuse_entry_param param_of(fuse_req_t req,
					const struct tree_entry *entry)
{
	struct fuse_entry_param param = {
		.ino = entry->stat.st_ino,
		.generation = entry->generation,
		.attr = entry->stat,
		.entry_timeout = name_seconds(entry->stat.st_ino),
	};

	param.attr_timeout = served_show(served_of(req), &param.attr);
	return param;
}

static void reply_entry(fuse_req_t req, int rc, const struct tree_entry *entry)
{
	struct tree *tree = tree_of(req);

	if (rc) {
		reply_status(req, rc);
		return;
	}

	struct fuse_entry_param param = param_of(req, entry);

	if (fuse_reply_entry(req, &param))
		tree_forget(tree, param.ino, 1);
}

static int names_sync(fuse_req_t req, int rc)
{
	struct served *served = served_of(req);

	return rc || !served->sync_names ? rc : store_flush(served->store);
}

static void reply_new_name(fuse_req_t req, int rc,
			   const struct tree_entry *entry)
{
	int synced = names_sync(req, rc);

	if (!rc && synced)
		tree_forget(tree_of(req), entry->stat.st_ino, 1);
	reply_entry(req, synced, entry);
}

static void on_lookup(fuse_req_t req, fuse_ino_t dir, const char *name)
{
	struct tree_entry entry;
	int rc = tree_lookup(tree_of(req), dir, name, &entry);
	bool may_come = dir == TREE_SNAPSHOTS ||
			(dir == TREE_ROOT && !strcmp(name, TREE_CONTROL_NAME));

	if (rc == -ENOENT && !may_come) {
		/* Inode 0 has the kernel remember that there is none. */
		entry = (struct tree_entry){ 0 };
		rc = 0;
	}
	reply_entry(req, rc, &entry);
}

static void forget(struct served *served, fuse_ino_t ino, uint64_t references)
{
	tree_forget(served->tree, ino, references);
	pages_forgotten(served->pages, ino);
}

static void on_forget(fuse_req_t req, fuse_ino_t ino, uint64_t references)
{
	forget(served_of(req), ino, references);
	fuse_reply_none(req);
}

static void on_forget_multi(fuse_req_t req, size_t count,
			    struct fuse_forget_data *list)
{
	for (size_t i = 0; i < count; i++)
		forget(served_of(req), list[i].ino, list[i].nlookup);
	fuse_reply_none(req);
}

static void reply_stat(fuse_req_t req, int rc, struct stat *stat)
{
	if (rc)
		reply_status(req, rc);
	else
		fuse_reply_attr(req, stat, served_show(served_of(req), stat));
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino,
		       struct fuse_file_info *file)
{
	struct stat stat;

	if (file && served_of(req)->flags.atime == ATIME_STRICT)
		opens_note_read(served_of(req), ino, file);

	int rc = tree_getattr(tree_of(req), ino, &stat);

	if (!rc)
		pages_count_in(served_of(req)->pages, &stat);
	reply_stat(req, rc, &stat);
}

static void on_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *stat,
		       int set, struct fuse_file_info *file)
{
	unsigned fields = (set & FUSE_SET_ATTR_MODE ? TREE_MODE : 0) |
			  (set & FUSE_SET_ATTR_UID ? TREE_UID : 0) |
			  (set & FUSE_SET_ATTR_GID ? TREE_GID : 0) |
			  (set & FUSE_SET_ATTR_SIZE ? TREE_SIZE : 0) |
			  (set & FUSE_SET_ATTR_ATIME ? TREE_ATIME : 0) |
			  (set & FUSE_SET_ATTR_MTIME ? TREE_MTIME : 0);

	(void)file;
	if (set & FUSE_SET_ATTR_ATIME_NOW)
		stat->st_atim.tv_nsec = UTIME_NOW;
	if (set & FUSE_SET_ATTR_MTIME_NOW)
		stat->st_mtim.tv_nsec = UTIME_NOW;

	int rc = setid_amend(req, ino, &fields, stat);

	if (fields == TREE_MODE && tree_has_flags(tree_of(req)) &&
	    !caller_sets_attributes(fuse_req_ctx(req)->pid))
		fields |= TREE_FOR_WRITE;
	if (set & FUSE_SET_ATTR_CTIME)
		fields |= TREE_CTIME;
	reply_stat(req, rc ? rc : tree_setattr(tree_of(req), ino, fields, stat),
		   stat);
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
	char target[TREE_TARGET_MAX + 1];
	int rc = tree_readlink(tree_of(req), ino, target);

	opens_note_read(served_of(req), ino, NULL);
	if (rc)
		reply_status(req, rc);
	else
		fuse_reply_readlink(req, target);
}

static void make(fuse_req_t req, fuse_ino_t dir, const char *name,
		 struct tree_new what)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);
	struct tree_entry entry;

	what.uid = caller->uid;
	what.gid = caller->gid;
	what.umask = caller->umask;
	reply_new_name(req, tree_make(tree_of(req), dir, name, &what, &entry),
		       &entry);
}

static void on_mknod(fuse_req_t req, fuse_ino_t dir, const char *name,
		     mode_t mode, dev_t rdev)
{
	make(req, dir, name, (struct tree_new){ .mode = mode, .rdev = rdev });
}

static void on_mkdir(fuse_req_t req, fuse_ino_t dir, const char *name,
		     mode_t mode)
{
	make(req, dir, name, (struct tree_new){ .mode = S_IFDIR | mode });
}

static void on_symlink(fuse_req_t req, const char *target, fuse_ino_t dir,
		       const char *name)
{
	make(req, dir, name,
	     (struct tree_new){ .mode = S_IFLNK, .target = target });
}

static void on_link(fuse_req_t req, fuse_ino_t ino, fuse_ino_t dir,
		    const char *name)
{
	struct tree_entry entry;

	reply_new_name(req, tree_link(tree_of(req), ino, dir, name, &entry),
		       &entry);
}

static void on_unlink(fuse_req_t req, fuse_ino_t dir, const char *name)
{
	reply_status(req,
		     names_sync(req, tree_unlink(tree_of(req), dir, name)));
}

static void on_rmdir(fuse_req_t req, fuse_ino_t dir, const char *name)
{
	reply_status(req, names_sync(req, tree_rmdir(tree_of(req), dir, name)));
}

/* The kernel would keep a moved directory's listing, with the old "..". */
static void listing_expire(struct served *served, fuse_ino_t dir,
			   const char *name)
{
	struct tree_entry entry;

	if (tree_lookup(served->tree, dir, name, &entry))
		return;
	if (S_ISDIR(entry.stat.st_mode))
		fuse_lowlevel_notify_inval_inode(served->session,
						 entry.stat.st_ino, 0, 0);
	tree_forget(served->tree, entry.stat.st_ino, 1);
}

static void on_rename(fuse_req_t req, fuse_ino_t dir, const char *name,
		      fuse_ino_t new_dir, const char *new_name, unsigned flags)
{
	int rc = tree_rename(tree_of(req), dir, name, new_dir, new_name, flags);

	if (!rc && dir != new_dir) {
		listing_expire(served_of(req), new_dir, new_name);
		if (flags & RENAME_EXCHANGE)
			listing_expire(served_of(req), dir, name);
	}
	reply_status(req, names_sync(req, rc));
}

static void on_read(fuse_req_t req, fuse_ino_t ino, size_t len, off_t at,
		    struct fuse_file_info *file)
{
	struct tree_data data;
	int rc = tree_read(tree_of(req), ino, at, len, &data);

	if (rc) {
		reply_status(req, rc);
		return;
	}
	pages_read(served_of(req)->pages, ino, at, len, data.holes);
	opens_note_read(served_of(req), ino, file);
	fuse_reply_buf(req, (const char *)data.bytes, data.len);
	buffer_drop(data.buffer);
}

static void reply_written(fuse_req_t req, int rc, size_t len)
{
	if (rc)
		reply_status(req, rc);
	else
		fuse_reply_write(req, len);
}

static void on_write(fuse_req_t req, fuse_ino_t ino, const char *bytes,
		     size_t len, off_t at, struct fuse_file_info *file)
{
	int rc = tree_write_as(tree_of(req), ino, at, bytes, len,
			       file->flags & O_APPEND ? TREE_WRITE_APPEND
						      : TREE_WRITE_PLAIN);

	pages_written(served_of(req)->pages, ino, len, fuse_req_ctx(req)->pid);
	/* A live file's mapping keeps what was stored in it, as on ext4. */
	if (rc && (!file->writepage || file_base(ino)))
		pages_refused(served_of(req)->pages, ino, at, len);
	reply_written(req, rc, len);
}

static void on_fsync(fuse_req_t req, fuse_ino_t ino, int only_data,
		     struct fuse_file_info *file)
{
	(void)ino, (void)only_data, (void)file;
	reply_status(req, store_flush(served_of(req)->store));
}

struct listing {
	fuse_req_t req;
	bool full;
	char *bytes;
	size_t len, size;
};

static bool listing_add(void *context, const char *name,
			const struct tree_entry *entry, uint64_t next)
{
	struct listing *listing = context;
	struct fuse_entry_param param = param_of(listing->req, entry);
	char *end = listing->bytes + listing->len;
	size_t room = listing->size - listing->len;
	size_t len = listing->full
			     ? fuse_add_direntry_plus(listing->req, end, room,
						      name, &param, (off_t)next)
			     : fuse_add_direntry(listing->req, end, room, name,
						 &entry->stat, (off_t)next);

	if (len > room)
		return false;
	listing->len += len;
	return true;
}

static void list(fuse_req_t req, fuse_ino_t dir, size_t size, off_t offset,
		 bool full)
{
	struct listing listing = {
		.req = req,
		.full = full,
		.bytes = memory_resize(NULL, size, 1),
		.size = size,
	};
	int rc = tree_list(tree_of(req), dir, offset, full, listing_add,
			   &listing);

	/* Names that hold references must go out. The error comes again. */
	if (rc && !listing.len)
		reply_status(req, rc);
	else
		fuse_reply_buf(req, listing.bytes, listing.len);
	free(listing.bytes);
}

static void on_readdir(fuse_req_t req, fuse_ino_t dir, size_t size,
		       off_t offset, struct fuse_file_info *file)
{
	opens_note_read(served_of(req), dir, file);
	list(req, dir, size, offset, false);
}

static void on_readdirplus(fuse_req_t req, fuse_ino_t dir, size_t size,
			   off_t offset, struct fuse_file_info *file)
{
	opens_note_read(served_of(req), dir, file);
	list(req, dir, size, offset, true);
}

static void on_statfs(fuse_req_t req, fuse_ino_t ino)
{
	struct store_space space;
	uint64_t inodes;
	int rc = tree_space(tree_of(req), &space, &inodes);

	(void)ino;
	if (rc) {
		reply_status(req, rc);
		return;
	}

	/* df shows blocks less free ones as used, and available ones as free.
	 */
	uint64_t blocks = space.total_bytes / STATFS_BLOCK_BYTES;
	uint64_t used = howmany(space.used_bytes, STATFS_BLOCK_BYTES);
	uint64_t unused = minus(blocks, used);
	uint64_t free_inodes = space.free_bytes / INODE_COST_BYTES;
	struct statvfs stat = {
		.f_bsize = STATFS_BLOCK_BYTES,
		.f_frsize = STATFS_BLOCK_BYTES,
		.f_blocks = blocks,
		.f_bfree = unused,
		.f_bavail = MIN(unused, space.free_bytes / STATFS_BLOCK_BYTES),
		.f_files = inodes + free_inodes,
		.f_ffree = free_inodes,
		.f_namemax = TREE_NAME_MAX,
	};

	fuse_reply_statfs(req, &stat);
}

static void on_setxattr(fuse_req_t req, fuse_ino_t ino, const char *name,
			const char *value, size_t len, int flags)
{
	flags &= XATTR_CREATE | XATTR_REPLACE;
	if (!strcmp(name, ACL_ACCESS_NAME)) {
		flags |= setgid_is_lost(req, ino) ? TREE_XATTR_DROP_SETGID : 0;
		pages_mode_changed(served_of(req)->pages, ino);
	}
	reply_status(req,
		     tree_setxattr(tree_of(req), ino, name, value, len, flags));
}

/* Few files have a trusted attribute, so few calls need a look at the caller.
 */
static int xattrs_list(fuse_req_t req, fuse_ino_t ino, char *names, size_t *len)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);
	size_t all = 0, open = 0;
	int rc = tree_listxattr(tree_of(req), ino, true, NULL, &all);

	if (!rc && all)
		rc = tree_listxattr(tree_of(req), ino, false, NULL, &open);
	if (rc || !all) {
		*len = 0;
		return rc;
	}

	bool trusted =
		all != open && caller_is_capable(caller->pid, caller->uid,
						 CAP_SYS_ADMIN, true);

	return tree_listxattr(tree_of(req), ino, trusted, names, len);
}

/* The value of `name`, or with NULL the list of names. */
static void on_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name,
			size_t size)
{
	char *bytes = memory_resize(NULL, size, 1);
	size_t len = size;
	int rc = name ? tree_getxattr(tree_of(req), ino, name, bytes, &len)
		      : xattrs_list(req, ino, bytes, &len);

	if (rc)
		reply_status(req, rc);
	else if (size)
		fuse_reply_buf(req, bytes, len);
	else
		fuse_reply_xattr(req, len);
	free(bytes);
}

static void on_listxattr(fuse_req_t req, fuse_ino_t ino, size_t size)
{
	on_getxattr(req, ino, NULL, size);
}

static void on_removexattr(fuse_req_t req, fuse_ino_t ino, const char *name)
{
	reply_status(req, tree_removexattr(tree_of(req), ino, name));
}

static void on_fallocate(fuse_req_t req, fuse_ino_t ino, int mode, off_t at,
			 off_t len, struct fuse_file_info *file)
{
	int rc = tree_allocate(tree_of(req), ino, mode, at, len);

	(void)file;
	if (mode & ~FALLOC_FL_KEEP_SIZE)
		pages_punched(served_of(req)->pages, ino, at, len);
	reply_status(req, rc);
}

static void on_copy_file_range(fuse_req_t req, fuse_ino_t from, off_t from_at,
			       struct fuse_file_info *from_file, fuse_ino_t to,
			       off_t to_at, struct fuse_file_info *to_file,
			       size_t len, int flags)
{
	uint64_t copied = MIN(len, COPY_BYTES_MAX);
	int rc = flags ? -EINVAL
		       : tree_copy(tree_of(req), from, from_at, to, to_at,
				   &copied);

	(void)to_file;
	opens_note_read(served_of(req), from, from_file);
	reply_written(req, rc, copied);
}

static void on_lseek(fuse_req_t req, fuse_ino_t ino, off_t from, int whence,
		     struct fuse_file_info *file)
{
	uint64_t at = from;
	int rc = tree_seek(tree_of(req), ino, whence == SEEK_HOLE, &at);

	(void)file;
	if (rc)
		reply_status(req, rc);
	else
		fuse_reply_lseek(req, (off_t)at);
}

const struct fuse_lowlevel_ops request_ops = {
	.init = handshake_choose,
	.destroy = on_destroy,
	.lookup = on_lookup,
	.forget = on_forget,
	.forget_multi = on_forget_multi,
	.getattr = on_getattr,
	.setattr = on_setattr,
	.readlink = on_readlink,
	.mknod = on_mknod,
	.mkdir = on_mkdir,
	.symlink = on_symlink,
	.link = on_link,
	.unlink = on_unlink,
	.rmdir = on_rmdir,
	.rename = on_rename,
	.open = opens_file,
	.release = opens_release,
	.read = on_read,
	.write = on_write,
	.fsync = on_fsync,
	.opendir = opens_directory,
	.readdir = on_readdir,
	.readdirplus = on_readdirplus,
	.fsyncdir = on_fsync,
	.statfs = on_statfs,
	.setxattr = on_setxattr,
	.getxattr = on_getxattr,
	.listxattr = on_listxattr,
	.removexattr = on_removexattr,
	.fallocate = on_fallocate,
	.copy_file_range = on_copy_file_range,
	.ioctl = ioctls_answer,
	.lseek = on_lseek,
};
