/*
 * The working copy of the records, in a cache directory. From time to time it
 * is saved, with a stamp that says where in the pool's history it stands. The
 * next opening finds it as it was then, however this one ends.
 *
 * No answer rests on the host's disk: a page that is not as it was written is
 * noticed when it is read, and the index is then built again on the spot.
 *
 * The caller lets one thread in at a time. A value lasts until the next change
 * or index_relax(), but no more than 1,000 look-ups.
 */
#pragma once

#include "fs/store/index/btree.h"
#include "fs/store/index/stamp.h"

struct index;
struct index_save;

struct index_options {
	const char *cache_dir; /* NULL: in memory, and never kept */
	const uint8_t *pool;
	uint64_t memory_bytes;
	const struct page_cipher *cipher; /* NULL: none */
	/* Whether a saved index is of use. */
	bool (*fits)(const void *context, const struct index_place *place);
	const void *context;
};

/* Takes the newest that fits, and gives its place. Otherwise it is empty. */
int index_open(const struct index_options *options, struct index **opened,
	       struct index_place *place, struct error *error);
/* What was last saved stays, if `keep` and unless the index has failed. */
void index_close(struct index *index, bool keep);
/* Removes the index of a pool, unless a copy of the pool is using it. */
void index_remove(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES]);

/*
 * `rebuild` is called inside any call that meets damage, with the index empty,
 * and is to put back every record but the local ones.
 */
void index_set_rebuilder(struct index *index, int (*rebuild)(void *context),
			 void *context);
/* How often that has happened. */
uint64_t index_rebuilds(const struct index *index);

int index_get(struct index *index, const struct key *key, struct value *value);
int index_seek(struct index *index, enum record_seek how, struct key *key,
	       size_t prefix, struct value *value);
/* `bytes` must not lie in the index. */
int index_put(struct index *index, const struct key *key, const void *bytes,
	      size_t len);
int index_delete(struct index *index, const struct key *key);
/* Values given out end here. */
int index_relax(struct index *index);

/*
 * 0: changes may be made. -ENOSPC: there is no room for them on the index's
 * disk; it gives 0 again once there is. Meanwhile reads go on, and changes that
 * come all the same are kept in memory. -EIO: the index has failed. It is
 * cheap.
 */
int index_admit(struct index *index);

/* Why the last -EIO or -ENOSPC came, with the index's directory. */
const char *index_failure(const struct index *index);
/* The size of all keys and values, but for local records. */
uint64_t index_bytes(const struct index *index);
struct page_traffic index_traffic(const struct index *index);

/*
 * A scan visits every record that is not local, and other calls may come
 * between its steps. -ENOENT: it is complete. -EIO: what it saw does not add
 * up.
 */
void index_scan_start(struct index *index);
int index_scan_next(struct index *index, const struct key **key,
		    struct value *value);

/*
 * Saving takes three calls, and only one save may be under way. The first fixes
 * what is saved; NULL: it cannot be. The second syncs, and other calls may run
 * beside it. It may be left out.
 */
struct index_save *index_save_begin(struct index *index);
int index_save_write(struct index_save *save, const struct index_place *place);
void index_save_end(struct index *index, struct index_save *save);
/* Does a little of what the first would. Returns how many such steps remain. */
uint64_t index_write_ahead(struct index *index);

/* Gives the disk back what the last save does not need of the file's end. */
void index_trim(struct index *index);

/* An empty tree beside the index, which is gone once its pager is freed. */
int index_open_scratch(const struct index *index, struct pager **pager,
		       struct btree **tree);
