#include "fs/store/segments/chunks.h"

#include "fs/base/waiting.h"
#include "fs/store/segments/private.h"

#include <string.h>

#define THREADS 8
#define CHUNKS_MAX 256
/* A reader that has not come for so long gives way to others. */
#define FORSAKEN_MS 1000

struct chunk {
	struct job job;
	struct chunks *chunks;
	struct segment_view *view; /* its thread's, while it loads */
	uint64_t reader, segment;
	uint32_t tag, at, len;
	struct buffer *buffer; /* once it has loaded; NULL if that failed */
	size_t skip;
	bool loading, passed, listed;
	unsigned waiters;
	uint64_t served_bytes, wanted_ms;
	uint32_t last_at, last_end; /* of the last read that it served */
	struct chunk *next;
};

struct chunks {
	uint64_t bytes_max;
	atomic_uint count; /* may be read with no lock */
	struct mutex lock; /* all below, and the chunks */
	pthread_cond_t loaded;
	struct workers *workers; /* NULL once stopped */
	struct chunk *list;	 /* oldest first */
	uint64_t bytes;
};

struct chunks *chunks_new(uint64_t bytes_max)
{
	struct chunks *chunks = memory_new(1, sizeof(*chunks));

	chunks->bytes_max = bytes_max;
	chunks->workers = workers_new(THREADS);
	mutex_init(&chunks->lock);
	pthread_cond_init(&chunks->loaded, NULL);
	return chunks;
}

static void free_if_unused(struct chunk *chunk)
{
	if (chunk->listed || chunk->waiters)
		return;
	buffer_drop(chunk->buffer);
	free(chunk);
}

static void unlist(struct chunks *chunks, struct chunk *chunk)
{
	struct chunk **link = &chunks->list;

	assert(mutex_is_held(&chunks->lock) && !chunk->loading);
	while (*link != chunk)
		link = &(*link)->next;
	*link = chunk->next;
	chunk->listed = false;
	chunks->bytes -= chunk->len;
	chunks->count--;
}

void chunks_stop(struct chunks *chunks)
{
	mutex_lock(&chunks->lock);

	struct workers *workers = chunks->workers;

	chunks->workers = NULL;
	mutex_unlock(&chunks->lock);
	if (workers)
		workers_free(workers);
}

void chunks_free(struct chunks *chunks)
{
	chunks_stop(chunks);
	for (struct chunk *chunk = chunks->list, *next; chunk; chunk = next) {
		next = chunk->next;
		buffer_drop(chunk->buffer);
		free(chunk);
	}
	pthread_cond_destroy(&chunks->loaded);
	free(chunks);
}

static void load(struct job *job)
{
	struct chunk *chunk = CONTAINER_OF(job, struct chunk, job);
	struct chunks *chunks = chunk->chunks;
	struct buffer *buffer = NULL;
	size_t skip = 0;

	mutex_lock(&chunks->lock);

	bool wanted = chunks->workers;

	mutex_unlock(&chunks->lock);
	chunk->view->ahead = true;
	if (wanted)
		view_read(chunk->view, chunk->at, chunk->len, &buffer, &skip);
	view_close(chunk->view);
	mutex_lock(&chunks->lock);
	chunk->buffer = buffer;
	chunk->skip = skip;
	chunk->loading = false;

	bool awaited = chunk->waiters;

	if (!buffer) {
		unlist(chunks, chunk);
		free_if_unused(chunk);
	}
	mutex_unlock(&chunks->lock);
	if (awaited)
		pthread_cond_broadcast(&chunks->loaded);
}

static bool has_room(const struct chunks *chunks, uint32_t len)
{
	return chunks->bytes + len <= chunks->bytes_max &&
	       chunks->count < CHUNKS_MAX;
}

static bool make_room(struct chunks *chunks, uint32_t len)
{
	uint64_t now_ms = clock_ms();

	for (struct chunk *chunk = chunks->list, *next;
	     chunk && !has_room(chunks, len); chunk = next) {
		next = chunk->next;
		if (chunk->loading ||
		    (!chunk->passed && now_ms < chunk->wanted_ms + FORSAKEN_MS))
			continue;
		unlist(chunks, chunk);
		free_if_unused(chunk);
	}
	return has_room(chunks, len);
}

bool chunks_add(struct chunks *chunks, uint64_t reader,
		struct segment_view *view, uint32_t at, uint32_t len)
{
	struct chunk **link = &chunks->list;

	mutex_lock(&chunks->lock);
	if (!chunks->workers || !make_room(chunks, len)) {
		mutex_unlock(&chunks->lock);
		view_close(view);
		return false;
	}
	while (*link)
		link = &(*link)->next;
	*link = memory_new(1, sizeof(**link));
	**link = (struct chunk){
		.job.run = load,
		.chunks = chunks,
		.view = view,
		.reader = reader,
		.segment = view->segment.id,
		.tag = view->segment.shards[0].tag,
		.at = at,
		.len = len,
		.loading = true,
		.passed = !reader,
		.listed = true,
		.wanted_ms = clock_ms(),
	};
	chunks->bytes += len;
	chunks->count++;
	workers_add(chunks->workers, &(*link)->job);
	mutex_unlock(&chunks->lock);
	return true;
}

uint64_t chunks_pass(struct chunks *chunks, uint64_t reader, uint64_t segment,
		     uint32_t at)
{
	uint64_t bytes = 0, now_ms = clock_ms();

	mutex_lock(&chunks->lock);
	for (struct chunk *chunk = chunks->list; chunk; chunk = chunk->next) {
		uint32_t end = chunk->at + chunk->len;

		if (chunk->reader != reader || chunk->passed)
			continue;
		chunk->wanted_ms = now_ms;
		chunk->passed = chunk->segment < segment ||
				(chunk->segment == segment && end <= at);
		if (!chunk->passed)
			bytes += chunk->segment == segment
					 ? end - MAX(at, chunk->at)
					 : chunk->len;
	}
	mutex_unlock(&chunks->lock);
	return bytes;
}

/* The chunk that has the lowest byte of the range. */
static struct chunk *find(const struct chunks *chunks,
			  const struct segment *segment, uint32_t at,
			  uint32_t end)
{
	struct chunk *first = NULL;

	for (struct chunk *chunk = chunks->list; chunk; chunk = chunk->next)
		if (chunk->segment == segment->id &&
		    chunk->tag == segment->shards[0].tag && chunk->at < end &&
		    chunk->at + chunk->len > at &&
		    (!first || chunk->at < first->at))
			first = chunk;
	return first;
}

void chunks_expect(struct chunks *chunks, struct segment_view *view,
		   uint32_t at, uint32_t len)
{
	mutex_lock(&chunks->lock);

	bool coming = find(chunks, &view->segment, at, at + len);

	mutex_unlock(&chunks->lock);
	if (coming)
		view_close(view);
	else
		chunks_add(chunks, 0, view, at, len);
}

/* Reads of compressed data overlap, and those bytes count once. */
static void count_served(struct chunk *chunk, uint32_t at, uint32_t end)
{
	uint32_t from = at >= chunk->last_at ? MAX(at, chunk->last_end) : at;

	chunk->served_bytes += minus(end, from);
	chunk->last_at = at;
	chunk->last_end = end;
}

/*
 * Gives the bytes from `at` on if a chunk has them, and else NULL. Either way
 * it lowers `*end` to where that stops being so.
 */
static struct buffer *take(struct chunks *chunks, const struct segment *segment,
			   uint32_t at, uint32_t *end, size_t *skip)
{
	struct buffer *buffer = NULL;

	mutex_lock(&chunks->lock);

	struct chunk *chunk = find(chunks, segment, at, *end);

	if (!chunk || chunk->at > at) {
		*end = chunk ? chunk->at : *end;
		mutex_unlock(&chunks->lock);
		return NULL;
	}
	*end = MIN(*end, chunk->at + chunk->len);
	chunk->waiters++;
	if (chunk->loading) {
		mutex_unlock(&chunks->lock);
		waiting_announce();
		mutex_lock(&chunks->lock);
	}
	while (chunk->loading)
		mutex_wait(&chunks->lock, &chunks->loaded);
	chunk->waiters--;
	if (chunk->buffer) {
		buffer = buffer_hold(chunk->buffer);
		*skip = chunk->skip + (at - chunk->at);
	}
	count_served(chunk, at, *end);
	if (chunk->listed && chunk->served_bytes >= chunk->len)
		unlist(chunks, chunk);
	free_if_unused(chunk);
	mutex_unlock(&chunks->lock);
	return buffer;
}

int chunks_read(struct chunks *chunks, struct segment_view *view, uint32_t at,
		uint32_t len, struct buffer **out, size_t *skip)
{
	struct buffer *whole = NULL;

	if (!chunks->count || !len || (uint64_t)at + len > view->segment.bytes)
		return view_read(view, at, len, out, skip);
	for (uint32_t from = at, end; from < at + len; from = end) {
		end = at + len;
		*out = take(chunks, &view->segment, from, &end, skip);

		int rc =
			*out ? 0 : view_read(view, from, end - from, out, skip);

		if (rc || end - from == len) {
			buffer_drop(whole);
			return rc;
		}
		if (!whole)
			whole = buffer_new(len);
		memcpy(whole->data + (from - at), (*out)->data + *skip,
		       end - from);
		buffer_drop(*out);
	}
	*out = whole;
	*skip = 0;
	return 0;
}
