/*
 * Labels, wraps, frames and parts of an encrypted pool, with their checksums
 * made to fit. Nothing may be accepted but what was made with the key.
 */
#include "fs/base/checksum.h"
#include "fs/store/format/frame.h"
#include "fs/store/format/label.h"
#include "tests/support/fuzz.h"

#define ID 42
#define LABEL_HEADER_BYTES 16

enum {
	LABEL,
	FRAME,
	PART,
	KINDS
};

static struct keyring *keyring;
static struct writer made[KINDS], changes;
static struct label label = {
	.member = 1,
	.features = 1u << FEATURE_ENCRYPTION,
	.notes = "memory = 64M\n",
	.spec = "raid1",
	.width = 2,
	.block_bytes = BLOCK_BYTES_DEFAULT,
	.segment_bytes = SEGMENT_BYTES_DEFAULT,
	.members = { { 1, .address = "/a" }, { 2, .address = "/b" } },
	.checkpoint = { .first = 1 },
};

static void prepare(void)
{
	if (keyring)
		return;
	keyring = keyring_new("secret", 6, 1);
	EXPECT(!keyring_generate(keyring, label.pool, &label.wrap, NULL));
	label_encode(&label, keyring, &made[LABEL]);
	fuzz_sample_changes(&changes, &(uint64_t){ 1 });
	writer_grow(&made[FRAME], frame_head_bytes(keyring));
	write_bytes(&made[FRAME], changes.data, changes.len);
	frame_seal(keyring, made[FRAME].data, made[FRAME].len, ID, 1);
	EXPECT(!part_pack(keyring, ID, 0, changes.data, changes.len,
			  &made[PART]));
}

void fuzz_sample(struct writer *out, uint64_t *random)
{
	const struct writer *sample = &made[random_below(random, KINDS)];

	prepare();
	write_bytes(out, sample->data, sample->len);
}

void fuzz_seal(uint8_t *bytes, size_t len)
{
	uint8_t id[8];

	if (len < FRAME_HEADER_BYTES)
		return;
	if (bytes[3] == 's') {
		len -= LABEL_HEADER_BYTES;
		le_put(bytes + 8, len, 4);
		le_put(bytes + 12, checksum(0, bytes + LABEL_HEADER_BYTES, len),
		       4);
		return;
	}
	le_put(id, ID, sizeof(id));

	uint32_t seed = checksum(0, id, sizeof(id));

	len -= FRAME_HEADER_BYTES;
	le_put(bytes + 4, len, 4);
	le_put(bytes + 16, checksum(seed, bytes + FRAME_HEADER_BYTES, len), 4);
	le_put(bytes + 20, checksum(seed, bytes, 20), 4);
}

static bool starts_as(unsigned kind, const uint8_t *bytes, size_t len)
{
	return len >= made[kind].len &&
	       !memcmp(bytes, made[kind].data, made[kind].len);
}

static void try_label(const uint8_t *bytes, size_t len)
{
	struct label *found;

	EXPECT(!label_decode(bytes, len, keyring, &found, NULL) ==
	       starts_as(LABEL, bytes, len));
	label_free(found);
	if (label_decode(bytes, len, NULL, &found, NULL))
		return;
	/* The costs between would only take long. */
	if (found->wrap.cost < 4 || found->wrap.cost > KEYRING_COST_MAX) {
		struct keyring *fresh = keyring_new("secret", 6, 1);

		EXPECT(!keyring_unwrap(fresh, found->pool, &found->wrap,
				       NULL) ==
		       (!memcmp(&found->wrap, &label.wrap,
				sizeof(label.wrap)) &&
			!memcmp(found->pool, label.pool, POOL_ID_BYTES)));
		keyring_free(fresh);
	}
	label_free(found);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct writer out = { 0 };

	prepare();
	try_label(bytes, len);
	EXPECT((frame_open(keyring, bytes, len, ID, &out) != NULL) ==
	       (len == made[FRAME].len && starts_as(FRAME, bytes, len)));
	EXPECT(!part_unpack(keyring, ID, 0, bytes, len, &out) ==
	       (len == made[PART].len && starts_as(PART, bytes, len)));
	free(out.data);
	return 0;
}
