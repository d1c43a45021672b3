/*
 * A whole checkpoint is every record, in compressed parts, copied on several
 * members.
 *
 * It is taken while the pool changes, so its parts are of different moments.
 * That does no harm: each change in the journal sets a record outright, so
 * replaying from before the scan began until after it ended puts all right.
 */
#include "fs/base/clock.h"
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>
#include <unistd.h>

#define PART_BYTES (2 * MIB)
#define STEP_BYTES (128 * KIB) /* scanned with the lock held once */
#define PAUSE_US 50
#define SHORTAGE_RETRY_MS 600000

/* 0: there is more. 1: that was all. */
static int scan(struct journal *journal, struct writer *changes)
{
	size_t part = store_scaled(journal->options, PART_BYTES);
	int rc = 0;

	changes->len = 0;
	while (!rc && changes->len < part) {
		size_t until = MIN(changes->len + STEP_BYTES, part);
		const struct key *key;
		struct value value;

		mutex_lock(journal->lock);
		while (changes->len < until &&
		       (rc = index_scan_next(journal->index, &key, &value)) ==
			       0)
			change_put(changes, key, value.bytes, value.len);
		if (rc == -EIO || roster_is_broken(journal->roster))
			rc = map_fail(journal->map);
		index_relax(journal->index);
		mutex_unlock(journal->lock);
		/* The lock is not fair, so only a pause lets a waiter have it.
		 */
		if (!rc && !journal->closing && !journal->options->manual)
			usleep(PAUSE_US);
	}
	return rc == -ENOENT ? 1 : rc;
}

/* Holders that fail drop out. */
static int put_part(struct journal *journal, struct label_checkpoint *next,
		    const struct writer *changes, uint64_t *full)
{
	struct writer packed = { 0 };
	char name[BACKEND_NAME_MAX];
	int rc = part_pack(journal->options->keyring, next->id, next->parts,
			   changes->data, changes->len, &packed);

	if (!rc) {
		struct buffer *part = buffer_copy(packed.data, packed.len);
		struct batch *batch = batch_new();
		uint64_t found_full;

		part_name(next->id, next->parts++, name);
		mutex_lock(journal->lock);
		roster_call(journal->roster, batch, next->holders, call_put,
			    name);
		mutex_unlock(journal->lock);
		for (struct call *c = batch_calls(batch); c; c = c->next)
			call_add_part(&c->items, part->data, part->size);
		batch_keep(batch, part);
		buffer_drop(part);
		next->holders =
			roster_write(journal->roster, batch, &found_full);
		next->bytes += packed.len;
		*full |= found_full;
	}
	free(packed.data);
	return rc;
}

static void trash_checkpoint(struct journal *journal,
			     const struct label_checkpoint *which)
{
	char name[BACKEND_NAME_MAX];

	assert(mutex_is_held(journal->lock));
	for (uint32_t part = 0; part < which->parts; part++) {
		part_name(which->id, part, name);
		FOR_BITS (i, which->holders)
			trash_add(journal->map,
				  roster_label(journal->roster)->members[i].id,
				  name);
	}
}

bool checkpoint_has_enough_copies(const struct journal *journal,
				  uint64_t holders)
{
	mutex_lock(journal->lock);

	uint64_t online = roster_online(journal->roster);
	int wanted = MIN((int)roster_copies(journal->roster),
			 metadata_margin(journal->roster, online) + 1);

	mutex_unlock(journal->lock);
	wanted = MIN(wanted, (int)bits_count(online));
	return (int)bits_count(holders & online) >= MAX(wanted, 1);
}

uint64_t checkpoint_choose(struct journal *journal, uint64_t bytes)
{
	mutex_lock(journal->lock);

	uint64_t chosen =
		roster_choose(journal->roster, roster_online(journal->roster),
			      roster_label(journal->roster)->checkpoint.holders,
			      checkpoint_copies(journal->roster), bytes);

	mutex_unlock(journal->lock);
	return chosen;
}

static int write_parts(struct journal *journal, struct label_checkpoint *next)
{
	struct writer changes = { 0 };
	uint64_t full = 0;
	int rc = 0, last = 0;

	mutex_lock(journal->lock);
	index_scan_start(journal->index);
	mutex_unlock(journal->lock);
	while (!rc && !last) {
		last = scan(journal, &changes);
		rc = MIN(last, 0);
		if (!rc && changes.len)
			rc = put_part(journal, next, &changes, &full);
		if (!rc &&
		    !checkpoint_has_enough_copies(journal, next->holders))
			rc = full ? -ENOSPC : -EIO;
		if (!rc && !last)
			rc = checkpoint_interruption(journal);
	}
	free(changes.data);
	return rc;
}

/* The index that was saved before then serves the old labels, and this the new.
 */
void checkpoint_save_if_closing(struct journal *journal, uint64_t id,
				uint64_t next)
{
	if (journal->closing && next == journal->number)
		save_as(journal, &(struct index_place){ .kind = PLACE_AFTER,
							.anchor = id,
							.frame = next });
}

int checkpoint_relabel(struct journal *journal,
		       const struct label_checkpoint *old,
		       const struct label_journal *ended, unsigned count)
{
	int rc = labels_write(journal->roster);

	mutex_lock(journal->lock);
	roster_mark_unswept(journal->roster,
			    rc ? roster_known(journal->roster) : 0);
	if (!rc && old)
		trash_checkpoint(journal, old);
	for (unsigned j = 0; !rc && j < count; j++) {
		char name[BACKEND_NAME_MAX];

		journal_name(ended[j].id, name);
		FOR_BITS (i, ended[j].holders)
			trash_add(journal->map,
				  roster_label(journal->roster)->members[i].id,
				  name);
	}
	mutex_unlock(journal->lock);
	return rc;
}

/* Points the labels at the new checkpoint. */
static int adopt(struct journal *journal, const struct label_checkpoint *next)
{
	const struct label *label = roster_label(journal->roster);
	struct label_journal old[LABEL_JOURNALS_MAX];
	const struct label_checkpoint before = label->checkpoint;

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	mutex_lock(journal->lock);

	unsigned ended = roots_set_checkpoint(journal->roster, next, old);

	if (!label->journal_count)
		journal->open = false;
	journal->restart = 0;
	mutex_unlock(journal->lock);
	return checkpoint_relabel(journal, &before, old, ended);
}

/*
 * Finds the frame that replay is to start from, which begins a journal. An
 * attempt that failed has left one, and another is not added.
 */
static int find_start(struct journal *journal, uint64_t *first)
{
	bool restart = !journal->closing && !journal->restart;
	int rc = restart ? save_at_restart(journal) : 0;

	mutex_lock(roster_commit_lock(journal->roster));
	if (!restart)
		rc = journal_commit(journal, FRAME_PLAIN);
	*first = journal->closing ? journal->number : journal->restart;
	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

static struct room_shortage shortage_now(const struct journal *journal)
{
	struct room_shortage now = { roster_online(journal->roster), 0,
				     index_bytes(journal->index), clock_ms() };

	assert(mutex_is_held(journal->lock));
	FOR_BITS (i, roster_online(journal->roster))
		now.free_bytes += MIN(roster_free_bytes(journal->roster, i),
				      now.index_bytes + MIB);
	return now;
}

bool checkpoint_is_hopeless(const struct journal *journal)
{
	const struct room_shortage *then = &journal->shortage;
	const struct room_shortage now = shortage_now(journal);

	assert(mutex_is_held(journal->lock));
	return now.online == then->online &&
	       now.free_bytes <= then->free_bytes &&
	       now.index_bytes > then->index_bytes - then->index_bytes / 16 &&
	       (journal->options->manual ||
		now.at_ms < then->at_ms + SHORTAGE_RETRY_MS);
}

/* Returns what the caller is to hear. */
static int note_result(struct journal *journal, int rc)
{
	assert(mutex_is_held(journal->lock));
	rc = roster_shortage(journal->roster, rc);
	journal->shortage = rc == -ENOSPC ? shortage_now(journal)
					  : (struct room_shortage){ 0 };
	return rc;
}

/* `partial`: it ends only the journals from before an earlier attempt. */
static int write_whole(struct journal *journal, uint64_t first, bool partial)
{
	struct label_checkpoint next = { .id = roster_random(journal->roster),
					 .first = first };
	uint64_t chosen = checkpoint_choose(
		journal, roster_label(journal->roster)->checkpoint.bytes);

	next.holders = chosen;

	int rc = write_parts(journal, &next);
	bool written = !rc;

	/* Closing does not wait for that. */
	if (rc != -ECANCELED)
		roots_remove_checkpoint(journal->roster, &next,
					rc ? chosen : chosen & ~next.holders);
	if (!rc)
		checkpoint_save_if_closing(journal, next.id, first);
	mutex_lock(roster_commit_lock(journal->roster));
	if (!rc)
		rc = journal_commit(journal, FRAME_PLAIN);
	next.last = journal->number - 1;
	if (rc && written)
		roots_remove_checkpoint(journal->roster, &next, next.holders);
	mutex_lock(journal->lock);
	roster_mark_unswept(journal->roster, rc == -ECANCELED ? chosen : 0);
	/* Whoever finds such damage holds checkpoint_lock, as we do. */
	if (!rc && !partial)
		metadata_set_damaged(journal->roster, false);
	rc = note_result(journal, rc);
	mutex_unlock(journal->lock);
	if (!rc)
		rc = adopt(journal, &next);
	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

int checkpoint_write(struct journal *journal, bool whole)
{
	bool partial = !journal->closing && journal->restart;
	uint64_t first;

	assert(mutex_is_held(&journal->checkpoint_lock));

	int rc = find_start(journal, &first);

	if (!rc) {
		/* Whatever keeps a delta from being written, the index has all.
		 */
		rc = whole ? -E2BIG : checkpoint_write_deltas(journal, first);
		if (rc && rc != -ECANCELED)
			return write_whole(journal, first, partial);
	}
	mutex_lock(roster_commit_lock(journal->roster));
	mutex_lock(journal->lock);
	if (!rc)
		journal->restart = 0;
	rc = note_result(journal, rc);
	mutex_unlock(journal->lock);
	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

int checkpoint_part(struct journal *journal,
		    const struct label_checkpoint *which, uint32_t number,
		    int place, struct writer *changes)
{
	char name[BACKEND_NAME_MAX];
	struct buffer *part;

	part_name(which->id, number, name);

	int rc = object_load(journal->roster, place, name, PART_BYTES_MAX,
			     &part);

	if (!rc)
		rc = part_unpack(journal->options->keyring, which->id, number,
				 part->data, part->size, changes);
	buffer_drop(part);
	return rc;
}
