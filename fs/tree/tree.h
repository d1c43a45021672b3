/*
 * The file system by inode number, over a store and with no FUSE. Every call is
 * safe from any thread, and is one change of the store unless it says
 * otherwise: a crash keeps all of it or nothing. To sync, call store_flush().
 *
 * Errors are those of the system call of the same name. -ESTALE: no such inode.
 * -EIO: a record is malformed, or data is lost. Permissions are the caller's to
 * check, and so is dropping setuid and setgid bits on write, truncate or chown.
 *
 * Snapshots are read through the same calls, below TREE_SNAPSHOTS. An inode
 * there has a file_base(), takes no reference, and gives -EROFS to any change.
 */
#pragma once

#include "fs/base/memory.h"
#include "fs/store/snapshots.h"

#include <sys/stat.h>
#include <time.h>

#define TREE_ROOT 1
/* In the root, unlisted, once the pool has had a snapshot. A real name wins. */
#define TREE_CONTROL (SNAPSHOT_BASE_FLAG + 1)
#define TREE_CONTROL_NAME ".ncfs"
/* In that. It has the root of each snapshot. */
#define TREE_SNAPSHOTS (SNAPSHOT_BASE_FLAG + 2)
#define TREE_SNAPSHOTS_NAME "snapshot"
#define TREE_SNAPSHOTS_PATH "/" TREE_CONTROL_NAME "/" TREE_SNAPSHOTS_NAME
#define TREE_NAME_MAX 255
#define TREE_TARGET_MAX 4095
#define TREE_LINKS_MAX INT32_MAX
#define TREE_FILE_BYTES_MAX ((uint64_t)1 << 62)
#define TREE_BLOCK_BYTES 4096 /* of holes, and of st_blocks */
#define TREE_IO_BYTES_MAX STORE_WRITE_BYTES_MAX
#define TREE_XATTR_BYTES_MAX 65536 /* a value; and an inode's list of names */

struct tree;

/* Zeros give the defaults. */
struct tree_options {
	/*
	 * Each call that fills a `struct tree_entry` also takes a reference,
	 * which keeps an unlinked inode until tree_forget(). Without this, an
	 * inode goes with its last name.
	 */
	bool references;
	/* Stamps changes. NULL: the time of day. */
	struct timespec (*clock)(void *context);
	void *clock_context;
	/*
	 * Asked, on its thread, when a write has waited its turn and is about
	 * to be made. False calls it off with -EINTR. May be NULL.
	 */
	bool (*write_is_wanted)(void);
};

/*
 * Makes the root if the pool is new, owned by this process's user, and frees
 * what was unlinked but still open at a crash; on a read-only or full store it
 * does what it can. The store stays the caller's. It takes one tree at a time.
 * -EPROTONOSUPPORT: a newer format.
 */
int tree_open(struct store *store, const struct tree_options *options,
	      struct tree **opened, struct error *error);
/*
 * Goes on with another store of the same pool, and keeps its references. The
 * one before was read-only, and is not used again. No other call may be under
 * way.
 */
int tree_reopen(struct tree *tree, struct store *store, struct error *error);
/* Drops every reference. A tree that was only read changes nothing. */
void tree_close(struct tree *tree);
/* Rises with each change. */
uint64_t tree_changes(struct tree *tree);

struct tree_entry {
	struct stat stat;
	uint32_t generation; /* with st_ino, never the same for two files */
};

/* "." of any inode is itself, and ".." of a directory is its parent. */
int tree_lookup(struct tree *tree, uint64_t dir, const char *name,
		struct tree_entry *entry);
void tree_forget(struct tree *tree, uint64_t ino, uint64_t references);
int tree_getattr(struct tree *tree, uint64_t ino, struct stat *stat);
/* -ENODATA: it was made before birth times were kept. */
int tree_birth(struct tree *tree, uint64_t ino, struct timespec *birth);

/*
 * Three bits of the caller's own for each inode, which last as long as it has
 * references. This changes them, and returns them as they were.
 */
unsigned tree_note(struct tree *tree, uint64_t ino, unsigned add,
		   unsigned clear);
/* The inodes that have notes. Free the list. */
uint64_t *tree_noted(struct tree *tree, size_t *count);

/* Those of chattr(1), with Linux's numbers. */
enum tree_flag {
	TREE_IMMUTABLE = 0x10,
	TREE_APPEND_ONLY = 0x20,
	TREE_NO_DUMP = 0x40,
	TREE_NO_ATIME = 0x80,
};

int tree_getflags(struct tree *tree, uint64_t ino, unsigned *flags);
/* -EOPNOTSUPP: one of them is no `enum tree_flag`. */
int tree_setflags(struct tree *tree, uint64_t ino, unsigned flags);
/* Whether any inode has one. */
bool tree_has_flags(struct tree *tree);

/*
 * Whether a read now would change the access time: with `strict` always, or
 * else as under the mount option relatime.
 */
bool tree_access_is_due(struct tree *tree, uint64_t ino, bool strict);
/* Stamps the access time, if that is due and the store can be changed. */
void tree_access(struct tree *tree, uint64_t ino, bool strict);

enum tree_field {
	TREE_MODE = 1 << 0,
	TREE_UID = 1 << 1,
	TREE_GID = 1 << 2,
	TREE_SIZE = 1 << 3, /* stamps mtime too, unless that is given */
	TREE_ATIME = 1 << 4,
	TREE_MTIME = 1 << 5,
	/* With the mode alone: an append-only file may lose setuid and setgid.
	 */
	TREE_FOR_WRITE = 1 << 6,
	TREE_CTIME = 1 << 7, /* from a kernel that keeps the times itself */
};

/* Takes `fields` from `stat`, then fills it. A time may be UTIME_NOW. */
int tree_setattr(struct tree *tree, uint64_t ino, unsigned fields,
		 struct stat *stat);

struct tree_new {
	mode_t mode;  /* with the type: any of the seven */
	mode_t umask; /* applied unless the directory has a default ACL */
	uid_t uid;
	gid_t gid;
	dev_t rdev;	    /* of a device */
	const char *target; /* of a symlink */
};

/*
 * mknod, mkdir and symlink. With NULL for `name` it makes a file that has none,
 * as O_TMPFILE does, which needs `references`. tree_link() can give it one.
 */
int tree_make(struct tree *tree, uint64_t dir, const char *name,
	      const struct tree_new *what, struct tree_entry *entry);
int tree_link(struct tree *tree, uint64_t ino, uint64_t dir, const char *name,
	      struct tree_entry *entry);
int tree_unlink(struct tree *tree, uint64_t dir, const char *name);
int tree_rmdir(struct tree *tree, uint64_t dir, const char *name);
/* `flags` as for renameat2(). A whiteout gets the renamed file's owner. */
int tree_rename(struct tree *tree, uint64_t dir, const char *name,
		uint64_t new_dir, const char *new_name, unsigned flags);
int tree_readlink(struct tree *tree, uint64_t ino,
		  char target[TREE_TARGET_MAX + 1]);

/*
 * Takes one name, under the store's lock, or returns false to refuse it and
 * stop. A listing from `next` goes on after it, whatever changes meanwhile.
 */
typedef bool tree_list_fn(void *context, const char *name,
			  const struct tree_entry *entry, uint64_t next);

/*
 * From offset 0: ".", "..", then the names in the order they were made. Without
 * `full`, and for the dots, an entry has only st_ino and the type in st_mode,
 * and takes no reference.
 */
int tree_list(struct tree *tree, uint64_t dir, uint64_t offset, bool full,
	      tree_list_fn *take, void *context);

struct tree_data {
	const uint8_t *bytes;
	size_t len;	       /* short only at the end of the file */
	struct buffer *buffer; /* buffer_drop() it when done; may be NULL */
	bool holes;	       /* may lie in the range that was asked for */
};

/* For both, `len` is at most TREE_IO_BYTES_MAX. A write is never short. */
int tree_read(struct tree *tree, uint64_t ino, uint64_t at, size_t len,
	      struct tree_data *data);
int tree_write(struct tree *tree, uint64_t ino, uint64_t at, const void *bytes,
	       size_t len);

enum tree_write_kind {
	TREE_WRITE_PLAIN,
	TREE_WRITE_APPEND, /* with O_APPEND: an append-only file takes no other
			    */
};

int tree_write_as(struct tree *tree, uint64_t ino, uint64_t at,
		  const void *bytes, size_t len, enum tree_write_kind kind);

/*
 * `mode` as for fallocate(): KEEP_SIZE, PUNCH_HOLE and ZERO_RANGE. Unless it
 * punches, it reserves room for the first write of each byte that the range
 * then lacks. A range of more than TREE_BATCH_EXTENTS extents is done in
 * several changes.
 */
#define TREE_BATCH_EXTENTS 1024
int tree_allocate(struct tree *tree, uint64_t ino, int mode, uint64_t at,
		  uint64_t len);
/* SEEK_HOLE or SEEK_DATA. A block with any data in it is data. */
int tree_seek(struct tree *tree, uint64_t ino, bool hole, uint64_t *at);
/*
 * Copies in a series of changes, and keeps holes. `*len` becomes the bytes
 * copied: fewer at the end of the source, or if it failed after some. A block
 * or more is cloned, if store_clones().
 */
int tree_copy(struct tree *tree, uint64_t from, uint64_t from_at, uint64_t to,
	      uint64_t to_at, uint64_t *len);
/* The same, but always by sharing, TREE_BATCH_EXTENTS extents a change. */
int tree_clone(struct tree *tree, uint64_t from, uint64_t from_at, uint64_t to,
	       uint64_t to_at, uint64_t *len);

/* With XATTR_CREATE and XATTR_REPLACE: an ACL that is set clears setgid. */
#define TREE_XATTR_DROP_SETGID 0x100

/* Setting system.posix_acl_access changes the mode, and the mode changes it. */
int tree_setxattr(struct tree *tree, uint64_t ino, const char *name,
		  const void *value, size_t len, int flags);
int tree_removexattr(struct tree *tree, uint64_t ino, const char *name);
/* For both, `*len` is the room and becomes the length; 0 asks only for that. */
int tree_getxattr(struct tree *tree, uint64_t ino, const char *name,
		  void *value, size_t *len);
/* Shows trusted.* names only if `trusted`. */
int tree_listxattr(struct tree *tree, uint64_t ino, bool trusted, char *names,
		   size_t *len);

/* Waits a moment for files that were just removed to be freed. */
void tree_await_orphans(struct tree *tree);
/* As store_space(), once files that were just removed have been freed. */
int tree_space(struct tree *tree, struct store_space *space, uint64_t *inodes);

/*
 * -EINVAL: see snapshot_name_check(). -EEXIST. -EMLINK: there are too many.
 * -EOVERFLOW: the inode numbers have passed SNAPSHOT_FILES_END.
 */
int tree_snapshot(struct tree *tree, const char *name, bool automatic);
/* As store_delete_snapshot(). */
int tree_delete_snapshot(struct tree *tree, const char *name);
/*
 * Takes the snapshot `undo_name`, and makes the tree what it is in `name`. No
 * other call may be under way, and no inode have a reference.
 */
int tree_roll_back(struct tree *tree, const char *name, const char *undo_name);

/* These need no open tree, and read a little at a time. */

/* `in` is as from holders_next(). The path is "/dir/name", from its root. */
typedef void tree_path_fn(void *context, const struct snapshot *in,
			  const char *path);

/*
 * Reports each path that these files have in these states. They come in any
 * order. It reads every directory once, and calls `found` with no lock held.
 */
int tree_paths(struct store *store, const struct holders *wanted, size_t count,
	       tree_path_fn *found, void *context);

enum tree_change_kind {
	TREE_REMOVED,
	TREE_ADDED,
	TREE_RENAMED,
	/* Data, mtime, mode, owner, flags or xattrs; not a directory's mtime.
	 */
	TREE_MODIFIED,
};

struct tree_change {
	enum tree_change_kind kind;
	bool is_dir;
	char *path; /* "/dir/name" */
	char *from; /* if it was renamed */
};

struct tree_diff {
	struct tree_change *items; /* by path, and then by kind */
	size_t count;
};

/*
 * What makes `old` into `new`, or with NULL into the live tree. -ESTALE: one
 * was deleted.
 */
int tree_compare(struct store *store, const struct snapshot *old,
		 const struct snapshot *new, struct tree_diff *changes);
void tree_diff_free(struct tree_diff *changes);
