#include "codec/steps.h"

#include "codec/program.h"
#include "codec/region.h"
#include "codec/support.h"

#include <string.h>
#include <sys/param.h>

/* Steps take turns on a slice, so that each finds its sources in the cache. */
#define SLICE_MIN 4096
#define SLICES_TOTAL ((size_t)256 * 1024)
#define SCRATCH_ALIGN 64

struct slice {
	uint8_t *const *buffers;
	unsigned buffer_count;
	uint8_t *scratch;
	size_t stride;
	size_t at;
	size_t len;
};

static void step_run(const struct step *step, const struct slice *slice)
{
	uint8_t *regions[2 * REGION_COUNT_MAX];
	unsigned i = 0;

	do {
		unsigned operand = step->operands[i];

		if (operand < slice->buffer_count)
			regions[i] = slice->buffers[operand] + slice->at;
		else
			regions[i] =
				slice->scratch +
				(operand - slice->buffer_count) * slice->stride;
	} while (++i < step->columns + step->rows);

	if (step->tables)
		region_apply(step->tables, step->rows, step->columns, regions,
			     regions + step->columns, slice->len);
	else
		region_xor(regions, step->columns, regions[i - 1], slice->len);
}

static size_t slice_len(const struct steps *steps, size_t len)
{
	size_t share;

	if (steps->count == 1)
		return len;
	share = SLICES_TOTAL / (steps->plan.buffers + steps->scratch_count);
	return MIN(len, MAX(SLICE_MIN, share - share % SLICE_MIN));
}

int plan_run(const struct plan *plan, uint8_t *const *buffers, size_t len)
{
	const struct steps *steps = (const struct steps *)plan;
	struct slice slice = { buffers, plan->buffers, NULL, 0, 0, 0 };
	size_t most;

	if (!steps->count || !len)
		return 0;
	most = slice_len(steps, len);
	if (steps->scratch_count) {
		/* The odd line keeps the regions in different cache sets. */
		slice.stride = roundup(most, SCRATCH_ALIGN) + SCRATCH_ALIGN;
		slice.scratch = codec_must(aligned_alloc(
			SCRATCH_ALIGN, slice.stride * steps->scratch_count));
	}
	for (; slice.at < len; slice.at += slice.len) {
		slice.len = MIN(most, len - slice.at);
		for (unsigned i = 0; i < steps->count; i++)
			step_run(&steps->list[i], &slice);
	}
	free(slice.scratch);
	return 0;
}

/* A linear program, run on the rows of the identity, yields its own matrix. */
int plan_flatten(const struct plan *plan, uint8_t *matrix)
{
	size_t len = plan->fetch_count;
	uint8_t **rows = codec_alloc(plan->buffers, sizeof(*rows));
	uint8_t *others = codec_alloc((plan->buffers - plan->wanted) * len, 1);
	int rc;

	memset(matrix, 0, plan->wanted * len);
	for (unsigned i = 0; i < plan->buffers; i++)
		rows[i] = i < plan->wanted ? matrix + i * len
					   : others + (i - plan->wanted) * len;
	for (unsigned i = 0; i < plan->fetch_count; i++)
		rows[plan->fetches[i].buffer][i] = 1;
	rc = plan_run(plan, rows, len);
	free(others);
	free(rows);
	return rc;
}

void plan_set_params(struct plan *plan, const uint8_t *params, size_t len)
{
	struct steps *steps = (struct steps *)plan;

	steps->params = memcpy(codec_alloc(len, 1), params, len);
	plan->params = steps->params;
	plan->params_len = len;
}

size_t plan_bytes(const struct plan *plan)
{
	const struct steps *steps = (const struct steps *)plan;
	size_t bytes = sizeof(*steps) + plan->params_len +
		       plan->fetch_count * sizeof(*plan->fetches);

	for (unsigned i = 0; i < steps->count; i++) {
		const struct step *step = &steps->list[i];

		bytes += sizeof(*step) +
			 (step->rows + step->columns) * sizeof(unsigned);
		if (step->tables)
			bytes += (size_t)step->rows * step->columns *
				 REGION_TABLE_SIZE;
	}
	return bytes;
}

void plan_free(struct plan *plan)
{
	struct steps *steps = (struct steps *)plan;

	if (!plan)
		return;
	for (unsigned i = 0; i < steps->count; i++) {
		free(steps->list[i].operands);
		free(steps->list[i].tables);
	}
	free(steps->list);
	free(steps->fetches);
	free(steps->params);
	free(steps);
}
