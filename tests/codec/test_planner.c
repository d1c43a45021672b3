/* What plans fetch, from whom, and at what price. */
#include "codec/layouts/fr.h"
#include "codec/random.h"
#include "codec/region.h"
#include "tests/codec/stripe.h"

#include <errno.h>
#include <string.h>

#define LEN 64

static struct plan *repair_plan(const struct layout *layout, unsigned lost,
				uint64_t down, const unsigned *costs)
{
	struct plan *plan;

	REQUIRE_EQUAL(
		plan_repair(layout, mask_of(lost), ~down, costs, 1, &plan), 0);
	return plan;
}

static uint64_t helpers_of(const struct plan *plan)
{
	uint64_t helpers = 0;

	for (unsigned i = 0; i < plan->fetch_count; i++)
		helpers |= mask_of(plan->fetches[i].position);
	return helpers;
}

/* Stored bytes for a byte of data, and bytes read for a byte rebuilt. */
static const struct traffic {
	struct shape shape;
	double stored;
	double read;
	unsigned helpers;
	unsigned except_last; /* positions that cost more */
} traffics[] = {
	{ { "raid5", 4 }, 4.0 / 3, 3, 3, 0 },
	{ { "raid6", 4 }, 2, 2, 2, 0 },
	{ { "raid6", 6 }, 1.5, 4, 4, 0 },
	{ { "rs:10+4", 14 }, 1.4, 10, 10, 0 },
	{ { "mirror:3", 3 }, 3, 1, 1, 0 },
	{ { "embr", 4 }, 2, 1, 3, 0 },
	{ { "embr:3", 5 }, 20.0 / 9, 1, 4, 0 },
	{ { "embr:30", 40 }, 1560.0 / 735, 1, 39, 0 },
	{ { "fr", 8 }, 32.0 / 15, 1, 4, 0 },
	{ { "fr:blocks=7,data=5,copies=3", 7 }, 21.0 / 5, 1, 3, 0 },
	{ { "lrc:7,3", 7 }, 7.0 / 3, 2, 2, 0 },
	{ { "lrc:15,4", 15 }, 15.0 / 4, 2, 2, 0 },
	{ { "lrc:12+2+2", 16 }, 16.0 / 12, 6, 6, 2 },
	{ { "src:4+2", 6 }, 2.25, 2, 4, 0 },
	{ { "src:10+4", 14 }, 2.1, 2, 4, 0 },
	{ { "fmsr", 4 }, 2, 1.5, 3, 0 },
	{ { "fmsr", 12 }, 1.2, 5.5, 11, 0 },
	{ { "clay:4+2", 6 }, 1.5, 2.5, 5, 0 },
	{ { "clay:5+3", 8 }, 1.6, 7.0 / 3, 7, 0 },
	{ { "clay:10+4", 14 }, 1.4, 3.25, 13, 0 },
};

static void traffic_check(const struct traffic *traffic)
{
	struct stripe stripe = stripe_make(
		layout_make(traffic->shape.spec, traffic->shape.backends), LEN);
	unsigned width = stripe.layout->width;

	REQUIRE_EQUAL(stripe.layout->first[width],
		      traffic->stored * stripe.layout->data + 0.5);
	for (unsigned lost = 0; lost < width - traffic->except_last; lost++) {
		struct plan *plan = repair_plan(stripe.layout, lost, 0, NULL);

		REQUIRE_EQUAL(plan->fetch_count,
			      traffic->read * plan->wanted + 0.5);
		REQUIRE_EQUAL(mask_count(helpers_of(plan)), traffic->helpers);
		plan_free(plan);
		REQUIRE_EQUAL(stripe_repair(&stripe, mask_of(lost),
					    stripe.all & ~mask_of(lost), lost),
			      0);
	}
	stripe_free(&stripe);
}

static void repair_reads_what_theory_says(void)
{
	for (size_t i = 0; i < COUNT_OF(traffics); i++)
		traffic_check(&traffics[i]);
}

/* Whether it is read whole or a block at a time. */
static void spread_check(const struct layout *layout, unsigned step)
{
	unsigned loads[LAYOUT_WIDTH_MAX] = { 0 };

	for (unsigned first = 0; first < layout->data; first += step) {
		struct plan *plan;

		REQUIRE_EQUAL(
			plan_read(layout, first, step, UINT64_MAX, NULL, &plan),
			0);
		REQUIRE_EQUAL(plan->buffers, step);
		REQUIRE_EQUAL(plan->fetch_count, step);
		for (unsigned i = 0; i < step; i++) {
			REQUIRE_EQUAL(layout->holds[plan->fetches[i].slot],
				      first + plan->fetches[i].buffer);
			loads[plan->fetches[i].position]++;
		}
		plan_free(plan);
	}
	for (unsigned p = 0; p < layout->width; p++) {
		REQUIRE(loads[p] >= layout->data / layout->width);
		REQUIRE(loads[p] <= howmany(layout->data, layout->width));
	}
}

static void healthy_reads_only_fetch_and_spread_evenly(void)
{
	static const struct shape shapes[] = {
		{ "raid0", 5 }, { "raid6", 6 }, { "embr", 4 },
		{ "embr", 9 },	{ "embr", 48 }, { "embr:3", 5 },
		{ "fr", 11 },	{ "raid1", 3 }, { "fr:copies=3,blocks=26", 13 },
	};

	for (size_t i = 0; i < COUNT_OF(shapes); i++) {
		struct layout *layout =
			layout_make(shapes[i].spec, shapes[i].backends);

		spread_check(layout, 1);
		spread_check(layout, layout->data);
		layout_free(layout);
	}
}

static unsigned plan_price(const struct plan *plan, const unsigned *costs)
{
	unsigned price = 0;

	for (unsigned i = 0; i < plan->fetch_count; i++)
		price += costs[plan->fetches[i].position];
	return price;
}

/* The cheapest set of positions from which the block can be read at all. */
static unsigned price_by_force(const struct stripe *stripe, unsigned block,
			       uint64_t up, const unsigned *costs)
{
	unsigned best = UINT32_MAX;

	for (uint64_t set = up; set; set = (set - 1) & up) {
		unsigned price = 0;

		for (uint64_t left = set; left; left &= left - 1)
			price += costs[mask_first(left)];
		if (price < best && !stripe_read(stripe, block, 1, set))
			best = price;
	}
	return best;
}

static void prices_compare(const char *spec, uint64_t seed)
{
	struct stripe stripe = stripe_make(layout_make(spec, 7), LEN);

	for (unsigned round = 0; round < 300; round++) {
		uint64_t up =
			stripe.all & ~mask_draw(stripe.all, round % 3, &seed);
		unsigned block = random_below(&seed, stripe.layout->data);
		unsigned costs[7];
		struct plan *plan;
		uint8_t *got;

		for (unsigned p = 0; p < 7; p++)
			costs[p] = random_below(&seed,
						1 << random_below(&seed, 8));
		REQUIRE_EQUAL(
			plan_read(stripe.layout, block, 1, up, costs, &plan),
			0);
		REQUIRE_EQUAL(plan_price(plan, costs),
			      price_by_force(&stripe, block, up, costs));
		got = stripe_run(&stripe, plan, up);
		REQUIRE(!memcmp(got, stripe.blocks + block * LEN, LEN));
		free(got);
		plan_free(plan);
	}
	stripe_free(&stripe);
}

static void reads_cost_what_brute_force_finds(void)
{
	prices_compare("rs:4+3", 1);
	prices_compare("raid6", 2);
	prices_compare("mirror:7", 3);
}

/* In lrc:7,3 the groups of block 0 are {1, 3}, {2, 4} and {5, 6}. */
static void repair_takes_the_cheapest_group(void)
{
	struct layout *layout = layout_make("lrc:7,3", 7);
	const unsigned costs[] = { 1, 10, 16, 19, 11, 12, 13 };
	const uint64_t order[] = { BIT(5) | BIT(6), BIT(2) | BIT(4),
				   BIT(1) | BIT(3) };
	uint64_t down = 0;

	for (size_t i = 0; i < COUNT_OF(order); i++) {
		struct plan *plan = repair_plan(layout, 0, down, costs);

		REQUIRE_EQUAL(helpers_of(plan), order[i]);
		down |= order[i] & -order[i];
		plan_free(plan);
	}
	layout_free(layout);
}

static void every_layout_goes_round_a_dear_position(void)
{
	static const char *const specs[] = { "raid6",	 "embr:4",    "fr",
					     "src:4+2",	 "lrc:3+1+2", "fmsr",
					     "clay:4+2", "clay:3+3" };

	for (size_t i = 0; i < COUNT_OF(specs); i++) {
		struct stripe stripe =
			stripe_make(layout_make(specs[i], 6), LEN);
		unsigned costs[] = { 1, 1000, 1, 1, 1, 1 };
		struct plan *plan = repair_plan(stripe.layout, 0, 0, costs);
		uint8_t *got = stripe_run(&stripe, plan, stripe.all & ~3);

		REQUIRE(!memcmp(got, stripe.slots, plan->wanted * LEN));
		free(got);
		plan_free(plan);
		stripe_free(&stripe);
	}
}

static void placed_repair_follows_the_holders(void)
{
	static const unsigned holders[] = {
		3, 1, 0, 0, 4, 2, 2, 0, 1, 4, 3, 2
	};
	const struct fr_placement placement = { 5, 4, 3, holders };
	const unsigned costs[] = { 1, 1, 50, 99, 7 };
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;
	struct stripe stripe;
	struct plan *plan;

	REQUIRE_EQUAL(fr_layout_new("fr", &placement, &layout, why), 0);
	REQUIRE(layout->pinned);
	REQUIRE(!strcmp(layout->spec, "fr:blocks=4,data=3,copies=3"));
	REQUIRE_EQUAL(layout->tolerance, 3);
	stripe = stripe_make(layout, LEN);

	plan = repair_plan(layout, 0, 0, costs);
	REQUIRE_EQUAL(helpers_of(plan), BIT(3) | BIT(4) | BIT(2));
	plan_free(plan);
	plan = repair_plan(layout, 0, BIT(3), costs);
	REQUIRE_EQUAL(helpers_of(plan), BIT(1) | BIT(4) | BIT(2));
	plan_free(plan);
	/* Block 0 has no holder left. */
	REQUIRE_EQUAL(stripe_repair(&stripe, BIT(0), BIT(2) | BIT(4), 0), 0);
	stripe_free(&stripe);
}

static void flat_check(const struct stripe *stripe, const struct plan *plan)
{
	uint8_t *matrix = codec_alloc(plan->wanted, plan->fetch_count);
	uint8_t **sources = codec_alloc(plan->fetch_count, sizeof(*sources));
	uint8_t *want = stripe_run(stripe, plan, stripe->all);
	uint8_t got[LEN];

	REQUIRE_EQUAL(plan_flatten(plan, matrix), 0);
	for (unsigned i = 0; i < plan->fetch_count; i++)
		sources[i] = stripe->slots + plan->fetches[i].slot * LEN;
	for (unsigned r = 0; r < plan->wanted; r++) {
		region_combine_portable(matrix + r * plan->fetch_count, 1,
					plan->fetch_count, sources,
					(uint8_t *[]){ got }, LEN);
		REQUIRE(!memcmp(got, want + r * LEN, LEN));
	}
	free(want);
	free(sources);
	free(matrix);
}

static void flat_plans_give_the_same_bytes(void)
{
	static const char *const specs[] = { "raid6",	"embr:4", "mirror:3",
					     "src:4+2", "fmsr",	  "clay:4+2" };

	for (size_t i = 0; i < COUNT_OF(specs); i++) {
		struct stripe stripe =
			stripe_make(layout_make(specs[i], 6), LEN);

		for (uint64_t lost = 1; lost <= 6; lost++) {
			struct plan *plan;

			REQUIRE_EQUAL(plan_repair(stripe.layout, lost,
						  stripe.all, NULL, 1, &plan),
				      0);
			flat_check(&stripe, plan);
			REQUIRE(plan_bytes(plan) >
				plan->fetch_count * sizeof(*plan->fetches));
			plan_free(plan);
		}
		stripe_free(&stripe);
	}
}

/* A degraded read of one block must not decode the 2,560 of its stripe. */
static void clay_reads_a_block_from_a_few(void)
{
	struct stripe stripe = stripe_make(layout_make("clay:10+4", 14), LEN);

	for (unsigned block = 0; block < stripe.layout->data; block += 70) {
		struct plan *plan;

		REQUIRE_EQUAL(plan_read(stripe.layout, block, 1, ~BIT(0), NULL,
					&plan),
			      0);
		REQUIRE(plan->fetch_count <= 2 * 14);
		plan_free(plan);
		REQUIRE_EQUAL(stripe_read(&stripe, block, 1, ~BIT(0)), 0);
	}
	stripe_free(&stripe);
}

static void blocks_out_of_range_are_refused(void)
{
	struct layout *layout = layout_make("raid6", 6);
	const unsigned block = 6;
	struct plan *plan;

	REQUIRE_EQUAL(plan_read(layout, 3, 2, 63, NULL, &plan), -EINVAL);
	REQUIRE_EQUAL(plan_read(layout, 2, UINT32_MAX, 63, NULL, &plan),
		      -EINVAL);
	REQUIRE_EQUAL(plan_blocks(layout, &block, 1, 63, NULL, &plan), -EINVAL);
	REQUIRE_EQUAL(plan_repair(layout, 64, 63, NULL, 0, &plan), -EINVAL);
	layout_free(layout);
}

UNIT_MAIN(UNIT(repair_reads_what_theory_says),
	  UNIT(healthy_reads_only_fetch_and_spread_evenly),
	  UNIT(reads_cost_what_brute_force_finds),
	  UNIT(repair_takes_the_cheapest_group),
	  UNIT(every_layout_goes_round_a_dear_position),
	  UNIT(placed_repair_follows_the_holders),
	  UNIT(flat_plans_give_the_same_bytes),
	  UNIT(clay_reads_a_block_from_a_few),
	  UNIT(blocks_out_of_range_are_refused))
