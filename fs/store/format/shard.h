/*
 * A shard as a backend stores it. Nothing here does I/O or knows the store, so
 * nodes use it too.
 *
 *	header | checksums | padding | slot 0: stripe 0, 1... | slot 1: ...
 *
 * A slot's blocks lie in a row, so a helper that sends one slot reads one
 * range. Each block is checked in units of 4 KiB, the last maybe shorter. A
 * unit's checksum starts from the header's and from the unit's number, so a
 * block from any other pool, segment, position, place or attempt fails.
 *
 * In an encrypted pool a MAC for each unit follows: see segment_key.h. The
 *header does not tell of them, so nodes handle such a shard like any other.
 */
#pragma once

#include "fs/backend/backend.h"
#include "fs/base/checksum.h"
#include "fs/base/cipher.h"

#define SHARD_HEADER_BYTES 64
#define SHARD_UNIT_BYTES 4096
#define SHARD_SUM_BYTES 4
#define SHARD_BLOCK_ALIGN 64

struct shard {
	uint8_t pool[16];
	uint64_t segment;
	uint32_t position;
	uint32_t tag; /* differs between any two contents of one position */
	uint32_t slots;
	uint32_t stripes;
	uint32_t block_bytes;
	bool has_macs;
	uint64_t nonce; /* that theirs start with */
	/* Worked out from the above by shard_finish(). */
	uint32_t seed;
	uint32_t block_units;
	uint32_t head_bytes; /* up to the first block */
	uint32_t mac_bytes;  /* after the last, with padding */
	uint64_t bytes;
};

/* False: the shape is impossible, or larger than a backend takes. */
bool shard_finish(struct shard *shard);

void shard_header_encode(const struct shard *shard,
			 uint8_t header[SHARD_HEADER_BYTES]);
/* Finishes the shard too. -EBADMSG. */
int shard_header_decode(const uint8_t *bytes, size_t len, struct shard *shard);

#define SHARD_FOLDERS 256
unsigned shard_folder(uint64_t segment);
/* The first id from `from` on whose shards go in that folder. */
uint64_t shard_folder_next(uint64_t from, unsigned folder);
/* With its slash. */
void shard_folder_name(unsigned folder, char name[BACKEND_NAME_MAX]);
void shard_name(uint64_t segment, uint32_t position, uint32_t tag,
		char name[BACKEND_NAME_MAX]);
bool shard_name_parse(const char *name, uint64_t *segment, uint32_t *position,
		      uint32_t *tag);

/* Blocks are numbered slot * stripes + stripe, with slots from 0 in a shard. */
static inline uint64_t shard_block_at(const struct shard *shard, uint32_t block)
{
	return shard->head_bytes + (uint64_t)block * shard->block_bytes;
}

/* The number of the unit at byte `at` of a block. */
static inline uint32_t shard_unit(const struct shard *shard, uint32_t block,
				  uint32_t at)
{
	return block * shard->block_units + at / SHARD_UNIT_BYTES;
}

/* Where that unit's checksum is stored. */
static inline uint64_t shard_sum_at(const struct shard *shard, uint32_t block,
				    uint32_t at)
{
	return SHARD_HEADER_BYTES +
	       (uint64_t)SHARD_SUM_BYTES * shard_unit(shard, block, at);
}

/* And its MAC. */
static inline uint64_t shard_mac_at(const struct shard *shard, uint32_t block,
				    uint32_t at)
{
	return shard->bytes - shard->mac_bytes +
	       (uint64_t)CIPHER_MAC_BYTES * shard_unit(shard, block, at);
}

/*
 * Both take whole units: `len` bytes from byte `at` of a block, and the
 * checksums of just those. shard_check() returns how many are bad.
 */
void shard_sum(const struct shard *shard, uint32_t block, uint32_t at,
	       const uint8_t *bytes, uint32_t len, uint8_t *sums);
unsigned shard_check(const struct shard *shard, uint32_t block, uint32_t at,
		     const uint8_t *bytes, uint32_t len, const uint8_t *sums);

/* Starts `head`, of head_bytes: the header, then zeros for shard_sum(). */
void shard_head_start(const struct shard *shard, uint8_t *head);
/* The digest that the segment's record keeps: that of the finished head. */
void shard_digest(const struct shard *shard, const uint8_t *head,
		  uint8_t out[DIGEST_BYTES]);

/* The room that it takes, in whole blocks of a host's file system. */
uint64_t shard_room_bytes(const struct shard *shard);
