/* How much of the members' room is left for changes, and which may begin. */
#include "fs/store/segments/private.h"

bool room_is_last(const struct segments *segments)
{
	uint64_t bytes = LAST_ROOM_BYTES + map_pending_bytes(segments->map);
	unsigned roomy = bits_count(roster_roomy(segments->roster, bytes));

	assert(mutex_is_held(segments->lock));
	return roomy < MIN(roster_copies(segments->roster),
			   bits_count(roster_online(segments->roster)));
}

bool room_admits(const struct segments *segments, enum store_intent intent,
		 uint64_t bytes)
{
	assert(mutex_is_held(segments->lock));
	if (intent == STORE_FREE)
		return true;
	if (intent == STORE_CHANGE)
		return !room_is_last(segments);

	uint64_t taken =
		segments->draft_bytes +
		(intent == STORE_REDEEM ? 0 : segments->reserved_bytes);

	return !segments->stuck_count &&
	       space_room_bytes(segments->roster) >= taken + bytes;
}

bool room_admits_move(const struct segments *segments, uint64_t bytes)
{
	assert(mutex_is_held(segments->lock));
	return !segments->stuck_count &&
	       space_utmost(segments->roster) >= segments->draft_bytes + bytes;
}

/* At most half of what is free, and well short of what sets the cleaner off. */
bool room_lends(const struct segments *segments, uint32_t bytes)
{
	const struct roster *roster = segments->roster;

	return space_available(segments) >=
	       space_lent_bytes(roster) + 2 * space_hot_price(roster, bytes) +
		       3 * (uint64_t)space_segment_bytes(roster) +
		       segments_live_bytes(segments) / 32;
}

uint64_t space_available(const struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	return minus(space_room_bytes(segments->roster),
		     segments->draft_bytes + segments->reserved_bytes);
}

uint64_t space_dead(const struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	return minus(segments_stored_bytes(segments) + segments->draft_bytes,
		     segments_live_bytes(segments));
}

uint64_t space_free(const struct segments *segments)
{
	assert(mutex_is_held(segments->lock));

	/* The cleaner leaves alone a segment that is nearly all live. */
	uint64_t dead = minus(space_dead(segments),
			      segments_live_bytes(segments) / CLEAN_GAIN_MIN);

	return minus(space_room_bytes(segments->roster) +
			     space_lent_bytes(segments->roster) + dead,
		     segments->draft_bytes + segments->reserved_bytes);
}

void room_set_reserved(struct segments *segments, uint64_t bytes)
{
	assert(mutex_is_held(segments->lock));
	segments->reserved_bytes = bytes;
}
