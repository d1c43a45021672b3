/*
 * When a checkpoint is written, and of what.
 *
 * The label names a whole checkpoint, then deltas, then plain journals. Those
 * become one more delta when they are long. Deltas are merged once the later
 * ones outweigh an earlier one threefold, so they stay few, and a record is
 * copied once for each fourfold growth. Only when they come near half the size
 * of the map is that written whole, which keeps the cost of a change constant.
 */
#include "fs/store/journal/private.h"

#include <errno.h>

/* A map up to this size is always written whole. */
#define TINY_MAP_BYTES (256 * KIB)
/* Closing may write a map up to this size, or merge as much. */
#define SMALL_MAP_BYTES (16 * MIB)
#define PLAIN_BYTES_MAX (32 * MIB)
/* Of plain journals: more is worth a delta when idle, and too much at closing.
 */
#define PLAIN_BYTES_BRIEF (2 * MIB)
#define PLAIN_JOURNALS_DUE 8
#define MERGE_FACTOR 4
#define JOURNALS_OVERDUE (LABEL_JOURNALS_MAX * 3 / 4)
#define SMALL_BYTES (128 * KIB)

/* The label's journals. */
struct chain {
	unsigned deltas, plain; /* the deltas that it starts with; the rest */
	uint64_t delta_bytes, plain_bytes;
};

static struct chain chain_of(const struct journal *journal)
{
	const struct label *label = roster_label(journal->roster);
	struct chain chain = { 0 };

	assert(mutex_is_held(journal->lock));
	while (chain.deltas < label->journal_count &&
	       journal_is_delta(label->journals[chain.deltas].id))
		chain.delta_bytes += label->journals[chain.deltas++].bytes;
	chain.plain = label->journal_count - chain.deltas;
	chain.plain_bytes =
		roots_journal_bytes(journal->roster) - chain.delta_bytes;
	return chain;
}

static bool map_is_below(const struct journal *journal, uint64_t bytes)
{
	return index_bytes(journal->index) <
	       store_scaled(journal->options, bytes);
}

/* It leaves the plain journals some of the room that is kept for all. */
static uint64_t delta_limit(const struct journal *journal)
{
	return MIN(index_bytes(journal->index) / 2,
		   space_journal_limit(journal->roster) / 4 * 3);
}

/* Empty if none is due. */
static struct delta_plan plan_merge(const struct journal *journal)
{
	const struct label *label = roster_label(journal->roster);
	unsigned deltas = chain_of(journal).deltas;
	struct delta_plan plan = { deltas, deltas, UINT64_MAX,
				   roots_moves(journal->roster) };
	uint64_t sum = 0, most = journal->closing && deltas < JOURNALS_OVERDUE
					 ? store_scaled(journal->options,
							SMALL_MAP_BYTES)
					 : UINT64_MAX;

	for (unsigned i = deltas;
	     i-- && (sum += label->journals[i].bytes) <= most;)
		if (i + 1 < deltas &&
		    MERGE_FACTOR * label->journals[i].bytes <= sum)
			plan.from = i;
	return plan;
}

static bool has_shrunk(const struct journal *journal)
{
	return index_bytes(journal->index) <
		       roots_checkpointed_bytes(journal->roster) / 2 &&
	       roster_label(journal->roster)->checkpoint.bytes > SMALL_BYTES;
}

static bool is_short(const struct journal *journal, uint64_t holders)
{
	uint64_t online = roster_online(journal->roster);

	return bits_count(holders & online) <
	       MIN(roster_copies(journal->roster), bits_count(online));
}

/* Of the journals before the frame `first`. False: only a whole one will do. */
static bool plan_delta(const struct journal *journal, uint64_t first,
		       struct delta_plan *plan)
{
	const struct label *label = roster_label(journal->roster);
	unsigned deltas = chain_of(journal).deltas;
	/* The next mount makes up for it. */
	bool hurried =
		journal->closing && !map_is_below(journal, SMALL_MAP_BYTES);
	uint64_t limit = hurried ? UINT64_MAX : delta_limit(journal), kept = 0;

	*plan = (struct delta_plan){ .moves = roots_moves(journal->roster) };
	while (plan->from < deltas &&
	       !is_short(journal, label->journals[plan->from].holders))
		kept += label->journals[plan->from++].bytes;
	/* A small one is not worth an object of its own. */
	if (plan->from && label->journals[plan->from - 1].bytes <
				  store_scaled(journal->options, SMALL_BYTES))
		kept -= label->journals[--plan->from].bytes;
	while (plan->to < label->journal_count &&
	       label->journals[plan->to].first < first)
		plan->to++;
	plan->most_bytes = minus(limit, kept);
	if (map_is_below(journal, TINY_MAP_BYTES) ||
	    map_is_private(journal->map) ||
	    metadata_has_bad_copy(journal->roster) ||
	    (label->checkpoint.parts &&
	     is_short(journal, label->checkpoint.holders)))
		return false;
	return hurried ||
	       (kept <= limit && !has_shrunk(journal) &&
		index_bytes(journal->index) <=
			roots_checkpointed_bytes(journal->roster) + limit);
}

int checkpoint_write_deltas(struct journal *journal, uint64_t first)
{
	struct delta_plan plan;

	mutex_lock(journal->lock);

	int rc = plan_delta(journal, first, &plan) ? 0 : -E2BIG;

	mutex_unlock(journal->lock);
	if (!rc && plan.from < plan.to)
		rc = delta_write(journal, &plan);
	if (rc)
		return rc;
	mutex_lock(journal->lock);
	plan = plan_merge(journal);
	mutex_unlock(journal->lock);
	return plan.from < plan.to ? delta_write(journal, &plan) : 0;
}

static bool checkpoint_is_due(struct journal *journal)
{
	uint64_t possible = roster_roomy(journal->roster, MIB);
	const struct chain chain = chain_of(journal);
	const struct delta_plan merge = plan_merge(journal);

	return roots_journal_bytes(journal->roster) >
		       space_journal_limit(journal->roster) ||
	       chain.plain_bytes >
		       store_scaled(journal->options, PLAIN_BYTES_MAX) ||
	       chain.plain >= PLAIN_JOURNALS_DUE ||
	       chain.delta_bytes > delta_limit(journal) ||
	       merge.from < merge.to || journal_is_thin(journal) ||
	       (metadata_is_damaged(journal->roster) &&
		possible == roster_online(journal->roster));
}

/* With nothing else to do, it is enough that one would give space back. */
static bool checkpoint_is_worthwhile(struct journal *journal)
{
	uint64_t most = MIN(index_bytes(journal->index) / 2,
			    store_scaled(journal->options, PLAIN_BYTES_BRIEF));

	/* The frame that starts the next journal may have that much data. */
	return checkpoint_is_due(journal) || has_shrunk(journal) ||
	       chain_of(journal).plain_bytes >
		       MAX(most, LOGGED_BYTES_MAX) + SMALL_BYTES;
}

static bool has_outgrown_its_room(const struct journal *journal)
{
	return roots_journal_bytes(journal->roster) >
	       2 * space_journal_limit(journal->roster);
}

bool journal_is_overdue(struct journal *journal)
{
	assert(mutex_is_held(journal->lock));
	if (!has_outgrown_its_room(journal))
		return false;
	/* Only where no thread would write one, or room for it is running out.
	 */
	return journal->options->manual ||
	       !room_allows_records(journal->roster,
				    2 * space_journal_limit(journal->roster));
}

int checkpoint_interruption(struct journal *journal)
{
	if (journal->closing || !roster_is_interrupted(journal->roster))
		return 0;
	mutex_lock(journal->lock);

	/* Else a pool that is only ever mounted briefly would get none. */
	bool pressing = !roster_is_fenced(journal->roster) &&
			(has_outgrown_its_room(journal) ||
			 roster_label(journal->roster)->journal_count >=
				 JOURNALS_OVERDUE);

	mutex_unlock(journal->lock);
	return pressing ? 0 : -ECANCELED;
}

/* Beyond damage: a member that should have a checkpoint has none. */
static bool could_be_better(struct journal *journal)
{
	const struct label_checkpoint *checkpoint =
		&roster_label(journal->roster)->checkpoint;
	uint64_t staying =
		roster_roomy(journal->roster, checkpoint->bytes + MIB) &
		~roster_leaving(journal->roster);

	return metadata_is_damaged(journal->roster) ||
	       (checkpoint->parts &&
		bits_count(checkpoint->holders & staying) <
			MIN(checkpoint_copies(journal->roster),
			    bits_count(staying)));
}

/* A checkpoint has more copies than a journal, and takes less room. */
static bool wants_last_checkpoint(struct journal *journal)
{
	const struct chain chain = chain_of(journal);

	return metadata_is_damaged(journal->roster) ||
	       map_is_private(journal->map) ||
	       (chain.plain &&
		(map_is_below(journal, SMALL_MAP_BYTES) ||
		 chain.plain_bytes <=
			 store_scaled(journal->options, PLAIN_BYTES_BRIEF)));
}

static bool is_wanted(struct journal *journal, enum checkpoint_reason reason)
{
	switch (reason) {
	case CHECKPOINT_DUE:
		return checkpoint_is_due(journal);
	case CHECKPOINT_WORTHWHILE:
		return checkpoint_is_worthwhile(journal);
	case CHECKPOINT_OVERDUE:
		return journal_is_overdue(journal);
	case CHECKPOINT_JOURNAL_THIN:
		return journal_is_thin(journal);
	case CHECKPOINT_COPIES_SHORT:
		return could_be_better(journal);
	case CHECKPOINT_HOLDER_LEAVING:
		return metadata_holders(journal->roster) &
		       roster_leaving(journal->roster);
	}
	abort();
}

int checkpoint_if(struct journal *journal, enum checkpoint_reason reason)
{
	/* Who needs none does not wait for one that is being written. */
	mutex_lock(journal->lock);

	bool wanted = is_wanted(journal, reason);

	mutex_unlock(journal->lock);
	if (!wanted)
		return 0;
	mutex_lock(&journal->checkpoint_lock);
	mutex_lock(journal->lock);

	bool due = is_wanted(journal, reason),
	     hopeless = due && checkpoint_is_hopeless(journal);

	mutex_unlock(journal->lock);

	/* One that starts where an earlier attempt did may leave one due. */
	bool resumed = journal->restart;
	bool whole = reason == CHECKPOINT_COPIES_SHORT ||
		     reason == CHECKPOINT_HOLDER_LEAVING;
	int rc = hopeless ? -ENOSPC
		 : due	  ? checkpoint_write(journal, whole)
			  : 0;

	mutex_unlock(&journal->checkpoint_lock);
	if (due && !hopeless && !journal->options->manual)
		memory_release();
	return !rc && due && resumed ? checkpoint_if(journal, reason) : rc;
}

void checkpoint_on_close(struct journal *journal)
{
	mutex_lock(&journal->checkpoint_lock);
	mutex_lock(journal->lock);
	journal->closing = true;

	bool wanted = wants_last_checkpoint(journal);

	mutex_unlock(journal->lock);
	if (wanted && checkpoint_write(journal, false) == 0) {
		mutex_lock(journal->lock);
		map_set_checkpointed(journal->map);
		mutex_unlock(journal->lock);
	}
	mutex_unlock(&journal->checkpoint_lock);
}
