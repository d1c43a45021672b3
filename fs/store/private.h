/*
 * The top floor: it makes the parts, and does what takes several of them. Each
 * part is given only parts below it. docs/design.md has the order of the floors
 * and of the locks.
 */
#pragma once

#include "fs/store/repair/repair.h"

struct store {
	struct store_options options;
	struct mutex lock; /* the state lock, which the parts share */
	struct layout_cache *layouts;
	struct index *index;
	struct roster *roster;
	struct map *map;
	struct versions *versions;
	struct segments *segments;
	struct files *files;
	struct journal *journal;
	struct reclaim *reclaim;
	struct repair *repair;
	_Atomic enum store_cloning cloning;
	uint64_t visits; /* the state lock: how often store_end() was called */
	struct comparison restored; /* the state lock: how far; see restore.c */
	pthread_t threads[8];
	unsigned thread_count;
};

/* These take the state lock themselves, or do without it. */

/* Puts back a few records of a snapshot. 1: it did. 0: none is left. */
int restore_step(struct store *store);
int restore_finish(struct store *store);

/* Gives the labels that feature, if the pool is to compress. */
int compression_require(struct store *store);
/* Gives the label of an encrypted pool its summary. */
void summary_save(struct store *store);

void upkeep_start(struct store *store);
void upkeep_stop(struct store *store);

/* These need the state lock. */

/* Fills in from that what the records would have told. */
void summary_show(struct store *store, struct store_status *status);

/*
 * A layout that spans every backend follows their number. `made` is that
 * layout, if the caller has it already.
 */
void reshape_follow(struct store *store, uint64_t staying, struct layout *made);

/* What each member must hold if growing to `count` widens the layout, or 0. */
uint64_t reshape_share(const struct store *store, unsigned count);
