/* Builds shards in memory, and stores them. No block is copied on the way. */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

enum {
	HEADS,
	DATA,
	PARITY,
};

static bool start(struct shard_set *set, struct segments *segments,
		  struct segment *segment, const struct layout *layout,
		  uint64_t positions)
{
	size_t at[LAYOUT_WIDTH_MAX], size = 0;

	*set = (struct shard_set){ .segments = segments, .segment = segment };
	if (segment->encrypted)
		set->key = segment_key_new(segments->options->keyring, segment);
	FOR_BITS (p, positions) {
		if (!segment_shard(segment, layout,
				   roster_pool_id(segments->roster), p,
				   &set->shards[p]))
			return false;
		at[p] = size;
		size += roundup(set->shards[p].head_bytes, SHARD_UNIT_BYTES) +
			roundup(set->shards[p].mac_bytes, SHARD_UNIT_BYTES);
	}
	set->buffers[HEADS] = buffer_new(size);
	FOR_BITS (p, positions) {
		set->heads[p] = set->buffers[HEADS]->data + at[p];
		shard_head_start(&set->shards[p], set->heads[p]);
		set->macs[p] =
			set->heads[p] +
			roundup(set->shards[p].head_bytes, SHARD_UNIT_BYTES);
		memset(set->macs[p], 0, set->shards[p].mac_bytes);
		call_add_part(&set->parts[p], set->heads[p],
			      set->shards[p].head_bytes);
	}
	return true;
}

static void sum_block(struct shard_set *set, unsigned position, uint32_t block,
		      const uint8_t *bytes)
{
	const struct shard *shard = &set->shards[position];

	shard_sum(shard, block, 0, bytes, shard->block_bytes,
		  set->heads[position] + shard_sum_at(shard, block, 0));
	if (set->key)
		shard_sign(set->key, shard, block, bytes, set->macs[position]);
}

static void finish(struct shard_set *set, uint64_t positions)
{
	FOR_BITS (p, positions) {
		const struct shard *shard = &set->shards[p];
		struct segment_shard *entry = &set->segment->shards[p];

		shard_digest(shard, set->heads[p], entry->digest);
		if (set->key)
			digest(set->macs[p], shard->mac_bytes,
			       entry->mac_digest);
		if (shard->mac_bytes)
			call_add_part(&set->parts[p], set->macs[p],
				      shard->mac_bytes);
	}
	/* The backends may take long, and it is needed no more. */
	segment_key_free(set->key);
	set->key = NULL;
}

static uint8_t *block_at(const struct shard_set *set,
			 const struct layout *layout, unsigned block,
			 size_t stripe)
{
	const struct segment *segment = set->segment;

	if (block < layout->data)
		return set->buffers[DATA]->data +
		       (stripe * layout->data + block) * segment->block_bytes;
	return set->buffers[PARITY]->data +
	       ((size_t)(block - layout->data) * segment->stripes + stripe) *
		       segment->block_bytes;
}

/* The zeros that fill the last stripe are encrypted too. */
static void encrypt_stripe(struct shard_set *set, const struct layout *layout,
			   const struct buffer *plain, uint32_t stripe)
{
	size_t len = (size_t)layout->data * set->segment->block_bytes;
	size_t at = stripe * len;
	size_t held = MIN(len, minus(set->segment->bytes, at));
	uint8_t *out = set->buffers[DATA]->data + at;

	if (held)
		segment_encrypt(set->key, at, plain->data + at, out, held);
	if (held < len)
		segment_encrypt(set->key, at + held,
				memset(out + held, 0, len - held), out + held,
				len - held);
}

/* Does all to one stripe at a time, while it is in the CPU's cache. */
static int encode(struct shard_set *set, const struct layout *layout,
		  const struct buffer *plain)
{
	const struct segment *segment = set->segment;
	uint8_t **blocks = memory_new(layout->blocks, sizeof(*blocks));
	int rc = 0;

	for (uint32_t stripe = 0; !rc && stripe < segment->stripes; stripe++) {
		if (set->key)
			encrypt_stripe(set, layout, plain, stripe);
		for (unsigned i = 0; i < layout->blocks; i++)
			blocks[i] = block_at(set, layout, i, stripe);
		rc = layout_encode(layout, blocks, segment->block_bytes);
		for (unsigned p = 0; !rc && p < layout->width; p++) {
			const unsigned *holds =
				layout->holds + layout->first[p];

			for (unsigned i = 0; i < set->shards[p].slots; i++)
				sum_block(set, p, i * segment->stripes + stripe,
					  blocks[holds[i]]);
		}
	}
	free(blocks);
	return rc;
}

static struct buffer *padded(struct buffer *data, size_t bytes, size_t size)
{
	struct buffer *result =
		data->size >= size ? buffer_hold(data) : buffer_new(size);

	if (result != data)
		memcpy(result->data, data->data, bytes);
	memset(result->data + bytes, 0, size - bytes);
	return result;
}

int shard_set_from_data(struct shard_set *set, struct segments *segments,
			struct segment *segment, const struct layout *layout,
			struct buffer *data)
{
	if (!start(set, segments, segment, layout, all_positions(layout)))
		return -EIO;

	size_t size = segment_padded_bytes(segment, layout);

	/* Reads are served from a draft until it is sealed. */
	set->buffers[DATA] = set->key ? buffer_new(size)
				      : padded(data, segment->bytes, size);
	set->buffers[PARITY] =
		buffer_new((size_t)(layout->blocks - layout->data) *
			   segment->stripes * segment->block_bytes);
	if (encode(set, layout, data))
		return -EIO;
	for (unsigned p = 0; p < layout->width; p++)
		for (unsigned i = layout->first[p]; i < layout->first[p + 1];
		     i++)
			for (uint32_t s = 0; s < segment->stripes; s++)
				call_add_part(&set->parts[p],
					      block_at(set, layout,
						       layout->holds[i], s),
					      segment->block_bytes);
	finish(set, all_positions(layout));
	return 0;
}

void shard_set_from_blocks(struct shard_set *set, struct segments *segments,
			   struct segment *segment, const struct layout *layout,
			   uint64_t positions, struct buffer *blocks)
{
	const uint8_t *at = blocks->data;

	bool fits = start(set, segments, segment, layout, positions);

	assert(fits); /* the shape is that of a loaded segment */
	set->buffers[DATA] = buffer_hold(blocks);
	FOR_BITS (p, positions) {
		uint32_t count = set->shards[p].slots * segment->stripes;

		call_add_part(&set->parts[p], at,
			      (size_t)count * segment->block_bytes);
		for (uint32_t i = 0; i < count; i++, at += segment->block_bytes)
			sum_block(set, p, i, at);
	}
	finish(set, positions);
}

struct link *segments_link(struct segments *segments, uint32_t member)
{
	mutex_lock(segments->lock);

	int place = label_find(roster_label(segments->roster), member);
	struct link *link =
		place >= 0 && roster_online(segments->roster) & BIT(place)
			? roster_link(segments->roster, place)
			: NULL;

	mutex_unlock(segments->lock);
	return link;
}

struct call *shard_call(struct batch *batch, struct link *link, call_fn *run,
			const struct segment *segment, unsigned position)
{
	char name[BACKEND_NAME_MAX];

	if (!link)
		return NULL;
	shard_name(segment->id, position, segment->shards[position].tag, name);

	struct call *call = batch_add(batch, link, run, name);

	call->index = position;
	return call;
}

bool shard_set_append_macs(const struct shard_set *set, uint64_t positions)
{
	const struct segment *segment = set->segment;

	if (!segment->encrypted)
		return true;

	struct batch *batch = batch_new();
	uint64_t full;

	batch_yield(batch, set->urgency, set->turn);
	batch_keep(batch, set->buffers[HEADS]);
	FOR_BITS (p, positions) {
		const struct shard *shard = &set->shards[p];
		struct call *call = shard_call(
			batch,
			segments_link(set->segments, segment->shards[p].member),
			call_append, segment, p);

		if (!call)
			continue;
		call->at = shard_mac_at(shard, 0, 0);
		call_add_part(&call->items, set->macs[p], shard->mac_bytes);
	}
	return roster_write(set->segments->roster, batch, &full) == positions;
}

uint64_t shard_set_put(const struct shard_set *set, uint64_t positions,
		       unsigned patience_ms, uint64_t *full)
{
	const struct segment *segment = set->segment;
	struct segments *segments = set->segments;
	struct batch *batch = batch_new();

	batch_yield(batch, set->urgency, set->turn);
	for (size_t i = 0; i < COUNT_OF(set->buffers); i++)
		if (set->buffers[i])
			batch_keep(batch, set->buffers[i]);
	mutex_lock(segments->lock);
	FOR_BITS (p, positions) {
		int place = label_find(roster_label(segments->roster),
				       segment->shards[p].member);

		if (place < 0 ||
		    !(roster_online(segments->roster) & BIT(place)))
			continue;

		struct call *call =
			shard_call(batch, roster_link(segments->roster, place),
				   call_put, segment, p);

		write_bytes(&call->items, set->parts[p].data,
			    set->parts[p].len);
	}
	mutex_unlock(segments->lock);
	return roster_write_within(segments->roster, batch, patience_ms, full);
}

void shard_set_free(struct shard_set *set)
{
	segment_key_free(set->key);
	for (size_t i = 0; i < COUNT_OF(set->buffers); i++)
		buffer_drop(set->buffers[i]);
	for (size_t i = 0; i < COUNT_OF(set->parts); i++)
		free(set->parts[i].data);
}
