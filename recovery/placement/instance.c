#include "recovery/placement/instance.h"

#include "fs/base/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

static int kept_check(const struct placement_problem *problem,
		      struct error *error)
{
	const struct costs *costs = problem->costs;

	if (problem->kept_blocks > costs->blocks)
		return error_set(
			error, -EINVAL,
			"%u blocks are kept, but the costs are for %u: "
			"give a column for each kept block, then one "
			"for each newcomer",
			problem->kept_blocks, costs->blocks);
	for (unsigned i = 0; i < problem->kept_blocks * problem->copies; i++) {
		unsigned block = i / problem->copies, node = problem->kept[i];

		if (node >= costs->nodes)
			return error_set(error, -EINVAL,
					 "block %u is kept on node %u, but the "
					 "costs are for nodes 0 to %u",
					 block, node, costs->nodes - 1);
		for (unsigned j = block * problem->copies; j < i; j++)
			if (problem->kept[j] == node)
				return error_set(error, -EINVAL,
						 "block %u is kept twice on "
						 "node %u",
						 block, node);
	}
	return 0;
}

static int problem_check(const struct placement_problem *problem,
			 struct error *error)
{
	if (problem->copies < 2 || problem->copies > PLACEMENT_COPIES_MAX)
		return error_set(
			error, -EINVAL,
			"repair by copying takes 2 to %d copies, not %u",
			PLACEMENT_COPIES_MAX, problem->copies);
	if (problem->copies > problem->costs->nodes)
		return error_set(error, -EINVAL,
				 "%u copies need as many nodes, and the costs "
				 "have a row for %u",
				 problem->copies, problem->costs->nodes);
	if (problem->sizes && !problem->capacity)
		return error_set(error, -EINVAL,
				 "blocks with sizes need a capacity");
	return kept_check(problem, error);
}

static uint64_t size_of(const struct placement_problem *problem, unsigned block)
{
	return problem->sizes ? problem->sizes[block] : 1;
}

/* Leaves room for a sum over all blocks, or along a path through all nodes. */
static void prices_fill(struct instance *instance)
{
	const struct placement_problem *problem = instance->problem;
	const struct costs *costs = problem->costs;
	double terms =
		(double)MAX(costs->nodes, costs->blocks) * instance->copies;
	double dearest = 0;
	int bits;

	for (size_t i = 0; i < (size_t)costs->nodes * costs->blocks; i++)
		dearest = MAX(dearest, costs->values[i]);
	frexp(dearest * terms, &bits);
	for (unsigned b = 0; b < instance->blocks; b++)
		for (unsigned n = 0; n < instance->nodes; n++)
			instance->prices[(size_t)b * instance->nodes + n] =
				llround(ldexp(cost_of(costs, n,
						      problem->kept_blocks + b),
					      58 - bits));
}

/* Gives a new block to each of the `copies` nodes that hold the fewest. */
static void deal(const struct instance *instance, uint64_t *loads)
{
	bool taken[COSTS_NODES_MAX] = { false };

	for (unsigned c = 0; c < instance->copies; c++) {
		unsigned best = 0;

		for (unsigned n = 1; n < instance->nodes; n++)
			if (taken[best] ||
			    (!taken[n] && loads[n] < loads[best]))
				best = n;
		taken[best] = true;
		loads[best]++;
	}
}

/* Where the kept blocks rule out even loads, as even as dealing gets them. */
static void bounds_balance(struct instance *instance, const uint64_t *kept)
{
	uint64_t total =
		(uint64_t)instance->problem->costs->blocks * instance->copies;
	uint64_t *dealt = memory_copy(kept, instance->nodes * sizeof(*kept));

	for (unsigned b = 0; b < instance->blocks; b++)
		deal(instance, dealt);
	for (unsigned n = 0; n < instance->nodes; n++) {
		uint64_t least = MIN(dealt[n], total / instance->nodes);
		uint64_t most = MAX(dealt[n], howmany(total, instance->nodes));

		instance->least[n] = minus(least, kept[n]);
		instance->most[n] = most - kept[n];
	}
	free(dealt);
}

static int bounds_cap(struct instance *instance, const uint64_t *kept,
		      struct error *error)
{
	uint64_t capacity = instance->problem->capacity;
	uint64_t total = 0, room = 0;

	for (unsigned b = 0; b < instance->blocks; b++) {
		total += instance->sizes[b];
		if (instance->sizes[b] > capacity)
			return error_set(error, -EINVAL,
					 "block %u has size %" PRIu64
					 ", more than the capacity of %" PRIu64,
					 instance->problem->kept_blocks + b,
					 instance->sizes[b], capacity);
	}
	for (unsigned n = 0; n < instance->nodes; n++) {
		if (kept[n] > capacity)
			return error_set(error, -EINVAL,
					 "node %u keeps %" PRIu64
					 ", more than the capacity of %" PRIu64,
					 n, kept[n], capacity);
		instance->most[n] = MIN(capacity - kept[n], total);
		room = MIN(room + instance->most[n], total * instance->copies);
	}
	if (room < total * instance->copies)
		return error_set(error, -EINVAL,
				 "the copies take %" PRIu64 ", and a capacity "
				 "of %" PRIu64 " leaves room for %" PRIu64,
				 total * instance->copies, capacity, room);
	return 0;
}

int instance_init(struct instance *instance,
		  const struct placement_problem *problem, struct error *error)
{
	unsigned nodes = problem->costs->nodes;
	unsigned blocks = problem->costs->blocks - problem->kept_blocks;
	uint64_t kept[COSTS_NODES_MAX] = { 0 };
	int rc = problem_check(problem, error);

	if (rc)
		return rc;
	*instance = (struct instance){
		.problem = problem,
		.nodes = nodes,
		.blocks = blocks,
		.copies = problem->copies,
		.prices = memory_new((size_t)nodes * blocks, sizeof(int64_t)),
		.sizes = memory_new(blocks, sizeof(uint64_t)),
		.least = memory_new(nodes, sizeof(uint64_t)),
		.most = memory_new(nodes, sizeof(uint64_t)),
	};
	prices_fill(instance);
	for (unsigned b = 0; b < blocks; b++)
		instance->sizes[b] = size_of(problem, problem->kept_blocks + b);
	for (unsigned i = 0; i < problem->kept_blocks * problem->copies; i++)
		kept[problem->kept[i]] += size_of(problem, i / problem->copies);
	if (problem->capacity)
		rc = bounds_cap(instance, kept, error);
	else
		bounds_balance(instance, kept);
	if (rc)
		instance_free(instance);
	return rc;
}

void instance_free(struct instance *instance)
{
	free(instance->prices);
	free(instance->sizes);
	free(instance->least);
	free(instance->most);
}

static bool is_cheaper(const struct costs *costs, unsigned block, unsigned a,
		       unsigned b)
{
	double first = cost_of(costs, a, block);
	double second = cost_of(costs, b, block);

	return first < second || (first == second && a < b);
}

void holders_sort(const struct costs *costs, unsigned block, unsigned *holders,
		  unsigned copies)
{
	for (unsigned i = 1; i < copies; i++) {
		unsigned node = holders[i], j = i;

		for (; j && is_cheaper(costs, block, node, holders[j - 1]); j--)
			holders[j] = holders[j - 1];
		holders[j] = node;
	}
}

unsigned *instance_result(const struct instance *instance,
			  const unsigned *holders)
{
	const struct placement_problem *problem = instance->problem;
	unsigned copies = problem->copies, blocks = problem->costs->blocks;
	unsigned kept = problem->kept_blocks * copies;
	unsigned *all = memory_new((size_t)blocks * copies, sizeof(*all));

	for (unsigned i = 0; i < blocks * copies; i++)
		all[i] = i < kept ? problem->kept[i] : holders[i - kept];
	for (unsigned b = 0; b < blocks; b++)
		holders_sort(problem->costs, b, all + b * copies, copies);
	return all;
}

double placement_cost(const struct costs *costs, unsigned copies,
		      const unsigned *holders)
{
	long double total = 0;

	for (unsigned b = 0; b < costs->blocks; b++) {
		unsigned sorted[PLACEMENT_COPIES_MAX];

		memcpy(sorted, holders + b * copies, copies * sizeof(*sorted));
		holders_sort(costs, b, sorted, copies);
		total += (long double)cost_of(costs, sorted[0], b) *
			 (copies - 1);
		total += cost_of(costs, sorted[1], b);
	}
	return (double)total;
}

int placement_helper(unsigned copies, const unsigned *holders, unsigned node,
		     unsigned block)
{
	holders += (size_t)block * copies;
	for (unsigned i = 0; i < copies; i++)
		if (holders[i] == node)
			return (int)holders[i == 0];
	return -1;
}
