#include "fs/store/format/segment_key.h"

#include "fs/base/memory.h"

#include <string.h>

struct segment_key {
	struct cipher *stream, *signer;
};

struct segment_key *segment_key_new(const struct keyring *keyring,
				    const struct segment *segment)
{
	struct segment_key *key = memory_new(1, sizeof(*key));
	uint8_t both[2 * CIPHER_KEY_BYTES];

	keyring_derive(keyring, segment->salt, "ncfs segment", both,
		       sizeof(both));
	key->stream = cipher_new_stream(both);
	key->signer = cipher_new_signer(both + CIPHER_KEY_BYTES);
	explicit_bzero(both, sizeof(both));
	return key;
}

void segment_key_free(struct segment_key *key)
{
	if (!key)
		return;
	cipher_free(key->stream);
	cipher_free(key->signer);
	free(key);
}

void segment_draw_salt(struct segment *segment)
{
	segment->encrypted = true;
	entropy_fill(segment->salt, sizeof(segment->salt));
	for (unsigned p = 0; p < segment->width; p++)
		segment->shards[p].nonce = p;
}

void segment_draw_nonce(struct segment *segment, unsigned position)
{
	segment->shards[position].nonce = entropy_u64() | BIT(63);
}

void segment_encrypt(struct segment_key *key, uint64_t at, const uint8_t *in,
		     uint8_t *out, size_t len)
{
	cipher_encrypt(key->stream, at, in, out, len);
}

void segment_decrypt(struct segment_key *key, uint64_t at, uint8_t *bytes,
		     size_t len)
{
	cipher_decrypt(key->stream, at, bytes, len);
}

static void unit_nonce(const struct shard *shard, uint32_t block, uint32_t at,
		       uint8_t nonce[CIPHER_NONCE_BYTES])
{
	le_put(nonce, shard->nonce, 8);
	le_put(nonce + 8, shard_unit(shard, block, at), 4);
}

void shard_sign(struct segment_key *key, const struct shard *shard,
		uint32_t block, const uint8_t *bytes, uint8_t *macs)
{
	uint8_t nonce[CIPHER_NONCE_BYTES];

	for (uint32_t at = 0; at < shard->block_bytes; at += SHARD_UNIT_BYTES) {
		unit_nonce(shard, block, at, nonce);
		cipher_sign(key->signer, nonce, bytes + at,
			    MIN(shard->block_bytes - at, SHARD_UNIT_BYTES),
			    macs + (size_t)CIPHER_MAC_BYTES *
					    shard_unit(shard, block, at));
	}
}

unsigned shard_verify(struct segment_key *key, const struct shard *shard,
		      uint32_t block, uint32_t at, const uint8_t *bytes,
		      uint32_t len, const uint8_t *macs)
{
	uint8_t nonce[CIPHER_NONCE_BYTES];
	unsigned bad = 0;

	for (uint32_t i = 0; i < len; i += SHARD_UNIT_BYTES) {
		unit_nonce(shard, block, at + i, nonce);
		bad += !cipher_verify(key->signer, nonce, bytes + i,
				      MIN(len - i, SHARD_UNIT_BYTES), macs);
		macs += CIPHER_MAC_BYTES;
	}
	return bad;
}
