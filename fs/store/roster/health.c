/*
 * What follows from who is there: whether the pool may be written, and if not,
 * why.
 */
#include "fs/base/clock.h"
#include "fs/store/roster/private.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/*
 * Whether a new segment could be decoded from the members that are `present`.
 */
static bool can_store(struct roster *roster, uint64_t present)
{
	const struct layout *layout = roster_layout(roster);
	uint64_t staying = roster_staying(roster), up = 0;
	int places[MEMBERS_MAX];

	if (roster_sort(roster, staying, places) < layout->width)
		return false;
	if (!layout->pinned)
		return bits_count(staying & present) + layout->tolerance >=
		       layout->width;
	for (unsigned p = 0; p < layout->width; p++)
		up |= present & BIT(places[p]) ? BIT(p) : 0;
	return cached_layout_margin(roster->layouts, roster->cached, up) >= 0;
}

bool health_could_go_on(struct roster *roster, uint64_t present)
{
	assert(mutex_is_held(roster->lock));
	return can_store(roster, present) && roster_has_quorum(roster, present);
}

static bool is_in_doubt(const struct roster *roster)
{
	return !roster->active && roster->doubted && !roster->options->degraded;
}

int health_obstacle(struct roster *roster, struct error *why)
{
	unsigned present = bits_count(roster->online & roster->voters);
	unsigned voters = bits_count(roster->voters);
	const char *how = roster->readable & ~roster->online ? "can be written"
							     : "are present";

	assert(mutex_is_held(roster->lock));
	if (roster->fenced)
		return error_set(why, -EIO,
				 "another writer took the pool over");
	if (roster->broken)
		return error_set(
			why, -EIO,
			"the index failed (%s), so nothing more is "
			"written; the pool is unharmed: mount it again",
			index_failure(roster->index));
	if (!can_store(roster, roster->online))
		return error_set(why, -EROFS,
				 "only %u of its %u backends %s, and %s bears "
				 "the loss of %u",
				 present, voters, how, roster->label->spec,
				 roster_layout(roster)->tolerance);
	if (!roster_has_quorum(roster, roster->online))
		return error_set(
			why, -EROFS,
			"only %u of its %u backends %s, so the others "
			"could be written apart from them; -o degraded "
			"writes all the same",
			present, voters, how);
	if (is_in_doubt(roster))
		return error_set(
			why, -EROFS,
			"its journal ends in a bad frame, and %s may hold a "
			"good copy of the last synced changes: bring it back "
			"and mount again. -o degraded, or replacing all that "
			"may, goes on without those changes",
			roster->label->members[bits_first(roster->doubted)]
				.address);
	why->text[0] = '\0';
	return 0;
}

void roster_hinder(struct roster *roster, const char *why)
{
	mutex_lock(roster->lock);
	error_format(&roster->hindered, "%s", why ? why : "");
	mutex_unlock(roster->lock);
}

void roster_update(struct roster *roster)
{
	const struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	roster->known = roster->online = roster->leaving = 0;
	roster->readable = roster->voters = roster->filling = 0;
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		const struct label_member *member = &label->members[i];
		int successor = label_find(label, member->successor);

		if (!member->id)
			continue;
		roster->known |= BIT(i);
		if (!roster->members[i].trouble)
			roster->online |= BIT(i);
		if (roster->members[i].readable)
			roster->readable |= BIT(i);
		if (member->leaving)
			roster->leaving |= BIT(i);
		if (successor < 0)
			roster->voters |= BIT(i);
		else
			roster->filling |= BIT(successor);
	}
	if (!roster->cached || !roster->index)
		return; /* still opening */

	int refusal = health_obstacle(roster, &roster->why);

	roster->starved &= roster->readable;
	if (refusal != -EIO && roster->options->read_only)
		refusal = error_set(&roster->why, -EROFS,
				    "it was opened read-only");
	else if (!refusal && roster->activation_rc)
		refusal = error_set(&roster->why, -EROFS,
				    "its labels could not be written (%s); "
				    "mount it again",
				    strerror(-roster->activation_rc));
	else if (!refusal && !roster->active)
		refusal = error_set(&roster->why, -EROFS,
				    "it was opened with too few backends; "
				    "mount it again");
	else if (refusal == -EROFS && roster->active && !roster->refusal)
		log_error("the pool is now read-only: %s", roster->why.text);
	roster->refusal = refusal;
	space_update(roster);
}

void roster_set(struct roster *roster, int place, enum member_trouble trouble,
		bool readable, const char *cause)
{
	struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	member->trouble = trouble;
	member->readable = readable;
	snprintf(member->cause, sizeof(member->cause), "%s", cause);
}

void roster_describe(const struct roster *roster, int place,
		     struct member_status *out)
{
	const struct label_member *entry = &roster->label->members[place];
	const struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	*out = (struct member_status){
		.id = entry->id,
		.state = trouble_state(member->trouble),
		.trouble = member->trouble,
		.readable = member->readable,
		.moved = member->moved,
		.leaving = entry->leaving,
		.successor = entry->successor,
		.down_ms = member->trouble ? clock_ms() - member->down_since_ms
					   : 0,
		.space = member->space,

		.bytes_read = member->bytes_read,
		.bytes_written = member->bytes_written,
		.read_errors = member->read_errors,
		.write_errors = member->write_errors,
		.checksum_errors = member->checksum_errors,
	};
	if (member->link)
		out->calls = link_calls(member->link);
	snprintf(out->address, sizeof(out->address), "%s", entry->address);
	memcpy(out->cause, member->cause, sizeof(out->cause));
}

bool health_hindrance(struct roster *roster, struct error *why)
{
	assert(mutex_is_held(roster->lock));
	if (health_obstacle(roster, why))
		return true;
	if (roster->starved)
		error_format(why, "this host is at a limit: %s",
			     roster->starved_cause);
	else if (roster->options->read_only)
		*why = roster->denied;
	else if (roster->refusal)
		*why = roster->why;
	else
		return false;
	return true;
}

bool health_is_reduced(const struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	return (~roster->online | roster_unlisted(roster)) &
	       roster_staying(roster);
}

bool health_needs_reopening(struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	return roster->broken || roster->fenced ||
	       (roster->hindered.text[0] && !roster->refusal) ||
	       (!roster->active && !roster->options->read_only &&
		health_could_go_on(roster, roster->online) &&
		!(is_in_doubt(roster) && roster->doubted & ~roster->online));
}
