#include "fs/backend/s3/cache.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <string.h>

#define CHUNK_BYTES MIB
#define SMALL_BYTES_MAX CHUNK_BYTES
#define WATCHED_MAX 16
#define MISSES_MIN 2
#define MISSES_MAX 1024

struct chunk {
	char name[BACKEND_NAME_MAX]; /* empty: free, unless it is loading */
	uint64_t at;
	uint8_t *bytes;
	size_t len;
	bool loading; /* `bytes` is its loader's */
	uint64_t served_bytes;
	uint64_t used; /* on the cache's clock */
};

/* An object that was lately read in vain. */
struct watched {
	char name[BACKEND_NAME_MAX];
	unsigned misses;
	uint64_t used;
};

struct s3_cache {
	struct s3_client *client;
	pthread_mutex_t lock; /* all that follows */
	pthread_cond_t loaded;
	uint64_t clock;
	unsigned misses_needed;
	struct watched watched[WATCHED_MAX];
	size_t count;
	struct chunk chunks[];
};

struct s3_cache *s3_cache_new(struct s3_client *client, uint64_t bytes)
{
	size_t count = bytes / CHUNK_BYTES;
	struct s3_cache *cache =
		memory_new(1, sizeof(*cache) + count * sizeof(struct chunk));

	cache->client = client;
	cache->count = count;
	cache->misses_needed = MISSES_MIN;
	pthread_mutex_init(&cache->lock, NULL);
	pthread_cond_init(&cache->loaded, NULL);
	return cache;
}

void s3_cache_free(struct s3_cache *cache)
{
	for (size_t i = 0; i < cache->count; i++)
		free(cache->chunks[i].bytes);
	pthread_cond_destroy(&cache->loaded);
	pthread_mutex_destroy(&cache->lock);
	free(cache);
}

void s3_cache_forget(struct s3_cache *cache, const char *name)
{
	pthread_mutex_lock(&cache->lock);
	for (size_t i = 0; i < cache->count; i++) {
		struct chunk *chunk = &cache->chunks[i];

		if (!name || strcmp(chunk->name, name) == 0) {
			chunk->name[0] = '\0';
			chunk->used = 0;
		}
	}
	pthread_mutex_unlock(&cache->lock);
}

static struct watched *watch(struct s3_cache *cache, const char *name)
{
	struct watched *oldest = cache->watched;

	for (size_t i = 0; i < WATCHED_MAX; i++) {
		struct watched *object = &cache->watched[i];

		if (strcmp(object->name, name) == 0)
			return object;
		if (object->used < oldest->used)
			oldest = object;
	}
	snprintf(oldest->name, sizeof(oldest->name), "%s", name);
	oldest->misses = 0;
	return oldest;
}

/* Counts a miss. True: it is time to fetch chunks of this object. */
static bool is_worth_chunks(struct s3_cache *cache, const char *name)
{
	struct watched *object = watch(cache, name);

	object->used = ++cache->clock;
	if (++object->misses < cache->misses_needed)
		return false;
	object->misses = MISSES_MIN - 1;
	return true;
}

/* NULL: all are loading. */
static struct chunk *evict(struct s3_cache *cache)
{
	struct chunk *oldest = NULL;

	for (size_t i = 0; i < cache->count; i++) {
		struct chunk *chunk = &cache->chunks[i];

		if (!chunk->loading && (!oldest || chunk->used < oldest->used))
			oldest = chunk;
	}
	if (oldest && oldest->name[0])
		cache->misses_needed =
			oldest->served_bytes < oldest->len / 4
				? MIN(2 * cache->misses_needed, MISSES_MAX)
				: MAX(cache->misses_needed / 4, MISSES_MIN);
	return oldest;
}

/* Unlocks for the request. */
static int load(struct s3_cache *cache, const char *name, uint64_t at,
		struct chunk **loaded)
{
	struct s3_request request = s3_request_for("GET", name);
	struct chunk *chunk = *loaded = evict(cache);
	struct s3_reply reply;

	if (!chunk)
		return -EAGAIN;
	*chunk = (struct chunk){
		.at = at,
		.bytes = chunk->bytes ? chunk->bytes
				      : memory_new(CHUNK_BYTES, 1),
		.loading = true,
	};
	snprintf(chunk->name, sizeof(chunk->name), "%s", name);
	request.range = (struct backend_range){ at, CHUNK_BYTES, chunk->bytes };
	request.may_end_early = true;
	pthread_mutex_unlock(&cache->lock);

	int rc = s3_perform(cache->client, &request, &reply, NULL);

	free(reply.body.data);
	pthread_mutex_lock(&cache->lock);
	chunk->loading = false;
	chunk->len = reply.range_bytes;
	if (rc)
		chunk->name[0] = '\0';
	pthread_cond_broadcast(&cache->loaded);
	return rc == -EIO || (!rc && !chunk->name[0]) ? -EAGAIN : rc;
}

/* Waits for one that is loading. */
static struct chunk *find(struct s3_cache *cache, const char *name, uint64_t at)
{
	for (size_t i = 0; i < cache->count;) {
		struct chunk *chunk = &cache->chunks[i++];

		if (chunk->at != at || strcmp(chunk->name, name) != 0)
			continue;
		if (!chunk->loading)
			return chunk;
		s3_traffic_wait(s3_client_traffic(cache->client),
				&cache->loaded, &cache->lock);
		i = 0;
	}
	return NULL;
}

static int serve(struct s3_cache *cache, const char *name,
		 const struct backend_range *range, bool fetch)
{
	for (size_t done = 0; done < range->len;) {
		size_t skip = (range->at + done) % CHUNK_BYTES;
		size_t len = MIN(range->len - done, CHUNK_BYTES - skip);
		uint64_t at = range->at + done - skip;
		struct chunk *chunk = find(cache, name, at);
		int rc = chunk	 ? 0
			 : fetch ? load(cache, name, at, &chunk)
				 : -EAGAIN;

		if (rc)
			return rc;
		chunk->used = ++cache->clock;
		if (skip + len > chunk->len)
			return -EAGAIN;
		memcpy((char *)range->into + done, chunk->bytes + skip, len);
		chunk->served_bytes += len;
		done += len;
	}
	return 0;
}

static int serve_all(struct s3_cache *cache, const char *name,
		     const struct backend_range *ranges, size_t count,
		     bool fetch)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < count; i++)
		rc = serve(cache, name, &ranges[i], fetch);
	return rc;
}

int s3_cache_read(struct s3_cache *cache, const char *name,
		  const struct backend_range *ranges, size_t count)
{
	size_t bytes = 0;

	for (size_t i = 0; i < count; i++)
		bytes += ranges[i].len;
	if (!bytes || !ranges->at) {
		s3_cache_forget(cache, name);
		return -EAGAIN;
	}
	pthread_mutex_lock(&cache->lock);

	int rc = serve_all(cache, name, ranges, count, false);

	if (rc && bytes <= SMALL_BYTES_MAX && is_worth_chunks(cache, name))
		rc = serve_all(cache, name, ranges, count, true);
	pthread_mutex_unlock(&cache->lock);
	return rc;
}
