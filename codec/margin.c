/*
 * How many losses a code survives. The matrix decides wherever trying every set
 * of losses takes a few milliseconds at most. Past that, the answer is what the
 * structure of the code proves, which may be too low but is never too high.
 */
#include "codec/code.h"
#include "codec/matrix.h"
#include "codec/support.h"

#include <sys/param.h>

/* For all the sets of one size, in operations on a byte. */
#define WORK_MAX 4e6
#define WORK_PER_RANK 200

static bool has_full_rank(const struct code *code, uint64_t up,
			  unsigned unknowns, unsigned rows)
{
	const struct layout *layout = &code->layout;
	uint8_t *matrix = codec_alloc((size_t)rows * unknowns, 1);
	uint8_t *to = matrix;
	unsigned rank;

	for (unsigned d = 0; d < layout->data; d++) {
		if (code->blocks[d].holders & up)
			continue;
		for (unsigned b = layout->data; b < layout->blocks; b++)
			if (code->blocks[b].holders & up)
				*to++ = code_row(code, b)[d];
	}
	rank = matrix_reduce(field_bytes(), matrix, unknowns, rows, rows, NULL);
	free(matrix);
	return rank == unknowns;
}

static bool is_decodable(const struct code *code, uint64_t up)
{
	unsigned unknowns = 0;
	unsigned rows = 0;

	for (unsigned b = 0; b < code->layout.data; b++)
		unknowns += !(code->blocks[b].holders & up);
	for (unsigned b = code->layout.data; b < code->layout.blocks; b++)
		rows += !!(code->blocks[b].holders & up);
	if (!unknowns || rows < unknowns)
		return !unknowns;
	return code->family->blocks_are_mds ||
	       has_full_rank(code, up, unknowns, rows);
}

static bool is_affordable(const struct code *code, uint64_t up, int losses)
{
	double rows = code->layout.blocks - code->layout.data;
	double unknowns = MIN(rows, code->layout.data);
	double work = code->layout.blocks;

	if (!code->family->blocks_are_mds)
		work += WORK_PER_RANK + unknowns * unknowns * rows;
	for (int i = 0; i < losses; i++)
		work *= (double)((int)mask_count(up) - i) / (i + 1);
	return work <= WORK_MAX;
}

/* Takes away every set of `losses` positions among `choices`. */
static bool survives(const struct code *code, uint64_t up, uint64_t choices,
		     int losses)
{
	if (!losses)
		return is_decodable(code, up);
	while ((int)mask_count(choices) >= losses) {
		uint64_t lost = mask_of(mask_first(choices));

		choices &= ~lost;
		if (!survives(code, up & ~lost, choices, losses - 1))
			return false;
	}
	return true;
}

int code_margin(const struct code *code, uint64_t up)
{
	int margin = code->family->margin
			     ? code->family->margin(code, up)
			     : (int)mask_count(up) - (int)code->enough;

	margin = MAX(margin, -1);
	if (code->family->no_matrix)
		return margin;
	while (margin >= 0 && is_affordable(code, up, margin) &&
	       !survives(code, up, up, margin))
		margin--;
	while ((margin < 0 || is_affordable(code, up, margin + 1)) &&
	       survives(code, up, up, margin + 1))
		margin++;
	return margin;
}

int layout_margin(const struct layout *layout, uint64_t up)
{
	uint64_t all = mask_all(layout->width);
	int margin;

	if ((up & all) == all)
		return (int)layout->tolerance;
	margin = code_margin(code_of(layout), up & all);
	return MIN(margin, (int)layout->tolerance);
}
