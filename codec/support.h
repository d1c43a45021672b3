/* Masks of positions and allocation, for the codec's own files. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

static inline uint64_t mask_of(unsigned position)
{
	return (uint64_t)1 << position;
}

/* Positions 0 to count - 1, for a count below 64. */
static inline uint64_t mask_all(unsigned count)
{
	return mask_of(count) - 1;
}

static inline bool mask_has(uint64_t mask, unsigned position)
{
	return mask >> position & 1;
}

static inline unsigned mask_count(uint64_t mask)
{
	return (unsigned)__builtin_popcountll(mask);
}

/* The lowest position of a mask that is not empty. */
static inline unsigned mask_first(uint64_t mask)
{
	return (unsigned)__builtin_ctzll(mask);
}

/* The next larger mask with as many positions. After 0 comes all ones. */
static inline uint64_t mask_next(uint64_t mask)
{
	uint64_t carried;

	if (!mask)
		return UINT64_MAX;
	carried = mask + (mask & -mask);
	return carried | (mask ^ carried) >> 2 >> mask_first(mask);
}

/* As in the rest of ncfs, the process ends when no memory is left. */
__attribute__((returns_nonnull)) static inline void *codec_must(void *memory)
{
	if (!memory)
		abort();
	return memory;
}

/* Zeroed; release with free(). */
static inline void *codec_alloc(size_t count, size_t size)
{
	return codec_must(calloc(count ? count : 1, size));
}

/* Makes an array of `*room` items hold at least `count`. */
static inline void *codec_grow(void *items, unsigned *room, unsigned count,
			       size_t size)
{
	if (items && count <= *room)
		return items;
	*room = 2 * count + 16;
	return codec_must(reallocarray(items, *room, size));
}
