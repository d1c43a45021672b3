/*
 * A chromosome is the placement as a matrix of bits, a row for each node, read
 * as one string. Crossing two would break the count of copies, so a child has
 * one parent: self-crossover exchanges two runs of its rows, and mutation reads
 * the string backwards. Fitness is the repair cost, and the best always lives.
 *
 * Those operators only rename the nodes and mirror the blocks. They never
 * change which blocks share a node, so each child also gets a local search. A
 * child that overfills a node ranks below every one that does not.
 */
#include "recovery/placement/chains.h"

#include "codec/random.h"
#include "fs/base/memory.h"

#include <errno.h>
#include <string.h>

#define POPULATION 8
#define MUTATION_RATE 0.1
#define CROSSED_ROWS_MAX 2
#define GENERATIONS_IDLE_MAX 100
/* A run's budget, in moves weighed: so many a bit, within these bounds. */
#define WORK_PER_GENE 5000
#define WORK_MIN 2500000
#define WORK_MAX 1000000000

struct individual {
	uint8_t *genes; /* [node * blocks + block] */
	int64_t misfit, price;
};

struct evolution {
	const struct instance *instance;
	struct assignment assignment;
	size_t gene_count;
	bool plain;
	uint64_t seed;
	uint64_t work;
	struct individual parents[POPULATION], children[POPULATION];
};

static bool is_fitter(const struct individual *a, const struct individual *b)
{
	return a->misfit != b->misfit ? a->misfit < b->misfit
				      : a->price < b->price;
}

static unsigned pick(struct evolution *evolution, unsigned bound)
{
	return (unsigned)random_below(&evolution->seed, bound);
}

static void genes_express(struct evolution *evolution, const uint8_t *genes)
{
	const struct instance *instance = evolution->instance;
	unsigned *holder = evolution->assignment.holders;

	for (unsigned b = 0; b < instance->blocks; b++)
		for (unsigned n = 0; n < instance->nodes; n++)
			if (genes[(size_t)n * instance->blocks + b])
				*holder++ = n;
	assignment_set(&evolution->assignment, evolution->assignment.holders);
}

/* Improves the individual, unless the run is plain, and finds its fitness. */
static void individual_raise(struct evolution *evolution,
			     struct individual *individual)
{
	const struct instance *instance = evolution->instance;
	struct assignment *assignment = &evolution->assignment;

	genes_express(evolution, individual->genes);
	if (!evolution->plain)
		chains_improve(assignment, &evolution->seed, &evolution->work);
	evolution->work = minus(evolution->work, evolution->gene_count);
	memset(individual->genes, 0, evolution->gene_count);
	for (unsigned i = 0; i < instance->blocks * instance->copies; i++)
		individual->genes[(size_t)assignment->holders[i] *
					  instance->blocks +
				  i / instance->copies] = 1;
	individual->misfit = assignment->misfit;
	individual->price = assignment->price;
}

/* The node without the block that has the most room; any, among equals. */
static unsigned node_roomiest(struct evolution *evolution, const uint8_t *genes,
			      const int64_t *room, unsigned block)
{
	const struct instance *instance = evolution->instance;
	unsigned best = 0, ties = 0;

	for (unsigned n = 0; n < instance->nodes; n++) {
		if (genes[(size_t)n * instance->blocks + block])
			continue;
		if (ties && room[n] > room[best])
			ties = 0;
		if ((!ties || room[n] == room[best]) &&
		    !pick(evolution, ++ties))
			best = n;
	}
	return best;
}

static int larger_first(const void *left, const void *right, void *sizes)
{
	unsigned a = *(const unsigned *)left, b = *(const unsigned *)right;
	const uint64_t *size = sizes;

	if (size[a] != size[b])
		return size[a] > size[b] ? -1 : 1;
	return (a > b) - (a < b);
}

/* Largest blocks first, as those are the hardest to fit. */
static void genes_invent(struct evolution *evolution, uint8_t *genes)
{
	const struct instance *instance = evolution->instance;
	unsigned *order = memory_new(instance->blocks, sizeof(*order));
	int64_t room[COSTS_NODES_MAX] = { 0 };

	for (unsigned n = 0; n < instance->nodes; n++)
		room[n] = (int64_t)(instance->most[n] + instance->least[n]);
	for (unsigned b = 0; b < instance->blocks; b++)
		order[b] = b;
	qsort_r(order, instance->blocks, sizeof(*order), larger_first,
		instance->sizes);
	for (unsigned i = 0; i < instance->blocks * instance->copies; i++) {
		unsigned block = order[i / instance->copies];
		unsigned node = node_roomiest(evolution, genes, room, block);

		genes[(size_t)node * instance->blocks + block] = 1;
		room[node] -= (int64_t)instance->sizes[block] *
			      (instance->problem->capacity ? 1 : 2);
	}
	free(order);
}

static void genes_swap(uint8_t *a, uint8_t *b)
{
	uint8_t gene = *a;

	*a = *b;
	*b = gene;
}

static void self_cross(struct evolution *evolution, uint8_t *genes)
{
	unsigned nodes = evolution->instance->nodes;
	size_t row = evolution->instance->blocks;
	unsigned rows = 1 + pick(evolution, MIN(CROSSED_ROWS_MAX, nodes / 2));
	unsigned a = pick(evolution, nodes - 2 * rows + 1);
	unsigned b = pick(evolution, nodes - 2 * rows + 1);

	for (size_t i = 0; i < rows * row; i++)
		genes_swap(genes + MIN(a, b) * row + i,
			   genes + (MAX(a, b) + rows) * row + i);
}

static void mutate(uint8_t *genes, size_t count)
{
	for (size_t i = 0; i < count / 2; i++)
		genes_swap(genes + i, genes + count - 1 - i);
}

static void individual_copy(const struct evolution *evolution,
			    struct individual *to,
			    const struct individual *from)
{
	memcpy(to->genes, from->genes, evolution->gene_count);
	to->misfit = from->misfit;
	to->price = from->price;
}

static const struct individual *fittest(const struct individual *population)
{
	const struct individual *best = population;

	/* The last of equals, so that the search drifts along a plateau. */
	for (unsigned i = 1; i < POPULATION; i++)
		if (!is_fitter(best, &population[i]))
			best = &population[i];
	return best;
}

/* Returns whether the best has become better. */
static bool generation_breed(struct evolution *evolution)
{
	struct individual *parents = evolution->parents;
	struct individual *children = evolution->children;

	individual_copy(evolution, &children[0], fittest(parents));
	for (unsigned i = 1; i < POPULATION; i++) {
		struct individual *a = &parents[pick(evolution, POPULATION)];
		struct individual *b = &parents[pick(evolution, POPULATION)];

		individual_copy(evolution, &children[i],
				is_fitter(a, b) ? a : b);
		self_cross(evolution, children[i].genes);
		if (random_unit(&evolution->seed) < MUTATION_RATE)
			mutate(children[i].genes, evolution->gene_count);
		individual_raise(evolution, &children[i]);
	}
	for (unsigned i = 0; i < POPULATION; i++)
		individual_copy(evolution, &parents[i], &children[i]);
	return is_fitter(fittest(parents), &parents[0]);
}

static void evolve(struct evolution *evolution)
{
	for (unsigned i = 0; i < POPULATION; i++) {
		genes_invent(evolution, evolution->parents[i].genes);
		individual_raise(evolution, &evolution->parents[i]);
	}
	for (unsigned idle = 0; evolution->work && idle < GENERATIONS_IDLE_MAX;)
		idle = generation_breed(evolution) ? 0 : idle + 1;
	genes_express(evolution, fittest(evolution->parents)->genes);
}

int placement_genetic(const struct placement_problem *problem,
		      const struct genetic_options *options, unsigned **holders,
		      struct error *error)
{
	struct instance instance;
	struct evolution evolution = { &instance, .plain = options->plain,
				       .seed = options->seed };
	int rc = instance_init(&instance, problem, error);
	size_t count;
	uint8_t *genes;

	if (rc)
		return rc;
	count = evolution.gene_count = (size_t)instance.nodes * instance.blocks;
	evolution.work =
		MIN(MAX((uint64_t)count * WORK_PER_GENE, WORK_MIN), WORK_MAX);
	genes = memory_new(2 * POPULATION, count);
	for (unsigned i = 0; i < POPULATION; i++) {
		evolution.parents[i].genes = genes + 2 * i * count;
		evolution.children[i].genes = genes + (2 * i + 1) * count;
	}
	assignment_init(&evolution.assignment, &instance);
	evolve(&evolution);
	if (evolution.assignment.misfit)
		rc = error_set(error, -ENOENT,
			       "found no placement that fits; try a larger "
			       "capacity, or another seed");
	else
		*holders = instance_result(&instance,
					   evolution.assignment.holders);
	assignment_free(&evolution.assignment);
	instance_free(&instance);
	free(genes);
	return rc;
}
