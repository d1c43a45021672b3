/*
 * Saves the index, so that a mount replays only the frames since then.
 *
 * 1. What is saved is the index at the moment when a frame is cut, and that
 *    frame holds all of each draft, so replay can start from it.
 * 2. The stamp is written once the frame is durable. So no saved index is ahead
 *    of the journal.
 * 3. The stamp names the frame's journal. Its id is random, and only one life
 * of one copy of the pool writes to it: a pool that has that frame there has
 * the same history up to it.
 * 4. After a crash the last frame is moved to a new journal. So another one
 *    follows before the stamp is written.
 */
#include "fs/store/journal/private.h"

#include <errno.h>
#include <unistd.h>

/* What replay takes a few hundredths of a second for. */
#define UNSAVED_BYTES_MAX (8 * MIB)
#define UNSAVED_BYTES_IDLE (128 * KIB)
#define PAUSE_US 50

static const struct label_journal *last_journal(const struct label *label)
{
	return label->journal_count ? &label->journals[label->journal_count - 1]
				    : NULL;
}

bool journal_fits(const void *context, const struct index_place *place)
{
	struct roster *roster = (struct roster *)context;
	const struct label *label = roster_label(roster);

	if (label->checkpoint.id == place->anchor)
		return place->kind == PLACE_LOADING
			       ? place->at <= label->checkpoint.parts
			       : place->kind == PLACE_AFTER &&
					 place->frame ==
						 label->checkpoint.first;
	for (unsigned i = 0; i < label->journal_count; i++) {
		const struct label_journal *entry = &label->journals[i];

		if (entry->id != place->anchor)
			continue;
		if (place->kind == PLACE_AFTER)
			return entry->last && entry->last + 1 == place->frame;
		return place->kind == PLACE_WITHIN &&
		       place->frame >= entry->first &&
		       (!entry->last || place->frame <= entry->last) &&
		       replay_has_frame(roster, entry, place);
	}
	return false;
}

void save_begin(struct journal *journal)
{
	assert(mutex_is_held(journal->lock));
	assert(mutex_is_held(&journal->save_lock) && !journal->save);
	census_save(journal->segments);
	journal->unsaved_bytes = 0;
	journal->saved_rebuilds = index_rebuilds(journal->index);
	if (!map_is_private(journal->map) && !roster_is_broken(journal->roster))
		journal->save = index_save_begin(journal->index);
}

/* With no `place`, nothing is saved. A failure only costs a longer replay. */
static void save_end(struct journal *journal, const struct index_place *place)
{
	assert(mutex_is_held(&journal->save_lock));
	if (!journal->save)
		return;
	if (place) {
		struct index_place stamped = *place;

		mutex_lock(journal->lock);
		stamped.checkpoint =
			roster_label(journal->roster)->checkpoint.id;
		stamped.checkpointed_bytes =
			roots_checkpointed_bytes(journal->roster);
		mutex_unlock(journal->lock);
		if (!index_save_write(journal->save, &stamped))
			journal->saved = stamped;
	}
	mutex_lock(journal->lock);
	index_save_end(journal->index, journal->save);
	journal->save = NULL;
	mutex_unlock(journal->lock);
}

void save_as(struct journal *journal, const struct index_place *place)
{
	mutex_lock(&journal->save_lock);
	mutex_lock(journal->lock);
	save_begin(journal);
	mutex_unlock(journal->lock);
	save_end(journal, place);
	mutex_unlock(&journal->save_lock);
}

/* Leaves little to write at the cut, when writers have to wait. */
static void write_ahead(struct journal *journal)
{
	for (uint64_t steps = UINT64_MAX; steps > 1;) {
		mutex_lock(journal->lock);
		steps = MIN(steps - 1, 2 * index_write_ahead(journal->index));
		mutex_unlock(journal->lock);
		if (!journal->options->manual)
			usleep(PAUSE_US);
	}
}

/* Whether the label says where the journal ends, and the index has just that.
 */
static bool is_at_rest(const struct journal *journal, struct index_place *place)
{
	const struct label *label = roster_label(journal->roster);
	const struct label_journal *last = last_journal(label);

	assert(mutex_is_held(journal->lock));
	*place = (struct index_place){
		.kind = PLACE_AFTER,
		.anchor = last ? last->id : label->checkpoint.id,
		.frame = journal->number,
	};
	return (!last || last->last) && !journal->unsent.len &&
	       !map_pending_bytes(journal->map) &&
	       !drafts_exist(journal->segments);
}

/* Under commit_lock. False: that takes a frame. */
static bool begin_at_rest(struct journal *journal, struct index_place *place)
{
	mutex_lock(journal->lock);

	bool resting = is_at_rest(journal, place);

	if (resting &&
	    (place->kind != journal->saved.kind ||
	     place->anchor != journal->saved.anchor || journal->unsaved_bytes ||
	     journal->saved_rebuilds != index_rebuilds(journal->index)))
		save_begin(journal);
	mutex_unlock(journal->lock);
	return resting;
}

/* Under commit_lock. */
static int begin_at_frame(struct journal *journal, enum frame_kind kind,
			  struct index_place *place)
{
	int rc = journal_commit(journal, kind);

	if (rc)
		return rc;
	*place = (struct index_place){
		.kind = PLACE_WITHIN,
		.anchor = last_journal(roster_label(journal->roster))->id,
		.frame = journal->number - 1,
		.at = journal->last_at,
	};
	return 0;
}

static int follow(struct journal *journal, const struct index_place *place)
{
	mutex_lock(roster_commit_lock(journal->roster));

	int rc = journal->save && journal->number == place->frame + 1
			 ? journal_commit(journal, FRAME_EVEN_EMPTY)
			 : 0;

	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

int save_at_restart(struct journal *journal)
{
	struct index_place place;

	mutex_lock(&journal->save_lock);
	write_ahead(journal);
	mutex_lock(roster_commit_lock(journal->roster));
	mutex_lock(journal->lock);

	/* The same frame would only start a journal of its own, and labels. */
	bool needless = !journal->open && !drafts_exist(journal->segments);

	mutex_unlock(journal->lock);

	int rc = needless ? 0 : journal_commit(journal, FRAME_PLAIN);

	if (!rc)
		rc = begin_at_frame(journal, FRAME_RESTART, &place);
	mutex_unlock(roster_commit_lock(journal->roster));
	save_end(journal, rc || follow(journal, &place) ? NULL : &place);
	mutex_unlock(&journal->save_lock);
	return rc;
}

/* A frame that only speeds a mount up must not take the last room. */
static bool can_spare_frame(struct journal *journal)
{
	uint64_t bytes =
		2 * LAST_ROOM_BYTES +
		MIN(segments_draft_bytes(journal->segments), LOGGED_BYTES_MAX);

	assert(mutex_is_held(journal->lock));
	return roster_is_active(journal->roster) &&
	       !roster_refusal(journal->roster) && !journal->send_rc &&
	       !drafts_are_stuck(journal->segments) &&
	       roster_roomy(journal->roster, bytes) ==
		       roster_online(journal->roster);
}

static void save(struct journal *journal, bool with_frame)
{
	struct index_place place;
	int rc = 0;

	mutex_lock(&journal->save_lock);
	write_ahead(journal);
	mutex_lock(roster_commit_lock(journal->roster));
	with_frame &= !begin_at_rest(journal, &place);
	if (with_frame)
		rc = begin_at_frame(journal, FRAME_MARK, &place);
	mutex_unlock(roster_commit_lock(journal->roster));
	if (with_frame && !rc)
		rc = follow(journal, &place);
	save_end(journal, rc ? NULL : &place);
	mutex_unlock(&journal->save_lock);
}

void journal_save_if_due(struct journal *journal, bool idle)
{
	uint64_t most = idle ? UNSAVED_BYTES_IDLE : UNSAVED_BYTES_MAX;

	mutex_lock(journal->lock);

	/* On a full disk, it frees the pages of the tree saved before. */
	bool due = journal->unsaved_bytes >
			   (index_admit(journal->index) == -ENOSPC
				    ? 0
				    : store_scaled(journal->options, most)) ||
		   journal->saved_rebuilds != index_rebuilds(journal->index);

	due = due && can_spare_frame(journal);
	mutex_unlock(journal->lock);
	if (due)
		save(journal, true);
}

void journal_save_on_close(struct journal *journal)
{
	save(journal, false);
	index_trim(journal->index);
}
