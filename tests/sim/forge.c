#include "tests/sim/forge.h"

#include "fs/base/checksum.h"
#include "fs/base/util.h"
#include "fs/store/format/frame.h"
#include "fs/store/format/shard.h"

#include <stdlib.h>
#include <string.h>

static void fit_shard(uint8_t *bytes, size_t len)
{
	struct shard shard;

	if (shard_header_decode(bytes, len, &shard) || shard.bytes > len)
		return;
	for (uint32_t i = 0; i < shard.slots * shard.stripes; i++)
		shard_sum(&shard, i, 0, bytes + shard_block_at(&shard, i),
			  shard.block_bytes,
			  bytes + shard_sum_at(&shard, i, 0));
}

static void fit_label(uint8_t *bytes, size_t len)
{
	if (len >= 16 && le_get(bytes + 8, 4) <= len - 16)
		le_put(bytes + 12,
		       checksum(0, bytes + 16, le_get(bytes + 8, 4)), 4);
}

static void fit_frames(uint8_t *bytes, size_t len, uint64_t id)
{
	uint8_t start[8];

	le_put(start, id, sizeof(start));

	uint32_t seed = checksum(0, start, sizeof(start));

	while (len >= FRAME_HEADER_BYTES &&
	       le_get(bytes + 20, 4) == checksum(seed, bytes, 20)) {
		size_t body = le_get(bytes + 4, 4);

		if (body > len - FRAME_HEADER_BYTES)
			return;
		le_put(bytes + 16,
		       checksum(seed, bytes + FRAME_HEADER_BYTES, body), 4);
		le_put(bytes + 20, checksum(seed, bytes, 20), 4);
		bytes += FRAME_HEADER_BYTES + body;
		len -= FRAME_HEADER_BYTES + body;
	}
}

void forge_checksums(struct ram_disk *disk, const char *name)
{
	size_t len;
	uint8_t *bytes = ram_disk_get(disk, name, &len);

	if (!bytes)
		return;
	if (name[0] == 's')
		fit_shard(bytes, len);
	else if (name[0] == 'l')
		fit_label(bytes, len);
	else if (strchr(name, '-'))
		fit_frames(bytes, len,
			   strtoull(strchr(name, '-') + 1, NULL, 16));
	ram_disk_set(disk, name, bytes, len);
	free(bytes);
}

void forge_unseen(uint8_t *bytes)
{
	/* The polynomial itself, in the order in which bits are summed. */
	le_put(bytes, le_get(bytes, 5) ^ 0x105ec76f1, 5);
}
