/* Small arithmetic that every module wants. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/param.h> /* MIN, MAX, howmany, roundup */

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

#define BIT(n) ((uint64_t)1 << (n))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, field)                                     \
	((type *)((char *)(pointer)-offsetof(type, field)))

static inline unsigned bits_count(uint64_t mask)
{
	return (unsigned)__builtin_popcountll(mask);
}

/* The index of the lowest bit of a mask that is not empty. */
static inline unsigned bits_first(uint64_t mask)
{
	return (unsigned)__builtin_ctzll(mask);
}

/* a - b, or 0 where that would be negative. */
static inline uint64_t minus(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}
