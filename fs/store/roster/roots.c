/*
 * The label's roots: which checkpoint and journals it names, and how safe they
 * are. They change under the commit lock as well as the state lock.
 */
#include "fs/store/roster/private.h"

#include <string.h>

/* It is small, and with it the names of files outlast their data. */
#define CHECKPOINT_COPIES_MIN 8

unsigned checkpoint_copies(const struct roster *roster)
{
	unsigned staying = bits_count(roster->online & ~roster->leaving);
	unsigned copies = MAX(roster_copies(roster) + 1, CHECKPOINT_COPIES_MIN);

	assert(mutex_is_held(roster->lock));
	return MAX(MIN(copies, staying), roster_copies(roster));
}

uint64_t metadata_holders(const struct roster *roster)
{
	const struct label *label = roster->label;
	uint64_t holders =
		label->checkpoint.parts ? label->checkpoint.holders : 0;

	assert(mutex_is_held(roster->lock));
	for (unsigned i = 0; i < label->journal_count; i++)
		holders |= label->journals[i].holders;
	return holders;
}

int metadata_margin(const struct roster *roster, uint64_t present)
{
	const struct label *label = roster->label;
	unsigned copies = bits_count(present);

	assert(mutex_is_held(roster->lock));
	if (label->checkpoint.parts)
		copies = bits_count(label->checkpoint.holders & present);
	for (unsigned i = 0; i < label->journal_count; i++)
		copies = MIN(copies,
			     bits_count(label->journals[i].holders & present));
	return (int)copies - 1;
}

bool metadata_is_damaged(struct roster *roster)
{
	unsigned possible =
		MIN(roster_copies(roster), bits_count(roster->online));

	assert(mutex_is_held(roster->lock));
	return roster->bad_metadata ||
	       metadata_margin(roster, roster->online) + 1 < (int)possible;
}

void roots_remove_checkpoint(struct roster *roster,
			     const struct label_checkpoint *which,
			     uint64_t places)
{
	char name[BACKEND_NAME_MAX];

	for (uint32_t part = 0; places && part < which->parts; part++) {
		part_name(which->id, part, name);
		object_remove(roster, places, name);
	}
	if (places)
		space_refresh(roster, 0);
}

uint64_t roots_release_copy(struct roster *roster)
{
	struct label_checkpoint *checkpoint = &roster->label->checkpoint;

	assert(mutex_is_held(&roster->commit_lock));
	mutex_lock(roster->lock);

	uint64_t holders = checkpoint->holders & roster->online;
	bool spare = checkpoint->parts && !roster->starved &&
		     !roster->bad_metadata &&
		     bits_count(holders) > roster_copies(roster);
	uint64_t chosen = spare ? BIT(bits_first(holders)) : 0;

	checkpoint->holders &= ~chosen;
	roster->metadata_moves += spare;
	mutex_unlock(roster->lock);
	if (!spare)
		return 0;
	if (labels_write(roster)) {
		mutex_lock(roster->lock);
		checkpoint->holders |= chosen;
		mutex_unlock(roster->lock);
		return 0;
	}
	roots_remove_checkpoint(roster, checkpoint, chosen);
	return chosen;
}

static void count_journals(struct roster *roster)
{
	const struct label *label = roster->label;

	roster->journal_bytes = 0;
	FOR_BITS (place, roster->known)
		roster->members[place].journal_bytes = 0;
	for (unsigned i = 0; i < label->journal_count; i++) {
		roster->journal_bytes += label->journals[i].bytes;
		FOR_BITS (place, label->journals[i].holders)
			roster->members[place].journal_bytes +=
				label->journals[i].bytes;
	}
}

void roots_add_journal(struct roster *roster,
		       const struct label_journal *target)
{
	struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	assert(target->holders && label->journal_count < LABEL_JOURNALS_MAX);
	if (label->journal_count) {
		struct label_journal *before =
			&label->journals[label->journal_count - 1];

		before->last = target->first - 1;
		if (before->last < before->first)
			label->journal_count--;
	}
	label->journals[label->journal_count++] = *target;
	count_journals(roster);
	roster->relabel = true;
}

/* Of the journals that the member holds, and whose size is not yet known. */
static void measure_on(struct roster *roster, int place)
{
	struct label *label = roster->label;
	struct writer listing = { 0 };
	bool asked = false;

	for (unsigned i = 0; i < label->journal_count; i++) {
		struct label_journal *journal = &label->journals[i];
		char name[BACKEND_NAME_MAX];

		if (journal->bytes || !(journal->holders & BIT(place)))
			continue;
		if (!asked)
			object_list(roster, place, JOURNAL_PREFIX, 0,
				    clock_ms() + roster->options->deadline_ms,
				    &listing);
		asked = true;
		journal_name(journal->id, name);

		const struct listed *found = (struct listed *)listing.data;

		for (size_t j = 0; j < listing.len / sizeof(*found); j++)
			if (strcmp(found[j].name, name) == 0)
				journal->bytes = found[j].size;
	}
	free(listing.data);
}

void roots_measure_journals(struct roster *roster)
{
	FOR_BITS (place, roster->readable)
		measure_on(roster, (int)place);
	count_journals(roster);
}

void metadata_set_damaged(struct roster *roster, bool damaged)
{
	assert(mutex_is_held(roster->lock));
	roster->bad_metadata = damaged;
}

bool metadata_has_bad_copy(const struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	return roster->bad_metadata;
}

void roots_count_frame(struct roster *roster, uint64_t bytes)
{
	struct label_journal *last =
		&roster->label->journals[roster->label->journal_count - 1];

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, last->holders) {
		struct member *member = &roster->members[i];

		member->journal_bytes += bytes;
		member->space.free_bytes =
			minus(member->space.free_bytes, bytes);
	}
	last->bytes += bytes;
	roster->journal_bytes += bytes;
}

void roots_replace_journals(struct roster *roster, unsigned from, unsigned to,
			    const struct label_journal *into)
{
	struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	assert(from < to && to <= label->journal_count);
	assert(into->first == label->journals[from].first);
	label->journals[from] = *into;
	memmove(label->journals + from + 1, label->journals + to,
		(label->journal_count - to) * sizeof(*into));
	label->journal_count -= to - from - 1;
	roster->metadata_moves++;
	count_journals(roster);
}

unsigned roots_set_checkpoint(struct roster *roster,
			      const struct label_checkpoint *next,
			      struct label_journal *ended)
{
	struct label *label = roster->label;
	unsigned count = 0;

	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	for (; count < label->journal_count &&
	       label->journals[count].first < next->first;
	     count++)
		ended[count] = label->journals[count];
	label->journal_count -= count;
	memmove(label->journals, label->journals + count,
		label->journal_count * sizeof(*ended));
	label->checkpoint = *next;
	roster->checkpointed_bytes = index_bytes(roster->index);
	count_journals(roster);
	return count;
}

void roots_note_loaded(struct roster *roster, uint64_t bytes)
{
	roster->checkpointed_bytes = bytes;
}

void roots_mark_clean(struct roster *roster, uint64_t last_frame)
{
	struct label *label = roster->label;

	assert(mutex_is_held(roster->lock));
	assert(mutex_is_held(&roster->commit_lock));
	if (label->journal_count)
		label->journals[label->journal_count - 1].last = last_frame;
	label->clean = true;
	label->holder[0] = '\0';
}
