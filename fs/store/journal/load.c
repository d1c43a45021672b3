/*
 * Brings the index to the pool's last state, from the place that it was saved
 * at or from nothing. That takes long only if much is missing: it then tells of
 * its progress, and saves the index on the way, to go on from there if it is
 * cut short.
 */
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>
#include <inttypes.h>

#define SAVE_STEP_BYTES (128 * MIB)

struct loading {
	struct journal *journal;
	bool building; /* the index lacks more than a bounded journal */
	uint64_t done_bytes, total_bytes; /* as stored */
};

static int apply_record(struct journal *journal, const struct change *change)
{
	if (change->kind == CHANGE_DELETE)
		return index_delete(journal->index, &change->key);
	return change->kind == CHANGE_PUT
		       ? index_put(journal->index, &change->key,
				   change->value.bytes, change->value.len)
		       : 0;
}

/* Only a disk that takes the pages keeps the memory bounded. */
static int keep_bounded(struct journal *journal)
{
	index_relax(journal->index);
	return index_admit(journal->index) ? -EIO : 0;
}

static int apply_records(struct journal *journal, struct reader in)
{
	struct change change;
	int rc;

	while ((rc = change_next(&in, &change)) > 0 &&
	       !(rc = apply_record(journal, &change)))
		;
	return rc ? rc : keep_bounded(journal);
}

/* -ENODEV: no member that is present has it whole. */
static int load_part(struct journal *journal, uint32_t number,
		     struct writer *changes)
{
	const struct label_checkpoint *which =
		&roster_label(journal->roster)->checkpoint;

	FOR_BITS (i, which->holders & roster_readable(journal->roster)) {
		if (!checkpoint_part(journal, which, number, (int)i, changes))
			return apply_records(journal, reader_of(changes->data,
								changes->len));

		bool taken = mutex_ensure(journal->lock);

		if (!(roster_starved(journal->roster) & BIT(i)))
			metadata_set_damaged(journal->roster, true);
		mutex_restore(journal->lock, taken);
	}
	return -ENODEV;
}

static int reapply_frame(void *context, uint64_t number, struct value frame)
{
	(void)number;
	return apply_records(context, frame_changes(context, frame));
}

/*
 * For an index that finds itself damaged, perhaps in the middle of a change.
 * The state lock stays held, so the roots hold still, and with the frame in
 * flight and the pending changes they give all that it had.
 */
static int rebuild(void *context)
{
	struct journal *journal = context;
	const struct label *label = roster_label(journal->roster);
	bool taken = mutex_ensure(journal->lock);
	const struct value pending = map_pending(journal->map);
	struct writer changes = { 0 };
	int rc = 0;

	for (uint32_t i = 0; !rc && i < label->checkpoint.parts; i++)
		rc = load_part(journal, i, &changes);
	free(changes.data);
	for (unsigned i = 0; !rc && i < label->journal_count; i++) {
		struct label_journal entry = label->journals[i];

		if (!entry.last || entry.last >= journal->number)
			entry.last = journal->number - 1;
		if (entry.last >= entry.first)
			rc = replay_visit(journal, &entry, reapply_frame,
					  journal);
	}
	if (!rc && journal->unsent.len)
		rc = reapply_frame(journal, journal->number,
				   (struct value){ journal->unsent.data,
						   journal->unsent.len });
	if (!rc)
		rc = apply_records(journal,
				   reader_of(pending.bytes, pending.len));
	mutex_restore(journal->lock, taken);
	return rc;
}

static void advance(struct loading *loading, uint64_t bytes)
{
	const struct store_options *options = loading->journal->options;

	loading->done_bytes =
		MIN(loading->done_bytes + bytes, loading->total_bytes);
	if (loading->building && options->progress)
		options->progress(options->progress_context,
				  loading->done_bytes, loading->total_bytes);
}

static void save_if_far(struct journal *journal, struct index_place place,
			bool last_chance)
{
	if (journal->unsaved_bytes >
	    (last_chance ? 0 : store_scaled(journal->options, SAVE_STEP_BYTES)))
		save_as(journal, &place);
}

/* A store that only reads cannot save an index within an open journal. */
static bool is_last_chance(const struct journal *journal, unsigned next)
{
	const struct label *label = roster_label(journal->roster);

	return journal->options->read_only && next < label->journal_count &&
	       !label->journals[next].last;
}

static int load_checkpoint(struct loading *loading, uint32_t first,
			   struct error *error)
{
	struct journal *journal = loading->journal;
	const struct label_checkpoint *which =
		&roster_label(journal->roster)->checkpoint;
	struct writer changes = { 0 };
	int rc = 0;

	for (uint32_t i = 0; !rc && i < which->parts; i++) {
		if (i >= first && !(rc = load_part(journal, i, &changes))) {
			journal->unsaved_bytes += changes.len;
			roots_note_loaded(journal->roster,
					  index_bytes(journal->index));
			save_if_far(journal,
				    (struct index_place){ .kind = PLACE_LOADING,
							  .anchor = which->id,
							  .at = i + 1 },
				    i + 1 == which->parts &&
					    is_last_chance(journal, 0));
		}
		advance(loading, which->bytes * (i + 1) / which->parts -
					 loading->done_bytes);
	}
	free(changes.data);
	if (!rc || rc == -EIO)
		return rc;
	return error_set(error, -ENODEV,
			 "no backend that is present has the whole checkpoint, "
			 "so the tree cannot be read; bring back the backends "
			 "that are missing");
}

static int apply_change(struct journal *journal, const struct change *change)
{
	const struct key *key = &change->key;

	if (change->kind == CHANGE_DATA)
		return drafts_replay(journal->segments, change);
	if (change->kind == CHANGE_PUT && key->bytes[0] == KEY_SEGMENT)
		drafts_forget(journal->segments, key_number(key, 0));
	census_replay(journal->segments, key, -1);

	int rc = apply_record(journal, change);

	census_replay(journal->segments, key, 1);
	return rc;
}

static int apply_frame(void *context, uint64_t number, struct value frame)
{
	struct loading *loading = context;
	struct journal *journal = loading->journal;
	struct reader in = frame_changes(journal, frame);
	struct change change;
	int rc;

	/* A rebuild on the way then takes in all of this frame. */
	journal->number = number + 1;
	journal->unsent.len = 0;
	journal->unsaved_bytes += frame.len;
	mutex_lock(journal->lock);
	while ((rc = change_next(&in, &change)) > 0 &&
	       !(rc = apply_change(journal, &change)))
		;
	if (!rc && keep_bounded(journal) && loading->building)
		rc = -EIO;
	mutex_unlock(journal->lock);
	advance(loading, frame.len);
	return rc;
}

static int load_journals(struct loading *loading,
			 const struct index_place *place, struct error *error)
{
	struct journal *journal = loading->journal;
	const struct label *label = roster_label(journal->roster);
	int rc = 0;

	for (unsigned i = 0; !rc && i < label->journal_count; i++) {
		const struct label_journal *entry = &label->journals[i];
		bool within = place->kind == PLACE_WITHIN &&
			      entry->id == place->anchor;

		if (entry->last && entry->last < journal->number) {
			advance(loading, entry->bytes);
			continue;
		}
		rc = replay_journal(journal, entry, within ? place->at : 0,
				    apply_frame, loading);
		if (!rc && entry->last && !drafts_exist(journal->segments))
			save_if_far(journal,
				    (struct index_place){
					    .kind = PLACE_AFTER,
					    .anchor = entry->id,
					    .frame = journal->number },
				    is_last_chance(journal, i + 1));
	}
	if (rc == -EIO || (!rc && journal->number > label->checkpoint.last))
		return rc;
	return error_set(error, -ENODEV,
			 "no backend that is present has frame %" PRIu64
			 " of the journal whole, so the newest state of the "
			 "tree cannot be known; bring back the backends that "
			 "are missing",
			 journal->number);
}

int journal_load(struct journal *journal, const struct index_place *place,
		 struct error *error)
{
	const struct label *label = roster_label(journal->roster);
	const struct label_checkpoint *checkpoint = &label->checkpoint;
	bool loaded = place->kind == PLACE_AFTER || place->kind == PLACE_WITHIN;
	struct loading loading = { .journal = journal, .building = !loaded };
	int rc = 0;

	roots_measure_journals(journal->roster);
	loading.total_bytes =
		checkpoint->bytes + roots_journal_bytes(journal->roster);
	journal->saved = *place;
	journal->number = loaded ? place->frame : checkpoint->first;
	for (unsigned i = 0; i < label->journal_count; i++)
		loading.building |= journal_is_delta(label->journals[i].id) &&
				    label->journals[i].first >= journal->number;
	index_set_rebuilder(journal->index, rebuild, journal);
	roots_note_loaded(journal->roster,
			  place->checkpoint == checkpoint->id
				  ? place->checkpointed_bytes
				  : index_bytes(journal->index));
	if (loaded)
		loading.done_bytes = checkpoint->bytes;
	else
		rc = load_checkpoint(&loading, (uint32_t)place->at, error);
	if (!rc)
		rc = load_journals(&loading, place, error);
	if (rc == -EIO)
		return error_set(error, rc, "cannot build the index: %s",
				 index_failure(journal->index));
	/* The last frame may be short of copies, so it is sent again. */
	if (!rc && journal->unsent.len)
		journal->number--;
	return rc;
}
