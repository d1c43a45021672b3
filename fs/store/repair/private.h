/* What the files of repair/ share. */
#pragma once

#include "fs/store/repair/repair.h"

struct repair {
	struct mutex *lock;
	struct roster *roster;
	struct versions *versions;
	struct segments *segments;
	struct files *files;
	struct reclaim *reclaim;
	uint64_t balance_cursor; /* the state lock */
};

/* These take the state lock themselves, or do without it. */

/*
 * Holds room on the targets, and drops from `wanted` the positions that may not
 * have it. False: none is left.
 */
bool need_claim(struct repair *repair, const struct segment_view *view,
		struct segment_needs *need, enum room_use use);
void need_release(struct repair *repair, const struct segment_needs *need);

/* Under the state lock. What so much data takes in the pool's layout. */
uint64_t recoded_bytes(const struct repair *repair, uint64_t data_bytes);
