/*
 * To bound the blocks that some losses destroy, share each block's unit of
 * weight among the pairs of its live holders, or give it to the only one. A
 * destroyed block has all its weight inside the lost set. There, a position has
 * at most its own weight and its heaviest pairs, one for each other loss.
 *
 * A second bound counts the sets of holders that fit inside the lost set.
 */
#include "codec/layouts/fr_margin.h"

#include "codec/layouts/fr.h"
#include "codec/support.h"

#include <sys/param.h>

struct weights {
	unsigned width;
	/* [p][n]: the most that p counts for among n other losses. */
	double most[LAYOUT_WIDTH_MAX][LAYOUT_WIDTH_MAX];
	unsigned blocks_with[LAYOUT_WIDTH_MAX + 1]; /* so many live holders */
	unsigned twins[LAYOUT_WIDTH_MAX + 1];
};

static int heavier_first(const void *left, const void *right)
{
	double a = *(const double *)left;
	double b = *(const double *)right;

	return (a < b) - (a > b);
}

static void position_weigh(const struct code *code, uint64_t up,
			   unsigned position, double *most)
{
	double pairs[LAYOUT_WIDTH_MAX] = { 0 };

	for (unsigned slot = code->first[position];
	     slot < code->first[position + 1]; slot++) {
		uint64_t live = code->blocks[code->holds[slot]].holders & up;
		unsigned others = mask_count(live) - 1;

		most[0] += !others;
		for (live &= ~mask_of(position); live; live &= live - 1)
			pairs[mask_first(live)] +=
				1.0 / (others * (others + 1));
	}
	qsort(pairs, code->layout.width, sizeof(*pairs), heavier_first);
	for (unsigned n = 1; n < code->layout.width; n++)
		most[n] = most[n - 1] + pairs[n - 1];
}

static unsigned destroyed_most(const struct weights *weights, unsigned losses)
{
	double each[LAYOUT_WIDTH_MAX];
	double total = 1e-6; /* rounding must not make the bound too low */
	double exposed = 0;
	double subsets = 1;

	for (unsigned p = 0; p < weights->width; p++)
		each[p] = weights->most[p][losses - 1];
	qsort(each, weights->width, sizeof(*each), heavier_first);
	for (unsigned i = 0; i < losses; i++) {
		total += each[i];
		subsets = subsets * (losses - i) / (i + 1);
		exposed += MIN(weights->blocks_with[i + 1],
			       subsets * weights->twins[i + 1]);
	}
	return (unsigned)MIN(total, exposed);
}

unsigned fr_twins(const uint64_t *holders, unsigned blocks, unsigned copies)
{
	unsigned most = 0;

	for (unsigned a = 0; a < blocks; a++) {
		unsigned same = 0;

		if (mask_count(holders[a]) != copies)
			continue;
		for (unsigned b = a; b < blocks; b++)
			same += holders[a] == holders[b];
		most = MAX(most, same);
	}
	return most;
}

int fr_margin(const struct code *code, uint64_t up)
{
	struct weights weights = { .width = code->layout.width };
	unsigned spare = code->layout.blocks - code->layout.data;
	uint64_t live[FR_BLOCKS_MAX];
	unsigned losses = 1;

	for (unsigned b = 0; b < code->layout.blocks; b++) {
		live[b] = code->blocks[b].holders & up;
		weights.blocks_with[mask_count(live[b])]++;
	}
	if (weights.blocks_with[0] > spare)
		return -1;
	spare -= weights.blocks_with[0];
	for (unsigned copies = 1; copies <= weights.width; copies++)
		weights.twins[copies] =
			fr_twins(live, code->layout.blocks, copies);
	for (uint64_t left = up; left; left &= left - 1)
		position_weigh(code, up, mask_first(left),
			       weights.most[mask_first(left)]);
	while (losses < mask_count(up) &&
	       destroyed_most(&weights, losses) <= spare)
		losses++;
	return (int)losses - 1;
}
