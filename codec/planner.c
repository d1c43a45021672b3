#include "codec/planner.h"

#include "codec/solve.h"
#include "codec/support.h"

static struct plan *plan_once(const struct code *code,
			      const struct request *request)
{
	return code->family->solve ? code->family->solve(code, request)
				   : solve(code, request);
}

/* The dearest position that a plan reads, unless none that is up costs less. */
static uint64_t dearest_used(const struct plan *plan,
			     const struct request *request)
{
	unsigned dearest = 0;
	unsigned cost = 0;

	for (unsigned i = 0; i < plan->fetch_count; i++) {
		unsigned position = plan->fetches[i].position;

		if (request->costs[position] >= cost) {
			cost = request->costs[position];
			dearest = position;
		}
	}
	for (uint64_t left = request->up; left; left &= left - 1)
		if (request->costs[mask_first(left)] < cost)
			return mask_of(dearest);
	return 0;
}

/*
 * Decoding from cheap positions can beat fetching from a dear one, so do
 * without the dearest, one after another. For an MDS code with one block a
 * position, this passes through the k cheapest and is exact.
 */
static struct plan *plan_economise(const struct code *code,
				   struct request *request, struct plan *best)
{
	uint64_t dearest = dearest_used(best, request);

	while (dearest) {
		struct plan *plan;

		request->up &= ~dearest;
		plan = plan_once(code, request);
		dearest = plan ? dearest_used(plan, request) : 0;
		best = solve_cheaper(best, plan, request);
	}
	return best;
}

static int plan_make(const struct layout *layout, struct request *request,
		     struct plan **plan)
{
	const struct code *code = code_of(layout);

	request->up &= mask_all(layout->width) & ~request->lost;
	*plan = plan_once(code, request);
	if (!*plan)
		return -EIO;
	if (request->costs && !(request->lost && layout->pinned))
		*plan = plan_economise(code, request, *plan);
	return 0;
}

int plan_blocks(const struct layout *layout, const unsigned *blocks,
		unsigned count, uint64_t up, const unsigned *costs,
		struct plan **plan)
{
	struct request request = { blocks, count, up, costs, 0, 0 };

	*plan = NULL;
	for (unsigned i = 0; i < count; i++)
		if (blocks[i] >= layout->blocks)
			return -EINVAL;
	return plan_make(layout, &request, plan);
}

int plan_read(const struct layout *layout, unsigned first, unsigned count,
	      uint64_t up, const unsigned *costs, struct plan **plan)
{
	unsigned *blocks;
	int rc;

	*plan = NULL;
	if (first > layout->data || count > layout->data - first)
		return -EINVAL;
	blocks = codec_alloc(count, sizeof(*blocks));
	for (unsigned i = 0; i < count; i++)
		blocks[i] = first + i;
	rc = plan_blocks(layout, blocks, count, up, costs, plan);
	free(blocks);
	return rc;
}

int plan_repair(const struct layout *layout, uint64_t lost, uint64_t up,
		const unsigned *costs, uint64_t seed, struct plan **plan)
{
	struct request request = { NULL, 0, up, costs, lost, seed };
	unsigned *blocks;
	int rc;

	*plan = NULL;
	if (lost & ~mask_all(layout->width))
		return -EINVAL;
	blocks = codec_alloc(layout->first[layout->width], sizeof(*blocks));
	for (uint64_t left = lost; left; left &= left - 1) {
		const unsigned *first = layout->first + mask_first(left);

		for (unsigned slot = first[0]; slot < first[1]; slot++)
			blocks[request.count++] = layout->holds[slot];
	}
	request.blocks = blocks;
	rc = plan_make(layout, &request, plan);
	free(blocks);
	return rc;
}
