/*
 * The keys of an encrypted segment. Its data is encrypted before it is coded,
 * and then every unit of every shard is signed. So a forged unit is found where
 * it lies, in parity as in data, and is from there on no different from rot.
 *
 * One thread uses it at a time. Nothing here does I/O.
 */
#pragma once

#include "fs/store/format/envelope.h"
#include "fs/store/format/segment.h"

struct segment_key;

struct segment_key *segment_key_new(const struct keyring *keyring,
				    const struct segment *segment);
/* Takes NULL too. */
void segment_key_free(struct segment_key *key);

/* Makes a segment that is about to be stored an encrypted one, with new keys.
 */
void segment_draw_salt(struct segment *segment);
/* For a position whose blocks are going to differ from what they were. */
void segment_draw_nonce(struct segment *segment, unsigned position);

/* `at` is in the segment's data. */
void segment_encrypt(struct segment_key *key, uint64_t at, const uint8_t *in,
		     uint8_t *out, size_t len);
void segment_decrypt(struct segment_key *key, uint64_t at, uint8_t *bytes,
		     size_t len);

/* Signs a whole block, into its place among the shard's `macs`. */
void shard_sign(struct segment_key *key, const struct shard *shard,
		uint32_t block, const uint8_t *bytes, uint8_t *macs);
/* As shard_check(), with the MACs of just those units. */
unsigned shard_verify(struct segment_key *key, const struct shard *shard,
		      uint32_t block, uint32_t at, const uint8_t *bytes,
		      uint32_t len, const uint8_t *macs);
