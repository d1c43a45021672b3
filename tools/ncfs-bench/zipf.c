/*
 * Ranks come by rejection-inversion (Hörmann and Derflinger, 1996): pick a
 * point of the area under the curve x^-alpha, round its x to a rank k, and keep
 * it if it lies in the last k^-alpha of k's strip. The curve is convex, so each
 * strip is at least that large.
 */
#include "tools/ncfs-bench/zipf.h"

#include "codec/random.h"
#include "fs/base/util.h"

#include <math.h>

/* Under the curve, from 1 to x. */
static double area_to(double alpha, double x)
{
	double power = 1 - alpha;

	return power == 0 ? log(x) : expm1(power * log(x)) / power;
}

static double area_end(double alpha, double area)
{
	double power = 1 - alpha;

	return exp(power == 0 ? area : log1p(fmax(power * area, -1)) / power);
}

/* From 0, the hottest. */
static uint64_t rank_next(struct zipf *zipf)
{
	double alpha = zipf->options.alpha;

	for (;;) {
		double area = zipf->area_low +
			      random_unit(&zipf->random) *
				      (zipf->area_high - zipf->area_low);
		double k = fmin(fmax(round(area_end(alpha, area)), 1),
				(double)zipf->items);

		if (area >= area_to(alpha, k + 0.5) - pow(k, -alpha))
			return MIN((uint64_t)k, zipf->items) - 1;
	}
}

/* A shuffle with no table: a Feistel network, applied until it lands inside. */
static uint64_t scatter(uint64_t index, uint64_t count, uint64_t key)
{
	unsigned half = 2;

	while (half < 32 && BIT(2 * half) < count)
		half++;

	uint64_t mask = BIT(half) - 1;

	do {
		uint64_t keys = key;

		for (unsigned round = 0; round < 8; round++) {
			uint64_t low = index & mask;
			uint64_t mixed = random_next(&keys) ^ low;

			index = low << half |
				((index >> half ^ random_next(&mixed)) & mask);
		}
	} while (index >= count);
	return index;
}

void zipf_start(struct zipf *zipf, const struct zipf_options *options)
{
	uint64_t seed = options->seed;

	*zipf = (struct zipf){ .options = *options,
			       .items = options->bytes / options->item_bytes };
	zipf->random = random_next(&seed);
	zipf->hot_set = random_next(&seed);
	zipf->area_low = area_to(options->alpha, 1.5) - 1;
	zipf->area_high = area_to(options->alpha, (double)zipf->items + 0.5);
}

uint64_t zipf_next(struct zipf *zipf)
{
	const struct zipf_options *options = &zipf->options;

	if (options->shift_every && zipf->drawn == options->shift_every) {
		zipf->hot_set = random_next(&zipf->random);
		zipf->drawn = 0;
	}
	zipf->drawn++;

	uint64_t rank = rank_next(zipf);
	uint64_t item =
		options->clustered
			? (zipf->hot_set % zipf->items + rank) % zipf->items
			: scatter(rank, zipf->items, zipf->hot_set);
	uint64_t part = random_below(
		&zipf->random, options->item_bytes / options->request_bytes);

	return item * options->item_bytes + part * options->request_bytes;
}
