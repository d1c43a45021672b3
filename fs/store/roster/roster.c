/* What the roster knows: which members are there, and which of them to call. */
#include "fs/store/roster/private.h"

#include <errno.h>

/*
 * To begin writing takes more than half of the members, and to go on takes
 * half, so two writers that do not know of each other cannot both be there.
 */
bool roster_has_quorum(const struct roster *roster, uint64_t present)
{
	unsigned votes = 2 * bits_count(present & roster->voters);
	unsigned voters = bits_count(roster->voters);

	assert(mutex_is_held(roster->lock));
	if (roster->options->degraded)
		return present != 0;
	return roster->active ? votes >= voters : votes > voters;
}

unsigned roster_sort(const struct roster *roster, uint64_t mask, int *places)
{
	const struct label_member *members = roster->label->members;
	unsigned count = 0;

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, mask) {
		unsigned at = count++;

		for (; at && members[places[at - 1]].rank > members[i].rank;
		     at--)
			places[at] = places[at - 1];
		places[at] = (int)i;
	}
	return count;
}

int roster_heir(const struct roster *roster, int place)
{
	const struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	for (int hops = 0; place >= 0 && hops < MEMBERS_MAX; hops++) {
		if (!label->members[place].leaving)
			return place;
		place = label_find(label, label->members[place].successor);
	}
	return -1;
}

void roster_ask(struct roster *roster, struct batch *batch, uint64_t mask,
		call_fn *run, const char *name)
{
	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, mask & roster->readable)
		batch_add(batch, roster->members[i].link, run, name)->index = i;
}

void roster_call(struct roster *roster, struct batch *batch, uint64_t mask,
		 call_fn *run, const char *name)
{
	assert(mutex_is_held(roster->lock));
	roster_ask(roster, batch, mask & roster->online, run, name);
}

int roster_place(const struct roster *roster, const struct link *link)
{
	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->known)
		if (roster->members[i].link == link)
			return (int)i;
	return -1;
}

int roster_shortage(const struct roster *roster, int rc)
{
	assert(mutex_is_held(roster->lock));
	return rc == -ENOSPC && roster->starved ? roster->starved_rc : rc;
}

unsigned roster_copies(const struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	return roster_layout(roster)->tolerance + 1;
}

uint64_t roster_roomy(const struct roster *roster, uint64_t bytes)
{
	uint64_t roomy = 0;

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->online)
		if (roster->members[i].space.free_bytes >= bytes)
			roomy |= BIT(i);
	return roomy;
}

uint64_t roster_choose(const struct roster *roster, uint64_t among,
		       uint64_t preferred, unsigned count, uint64_t bytes)
{
	uint64_t roomy = roster_roomy(roster, bytes);
	uint64_t best = roomy & ~roster->leaving;
	const uint64_t tiers[] = { best & preferred, best, ~roster->leaving,
				   roomy, ~(uint64_t)0 };
	uint64_t chosen = 0;

	assert(mutex_is_held(roster->lock));
	for (size_t tier = 0; tier < COUNT_OF(tiers); tier++)
		FOR_BITS (i, among & tiers[tier])
			if (bits_count(chosen) < count)
				chosen |= BIT(i);
	return chosen;
}

struct link *roster_link(const struct roster *roster, int place)
{
	assert(mutex_is_held(roster->lock));
	return roster->members[place].link;
}

uint64_t roster_free_bytes(const struct roster *roster, int place)
{
	assert(mutex_is_held(roster->lock));
	return roster->members[place].space.free_bytes;
}

bool roster_is_slow(const struct roster *roster, int place)
{
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	return link_late_since_ms(member->link) ||
	       member->trouble == TROUBLE_SLOW;
}

uint64_t roster_unlisted(const struct roster *roster)
{
	uint64_t places = 0;

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->known)
		places |= roster->members[i].unlisted ? BIT(i) : 0;
	return places;
}

void roster_mark_unswept(struct roster *roster, uint64_t places)
{
	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, places)
		roster->label->members[i].unswept = true;
}

unsigned roster_start_sweep(struct roster *roster, int place, bool removing)
{
	assert(mutex_is_held(roster->lock));
	roster->label->members[place].unswept &= !removing;
	return roster->members[place].returns;
}

void roster_mark_listed(struct roster *roster, int place, unsigned returns)
{
	assert(mutex_is_held(roster->lock));
	if (returns == roster->members[place].returns)
		roster->members[place].unlisted = false;
}

const struct label *roster_label(const struct roster *roster)
{
	return roster->label;
}

const struct keyring *roster_keyring(const struct roster *roster)
{
	return roster->options->keyring;
}

const uint8_t *roster_pool_id(const struct roster *roster)
{
	return roster->pool;
}

const struct layout *roster_layout(const struct roster *roster)
{
	return cached_layout_get(roster->cached);
}

struct cached_layout *roster_cached_layout(const struct roster *roster)
{
	return roster->cached;
}

uint64_t roster_known(const struct roster *roster)
{
	return roster->known;
}

uint64_t roster_online(const struct roster *roster)
{
	return roster->online;
}

uint64_t roster_readable(const struct roster *roster)
{
	return roster->readable;
}

uint64_t roster_staying(const struct roster *roster)
{
	return roster->known & ~roster->leaving;
}

uint64_t roster_leaving(const struct roster *roster)
{
	return roster->leaving;
}

uint64_t roster_voters(const struct roster *roster)
{
	return roster->voters;
}

uint64_t roster_filling(const struct roster *roster)
{
	return roster->filling;
}

uint64_t roster_doubted(const struct roster *roster)
{
	return roster->doubted;
}

uint64_t roster_starved(const struct roster *roster)
{
	return roster->starved;
}

int roster_starved_rc(const struct roster *roster)
{
	return roster->starved_rc;
}

bool roster_is_active(const struct roster *roster)
{
	return roster->active;
}

bool roster_is_broken(const struct roster *roster)
{
	return roster->broken;
}

bool roster_is_fenced(const struct roster *roster)
{
	return roster->fenced;
}

int roster_refusal(const struct roster *roster)
{
	return roster->refusal;
}

const struct error *roster_why(const struct roster *roster)
{
	return &roster->why;
}

const struct error *roster_hindered(const struct roster *roster)
{
	return &roster->hindered;
}

int roster_activation_rc(const struct roster *roster)
{
	return roster->activation_rc;
}

uint32_t roster_generation(const struct roster *roster)
{
	return roster->generation;
}

bool labels_are_behind(const struct roster *roster)
{
	return roster->relabel;
}

uint64_t roots_moves(const struct roster *roster)
{
	return roster->metadata_moves;
}

uint64_t roots_journal_bytes(const struct roster *roster)
{
	return roster->journal_bytes;
}

uint64_t roots_checkpointed_bytes(const struct roster *roster)
{
	return roster->checkpointed_bytes;
}

uint64_t space_room_bytes(const struct roster *roster)
{
	return roster->room_bytes;
}

uint64_t ledger_outdated_bytes(const struct roster *roster)
{
	return roster->outdated_bytes;
}

struct mutex *roster_membership_lock(struct roster *roster)
{
	return &roster->membership_lock;
}

struct mutex *roster_commit_lock(struct roster *roster)
{
	return &roster->commit_lock;
}
