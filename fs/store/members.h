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
	MEMBER_MISSING, /* unusable, through no known fault of its own */
	MEMBER_FAILED,
};

/* Why a member is not online. */
enum member_trouble {
	TROUBLE_NONE,
	TROUBLE_ABSENT,	   /* it or its label is gone */
	TROUBLE_ERRORS,	   /* it gave errors, or missed a deadline */
	TROUBLE_READ_ONLY, /* it takes no writes */
	TROUBLE_APART,	   /* it holds writes that the pool does not */
	TROUBLE_SLOW, /* writers go on without it; it has until the deadline */
	/* A new disk would not help with these. */
	TROUBLE_SERVER, /* its server answers, but does not serve for now */
	TROUBLE_DENIED, /* our rights or keys do not suffice */
	TROUBLE_HOST,	/* this host is short of descriptors or memory */
	TROUBLE_HELD,	/* by another process */
};

#define CAUSE_NO_LABEL "it has no label"

static inline enum member_state trouble_state(enum member_trouble trouble)
{
	if (trouble == TROUBLE_NONE)
		return MEMBER_ONLINE;
	return trouble >= TROUBLE_ERRORS && trouble <= TROUBLE_APART
		       ? MEMBER_FAILED
		       : MEMBER_MISSING;
}

/* Whether another backend in its place would end the trouble. */
static inline bool trouble_is_its_own(enum member_trouble trouble)
{
	return trouble != TROUBLE_NONE && trouble < TROUBLE_SERVER;
}

enum pool_health {
	POOL_HEALTHY,  /* every read works, and every write that has room */
	POOL_DEGRADED, /* every read works; redundancy is reduced, or writes
			  fail */
	POOL_FAILED,   /* some reads fail */
};

/* Reads and writes that have returned, and how long their callers waited. */
struct member_calls {
	uint64_t reads, read_ns;
	uint64_t writes, write_ns;
	unsigned queue; /* calls of any kind that are out now */
};

struct member_status {
	uint32_t id; /* never used again in this pool */
	char address[BACKEND_ADDRESS_MAX];
	enum member_state state;
	enum member_trouble trouble;
	char cause[REASON_BYTES_MAX]; /* the trouble in words */
	bool readable;		      /* online or not, it serves reads */
	bool moved;   /* it was found at another address than the labels had */
	bool leaving; /* being replaced or removed */
	uint32_t successor; /* the id of its replacement, or 0 */
	uint64_t down_ms;   /* how long this process has seen it so */
	struct backend_space space;
	uint64_t shard_bytes; /* what it should hold */
	uint64_t
		absent_bytes; /* the part of that which is missing or damaged */
	/* Since the store was opened. */
	uint64_t bytes_read, bytes_written;
	uint64_t read_errors, write_errors, checksum_errors;
	struct member_calls calls;
};

struct store_status {
	uint8_t id[POOL_ID_BYTES];
	char layout[LAYOUT_SPEC_MAX]; /* of new segments */
	unsigned width, tolerance;
	uint64_t block_bytes, segment_bytes;
	char notes[POOL_NOTES_MAX];
	enum pool_health health;
	bool read_only;
	struct error why_read_only;
	/*
	 * What makes reads or writes fail, other than lost data, a full pool or
	 * the option `read_only`; or "". With that option, what would.
	 */
	struct error hindrance;
	bool full;	      /* a write may fail for lack of room */
	bool index_failed;    /* reads fail too, until the next mount */
	bool needs_reopening; /* that would let it write again */
	/* Further losses that everything survives. -1: something is lost. */
	int margin;
	bool metadata_damaged; /* store_mend_metadata() has work */
	uint64_t segments;
	uint64_t segments_damaged;  /* short of a shard, the lost among them */
	uint64_t segments_lost;	    /* cannot be decoded whole */
	uint64_t segments_outdated; /* in an earlier layout */
	uint64_t newest_segment;    /* its id */
	uint64_t bytes_accepted;    /* from users, since the store was opened */
	uint64_t bytes_moved;	    /* by the cleaner, likewise */
	unsigned member_count;
	struct member_status members[MEMBERS_MAX]; /* in the pool's order */
};

/* From the counts that the store keeps; it asks no backend. Free the result. */
struct store_status *store_status(struct store *store);

/*
 * For whoever stands between the store and its users, and refuses their writes:
 * the reason, which counts against the pool's health. NULL: no longer.
 */
void store_hinder(struct store *store, const char *why);

/*
 * For a backend of a pool that does not open: looks for its label, and fills in
 * the state, the trouble and the cause. It may hang.
 */
void backend_examine(struct backend *backend, struct member_status *status);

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
 * one. -ENOSPC: a new one cannot hold what the old one should.
 */
int store_replace(struct store *store, const struct store_replacement *list,
		  unsigned count, bool check_only, struct error *error);
/* -ENOSPC: the layout would widen, and a new one cannot hold its share. */
int store_add(struct store *store, struct backend *const *backends,
	      unsigned count, bool check_only, struct error *error);
/*
 * Removing a replacement that is not yet complete calls it off: the old member
 * stays. -ENOSPC: the rest cannot hold the data; the error gives the shortfall.
 */
int store_remove(struct store *store, uint32_t id, bool check_only,
		 struct error *error);
/* Sets the layout of new segments. Sizes of 0 stay. -ENOSPC as above. */
int store_convert(struct store *store, const struct store_format *format,
		  bool check_only, struct error *error);

/* One of the three changes above, or none. The backends stay the caller's. */
struct store_plan {
	struct backend *const *added;
	unsigned added_count;
	uint32_t removed;
	const struct store_format *format;
};

/* For a plan that has passed with `check_only`. */
int store_forecast(struct store *store, const struct store_plan *plan,
		   struct store_forecast *forecast, struct error *error);

/*
 * Moves a few shards to members whose room the layout could not use otherwise,
 * and returns how many. The store's upkeep does this too.
 */
int store_balance(struct store *store);

/* Drops each leaving member that holds nothing any more, and empties it. */
int store_settle(struct store *store);
