#include "fs/base/memory.h"

#include "fs/base/log.h"
#include "fs/base/util.h"

#include <malloc.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define PAGE_BYTES 4096
/* Fresh pages cost a fault each, so large buffers are kept for reuse. */
#define LARGE_BYTES (128 * KIB)
#define SPARE_BYTES_MAX (64 * MIB)
#define SMALL_STACK_BYTES (512 * KIB)

static pthread_mutex_t spare_lock = PTHREAD_MUTEX_INITIALIZER;
static struct buffer *spares; /* spare_lock; newest first */

static void *checked(void *memory)
{
	if (!memory) {
		log_error("out of memory%s",
			  memory_address_limit() < UINT64_MAX
				  ? ", or of address space (ulimit -v)"
				  : "");
		abort();
	}
	return memory;
}

void *memory_new(size_t count, size_t size)
{
	return checked(calloc(count ? count : 1, size ? size : 1));
}

void *memory_resize(void *old, size_t count, size_t size)
{
	return checked(reallocarray(old, count ? count : 1, size ? size : 1));
}

void *memory_copy(const void *bytes, size_t len)
{
	void *copy = memory_resize(NULL, len, 1);

	return len ? memcpy(copy, bytes, len) : copy;
}

char *memory_string(const char *text)
{
	return checked(strdup(text));
}

char *memory_printf(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		text = NULL;
	va_end(args);
	return checked(text);
}

uint64_t memory_address_limit(void)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_AS, &limit) || limit.rlim_cur == RLIM_INFINITY
		       ? UINT64_MAX
		       : limit.rlim_cur;
}

/* By default a thread takes 8 MiB for its stack, and 64 MiB for an arena. */
void memory_fit_limit(void)
{
	uint64_t limit = memory_address_limit();
	pthread_attr_t attributes;

	if (limit == UINT64_MAX || pthread_attr_init(&attributes))
		return;
	pthread_attr_setstacksize(&attributes, SMALL_STACK_BYTES);
	pthread_setattr_default_np(&attributes);
	pthread_attr_destroy(&attributes);
	mallopt(M_ARENA_MAX, (int)MIN(1 + limit / GIB, 64));
}

void memory_release(void)
{
	malloc_trim(0);
}

/* What a large buffer really takes: one of four sizes for each doubling. */
static size_t size_class(size_t size)
{
	size_t step = (size_t)1 << (61 - __builtin_clzll(size));

	return roundup(size, step);
}

static struct buffer *spare_take(size_t size)
{
	struct buffer **link = &spares;

	pthread_mutex_lock(&spare_lock);
	while (*link && size_class((*link)->size) != size_class(size))
		link = &(*link)->next;

	struct buffer *buffer = *link;

	if (buffer)
		*link = buffer->next;
	pthread_mutex_unlock(&spare_lock);
	return buffer;
}

static void spare_give(struct buffer *buffer)
{
	struct buffer **link = &spares;
	size_t kept = 0;

	pthread_mutex_lock(&spare_lock);
	buffer->next = spares;
	spares = buffer;
	while (*link && (kept += size_class((*link)->size)) <= SPARE_BYTES_MAX)
		link = &(*link)->next;
	buffer = *link;
	*link = NULL;
	pthread_mutex_unlock(&spare_lock);

	while (buffer) {
		struct buffer *next = buffer->next;

		munmap(buffer->data, size_class(buffer->size));
		free(buffer);
		buffer = next;
	}
}

static void *pages_new(size_t size)
{
	void *data = NULL;

	if (size < LARGE_BYTES)
		return posix_memalign(&data, PAGE_BYTES, size ? size : 1)
			       ? NULL
			       : data;
	data = mmap(NULL, size_class(size), PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (data == MAP_FAILED)
		return NULL;
	madvise(data, size_class(size), MADV_HUGEPAGE);
	return data;
}

struct buffer *buffer_new(size_t size)
{
	struct buffer *buffer = size < LARGE_BYTES ? NULL : spare_take(size);

	if (!buffer) {
		buffer = memory_new(1, sizeof(*buffer));
		buffer->data = checked(pages_new(size));
	}
	buffer->size = size;
	atomic_store(&buffer->owners, 1);
	return buffer;
}

struct buffer *buffer_copy(const void *bytes, size_t len)
{
	struct buffer *buffer = buffer_new(len);

	memcpy(buffer->data, bytes, len);
	return buffer;
}

struct buffer *buffer_hold(struct buffer *buffer)
{
	atomic_fetch_add(&buffer->owners, 1);
	return buffer;
}

void buffer_drop(struct buffer *buffer)
{
	if (!buffer || atomic_fetch_sub(&buffer->owners, 1) != 1)
		return;
	if (buffer->size >= LARGE_BYTES) {
		spare_give(buffer);
		return;
	}
	free(buffer->data);
	free(buffer);
}
