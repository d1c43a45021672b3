/* Changing the passphrase, and what can be told of a pool without it. */
#include "fs/store/private.h"

bool store_wrap(struct store *store, struct wrap *wrap)
{
	mutex_lock(&store->lock);

	const struct label *label = roster_label(store->roster);
	bool encrypted = label_is_encrypted(label);

	*wrap = label->wrap;
	mutex_unlock(&store->lock);
	return encrypted;
}

int store_rewrap(struct store *store, const struct rewrap *rewrap)
{
	return roster_rewrap(store->roster, rewrap);
}

bool store_is_keyless(struct store *store)
{
	return roster_is_keyless(store->roster);
}

void summary_save(struct store *store)
{
	if (!store->options.keyring)
		return;

	struct store_status *status = store_status(store);
	struct store_space space;

	store_space(store, &space);

	/* The exact bytes would give away the size of a file. */
	struct label_summary summary = {
		.segments = status->segments,
		.damaged = status->segments_damaged,
		.lost = status->segments_lost,
		.outdated = status->segments_outdated,
		.used_bytes = roundup(space.used_bytes, MIB),
		.free_bytes = space.free_bytes / MIB * MIB,
		.margin = MAX(status->margin, -1),
	};

	mutex_lock(&store->lock);
	for (unsigned i = 0; i < status->member_count; i++) {
		const struct member_status *member = &status->members[i];
		int place = label_find(roster_label(store->roster), member->id);

		if (place >= 0 && member->absent_bytes)
			summary.wanting |= BIT(place);
	}
	roster_set_summary(store->roster, &summary);
	mutex_unlock(&store->lock);
	free(status);
}

/*
 * Which segments are on which members is not known, so the margin is the least
 * that it can be: of two bounds, the better.
 */
void summary_show(struct store *store, struct store_status *status)
{
	struct roster *roster = store->roster;
	const struct label *label = roster_label(roster);
	const struct label_summary *summary = &label->summary;
	uint64_t missing = roster_known(roster) & ~roster_readable(roster);
	uint64_t wanting = (summary->wanting & roster_known(roster)) | missing;
	int margin = summary->margin - (int)bits_count(missing);

	assert(mutex_is_held(&store->lock));
	if (label->clean && !summary->segments)
		return;
	if (!summary->outdated && !summary->lost)
		margin = MAX(margin, (int)roster_layout(roster)->tolerance -
					     (int)bits_count(wanting));
	status->margin = MAX(margin, -1);
	status->segments = summary->segments;
	status->segments_damaged = missing || (wanting && !summary->damaged)
					   ? MAX(summary->segments, 1)
					   : summary->damaged;
	status->segments_lost = summary->lost;
	status->segments_outdated = summary->outdated;
}
