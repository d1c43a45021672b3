/*
 * Checking and restoring redundancy, a segment at a time. The store does the
 * work; which segment goes when is up to recovery. Calls on different segments
 * run side by side, and beside reads, writes and the cleaner.
 *
 * -ENOENT from any of them: the segment has been freed, so nothing is left to
 * do.
 */
#pragma once

#include "fs/store/members.h"
#include "fs/store/snapshots.h"

struct segment_health {
	uint64_t id; /* rises with age, and so with the place on a disk */
	int margin;  /* further losses survived; -1: not wholly decodable */
	/* A shard is bad or missing, or its backend is down or leaving. */
	bool damaged;
	bool outdated; /* its layout is neither the pool's nor the hot one */
	bool hot;
	uint32_t data_bytes;
	bool mendable;	/* store_mend() has a backend to write to */
	uint64_t bytes; /* what store_mend() would write */
};

int store_segment_health(struct store *store, uint64_t id,
			 struct segment_health *health);
/* The segment with the lowest id above `after`. Start from 0. */
int store_segment_next(struct store *store, uint64_t after,
		       struct segment_health *health);

struct segment_query {
	enum {
		SEGMENTS_ALL,
		SEGMENTS_AMISS, /* damaged or outdated */
		SEGMENTS_LOST,
		SEGMENTS_HOT,
		/* Amiss, with `margin`, and mendable if there is room. */
		SEGMENTS_TO_MEND,
	} kind;
	int margin;
};

/* The same for those that match. It does not pass over all that do not. */
int store_segment_find(struct store *store, struct segment_query query,
		       uint64_t after, struct segment_health *health);
/* If reads of it must decode, from how many backends. Else 0. */
unsigned store_decode_width(struct store *store, uint64_t id);

struct store_backlog {
	uint64_t segments, bytes; /* amiss and mendable, and their `bytes` */
	uint64_t margins;	  /* BIT(margin + 1) for SEGMENTS_TO_MEND */
	uint64_t lost, stranded;  /* amiss, and not mendable */
	bool outdated;		  /* some are */
};

/* From the counts that the store keeps. */
void store_backlog(struct store *store, struct store_backlog *backlog);
/*
 * Holds those counts against every segment's record, while the pool goes on.
 * -EUCLEAN: they were wrong, and have been made afresh. -ECANCELED.
 */
int store_check_counts(struct store *store);
/* As in the store's options. Recovery's tables take a share of it. */
uint64_t store_memory_bytes(struct store *store);

enum mend_topology {
	MEND_STAR,
	MEND_TANDEM,
};

/* Called for each block of a stripe that a mend fetches. */
typedef void mend_fetch_fn(void *context, uint32_t member, unsigned position,
			   unsigned block, uint64_t bytes);

struct mend_options {
	enum mend_topology topology; /* where the backends can code */
	/*
	 * Only counts. Plans as if the members in `assume_replaced` had been
	 * replaced, so it works on a read-only store.
	 */
	bool dry_run;
	const uint32_t *assume_replaced;
	unsigned assume_count;
	/* Backends serve the mends that wait for them by rising turn. */
	uint64_t turn;
	bool urgent; /* someone waits for it, so it does not yield to reads */
	mend_fetch_fn *fetched; /* optional */
	void *context;
};

/* Calls add to it. */
struct mend_report {
	uint64_t bytes_read;
	uint64_t bytes_written;
	uint64_t bytes_checked;
	uint64_t blocks_bad;
};

/*
 * Rebuilds the segment's bad and missing shards, moves those on leaving
 * backends, and codes it afresh if it is outdated. The result is durable with
 * the next flush. -EIO: part of it is lost; what could be healed was.
 * -ENOSPC, -ENOTCONN: a target is full, or failed on the way.
 */
int store_mend(struct store *store, uint64_t id,
	       const struct mend_options *options, struct mend_report *report);

/* Reads and checks every shard that is online, and marks the bad ones. */
int store_verify(struct store *store, uint64_t id, struct mend_report *report);

/*
 * Calls `each` for every extent, live or in a snapshot, of which the marks on
 * the shards leave some bytes unreadable. It may call the store.
 */
typedef void mend_loss_fn(void *context, const struct holders *holders,
			  uint64_t bytes);
int store_list_losses(struct store *store, mend_loss_fn *each, void *context);

/*
 * Lists each backend, marks the shards that are gone or short, and clears away
 * the objects that the pool no longer uses. The pool goes on meanwhile.
 */
int store_take_inventory(struct store *store);
/* The same if the pool is small, or else if one of a few shards is amiss. */
int store_glance(struct store *store);

/*
 * With 1, and until it is undone with -1: inventories, checks of the counts and
 * checkpoints that can wait end early. It is safe in a signal handler.
 */
void store_interrupt(struct store *store, int change);

/* Reads and checks every copy of the labels, the checkpoint and the journal. */
int store_verify_metadata(struct store *store, struct mend_report *report);
/*
 * Writes them afresh if a copy is bad or missing. Cheap when all is well. A
 * `manual` store also lists the backends that were away.
 */
int store_mend_metadata(struct store *store);
