#include "fs/store/format/shard.h"

#include "fs/base/bytes.h"
#include "fs/base/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FOLDER_RUN 4096 /* ids in a row that share a folder */
#define HOST_BLOCK_BYTES 4096
#define MAGIC "ncfsshrd"
#define SUMMED_BYTES (SHARD_HEADER_BYTES - SHARD_SUM_BYTES)
/* From this size on the blocks start on a page, to allow direct I/O. */
#define PAGED_BYTES_MIN (128 * KIB)

void shard_header_encode(const struct shard *shard,
			 uint8_t header[SHARD_HEADER_BYTES])
{
	memset(header, 0, SHARD_HEADER_BYTES);
	memcpy(header, MAGIC, sizeof(MAGIC) - 1);
	memcpy(header + 8, shard->pool, sizeof(shard->pool));
	le_put(header + 24, shard->segment, 8);
	le_put(header + 32, shard->position, 4);
	le_put(header + 36, shard->tag, 4);
	le_put(header + 40, shard->slots, 4);
	le_put(header + 44, shard->stripes, 4);
	le_put(header + 48, shard->block_bytes, 4);
	le_put(header + SUMMED_BYTES, checksum(0, header, SUMMED_BYTES), 4);
}

bool shard_finish(struct shard *shard)
{
	uint8_t header[SHARD_HEADER_BYTES];
	uint64_t blocks = (uint64_t)shard->slots * shard->stripes;

	if (!shard->stripes || !shard->block_bytes ||
	    shard->block_bytes % SHARD_BLOCK_ALIGN ||
	    blocks > BACKEND_CALL_BYTES_MAX / 2 / shard->block_bytes)
		return false;
	shard->block_units = (shard->block_bytes - 1) / SHARD_UNIT_BYTES + 1;

	uint64_t body = blocks * shard->block_bytes;
	uint64_t head = shard_sum_at(shard, (uint32_t)blocks, 0);
	uint64_t macs = shard->has_macs
				? CIPHER_MAC_BYTES * blocks * shard->block_units
				: 0;
	bool paged = body >= PAGED_BYTES_MIN &&
		     shard->block_bytes % SHARD_UNIT_BYTES == 0;
	uint64_t align = paged ? SHARD_UNIT_BYTES : SHARD_BLOCK_ALIGN;

	shard->head_bytes = (uint32_t)roundup(head, align);
	shard->mac_bytes = (uint32_t)roundup(macs, align);
	shard->bytes = shard->head_bytes + body + shard->mac_bytes;
	shard_header_encode(shard, header);
	shard->seed = (uint32_t)le_get(header + SUMMED_BYTES, 4);
	return true;
}

int shard_header_decode(const uint8_t *bytes, size_t len, struct shard *shard)
{
	uint8_t again[SHARD_HEADER_BYTES];
	struct reader in = reader_of(bytes, len);

	*shard = (struct shard){ 0 };
	read_span(&in, sizeof(MAGIC) - 1);
	read_bytes(&in, shard->pool, sizeof(shard->pool));
	shard->segment = read_u64(&in);
	shard->position = read_u32(&in);
	shard->tag = read_u32(&in);
	shard->slots = read_u32(&in);
	shard->stripes = read_u32(&in);
	shard->block_bytes = read_u32(&in);
	if (len < SHARD_HEADER_BYTES || !shard_finish(shard))
		return -EBADMSG;
	shard_header_encode(shard, again);
	return memcmp(bytes, again, sizeof(again)) == 0 ? 0 : -EBADMSG;
}

unsigned shard_folder(uint64_t segment)
{
	return segment / FOLDER_RUN % SHARD_FOLDERS;
}

uint64_t shard_folder_next(uint64_t from, unsigned folder)
{
	unsigned runs = (folder - shard_folder(from)) % SHARD_FOLDERS;

	return runs ? (from / FOLDER_RUN + runs) * FOLDER_RUN : from;
}

void shard_folder_name(unsigned folder, char name[BACKEND_NAME_MAX])
{
	snprintf(name, BACKEND_NAME_MAX, "s%02x/", folder);
}

void shard_name(uint64_t segment, uint32_t position, uint32_t tag,
		char name[BACKEND_NAME_MAX])
{
	snprintf(name, BACKEND_NAME_MAX, "s%02x/%016" PRIx64 "-%02x-%08x",
		 shard_folder(segment), segment, position, tag);
}

bool shard_name_parse(const char *name, uint64_t *segment, uint32_t *position,
		      uint32_t *tag)
{
	char again[BACKEND_NAME_MAX];

	if (strlen(name) != 32)
		return false;
	*segment = strtoull(name + 4, NULL, 16);
	*position = (uint32_t)strtoul(name + 21, NULL, 16);
	*tag = (uint32_t)strtoul(name + 24, NULL, 16);
	shard_name(*segment, *position, *tag, again);
	return strcmp(name, again) == 0;
}

static uint32_t unit_sum(const struct shard *shard, uint32_t block, uint32_t at,
			 const uint8_t *bytes, uint32_t left)
{
	return checksum(shard->seed ^ shard_unit(shard, block, at), bytes,
			MIN(left, SHARD_UNIT_BYTES));
}

void shard_sum(const struct shard *shard, uint32_t block, uint32_t at,
	       const uint8_t *bytes, uint32_t len, uint8_t *sums)
{
	for (uint32_t i = 0; i < len; i += SHARD_UNIT_BYTES) {
		le_put(sums, unit_sum(shard, block, at + i, bytes + i, len - i),
		       SHARD_SUM_BYTES);
		sums += SHARD_SUM_BYTES;
	}
}

unsigned shard_check(const struct shard *shard, uint32_t block, uint32_t at,
		     const uint8_t *bytes, uint32_t len, const uint8_t *sums)
{
	unsigned bad = 0;

	for (uint32_t i = 0; i < len; i += SHARD_UNIT_BYTES) {
		bad += le_get(sums, SHARD_SUM_BYTES) !=
		       unit_sum(shard, block, at + i, bytes + i, len - i);
		sums += SHARD_SUM_BYTES;
	}
	return bad;
}

void shard_head_start(const struct shard *shard, uint8_t *head)
{
	memset(head, 0, shard->head_bytes);
	shard_header_encode(shard, head);
}

void shard_digest(const struct shard *shard, const uint8_t *head,
		  uint8_t out[DIGEST_BYTES])
{
	digest(head, shard->head_bytes, out);
}

uint64_t shard_room_bytes(const struct shard *shard)
{
	return roundup(MAX(shard->bytes, 1), HOST_BLOCK_BYTES);
}
