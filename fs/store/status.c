/*
 * The one verdict on a pool. Whatever can stop a read or a write is weighed
 * here, and status, scrub, metrics, events and exit codes only show the result.
 */
#include "fs/store/private.h"

#include <errno.h>
#include <string.h>

struct count {
	struct store *store;
	struct store_status *status;
	uint64_t shard_bytes[MEMBERS_MAX], absent_bytes[MEMBERS_MAX];
	uint64_t room_bytes[MEMBERS_MAX];
};

static void count(void *context, const struct segment_view *view,
		  const struct cohort *cohort)
{
	struct count *census = context;
	struct store_status *status = census->status;
	uint64_t segments = cohort->segments;
	int margin = view_margin(view);

	status->segments += segments;
	status->segments_damaged += view_is_whole(view) ? 0 : segments;
	status->segments_lost += margin < 0 ? segments : 0;
	if (ledger_is_outdated(census->store->roster, view_layout(view)))
		status->segments_outdated += segments;
	status->margin = MIN(status->margin, margin);
	for (unsigned p = 0; p < view_layout(view)->width; p++) {
		int place = view_place(view, p);

		if (place < 0)
			continue;
		census->shard_bytes[place] += cohort->shards[p].bytes;
		census->room_bytes[place] += cohort->shards[p].room;
		if (!(view_sound(view) & BIT(p)))
			census->absent_bytes[place] += cohort->shards[p].bytes;
	}
}

/* What a segment that was written now would survive. */
static int margin_of_new(const struct store *store)
{
	const struct layout *layout = roster_layout(store->roster);
	uint64_t present = roster_refusal(store->roster)
				   ? roster_readable(store->roster)
				   : roster_online(store->roster);
	unsigned online = bits_count(present & ~roster_leaving(store->roster));

	assert(mutex_is_held(&store->lock));
	return MAX((int)layout->tolerance - (int)minus(layout->width, online),
		   0);
}

static void find_hindrance(struct store *store, struct error *why)
{
	if (health_hindrance(store->roster, why))
		return;
	if (index_admit(store->index))
		error_format(why,
			     "changes are refused until the index has room: %s",
			     index_failure(store->index));
	else if (journal_last_rc(store->journal) ||
		 journal_is_thin(store->journal))
		error_format(why, "fsync fails, as %s",
			     journal_last_rc(store->journal) &&
					     journal_last_rc(store->journal) !=
						     -ENOSPC
				     ? "the journal cannot be written"
				     : "too few backends have room for the "
				       "journal: free some on their disks, or "
				       "delete files");
	else
		*why = *roster_hindered(store->roster);
}

/* Gives the verdict on a status whose counts are filled in. */
static void health_judge(struct store *store, struct store_status *status)
{
	assert(mutex_is_held(&store->lock));
	find_hindrance(store, &status->hindrance);
	status->index_failed = roster_is_broken(store->roster);
	status->needs_reopening = health_needs_reopening(store->roster);
	status->full = drafts_are_stuck(store->segments) ||
		       room_is_last(store->segments) ||
		       space_free(store->segments) < STORE_WRITE_BYTES_MAX;
	if (status->margin < 0 || roster_is_broken(store->roster))
		status->health = POOL_FAILED;
	else if (status->hindrance.text[0] ||
		 health_is_reduced(store->roster) || status->segments_damaged ||
		 status->metadata_damaged)
		status->health = POOL_DEGRADED;
	else
		status->health = POOL_HEALTHY;
}

struct store_status *store_status(struct store *store)
{
	struct store_status *status = memory_new(1, sizeof(*status));
	struct count census = { .store = store, .status = status };
	const struct label *label = roster_label(store->roster);
	int places[MEMBERS_MAX];

	status->margin = LAYOUT_WIDTH_MAX;
	mutex_lock(&store->lock);
	/* One that no file uses is about to be freed. */
	cohorts_each(store->segments, !roster_is_active(store->roster), count,
		     &census);
	status->newest_segment = segments_newest_id(store->segments);
	if (roster_is_keyless(store->roster))
		summary_show(store, status);
	memcpy(status->id, roster_pool_id(store->roster), POOL_ID_BYTES);
	memcpy(status->layout, label->spec, sizeof(status->layout));
	memcpy(status->notes, label->notes, sizeof(status->notes));
	status->width = label->width;
	status->tolerance = roster_layout(store->roster)->tolerance;
	status->block_bytes = label->block_bytes;
	status->segment_bytes = label->segment_bytes;
	status->read_only = roster_refusal(store->roster) != 0;
	status->why_read_only = *roster_why(store->roster);
	status->margin = MIN(status->margin, margin_of_new(store));
	status->margin =
		MIN(status->margin,
		    MAX(metadata_margin(store->roster,
					roster_readable(store->roster)),
			0));
	status->metadata_damaged = metadata_is_damaged(store->roster);
	status->bytes_accepted = files_accepted_bytes(store->files);
	status->bytes_moved = cleaner_moved_bytes(store->reclaim);
	status->member_count =
		roster_sort(store->roster, roster_known(store->roster), places);
	for (unsigned i = 0; i < status->member_count; i++) {
		struct member_status *out = &status->members[i];

		roster_describe(store->roster, places[i], out);
		out->shard_bytes = census.shard_bytes[places[i]];
		out->absent_bytes = census.absent_bytes[places[i]];
		assert(!store->options.manual ||
		       !roster_is_active(store->roster) ||
		       roster_is_broken(store->roster) ||
		       census.room_bytes[places[i]] ==
			       ledger_bytes(store->roster, places[i]));
	}
	health_judge(store, status);
	mutex_unlock(&store->lock);
	return status;
}
