#include "tools/ncfs-node/slot_reader.h"

#include "fs/backend/dir.h"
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

static uint32_t first_block(const struct slot_reader *local, unsigned index)
{
	return local->term->slots[index] * local->shard.stripes;
}

static int head_read(const struct slot_reader *local, void *into, size_t len)
{
	struct backend *dir = local->service->dir;
	struct backend_range range = { 0, len, into };

	return dir->ops->read(dir, local->term->name, &range, 1);
}

static int stored_open(struct slot_reader *local)
{
	const struct term *term = local->term;
	struct shard *shard = &local->shard;
	uint8_t header[SHARD_HEADER_BYTES], found[DIGEST_BYTES];
	uint64_t bytes = (uint64_t)term->slot_count * term->slot_bytes;
	int rc = head_read(local, header, sizeof(header));

	if (rc)
		return rc;
	if (shard_header_decode(header, sizeof(header), shard) ||
	    !shape_fits(shard, term))
		return -EBADMSG;
	if (service_reserve(local->service, shard->head_bytes + bytes))
		return -ENOBUFS;
	local->reserved = shard->head_bytes + bytes;
	local->head = buffer_new(shard->head_bytes);
	local->slots = buffer_new(bytes);
	local->ranges = memory_new(term->slot_count, sizeof(*local->ranges));
	rc = head_read(local, local->head->data, shard->head_bytes);
	if (rc)
		return rc;
	shard_digest(shard, local->head->data, found);
	return memcmp(found, term->digest, DIGEST_BYTES) != 0 ? -EBADMSG : 0;
}

int slot_reader_open(struct slot_reader *local, struct service *service,
		     const struct term *term)
{
	struct backend *dir = service->dir;

	*local = (struct slot_reader){ .service = service, .term = term };
	local->stage = stage_find(service->stages, term->name, term->digest);
	if (local->stage) {
		local->shard = local->stage->shard;
		return shape_fits(&local->shard, term) ? 0 : -EBADMSG;
	}

	int rc = stored_open(local);

	/* The network sets the pace, so let the disk run ahead of it. */
	for (unsigned i = 0;
	     !rc && term->slot_bytes > READ_BYTES && i < term->slot_count; i++)
		dir_prefetch(
			dir, term->name,
			shard_block_at(&local->shard, first_block(local, i)),
			term->slot_bytes);
	return rc;
}

uint8_t *slot_reader_at(const struct slot_reader *local, unsigned index)
{
	if (local->stage)
		return local->stage->buffer->data +
		       shard_block_at(&local->shard, first_block(local, index));
	return local->slots->data + (size_t)index * local->term->slot_bytes;
}

/* The first place in a slot, from `at` on, where a unit ends. */
static uint32_t unit_end(const struct shard *shard, uint32_t at)
{
	uint32_t within = at % shard->block_bytes;

	return at - within +
	       MIN(roundup(within, SHARD_UNIT_BYTES), shard->block_bytes);
}

static bool slot_is_sound(const struct slot_reader *local, unsigned index,
			  uint32_t from, uint32_t to)
{
	const struct shard *shard = &local->shard;

	while (from < to) {
		uint32_t block =
			first_block(local, index) + from / shard->block_bytes;
		uint32_t at = from % shard->block_bytes;
		uint32_t len = MIN(to - from, shard->block_bytes - at);

		if (shard_check(shard, block, at,
				slot_reader_at(local, index) + from, len,
				local->head->data +
					shard_sum_at(shard, block, at)))
			return false;
		from += len;
	}
	return true;
}

int slot_reader_fill(struct slot_reader *local, uint32_t bytes)
{
	const struct term *term = local->term;
	struct backend *dir = local->service->dir;
	uint32_t from = local->filled;

	if (local->stage)
		return stage_await(local->stage, bytes, TERM_PATIENCE_MS);
	if (bytes <= from)
		return 0;

	uint32_t to = unit_end(
		&local->shard,
		(uint32_t)MIN(MAX(bytes, from + READ_BYTES), term->slot_bytes));

	for (unsigned i = 0; i < term->slot_count; i++)
		local->ranges[i] = (struct backend_range){
			shard_block_at(&local->shard, first_block(local, i)) +
				from,
			to - from, slot_reader_at(local, i) + from
		};

	int rc = dir->ops->read(dir, term->name, local->ranges,
				term->slot_count);

	for (unsigned i = 0; !rc && i < term->slot_count; i++)
		if (!slot_is_sound(local, i, from, to))
			rc = -EBADMSG;
	if (!rc)
		local->filled = to;
	return rc;
}

void slot_reader_close(struct slot_reader *local)
{
	if (local->stage)
		stage_drop(local->stage);
	if (local->reserved)
		service_unreserve(local->service, local->reserved);
	buffer_drop(local->head);
	buffer_drop(local->slots);
	free(local->ranges);
}
