/*
 * A label says which pool and member a backend is, and is the root from which
 * the rest of the pool is found. Nothing here does I/O.
 *
 * Members keep a place in `members` for life. A set of them is a mask of
 * places.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/features.h"
#include "fs/store/keyring.h"
#include "fs/store/members.h"

#define LABEL_PREFIX "label-"
#define JOURNAL_PREFIX "journal-"
#define PART_PREFIX "checkpoint-"
#define LABEL_COPIES 2
#define LABEL_BYTES_MAX (512 << 10)
#define LABEL_HOLDER_MAX 1024
#define LABEL_JOURNALS_MAX 128
#define LABEL_ERAS_MAX 128
#define ROOM_UNKNOWN UINT64_MAX

struct label_member {
	uint32_t id;	     /* 0: the place is free */
	uint32_t successor;  /* an id, or 0 */
	uint32_t generation; /* of the last label that it was sent */
	uint32_t rank;	     /* the pool's order; a successor inherits it */
	bool leaving;
	bool unswept; /* may hold objects that the pool no longer uses */
	char *address;
	/* The last label that it is known to have stored. */
	uint32_t stored;
	uint64_t stored_era;
	uint64_t
		room_bytes; /* for shards, used or not, when it was last seen */
	/* Where the pool took a journal on it to end, after a crash. */
	uint64_t end_journal, end_at;
};

/* One writing life of the pool, and its last generation in this history. */
struct label_era {
	uint64_t token;
	uint32_t last;
};

struct label_checkpoint {
	uint64_t id;
	uint64_t holders;
	uint32_t parts; /* 0: the pool started empty */
	uint64_t first; /* replay starts at this frame... */
	uint64_t last;	/* ...and must get at least this far */
	uint64_t bytes; /* as stored */
};

struct label_journal {
	uint64_t id;
	uint64_t holders;
	uint64_t first;
	uint64_t last;	/* 0: frames may follow without a new label */
	uint64_t bytes; /* not stored: see roots_measure_journals() */
};

/* For whoever lacks the key: how the segments were at the last close. */
struct label_summary {
	uint64_t segments, damaged, lost, outdated;
	uint64_t used_bytes, free_bytes;
	/* These two also follow the members that have been away since. */
	int margin;
	uint64_t wanting; /* those that may lack a shard */
};

struct label {
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;
	uint32_t generation;
	uint32_t confirmed; /* the last one known to have reached a quorum */
	uint64_t token;	    /* random: tells equal generations apart */
	bool clean;
	bool modern;	   /* release 0.1 has neither made nor written it */
	unsigned features; /* a bit for each required one */
	char holder[LABEL_HOLDER_MAX];
	char notes[POOL_NOTES_MAX];

	char wish[LAYOUT_SPEC_MAX]; /* the layout as the user named it */
	char spec[LAYOUT_SPEC_MAX];
	unsigned width;
	uint8_t params[LAYOUT_PARAMS_MAX];
	size_t params_len;
	uint32_t block_bytes;
	uint32_t segment_bytes;

	struct label_member members[MEMBERS_MAX];
	struct label_checkpoint checkpoint;
	unsigned journal_count;
	struct label_journal journals[LABEL_JOURNALS_MAX];

	/* The eras that made `generation` and `confirmed`. 0: not known. */
	uint64_t era, confirmed_era;
	uint32_t untraced; /* generations up to this one have no known era */
	unsigned era_count;
	struct label_era eras[LABEL_ERAS_MAX]; /* oldest first */

	/* If it is encrypted. */
	struct wrap wrap;
	struct label_summary summary;
};

static inline bool label_is_encrypted(const struct label *label)
{
	return label->features & 1u << FEATURE_ENCRYPTION;
}

/* The keyring is needed if the label is encrypted. */
void label_encode(const struct label *label, const struct keyring *keyring,
		  struct writer *out);
/*
 * With a keyring the label must be authentic. With none, an encrypted one is
 * taken on trust, and has no notes.
 *
 * -EBADMSG. -EPROTONOSUPPORT: `error` names the version or the feature.
 */
int label_decode(const uint8_t *bytes, size_t len,
		 const struct keyring *keyring, struct label **label,
		 struct error *error);
/* Takes NULL too. */
void label_free(struct label *label);

/* Whether `a` supersedes `b`, which may be NULL. */
bool label_is_newer(const struct label *a, const struct label *b);
/* The place of a member, or -1. */
int label_find(const struct label *label, uint32_t id);
void label_set_layout(struct label *label, const struct layout *layout);

/* Starts the next generation, as a proposal of `era`. */
void label_advance(struct label *label, uint64_t era);
void label_confirm(struct label *label);
/* Takes note of what `other` proposed, so that it counts as overruled. */
void label_absorb(struct label *label, const struct label *other);
/*
 * Whether `label` follows from all that `other` has confirmed. Where either was
 * written with no ancestry, it can only tell that nothing speaks against it.
 */
bool label_descends(const struct label *label, const struct label *other);
/* The same, but only where the ancestry shows it. */
bool label_traces(const struct label *label, const struct label *other);

/* The name says whose a label is, even when its bytes are damaged. */
void label_name(const uint8_t pool[POOL_ID_BYTES], uint32_t member,
		unsigned copy, char name[BACKEND_NAME_MAX]);
bool label_name_parse(const char *name, uint8_t pool[POOL_ID_BYTES],
		      uint32_t *member, unsigned *copy);

/* Only a hint: a delta reads as any journal does. `random` is not 0. */
uint64_t journal_id(uint64_t random, bool delta);
bool journal_is_delta(uint64_t id);
void journal_name(uint64_t id, char name[BACKEND_NAME_MAX]);
void part_name(uint64_t checkpoint, uint32_t part, char name[BACKEND_NAME_MAX]);
/* Whether it is that of a shard, a journal or a part of a checkpoint. */
bool name_is_disposable(const char *name);
