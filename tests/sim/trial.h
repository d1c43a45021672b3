/* One seeded run of a workload on a pool, with the states it has been in. */
#pragma once

#include "tests/sim/power.h"
#include "tests/sim/workload.h"

struct trial_plan {
	uint64_t seed;
	struct rig_shape shape; /* with no layout, the seed picks one */
	unsigned steps;
	const char *mishaps; /* those with this in their name; NULL: none */
	unsigned loss_sets;  /* that a sweep tries for each cut; 0: all */
	bool unshared; /* no snapshots or clones, whatever the seed picks */
	bool compress, encrypt;
	bool shrink; /* see store_options */
};

struct trial_counts {
	uint64_t operations, refused; /* for lack of space */
	uint64_t cuts, cuts_in_recovery, cuts_that_undid;
	uint64_t losses, heals, reshapes, mishaps;
	uint64_t snapshots, deletions, rollbacks, clones;
	uint64_t bytes_cleaned, promotions, demotions;
	uint64_t recompressions, bytes_saved;
	uint64_t nonces, rewraps;
	uint64_t deltas, quick_mounts, index_troubles;
};

struct trial {
	struct trial_plan plan;
	struct trial_counts *counts;
	uint64_t random, hot_random, level_random;
	unsigned step;
	struct rig *rig;
	struct power power;
	struct workload workload;
	struct model *model;
	/* From the last state that was acknowledged to the present one. */
	struct model **history;
	unsigned history_count;
};

/* Makes a pool and opens it. With `small_disks` it is often full. */
void trial_start(struct trial *trial, const struct trial_plan *plan,
		 bool small_disks, struct trial_counts *counts);
/* Another, on clones of the disks of one that is closed and acknowledged. */
void trial_copy(struct trial *copy, struct trial *trial);
void trial_end(struct trial *trial);
/* Prints how to run the trial again, and exits. */
_Noreturn PRINTF_LIKE(2) void trial_fail(struct trial *trial,
					 const char *format, ...);
/* Prints if NCFS_SIM_TRACE is set. */
PRINTF_LIKE(2) void trial_trace(struct trial *trial, const char *format, ...);
unsigned trial_draw(struct trial *trial, uint64_t bound);

/* One operation of the workload. Unless it works, the model stays as it was. */
int trial_operate(struct trial *trial);
/* Deletes the oldest snapshot, likewise. */
int trial_delete_snapshot(struct trial *trial);
/* Whether the last operation was a rollback. */
bool trial_is_rolling_back(const struct trial *trial);
/* Now and then, in a pool with a hot layout, moves segments to it or back. */
int trial_retier(struct trial *trial);
/* Now and then, in a pool that compresses, changes the level or applies it. */
int trial_recompress(struct trial *trial);
/* What the store counts as used and saved must be what its records add up to.
 */
void trial_check_usage(struct trial *trial);
/* Now and then, in an encrypted pool, wraps the master key afresh. */
int trial_rewrap(struct trial *trial);
/* The present state is durable: no crash may go back behind it. */
void trial_acknowledge(struct trial *trial);
/*
 * Reads the whole tree, and gives the number of operations that it is behind.
 * -1: it is in no state of the history. Unless `found` is NULL, that takes it.
 */
int trial_locate(struct trial *trial, struct tree *tree, struct model **found,
		 struct error *why);
/* With every file and snapshot removed, nothing of them may be left. */
void trial_expect_empty(struct trial *trial);
/* Adds to the counts what the open store has done, before it goes. */
void trial_count_store(struct trial *trial);

/* Operations, faults, power cuts and repairs in a random order. */
void simulate(const struct trial_plan *plan, struct trial_counts *counts);
/* A power cut at every write of a workload, times the tolerated losses. */
void sweep(const struct trial_plan *plan, struct trial_counts *counts);
