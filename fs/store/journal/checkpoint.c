/*
 * A checkpoint is every record, in compressed parts, copied on several members.
 *
 * It is taken while the pool changes, so its parts are of different moments.
 * That does no harm: each change in the journal sets a record outright, so
 * replaying from before the scan began until after it ended puts all right.
 */
#include "fs/base/clock.h"
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>

#define PART_BYTES (2 * MIB)
#define STEP_BYTES (128 * KIB) /* scanned with the lock held once */
#define SHORTAGE_RETRY_MS 600000

/* 0: there is more. 1: that was all. */
static int scan(struct journal *journal, struct writer *changes)
{
	int rc = 0;

	changes->len = 0;
	while (!rc && changes->len < PART_BYTES) {
		size_t until = changes->len + STEP_BYTES;
		const struct key *key;
		struct value value;

		mutex_lock(journal->lock);
		while (changes->len < until &&
		       (rc = index_scan_next(journal->index, &key, &value)) ==
			       0)
			change_put(changes, key, value.bytes, value.len);
		if (rc == -EIO || roster_is_broken(journal->roster))
			rc = map_fail(journal->map);
		mutex_unlock(journal->lock);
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

/* It must not leave the tree with fewer copies than it has or needs. */
static bool has_enough_copies(const struct journal *journal,
			      const struct label_checkpoint *next)
{
	int wanted = MIN((int)roster_copies(journal->roster),
			 metadata_margin(journal->roster,
					 roster_online(journal->roster)) +
				 1);

	assert(mutex_is_held(journal->lock));
	wanted = MIN(wanted, (int)bits_count(roster_online(journal->roster)));
	return (int)bits_count(next->holders &
			       roster_online(journal->roster)) >=
	       MAX(wanted, 1);
}

static int write_parts(struct journal *journal, struct label_checkpoint *next)
{
	struct writer changes = { 0 };
	uint64_t full = 0;
	int rc = 0, last = 0;

	while (!rc && !last) {
		last = scan(journal, &changes);
		rc = MIN(last, 0);
		if (!rc && changes.len)
			rc = put_part(journal, next, &changes, &full);
		mutex_lock(journal->lock);
		if (!rc && !has_enough_copies(journal, next))
			rc = full ? -ENOSPC : -EIO;
		mutex_unlock(journal->lock);
	}
	free(changes.data);
	return rc;
}

/* Points the labels at the new checkpoint. */
static int adopt(struct journal *journal, const struct label_checkpoint *next,
		 uint64_t journal_bytes)
{
	const struct label *label = roster_label(journal->roster);
	struct label_journal old[LABEL_JOURNALS_MAX];
	const struct label_checkpoint before = label->checkpoint;

	mutex_lock(journal->lock);
	unsigned ended =
		roots_set_checkpoint(journal->roster, next, journal_bytes, old);

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	if (!label->journal_count)
		journal->open = false;
	journal->restart = 0;
	mutex_unlock(journal->lock);
	int rc = labels_write(journal->roster);

	mutex_lock(journal->lock);
	roster_mark_unswept(journal->roster,
			    rc ? roster_known(journal->roster) : 0);
	if (!rc)
		trash_checkpoint(journal, &before);
	for (unsigned j = 0; !rc && j < ended; j++) {
		char name[BACKEND_NAME_MAX];

		journal_name(old[j].id, name);
		FOR_BITS (i, old[j].holders)
			trash_add(journal->map, label->members[i].id, name);
	}
	mutex_unlock(journal->lock);
	return rc;
}

/*
 * Finds the frame that replay is to start from, which begins a journal. An
 * attempt that failed has left one, and another is not added.
 */
static int find_start(struct journal *journal, bool closing, uint64_t *first,
		      uint64_t *journal_bytes)
{
	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	mutex_lock(journal->lock);

	bool restart = !closing && !journal->restart;
	/* The same frame would only start a journal of its own, and labels. */
	bool needless =
		restart && !journal->open && !drafts_exist(journal->segments);

	mutex_unlock(journal->lock);

	int rc = needless ? 0 : journal_commit(journal, false);

	if (!rc && restart)
		rc = journal_commit(journal, true);
	mutex_lock(journal->lock);
	*first = closing ? journal->number : journal->restart;
	*journal_bytes = closing ? roots_journal_bytes(journal->roster)
				 : journal->restart_bytes;
	mutex_unlock(journal->lock);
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

int checkpoint_write(struct journal *journal, bool closing)
{
	struct label_checkpoint next = { .id = roster_random(journal->roster) };
	uint64_t journal_bytes;

	assert(mutex_is_held(&journal->checkpoint_lock));
	mutex_lock(roster_commit_lock(journal->roster));

	/* It ends only the journals from before the first attempt. */
	bool partial = !closing && journal->restart;
	int rc = find_start(journal, closing, &next.first, &journal_bytes);

	mutex_unlock(roster_commit_lock(journal->roster));
	mutex_lock(journal->lock);

	uint64_t chosen =
		roster_choose(journal->roster, roster_online(journal->roster),
			      roster_label(journal->roster)->checkpoint.holders,
			      checkpoint_copies(journal->roster),
			      roster_label(journal->roster)->checkpoint.bytes);

	next.holders = chosen;
	index_scan_start(journal->index);
	mutex_unlock(journal->lock);
	if (!rc)
		rc = write_parts(journal, &next);
	roots_remove_checkpoint(journal->roster, &next,
				rc ? chosen : chosen & ~next.holders);

	bool written = !rc;

	mutex_lock(roster_commit_lock(journal->roster));
	if (!rc)
		rc = journal_commit(journal, false);
	next.last = journal->number - 1;
	if (rc && written)
		roots_remove_checkpoint(journal->roster, &next, next.holders);
	mutex_lock(journal->lock);
	/* Whoever finds such damage holds checkpoint_lock, as we do. */
	if (!rc && !partial)
		metadata_set_damaged(journal->roster, false);
	rc = roster_shortage(journal->roster, rc);
	journal->shortage = rc == -ENOSPC ? shortage_now(journal)
					  : (struct room_shortage){ 0 };
	mutex_unlock(journal->lock);
	if (!rc)
		rc = adopt(journal, &next, journal_bytes);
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

static int load_part(struct journal *journal, uint32_t number,
		     struct writer *changes)
{
	const struct label_checkpoint *which =
		&roster_label(journal->roster)->checkpoint;
	struct change change;
	int rc = -ENODEV;

	FOR_BITS (i, which->holders & roster_readable(journal->roster)) {
		if (!checkpoint_part(journal, which, number, (int)i, changes)) {
			rc = 0;
			break;
		}
		mutex_lock(journal->lock);
		if (!(roster_starved(journal->roster) & BIT(i)))
			metadata_set_damaged(journal->roster, true);
		mutex_unlock(journal->lock);
	}

	struct reader in = reader_of(changes->data, changes->len);

	while (!rc && (rc = change_next(&in, &change)) > 0)
		rc = change.kind == CHANGE_PUT
			     ? index_append(journal->index, &change.key,
					    change.value.bytes,
					    change.value.len)
			     : -EBADMSG;
	return rc ? rc : index_relax(journal->index);
}

int checkpoint_load(struct journal *journal, struct error *error)
{
	struct writer changes = { 0 };
	int rc = 0;

	for (uint32_t i = 0;
	     !rc && i < roster_label(journal->roster)->checkpoint.parts; i++)
		rc = load_part(journal, i, &changes);
	free(changes.data);
	if (rc == -EIO)
		return error_set(error, rc, "cannot build the index: %s",
				 index_failure(journal->index));
	if (rc)
		return error_set(
			error, -ENODEV,
			"no backend that is present has the whole "
			"checkpoint, so the tree cannot be read; bring "
			"back the backends that are missing");
	return 0;
}
