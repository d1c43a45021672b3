/*
 * Labels are written in two rounds, each to the older of a member's two copies,
 * so a cut never harms the newest. The first proposes a generation. The second
 * says that a quorum has it, and only then does anything rest on it.
 *
 * So a label that is only proposed can be dropped or taken up alike, while one
 * that is confirmed and unknown to the others is a second history.
 */
#include "fs/store/roster/private.h"

#include <errno.h>

static uint64_t put_once(struct roster *roster, uint64_t places, uint64_t *full)
{
	struct label *label = roster->label;
	struct batch *batch = batch_new();
	struct writer bytes = { 0 };

	mutex_lock(roster->lock);
	roster_call(roster, batch, roster->fenced ? 0 : places, call_put, "");
	for (struct call *call = batch_calls(batch); call; call = call->next) {
		label->member = label->members[call->index].id;
		label_encode(label, roster->options->keyring, &bytes);
		label_name(label->pool, label->member,
			   roster->members[call->index].next_copy, call->name);

		struct buffer *buffer = buffer_copy(bytes.data, bytes.len);

		call_add_part(&call->items, buffer->data, buffer->size);
		batch_keep(batch, buffer);
		buffer_drop(buffer);
	}
	mutex_unlock(roster->lock);
	free(bytes.data);

	uint64_t done = roster_write(roster, batch, full);

	mutex_lock(roster->lock);
	FOR_BITS (i, done) {
		roster->members[i].next_copy ^= 1;
		roster->members[i].generation = label->generation;
		label->members[i].stored = label->generation;
		label->members[i].stored_era = label->era;
	}
	mutex_unlock(roster->lock);
	return done;
}

uint64_t labels_put(struct roster *roster, uint64_t places, uint64_t *full)
{
	uint64_t done = put_once(roster, places, full), eased = 0, still;

	FOR_BITS (i, *full)
		eased |= ballast_release(roster, (int)i) ? BIT(i) : 0;
	if (eased)
		done |= put_once(roster, eased, &still);
	*full &= ~done;
	return done;
}

/* There may be no close to tell what they have missed. */
static void summary_note_absence(struct label_summary *summary, uint64_t away)
{
	if (summary->margin > 0)
		summary->margin = (int)minus(
			summary->margin, bits_count(away & ~summary->wanting));
	summary->wanting |= away;
}

/* Returns the members that take part. */
static uint64_t propose(struct roster *roster)
{
	struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	roster->relabel = false;
	label_advance(label, roster->era);
	assert(label->era == roster->era && label->era_count);
	label->token = roster_random(roster);
	FOR_BITS (i, roster->online) {
		label->members[i].generation = label->generation;
		roster->members[i].labelled_room = label->members[i].room_bytes;
	}
	FOR_BITS (i, roster->known & ~roster->online)
		label->members[i].unswept = true;
	summary_note_absence(&label->summary, roster->known & ~roster->online);
	return roster->online;
}

/* -EAGAIN: the members changed on the way, which takes a new generation. */
static int one_round(struct roster *roster, uint64_t party)
{
	uint64_t full, done = labels_put(roster, party, &full);
	int rc = 0;

	mutex_lock(roster->lock);
	if (!roster_has_quorum(roster, done) || full & roster->starved)
		rc = full ? -ENOSPC : -EIO;
	else if (roster->relabel)
		rc = -EAGAIN;
	roster->relabel |= rc != 0;
	if (!rc)
		label_confirm(roster->label);
	mutex_unlock(roster->lock);
	return rc;
}

/*
 * A member that is back will be sent a label that is confirmed further than the
 * others know of it. They hear of that first, in a round of their own: after a
 * cut it would otherwise look like a second history.
 */
static void announce_returns(struct roster *roster)
{
	uint64_t current = 0, full;

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->online)
		if (roster->members[i].generation >= roster->label->confirmed)
			current |= BIT(i);
	if (!current || current == roster->online ||
	    !roster_has_quorum(roster, roster->online))
		return;
	propose(roster);
	roster->relabel = true;
	mutex_unlock(roster->lock);
	labels_put(roster, current, &full);
	mutex_lock(roster->lock);
}

int labels_write(struct roster *roster)
{
	int rc = -EAGAIN;

	assert(mutex_is_held(&roster->commit_lock));
	while (rc == -EAGAIN) {
		mutex_lock(roster->lock);
		announce_returns(roster);

		bool quorum = roster_has_quorum(roster, roster->online);
		uint64_t party = quorum ? propose(roster) : 0;

		mutex_unlock(roster->lock);
		rc = one_round(roster, party);
		if (!rc)
			rc = one_round(roster, party);
	}
	return rc;
}

int labels_update(struct roster *roster)
{
	mutex_lock(&roster->commit_lock);
	mutex_lock(roster->lock);

	bool behind = roster->relabel;

	mutex_unlock(roster->lock);

	int rc = behind ? labels_write(roster) : 0;

	mutex_unlock(&roster->commit_lock);
	return rc;
}

void labels_anchor(struct roster *roster, uint64_t places)
{
	struct batch *batch = batch_new();
	uint64_t full;

	mutex_lock(roster->lock);
	roster_call(roster, batch, places, call_claim, "");
	for (struct call *call = batch_calls(batch); call; call = call->next)
		label_name(roster->pool, roster->label->members[call->index].id,
			   0, call->name);
	mutex_unlock(roster->lock);
	roster_write(roster, batch, &full);
}

void labels_advance(struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	label_advance(roster->label, roster->era);
	roster->label->clean &= !roster->active;
	roster->relabel = true;
}
