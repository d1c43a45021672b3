/* A segment's record, with the layout's spec and params inside it. */
#include "fs/store/format/segment.h"
#include "tests/support/fuzz.h"

void fuzz_sample(struct writer *out, uint64_t *random)
{
	static const char *const specs[] = { "raid6", "rs:3+2",	  "embr:3",
					     "fr",    "src:3+2",  "lrc:2+2+1",
					     "fmsr",  "clay:3+2", "mirror:2" };
	struct segment segment = { 0 };
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;

	EXPECT(!layout_new(specs[random_below(random, COUNT_OF(specs))], 5,
			   NULL, 0, &layout, why));
	segment_shape(&segment, layout, BLOCK_BYTES_DEFAULT,
		      1 + random_below(random, SEGMENT_BYTES_MAX));
	if (!random_below(random, 3)) {
		static const uint8_t table[] = { 100, 0, 0, 128, 1, 0 };

		segment_shape(&segment, layout, BLOCK_BYTES_DEFAULT,
			      100 + SLICE_BYTES + 1);
		segment.slices =
			(struct slices){ 3, 2 * SLICE_BYTES + 9, table };
	}
	segment.encrypted = random_below(random, 2);
	segment_encode(&segment, out);
	layout_free(layout);
}

/* The frame or checkpoint around it has the checksum. */
void fuzz_seal(uint8_t *bytes, size_t len)
{
	(void)bytes;
	(void)len;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	static const uint8_t pool[POOL_ID_BYTES];
	struct writer again = { 0 };
	char why[LAYOUT_WHY_MAX];
	struct segment segment;
	struct layout *layout;
	struct shard shard;

	if (segment_decode(1, bytes, len, &segment))
		return 0;
	segment_encode(&segment, &again);
	EXPECT(again.len <= len && memcmp(again.data, bytes, again.len) == 0);
	free(again.data);
	if (layout_new(segment.spec, segment.width, segment.params,
		       segment.params_len, &layout, why))
		return 0;
	for (unsigned i = 0; i < segment.width; i++)
		if (segment_shard(&segment, layout, pool, i, &shard))
			EXPECT(shard.bytes <= BACKEND_CALL_BYTES_MAX);
	layout_free(layout);
	return 0;
}
