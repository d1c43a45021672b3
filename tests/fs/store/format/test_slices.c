/* What is compressed and what is left plain, and what damage to either does. */
#include "codec/random.h"
#include "fs/base/util.h"
#include "fs/store/format/slices.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <string.h>
#include <zstd.h>

#define BYTES (70 * SLICE_BYTES + 1234)

static struct buffer *noise(void)
{
	struct buffer *plain = buffer_new(BYTES);
	uint64_t seed = 1;

	random_fill(&seed, plain->data, BYTES);
	return plain;
}

/* Requires the way back, drops the buffer, and gives the bytes stored. */
static uint32_t stored_size(struct buffer *plain)
{
	struct packed packed = slices_compress(plain, BYTES, 1);
	struct inflater *inflater = inflater_new();
	static uint8_t out[SLICE_BYTES];
	uint32_t bytes = packed.bytes, seen = 0;

	REQUIRE(packed.slices.level ||
		(packed.data == plain && bytes == BYTES));
	for (struct slice slice = slice_at(&packed.slices, 0); slice.len;
	     slice = slice_next(&packed.slices, &slice)) {
		REQUIRE_EQUAL(slice_inflate(inflater, &slice,
					    packed.data->data + slice.at, out),
			      0);
		REQUIRE(!memcmp(out, plain->data + seen, slice.plain_len));
		seen += slice.plain_len;
	}
	REQUIRE_EQUAL(seen, packed.slices.level ? BYTES : 0);
	inflater_free(inflater);
	packed_free(&packed);
	buffer_drop(plain);
	return bytes;
}

static void noise_is_stored_as_it_is(void)
{
	REQUIRE_EQUAL(stored_size(noise()), BYTES);
}

static void text_between_noise_shrinks(void)
{
	struct buffer *plain = noise();

	for (uint32_t i = 0; i < BYTES; i++)
		if (i / SLICE_BYTES % 2)
			plain->data[i] &= 3;
	REQUIRE(stored_size(plain) < BYTES * 0.7);
}

static void seven_bit_noise_shrinks(void)
{
	struct buffer *plain = noise();

	for (uint32_t i = 0; i < BYTES; i++)
		plain->data[i] &= 127;
	REQUIRE(stored_size(plain) < BYTES * 0.9);
}

static void noise_that_repeats_shrinks(void)
{
	struct buffer *plain = noise();

	for (uint32_t i = 4096; i < BYTES; i++)
		plain->data[i] = plain->data[i - 4096];
	REQUIRE(stored_size(plain) < BYTES / 4);
}

static void a_damaged_slice_never_gives_other_bytes(void)
{
	struct buffer *plain = noise();
	struct inflater *inflater = inflater_new();
	uint8_t *out = memory_new(1, SLICE_BYTES);
	unsigned refused = 0;

	for (uint32_t i = 0; i < SLICE_BYTES; i++)
		plain->data[i] = plain->data[i % 700] & 15;

	struct packed packed = slices_compress(plain, SLICE_BYTES, 3);
	struct slice slice = slice_at(&packed.slices, 0);
	uint8_t *stored = packed.data->data;

	for (uint32_t bit = 0; bit < 8 * slice.len; bit++) {
		stored[bit / 8] ^= 1 << bit % 8;

		int rc = slice_inflate(inflater, &slice, stored, out);

		REQUIRE(rc == -EBADMSG ||
			!memcmp(out, plain->data, SLICE_BYTES));
		refused += rc != 0;
		stored[bit / 8] ^= 1 << bit % 8;
	}
	REQUIRE(refused > 7 * slice.len);
	free(out);
	inflater_free(inflater);
	packed_free(&packed);
	buffer_drop(plain);
}

static void a_frame_of_another_length_is_refused(void)
{
	static const size_t lens[] = { 0, SLICE_BYTES - 1, SLICE_BYTES + 1,
				       64 * MIB };
	struct inflater *inflater = inflater_new();
	uint8_t *zeros = memory_new(64, MIB), *out = memory_new(1, SLICE_BYTES);
	static uint8_t stored[SLICE_BYTES / 2];

	for (unsigned i = 0; i < COUNT_OF(lens); i++) {
		size_t len = ZSTD_compress(stored, sizeof(stored), zeros,
					   lens[i], 1);
		const struct slice slice = { 0, SLICE_BYTES, 0, (uint32_t)len };

		REQUIRE(!ZSTD_isError(len));
		REQUIRE_EQUAL(slice_inflate(inflater, &slice, stored, out),
			      -EBADMSG);
	}
	free(out);
	free(zeros);
	inflater_free(inflater);
}

static bool decodes(uint8_t level, uint32_t plain_bytes, uint16_t first,
		    uint16_t second, uint32_t stored_bytes)
{
	struct writer out = { 0 };
	struct slices slices;

	write_u8(&out, level);
	write_u32(&out, plain_bytes);
	write_u16(&out, first);
	write_u16(&out, second);

	struct reader in = reader_of(out.data, out.len);
	bool good = slices_decode(&in, stored_bytes, &slices);

	free(out.data);
	return good;
}

static void a_table_must_add_up(void)
{
	REQUIRE(decodes(1, SLICE_BYTES + 10, 100, 10, 110));
	REQUIRE(!decodes(1, SLICE_BYTES + 10, 100, 10, 111));
	REQUIRE(!decodes(1, SLICE_BYTES + 10, 100, 11, 111));
	REQUIRE(!decodes(1, SLICE_BYTES + 10, 0, 10, 10));
	REQUIRE(!decodes(0, SLICE_BYTES + 10, 100, 10, 110));
	REQUIRE(!decodes(1, 3 * SLICE_BYTES, 100, 10, 110));
	REQUIRE(!decodes(1, UINT32_MAX, 100, 10, 110));
}

UNIT_MAIN(UNIT(noise_is_stored_as_it_is), UNIT(text_between_noise_shrinks),
	  UNIT(seven_bit_noise_shrinks), UNIT(noise_that_repeats_shrinks),
	  UNIT(a_damaged_slice_never_gives_other_bytes),
	  UNIT(a_frame_of_another_length_is_refused), UNIT(a_table_must_add_up))
