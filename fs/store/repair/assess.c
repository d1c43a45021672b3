/* Decides which shards of a segment are to be written, and where. */
#include "fs/store/repair/private.h"

static bool is_assumed_replaced(const struct mend_options *options, uint32_t id)
{
	for (unsigned i = 0;
	     options && options->dry_run && i < options->assume_count; i++)
		if (options->assume_replaced[i] == id)
			return true;
	return false;
}

/* The member with most room, of those that the segment does not use; or -1. */
static int find_home(const struct repair *repair, uint64_t taken,
		     uint64_t bytes)
{
	int best = -1;

	FOR_BITS (i, roster_roomy(repair->roster, 2 * bytes) &
			     ~roster_leaving(repair->roster) & ~taken)
		if (best < 0 || roster_free_bytes(repair->roster, i) >
					roster_free_bytes(repair->roster, best))
			best = (int)i;
	return best;
}

/* Returns whether some shard has no member to go to. */
static bool find_targets(struct repair *repair, const struct segment_view *view,
			 const struct mend_options *options,
			 struct segment_needs *need)
{
	uint64_t taken = 0;
	bool homeless = false;

	for (unsigned p = 0; p < view_layout(view)->width; p++) {
		int heir = roster_heir(repair->roster, view_place(view, p));

		taken |= heir < 0 ? 0 : BIT(heir);
	}
	for (unsigned p = 0; p < view_layout(view)->width; p++) {
		int place = view_place(view, p),
		    heir = roster_heir(repair->roster, place);
		bool assumed = is_assumed_replaced(
			options, view_segment(view)->shards[p].member);
		struct shard shard;

		if (heir == place && view_sound(view) & BIT(p) && !assumed)
			continue;
		need->health.damaged = true;
		if (heir == place && place >= 0 && !(view_up(view) & BIT(p)))
			need->given_up = false;
		view_shard(view, p, &shard);
		if (heir < 0 && !assumed)
			heir = find_home(repair, taken, shard.bytes);
		homeless |= heir < 0 && !assumed;
		if (!assumed &&
		    (heir < 0 || !(roster_online(repair->roster) & BIT(heir))))
			continue;
		if (!assumed) {
			taken |= BIT(heir);
			need->targets[p] =
				roster_label(repair->roster)->members[heir].id;
		}
		need->wanted |= BIT(p);
		need->health.bytes += shard.bytes;
	}
	return homeless;
}

/* Only onto a full set of members, so that it never costs redundancy. */
static bool can_recode(const struct repair *repair)
{
	const struct layout *layout = roster_layout(repair->roster);
	uint64_t staying = roster_staying(repair->roster);

	return layout->pinned
		       ? !(staying & ~roster_online(repair->roster))
		       : bits_count(staying & roster_online(repair->roster)) >=
				 layout->width;
}

uint64_t recoded_bytes(const struct repair *repair, uint64_t data_bytes)
{
	const struct layout *now = roster_layout(repair->roster);

	return data_bytes * now->first[now->width] / now->data;
}

void repair_assess(struct repair *repair, const struct segment_view *view,
		   const struct mend_options *options,
		   struct segment_needs *need)
{
	struct segment_health *health = &need->health;

	assert(mutex_is_held(repair->lock));
	*need = (struct segment_needs){ .given_up = true };
	health->id = view_segment(view)->id;
	health->margin = view_margin(view);
	health->outdated =
		ledger_is_outdated(repair->roster, view_layout(view));
	health->hot = roster_is_hot(repair->roster, view_layout(view));
	health->data_bytes = view_segment(view)->bytes;
	need->homeless = find_targets(repair, view, options, need);
	need->recode =
		(health->outdated || need->homeless) && can_recode(repair);
	health->mendable = need->wanted || need->recode;
	if (need->recode)
		health->bytes =
			recoded_bytes(repair, view_segment(view)->bytes);
}

/* A shard that is written over its damaged self takes no more. */
static uint64_t room_for(struct repair *repair, const struct segment_view *view,
			 const struct segment_needs *need, unsigned position,
			 int *place)
{
	const struct segment_shard *old = &view_segment(view)->shards[position];
	struct shard shard;

	assert(mutex_is_held(repair->lock));
	*place = label_find(roster_label(repair->roster),
			    need->targets[position]);
	view_shard(view, position, &shard);
	return old->member == need->targets[position] &&
			       old->state == SHARD_DAMAGED
		       ? 0
		       : shard_room_bytes(&shard);
}

bool need_claim(struct repair *repair, const struct segment_view *view,
		struct segment_needs *need, enum room_use use)
{
	mutex_lock(repair->lock);
	FOR_BITS (p, need->wanted) {
		int place;

		need->claims[p] = room_for(repair, view, need, p, &place);
		if (place < 0 ||
		    (need->claims[p] &&
		     !room_claim(repair->roster, place, need->claims[p], use)))
			need->wanted &= ~BIT(p);
	}
	mutex_unlock(repair->lock);
	return need->wanted;
}

void need_release(struct repair *repair, const struct segment_needs *need)
{
	mutex_lock(repair->lock);
	FOR_BITS (p, need->wanted)
		room_release(repair->roster,
			     label_find(roster_label(repair->roster),
					need->targets[p]),
			     need->claims[p]);
	mutex_unlock(repair->lock);
}
