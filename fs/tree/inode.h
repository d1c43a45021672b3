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
 * 5. Reserved ranges neither overlap extents nor touch each other, and a file's
 *    tally has their sum.
 *
 * A release that knows no births, flags, tallies or reserved ranges may have
 * had the pool meanwhile, and left them as they were. An open mends that.
 *
 * Lock order: the store (store_begin), then tree->lock. Functions here that do
 * not say otherwise are called inside the store.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/features.h"
#include "fs/tree/references.h"
#include "fs/tree/tree.h"

#include <pthread.h>

#define TREE_VERSION 1
#define TOTALS_BYTES 24
#define NS_PER_SECOND 1000000000
#define MODE_BITS 07777
#define COOKIE_FIRST 3 /* 1 and 2 are the dots */

enum inode_flag {
	INODE_XATTRS = 1 << 0,	 /* it has some */
	INODE_TRIMMING = 1 << 1, /* extents past its size are still to go */
	INODE_PLACED = 1 << 2,	 /* only in the record: it has a parent */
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
	uint64_t size;	 /* of a file or a symlink */
	uint64_t mapped; /* of a file: its bytes outside holes */
	dev_t rdev;	 /* of a device */
	/* A directory's name. Of others, one that they may still have; or 0. */
	uint64_t parent, cookie;
	uint64_t next_cookie; /* of a directory */
	/* From records of their own, which few inodes have. */
	unsigned chattr;   /* enum tree_flag */
	uint64_t reserved; /* of a file: bytes */
	uint64_t blocks;   /* of a file: with data or reserved bytes in them */
	bool tallied;	   /* of a file: those two have a record */
};

/* Bytes of a file. */
struct span {
	uint64_t from, to;
};

struct births {
	uint64_t first; /* of the run that a new inode may join, or 0 */
	struct timespec time;
	/* The run from the first of these lasts as long as the second does. */
	uint64_t kept_from, kept_by;
};

struct tree {
	struct store *store;
	struct tree_options options;
	struct inode new_root; /* stands in until the pool has one */
	uint64_t next_ino;     /* the store */
	uint64_t inodes;       /* the store */
	struct births births;  /* the store */
	uint64_t joining; /* the store: a file, until it changes; see write.c */
	uint64_t join_ticket; /* the store: of the write that named it */
	bool totals_changed;  /* the store: since the open */
	bool tallies;	      /* the store: there may be some */
	uint64_t reserving;   /* the store: files with reserved bytes */
	struct timespec snapshots_changed; /* the store */
	/* These change inside the store only. */
	_Atomic uint64_t reserved; /* bytes, in all files */
	atomic_bool flagged;	   /* some inode is */
	_Atomic uint64_t changes;
	_Atomic unsigned data_members; /* 0: not yet asked */

	pthread_mutex_t lock;
	struct hash_table references;  /* lock */
	uint64_t orphans_held;	       /* lock: unlinked, with references */
	uint64_t orphans_freeing;      /* lock */
	uint64_t orphans_changed_ms;   /* lock: one was last made or freed */
	struct writer orphans_stalled; /* lock: inodes that lacked room */
	_Atomic uint64_t orphans_freed;
	pthread_cond_t orphan_freed;
};

/* tree.c */

/* Outside the store. Reads all that is kept in memory but the totals. */
void tree_load(struct tree *tree);

/* record.c */

/* Says so in the log, and gives -EIO. */
int record_malformed(const char *what, uint64_t ino);
struct timespec tree_now(struct tree *tree);
void tree_save_totals(struct tree *tree);
/* For a change that only deletes from the inode, which a snapshot may keep. */
enum store_intent freeing_intent(struct tree *tree, uint64_t ino);
/* Outside the store. Moves `key` to the next record of its kind. */
bool tree_next(struct tree *tree, struct key *key);

/* inode.c */

/* From the inode's own record alone: a new pool has no root. */
int inode_read(struct store *store, uint64_t ino, struct inode *inode);
int inode_get(struct tree *tree, uint64_t ino, struct inode *inode);
/* One that a record points to, so that its absence is -EIO. */
int inode_follow(struct tree *tree, uint64_t ino, struct inode *inode);
void inode_put(struct tree *tree, struct inode *inode);
/* The bytes of a time in a record. */
#define TIME_BYTES 12
struct timespec read_time(struct reader *reader);
uint8_t *put_time(uint8_t *at, struct timespec time);
/* Stamps mtime and ctime. */
void inode_touch(struct inode *inode, struct timespec now);
void inode_stat(const struct inode *inode, struct stat *stat);
void inode_entry(const struct inode *inode, struct tree_entry *entry);

/* directory.c */

struct name {
	const char *text;
	uint64_t ino;
	uint64_t cookie;
};

/* A cookie record. */
struct listed {
	uint64_t dir, cookie;
	uint64_t ino;
	mode_t type;
	char name[TREE_NAME_MAX + 1];
};

int listed_parse(const struct key *key, struct value value,
		 struct listed *listed);
int listed_get(struct store *store, uint64_t dir, uint64_t cookie,
	       struct listed *listed);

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

/* browse.c */

/* A name that has no record. -ENOENT. */
int browse_find(struct tree *tree, uint64_t dir, const char *name,
		uint64_t *ino);
/* The name after an offset, in a directory that has no record. -ENOENT. */
int browse_next(struct tree *tree, uint64_t dir, uint64_t offset,
		struct listed *listed);

/* paths.c */

/* Gives "/dir/name", for the caller to free. */
int path_of(struct store *store, const struct listed *name, char **path);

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
/* Counts and puts that inode, under a name at the end of `dir` or with none. */
void inode_add(struct tree *tree, struct inode *dir, const char *text,
	       struct inode *inode);
/*
 * Puts an inode that has lost a name in `dir`. True: call orphan_free() after
 * store_end().
 */
bool inode_unlink(struct tree *tree, struct inode *dir, struct inode *inode,
		  struct timespec now);

/* orphans.c */

/* Takes a reference, or with `count` 0 only notes the inode's name. */
void inode_hold(struct tree *tree, const struct inode *inode, unsigned count);
/* Records that the inode has no links. True: nothing holds it either. */
bool orphan_add(struct tree *tree, uint64_t ino);
/* Records and holds a new inode with no links, which may be given one. */
void orphan_add_linkable(struct tree *tree, uint64_t ino);
/* Makes such an inode an orphan no more. False: it is not one of those. */
bool orphan_adopt(struct tree *tree, const struct inode *inode);

/* These five are called outside the store. */
void orphan_free(struct tree *tree, uint64_t ino);
int orphan_trim(struct tree *tree, uint64_t ino);
void orphans_clear(struct tree *tree);
/* Goes on with those that a snapshot would have had no room to keep. */
void orphans_resume(struct tree *tree);
/*
 * Waits until more orphans have been freed than `*freed`, and updates that.
 * False: none is about to be, or the deadline has passed.
 */
bool orphans_wait(struct tree *tree, uint64_t *freed, uint64_t deadline_ms);

/* As store_begin(), but it waits for space that is about to be freed. */
int tree_begin(struct tree *tree, enum store_intent intent, size_t data_bytes);

/* resize.c */

/* Leaves INODE_TRIMMING set if orphan_trim() has to finish the job. */
void inode_resize(struct tree *tree, struct inode *inode, uint64_t size);
/* Makes the file at least so long. */
void inode_extend(struct tree *tree, struct inode *inode, uint64_t size);
/* Drops up to `limit` extents past the size, or all with 0. True: finished. */
bool inode_trim(struct tree *tree, struct inode *inode, unsigned limit);
/* Writes or removes the orphan record. */
void orphan_mark(struct tree *tree, uint64_t ino, bool orphan);

/* data.c */

/* 0 for a regular file. */
int inode_check_file(const struct inode *inode);
int file_get(struct tree *tree, uint64_t ino, struct inode *inode);
bool range_fits(uint64_t at, uint64_t len);
/* Outside the store. As tree_seek(), in blocks of `unit` bytes. */
int file_seek(struct tree *tree, uint64_t ino, bool hole, uint64_t unit,
	      uint64_t *at);

/* allocate.c */

/* Outside the store. Drops data, but no reservation, and extends the file. */
int file_zero(struct tree *tree, uint64_t ino, struct span span);

/* blocks.c: every change of a file's extents, with its count of blocks. */

/* Extends the file too. */
void blocks_write(struct tree *tree, struct inode *inode, uint64_t at,
		  const void *bytes, size_t len);
/* Likewise, with the bytes and holes that `source` has from `from` on. */
void blocks_share(struct tree *tree, struct inode *inode, struct span span,
		  const struct inode *source, uint64_t from);
/* Drops the data, and with `release` the reservations too. */
void blocks_punch(struct tree *tree, struct inode *inode, struct span span,
		  bool release);
/* Releases all from `from` on, or `limit` extents if not 0. True: finished. */
bool blocks_cut(struct tree *tree, struct inode *inode, uint64_t from,
		unsigned limit);
/* Reserves what is not data. */
void blocks_reserve(struct tree *tree, struct inode *inode, struct span span);
/* The start of a span, with at most `limit` extents and reserved ranges. */
struct span blocks_batch(struct tree *tree, const struct inode *inode,
			 struct span span, unsigned limit);
uint64_t blocks_count(struct tree *tree, const struct inode *inode,
		      struct span span);
/* The bytes of data in a span. */
uint64_t blocks_mapped(struct tree *tree, const struct inode *inode,
		       struct span span);

/* reserved.c */

/* The first reserved range that ends after `at`. False: there is none. */
bool reserved_next(struct tree *tree, const struct inode *inode, uint64_t at,
		   struct span *range);
uint64_t reserved_within(struct tree *tree, const struct inode *inode,
			 struct span span);
void reserved_add(struct tree *tree, struct inode *inode, struct span span);
void reserved_release(struct tree *tree, struct inode *inode, struct span span);
/* Takes in the reserved bytes that a file's tally was found to have. */
void reserved_load(struct tree *tree, uint64_t bytes);
/* The room that is withheld beside the bytes, were `more` reserved. */
uint64_t reserved_margin(struct tree *tree, uint64_t more);
/* The room that is withheld besides, were there a snapshot. */
uint64_t reserved_for_snapshot(struct tree *tree);
/* Outside the store, before the first call of those above. */
void reserved_prepare(struct tree *tree);

/* tally.c */

/* Fills in `reserved`, `blocks` and `tallied`. */
int tally_get(struct tree *tree, struct inode *inode);
/* Writes or removes the record, as those three ask. */
void tally_put(struct tree *tree, struct inode *inode);
/*
 * Outside the store. Adds up the reservations. With `doubted`, it reads every
 * tally, and mends those that are stale.
 */
void tallies_load(struct tree *tree, bool doubted);

/* flags.c */

#define FLAGS_LOCKED (TREE_IMMUTABLE | TREE_APPEND_ONLY)

/* -EPERM if the inode has one of these. -EROFS if it is not live. */
int flags_forbid(const struct inode *inode, unsigned flags);
int flags_get(struct tree *tree, struct inode *inode);
void flags_put(struct tree *tree, struct inode *inode, unsigned flags);
/* Outside the store. With `doubted`, it removes the records that are stale. */
void flags_load(struct tree *tree, bool doubted);

/* times.c */

void birth_put(struct tree *tree, const struct inode *inode);
/* Removes the record of a deleted inode's birth, unless others share it. */
void birth_release(struct tree *tree, uint64_t ino);
/* Outside the store. Removes the births of inodes that have gone. */
void births_sweep(struct tree *tree);

/* xattr.c */

/* Gives a new inode its mode and ACLs. Call it before any other change. */
int xattrs_inherit(struct tree *tree, const struct inode *dir,
		   struct inode *inode, mode_t umask);
/* Makes the access ACL agree with a new mode. Likewise. */
int xattrs_chmod(struct tree *tree, struct inode *inode);
void xattrs_delete(struct tree *tree, const struct inode *inode);
