#include "fs/store/format/segment.h"

#include "fs/base/util.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define SEGMENT_ENCRYPTED 1
#define SEGMENT_COMPRESSED 2

static void encode_encryption(const struct segment *segment, struct writer *out)
{
	write_bytes(out, segment->salt, sizeof(segment->salt));
	for (unsigned i = 0; i < segment->width; i++) {
		write_u64(out, segment->shards[i].nonce);
		write_bytes(out, segment->shards[i].mac_digest, DIGEST_BYTES);
	}
}

static void decode_encryption(struct reader *in, struct segment *segment)
{
	read_bytes(in, segment->salt, sizeof(segment->salt));
	for (unsigned i = 0; i < segment->width; i++) {
		segment->shards[i].nonce = read_u64(in);
		read_bytes(in, segment->shards[i].mac_digest, DIGEST_BYTES);
	}
}

void segment_encode(const struct segment *segment, struct writer *out)
{
	write_u8(out, (segment->encrypted ? SEGMENT_ENCRYPTED : 0) |
			      (segment->slices.level ? SEGMENT_COMPRESSED : 0));
	write_u32(out, segment->bytes);
	write_u32(out, segment->block_bytes);
	write_u32(out, segment->stripes);
	write_string(out, segment->spec);
	write_u8(out, (uint8_t)segment->width);
	write_u16(out, (uint16_t)segment->params_len);
	write_bytes(out, segment->params, segment->params_len);
	for (unsigned i = 0; i < segment->width; i++) {
		const struct segment_shard *shard = &segment->shards[i];

		write_u32(out, shard->member);
		write_u32(out, shard->tag);
		write_u8(out, shard->state);
		write_bytes(out, shard->digest, DIGEST_BYTES);
	}
	if (segment->encrypted)
		encode_encryption(segment, out);
	if (segment->slices.level)
		slices_encode(&segment->slices, out);
}

int segment_decode(uint64_t id, const uint8_t *bytes, size_t len,
		   struct segment *segment)
{
	struct reader in = reader_of(bytes, len);
	uint8_t flags = read_u8(&in);

	segment->id = id;
	segment->bytes = read_u32(&in);
	segment->block_bytes = read_u32(&in);
	segment->stripes = read_u32(&in);
	read_string(&in, segment->spec, sizeof(segment->spec));
	segment->width = read_u8(&in);
	segment->params_len = read_u16(&in);
	segment->params = read_span(&in, segment->params_len);
	if (flags & ~(SEGMENT_ENCRYPTED | SEGMENT_COMPRESSED) ||
	    !segment->width || segment->width > LAYOUT_WIDTH_MAX ||
	    segment->params_len > LAYOUT_PARAMS_MAX || !segment->bytes ||
	    segment->bytes > SEGMENT_BYTES_MAX || !segment->stripes ||
	    !segment->block_bytes || segment->block_bytes > BLOCK_BYTES_MAX)
		return -EBADMSG;
	for (unsigned i = 0; i < segment->width; i++) {
		struct segment_shard *shard = &segment->shards[i];

		shard->member = read_u32(&in);
		shard->tag = read_u32(&in);
		shard->state = read_u8(&in);
		read_bytes(&in, shard->digest, DIGEST_BYTES);
		if (shard->state > SHARD_ABSENT)
			return -EBADMSG;
	}
	segment->encrypted = flags & SEGMENT_ENCRYPTED;
	if (segment->encrypted)
		decode_encryption(&in, segment);
	segment->slices = (struct slices){ 0 };
	if (flags & SEGMENT_COMPRESSED &&
	    !slices_decode(&in, segment->bytes, &segment->slices))
		return -EBADMSG;
	return in.bad ? -EBADMSG : 0;
}

uint32_t segment_capacity(const struct layout *layout, uint32_t block_bytes,
			  uint32_t segment_bytes)
{
	uint32_t share = segment_bytes / layout->data;
	uint32_t step = share >= block_bytes	    ? block_bytes
			: share >= SHARD_UNIT_BYTES ? SHARD_UNIT_BYTES
						    : SHARD_BLOCK_ALIGN;

	return MAX(share / step, 1) * step * layout->data;
}

void segment_shape(struct segment *segment, const struct layout *layout,
		   uint32_t block_bytes, uint32_t bytes)
{
	uint32_t share = howmany(bytes, layout->data);
	uint32_t stripes = howmany(share, block_bytes);
	uint32_t least = howmany(share, stripes);
	uint32_t paged = roundup(least, SHARD_UNIT_BYTES);

	segment->bytes = bytes;
	segment->stripes = stripes;
	segment->block_bytes = paged - least <= least / 32
				       ? paged
				       : roundup(least, SHARD_BLOCK_ALIGN);
	snprintf(segment->spec, sizeof(segment->spec), "%s", layout->spec);
	segment->width = layout->width;
	segment->params = layout->params;
	segment->params_len = layout->params_len;
}

bool segment_shard(const struct segment *segment, const struct layout *layout,
		   const uint8_t pool[POOL_ID_BYTES], unsigned position,
		   struct shard *shard)
{
	if (segment->width != layout->width)
		return false;
	*shard = (struct shard){
		.segment = segment->id,
		.position = position,
		.tag = segment->shards[position].tag,
		.slots = layout->first[position + 1] - layout->first[position],
		.stripes = segment->stripes,
		.block_bytes = segment->block_bytes,
		.has_macs = segment->encrypted,
		.nonce = segment->encrypted ? segment->shards[position].nonce
					    : 0,
	};
	memcpy(shard->pool, pool, POOL_ID_BYTES);
	return shard_finish(shard) &&
	       segment_padded_bytes(segment, layout) >= segment->bytes;
}
