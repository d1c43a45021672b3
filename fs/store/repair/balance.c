/*
 * A layout that is narrower than the pool cannot use a new, empty backend while
 * the old ones are full, since each segment needs several. So shards move from
 * the fullest members to one whose room would otherwise go to waste.
 */
#include "fs/store/repair/private.h"

#include <errno.h>

#define MOVES_A_ROUND 16

struct move {
	unsigned position;
	int to;
};

/* Whether a move of one of its shards would let more data fit. */
static bool find_move(struct repair *repair, const struct segment_view *view,
		      struct move *move)
{
	uint64_t spare = space_wasted(repair->roster), least = UINT64_MAX;
	struct shard shard;

	assert(mutex_is_held(repair->lock));
	if (!view_is_whole(view) || view_layout(view)->pinned)
		return false;
	for (unsigned p = 0; p < view_layout(view)->width; p++) {
		uint64_t room =
			roster_free_bytes(repair->roster, view_place(view, p));

		spare &= ~BIT(view_place(view, p));
		if (room < least) {
			least = room;
			move->position = p;
		}
	}
	if (!spare)
		return false;
	move->to = (int)bits_first(spare);
	view_shard(view, move->position, &shard);
	return roster_free_bytes(repair->roster, move->to) >
	       least + 2 * shard.bytes;
}

static int try_move(struct repair *repair, uint64_t id)
{
	struct segment_needs need = { .wanted = 0 };
	struct move move = { 0 };
	struct segment_hold hold;
	struct segment_view *view;
	int moved = 0;

	segment_lock(repair->reclaim, &hold, id);
	mutex_lock(repair->lock);

	int rc = view_load(repair->segments, id, &view);
	bool found = !rc && find_move(repair, view, &move);

	need.targets[move.position] =
		roster_label(repair->roster)->members[move.to].id;
	need.wanted = BIT(move.position);
	mutex_unlock(repair->lock);
	if (found && need_claim(repair, view, &need, ROOM_SPARE)) {
		view_yield(view, URGENCY_UPKEEP, 0);
		moved = rebuild_copy(view, &need, move.position, NULL) == 0;
		need_release(repair, &need);
	}
	if (!rc)
		view_close(view);
	/* At once, so that a move back never meets its name in the trash. */
	if (moved)
		reclaim_trash(repair->reclaim, true);
	segment_unlock(repair->reclaim, &hold);
	return moved;
}

static bool is_worth_a_move(void *repair, const struct segment_view *view)
{
	struct move move = { 0 };

	return find_move(repair, view, &move);
}

/* Moves the cursor to a segment worth a move. False: there is none. */
static bool find_segment(struct repair *repair)
{
	struct segment_view *view;

	assert(mutex_is_held(repair->lock));
	if (roster_refusal(repair->roster) ||
	    roster_online(repair->roster) != roster_known(repair->roster) ||
	    roster_leaving(repair->roster) ||
	    ledger_outdated_bytes(repair->roster) ||
	    !space_wasted(repair->roster))
		return false;
	if (view_find(repair->segments, repair->balance_cursor, is_worth_a_move,
		      repair, &view)) {
		repair->balance_cursor = segments_newest_id(repair->segments);
		return false;
	}
	repair->balance_cursor = view_segment(view)->id;
	view_close(view);
	return true;
}

int repair_balance(struct repair *repair)
{
	bool found = true;
	int moved = 0;

	while (found && moved < MOVES_A_ROUND) {
		mutex_lock(repair->lock);
		found = find_segment(repair);

		uint64_t id = repair->balance_cursor;

		mutex_unlock(repair->lock);
		if (found)
			moved += try_move(repair, id);
	}
	return moved;
}

void balance_restart(struct repair *repair)
{
	assert(mutex_is_held(repair->lock));
	repair->balance_cursor = 0;
}
