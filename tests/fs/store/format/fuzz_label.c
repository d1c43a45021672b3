#include "fs/base/checksum.h"
#include "fs/store/format/label.h"
#include "tests/support/fuzz.h"

#define HEADER_BYTES 16

void fuzz_sample(struct writer *out, uint64_t *random)
{
	static struct label label = {
		.member = 1,
		.wish = "raid5",
		.spec = "raid5",
		.width = 3,
		.block_bytes = BLOCK_BYTES_DEFAULT,
		.segment_bytes = SEGMENT_BYTES_DEFAULT,
		.members = { { 1, .address = "/a" },
			     { 2, 3, .leaving = true, .address = "/b" },
			     { 3, .address = "/c" } },
		.checkpoint = { 1, 7, 1, 5, 6, 100 },
		.journals = { { 1, 3, 5, 9, 0 }, { 2, 6, 10, 0, 0 } },
	};

	label.journal_count = random_below(random, 3);
	label_encode(&label, NULL, out);
	/* Most of the padding goes, so that mutations hit the fields. */
	out->len = MIN(out->len, 400);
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
	struct writer first = { 0 }, second = { 0 };
	struct label *label;
	struct error error;

	if (label_decode(bytes, len, NULL, &label, &error))
		return 0;
	/* fuzz_encrypted.c has the key to write those. */
	label->features &= ~(1u << FEATURE_ENCRYPTION);
	label_encode(label, NULL, &first);
	label_free(label);
	EXPECT(!label_decode(first.data, first.len, NULL, &label, &error));
	label_encode(label, NULL, &second);
	label_free(label);
	fuzz_expect_same(&first, &second);
	return 0;
}
