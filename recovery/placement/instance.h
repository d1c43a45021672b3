/* A placement problem as the solvers see it: checked, and in whole numbers. */
#pragma once

#include "fs/base/util.h"
#include "recovery/placement/placement.h"

/* Above every price, and safe to add to one. */
#define PRICE_NONE (INT64_MAX / 4)

/* Only the blocks that may move, counted from 0. */
struct instance {
	const struct placement_problem *problem;
	unsigned nodes, blocks, copies;
	/* Costs times a power of two, so ties are exact. A row a block. */
	int64_t *prices;
	uint64_t *sizes;
	uint64_t *least, *most; /* of each node's load, without kept blocks */
};

int instance_init(struct instance *instance,
		  const struct placement_problem *problem, struct error *error);
void instance_free(struct instance *instance);

static inline const int64_t *instance_prices(const struct instance *instance,
					     unsigned block)
{
	return instance->prices + (size_t)block * instance->nodes;
}

/* How far a load is outside the node's bounds. */
static inline int64_t instance_misfit(const struct instance *instance,
				      unsigned node, uint64_t load)
{
	return (int64_t)(minus(load, instance->most[node]) +
			 minus(instance->least[node], load));
}

/* The whole placement, kept blocks too, from the holders of the others. */
unsigned *instance_result(const struct instance *instance,
			  const unsigned *holders);

/* Cheapest first, by the costs, which their prices never contradict. */
void holders_sort(const struct costs *costs, unsigned block, unsigned *holders,
		  unsigned copies);
