/* The journal's part in opening the store, beginning to write, and closing. */
#include "fs/store/journal/private.h"

#include <errno.h>

struct journal *journal_new(struct mutex *lock,
			    const struct store_options *options,
			    struct index *index, struct roster *roster,
			    struct map *map, struct segments *segments)
{
	struct journal *journal = memory_new(1, sizeof(*journal));

	journal->lock = lock;
	journal->options = options;
	journal->index = index;
	journal->roster = roster;
	journal->map = map;
	journal->segments = segments;
	mutex_init(&journal->checkpoint_lock);
	mutex_init(&journal->save_lock);
	return journal;
}

int journal_activate(struct journal *journal)
{
	mutex_lock(roster_commit_lock(journal->roster));
	mutex_lock(journal->lock);
	roster_mark_active(journal->roster, journal->end_at);
	/* Nothing is removed on the word of a frame that may lack copies. */
	if (journal->unsent.len)
		journal->unsent_changes = map_count_change(journal->map);
	mutex_unlock(journal->lock);

	int rc = journal_send(journal);

	/* Only by deleting may there come room, so the frame has to wait. */
	if (rc == -ENOSPC)
		rc = labels_write(journal->roster);
	mutex_lock(journal->lock);
	if (!rc)
		drafts_set_generation(
			journal->segments,
			roster_label(journal->roster)->generation);
	roster_set_active(journal->roster, rc);
	mutex_unlock(journal->lock);
	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

int journal_mark_clean(struct journal *journal)
{
	mutex_lock(roster_commit_lock(journal->roster));
	mutex_lock(journal->lock);
	roots_mark_clean(journal->roster, journal->number - 1);
	roster_mark_unswept(journal->roster,
			    trash_has_items(journal->map)
				    ? roster_known(journal->roster)
				    : 0);
	mutex_unlock(journal->lock);

	int rc = labels_write(journal->roster);

	mutex_unlock(roster_commit_lock(journal->roster));
	return rc;
}

void journal_free(struct journal *journal)
{
	free(journal->unsent.data);
	free(journal);
}

int journal_last_rc(const struct journal *journal)
{
	return journal->send_rc;
}

bool checkpoint_lacked_room(const struct journal *journal)
{
	return journal->shortage.online;
}

struct mutex *journal_checkpoint_lock(struct journal *journal)
{
	return &journal->checkpoint_lock;
}
