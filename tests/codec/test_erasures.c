/*
 * Every set of losses, against an oracle that knows nothing of a layout but the
 * bytes that it encodes: the rank of the generator's rows that are left.
 */
#include "codec/matrix.h"
#include "codec/random.h"
#include "tests/codec/stripe.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define LEN 67

struct promise {
	struct shape shape;
	unsigned tolerance;
};

static const struct promise small[] = {
	{ { "raid0", 1 }, 0 },
	{ { "raid0", 4 }, 0 },
	{ { "raid1", 2 }, 1 },
	{ { "raid1", 5 }, 4 },
	{ { "mirror:1", 1 }, 0 },
	{ { "mirror:3", 7 }, 2 },
	{ { "raid5", 3 }, 1 },
	{ { "raid5", 4 }, 1 },
	{ { "raid5", 9 }, 1 },
	{ { "raid6", 4 }, 2 },
	{ { "raid6", 6 }, 2 },
	{ { "raid6", 11 }, 2 },
	{ { "rs:1+2", 3 }, 2 },
	{ { "rs:4+3", 7 }, 3 },
	{ { "rs:6+3", 12 }, 3 },
	{ { "rs:5+6", 11 }, 6 },
	{ { "embr", 3 }, 1 },
	{ { "embr", 4 }, 1 },
	{ { "embr", 8 }, 1 },
	{ { "embr:1", 4 }, 3 },
	{ { "embr:3", 5 }, 2 },
	{ { "embr:2", 7 }, 5 },
	{ { "embr:4", 8 }, 4 },
	{ { "fr", 3 }, 1 },
	{ { "fr", 4 }, 2 },
	{ { "fr", 9 }, 2 },
	{ { "fr:copies=3", 7 }, 4 },
	{ { "fr:blocks=12,data=8,copies=3", 9 }, 6 },
	{ { "fr:blocks=5,data=3,copies=1", 5 }, 2 },
	{ { "fr:blocks=10,data=7,copies=2", 5 }, 3 },
	{ { "lrc:7,3", 7 }, 3 },
	{ { "lrc:4+2+0", 6 }, 1 },
	{ { "lrc:6+2+2", 10 }, 3 },
	{ { "lrc:7+3+1", 11 }, 2 },
	{ { "src:2+1", 3 }, 1 },
	{ { "src:2+2", 4 }, 2 },
	{ { "src:4+2", 6 }, 2 },
	{ { "src:6+3", 9 }, 4 },
	{ { "fmsr", 4 }, 2 },
	{ { "fmsr", 7 }, 2 },
	{ { "clay:1+2", 3 }, 2 },
	{ { "clay:2+2", 4 }, 2 },
	{ { "clay:3+2", 5 }, 2 },
	{ { "clay:4+2", 6 }, 2 },
	{ { "clay:3+3", 6 }, 3 },
	{ { "clay:4+3", 7 }, 3 },
	{ { "clay:2+4", 6 }, 4 },
};

/* Too many masks for the oracle; every set up to one past the tolerance. */
static const struct promise medium[] = {
	{ { "raid5", 48 }, 1 },	   { { "raid6", 24 }, 2 },
	{ { "rs:10+4", 14 }, 4 },  { { "embr", 20 }, 1 },
	{ { "embr:9", 12 }, 3 },   { { "fr", 24 }, 2 },
	{ { "lrc:15,4", 15 }, 7 }, { { "lrc:12+2+2", 16 }, 3 },
	{ { "src:10+2", 12 }, 3 }, { { "fmsr", 12 }, 2 },
	{ { "clay:6+3", 9 }, 3 },  { { "clay:8+2", 10 }, 2 },
};

/* Too many sets: a seeded sample. */
static const struct promise large[] = {
	{ { "raid6", 48 }, 2 },	     { { "rs:24+24", 48 }, 24 },
	{ { "raid1", 48 }, 47 },     { { "embr", 48 }, 1 },
	{ { "embr:2", 48 }, 46 },    { { "embr:24", 48 }, 24 },
	{ { "embr:20", 25 }, 5 },    { { "lrc:40+4+4", 48 }, 5 },
	{ { "src:40+8", 48 }, 8 },   { { "fr:copies=3", 48 }, 3 },
	{ { "clay:10+4", 14 }, 4 },  { { "clay:14+2", 16 }, 2 },
	{ { "clay:12+3", 15 }, 3 },  { { "clay:12+6", 18 }, 6 },
	{ { "clay:9+16", 25 }, 16 },
};

static struct layout *promise_make(const struct promise *promise)
{
	struct layout *layout =
		layout_make(promise->shape.spec, promise->shape.backends);

	if (layout->tolerance != promise->tolerance)
		fprintf(stderr, "%s on %u\n", layout->spec, layout->width);
	REQUIRE_EQUAL(layout->tolerance, promise->tolerance);
	return layout;
}

/* The rank of the slots of `up`, with one more block's row unless that is -1.
 */
static unsigned oracle_rank(const struct stripe *generator, uint64_t up,
			    int extra)
{
	const struct layout *layout = generator->layout;
	size_t len = generator->len;
	uint8_t *rows = codec_alloc(layout->first[layout->width] + 1, len);
	unsigned count = 0;
	unsigned rank;

	for (; up; up &= up - 1) {
		const unsigned *first = layout->first + mask_first(up);

		memcpy(rows + count * len, generator->slots + first[0] * len,
		       (first[1] - first[0]) * len);
		count += first[1] - first[0];
	}
	if (extra >= 0)
		memcpy(rows + count++ * len, generator->blocks + extra * len,
		       len);
	rank = matrix_rank(field_bytes(), rows, count, len);
	free(rows);
	return rank;
}

/* Short of the whole stripe, a block must be found just where it can be. */
static void blocks_check(const struct stripe *generator, uint64_t up,
			 unsigned rank)
{
	unsigned data = generator->layout->data;

	for (unsigned d = up % (1 + data / 8); d < data; d += 1 + data / 8) {
		bool determined = rank == data ||
				  oracle_rank(generator, up, (int)d) == rank;

		REQUIRE_EQUAL(stripe_read(generator, d, 1, up),
			      determined ? 0 : -EIO);
	}
}

static void masks_check(struct stripe *generator)
{
	int *margins = codec_alloc(generator->all + 1, sizeof(*margins));

	for (uint64_t up = 0; up <= generator->all; up++) {
		unsigned rank = oracle_rank(generator, up, -1);
		bool whole = rank == generator->layout->data;
		uint64_t lost = generator->all & ~up;

		margins[up] = whole ? LAYOUT_WIDTH_MAX : -1;
		for (uint64_t left = up; whole && left; left &= left - 1)
			margins[up] = MIN(margins[up],
					  1 + margins[up & ~(left & -left)]);
		REQUIRE_EQUAL(layout_margin(generator->layout, up),
			      margins[up]);
		REQUIRE_EQUAL(stripe_read_all(generator, up), whole ? 0 : -EIO);
		blocks_check(generator, up, rank);
		if (generator->layout->params && mask_count(lost) == 1 &&
		    !strcmp(generator->layout->spec, "fmsr"))
			continue; /* would change the generator */
		REQUIRE_EQUAL(stripe_repair(generator, lost, up, 0),
			      whole ? 0 : -EIO);
		if (whole && mask_count(lost) > 1)
			REQUIRE_EQUAL(
				stripe_repair(generator, lost & -lost, up, 0),
				0);
	}
	free(margins);
}

static void every_mask_agrees_with_the_rank(void)
{
	for (size_t i = 0; i < COUNT_OF(small); i++) {
		struct stripe generator =
			stripe_make_generator(promise_make(&small[i]));

		masks_check(&generator);
		stripe_free(&generator);
	}
}

/* Returns how many of the sets of this size decode. */
static unsigned sets_decode(struct stripe *stripe, unsigned losses, bool all)
{
	unsigned decoded = 0;

	for (uint64_t lost = mask_all(losses); lost <= stripe->all;
	     lost = mask_next(lost)) {
		uint64_t up = stripe->all & ~lost;
		int rc = stripe_read_all(stripe, up);

		REQUIRE(rc == 0 || (!all && rc == -EIO));
		REQUIRE_EQUAL(stripe_repair(stripe, lost, up, lost), rc);
		decoded += !rc;
	}
	return decoded;
}

static unsigned choose(unsigned n, unsigned k)
{
	return k ? choose(n - 1, k - 1) * n / k : 1;
}

static void every_set_within_the_tolerance_decodes(void)
{
	for (size_t i = 0; i < COUNT_OF(medium); i++) {
		struct stripe stripe =
			stripe_make(promise_make(&medium[i]), LEN);
		unsigned past = medium[i].tolerance + 1;

		for (unsigned losses = 0; losses < past; losses++)
			sets_decode(&stripe, losses, true);
		REQUIRE(sets_decode(&stripe, past, false) <
			choose(stripe.layout->width, past));
		stripe_free(&stripe);
	}
}

static void wide_layouts_decode(void)
{
	uint64_t seed = 1;

	for (size_t i = 0; i < COUNT_OF(large); i++) {
		struct stripe stripe =
			stripe_make(promise_make(&large[i]), LEN);
		unsigned tolerance = large[i].tolerance;

		for (unsigned round = 0; round < 6; round++) {
			unsigned losses =
				round % 2 ? tolerance
					  : 1 + random_below(&seed, tolerance);
			uint64_t lost = mask_draw(stripe.all, losses, &seed);
			uint64_t up = stripe.all & ~lost;

			REQUIRE(layout_margin(stripe.layout, up) >=
				(int)(tolerance - losses));
			REQUIRE_EQUAL(stripe_read_all(&stripe, up), 0);
			REQUIRE_EQUAL(stripe_repair(&stripe, lost, up, 0), 0);
		}
		REQUIRE_EQUAL(layout_margin(stripe.layout, 0), -1);
		stripe_free(&stripe);
	}
}

static void sets_past_the_tolerance_are_counted(void)
{
	struct stripe simplex = stripe_make(layout_make("lrc:7,3", 7), LEN);
	struct stripe lrc =
		stripe_make_generator(layout_make("lrc:12+2+2", 16));
	unsigned allowed = 0;

	REQUIRE_EQUAL(sets_decode(&simplex, 4, false), 28);
	for (uint64_t lost = mask_all(4); lost <= lrc.all;
	     lost = mask_next(lost))
		allowed += oracle_rank(&lrc, lrc.all & ~lost, -1) == 12;
	printf("lrc:12+2+2 survives %u of 1820 sets of 4\n", allowed);
	REQUIRE_EQUAL(sets_decode(&lrc, 4, false), allowed);
	stripe_free(&simplex);
	stripe_free(&lrc);
}

/* Longer than a slice, and no multiple of one. */
static void long_blocks_decode(void)
{
	static const struct shape shapes[] = { { "raid6", 6 },
					       { "lrc:6+2+2", 10 },
					       { "src:4+2", 6 },
					       { "clay:4+2", 6 } };

	for (size_t i = 0; i < COUNT_OF(shapes); i++) {
		struct stripe stripe = stripe_make(
			layout_make(shapes[i].spec, shapes[i].backends), 70001);

		REQUIRE_EQUAL(stripe_read_all(&stripe, stripe.all & ~5), 0);
		REQUIRE_EQUAL(stripe_repair(&stripe, 2, stripe.all & ~2, 0), 0);
		stripe_free(&stripe);
	}
}

UNIT_MAIN(UNIT(every_mask_agrees_with_the_rank),
	  UNIT(every_set_within_the_tolerance_decodes),
	  UNIT(wide_layouts_decode), UNIT(sets_past_the_tolerance_are_counted),
	  UNIT(long_blocks_decode))
