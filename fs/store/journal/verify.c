/* Checks every copy of the labels, the checkpoint and the journals. */
#include "fs/store/journal/private.h"

#include <string.h>

/* 0: the copy is bad. */
static uint32_t read_generation(struct journal *journal, int place,
				unsigned copy, uint64_t *bytes)
{
	char name[BACKEND_NAME_MAX];
	struct label *label = NULL;
	struct buffer *buffer;

	mutex_lock(journal->lock);

	const struct label_member member =
		roster_label(journal->roster)->members[place];

	mutex_unlock(journal->lock);
	label_name(roster_pool_id(journal->roster), member.id, copy, name);
	if (object_load(journal->roster, place, name, LABEL_BYTES_MAX,
			&buffer) == 0) {
		*bytes += buffer->size;
		label_decode(buffer->data, buffer->size,
			     journal->options->keyring, &label, NULL);
	}

	bool good = label && label->member == member.id &&
		    memcmp(label->pool, roster_pool_id(journal->roster),
			   POOL_ID_BYTES) == 0;
	uint32_t generation = good ? label->generation : 0;

	label_free(label);
	buffer_drop(buffer);
	return generation;
}

/* A disk that lost its last writes has whole labels, but old ones. */
static unsigned count_bad_labels(struct journal *journal, int place,
				 uint64_t *bytes)
{
	uint32_t newest = 0;
	unsigned bad = 0;

	mutex_lock(journal->lock);

	uint32_t stored = roster_label(journal->roster)->members[place].stored;

	mutex_unlock(journal->lock);
	for (unsigned copy = 0; copy < LABEL_COPIES; copy++) {
		uint32_t generation =
			read_generation(journal, place, copy, bytes);

		bad += !generation;
		newest = MAX(newest, generation);
	}
	return bad ? bad : newest < stored;
}

/* Returns how many of the member's objects are bad. */
static unsigned verify_member(struct journal *journal, int place,
			      uint64_t *bytes)
{
	struct label_journal journals[LABEL_JOURNALS_MAX];
	const struct label *label = roster_label(journal->roster);
	struct writer changes = { 0 };

	assert(mutex_is_held(&journal->checkpoint_lock));

	/* Only a second look keeps writers out: it may have met a write. */
	unsigned bad = count_bad_labels(journal, place, bytes);

	mutex_lock(roster_commit_lock(journal->roster));
	if (bad)
		bad = count_bad_labels(journal, place, &(uint64_t){ 0 });

	const struct label_checkpoint checkpoint = label->checkpoint;
	unsigned count = label->journal_count;
	uint64_t newest = journal->number - 1;

	memcpy(journals, label->journals, count * sizeof(*journals));
	mutex_unlock(roster_commit_lock(journal->roster));

	if (checkpoint.holders & BIT(place)) {
		for (uint32_t i = 0; i < checkpoint.parts &&
				     !roster_is_interrupted(journal->roster);
		     i++)
			bad += checkpoint_part(journal, &checkpoint, i, place,
					       &changes) != 0;
		*bytes += checkpoint.bytes;
	}
	for (unsigned i = 0; i < count; i++)
		if (journals[i].holders & BIT(place))
			bad += !replay_check(journal, &journals[i], place,
					     journals[i].last ? journals[i].last
							      : newest,
					     bytes);
	free(changes.data);
	return bad;
}

int journal_verify(struct journal *journal, struct mend_report *report)
{
	int rc = 0;

	mutex_lock(&journal->checkpoint_lock);
	mutex_lock(journal->lock);

	uint64_t online = roster_online(journal->roster),
		 moves = roots_moves(journal->roster);

	mutex_unlock(journal->lock);
	FOR_BITS (i, online) {
		unsigned bad =
			verify_member(journal, (int)i, &report->bytes_checked);

		mutex_lock(journal->lock);
		if (bad && roster_starved(journal->roster) & BIT(i)) {
			rc = roster_starved_rc(journal->roster);
		} else if (bad && roster_online(journal->roster) & BIT(i) &&
			   moves == roots_moves(journal->roster)) {
			roster_note_damage(journal->roster, (int)i, bad);
			metadata_set_damaged(journal->roster, true);
			report->blocks_bad += bad;
			log_warning("%s: its copy of the metadata is damaged",
				    roster_label(journal->roster)
					    ->members[i]
					    .address);
		}
		mutex_unlock(journal->lock);
	}
	mutex_unlock(&journal->checkpoint_lock);
	return rc;
}
