/*
 * Works through the backlog, with several segments in flight.
 *
 * One thread at a time drives it, from worker_start() to worker_stop(), by
 * calling worker_step(). That thread alone owns the backlog and picks each
 * segment at the last moment; other threads only mend, and hand the result
 * back. A run goes: metadata, segments, flush; a scan for whatever that missed;
 * and store_settle(). A change of backends sends it back to the start. A
 * command also lists the backends, once the damage that is known has been
 * mended.
 */
#pragma once

#include "recovery/stats.h"

#define WORKER_NEVER UINT64_MAX

struct worker;

/* `manual`: it mends on the caller's thread, and takes no heed of time. */
struct worker *worker_new(struct store *store, struct heat *heat,
			  struct repair_stats *stats, bool manual);
void worker_free(struct worker *worker);

/* Any thread may call these three, also under the store's locks. */
void worker_notice_segment(struct worker *worker, uint64_t segment);
void worker_notice_members(struct worker *worker);
void worker_wake(struct worker *worker);

/* With no command, the account opens only when there proves to be work. */
void worker_start(struct worker *worker, const struct repair_options *options,
		  bool commanded);

enum worker_state {
	WORKER_BUSY,	/* step again */
	WORKER_WAITING, /* for segments in flight, or for the limit */
	WORKER_DONE,	/* until it is told of something new */
};

enum worker_state worker_step(struct worker *worker);
/* Sleeps until a step is due, or until clock_ms() reaches the deadline. */
void worker_wait(struct worker *worker, uint64_t deadline_ms);

/* Waits for the segments in flight. The result is recovery_repair()'s. */
int worker_stop(struct worker *worker, struct error *error);
