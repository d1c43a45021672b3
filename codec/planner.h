/*
 * The planner answers "I want these blocks, and those shards are up" with the
 * cheapest fetches and the sums that turn them into what was wanted.
 *
 * A plan works on `buffers` regions of equal length. The caller reads each
 * fetch into its buffer and calls plan_run(). The first `wanted` buffers then
 * hold the result. A fetch may land straight in one of those, and plan_run()
 * never writes to a fetched buffer. Coding is byte by byte, so a plan serves
 * any range of a block, at any alignment. Plans never change once made, and
 * outlive their layout.
 */
#pragma once

#include "codec/layout.h"

struct plan_fetch {
	unsigned position;
	unsigned slot; /* index into layout->holds */
	unsigned buffer;
};

struct plan {
	unsigned wanted;
	unsigned buffers;
	unsigned fetch_count;
	const struct plan_fetch *fetches; /* by rising slot */
	/*
	 * Set by a functional repair: the rebuilt shards differ from the lost
	 * ones, and belong to the layout with these params. Otherwise NULL.
	 */
	const uint8_t *params;
	size_t params_len;
};

/*
 * In these calls `up` is a mask of positions, and `costs` is the price of a
 * block from each position, or NULL for equal prices. -EIO: what is up does not
 * determine what is wanted. A read may decode to go round a dear position. The
 * price is the least possible for raid, rs and mirror; for the other layouts it
 * is the least among copies, local groups, their own repair and elimination.
 */

/* Wants the data blocks first to first + count - 1. */
int plan_read(const struct layout *layout, unsigned first, unsigned count,
	      uint64_t up, const unsigned *costs, struct plan **plan);

/* Wants these blocks, data or coded, exactly as they were: to heal a shard. */
int plan_blocks(const struct layout *layout, const unsigned *blocks,
		unsigned count, uint64_t up, const unsigned *costs,
		struct plan **plan);

/*
 * Wants every slot of the positions in `lost`, by rising slot. Positions in
 * neither mask are down and stay so. `seed` drives a functional repair.
 */
int plan_repair(const struct layout *layout, uint64_t lost, uint64_t up,
		const unsigned *costs, uint64_t seed, struct plan **plan);

int plan_run(const struct plan *plan, uint8_t *const *buffers, size_t len);

/* Writes the plan as one matrix: `wanted` rows of `fetch_count` factors. */
int plan_flatten(const struct plan *plan, uint8_t *matrix);

/* The memory that the plan holds, for a cache to bound itself by. */
size_t plan_bytes(const struct plan *plan);
void plan_free(struct plan *plan);
