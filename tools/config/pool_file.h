/*
 * The pool file: a short INI file that names a pool's backends and holds the
 * settings of the host that mounts it. ncfs.conf(5) gives the format.
 *
 * Errors name the file, the line and the cause. -EINVAL: the text is at fault.
 */
#pragma once

#include "fs/store/members.h"

#define POOL_FILE_BYTES_MAX (4 << 20)
#define POOL_LIST_MAX MEMBERS_MAX
#define POOL_SPARE_AFTER_MS_DEFAULT (10 * 60 * 1000)

/* How to reach an S3 backend. Any field may be NULL. None is a secret. */
struct pool_s3 {
	char *address; /* NULL: for those with no section of their own */
	char *endpoint;
	char *region;
	char *ca_file;
	char *credentials_file;
	char *profile;
	uint64_t capacity_bytes;
	bool recorded; /* by ncfs: it only fills in what the owner leaves out */
};

struct pool_list {
	unsigned count;
	char *addresses[POOL_LIST_MAX];
};

bool pool_list_has(const struct pool_list *list, const char *address);
/* Takes the address over. The list has room. */
void pool_list_add(struct pool_list *list, char *address);
void pool_list_free(struct pool_list *list);
/* Adds what the user typed, resolved from the working directory. */
int pool_list_resolve(struct pool_list *list, const char *const *texts,
		      unsigned count, struct error *error);

/*
 * Start from { 0 }. The struct owns its strings, which come from malloc().
 * Paths are absolute, and addresses are as address_resolve() gives them. A
 * setting that the file leaves out is NULL or 0.
 */
struct pool_file {
	char *path; /* of the file itself, with no symbolic link in it */
	uint8_t id[POOL_ID_BYTES];
	struct pool_list backends;
	struct pool_list spares;
	uint64_t spare_after_ms; /* 0: POOL_SPARE_AFTER_MS_DEFAULT */
	uint64_t deadline_ms;	 /* fits an unsigned */
	uint64_t memory_bytes;
	char *key_file;
	char *encrypted; /* "yes" or "no" */
	char *passphrase_file;
	char *on_change; /* a command, quoted as written; no shell runs it */
	char *hot_layout, *hot_share; /* the second for share_parse() */
	char *keep_snapshots;	      /* for retention_parse() */
	char *clones;		      /* "yes" or "no" */
	char *compress;		      /* for compression_parse() */
	unsigned s3_count;
	struct pool_s3 s3[POOL_LIST_MAX];
};

/* Both fill `pool` afresh, and leave it empty when they fail. */
int pool_file_load(const char *path, struct pool_file *pool,
		   struct error *error);
/* Touches no file. `path` is absolute, and is where the bytes came from. */
int pool_file_parse(const void *bytes, size_t len, const char *path,
		    struct pool_file *pool, struct error *error);
/* Frees what the struct holds, and leaves it empty. */
void pool_file_free(struct pool_file *pool);

/* Whether labels that are not encrypted are to be refused. */
bool pool_file_is_encrypted(const struct pool_file *pool);

/* It borrows from the file. */
struct store_hot pool_file_hot(const struct pool_file *pool);
/* The level; 0: none. */
unsigned pool_file_compression(const struct pool_file *pool);

/* The text that pool_file_create() writes. Free it. */
char *pool_file_format(const struct pool_file *pool);
/* Whether pool_file_create() could make `path`. Changes nothing. */
int pool_file_check_new(const char *path, struct error *error);
/* Durable, and whole or not at all. -EEXIST: it never overwrites. */
int pool_file_create(const char *path, const struct pool_file *pool,
		     struct error *error);

enum pool_edit_kind {
	POOL_ADD_BACKEND,
	POOL_DROP_BACKEND,
	POOL_ADD_SPARE,
	POOL_DROP_SPARE,
	POOL_SET, /* a key that has one value; NULL takes its line out */
};

struct pool_edit {
	enum pool_edit_kind kind;
	const char *value;
	/* For POOL_SET. All the edits of one call are to one [s3] at most. */
	const char *name;
	const char *address; /* of that section; NULL: it has none */
};

/*
 * Applies the edits to the file as it is now, durably and all or none, and
 * keeps its comments, mode and owner. Adding what is there, or dropping what is
 * not, is no error. A spare that is added as a backend stops being a spare.
 * Callers in other processes take turns.
 */
int pool_file_edit(const char *path, const struct pool_edit *edits,
		   unsigned count, struct error *error);
/* It also records each added backend or spare where `found` has it. */
int pool_file_edit_found(const char *path, const struct pool_edit *edits,
			 unsigned count, const struct pool_file *found,
			 struct error *error);

/* The owner's section whose address, bucket or prefix fits best. Never NULL. */
const struct pool_s3 *pool_file_s3(const struct pool_file *pool,
				   const char *address);

/* That section, filled in from the recorded one. It borrows its strings. */
struct pool_s3 pool_file_s3_settings(const struct pool_file *pool,
				     const char *address);
/*
 * Records where a backend was found, so that it is found there again whatever
 * the environment says. It does nothing if the file already tells that.
 */
void pool_file_record(struct pool_file *pool, const char *address,
		      const char *endpoint, const char *region);

/*
 * All but the id and the backends, as text for the labels; "" if nothing is
 * set. -E2BIG: `notes` holds only the settings that fit.
 */
int pool_file_notes(const struct pool_file *pool, char notes[POOL_NOTES_MAX]);
/*
 * pool_file_create() with the settings in `notes`, wherever `pool` has none of
 * its own. Whoever holds a backend can write its label, so a command from the
 * notes is written as a comment, with a warning. So are notes that do not
 * parse.
 */
int pool_file_import(const char *path, const struct pool_file *pool,
		     const char *notes, struct error *error);
