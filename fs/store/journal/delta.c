/*
 * A delta is a checkpoint of what changed: the last state of each record that
 * some journals touch, once, with none of their data. It takes their place in
 * the label, and is itself a journal with the same frame numbers, the surplus
 * ones empty. So whatever replays journals reads it, release 0.1 too.
 *
 * The data can go because the frame after them holds all of each draft. A delta
 * is made from the journals alone, in a scratch tree: it needs no lock that a
 * writer wants until it is named, and no more memory when it is large.
 */
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>
#include <string.h>

/* Of a frame, if there are numbers enough; and of a write. */
#define STEP_BYTES MIB
/* A change has its kind and its key's length, and a put its value's too. */
#define DELETE_HEAD_BYTES 3
#define PUT_HEAD_BYTES 7

struct delta {
	struct journal *journal;
	const struct delta_plan *plan;
	struct label_journal inputs[LABEL_JOURNALS_MAX], into;
	uint64_t moves;
	/* A value here is empty for a deletion, or one byte and the value. */
	struct pager *pager;
	struct btree *tree;
	uint64_t change_bytes;
	struct writer out; /* frames that are yet to be written */
	uint64_t number;   /* of the next */
};

static uint64_t change_bytes(const struct key *key, size_t len)
{
	if (len == BTREE_ABSENT)
		return 0;
	return key->len + (len ? PUT_HEAD_BYTES + len - 1 : DELETE_HEAD_BYTES);
}

static int take_frame(void *context, uint64_t number, struct value frame)
{
	struct delta *delta = context;
	struct reader in = frame_changes(delta->journal, frame);
	struct change change;
	int rc;

	(void)number;
	while ((rc = change_next(&in, &change)) > 0) {
		struct value value = { 0 };
		size_t old_len;

		if (change.kind == CHANGE_DATA)
			continue;
		if (change.kind == CHANGE_PUT)
			value = (struct value){ change.value.bytes - 1,
						change.value.len + 1 };
		rc = btree_put(delta->tree, &change.key, value, &old_len);
		if (rc)
			return rc;
		btree_relax(delta->tree);
		delta->change_bytes += change_bytes(&change.key, value.len) -
				       change_bytes(&change.key, old_len);
	}
	if (!rc)
		rc = btree_write_rc(delta->tree);
	return rc ? rc : checkpoint_interruption(delta->journal);
}

static uint64_t frame_count(const struct delta *delta)
{
	return delta->into.last + 1 - delta->into.first;
}

static uint64_t stored_bytes(const struct delta *delta)
{
	return delta->change_bytes +
	       frame_count(delta) *
		       frame_head_bytes(delta->journal->options->keyring);
}

/* Holders that fail drop out. */
static int send_out(struct delta *delta)
{
	struct journal *journal = delta->journal;
	uint64_t full;

	delta->into.holders = journal_write(
		journal, &delta->into, delta->into.bytes,
		buffer_copy(delta->out.data, delta->out.len), &full);
	delta->into.bytes += delta->out.len;
	delta->out.len = 0;
	if (!checkpoint_has_enough_copies(journal, delta->into.holders))
		return full ? -ENOSPC : -EIO;
	return checkpoint_interruption(journal);
}

/* Adds a frame with the changes after `key`, until they are `bytes` or more. */
static int add_frame(struct delta *delta, struct key *key, uint64_t bytes)
{
	const struct keyring *keyring = delta->journal->options->keyring;
	struct writer *out = &delta->out;
	size_t start = out->len, body = start + frame_head_bytes(keyring);

	writer_grow(out, body - start);
	while (out->len - body < MIN(bytes, delta->change_bytes)) {
		struct value value;
		int rc = btree_seek(delta->tree, RECORD_AFTER, key, 0, &value);

		if (rc)
			return -EIO;
		if (value.len)
			change_put(out, key, value.bytes + 1, value.len - 1);
		else
			change_delete(out, key);
		btree_relax(delta->tree);
	}
	delta->change_bytes -= out->len - body;
	frame_seal(keyring, out->data + start, out->len - start, delta->into.id,
		   delta->number++);
	return 0;
}

static int write_frames(struct delta *delta)
{
	uint64_t step = store_scaled(delta->journal->options, STEP_BYTES);
	uint64_t each =
		MAX(step, howmany(delta->change_bytes, frame_count(delta)));
	struct key key = { 0 };
	struct value value;
	int rc = 0;

	delta->number = delta->into.first;
	while (!rc && delta->number <= delta->into.last) {
		rc = add_frame(delta, &key, each);
		if (!rc && (delta->out.len >= step ||
			    delta->number > delta->into.last))
			rc = send_out(delta);
	}
	/* The journals that go are the only other copy: all must add up. */
	if (!rc &&
	    (delta->change_bytes ||
	     btree_seek(delta->tree, RECORD_AFTER, &key, 0, &value) != -ENOENT))
		rc = -EIO;
	return rc;
}

/* Points the labels at the delta. */
static int adopt(struct delta *delta)
{
	struct journal *journal = delta->journal;
	const struct delta_plan *plan = delta->plan;

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	mutex_lock(journal->lock);
	/* A member may have left since. */
	delta->into.holders &= roster_known(journal->roster);
	if (plan->to == roster_label(journal->roster)->journal_count)
		journal->open = false;
	roots_replace_journals(journal->roster, plan->from, plan->to,
			       &delta->into);
	mutex_unlock(journal->lock);
	return checkpoint_relabel(journal, NULL, delta->inputs,
				  plan->to - plan->from);
}

static int store(struct delta *delta)
{
	struct journal *journal = delta->journal;
	char name[BACKEND_NAME_MAX];
	uint64_t chosen = checkpoint_choose(journal, stored_bytes(delta));

	delta->into.holders = chosen;

	int rc = write_frames(delta);

	if (!rc)
		checkpoint_save_if_closing(journal, delta->into.id,
					   delta->into.last + 1);
	mutex_lock(roster_commit_lock(journal->roster));
	if (!rc && delta->moves != roots_moves(journal->roster))
		rc = -EAGAIN;

	uint64_t unused = rc ? chosen : chosen & ~delta->into.holders;

	if (!rc)
		rc = adopt(delta);
	mutex_unlock(roster_commit_lock(journal->roster));
	journal_name(delta->into.id, name);
	if (unused) {
		object_remove(journal->roster, unused, name);
		space_refresh(journal->roster, 0);
	}
	return rc;
}

/* -EAGAIN: the label's journals are no longer those that were planned for. */
static int take_inputs(struct delta *delta)
{
	struct journal *journal = delta->journal;
	const struct delta_plan *plan = delta->plan;
	unsigned count = plan->to - plan->from;
	struct label_journal *last = &delta->inputs[count - 1];

	mutex_lock(roster_commit_lock(journal->roster));
	delta->moves = roots_moves(journal->roster);
	memcpy(delta->inputs,
	       roster_label(journal->roster)->journals + plan->from,
	       count * sizeof(*delta->inputs));
	if (!last->last)
		last->last = journal->number - 1;
	mutex_unlock(roster_commit_lock(journal->roster));
	delta->into = (struct label_journal){
		.id = journal_id(roster_random(journal->roster), true),
		.first = delta->inputs[0].first,
		.last = last->last,
	};
	return delta->moves == plan->moves ? 0 : -EAGAIN;
}

int delta_write(struct journal *journal, const struct delta_plan *plan)
{
	struct delta *delta = memory_new(1, sizeof(*delta));

	assert(mutex_is_held(&journal->checkpoint_lock));
	assert(plan->from < plan->to);
	delta->journal = journal;
	delta->plan = plan;

	int rc = take_inputs(delta);

	if (!rc)
		rc = index_open_scratch(journal->index, &delta->pager,
					&delta->tree);
	for (unsigned i = 0; !rc && i < plan->to - plan->from; i++)
		rc = replay_visit(journal, &delta->inputs[i], take_frame,
				  delta);
	if (!rc && stored_bytes(delta) > plan->most_bytes)
		rc = -E2BIG;
	if (!rc)
		rc = store(delta);
	btree_free(delta->tree);
	if (delta->pager)
		pager_free(delta->pager);
	free(delta->out.data);
	free(delta);
	return rc;
}
