#include "tools/ncfs-node/source.h"

#include "fs/base/util.h"

#include <errno.h>
#include <string.h>

#define READ_BYTES (128 * KIB) /* of each slot at a time */

static bool shape_fits(const struct shard *shard, const struct term *term)
{
	return (uint64_t)shard->stripes * shard->block_bytes ==
		       term->slot_bytes &&
	       term->slots[term->slot_count - 1] < shard->slots;
}

static uint32_t first_block(const struct source *source, unsigned index)
{
	return source->term->slots[index] * source->shard.stripes;
}

static int head_read(const struct source *source, void *into, size_t len)
{
	struct backend *dir = source->service->dir;
	struct backend_range range = { 0, len, into };

	return dir->ops->read(dir, source->term->name, &range, 1);
}

static int stored_open(struct source *source)
{
	const struct term *term = source->term;
	struct shard *shard = &source->shard;
	uint8_t header[SHARD_HEADER_BYTES], found[DIGEST_BYTES];
	uint64_t bytes = (uint64_t)term->slot_count * term->slot_bytes;
	int rc = head_read(source, header, sizeof(header));

	if (rc)
		return rc;
	if (shard_header_decode(header, sizeof(header), shard) ||
	    !shape_fits(shard, term))
		return -EBADMSG;
	if (service_reserve(source->service, shard->head_bytes + bytes))
		return -ENOBUFS;
	source->reserved = shard->head_bytes + bytes;
	source->head = buffer_new(shard->head_bytes);
	source->slots = buffer_new(bytes);
	source->ranges = memory_new(term->slot_count, sizeof(*source->ranges));
	rc = head_read(source, source->head->data, shard->head_bytes);
	if (rc)
		return rc;
	shard_digest(shard, source->head->data, found);
	return memcmp(found, term->digest, DIGEST_BYTES) != 0 ? -EBADMSG : 0;
}

int source_open(struct source *source, struct service *service,
		const struct term *term)
{
	struct backend *dir = service->dir;

	*source = (struct source){ .service = service, .term = term };
	source->stage = stage_find(service->stages, term->name, term->digest);
	if (source->stage) {
		source->shard = source->stage->shard;
		return shape_fits(&source->shard, term) ? 0 : -EBADMSG;
	}

	int rc = stored_open(source);

	/* The network sets the pace, so let the disk run ahead of it. */
	for (unsigned i = 0;
	     !rc && term->slot_bytes > READ_BYTES && i < term->slot_count; i++)
		dir->ops->prefetch(
			dir, term->name,
			shard_block_at(&source->shard, first_block(source, i)),
			term->slot_bytes);
	return rc;
}

uint8_t *source_slot(const struct source *source, unsigned index)
{
	if (source->stage)
		return source->stage->buffer->data +
		       shard_block_at(&source->shard,
				      first_block(source, index));
	return source->slots->data + (size_t)index * source->term->slot_bytes;
}

/* The first place in a slot, from `at` on, where a unit ends. */
static uint32_t unit_end(const struct shard *shard, uint32_t at)
{
	uint32_t within = at % shard->block_bytes;

	return at - within +
	       MIN(roundup(within, SHARD_UNIT_BYTES), shard->block_bytes);
}

static bool slot_is_sound(const struct source *source, unsigned index,
			  uint32_t from, uint32_t to)
{
	const struct shard *shard = &source->shard;

	while (from < to) {
		uint32_t block =
			first_block(source, index) + from / shard->block_bytes;
		uint32_t at = from % shard->block_bytes;
		uint32_t len = MIN(to - from, shard->block_bytes - at);

		if (shard_check(shard, block, at,
				source_slot(source, index) + from, len,
				source->head->data +
					shard_sum_at(shard, block, at)))
			return false;
		from += len;
	}
	return true;
}

int source_fill(struct source *source, uint32_t bytes)
{
	const struct term *term = source->term;
	struct backend *dir = source->service->dir;
	uint32_t from = source->filled;

	if (source->stage)
		return stage_await(source->stage, bytes, TERM_PATIENCE_MS);
	if (bytes <= from)
		return 0;

	uint32_t to = unit_end(
		&source->shard,
		(uint32_t)MIN(MAX(bytes, from + READ_BYTES), term->slot_bytes));

	for (unsigned i = 0; i < term->slot_count; i++)
		source->ranges[i] = (struct backend_range){
			shard_block_at(&source->shard, first_block(source, i)) +
				from,
			to - from, source_slot(source, i) + from
		};

	int rc = dir->ops->read(dir, term->name, source->ranges,
				term->slot_count);

	for (unsigned i = 0; !rc && i < term->slot_count; i++)
		if (!slot_is_sound(source, i, from, to))
			rc = -EBADMSG;
	if (!rc)
		source->filled = to;
	return rc;
}

void source_close(struct source *source)
{
	if (source->stage)
		stage_drop(source->stage);
	if (source->reserved)
		service_unreserve(source->service, source->reserved);
	buffer_drop(source->head);
	buffer_drop(source->slots);
	free(source->ranges);
}
