/*
 * The one object that tools attach to an open store, mounted or not. It is the
 * store's observer, keeps each segment's temperature, and restores redundancy:
 * the metadata, then segments by least redundancy left, by heat and by place.
 * While all is whole, it moves segments to the hot layout and back.
 *
 * A command goes like this, so that its options rule from the first segment:
 *
 *	recovery_claim(); store_replace();
 *	recovery_repair(); recovery_release();
 *
 * The same serves store_remove() and store_convert(). Every call but
 * recovery_free() is safe from any thread.
 */
#pragma once

#include "fs/store/mend.h"

#define REPAIR_WORKERS_MIN 4 /* unless fewer are asked for */
#define REPAIR_WORKERS_MAX 64

struct recovery;
struct tracker;

enum recovery_mode {
	/* Works only inside recovery_repair(). For an unmounted pool. */
	RECOVERY_ON_COMMAND,
	/*
	 * Also, with no command, heals what is reported damaged, catches up a
	 * backend that came back, and finishes any replacement, removal or
	 * conversion. While all is well it does no I/O but to save new reads.
	 */
	RECOVERY_BACKGROUND,
	/* Starts no thread and never sleeps. For a `manual` store. */
	RECOVERY_MANUAL,
};

enum repair_order {
	REPAIR_HOT,	   /* a sweep, left only where that saves reads */
	REPAIR_SEQUENTIAL, /* reads change nothing */
	REPAIR_HOTTEST,	   /* by heat alone, whatever it costs */
};

/* Zeros give the defaults. */
struct repair_options {
	enum repair_order order;
	enum mend_topology topology;
	uint64_t limit_bytes_s; /* on the bytes written; 0: none */
	unsigned workers;	/* segments in flight; see recovery_workers() */
	bool known_only;	/* lists no backend to find more damage */
	/* As in struct mend_options. A dry run needs no claim. */
	bool dry_run;
	const uint32_t *assume_replaced;
	unsigned assume_count;
	/*
	 * Optional. Calls come from any thread, one at a time. Of this header,
	 * they may call only recovery_cancel().
	 */
	mend_fetch_fn *fetched;
	void (*mended)(void *context, uint64_t segment, int rc);
	void *context;
};

struct recovery_options {
	enum recovery_mode mode;
	struct repair_options background; /* for work with no command */
	/* For experiments: a read rebuilds a lost shard rather than go round.
	 */
	bool bad_reads_wait;
	/* Optional, and bound by the rules of struct store_observer. */
	void (*read)(void *context, const struct store_read_event *event);
	void (*members_changed)(void *context);
	void *context;
};

struct repair_progress {
	bool running;
	bool commanded;		   /* by recovery_repair() */
	uint64_t segments;	   /* mended */
	uint64_t segments_waiting; /* with those in flight */
	uint64_t segments_lost;	   /* part of each cannot be decoded */
	uint64_t segments_failed; /* a backend was full, or failed on the way */
	uint64_t bytes_read;	  /* sent by survivors */
	uint64_t bytes_written;
	uint64_t bytes_waiting; /* still to be written */
	double seconds;
	double bytes_s;	     /* written, lately */
	double seconds_left; /* negative: not yet known */
};

struct repair_helper {
	uint32_t member;
	uint64_t bytes; /* that it sent, or in a dry run would send */
};

struct repair_report {
	struct repair_progress total;
	/* Damaged, with no backend to rebuild them on: one needs replacing. */
	uint64_t segments_stranded;
	uint64_t jumps; /* segments that went ahead of the sweep */
	/* Not counted in `total`. */
	uint64_t metadata_bytes_read, metadata_bytes_written;
	unsigned helper_count;
	struct repair_helper helpers[MEMBERS_MAX]; /* by rising member */
};

struct retier_report {
	uint64_t promoted, demoted; /* segments */
	uint64_t refused; /* hot enough, but there was no room to lend */
	uint64_t bytes_read, bytes_written;
	uint64_t hot_bytes; /* of users' data, at the end */
};

/* The default for a pool with segments of this size. */
unsigned recovery_workers(uint64_t segment_bytes);

/* Loads the saved temperatures and observes the store. NULL: the defaults. */
struct recovery *recovery_new(struct store *store,
			      const struct recovery_options *options);
/*
 * Stops the background work and saves the temperatures. Call it before
 * store_close() or store_abandon(), once no other call is in flight.
 */
void recovery_free(struct recovery *recovery);

/*
 * Stops the background work, waiting for the segments in flight, and keeps it
 * stopped until recovery_release(). -EBUSY: another command has the claim.
 */
int recovery_claim(struct recovery *recovery, struct error *error);
void recovery_release(struct recovery *recovery);

/*
 * Mends the metadata and every segment that is damaged or outdated, with those
 * that become so meanwhile. Then it flushes, and lets go of the backends that
 * have been emptied. The caller holds the claim. `report` is always filled.
 *
 * Stranded segments are no error. -EIO: some data is lost. -ENOSPC, -ENOTCONN:
 * a backend filled up or failed. In these cases all the rest was done.
 * -ECANCELED: what was done is durable, and a later run goes on from there.
 * -EROFS: the store is read-only.
 */
int recovery_repair(struct recovery *recovery,
		    const struct repair_options *options,
		    struct repair_report *report, struct error *error);

/*
 * Ends the repair of whoever holds the claim, even one that has not yet begun.
 * Does not wait. With no claim held it does nothing.
 */
void recovery_cancel(struct recovery *recovery);

/*
 * Makes at once the moves between the layouts that the heat calls for, and
 * flushes. The caller holds the claim. -ENOTCONN: the pool is not steady, as
 * struct store_tiers has it. -ECANCELED as for a repair.
 */
int recovery_retier(struct recovery *recovery, struct retier_report *report,
		    struct error *error);

/* Of the run under way, or else of the last. Quick: it does no I/O. */
void recovery_progress(struct recovery *recovery,
		       struct repair_progress *progress);

/* Of the reads. It lives as long as the recovery. */
struct tracker *recovery_tracker(struct recovery *recovery);

/*
 * For RECOVERY_MANUAL: does the next piece of the background work, which is one
 * segment at most. False: there was none.
 */
bool recovery_step(struct recovery *recovery);
