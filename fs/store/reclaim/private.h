/* What the files of reclaim/ share. */
#pragma once

#include "fs/store/reclaim/reclaim.h"

struct reclaim {
	struct mutex *lock;
	const struct store_options *options;
	struct index *index;
	struct roster *roster;
	struct map *map;
	struct versions *versions;
	struct segments *segments;
	struct files *files;
	struct journal *journal;
	uint64_t moved_bytes, last_change_ms; /* the state lock */
	uint64_t expire_id;	  /* likewise: whose epochs the cursor is in */
	struct key expire_cursor; /* likewise */
	struct mutex sweep_lock, reap_lock;
	atomic_uint inventories; /* that wait to sweep every member */

	struct mutex clean_lock; /* for these: */
	/* The map's last change when a search found nothing. */
	uint64_t clean_mark, step_mark;
	unsigned step_gain;

	struct mutex holds_lock; /* for these: */
	pthread_cond_t holds_changed;
	struct segment_hold *holds;
	bool all_held;
};

/* Under the state lock. As room_admits(), with what snapshots would keep. */
bool admit_has_room(struct reclaim *reclaim, enum store_intent intent,
		    uint64_t bytes);

enum move_verdict {
	MOVE_FREELY,
	MOVE_ALONE, /* into a draft that holds nothing else, and is then closed
		     */
	MOVE_NOT,   /* it would gain nothing, and no longer counts as dead */
};

/* With no lock. How a segment may be cleaned, or an error as of live_walk(). */
int rehearse_move(struct reclaim *reclaim, struct segment_view *view);
