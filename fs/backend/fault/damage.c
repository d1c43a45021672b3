/* The ways in which an object rots where it lies. */
#include "codec/random.h"
#include "fs/backend/fault/ram.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <string.h>

#define PAGE_BYTES 4096

/* Maybe the object itself. Names of one kind start with the same letter. */
static uint8_t *get_sibling(struct ram_disk *disk, const char *name,
			    size_t *len, uint64_t *random)
{
	const char kind[] = { name[0], 0 };
	uint64_t index = random_below(random, ram_disk_count(disk, kind));
	char other[BACKEND_NAME_MAX];

	if (!ram_disk_name(disk, kind, (unsigned)index, other))
		return NULL;
	return ram_disk_get(disk, other, len);
}

static void misplace(uint8_t *bytes, size_t len, const uint8_t *other,
		     size_t other_len, uint64_t *random)
{
	size_t to = random_below(random, len) / PAGE_BYTES * PAGE_BYTES;
	size_t from = random_below(random, other_len) / PAGE_BYTES * PAGE_BYTES;

	memcpy(bytes + to, other + from,
	       MIN(PAGE_BYTES, MIN(len - to, other_len - from)));
}

/* Takes `bytes` over and returns what is left of them, or NULL. */
static uint8_t *spoil(struct ram_disk *disk, const char *name, uint8_t *bytes,
		      size_t *len, enum ram_damage damage, uint64_t *random)
{
	size_t at = random_below(random, *len), other_len = 0;
	size_t most = BIT(random_below(random, 17));
	size_t span = 1 + random_below(random, MIN(most, *len - at));
	uint8_t *other = get_sibling(disk, name, &other_len, random);

	if (damage == RAM_DELETE || damage == RAM_SWAP) {
		free(bytes);
		*len = other_len;
		if (damage == RAM_SWAP)
			return other;
		bytes = NULL;
	} else if (damage == RAM_SHORTEN || !*len) {
		*len = at;
	} else if (damage == RAM_FLIP_BIT) {
		bytes[at] ^= (uint8_t)BIT(random_below(random, 8));
	} else if (damage == RAM_SCRIBBLE) {
		random_fill(random, bytes + at, span);
	} else if (damage == RAM_ZERO) {
		memset(bytes + at, 0, span);
	} else if (other) {
		misplace(bytes, *len, other, other_len, random);
	}
	free(other);
	return bytes;
}

bool ram_disk_damage(struct ram_disk *disk, const char *name,
		     enum ram_damage damage, uint64_t *random)
{
	size_t old_len = 0, len;
	uint8_t *old = ram_disk_get(disk, name, &old_len), *bytes;
	bool changed;

	if (!old)
		return false;
	len = old_len;
	bytes = spoil(disk, name, memory_copy(old, len), &len, damage, random);
	changed = !bytes || len != old_len || memcmp(bytes, old, len) != 0;
	ram_disk_set(disk, name, bytes, len);
	free(bytes);
	free(old);
	return changed;
}
