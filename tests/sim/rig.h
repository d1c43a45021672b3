/* A whole pool in one process: disks in memory, under the fault layer. */
#pragma once

#include "fs/backend/fault/fault.h"
#include "fs/backend/fault/ram.h"
#include "fs/base/bytes.h"
#include "fs/base/util.h"
#include "fs/tree/tree.h"
#include "recovery/recovery.h"
#include "recovery/scrub/scrub.h"

#define RIG_DISKS_MAX 32
#define RIG_PASSPHRASE "open sesame"
#define RIG_INDEX_FILES 3

struct rig_shape {
	const char *layout;
	unsigned disks;
};

/* Every kind of layout, on few disks. */
extern const struct rig_shape rig_shapes[];
extern const unsigned rig_shape_count;

struct index_copy {
	struct writer files[RIG_INDEX_FILES];
};

/* A disk's index is also its number in `faults`. */
struct rig {
	struct ram_disk *disks[RIG_DISKS_MAX]; /* NULL: a free place */
	unsigned disks_made;
	uint64_t disk_bytes; /* of those made from now on; 0: plenty */
	struct faults *faults;
	uint64_t random;
	uint8_t id[POOL_ID_BYTES];
	char *scratch;
	char cache_dir[64];
	/* For the next rig_open(). The store is `manual` at first. */
	unsigned host;		      /* each has an index of its own */
	struct store_options options; /* the keyring is its own */
	const char *passphrase;
	struct tree_options tree_options;
	/* While it is open. */
	struct store *store;
	struct tree *tree;
	struct recovery *recovery;
	struct error error; /* of the last call that failed */
	bool built;	    /* the last rig_open() had to build the index */
	struct index_copy index_copy; /* for the caller */
};

/* With no disks. */
struct rig *rig_new(uint64_t seed);
/* Another host, with no index and with clones of the disks. */
struct rig *rig_clone(const struct rig *rig, struct ram_disk *const *disks);
/* Crashes it, if it is open. */
void rig_free(struct rig *rig);

/* For rig_create() and rig_open(), with a new keyring. NULL: none. */
void rig_use_passphrase(struct rig *rig, const char *passphrase);

/* Returns the index of an empty disk. */
unsigned rig_add_disk(struct rig *rig);
uint64_t rig_disk_mask(const struct rig *rig);
struct backend *rig_backend(struct rig *rig, unsigned disk);
/* The id of the member on this disk, or 0. */
uint32_t rig_member(struct rig *rig, const struct store_status *status,
		    unsigned disk);

/* Adds the disks and makes a pool on them, with the smallest blocks. */
int rig_create(struct rig *rig, struct rig_shape shape, uint64_t segment_bytes);
/* Offers the disks in a random order. */
int rig_open(struct rig *rig);
int rig_close(struct rig *rig);
/* Drops the store, and writes nothing. It also clears the faults. */
void rig_crash(struct rig *rig);

int rig_repair(struct rig *rig, struct repair_report *report);
/* From the beginning. The caller frees the report. */
int rig_scrub(struct rig *rig, struct scrub_report *report);

/*
 * Damages up to `count` objects whose names start with `prefix`. In an
 * encrypted pool, half of them then get checksums that fit.
 */
void rig_rot(struct rig *rig, unsigned disk, const char *prefix,
	     unsigned count);
void rig_delete_index(struct rig *rig);
/* Overwrites or shortens the files of the index. */
void rig_damage_index(struct rig *rig);
/* Replaces `copy` by those files. Start from { 0 }. */
void rig_copy_index(struct rig *rig, struct index_copy *copy);
void index_copy_free(struct index_copy *copy);
/*
 * Puts back all of a copy; or with `torn` some of its sectors, as a host does
 * whose disk loses writes, synced or not.
 */
void rig_revert_index(struct rig *rig, const struct index_copy *copy,
		      bool torn);

/* 0 if the layout does not fit. */
unsigned shape_tolerance(struct rig_shape shape);
