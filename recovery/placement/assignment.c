#include "recovery/placement/assignment.h"

#include "fs/base/memory.h"

#include <string.h>

void assignment_init(struct assignment *assignment,
		     const struct instance *instance)
{
	size_t cells = (size_t)instance->nodes * instance->blocks;

	*assignment = (struct assignment){
		.instance = instance,
		.holders =
			memory_new((size_t)instance->blocks * instance->copies,
				   sizeof(unsigned)),
		.leaders = memory_new(instance->blocks, sizeof(struct leaders)),
		.holds = memory_new(cells, 1),
		.lists = memory_new(cells, sizeof(unsigned)),
		.counts = memory_new(instance->nodes, sizeof(unsigned)),
		.loads = memory_new(instance->nodes, sizeof(uint64_t)),
	};
}

void assignment_free(struct assignment *assignment)
{
	free(assignment->holders);
	free(assignment->leaders);
	free(assignment->holds);
	free(assignment->lists);
	free(assignment->counts);
	free(assignment->loads);
}

static void load_set(struct assignment *assignment, unsigned node,
		     uint64_t load)
{
	const struct instance *instance = assignment->instance;

	assignment->misfit +=
		instance_misfit(instance, node, load) -
		instance_misfit(instance, node, assignment->loads[node]);
	assignment->loads[node] = load;
}

static void copy_add(struct assignment *assignment, unsigned block,
		     unsigned node)
{
	const struct instance *instance = assignment->instance;

	assignment->holds[(size_t)block * instance->nodes + node] = 1;
	assignment_list(assignment, node)[assignment->counts[node]++] = block;
	load_set(assignment, node,
		 assignment->loads[node] + instance->sizes[block]);
}

static void copy_drop(struct assignment *assignment, unsigned block,
		      unsigned node)
{
	const struct instance *instance = assignment->instance;
	unsigned *list = assignment_list(assignment, node), at = 0;

	while (list[at] != block)
		at++;
	list[at] = list[--assignment->counts[node]];
	assignment->holds[(size_t)block * instance->nodes + node] = 0;
	load_set(assignment, node,
		 assignment->loads[node] - instance->sizes[block]);
}

static void block_sort(struct assignment *assignment, unsigned block)
{
	const struct placement_problem *problem = assignment->instance->problem;
	const int64_t *prices = instance_prices(assignment->instance, block);
	unsigned *holders = assignment->holders + block * problem->copies;

	holders_sort(problem->costs, problem->kept_blocks + block, holders,
		     problem->copies);
	assignment->leaders[block] = (struct leaders){
		{ prices[holders[0]], prices[holders[1]],
		  problem->copies > 2 ? prices[holders[2]] : PRICE_NONE },
		{ holders[0], holders[1] },
	};
}

void assignment_set(struct assignment *assignment, const unsigned *holders)
{
	const struct instance *instance = assignment->instance;
	unsigned copies = instance->copies;

	memset(assignment->holds, 0,
	       (size_t)instance->nodes * instance->blocks);
	assignment->price = assignment->misfit = 0;
	for (unsigned n = 0; n < instance->nodes; n++) {
		assignment->counts[n] = 0;
		assignment->loads[n] = 0;
		assignment->misfit += instance_misfit(instance, n, 0);
	}
	for (unsigned b = 0; b < instance->blocks; b++) {
		for (unsigned i = b * copies; i < (b + 1) * copies; i++) {
			assignment->holders[i] = holders[i];
			copy_add(assignment, b, holders[i]);
		}
		block_sort(assignment, b);
		assignment->price += assignment_lift(assignment, b, 0).before;
	}
}

void assignment_move(struct assignment *assignment, unsigned block,
		     unsigned from, unsigned to)
{
	const struct instance *instance = assignment->instance;
	struct lifted lifted = assignment_lift(assignment, block, from);
	unsigned *holder = assignment->holders + block * instance->copies;

	assignment->price +=
		lifted_change(&lifted, instance_prices(instance, block)[to]);
	while (*holder != from)
		holder++;
	*holder = to;
	block_sort(assignment, block);
	copy_drop(assignment, block, from);
	copy_add(assignment, block, to);
}
