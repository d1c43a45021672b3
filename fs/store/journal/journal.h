/* Makes the map durable, in frames and checkpoints, and reads it back. */
#pragma once

#include "fs/store/segments/segments.h"

struct journal;

enum checkpoint_reason {
	CHECKPOINT_DUE,	       /* the journal is long, in pieces, or damaged */
	CHECKPOINT_WORTHWHILE, /* that, or one would give space back */
	CHECKPOINT_OVERDUE,    /* see journal_is_overdue() */
	CHECKPOINT_JOURNAL_THIN, /* see journal_is_thin() */
	CHECKPOINT_COPIES_SHORT, /* a copy is bad, or a member could hold one */
	CHECKPOINT_HOLDER_LEAVING, /* a member that leaves holds metadata */
};

/* These take the state lock themselves, or do without it. */

struct journal *journal_new(struct mutex *lock,
			    const struct store_options *options,
			    struct index *index, struct roster *roster,
			    struct map *map, struct segments *segments);
/* Begins to write: from here on the pool counts as not closed cleanly. */
int journal_activate(struct journal *journal);
/* Says in the labels where the journal ends, and that nothing is left over. */
int journal_mark_clean(struct journal *journal);
/* Whether an index saved at `place` is of the history that `roster` has. */
bool journal_fits(const void *roster, const struct index_place *place);
/* Brings the index from there to the pool's last state. */
int journal_load(struct journal *journal, const struct index_place *place,
		 struct error *error);
/* Saves the index, if a crash would otherwise cost a long replay. */
void journal_save_if_due(struct journal *journal, bool idle);
/* Saves it if the pool is closed, and the index has just what the pool has. */
void journal_save_on_close(struct journal *journal);
void journal_free(struct journal *journal);

/* As store_flush(), but content with as many copies as there is room for. */
int journal_flush(struct journal *journal);

/* Tries a frame again that failed. One with no change in it, no flush does. */
int journal_resend(struct journal *journal);

/* As store_verify_metadata(). */
int journal_verify(struct journal *journal, struct mend_report *report);

/* Writes a checkpoint if the reason holds. -ECANCELED: the store is closing. */
int checkpoint_if(struct journal *journal, enum checkpoint_reason reason);
/* Writes a checkpoint if that pays, once nothing else changes the store. */
void checkpoint_on_close(struct journal *journal);

/* These need the state lock. */

/* Whether full disks have left a frame short of copies. */
bool journal_is_thin(struct journal *journal);

/* Whether the journal would take the last room, unless writers stop for one. */
bool journal_is_overdue(struct journal *journal);

/* Single values. They need the state lock, unless nothing can change them. */

/* Of the last attempt to send a frame. */
int journal_last_rc(const struct journal *journal);
bool checkpoint_lacked_room(const struct journal *journal);
/* For floors above, to keep checkpoints out. It needs no lock. */
struct mutex *journal_checkpoint_lock(struct journal *journal);
