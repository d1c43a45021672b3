/*
 * The pool's metadata is one ordered map of records, read and changed between
 * store_begin() and store_end(). One caller is inside at a time. What it
 * changes survives a crash whole or not at all, and in order with every other
 * change. Nothing can be undone, so check first and change afterwards.
 */
#pragma once

#include "fs/store/store.h"

#define KEY_BYTES_MAX 300
#define VALUE_BYTES_MAX (1 << 20)
#define STORE_WRITE_BYTES_MAX (1 << 20)

/* The first byte of a key says whose record it is. */
enum key_kind {
	/* The store's own. */
	KEY_BACKREF = 'b',
	KEY_EXTENT = 'e',
	KEY_SNAPSHOT = 'n',
	KEY_SHARE = 'r',
	KEY_SEGMENT = 's',
	KEY_USAGE = 'u',
	KEY_VERSION = 'v',
	KEY_EPOCH = 'w',
	/* The tree's. */
	KEY_BIRTH = 'B',
	KEY_COOKIE = 'C',
	KEY_DELETED = 'D',
	KEY_ENTRY = 'E',
	KEY_FLAGS = 'F',
	KEY_INODE = 'I',
	KEY_SYMLINK = 'L',
	KEY_ORPHAN = 'O',
	KEY_RESERVED = 'R',
	KEY_TREE = 'T',
	KEY_TALLY = 'U',
	KEY_XATTR = 'X',
	/* Recovery's. */
	KEY_HEAT = 'H',
	KEY_NOTE = 'N', /* then a name: "scrub", "costs" */
	/* Those above this are local: only the index has them. */
	KEY_LOCAL = 0x80,
	KEY_CENSUS,
	KEY_COHORT,
	KEY_COHORT_PAGE,
	KEY_BAND,
	KEY_BAND_OF,
};

/*
 * Keys sort as bytes, so the numbers in them, and only those, are big-endian.
 */
struct key {
	size_t len;
	uint8_t bytes[KEY_BYTES_MAX];
};

void key_start(struct key *key, enum key_kind kind);
void key_add_number(struct key *key, uint64_t number);
void key_add_bytes(struct key *key, const void *bytes, size_t len);
/* Starts a key with one number, which makes it KEY_MADE_BYTES long. */
void key_make(struct key *key, enum key_kind kind, uint64_t number);
#define KEY_MADE_BYTES 9
struct key key_of_note(const char *name);
/* The index-th number after the kind, or 0 if the key is too short for it. */
uint64_t key_number(const struct key *key, unsigned index);
/* As strcmp(), in the order of the map. */
int key_compare(const struct key *a, const struct key *b);

/* Valid until the next change or store_end(), and not aligned. */
struct value {
	const uint8_t *bytes;
	size_t len;
};

enum store_intent {
	STORE_READ,
	/* Deletes what no snapshot holds, and may use the journal's last room.
	 */
	STORE_FREE,
	/*
	 * Adds next to nothing, so it works on a full pool. What snapshots keep
	 * of such changes adds up, so with any it stops at the metadata's room.
	 */
	STORE_CHANGE,
	STORE_GROW,
	STORE_REDEEM, /* as STORE_GROW, but may use the room that is reserved */
};

/*
 * Waits until `data_bytes`, at most STORE_WRITE_BYTES_MAX, can be written with
 * no more waiting. -ENOSPC, -EROFS, -EIO: do not call store_end().
 */
int store_begin(struct store *store, enum store_intent intent,
		size_t data_bytes);
/*
 * Returns `rc`, or -EIO if the index failed on the way. The change is then
 * dropped whole, and the store takes no other.
 */
int store_end(struct store *store, int rc);
/* Between the changes of long work: lets those that wait go first. */
void store_give_way(struct store *store);

/*
 * Inside a change or a read: withholds this many bytes of data in all, from df
 * and from every intent but STORE_REDEEM. The store does not keep the number
 * when it closes, and does not check that it fits: see store_make_room().
 */
void store_set_reserved(struct store *store, uint64_t bytes);
/* Outside a change: cleans until `bytes` more are free. -ENOSPC, -EROFS. */
int store_make_room(struct store *store, uint64_t bytes);
/* Inside a change: the bytes that are free at once, and not reserved. */
uint64_t store_room(struct store *store);

/* -ENOENT or -EIO. */
int record_get(struct store *store, const struct key *key, struct value *value);
void record_put(struct store *store, const struct key *key, const void *bytes,
		size_t len);
void record_delete(struct store *store, const struct key *key);

enum record_seek {
	RECORD_FROM,   /* the first at or after the key */
	RECORD_AFTER,  /* the first after it */
	RECORD_UP_TO,  /* the last at or before it */
	RECORD_BEFORE, /* the last before it */
};

/*
 * Moves `key` to a record that shares its first `prefix` bytes. -ENOENT: there
 * is none, and the key is as it was.
 */
int record_seek(struct store *store, enum record_seek how, struct key *key,
		size_t prefix, struct value *value);
/*
 * The same, for a caller that has no use for a record beyond `bound`. That
 * spares a snapshot the walk past all that were added after it.
 */
int record_seek_within(struct store *store, enum record_seek how,
		       struct key *key, size_t prefix, const struct key *bound,
		       struct value *value);

/* Higher in each writing life of the pool than in all before it. */
uint32_t store_generation(struct store *store);
/* It changes only when release 0.1 writes the pool. 0: that never has. */
uint32_t store_untraced(struct store *store);
