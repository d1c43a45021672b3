#include "fs/base/checksum.h"
#include "fs/store/format/frame.h"
#include "tests/support/fuzz.h"

#define CHECKPOINT 42

void fuzz_sample(struct writer *out, uint64_t *random)
{
	struct writer changes = { 0 };

	for (uint64_t left = 1 + random_below(random, 8); left; left--)
		fuzz_sample_changes(&changes, random);
	EXPECT(!part_pack(NULL, CHECKPOINT, 0, changes.data, changes.len, out));
	free(changes.data);
}

/* A part's header is a frame's, with another magic under its checksum. */
void fuzz_seal(uint8_t *bytes, size_t len)
{
	uint8_t id[8];

	if (len < FRAME_HEADER_BYTES)
		return;
	frame_seal(NULL, bytes, len, CHECKPOINT, le_get(bytes + 8, 8));
	bytes[3] = 'c';
	le_put(id, CHECKPOINT, sizeof(id));
	le_put(bytes + 20, checksum(checksum(0, id, sizeof(id)), bytes, 20), 4);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct writer changes = { 0 }, packed = { 0 }, again = { 0 };

	if (part_unpack(NULL, CHECKPOINT, 0, bytes, len, &changes)) {
		free(changes.data);
		return 0;
	}
	fuzz_changes(changes.data, changes.len);
	EXPECT(!part_pack(NULL, CHECKPOINT, 1, changes.data, changes.len,
			  &packed));
	EXPECT(!part_unpack(NULL, CHECKPOINT, 1, packed.data, packed.len,
			    &again));
	free(packed.data);
	fuzz_expect_same(&changes, &again);
	return 0;
}
