/*
 * A pool's folder in the cache directory: the index's file, and two stamps that
 * are written in turn.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/store.h"

#define CACHE_ADVICE "; NCFS_CACHE_DIR names another place"
#define CACHE_STAMPS 2

struct cache;

/*
 * Makes the folder and locks it. A copy of the pool gets another. With no
 * `cache_dir`, the files are in memory and there are no stamps.
 */
int cache_open(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES],
	       struct cache **cache, struct error *error);
void cache_close(struct cache *cache);
const char *cache_folder(const struct cache *cache);

/* These give a descriptor. The second's file has no name. */
int cache_open_index(const struct cache *cache);
int cache_open_scratch(const struct cache *cache);
/* Leaves `bytes` empty if it cannot be read. */
void cache_read_stamp(const struct cache *cache, unsigned slot,
		      struct writer *bytes);
/* Returns once it would survive a power cut. */
int cache_write_stamp(const struct cache *cache, unsigned slot,
		      const struct writer *bytes);
void cache_remove_stamp(const struct cache *cache, unsigned slot);
/* Removes the index and its stamps. */
void cache_discard(const struct cache *cache);
