/*
 * The record of a sealed segment: its code, its shape and where its shards are.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/base/util.h"
#include "fs/store/format/shard.h"
#include "fs/store/format/slices.h"
#include "fs/store/store.h"

enum shard_state {
	SHARD_GOOD,
	SHARD_DAMAGED, /* some of it failed its checks */
	SHARD_ABSENT,  /* never written, or gone */
};

struct segment_shard {
	uint32_t member;
	uint32_t tag;
	uint8_t state;
	uint8_t digest[DIGEST_BYTES];
	/* If it is encrypted. */
	uint64_t nonce;
	uint8_t mac_digest[DIGEST_BYTES];
};

struct segment {
	uint64_t id;
	uint32_t bytes; /* of users' data as stored; zeros fill the last stripe
			 */
	uint32_t block_bytes;
	uint32_t stripes;
	char spec[LAYOUT_SPEC_MAX];
	unsigned width;
	const uint8_t *params; /* not owned */
	size_t params_len;
	struct segment_shard shards[LAYOUT_WIDTH_MAX];
	struct slices slices;
	bool encrypted;
	uint8_t salt[CIPHER_SALT_BYTES];
};

/* What extents point into. */
static inline uint32_t segment_plain_bytes(const struct segment *segment)
{
	return segment->slices.level ? segment->slices.plain_bytes
				     : segment->bytes;
}

void segment_encode(const struct segment *segment, struct writer *out);
/* The params and the slices point into `bytes`. -EBADMSG. */
int segment_decode(uint64_t id, const uint8_t *bytes, size_t len,
		   struct segment *segment);

/* The most data that a segment of about `segment_bytes` takes. */
uint32_t segment_capacity(const struct layout *layout, uint32_t block_bytes,
			  uint32_t segment_bytes);

/*
 * Sets all but the id, shards and slices, for `bytes` of data. A short segment
 * gets blocks smaller than `block_bytes`, so that little of it is padding.
 */
void segment_shape(struct segment *segment, const struct layout *layout,
		   uint32_t block_bytes, uint32_t bytes);

/* With the padding. */
static inline size_t segment_padded_bytes(const struct segment *segment,
					  const struct layout *layout)
{
	return (size_t)segment->stripes * layout->data * segment->block_bytes;
}

/* False: the record does not fit the layout. */
bool segment_shard(const struct segment *segment, const struct layout *layout,
		   const uint8_t pool[POOL_ID_BYTES], unsigned position,
		   struct shard *shard);

static inline uint64_t all_positions(const struct layout *layout)
{
	return BIT(layout->width) - 1;
}
