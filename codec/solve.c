/*
 * A wanted block is found in the first of three ways that works:
 *
 * 1. It is fetched from its cheapest holder.
 * 2. It is the XOR of the rest of one of its groups.
 * 3. It is solved for. The unknowns are the data blocks with no holder up, and
 *    each other block that is up gives an equation. Elimination takes the
 *    equations in order of preference and skips those that add nothing, so it
 *    finds every block that the matrix determines, past the tolerance too.
 *
 * Many groups can cost more than one elimination, so both plans are priced.
 */
#include "codec/solve.h"

#include "codec/matrix.h"
#include "codec/program.h"
#include "codec/support.h"

#include <string.h>

struct solver {
	const struct code *code;
	const struct request *request;
	struct program *program;
	unsigned *values; /* by block; VALUE_ZERO until it is known */
	unsigned loads[LAYOUT_WIDTH_MAX];
};

struct equation {
	unsigned block;
	uint64_t cost;
	unsigned terms;
};

/* A row for each unknown; a column for each equation, then each target. */
struct system {
	struct equation *equations;
	unsigned equation_count;
	const unsigned *targets;
	unsigned columns;
	unsigned rows;
	uint8_t *matrix;
	unsigned *pivots;
	unsigned rank;
};

static bool is_up(const struct solver *solver, unsigned block)
{
	return solver->code->blocks[block].holders & solver->request->up;
}

static bool copy_is_better(const struct solver *solver, const struct copy *copy,
			   const struct copy *best)
{
	const struct request *request = solver->request;
	const struct copy *home = solver->code->blocks[copy->block].home;
	unsigned cost = request_cost(request, copy->position);
	unsigned best_cost = request_cost(request, best->position);

	/* A placement lists holders in the order that repair must follow. */
	if (request->lost && solver->code->layout.pinned)
		return false;
	if (cost != best_cost)
		return cost < best_cost;
	if (!request->lost && (copy == home || best == home))
		return copy == home;
	return solver->loads[copy->position] < solver->loads[best->position];
}

/* NULL if no holder is up. */
static const struct copy *copy_choose(const struct solver *solver,
				      unsigned index)
{
	const struct block *block = &solver->code->blocks[index];
	const struct copy *best = NULL;

	for (unsigned i = 0; i < block->copy_count; i++) {
		const struct copy *copy = &block->copies[i];

		if (mask_has(solver->request->up, copy->position) &&
		    (!best || copy_is_better(solver, copy, best)))
			best = copy;
	}
	return best;
}

/* Fetches the block unless it is known. VALUE_ZERO: no holder is up. */
static unsigned block_value(struct solver *solver, unsigned block)
{
	const struct copy *copy;

	if (solver->values[block])
		return solver->values[block];
	copy = copy_choose(solver, block);
	if (!copy)
		return VALUE_ZERO;
	solver->loads[copy->position]++;
	solver->values[block] =
		program_fetch(solver->program, copy->position, copy->slot);
	return solver->values[block];
}

/* What block_value() would add to the price; UINT64_MAX if it would fail. */
static uint64_t block_cost(const struct solver *solver, unsigned block)
{
	const struct copy *copy;

	if (solver->values[block])
		return 0;
	copy = copy_choose(solver, block);
	return copy ? request_cost(solver->request, copy->position)
		    : UINT64_MAX;
}

/* UINT64_MAX if the group cannot give the block. */
static uint64_t group_cost(const struct solver *solver, const unsigned *group,
			   unsigned block)
{
	uint64_t total = 0;
	bool member = false;

	for (unsigned i = 1; i <= group[0]; i++) {
		uint64_t cost =
			group[i] == block ? 0 : block_cost(solver, group[i]);

		if (cost == UINT64_MAX)
			return cost;
		member |= group[i] == block;
		total += cost;
	}
	return member ? total : UINT64_MAX;
}

/* Finds an unknown block from its cheapest group, if one can give it. */
static bool group_solve(struct solver *solver, unsigned block)
{
	const struct code *code = solver->code;
	uint64_t best_cost = UINT64_MAX;
	const unsigned *best = NULL;
	unsigned values[LAYOUT_WIDTH_MAX];
	uint8_t ones[LAYOUT_WIDTH_MAX];
	unsigned count = 0;

	for (unsigned at = 0; at < code->groups_len;
	     at += 1 + code->groups[at]) {
		uint64_t cost = group_cost(solver, code->groups + at, block);

		if (cost < best_cost) {
			best_cost = cost;
			best = code->groups + at;
		}
	}
	if (!best)
		return false;
	for (unsigned i = 1; i <= best[0]; i++)
		if (best[i] != block)
			values[count++] = block_value(solver, best[i]);
	memset(ones, 1, count);
	solver->values[block] =
		program_sum(solver->program, values, ones, count);
	return true;
}

static void groups_solve(struct solver *solver)
{
	const struct request *request = solver->request;
	bool progress = true;

	while (progress) {
		progress = false;
		for (unsigned i = 0; i < request->count; i++)
			if (!solver->values[request->blocks[i]])
				progress |=
					group_solve(solver, request->blocks[i]);
	}
}

static int equation_compare(const void *left, const void *right)
{
	const struct equation *a = left;
	const struct equation *b = right;

	if (a->cost != b->cost)
		return a->cost < b->cost ? -1 : 1;
	if (a->terms != b->terms)
		return a->terms < b->terms ? -1 : 1;
	return a->block < b->block ? -1 : a->block > b->block;
}

/* The cheapest first, then those that draw in the fewest data blocks. */
static void equations_list(const struct solver *solver, struct system *system)
{
	const struct layout *layout = &solver->code->layout;

	system->equations = codec_alloc(layout->blocks - layout->data,
					sizeof(*system->equations));
	for (unsigned b = layout->data; b < layout->blocks; b++) {
		struct equation equation = { b, block_cost(solver, b), 0 };

		if (!is_up(solver, b))
			continue;
		for (unsigned d = 0; d < layout->data; d++)
			equation.terms += code_row(solver->code, b)[d] != 0;
		system->equations[system->equation_count++] = equation;
	}
	qsort(system->equations, system->equation_count,
	      sizeof(*system->equations), equation_compare);
}

static uint8_t factor_of(const struct code *code, unsigned block, unsigned data)
{
	return block < code->layout.data ? block == data
					 : code_row(code, block)[data];
}

static bool is_known(const struct solver *solver, unsigned block)
{
	return solver->values[block] || is_up(solver, block);
}

static void system_reduce(const struct solver *solver, struct system *system)
{
	const struct code *code = solver->code;
	unsigned equations = system->equation_count;
	uint8_t *to;

	for (unsigned d = 0; d < code->layout.data; d++)
		system->rows += !is_known(solver, d);
	system->matrix = codec_alloc((size_t)system->rows * system->columns, 1);
	system->pivots = codec_alloc(system->rows, sizeof(*system->pivots));
	to = system->matrix;
	for (unsigned d = 0; d < code->layout.data; d++) {
		if (is_known(solver, d))
			continue;
		for (unsigned c = 0; c < equations; c++)
			*to++ = factor_of(code, system->equations[c].block, d);
		for (unsigned c = equations; c < system->columns; c++)
			*to++ = factor_of(code, system->targets[c - equations],
					  d);
	}
	system->rank =
		matrix_reduce(field_bytes(), system->matrix, system->rows,
			      system->columns, equations, system->pivots);
}

/*
 * Writes a target as factors of all the blocks: those of the equations, then
 * those of the known data that cancel the rest. False if it is not determined.
 */
static bool target_express(const struct code *code, const struct system *system,
			   unsigned target, uint8_t *factors)
{
	const uint8_t *column =
		system->matrix + system->equation_count + target;
	unsigned data = code->layout.data;

	for (size_t r = system->rank; r < system->rows; r++)
		if (column[r * system->columns])
			return false;
	memset(factors, 0, code->layout.blocks);
	for (unsigned d = 0; d < data; d++)
		factors[d] = factor_of(code, system->targets[target], d);
	for (size_t r = 0; r < system->rank; r++) {
		unsigned block = system->equations[system->pivots[r]].block;

		factors[block] = column[r * system->columns];
		matrix_add_row(field_bytes(), factors, code_row(code, block),
			       factors[block], data);
	}
	return true;
}

static bool eliminate(struct solver *solver, const unsigned *targets,
		      unsigned count)
{
	unsigned blocks = solver->code->layout.blocks;
	uint8_t *factors = codec_alloc(blocks, 1);
	struct system system = { .targets = targets };
	unsigned done = 0;

	equations_list(solver, &system);
	system.columns = system.equation_count + count;
	system_reduce(solver, &system);
	while (done < count &&
	       target_express(solver->code, &system, done, factors)) {
		for (unsigned b = 0; b < blocks; b++)
			if (factors[b])
				block_value(solver, b);
		solver->values[targets[done++]] = program_sum(
			solver->program, solver->values, factors, blocks);
	}
	free(system.equations);
	free(system.matrix);
	free(system.pivots);
	free(factors);
	return done == count;
}

/* Lists the wanted blocks that are still unknown, each once. */
static unsigned targets_list(const struct solver *solver, unsigned *targets)
{
	const struct request *request = solver->request;
	unsigned count = 0;

	for (unsigned i = 0; i < request->count; i++) {
		unsigned block = request->blocks[i];
		unsigned seen = 0;

		if (solver->values[block])
			continue;
		while (seen < count && targets[seen] != block)
			seen++;
		if (seen == count)
			targets[count++] = block;
	}
	return count;
}

static struct solver solver_make(const struct code *code,
				 const struct request *request, unsigned slots)
{
	return (struct solver){
		.code = code,
		.request = request,
		.program = program_new(slots),
		.values = codec_alloc(code->layout.blocks, sizeof(unsigned)),
	};
}

static struct plan *solve_by(const struct code *code,
			     const struct request *request, bool groups)
{
	struct solver solver = solver_make(code, request, code->copy_count);
	unsigned *list = codec_alloc(request->count, sizeof(*list));
	struct plan *plan = NULL;
	unsigned missing;

	for (unsigned i = 0; i < request->count; i++)
		block_value(&solver, request->blocks[i]);
	if (groups)
		groups_solve(&solver);
	missing = targets_list(&solver, list);
	if (!missing || eliminate(&solver, list, missing)) {
		for (unsigned i = 0; i < request->count; i++)
			list[i] = solver.values[request->blocks[i]];
		plan = program_compile(solver.program, list, request->count);
	}
	free(list);
	free(solver.values);
	program_free(solver.program);
	return plan;
}

struct plan *solve(const struct code *code, const struct request *request)
{
	bool all_up = true;

	for (unsigned i = 0; i < request->count; i++)
		all_up &= !!(code->blocks[request->blocks[i]].holders &
			     request->up);
	if (all_up || !code->groups_len)
		return solve_by(code, request, false);
	return solve_cheaper(solve_by(code, request, true),
			     solve_by(code, request, false), request);
}

struct plan *solve_encoder(const struct code *code)
{
	const struct layout *layout = &code->layout;
	const struct request nothing_up = { 0 };
	struct solver solver = solver_make(code, &nothing_up, layout->data);
	struct plan *plan;

	for (unsigned b = 0; b < layout->data; b++)
		solver.values[b] = program_fetch(solver.program, 0, b);
	for (unsigned b = layout->data; b < layout->blocks; b++)
		if (!group_solve(&solver, b))
			solver.values[b] =
				program_sum(solver.program, solver.values,
					    code_row(code, b), layout->data);
	plan = program_compile(solver.program, solver.values, layout->blocks);
	free(solver.values);
	program_free(solver.program);
	return plan;
}

static uint64_t plan_cost(const struct plan *plan,
			  const struct request *request)
{
	uint64_t cost = 0;

	for (unsigned i = 0; i < plan->fetch_count; i++)
		cost += request_cost(request, plan->fetches[i].position);
	return cost;
}

struct plan *solve_cheaper(struct plan *first, struct plan *second,
			   const struct request *request)
{
	if (!first || (second && plan_cost(second, request) <
					 plan_cost(first, request))) {
		plan_free(first);
		return second;
	}
	plan_free(second);
	return first;
}
