/*
 * The segments that wait to be mended, in order:
 *
 * 1. the least redundancy left;
 * 2. those that a read has waited for;
 * 3. the hottest, in bands a factor of sqrt(2) wide;
 * 4. the lowest id, which is the place on the disk.
 *
 * The bands let a disk sweep across segments that are about equally hot, where
 * an exact order would send it to and fro after noise.
 *
 * Each call takes O(log n). One thread at a time.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SCHEDULER_SEGMENT_BYTES 36

struct scheduler;

struct scheduler *scheduler_new(void);
void scheduler_free(struct scheduler *scheduler);

/* Adds a segment, or updates one, which stays promoted if it was. */
void scheduler_put(struct scheduler *scheduler, uint64_t segment, int margin,
		   uint64_t heat, uint64_t bytes);
/* These three pass over a segment that is not waiting: false. */
bool scheduler_warm(struct scheduler *scheduler, uint64_t segment,
		    uint64_t heat, bool promote);
/* It stays as hot. */
bool scheduler_restate(struct scheduler *scheduler, uint64_t segment,
		       int margin, uint64_t bytes);
void scheduler_remove(struct scheduler *scheduler, uint64_t segment);

/* The segment whose turn it is. False: none waits. */
bool scheduler_first(const struct scheduler *scheduler, uint64_t *segment,
		     uint64_t *bytes);

/* The margin that that one was given. */
int scheduler_first_margin(const struct scheduler *scheduler);
/* Whether that one is first for its heat, and not for its place. */
bool scheduler_first_is_warm(const struct scheduler *scheduler);

struct scheduler_totals {
	uint64_t segments;
	uint64_t bytes;
	uint64_t memory_bytes;
	uint64_t moves; /* of entries in the heap, ever: the work done */
};

struct scheduler_totals scheduler_totals(const struct scheduler *scheduler);
