/*
 * How much data still fits, and where the next segment goes.
 *
 * A segment takes a shard on each of `width` different members. With free space
 * f(i) on each, x bytes a position fit if the sum of min(f(i), x) is at least
 * width * x. The largest such x is the level; space above it cannot be used.
 * Members take shards in proportion to min(f(i), level), which reaches it.
 */
#include "fs/store/roster/private.h"

/* Kept back so that the cleaner can always move a segment's live data. */
#define CLEANER_SEGMENTS 2
#define GOLDEN_TURN 0x9e3779b97f4a7c15 /* of 2^64 */

uint64_t space_shard_bytes(const struct roster *roster,
			   const struct layout *layout, uint32_t bytes)
{
	struct shard shard = { .has_macs = label_is_encrypted(roster->label) };
	struct segment segment;

	assert(mutex_is_held(roster->lock));
	segment_shape(&segment, layout, roster->label->block_bytes, bytes);
	for (unsigned p = 0; p < layout->width; p++)
		shard.slots = MAX(shard.slots,
				  layout->first[p + 1] - layout->first[p]);
	shard.stripes = segment.stripes;
	shard.block_bytes = segment.block_bytes;
	return shard_finish(&shard) ? shard_room_bytes(&shard)
				    : BACKEND_CALL_BYTES_MAX;
}

/* A full segment: the data in it, and the room that it takes on a member. */
struct scale {
	uint32_t data;
	uint64_t shard;
};

static struct scale scale_of(const struct roster *roster,
			     const struct layout *layout)
{
	uint32_t data = segment_capacity(layout, roster->label->block_bytes,
					 roster->label->segment_bytes);

	return (struct scale){ data, space_shard_bytes(roster, layout, data) };
}

static uint64_t data_in(struct scale scale, uint64_t shard_bytes)
{
	return (uint64_t)MIN(
		(double)shard_bytes * scale.data / (double)scale.shard, 0x1p62);
}

/* A pool that is yet to be made has no index. */
static uint64_t records_bytes(const struct roster *roster)
{
	return roster->index ? index_bytes(roster->index) : 0;
}

static uint64_t kept_by_all(const struct roster *roster)
{
	return 2 * space_journal_limit(roster) + JOURNAL_SLACK_BYTES;
}

static uint64_t kept_by(const struct roster *roster, unsigned place,
			uint64_t journal)
{
	return MAX(minus(journal, roster->members[place].journal_bytes),
		   JOURNAL_SLACK_BYTES) +
	       roster->label->checkpoint.bytes +
	       minus(records_bytes(roster), roster->checkpointed_bytes);
}

uint64_t space_kept(const struct roster *roster, int place)
{
	assert(mutex_is_held(roster->lock));
	return kept_by(roster, (unsigned)place, kept_by_all(roster));
}

/*
 * Each member's share of its disk's free space. One that is away is taken to
 * have the room that it was last seen with.
 */
static void find_free(const struct roster *roster, uint64_t places,
		      uint64_t *free_bytes)
{
	uint64_t least = UINT64_MAX;

	FOR_BITS (i, places & roster->online) {
		const struct backend_space *space = &roster->members[i].space;
		unsigned sharers = 1;

		FOR_BITS (j, space->device ? places & ~BIT(i) : 0)
			sharers += roster->members[j].space.device ==
				   space->device;
		free_bytes[i] = space->free_bytes / sharers;
		least = MIN(least, free_bytes[i]);
	}
	FOR_BITS (i, places & ~roster->online) {
		uint64_t room = roster->label->members[i].room_bytes;
		uint64_t held = ledger_freeable_bytes(roster, (int)i);

		/* Unknown, it is like the others, who hold what it is owed. */
		if (room == ROOM_UNKNOWN)
			room = least == UINT64_MAX
				       ? 0
				       : least + held +
						 ledger_owed_bytes(
							 roster, (int)i, false);
		free_bytes[i] = minus(room, held);
	}
}

enum horizon {
	NOW,	 /* less what repairs are owed */
	FINALLY, /* once all is repaired, and the outdated shards are gone */
	EMPTIED, /* with no shard at all */
};

/* What is left of `free_bytes` for new shards. */
static void usable(const struct roster *roster, uint64_t places,
		   enum horizon horizon, uint64_t shard,
		   const uint64_t *free_bytes, uint64_t *left)
{
	uint64_t journal = kept_by_all(roster);

	FOR_BITS (i, places) {
		uint64_t have = free_bytes[i];
		uint64_t kept =
			kept_by(roster, i, journal) + CLEANER_SEGMENTS * shard;

		if (horizon == EMPTIED)
			have += roster->members[i].current.freeable;
		else
			kept += ledger_owed_bytes(roster, (int)i,
						  horizon == FINALLY);
		if (horizon != NOW)
			have += roster->members[i].outdated.freeable;
		left[i] = minus(have, kept);
	}
}

static uint64_t level(const uint64_t *free_bytes, uint64_t places,
		      unsigned width)
{
	/* A member above the level fills one position by itself. */
	for (; width && places; width--) {
		unsigned largest = bits_first(places);
		uint64_t share = 0;

		FOR_BITS (i, places) {
			share += free_bytes[i] / width;
			if (free_bytes[i] > free_bytes[largest])
				largest = i;
		}
		if (free_bytes[largest] <= share)
			return share;
		places &= ~BIT(largest);
	}
	return 0;
}

/* Of the members that stay, those that the layout may use. */
static uint64_t eligible(const struct roster *roster,
			 const struct layout *layout, uint64_t staying)
{
	int order[MEMBERS_MAX];
	unsigned count = roster_sort(roster, staying, order);

	for (unsigned i = layout->width; layout->pinned && i < count; i++)
		staying &= ~BIT(order[i]);
	return staying;
}

/*
 * Those that new segments go to. Absent ones make up the width, and are owed.
 */
static uint64_t receivers(const struct roster *roster,
			  const struct layout *layout, uint64_t staying)
{
	staying = eligible(roster, layout, staying);

	uint64_t chosen = staying & roster->online;

	FOR_BITS (i, staying)
		if (bits_count(chosen) < layout->width)
			chosen |= BIT(i);
	return chosen;
}

static uint64_t capacity(const struct roster *roster,
			 const struct layout *layout, uint64_t places,
			 enum horizon horizon, const uint64_t *free_bytes)
{
	struct scale scale = scale_of(roster, layout);
	uint64_t left[MEMBERS_MAX];

	usable(roster, places, horizon, scale.shard, free_bytes, left);
	return data_in(scale, level(left, places, layout->width));
}

uint64_t space_capacity(const struct roster *roster,
			const struct layout *layout, uint64_t places)
{
	uint64_t free_bytes[MEMBERS_MAX];

	assert(mutex_is_held(roster->lock));
	places = receivers(roster, layout, places);
	find_free(roster, places, free_bytes);
	return capacity(roster, layout, places, EMPTIED, free_bytes);
}

bool space_is_lopsided(const struct roster *roster)
{
	const struct layout *layout = roster_layout(roster);
	uint64_t places = eligible(roster, layout, roster_staying(roster));
	uint64_t free_bytes[MEMBERS_MAX];

	assert(mutex_is_held(roster->lock));
	if (!(places & ~roster->online))
		return false;
	find_free(roster, places, free_bytes);
	return capacity(roster, layout, places, FINALLY, free_bytes) <
	       roster->outdated_bytes + roster->hot_bytes;
}

uint64_t space_utmost(const struct roster *roster)
{
	const struct layout *layout = roster_layout(roster);
	uint64_t places = roster->online &
			  receivers(roster, layout, roster_staying(roster));
	uint64_t free_bytes[MEMBERS_MAX];

	assert(mutex_is_held(roster->lock));
	find_free(roster, places, free_bytes);
	FOR_BITS (i, places)
		free_bytes[i] = minus(free_bytes[i], LAST_ROOM_BYTES);
	return data_in(scale_of(roster, layout),
		       level(free_bytes, places,
			     MIN(layout->width, bits_count(places))));
}

uint64_t space_wasted(const struct roster *roster)
{
	const struct layout *layout = roster_layout(roster);
	uint64_t staying = roster->online & ~roster->leaving, wasted = 0;
	uint64_t free_bytes[MEMBERS_MAX];

	assert(mutex_is_held(roster->lock));
	if (layout->pinned || bits_count(staying) <= layout->width)
		return 0;

	uint64_t shard = scale_of(roster, layout).shard;

	find_free(roster, staying, free_bytes);
	usable(roster, staying, NOW, shard, free_bytes, free_bytes);

	uint64_t top = level(free_bytes, staying, layout->width);

	FOR_BITS (i, staying)
		if (free_bytes[i] > top + top / 16 + 2 * shard)
			wasted |= BIT(i);
	return wasted;
}

uint64_t space_to_balance(const struct roster *roster,
			  const struct layout *layout, uint64_t places)
{
	uint64_t free_bytes[MEMBERS_MAX], now[MEMBERS_MAX],
		emptied[MEMBERS_MAX];
	uint64_t shard = scale_of(roster, layout).shard, held = 0, moved = 0;

	assert(mutex_is_held(roster->lock));
	if (layout->pinned || bits_count(places) <= layout->width)
		return 0;
	find_free(roster, places, free_bytes);
	usable(roster, places, NOW, shard, free_bytes, now);
	usable(roster, places, EMPTIED, shard, free_bytes, emptied);
	FOR_BITS (i, places)
		held += minus(emptied[i], now[i]);

	/* The level when the pool is empty, and once it is balanced. */
	uint64_t most = level(emptied, places, layout->width);
	uint64_t top = minus(most, held / layout->width);

	FOR_BITS (i, places)
		moved += minus(MIN(now[i], most), top + top / 16 + 2 * shard);
	return moved;
}

/* The labels need it only roughly, for when the member is away. */
static void remember_room(struct roster *roster, unsigned place,
			  uint64_t free_bytes)
{
	uint64_t room = free_bytes + ledger_freeable_bytes(roster, (int)place);
	uint64_t before = roster->members[place].labelled_room;
	struct label_member *entry = &roster->label->members[place];
	bool littered = roster->has_trash || entry->unswept ||
			!(roster->active || roster->label->clean);

	/* What is yet to be removed is room too, but nobody counts it. */
	if (littered && entry->room_bytes != ROOM_UNKNOWN)
		room = MAX(room, entry->room_bytes);
	entry->room_bytes = room;
	if (roster->active &&
	    MAX(room, before) - MIN(room, before) > MAX(before / 4, MIB))
		roster->relabel = true;
}

void space_note_trash(struct roster *roster, bool has_trash)
{
	assert(mutex_is_held(roster->lock));
	roster->has_trash = has_trash;
}

/* Work that was promised room holds it: only what it will leave is free. */
void space_update(struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	if (!roster->cached || !roster->index)
		return;

	const struct layout *layout = roster_layout(roster);
	uint64_t places = receivers(roster, layout, roster_staying(roster));
	uint64_t free_bytes[MEMBERS_MAX],
		promised = roster->outdated_bytes + roster->hot_bytes;

	find_free(roster, places, free_bytes);
	FOR_BITS (i, places & roster->online)
		if (roster->members[i].space.total_bytes)
			remember_room(roster, i, free_bytes[i]);
	/* Hot data can then move back in any order, and frees more each time.
	 */
	roster->room_bytes =
		minus(capacity(roster, layout, places, NOW, free_bytes),
		      roster->hot_bytes);
	roster->lent_bytes = 0;
	/* Twice: a shard cannot go to a member that has one of its segment. */
	if (roster->leaving)
		promised += data_in(scale_of(roster, layout),
				    2 * ledger_homeless_bytes(roster) /
					    layout->width);
	if (!promised)
		return;

	uint64_t finally =
		capacity(roster, layout, places, FINALLY, free_bytes);

	roster->room_bytes = MIN(roster->room_bytes, minus(finally, promised));
	if (roster->hot_bytes && !roster->outdated_bytes)
		roster->lent_bytes =
			minus(finally, promised) - roster->room_bytes;
}

uint64_t space_hot_price(const struct roster *roster, uint32_t bytes)
{
	uint64_t shard = space_shard_bytes(
		roster, cached_layout_get(roster->hot), bytes);

	return data_in(scale_of(roster, roster_layout(roster)), shard) + bytes;
}

/*
 * The members' shares lie end to end round a ring, and a segment goes to those
 * under `width` evenly spaced points, which turn by the golden ratio from each
 * to the next. So each gets its share, and yet only about as many sets of
 * members are in use as there are members: see segments/cohorts.c.
 */
static uint64_t take_turn(const uint64_t *free_bytes, uint64_t among,
			  unsigned width, uint64_t id)
{
	uint64_t top = level(free_bytes, among, width), due = 0;
	double ring = 0, end = 0;

	FOR_BITS (i, among)
		ring += (double)MIN(free_bytes[i], top);

	double point = (double)(id * GOLDEN_TURN) * 0x1p-64 * ring / width;

	FOR_BITS (i, among) {
		end += (double)MIN(free_bytes[i], top);
		if (point < end) {
			due |= BIT(i);
			point += ring / width;
		}
	}
	return due;
}

/* Picks `width` of `among`: those whose turn it is, if they have the room. */
static uint64_t choose(struct roster *roster, const struct layout *layout,
		       uint64_t id, uint64_t among)
{
	uint64_t free_bytes[MEMBERS_MAX], chosen = 0;
	uint64_t shard = scale_of(roster, layout).shard;
	uint64_t roomy = roster_roomy(roster, shard) & among, ample = 0;
	uint64_t journal = kept_by_all(roster);

	FOR_BITS (i, roomy)
		if (roster->members[i].space.free_bytes >=
		    roster->members[i].claimed_bytes + shard +
			    kept_by(roster, i, journal))
			ample |= BIT(i);
	find_free(roster, among, free_bytes);
	usable(roster, among, roster->outdated_bytes ? FINALLY : NOW, 0,
	       free_bytes, free_bytes);

	uint64_t due = take_turn(free_bytes, among, layout->width, id);

	while (bits_count(chosen) < layout->width) {
		uint64_t left = ~chosen & (ample & ~chosen   ? ample
					   : roomy & ~chosen ? roomy
							     : among);
		unsigned best = bits_first(left & due ? left & due : left);

		FOR_BITS (i, left & due ? 0 : left)
			if (free_bytes[i] > free_bytes[best])
				best = i;
		chosen |= BIT(best);
	}
	return chosen;
}

void space_place(struct roster *roster, const struct layout *layout,
		 uint64_t id, int *places)
{
	uint64_t chosen = receivers(roster, layout, roster_staying(roster));
	int order[MEMBERS_MAX] = { 0 };

	assert(mutex_is_held(roster->lock));
	if (bits_count(chosen) > layout->width)
		chosen = choose(roster, layout, id, chosen);
	roster_sort(roster, chosen, order);
	for (unsigned p = 0; p < layout->width; p++)
		places[p] =
			order[layout->pinned ? p : (p + id) % layout->width];
}

uint64_t space_journal_limit(const struct roster *roster)
{
	assert(mutex_is_held(roster->lock));

	/* In step with the index, a checkpoint costs a constant a change. */
	uint64_t limit = MAX(4 * (uint64_t)roster->label->segment_bytes,
			     records_bytes(roster) / 2);

	FOR_BITS (i, roster->online)
		if (roster->members[i].space.total_bytes)
			limit = MIN(limit,
				    roster->members[i].space.total_bytes / 32);
	return MAX(limit, JOURNAL_BYTES_MIN);
}

uint32_t space_segment_bytes(const struct roster *roster)
{
	uint32_t capacity = segment_capacity(roster_layout(roster),
					     roster->label->block_bytes,
					     roster->label->segment_bytes);

	return MIN(capacity, SEGMENT_BYTES_MAX);
}
