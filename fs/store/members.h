/*
 * A pool's backends: how they are, and changing which they are. A change only
 * records the wish in the labels, durably. mend.h then moves the shards, and
 * store_settle() lets go of what is empty, so all of it resumes after a crash.
 */
#pragma once

#include "fs/store/store.h"

/* With those that are being replaced or removed. */
#define MEMBERS_MAX 64

enum member_state {
	MEMBER_ONLINE,
	MEMBER_MISSING, /* no label was found */
	MEMBER_FAILED,	/* it gave errors, or missed a deadline */
};

struct member_status {
	uint32_t id; /* never used again in this pool */
	char address[BACKEND_ADDRESS_MAX];
	enum member_state state;
	bool leaving;	    /* being replaced or removed */
	uint32_t successor; /* the id of its replacement, or 0 */
	uint64_t down_ms;   /* how long this process has seen it so */
	struct backend_space space;
	uint64_t shard_bytes; /* what it should hold */
	uint64_t
		absent_bytes; /* the part of that which is missing or damaged */
	/* Since the store was opened. */
	uint64_t bytes_read, bytes_written;
	uint64_t read_errors, write_errors, checksum_errors;
};

struct store_status {
	uint8_t id[POOL_ID_BYTES];
	char layout[LAYOUT_SPEC_MAX]; /* of new segments */
	unsigned width, tolerance;
	uint64_t block_bytes, segment_bytes;
	char notes[POOL_NOTES_MAX];
	bool read_only;
	struct error why_read_only;
	/* Further losses that everything survives. -1: something is lost. */
	int margin;
	bool metadata_damaged; /* store_mend_metadata() has work */
	uint64_t segments;
	uint64_t segments_damaged;  /* short of a shard, the lost among them */
	uint64_t segments_lost;	    /* cannot be decoded whole */
	uint64_t segments_outdated; /* in an earlier layout */
	uint64_t bytes_accepted;    /* from users, since the store was opened */
	uint64_t bytes_moved;	    /* by the cleaner, likewise */
	unsigned member_count;
	struct member_status members[MEMBERS_MAX]; /* in the pool's order */
};

/* Looks at every segment's record, but at no backend. Free the result. */
struct store_status *store_status(struct store *store);

/*
 * Checks within seconds that each online backend still has its label, and takes
 * back those that have returned. Unless the store is `manual`, it looks for the
 * latter by itself.
 */
void store_probe(struct store *store);

struct store_replacement {
	uint32_t old; /* a member's id */
	struct backend *backend;
};

/*
 * Each of these checks everything before it changes anything, and with
 * `check_only` stops there. Those that are given backends take them over, also
 * when they fail.
 */

/*
 * The new backends must be empty, and may have the address of the ones they
 * replace. An old one that still works is read until the new one is full. A
 * pool that was read-only for want of a majority becomes writable if it now has
 * one.
 */
int store_replace(struct store *store, const struct store_replacement *list,
		  unsigned count, bool check_only, struct error *error);
int store_add(struct store *store, struct backend *const *backends,
	      unsigned count, bool check_only, struct error *error);
/* -ENOSPC: the rest cannot hold the data; the error gives the shortfall. */
int store_remove(struct store *store, uint32_t id, bool check_only,
		 struct error *error);
/* Sets the layout of new segments. Sizes of 0 stay. -ENOSPC as above. */
int store_convert(struct store *store, const struct store_format *format,
		  bool check_only, struct error *error);

/*
 * Moves a few shards to members whose room the layout could not use otherwise,
 * and returns how many. The store's upkeep does this too.
 */
int store_balance(struct store *store);

/* Drops each leaving member that holds nothing any more, and empties it. */
int store_settle(struct store *store);
