/* A segment's table of slices, and after it the stored bytes that it tells of.
 */
#include "fs/store/format/slices.h"
#include "tests/support/fuzz.h"

void fuzz_sample(struct writer *out, uint64_t *random)
{
	uint32_t bytes = 200 + random_below(random, 3 * SLICE_BYTES);
	struct buffer *plain = buffer_new(bytes);
	uint32_t period = 1 + random_below(random, 100);

	random_fill(random, plain->data, period);
	for (uint32_t i = period; i < bytes; i++)
		plain->data[i] = plain->data[i - period];

	struct packed packed = slices_compress(plain, bytes, 1);

	write_u16(out, (uint16_t)packed.bytes);
	slices_encode(&packed.slices, out);
	write_bytes(out, packed.data->data, packed.bytes);
	packed_free(&packed);
	buffer_drop(plain);
}

/* The shards have the checksums. */
void fuzz_seal(uint8_t *bytes, size_t len)
{
	(void)bytes;
	(void)len;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	static struct inflater *inflater;
	struct reader in = reader_of(bytes, len);
	uint32_t stored_bytes = read_u16(&in);
	struct slices slices;

	if (!slices_decode(&in, stored_bytes, &slices))
		return 0;

	const uint8_t *stored = read_span(&in, stored_bytes);

	EXPECT(slices_project(&slices, slices.plain_bytes) == stored_bytes);
	if (!inflater)
		inflater = inflater_new();
	for (struct slice slice = slice_at(&slices, 0); !in.bad && slice.len;
	     slice = slice_next(&slices, &slice)) {
		/* Of just the right sizes, so that an overrun shows. */
		uint8_t *from = memory_copy(stored + slice.at, slice.len);
		uint8_t *to = memory_resize(NULL, slice.plain_len, 1);

		EXPECT(slices_project(&slices, slice.plain_at) == slice.at);
		slice_inflate(inflater, &slice, from, to);
		free(from);
		free(to);
	}
	return 0;
}
