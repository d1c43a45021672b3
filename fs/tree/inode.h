/*
 * What the tree's files share. docs/format-tree.md gives the records. Between
 * any two changes of the store:
 *
 * 1. Each name is one entry record, found by name, and one cookie record, found
 *    by its place in the listing. Both point to an inode that exists.
 * 2. An inode's `links` counts its names, and a directory's also "." and each
 *    ".." that points to it.
 * 3. An inode has an orphan record exactly if it has no links or is being
 *    trimmed.
 * 4. No extent lies past a file's size, unless it is being trimmed.
 *
 * Lock order: the store (store_begin), then tree->lock. Functions here that do
 * not say otherwise are called inside the store.
 */
#pragma once

#include "fs/tree/references.h"
#include "fs/tree/tree.h"

#include <pthread.h>

#define MODE_BITS 07777
#define COOKIE_FIRST 3 /* 1 and 2 are the dots */

enum inode_flag {
	INODE_XATTRS = 1 << 0,	 /* it has some */
	INODE_TRIMMING = 1 << 1, /* extents past its size are still to go */
};

struct inode {
	uint64_t ino;
	uint16_t flags;
	mode_t mode;
	uint32_t generation;
	uid_t uid;
	gid_t gid;
	uint32_t links;
	struct timespec atime, mtime, ctime;
	uint64_t size;	      /* of a file or a symlink */
	uint64_t mapped;      /* of a file: its bytes outside holes */
	dev_t rdev;	      /* of a device */
	uint64_t parent;      /* of a directory */
	uint64_t cookie;      /* of a directory: its place in the parent */
	uint64_t next_cookie; /* of a directory */
};

struct tree {
	struct store *store;
	struct tree_options options;
	struct inode new_root; /* stands in until the pool has one */
	uint64_t next_ino;     /* the store */
	uint64_t inodes;       /* the store */

	pthread_mutex_t lock;
	struct references references; /* lock */
	uint64_t orphans_held;	      /* lock: unlinked, with references */
	uint64_t orphans_freeing;     /* lock */
	uint64_t orphans_changed_ms;  /* lock: one was last made or freed */
	_Atomic uint64_t orphans_freed;
	pthread_cond_t orphan_freed;
};

/* tree.c */

struct timespec tree_now(struct tree *tree);
/* As store_begin(), but it waits for space that is about to be freed. */
int tree_begin(struct tree *tree, enum store_intent intent, size_t data_bytes);
void tree_save_totals(struct tree *tree);

/* inode.c */

/* From the store alone: a new pool has no root. */
int inode_read(struct store *store, uint64_t ino, struct inode *inode);
int inode_get(struct tree *tree, uint64_t ino, struct inode *inode);
/* One that a record points to, so that its absence is -EIO. */
int inode_follow(struct tree *tree, uint64_t ino, struct inode *inode);
void inode_put(struct tree *tree, const struct inode *inode);
/* Stamps mtime and ctime. */
void inode_touch(struct inode *inode, struct timespec now);
void inode_stat(const struct inode *inode, struct stat *stat);
void inode_entry(const struct inode *inode, struct tree_entry *entry);
/* Says so in the log, and gives -EIO. */
int record_malformed(const char *what, uint64_t ino);

/* directory.c */

struct name {
	const char *text;
	uint64_t ino;
	uint64_t cookie;
};

/* A directory that has not been removed. */
int directory_get(struct tree *tree, uint64_t ino, struct inode *dir);
/* 0, -ENOTEMPTY or -EIO. */
int directory_check_empty(struct tree *tree, const struct inode *dir);
/* Fills `name` and `inode`. The dots are no names: -EINVAL. */
int name_find(struct tree *tree, const struct inode *dir, const char *text,
	      struct name *name, struct inode *inode);
/* Makes or replaces a name, and tells a directory where it now is. */
void name_put(struct tree *tree, const struct inode *dir, const char *text,
	      uint64_t cookie, struct inode *inode);
void name_delete(struct tree *tree, const struct inode *dir,
		 const struct name *name);

/* Start from { 0 }. */
struct walk {
	uint64_t seen, steps;
};

/* Whether a walk up the parents has come round: only in a damaged tree. */
bool walk_loops(struct walk *walk, uint64_t ino);

/* names.c */

/* Fills in the next inode, with one name. It changes nothing yet. */
void inode_new(struct tree *tree, const struct inode *dir,
	       const struct tree_new *what, struct timespec now,
	       struct inode *inode);
/* Counts and puts that inode, under a name at the end of `dir`. */
void inode_add(struct tree *tree, struct inode *dir, const char *text,
	       struct inode *inode);
/*
 * Puts an inode that has lost a name in `dir`. True: call orphan_free() after
 * store_end().
 */
bool inode_unlink(struct tree *tree, struct inode *dir, struct inode *inode,
		  struct timespec now);

/* orphans.c */

void inode_hold(struct tree *tree, uint64_t ino);
/* Records that the inode has no links. True: nothing holds it either. */
bool orphan_add(struct tree *tree, uint64_t ino);
/* Drops up to `limit` extents past the size, or all with 0. True: finished. */
bool inode_trim(struct tree *tree, struct inode *inode, unsigned limit);

/* These four are called outside the store. */
void orphan_free(struct tree *tree, uint64_t ino);
int orphan_trim(struct tree *tree, uint64_t ino);
void orphans_clear(struct tree *tree);
/*
 * Waits until more orphans have been freed than `*freed`, and updates that.
 * False: none is about to be, or the deadline has passed.
 */
bool orphans_wait(struct tree *tree, uint64_t *freed, uint64_t deadline_ms);

/* data.c */

/* Leaves INODE_TRIMMING set if orphan_trim() has to finish the job. */
void inode_resize(struct tree *tree, struct inode *inode, uint64_t size);
/* 0 for a regular file. */
int inode_check_file(const struct inode *inode);

/* xattr.c */

/* Gives a new inode its mode and ACLs. Call it before any other change. */
int xattrs_inherit(struct tree *tree, const struct inode *dir,
		   struct inode *inode, mode_t umask);
/* Makes the access ACL agree with a new mode. Likewise. */
int xattrs_chmod(struct tree *tree, struct inode *inode);
void xattrs_delete(struct tree *tree, const struct inode *inode);
