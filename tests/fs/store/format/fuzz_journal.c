#include "fs/store/format/frame.h"
#include "tests/support/fuzz.h"

#define JOURNAL 42

void fuzz_sample(struct writer *out, uint64_t *random)
{
	writer_grow(out, FRAME_HEADER_BYTES);
	fuzz_sample_changes(out, random);
	frame_seal(NULL, out->data, out->len, JOURNAL, 1);
}

void fuzz_seal(uint8_t *bytes, size_t len)
{
	if (len >= FRAME_HEADER_BYTES)
		frame_seal(NULL, bytes, len, JOURNAL, le_get(bytes + 8, 8));
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	uint64_t number;

	if (!frame_open(NULL, bytes, len, JOURNAL, NULL))
		return 0;
	EXPECT(frame_length(bytes, JOURNAL, &number) == len);
	EXPECT(!frame_open(NULL, bytes, len, JOURNAL + 1, NULL));
	fuzz_changes(bytes + FRAME_HEADER_BYTES, len - FRAME_HEADER_BYTES);
	return 0;
}
