/*
 * Everything that takes room asks here first. A member's free space is in
 * layers, and each kind of work may go down only so far:
 *
 *	what df offers			users' data
 *	owed to repairs and recoding	that work, and data that was reserved
 *	kept for the metadata		repairs, the cleaner, the journal
 *	the last room			deleting; repairs while there is ballast
 *	the ballast			deleting, and the labels
 */
#include "fs/store/roster/private.h"

static uint64_t floor_for(const struct roster *roster, int place,
			  enum room_use use)
{
	bool whole = !(roster_staying(roster) & ~roster->online);

	/*
	 * Members fill unevenly, so promised work borrows from the reserve. Not
	 * while one is away: the work will need that to go on at its return.
	 */
	if (use == ROOM_SPARE)
		return space_kept(roster, place) / (whole ? 2 : 1) +
		       ledger_owed_bytes(roster, place, true);
	/* Deleting can fall back on the ballast; a repair has nothing else. */
	return roster->members[place].has_ballast ? LAST_ROOM_BYTES / 8
						  : LAST_ROOM_BYTES;
}

bool room_allows(const struct roster *roster, int place, uint64_t bytes,
		 enum room_use use)
{
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	return use == ROOM_ADMITTED || !member->space.total_bytes ||
	       member->space.free_bytes >=
		       member->claimed_bytes + bytes +
			       floor_for(roster, place, use);
}

bool room_allows_records(const struct roster *roster, uint64_t bytes)
{
	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->online & ~roster->leaving) {
		const struct member *member = &roster->members[i];

		if (member->space.total_bytes &&
		    member->space.free_bytes <
			    member->claimed_bytes + bytes +
				    space_kept(roster, (int)i) +
				    ledger_owed_bytes(roster, (int)i, true))
			return false;
	}
	return true;
}

bool room_claim(struct roster *roster, int place, uint64_t bytes,
		enum room_use use)
{
	assert(mutex_is_held(roster->lock));
	if (!room_allows(roster, place, bytes, use))
		return false;
	roster->members[place].claimed_bytes += bytes;
	return true;
}

void room_release(struct roster *roster, int place, uint64_t bytes)
{
	struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	member->claimed_bytes = minus(member->claimed_bytes, bytes);
	roster->claims_ended++;
	pthread_cond_broadcast(&roster->claim_ended);
}

static bool is_any_claimed(const struct roster *roster)
{
	FOR_BITS (i, roster->known)
		if (roster->members[i].claimed_bytes)
			return true;
	return false;
}

void room_wait_for_release(struct roster *roster)
{
	uint64_t ended = roster->claims_ended;
	bool busy = is_any_claimed(roster);

	assert(mutex_is_held(roster->lock));
	while (busy && ended == roster->claims_ended)
		mutex_wait(roster->lock, &roster->claim_ended);
}
