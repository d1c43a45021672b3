/*
 * Running totals of the shards that the records give each member. They tell how
 * much room is promised to work that has not been done yet: shards to rebuild,
 * members to empty, and segments to code afresh.
 */
#include "fs/store/roster/private.h"

#include <string.h>

bool layout_is_alike(const struct layout *a, const struct layout *b)
{
	if (strcmp(a->spec, b->spec) != 0 || a->width != b->width)
		return false;
	return !(a->pinned || b->pinned) ||
	       (a->params_len == b->params_len &&
		memcmp(a->params, b->params, a->params_len) == 0);
}

bool ledger_is_outdated(const struct roster *roster,
			const struct layout *layout)
{
	assert(mutex_is_held(roster->lock));
	return !layout_is_alike(layout, roster_layout(roster)) &&
	       !roster_is_hot(roster, layout);
}

void ledger_count(struct roster *roster, const struct segment *segment,
		  const struct cohort *cohort, int sign)
{
	struct cached_layout *cached =
		layout_cache_get(roster->layouts, segment->spec, segment->width,
				 segment->params, segment->params_len);

	assert(mutex_is_held(roster->lock));
	if (!cached)
		return;

	bool outdated = ledger_is_outdated(roster, cached_layout_get(cached));
	bool hot = roster_is_hot(roster, cached_layout_get(cached));

	roster->outdated_bytes += outdated ? sign * cohort->bytes : 0;
	roster->hot_bytes += hot ? sign * cohort->bytes : 0;
	for (unsigned p = 0; p < segment->width; p++) {
		int place =
			label_find(roster->label, segment->shards[p].member);

		if (place < 0)
			continue;

		struct member *member = &roster->members[place];
		struct holding *holding =
			outdated || hot ? &member->outdated : &member->current;
		uint64_t bytes = sign * cohort->shards[p].room;

		if (segment->shards[p].state == SHARD_ABSENT) {
			holding->absent += bytes;
		} else {
			holding->present += bytes;
			holding->freeable += sign * cohort->shards[p].bytes;
		}
	}
	cached_layout_drop(cached);
}

uint64_t ledger_present_bytes(const struct roster *roster, int place)
{
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	return member->current.present + member->outdated.present;
}

uint64_t ledger_freeable_bytes(const struct roster *roster, int place)
{
	const struct member *member = &roster->members[place];

	return member->current.freeable + member->outdated.freeable;
}

uint64_t ledger_bytes(const struct roster *roster, int place)
{
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	return ledger_present_bytes(roster, place) + member->current.absent +
	       member->outdated.absent;
}

/* What the members that are leaving in favour of `heir` have to hand over. */
static uint64_t bequeathed_bytes(const struct roster *roster, int heir,
				 bool finally)
{
	uint64_t bytes = 0;

	FOR_BITS (i, roster->leaving) {
		const struct holding *current = &roster->members[i].current;

		if (roster_heir(roster, (int)i) == heir)
			bytes += finally ? current->present + current->absent
					 : ledger_bytes(roster, (int)i);
	}
	return bytes;
}

uint64_t ledger_owed_bytes(const struct roster *roster, int place, bool finally)
{
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	return member->current.absent +
	       (finally ? 0 : member->outdated.absent) +
	       bequeathed_bytes(roster, place, finally);
}

uint64_t ledger_homeless_bytes(const struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	return bequeathed_bytes(roster, -1, true);
}

void ledger_clear(struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	roster->outdated_bytes = roster->hot_bytes = 0;
	FOR_BITS (i, roster->known)
		roster->members[i].current = roster->members[i].outdated =
			(struct holding){ 0 };
}
