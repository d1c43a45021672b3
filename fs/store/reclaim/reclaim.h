/*
 * Wins room back, by the cleaner, the trash and sweeps, and lets a change begin
 * once there is room for it.
 */
#pragma once

#include "fs/store/files/files.h"
#include "fs/store/journal/journal.h"

struct reclaim;

/* The caller's memory for segment_lock(). `next` is not the caller's. */
struct segment_hold {
	uint64_t segment;
	struct segment_hold *next;
};

/* These take the state lock themselves, or do without it. */

struct reclaim *reclaim_new(struct mutex *lock,
			    const struct store_options *options,
			    struct index *index, struct roster *roster,
			    struct map *map, struct versions *versions,
			    struct segments *segments, struct files *files,
			    struct journal *journal);
/*
 * As store_begin(). Unless `from_user`, it is the cleaner, which may use the
 * room kept back from users.
 */
int admit_change(struct reclaim *reclaim, enum store_intent intent,
		 bool from_user, size_t data_bytes);

/* Drops a few versions of a deleted snapshot. 1: it did. 0: none is left. */
int expire_step(struct reclaim *reclaim);
/* How many records one step of such work takes on. */
unsigned step_records(const struct reclaim *reclaim);

/* Moves what can be read out of a segment. -EIO: some could not. */
int cleaner_evacuate(struct reclaim *reclaim, uint64_t id);
/* Works until room_admits() the change, or returns -ENOSPC. */
int cleaner_reclaim(struct reclaim *reclaim, enum store_intent intent,
		    uint64_t bytes);
/* Moves some hot data back. Returns how many segments it emptied. */
int cleaner_give_back(struct reclaim *reclaim);
/* One round, if it is worth it. Returns how many segments it emptied. */
int cleaner_step(struct reclaim *reclaim, bool idle);

/*
 * Lists the members that may lack shards or hold strays, marks the former and
 * removes the latter. Unless `until_ms` is 0, it gives up then, and at once on
 * a large member. Returns how many there were.
 */
int sweep_due(struct reclaim *reclaim, uint64_t until_ms);
/* The same, unless a thread of the store's does it. */
int sweep_unattended(struct reclaim *reclaim);
/* Before the store writes: only marks, on the members that may lack shards. */
void sweep_unlisted(struct reclaim *reclaim, uint64_t until_ms);
/* As store_take_inventory(). */
int sweep_all(struct reclaim *reclaim);

/* Waits until nobody else works on the segment's shards. */
void segment_lock(struct reclaim *reclaim, struct segment_hold *hold,
		  uint64_t segment);
/* All at once, so that it cannot deadlock. Each hold names its segment. */
void segment_lock_several(struct reclaim *reclaim, struct segment_hold *holds,
			  unsigned count);
void segment_unlock(struct reclaim *reclaim, struct segment_hold *hold);
/* Waits until nobody works on any, and keeps it so. */
void segment_lock_all(struct reclaim *reclaim);
void segment_unlock_all(struct reclaim *reclaim);
bool segment_all_are_locked(struct reclaim *reclaim);

/*
 * Frees some empty segments, and removes the trash that is due. `now` flushes,
 * so that all is. Returns how many objects went.
 */
int reclaim_trash(struct reclaim *reclaim, bool now);
/* The same until no segment is empty, or until `until_ms` unless that is 0. */
int reclaim_all(struct reclaim *reclaim, uint64_t until_ms);
/* Only frees some, unless much trash waits. Returns how many. */
int reclaim_dead(struct reclaim *reclaim);
/* A little of both, behind users' calls. 1: there may be more. */
int reclaim_step(struct reclaim *reclaim);

/* These need the state lock. */

/* Whether the records may grow by so much, though they hold no new data. */
bool admit_records(struct reclaim *reclaim, uint64_t bytes);

/* Single values. They need the state lock, unless nothing can change them. */

/* Since the store was opened. */
uint64_t cleaner_moved_bytes(const struct reclaim *reclaim);
/* When a user's change last began. */
uint64_t admit_last_ms(const struct reclaim *reclaim);
