/*
 * Allocation that cannot fail: with no memory left the process ends, which a
 * pool survives as it does a power cut. Bound a size that came from outside
 * before passing it here. Release with free().
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#define MEMORY_RESULT __attribute__((returns_nonnull, warn_unused_result))

/* Zeroed. */
MEMORY_RESULT void *memory_new(size_t count, size_t size);
MEMORY_RESULT void *memory_resize(void *old, size_t count, size_t size);
MEMORY_RESULT void *memory_copy(const void *bytes, size_t len);
MEMORY_RESULT char *memory_string(const char *text);
MEMORY_RESULT __attribute__((format(printf, 1, 2))) char *
memory_printf(const char *format, ...);

static inline char *memory_string_or_null(const char *text)
{
	return text ? memory_string(text) : NULL;
}

/* What `ulimit -v` allows, in bytes. */
uint64_t memory_address_limit(void);
/*
 * Under such a limit, keeps the C library from spending it on room that is
 * never used. Call it before any thread starts.
 */
void memory_fit_limit(void);
/*
 * After work that took and freed much. The allocator would keep that for the
 * thread that did it, and as much again for the next.
 */
void memory_release(void);

/*
 * Page-aligned bytes with several owners. A call to a backend that hangs keeps
 * its buffers, long after its caller has gone on without it.
 */
struct buffer {
	uint8_t *data; /* not zeroed */
	size_t size;
	atomic_uint owners;
	struct buffer *next; /* among the spare ones */
};

MEMORY_RESULT struct buffer *buffer_new(size_t size);
struct buffer *buffer_copy(const void *bytes, size_t len);
struct buffer *buffer_hold(struct buffer *buffer);
/* Takes NULL too. */
void buffer_drop(struct buffer *buffer);
