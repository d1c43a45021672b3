/* What the files of roster/ share. */
#pragma once

#include "fs/store/roster/roster.h"

/* What a backend may add to a journal, to make appending cheap. */
#define JOURNAL_SLACK_BYTES (256 * KIB)
#define BALLAST_NAME "ballast"

/* The shards that the records place on a member. */
struct holding {
	uint64_t present, absent; /* the most room that they may take */
	uint64_t freeable;	  /* the least that removing them gives back */
};

/* The running side of a label_member, at the same place. */
struct member {
	struct link *link; /* NULL until its label is found */
	enum member_trouble trouble;
	char cause[REASON_BYTES_MAX];
	bool readable;
	bool unlisted; /* may lack shards that the records give it */
	bool unproven; /* has taken no shard since it last failed a write */
	uint64_t down_since_ms;
	unsigned returns;
	uint32_t breaks; /* as its backend last gave them */
	bool moved;
	/* By the segment's layout. Hot ones can give their room back too. */
	struct holding current, outdated;
	uint64_t claimed_bytes; /* by shards on their way */
	unsigned next_copy;	/* of the label: the older one */
	uint32_t generation;	/* of the newest label that it holds */
	struct backend_space space;
	uint64_t labelled_room; /* its room_bytes, as the backends have it */
	uint64_t journal_bytes;
	bool has_ballast;
	uint64_t bytes_read, bytes_written;
	uint64_t read_errors, write_errors, checksum_errors;
};

/* An address from the pool file. Its backend may be a member, or become one. */
struct endpoint {
	struct link *link;
	bool retired;
	uint64_t next_probe_ms, backoff_ms;
	struct endpoint *next;
};

/* A field that names no lock is under the state lock, or is set at opening. */
struct roster {
	struct mutex *lock;
	const struct store_options *options;
	struct layout_cache *layouts;
	struct index *index; /* NULL while the store opens */
	struct mutex membership_lock, commit_lock;
	pthread_cond_t claim_ended;
	pthread_cond_t wake; /* for roster_rest() */
	bool stopping;
	atomic_int interruptions;
	_Atomic uint64_t random;

	uint8_t pool[POOL_ID_BYTES];
	/* Its journals and checkpoint change under commit_lock as well. */
	struct label *label;
	uint64_t era;	     /* of the labels that this store writes */
	uint32_t generation; /* in which it began to write */
	atomic_uint
		features; /* of the label, once a quorum is sure to have them */
	bool relabel;	  /* the backends' labels are behind it */
	bool bad_metadata; /* a copy failed its checks */
	uint64_t metadata_moves, journal_bytes, checkpointed_bytes;
	struct cached_layout *cached; /* for new segments */
	struct cached_layout
		*hot; /* NULL: none was asked for, or it is unfit */
	char hot_wish[LAYOUT_SPEC_MAX];
	double hot_share;
	struct error hot_unfit;

	struct member members[MEMBERS_MAX];
	struct endpoint *endpoints; /* membership_lock */
	/* Kept by roster_update(). */
	uint64_t known, online, readable, leaving, voters, filling;
	uint64_t doubted, starved;
	int starved_rc;
	char starved_cause[REASON_BYTES_MAX];

	bool active, broken, fenced;
	int refusal, activation_rc;
	struct error why, hindered;
	struct error denied; /* with `read_only`, why writing would be */

	bool has_trash;
	uint64_t room_bytes, lent_bytes, outdated_bytes, hot_bytes,
		claims_ended;
	_Atomic uint64_t space_ms; /* when the backends were last asked */

	pthread_rwlock_t observer_lock;
	struct store_observer observer; /* observer_lock */
};

/* These take the state lock themselves, or do without it. */

/* Takes note of how a write went, and returns its `rc`. */
int roster_note_write(struct roster *roster, const struct call *call);

/* Of a batch of scans: what keeps the whole pool from being touched. */
int survey_check_refusals(const struct batch *batch, struct error *error);

/* -EMLINK: the backend that was found has synced frames that the pool lacks. */
int returns_check_journal(struct roster *roster, struct call *found);

/* These need the state lock. */

/* Seats the backend that a scan_add() found. */
void survey_attach(struct roster *roster, const struct call *call, int place);

/* The same for a call that only reads, to each that is readable. */
void roster_ask(struct roster *roster, struct batch *batch, uint64_t mask,
		call_fn *run, const char *name);
/* The place of the member behind a link, or -1. */
int roster_place(const struct roster *roster, const struct link *link);

/* Whether the pool could be written with only `present`. */
bool health_could_go_on(struct roster *roster, uint64_t present);
/* Only sets the member's state: roster_update() is to follow. */
void roster_set(struct roster *roster, int place, enum member_trouble trouble,
		bool readable, const char *cause);

/* Takes note of how a read went, and returns its `rc`. */
int roster_note_read(struct roster *roster, const struct call *call);

/* The same code, but for what a functional repair changes. */
bool layout_is_alike(const struct layout *a, const struct layout *b);
uint64_t ledger_present_bytes(const struct roster *roster, int place);
uint64_t ledger_freeable_bytes(const struct roster *roster, int place);
/* What repairs will write to a member; `finally` leaves out what is recoded. */
uint64_t ledger_owed_bytes(const struct roster *roster, int place,
			   bool finally);
/* What members that are being removed have yet to hand to the others. */
uint64_t ledger_homeless_bytes(const struct roster *roster);

/* What would move to the `places` whose room could not be used otherwise. */
uint64_t space_to_balance(const struct roster *roster,
			  const struct layout *layout, uint64_t places);
/* What a member keeps back for the journal and a checkpoint. */
uint64_t space_kept(const struct roster *roster, int place);
