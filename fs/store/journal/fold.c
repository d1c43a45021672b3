/*
 * A label names a bounded number of journals, and only a checkpoint ends them.
 * While there is no room for one, each mount and each change of holders adds a
 * journal, so the two smallest neighbours are copied into one to make way.
 */
#include "fs/store/journal/private.h"

#include <errno.h>

struct folding {
	struct journal *journal;
	struct label_journal into;
	uint64_t full;
};

static int copy_frame(void *context, uint64_t number, struct value frame)
{
	struct folding *folding = context;
	uint64_t done = journal_append(folding->journal, &folding->into,
				       folding->into.bytes, number, frame,
				       &folding->full);

	folding->into.bytes += frame.len;
	return done == folding->into.holders ? 0 : -EAGAIN;
}

/* The first of the pair with fewest frames. The last journal is left alone. */
static unsigned find_pair(const struct journal *journal)
{
	const struct label_journal *journals =
		roster_label(journal->roster)->journals;
	uint64_t least = UINT64_MAX;
	unsigned best = 0;

	for (unsigned i = 0;
	     i + 2 < roster_label(journal->roster)->journal_count; i++) {
		uint64_t frames = journals[i + 1].last - journals[i].first;

		/* A checkpoint is to start with a journal. */
		if (frames <= least &&
		    journals[i + 1].first != journal->restart) {
			least = frames;
			best = i;
		}
	}
	return best;
}

static void remove_journal(struct journal *journal,
			   const struct label_journal *entry)
{
	char name[BACKEND_NAME_MAX];

	journal_name(entry->id, name);
	object_remove(journal->roster, entry->holders, name);
}

/* Tries ever fewer members, as they turn out to be full. */
static int copy_pair(struct journal *journal, const struct label_journal *pair,
		     struct label_journal *into)
{
	uint64_t full = 0;
	int rc = -EAGAIN;

	while (rc == -EAGAIN) {
		struct folding folding = {
			.journal = journal,
			.into = { .id = journal_id(
					  roster_random(journal->roster),
					  false),
				  .first = pair[0].first,
				  .last = pair[1].last },
		};

		mutex_lock(journal->lock);
		folding.into.holders = roster_choose(
			journal->roster,
			full & roster_starved(journal->roster)
				? 0
				: roster_online(journal->roster) & ~full,
			pair[1].holders, MAX(roster_copies(journal->roster), 2),
			LAST_ROOM_BYTES);
		mutex_unlock(journal->lock);
		rc = folding.into.holders ? 0 : -ENOSPC;
		for (unsigned i = 0; !rc && i < 2; i++)
			rc = replay_visit(journal, &pair[i], copy_frame,
					  &folding);
		if (rc)
			remove_journal(journal, &folding.into);
		FOR_BITS (i, folding.full)
			full |= ballast_release(journal->roster, (int)i)
					? 0
					: BIT(i);
		*into = folding.into;
	}
	return rc;
}

int journal_fold(struct journal *journal)
{
	const struct label *label = roster_label(journal->roster);
	unsigned at = find_pair(journal);
	const struct label_journal pair[] = { label->journals[at],
					      label->journals[at + 1] };
	struct label_journal into;
	int rc = copy_pair(journal, pair, &into);

	assert(mutex_is_held(roster_commit_lock(journal->roster)));
	if (rc)
		return rc;
	mutex_lock(journal->lock);
	roots_replace_journals(journal->roster, at, at + 2, &into);
	journal->thin |=
		bits_count(into.holders) < roster_copies(journal->roster);

	mutex_unlock(journal->lock);
	rc = labels_write(journal->roster);
	for (unsigned i = 0; !rc && i < COUNT_OF(pair); i++)
		remove_journal(journal, &pair[i]);
	mutex_lock(journal->lock);
	roster_mark_unswept(journal->roster,
			    rc ? pair[0].holders | pair[1].holders : 0);
	mutex_unlock(journal->lock);
	return rc;
}
