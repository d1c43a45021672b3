/*
 * One rebuild under reads: fill a new pool, warm its tracker, unmount, lose a
 * backend, mount again, and rebuild while the reads go on. With one seed all
 * arms get the same pool, loss and reads.
 */
#pragma once

#include "tools/ncfs-bench/rebuild/arms.h"
#include "tools/ncfs-bench/rebuild/rig.h"

/* Sizes of 0 are filled in by setup_complete(). */
struct setup {
	struct rig_options rig;
	char layout[LAYOUT_SPEC_MAX];
	uint64_t node_bytes;
	unsigned workers; /* 0: each arm's default */
	bool bad_reads_wait;
	uint64_t segments;
};

/* -EINVAL: there can be no such pool, or it could not be rebuilt. */
int setup_complete(struct setup *setup, struct error *error);

/* The segments in flight. */
unsigned setup_workers(const struct setup *setup, enum arm_id arm);

enum figure {
	FIGURE_REBUILD_SECONDS,
	FIGURE_THROUGHPUT_MIB_S,
	FIGURE_MEAN_MS,
	FIGURE_P99_MS,
	/* Of the reads that met the lost backend: once rebuilt, or before. */
	FIGURE_GOOD_REQUESTS,
	FIGURE_BAD_REQUESTS,
	FIGURE_BAD_PERCENT,
	FIGURE_REQUESTS,
	FIGURE_SEGMENTS,
	FIGURE_BYTES_READ,
	FIGURE_BYTES_WRITTEN,
	FIGURE_HOST_DELAY_PERCENT,
	FIGURE_DISK_SECONDS,
	FIGURE_HOT_BYTES,
	FIGURE_JUMPS,
	FIGURE_COUNT,
};

struct trial_result {
	double figures[FIGURE_COUNT]; /* NAN where one does not apply */
	struct play_course course;
};

/* An arm with nothing lost is read for so many `seconds`. */
int trial_measure(const struct setup *setup, uint64_t seed, enum arm_id id,
		  double seconds, struct trial_result *result,
		  struct error *error);
