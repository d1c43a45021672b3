/*
 * The coded bytes are a storage format: a change that fails here makes pools
 * unreadable. Each vector is the CRC-32 of all slots in order, for 16-byte
 * blocks from random_fill() with seed 1. They were worked out from
 * docs/format-layouts.md by a separate program, not by this code.
 */
#include "tests/codec/stripe.h"

#include <isa-l/crc.h>
#include <stdio.h>

#define LEN 16

static const struct {
	struct shape shape;
	uint32_t crc;
} vectors[] = {
	{ { "raid0", 3 }, 0xf0c83a83 },
	{ { "raid5", 4 }, 0x4deea91b },
	{ { "raid6", 6 }, 0x4d08cad0 },
	{ { "raid6", 48 }, 0xdaa5870b },
	{ { "raid1", 2 }, 0xd4f34386 },
	{ { "mirror:3", 3 }, 0xb9171390 },
	{ { "rs:4+3", 7 }, 0x880bd5e8 },
	{ { "rs:28+20", 48 }, 0xc4e93b80 },
	{ { "embr", 4 }, 0x7c875cdf },
	{ { "embr:3", 5 }, 0x9d416234 },
	{ { "embr:4", 9 }, 0x3f430216 },
	{ { "embr:20", 48 }, 0x6426b81b },
	{ { "lrc:7,3", 7 }, 0x519a49c4 },
	{ { "lrc:15,4", 15 }, 0x47a3457c },
	{ { "lrc:12+2+2", 16 }, 0x1c075213 },
	{ { "lrc:7+3+1", 11 }, 0x3ccb0574 },
	{ { "src:4+2", 6 }, 0xd8ac0bce },
	{ { "src:10+4", 14 }, 0xd2bc2cde },
	{ { "fmsr", 4 }, 0xba147c4e },
	{ { "fmsr", 12 }, 0xd39704da },
	{ { "clay:4+2", 6 }, 0x1f2a1db0 },
	{ { "clay:4+3", 7 }, 0xfb62eeca },
	{ { "clay:10+4", 14 }, 0x179a0953 },
};

static void vector_check(struct layout *layout, uint32_t want)
{
	struct stripe stripe = stripe_make(layout, LEN);
	uint32_t crc = crc32_gzip_refl(0, stripe.slots,
				       layout->first[layout->width] * LEN);

	if (crc != want)
		fprintf(stderr, "%s on %u\n", layout->spec, layout->width);
	REQUIRE_EQUAL(crc, want);
	stripe_free(&stripe);
}

static void specs_give_their_bytes(void)
{
	for (size_t i = 0; i < COUNT_OF(vectors); i++)
		vector_check(layout_make(vectors[i].shape.spec,
					 vectors[i].shape.backends),
			     vectors[i].crc);
}

static void params_give_their_bytes(void)
{
	static const uint8_t fr[] = {
		1, 1, 4, 2, 3, 1, 0, 2, 2, 1, 0, 3, 1, 0
	};
	static const uint8_t fmsr[] = "\x01"
				      "\x01\x00\x00\x00\x00\x01\x00\x00"
				      "\x11\x9c\x03\xe7\x5d\x07\xb0\x48"
				      "\x21\x43\x65\x87\x09\xfe\x77\x13"
				      "\x01\x01\x01\x01\xc4\x3b\x0e\x92";
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;

	REQUIRE_EQUAL(layout_new("fr:blocks=5,data=3,copies=2", 4, fr,
				 sizeof(fr), &layout, why),
		      0);
	REQUIRE(layout->pinned);
	vector_check(layout, 0x38b67304);
	REQUIRE_EQUAL(
		layout_new("fmsr", 4, fmsr, sizeof(fmsr) - 1, &layout, why), 0);
	vector_check(layout, 0x93fae039);
}

static void raid6_has_the_usual_p_and_q(void)
{
	struct layout *layout = layout_make("raid6", 6);
	uint8_t bytes[] = { 0x01, 0x80, 0xff, 0x53, 0, 0 };
	uint8_t *blocks[6];

	for (unsigned b = 0; b < 6; b++)
		blocks[b] = &bytes[b];
	REQUIRE_EQUAL(layout_encode(layout, blocks, 1), 0);
	REQUIRE_EQUAL(bytes[4], 0x2d);
	REQUIRE_EQUAL(bytes[5], 0x65);
	layout_free(layout);
}

static void embr_positions_share_one_block_a_pair(void)
{
	for (unsigned n = 3; n <= LAYOUT_WIDTH_MAX; n += 5) {
		struct layout *layout = layout_make("embr:2", n);
		uint64_t *holders =
			codec_alloc(layout->blocks, sizeof(*holders));
		uint64_t partners[LAYOUT_WIDTH_MAX] = { 0 };

		REQUIRE_EQUAL(layout->blocks, n * (n - 1) / 2);
		REQUIRE_EQUAL(layout->data, 2 * (n - 1) - 1);
		for (unsigned p = 0; p < n; p++)
			for (unsigned slot = layout->first[p];
			     slot < layout->first[p + 1]; slot++)
				holders[layout->holds[slot]] |= BIT(p);
		for (unsigned b = 0; b < layout->blocks; b++) {
			uint64_t *seen = &partners[mask_first(holders[b])];
			uint64_t other = holders[b] & (holders[b] - 1);

			REQUIRE(mask_count(other) == 1 && !(*seen & other));
			*seen |= other;
		}
		free(holders);
		layout_free(layout);
	}
}

static void simplex_has_its_seven_groups(void)
{
	/* Counted from 1. */
	static const char *const groups[] = { "124", "135", "167", "236",
					      "257", "347", "456" };
	struct stripe stripe = stripe_make(layout_make("lrc:7,3", 7), LEN);

	for (size_t i = 0; i < COUNT_OF(groups); i++) {
		for (unsigned at = 0; at < LEN; at++) {
			uint8_t sum = 0;

			for (const char *p = groups[i]; *p; p++)
				sum ^= stripe.slots[(*p - '1') * LEN + at];
			REQUIRE_EQUAL(sum, 0);
		}
	}
	stripe_free(&stripe);
}

UNIT_MAIN(UNIT(specs_give_their_bytes), UNIT(params_give_their_bytes),
	  UNIT(raid6_has_the_usual_p_and_q),
	  UNIT(embr_positions_share_one_block_a_pair),
	  UNIT(simplex_has_its_seven_groups))
