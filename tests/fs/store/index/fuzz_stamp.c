#include "fs/base/checksum.h"
#include "fs/store/index/stamp.h"
#include "tests/support/fuzz.h"

#define HEADER_BYTES 16

void fuzz_sample(struct writer *out, uint64_t *random)
{
	uint8_t used[32];
	struct stamp stamp;

	random_fill(random, &stamp, sizeof(stamp));
	random_fill(random, used, sizeof(used));
	stamp.place.kind = PLACE_LOADING + random_below(random, PLACE_WITHIN);
	stamp.root.count = 1;
	stamp.used = used;
	stamp.used_bytes = random_below(random, sizeof(used));
	stamp_encode(&stamp, out);
}

void fuzz_seal(uint8_t *bytes, size_t len)
{
	if (len < HEADER_BYTES)
		return;
	le_put(bytes + 8, len - HEADER_BYTES, 4);
	le_put(bytes + 12,
	       checksum(0, bytes + HEADER_BYTES, len - HEADER_BYTES), 4);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct writer again = { 0 };
	struct stamp stamp;

	if (stamp_decode(bytes, len, &stamp))
		return 0;
	stamp_encode(&stamp, &again);
	EXPECT(again.len <= len && memcmp(again.data, bytes, again.len) == 0);
	free(again.data);
	return 0;
}
