/*
 * The temperature of each segment: a count of its reads, in which a read weighs
 * half as much for each half-life that has passed since.
 *
 * Time is counted in reads, and a half-life is 32 of them for each segment that
 * has a temperature. So the tracker follows a busy pool and a quiet one equally
 * well, and a pool that is idle or unmounted forgets nothing.
 *
 * Old reads are never scaled down. New ones are scaled up instead: a read at
 * time t, in half-lives, adds 2^t, and a segment's heat is the log2 of its sum.
 * Heats therefore compare at any time, and only a read changes one.
 *
 * When its memory is full, it forgets a run of segments that is colder than
 * most, and that run's record.
 */
#pragma once

#include "fs/store/store.h"

/* A heat is in fixed point: this much more is twice as hot. 0: never read. */
#define HEAT_DOUBLING ((uint64_t)1 << 32)

struct tracker;

/* Every call is safe from any thread; none takes a lock on the whole. */
struct tracker *tracker_new(uint64_t memory_bytes);
void tracker_free(struct tracker *tracker);

/* `waited`: the read had to go round a shard that is not yet rebuilt. */
void tracker_read(struct tracker *tracker, uint64_t segment, bool waited);
void tracker_forget(struct tracker *tracker, uint64_t segment);
/* Hands `part` of a segment's heat, up to 1, to another. */
void tracker_move(struct tracker *tracker, uint64_t from, uint64_t to,
		  double part);
/* Takes the other's weight for each segment that has none here. */
void tracker_adopt(struct tracker *tracker, struct tracker *other);
uint64_t tracker_heat(struct tracker *tracker, uint64_t segment);
/* The count of reads, made just now, that would give this heat. */
double tracker_weigh(const struct tracker *tracker, uint64_t heat);
/* Reads since tracker_new(), and segments that have a heat. */
uint64_t tracker_reads(const struct tracker *tracker);
uint64_t tracker_known(const struct tracker *tracker);

/*
 * Calls `each`, unless it is NULL, with the weight of every segment that has
 * one, and returns their sum. It must not call the tracker.
 */
typedef void tracker_each_fn(void *context, uint64_t segment, double weight);
double tracker_each(struct tracker *tracker, tracker_each_fn *each,
		    void *context);

/*
 * Calls `each`, unless it is NULL, for the segments read since the last drain.
 * It must not call the tracker.
 */
typedef void tracker_drain_fn(void *context, uint64_t segment, uint64_t heat,
			      bool waited);
void tracker_drain(struct tracker *tracker, tracker_drain_fn *each,
		   void *context);
/* The same for the hottest of all, up to `most` of them. */
void tracker_hottest(struct tracker *tracker, uint64_t most,
		     tracker_drain_fn *each, void *context);

/* The trackers of a pool, each with records of its own. */
enum tracker_kind {
	TRACKER_READS,
	TRACKER_VISITS,
};

/* Heat is only a hint, so a record that cannot be read or written is left. */
void tracker_load(struct tracker *tracker, struct store *store,
		  enum tracker_kind kind);
/* Writes what changed, and returns how many records that took. */
uint64_t tracker_save(struct tracker *tracker, struct store *store,
		      enum tracker_kind kind);
