/*
 * The journal is a run of numbered frames, each holding the changes since the
 * one before. A frame is copied on enough members to outlast the data.
 *
 * 1. A frame is sent only when all data that it points to is durable or inside
 *    it, so any run of frames from the checkpoint on is a tree that existed.
 * 2. One frame is in flight at a time, so only the last can be short of copies.
 * 3. When a holder fails, the frame starts a new journal on other members, and
 *    counts only once the labels name that.
 */
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>

/* Replay is so many times faster through data than through records. */
#define DATA_DISCOUNT 8

/*
 * The journal that the frame goes to: the open one, or a new one. -EMLINK: the
 * label can name no more.
 */
static int choose(struct journal *journal, uint64_t full,
		  struct label_journal *target)
{
	const struct label *label = roster_label(journal->roster);
	uint64_t bytes = journal->unsent.len + JOURNAL_BYTES_MIN;
	uint64_t held = 0;

	assert(mutex_is_held(journal->lock));
	if (roster_is_fenced(journal->roster) ||
	    !roster_has_quorum(journal->roster, roster_online(journal->roster)))
		return -EIO;
	if (label->journal_count) {
		*target = label->journals[label->journal_count - 1];
		held = target->holders;
	}

	unsigned copies = MAX(roster_copies(journal->roster), 2);
	uint64_t others = roster_roomy(journal->roster, bytes) & ~held & ~full;

	if (held & ~roster_online(journal->roster) ||
	    (bits_count(held) < copies && others))
		journal->open = false;
	if (journal->open)
		return 0;
	target->holders = 0;
	if (label->journal_count == LABEL_JOURNALS_MAX)
		return -EMLINK;
	*target = (struct label_journal){
		.id = journal_id(roster_random(journal->roster), false),
		.holders = roster_choose(journal->roster,
					 roster_online(journal->roster) & ~full,
					 held, copies, bytes),
		.first = journal->number,
	};
	journal->at = 0;
	return target->holders ? 0 : -ENOSPC;
}

uint64_t journal_write(struct journal *journal,
		       const struct label_journal *target, uint64_t at,
		       struct buffer *frames, uint64_t *full)
{
	struct batch *batch = batch_new();
	char name[BACKEND_NAME_MAX];

	journal_name(target->id, name);
	mutex_lock(journal->lock);
	roster_call(journal->roster, batch, target->holders, call_append, name);
	mutex_unlock(journal->lock);
	for (struct call *call = batch_calls(batch); call; call = call->next) {
		call->at = at;
		call_add_part(&call->items, frames->data, frames->size);
	}
	batch_keep(batch, frames);
	buffer_drop(frames);
	return roster_write(journal->roster, batch, full);
}

uint64_t journal_append(struct journal *journal,
			const struct label_journal *target, uint64_t at,
			uint64_t number, struct value frame, uint64_t *full)
{
	struct buffer *sealed = buffer_copy(frame.bytes, frame.len);

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	frame_seal(journal->options->keyring, sealed->data, sealed->size,
		   target->id, number);
	return journal_write(journal, target, at, sealed, full);
}

struct reader frame_changes(const struct journal *journal, struct value frame)
{
	size_t head = frame_head_bytes(journal->options->keyring);

	return reader_of(frame.bytes + head, frame.len - head);
}

static void account(struct journal *journal, const struct label_journal *target)
{
	assert(mutex_is_held(journal->lock));
	if (!journal->open)
		roots_add_journal(journal->roster, target);
	journal->open = true;
	roots_count_frame(journal->roster, journal->unsent.len);
	journal->thin |= bits_count(target->holders) <
			 MIN(roster_copies(journal->roster),
			     bits_count(roster_online(journal->roster)));
	journal->last_at = journal->at;
	journal->at += journal->unsent.len;
	journal->number++;
	journal->unsent.len = 0;
	changes_shrink(&journal->unsent);
}

/* Gives up on a journal that a frame did not reach in full. */
static void abandon(struct journal *journal, const struct label_journal *target)
{
	char name[BACKEND_NAME_MAX];

	journal_name(target->id, name);
	if (!journal->open)
		object_remove(journal->roster, target->holders, name);
	journal->open = false;
}

/* Tries the members that are not `*full`, and adds to them. -EAGAIN. */
static int try_sending(struct journal *journal, uint64_t *full)
{
	struct value frame = { journal->unsent.data, journal->unsent.len };
	struct label_journal target = { 0 };
	uint64_t found_full;

	mutex_lock(journal->lock);

	int rc = choose(journal, *full, &target);

	mutex_unlock(journal->lock);
	if (rc == -EMLINK)
		rc = journal_fold(journal);
	if (rc || !target.holders)
		return rc ? rc : -EAGAIN;
	if (journal_append(journal, &target, journal->at, journal->number,
			   frame, &found_full) == target.holders) {
		mutex_lock(journal->lock);
		rc = *full & roster_starved(journal->roster) &&
				     bits_count(target.holders) <
					     roster_copies(journal->roster)
			     ? roster_starved_rc(journal->roster)
			     : 0;
		if (!rc)
			account(journal, &target);
		mutex_unlock(journal->lock);
		if (rc)
			abandon(journal, &target);
		return rc;
	}
	abandon(journal, &target);
	FOR_BITS (i, found_full)
		if (!ballast_release(journal->roster, (int)i))
			*full |= BIT(i);
	return -EAGAIN;
}

static int send_frame(struct journal *journal)
{
	uint64_t full = 0;
	int rc = journal->unsent.len ? -EAGAIN : 0;

	if (journal->unsent.len > FRAME_BYTES_MAX)
		return -EFBIG;
	while (rc == -EAGAIN) {
		rc = try_sending(journal, &full);

		uint64_t eased =
			rc == -ENOSPC ? roots_release_copy(journal->roster) : 0;

		full &= ~eased;
		if (eased)
			rc = -EAGAIN;
	}
	return rc;
}

int journal_send(struct journal *journal)
{
	int rc = send_frame(journal);

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	mutex_lock(journal->lock);
	if (!rc && labels_are_behind(journal->roster)) {
		mutex_unlock(journal->lock);
		rc = labels_write(journal->roster);
		mutex_lock(journal->lock);
	}
	if (!rc)
		map_set_durable(journal->map, journal->unsent_changes);
	rc = roster_shortage(journal->roster, rc);
	journal->send_rc = rc;
	mutex_unlock(journal->lock);
	return rc;
}

/* Moves the changes so far into `unsent`, with the data that they need. */
static void cut_frame(struct journal *journal, enum frame_kind kind)
{
	struct writer *frame = &journal->unsent;

	assert(mutex_is_held(journal->lock));
	if (kind == FRAME_RESTART) {
		journal->open = false;
		journal->restart = journal->number;
	}
	drafts_await(journal->segments, kind >= FRAME_MARK);
	if (kind >= FRAME_MARK)
		save_begin(journal);
	writer_grow(frame, frame_head_bytes(journal->options->keyring));
	journal->unsent_changes = map_take_pending(journal->map, frame);

	size_t records = frame->len;

	drafts_cover(journal->segments, frame);
	if (kind == FRAME_PLAIN)
		journal->unsaved_bytes +=
			records + (frame->len - records) / DATA_DISCOUNT;
}

int journal_commit(struct journal *journal, enum frame_kind kind)
{
	int rc = journal_send(journal);

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	if (rc)
		return rc;
	mutex_lock(journal->lock);
	if (kind == FRAME_PLAIN && !map_pending_bytes(journal->map)) {
		map_set_durable(journal->map, map_last_change(journal->map));
		journal->unsent_changes = map_last_change(journal->map);
		mutex_unlock(journal->lock);
		return 0;
	}
	cut_frame(journal, kind);
	mutex_unlock(journal->lock);
	return journal_send(journal);
}

int journal_flush(struct journal *journal)
{
	mutex_lock(journal->lock);

	uint64_t wanted = map_last_change(journal->map);
	bool done = map_last_durable(journal->map) >= wanted;

	mutex_unlock(journal->lock);
	if (done)
		return 0;

	/* Whoever waits here is covered by the next commit: they share it. */
	mutex_lock(roster_commit_lock(journal->roster));

	int rc = map_last_durable(journal->map) >= wanted
			 ? 0
			 : journal_commit(journal, FRAME_PLAIN);

	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

int journal_resend(struct journal *journal)
{
	mutex_lock(journal->lock);

	bool failed = journal->send_rc && roster_is_active(journal->roster);

	mutex_unlock(journal->lock);
	if (!failed)
		return 0;
	mutex_lock(roster_commit_lock(journal->roster));

	int rc = journal_send(journal);

	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

/* Replay needs every frame, so only a checkpoint makes up for one. */
bool journal_is_thin(struct journal *journal)
{
	assert(mutex_is_held(journal->lock));
	if (metadata_margin(journal->roster, roster_online(journal->roster)) +
		    1 >=
	    (int)MIN(roster_copies(journal->roster),
		     bits_count(roster_online(journal->roster))))
		journal->thin = false;
	return journal->thin;
}
