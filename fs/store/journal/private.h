/* What the files of journal/ share. */
#pragma once

#include "fs/store/journal/journal.h"

/* How things stood when a checkpoint last found no room. */
struct room_shortage {
	uint64_t online, free_bytes, index_bytes, at_ms;
};

struct journal {
	struct mutex *lock;
	const struct store_options *options;
	struct index *index;
	struct roster *roster;
	struct map *map;
	struct segments *segments;
	struct mutex checkpoint_lock, save_lock;

	/* Under checkpoint_lock and the state lock. */
	bool closing; /* nothing else changes the store any more */

	/* Under save_lock. */
	struct index_save *save; /* the one under way */
	struct index_place saved;

	/* Under commit_lock. */
	bool open;	      /* frames go on in the label's last journal */
	uint64_t at, last_at; /* of the next frame, and of the one before */
	uint64_t number;      /* of the next frame */
	struct writer unsent; /* a frame that is not yet durable */
	uint64_t unsent_changes;
	/* The frame that the checkpoint being tried starts replay at, or 0. */
	uint64_t restart;
	uint64_t end_at; /* of the open journal as replay found it, or 0 */

	/* Under the state lock. */
	bool thin; /* full disks left a frame short of copies */
	int send_rc;
	struct room_shortage shortage; /* zeros: none */
	uint64_t
		unsaved_bytes; /* what a crash would replay; data counts less */
	uint64_t saved_rebuilds; /* index_rebuilds() when it was last saved */
};

enum frame_kind {
	FRAME_PLAIN, /* none, if nothing has changed */
	FRAME_EVEN_EMPTY,
	/* Under save_lock. Replay can start from it, and a save begins. */
	FRAME_MARK,
	FRAME_RESTART, /* that, and it starts a journal */
};

/* The label's journals from `from` up to `to` are to become one delta. */
struct delta_plan {
	unsigned from, to;
	uint64_t most_bytes;
	uint64_t moves; /* roots_moves() when it was made */
};

typedef int replay_fn(void *context, uint64_t number, struct value frame);

/* These take the state lock themselves, or do without it. */

/*
 * Under commit_lock. Appends a frame, which it seals, to a journal's holders.
 */
uint64_t journal_append(struct journal *journal,
			const struct label_journal *target, uint64_t at,
			uint64_t number, struct value frame, uint64_t *full);
/* Under commit_lock. Makes `unsent` durable. */
int journal_send(struct journal *journal);
/* Under commit_lock. Makes all changes so far durable. */
int journal_commit(struct journal *journal, enum frame_kind kind);
/* Appends sealed frames, and drops them. Returns the holders that took them. */
uint64_t journal_write(struct journal *journal,
		       const struct label_journal *target, uint64_t at,
		       struct buffer *frames, uint64_t *full);
struct reader frame_changes(const struct journal *journal, struct value frame);

/* Commits a FRAME_RESTART, and saves the index there. */
int save_at_restart(struct journal *journal);
/* Saves the index, which nothing is changing. */
void save_as(struct journal *journal, const struct index_place *place);

/* These are under checkpoint_lock. Unless `whole`, a delta may do. */
int checkpoint_write(struct journal *journal, bool whole);
/* Of the frames before `first`. -E2BIG: a whole one is called for. */
int checkpoint_write_deltas(struct journal *journal, uint64_t first);
/* -E2BIG: it would be larger than planned. */
int delta_write(struct journal *journal, const struct delta_plan *plan);
/* -ECANCELED: the store is closing, and need not wait for it. */
int checkpoint_interruption(struct journal *journal);
uint64_t checkpoint_choose(struct journal *journal, uint64_t bytes);
/* It must not leave the tree with fewer copies than it has or needs. */
bool checkpoint_has_enough_copies(const struct journal *journal,
				  uint64_t holders);
/* Before the labels name `id`, which ends before the frame `next`. */
void checkpoint_save_if_closing(struct journal *journal, uint64_t id,
				uint64_t next);
/* Under commit_lock. Writes the labels, and gives up what they named before. */
int checkpoint_relabel(struct journal *journal,
		       const struct label_checkpoint *old,
		       const struct label_journal *ended, unsigned count);

/* Reads and unpacks one holder's copy of a part. */
int checkpoint_part(struct journal *journal,
		    const struct label_checkpoint *which, uint32_t number,
		    int place, struct writer *changes);

/* Under commit_lock. Makes two of the label's journals one. */
int journal_fold(struct journal *journal);

/*
 * Visits a journal from the frame `number`, which lies at `at`, to its end. An
 * open one leaves its last frame in `unsent`. -ENODEV: it stops short.
 */
int replay_journal(struct journal *journal, const struct label_journal *entry,
		   uint64_t at, replay_fn *each, void *context);
bool replay_has_frame(struct roster *roster, const struct label_journal *entry,
		      const struct index_place *place);
/* Visits frames `first` to `last`. -EIO: no copy has one of them. */
int replay_visit(struct journal *journal, const struct label_journal *entry,
		 replay_fn *each, void *context);
/* Checks one holder's copy up to the frame `last`. */
bool replay_check(struct journal *journal, const struct label_journal *entry,
		  int place, uint64_t last, uint64_t *bytes);

/* These need the state lock. */

/* Under save_lock. Fixes the index as it is, if it may be saved. */
void save_begin(struct journal *journal);

/* Whether another attempt would only fail as the last one did. */
bool checkpoint_is_hopeless(const struct journal *journal);
