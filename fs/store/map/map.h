/*
 * The ordered map of records, the changes to it that the journal has yet to
 * take, and the trash: objects that may go once those changes are durable.
 */
#pragma once

#include "fs/store/roster/roster.h"

struct map;

/* These take the state lock themselves, or do without it. */

struct map *map_new(struct mutex *lock, struct index *index,
		    struct roster *roster);
void map_free(struct map *map);

/* These need the state lock. */

/* Starts a change that needs no admission. */
void map_begin(struct map *map);
/* Fails the running change, and stops all later ones. */
int map_fail(struct map *map);
/* Ends a change. Returns `rc`, or -EIO if the index failed on the way. */
int map_end(struct map *map, int rc);
/* As record_get(). */
int map_get(struct map *map, const struct key *key, struct value *value);
/* As record_seek(). */
int map_seek(struct map *map, enum record_seek how, struct key *key,
	     size_t prefix, struct value *value);
/* As record_put(). */
void map_put(struct map *map, const struct key *key, const void *bytes,
	     size_t len);
/* As record_delete(). */
void map_delete(struct map *map, const struct key *key);
/*
 * Sets a local record, or with a `len` of 0 deletes it. That is no change: only
 * the index has it. `bytes` must not lie in the index.
 */
void map_set_local(struct map *map, const struct key *key, const void *bytes,
		   size_t len);
/* Between the steps of long work on those. Values given out end here. */
void map_relax(struct map *map);
/* Unlocks for a moment, outside a change. */
void map_give_way(struct map *map);
/* Moves the changes so far into a frame. Returns the number of the last. */
uint64_t map_take_pending(struct map *map, struct writer *frame);
/* Gives a number to a change that only the journal holds. */
uint64_t map_count_change(struct map *map);
/* Every change up to this one is durable. */
void map_set_durable(struct map *map, uint64_t change);
/* A checkpoint holds all that the index does. */
void map_set_checkpointed(struct map *map);

/* Removes an object once all changes so far are durable. */
void trash_add(struct map *map, uint32_t member, const char *name);
/* The same for a shard. */
void trash_shard(struct map *map, const struct segment *segment,
		 unsigned position);
/* For one that no record has ever named, which waits for no change. */
void trash_unused_shard(struct map *map, const struct segment *segment,
			unsigned position);
/* Leaves a member's objects to a later sweep. */
void trash_forget(struct map *map, uint32_t member);
/*
 * Moves into the batch some of what may go once the change `durable` is so, and
 * returns how much that is.
 */
int trash_take_due(struct map *map, uint64_t durable, struct batch *batch);

/* Single values. They need the state lock, unless nothing can change them. */

/* Changes are numbered from 1. */
uint64_t map_last_change(const struct map *map);
uint64_t map_last_durable(const struct map *map);
/* Of changes that no frame has taken, and since when there are any; or 0. */
struct value map_pending(const struct map *map);
size_t map_pending_bytes(const struct map *map);
uint64_t map_dirty_since_ms(const struct map *map);
/* It rises in any call that met damage. The local records are then gone. */
uint64_t map_rebuilds(const struct map *map);
/* The index differs from the pool, so is not to be kept. */
bool map_is_private(const struct map *map);
size_t trash_count(const struct map *map);
bool trash_has_items(const struct map *map);
