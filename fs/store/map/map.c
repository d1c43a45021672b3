/* Changes the index, and keeps the same changes for the next frame. */
#include "fs/base/clock.h"
#include "fs/store/format/frame.h"
#include "fs/store/map/private.h"

#include <errno.h>

struct map *map_new(struct mutex *lock, struct index *index,
		    struct roster *roster)
{
	struct map *map = memory_new(1, sizeof(*map));

	map->lock = lock;
	map->index = index;
	map->roster = roster;
	return map;
}

void map_begin(struct map *map)
{
	assert(mutex_is_held(map->lock));
	map->change_start = map->pending.len;
	map->change_failed = false;
}

int map_fail(struct map *map)
{
	assert(mutex_is_held(map->lock));
	map->change_failed = true;
	roster_set_broken(map->roster);
	return -EIO;
}

int map_end(struct map *map, int rc)
{
	bool changed = map->pending.len > map->change_start;

	assert(mutex_is_held(map->lock));
	if (map->change_failed)
		rc = -EIO;
	if (changed &&
	    (roster_is_broken(map->roster) || !roster_is_active(map->roster))) {
		/* What a store that cannot write finds out stays with it. */
		map->pending.len = map->change_start;
		map->index_private = true;
	} else if (changed) {
		map->changes++;
		if (!map->dirty_since_ms)
			map->dirty_since_ms = clock_ms();
	}
	if (index_relax(map->index) && changed)
		map_fail(map);

	return rc;
}

static int checked(struct map *map, int rc)
{
	return rc == -EIO ? map_fail(map) : rc;
}

int map_get(struct map *map, const struct key *key, struct value *value)
{
	assert(mutex_is_held(map->lock));
	return checked(map, index_get(map->index, key, value));
}

int map_seek(struct map *map, enum record_seek how, struct key *key,
	     size_t prefix, struct value *value)
{
	assert(mutex_is_held(map->lock));
	return checked(map, index_seek(map->index, how, key, prefix, value));
}

void map_put(struct map *map, const struct key *key, const void *bytes,
	     size_t len)
{
	struct writer *pending = &map->pending;

	assert(mutex_is_held(map->lock));
	assert(len <= VALUE_BYTES_MAX);
	change_put(pending, key, bytes, len);
	/* From the journal's copy, since `bytes` may lie in the index. */
	checked(map, index_put(map->index, key,
			       pending->data + pending->len - len, len));
}

void map_delete(struct map *map, const struct key *key)
{
	assert(mutex_is_held(map->lock));
	change_delete(&map->pending, key);
	checked(map, index_delete(map->index, key));
}

void map_set_local(struct map *map, const struct key *key, const void *bytes,
		   size_t len)
{
	assert(mutex_is_held(map->lock));
	assert(key->bytes[0] > KEY_LOCAL);
	checked(map, len ? index_put(map->index, key, bytes, len)
			 : index_delete(map->index, key));
}

void map_relax(struct map *map)
{
	assert(mutex_is_held(map->lock));
	if (index_relax(map->index))
		map_fail(map);
}

void map_give_way(struct map *map)
{
	mutex_unlock(map->lock);
	mutex_give_way(map->lock);
	mutex_lock(map->lock);
}

uint64_t map_take_pending(struct map *map, struct writer *frame)
{
	assert(mutex_is_held(map->lock));
	write_bytes(frame, map->pending.data, map->pending.len);
	map->pending.len = 0;
	map->dirty_since_ms = 0;
	changes_shrink(&map->pending);
	return map->changes;
}

uint64_t map_count_change(struct map *map)
{
	assert(mutex_is_held(map->lock));
	return ++map->changes;
}

void map_set_durable(struct map *map, uint64_t change)
{
	assert(mutex_is_held(map->lock));
	assert(change <= map->changes);
	map->durable_changes = change;
}

void map_set_checkpointed(struct map *map)
{
	assert(mutex_is_held(map->lock));
	map->index_private = false;
}

void map_free(struct map *map)
{
	free(map->pending.data);
	free(map->trash.data);
	free(map);
}

uint64_t map_last_change(const struct map *map)
{
	return map->changes;
}

uint64_t map_last_durable(const struct map *map)
{
	return map->durable_changes;
}

struct value map_pending(const struct map *map)
{
	return (struct value){ map->pending.data, map->pending.len };
}

size_t map_pending_bytes(const struct map *map)
{
	return map->pending.len;
}

uint64_t map_dirty_since_ms(const struct map *map)
{
	return map->dirty_since_ms;
}

uint64_t map_rebuilds(const struct map *map)
{
	return index_rebuilds(map->index);
}

bool map_is_private(const struct map *map)
{
	return map->index_private;
}

bool trash_has_items(const struct map *map)
{
	return map->trash.len;
}
