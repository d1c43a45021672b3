#include "fs/store/index.h"

#include "fs/base/bytes.h"
#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/cache.h"

#include <errno.h>
#include <lmdb.h>
#include <string.h>

#define SUM_BYTES 4
#define MAP_BYTES_MIN GIB
/* LMDB keeps changed pages in memory until a commit. */
#define CHANGED_BYTES_MAX (24 * MIB)
#define PAGE_BYTES 4096

struct index {
	struct cache *cache;
	MDB_env *env;
	MDB_txn *txn; /* always open, unless `failed` */
	MDB_cursor *cursor;
	MDB_dbi dbi;
	struct cache_stamp stamp; /* with the running totals */
	bool failed, touched;
	const char *failure;
	size_t changed_bytes;
	/* The sum of the records up to scan_key, kept as they change. */
	struct key scan_key;
	uint64_t scan_sum;
};

static int fail(struct index *index, int code)
{
	index->failure = mdb_strerror(code);
	index->failed = true;
	return -EIO;
}

static int damaged(struct index *index)
{
	index->failure = "it is damaged";
	return -EIO;
}

static int txn_start(struct index *index)
{
	MDB_envinfo info;
	int rc = mdb_env_info(index->env, &info);
	size_t wanted = MAP_BYTES_MIN + 2 * info.me_last_pgno * PAGE_BYTES;

	if (!rc && info.me_mapsize < wanted)
		rc = mdb_env_set_mapsize(index->env, roundup(wanted, GIB));
	if (!rc)
		rc = mdb_txn_begin(index->env, NULL, 0, &index->txn);
	if (!rc)
		rc = mdb_dbi_open(index->txn, NULL, 0, &index->dbi);
	if (!rc)
		rc = mdb_cursor_open(index->txn, index->dbi, &index->cursor);
	index->changed_bytes = 0;
	return rc ? fail(index, rc) : 0;
}

static int txn_commit(struct index *index)
{
	int rc = mdb_txn_commit(index->txn);

	index->txn = NULL;
	return rc ? fail(index, rc) : 0;
}

int index_open(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES],
	       uint64_t token, struct index **opened, bool *kept,
	       struct error *error)
{
	/* Without LMDB's own lock, a transaction may pass between threads. */
	const unsigned flags = MDB_NOSUBDIR | MDB_NOSYNC | MDB_NOLOCK |
			       MDB_NOTLS | MDB_NORDAHEAD;
	struct index *index = memory_new(1, sizeof(*index));
	int rc = cache_open(cache_dir, pool, &index->cache, error);

	if (rc) {
		free(index);
		return rc;
	}
	*kept = cache_check(index->cache, token, &index->stamp);
	rc = mdb_env_create(&index->env);
	if (!rc)
		rc = mdb_env_open(index->env, cache_file(index->cache), flags,
				  0600);
	rc = rc ? fail(index, rc) : txn_start(index);
	if (rc) {
		error_format(error, "cannot open the index %s: %s",
			     cache_file(index->cache), index->failure);
		index_close(index, 0);
		return rc;
	}
	*opened = index;
	return 0;
}

void index_close(struct index *index, uint64_t token)
{
	if (index->failure)
		token = 0;
	if (token && index->touched && txn_commit(index))
		token = 0;
	if (index->txn)
		mdb_txn_abort(index->txn);
	if (index->env)
		mdb_env_close(index->env);
	if (index->touched)
		index->stamp.file_bytes = 0;
	index->stamp.token = token;
	cache_close(index->cache, &index->stamp);
	free(index);
}

static MDB_val key_val(const struct key *key)
{
	return (MDB_val){ key->len, (void *)key->bytes };
}

static uint32_t record_sum(const MDB_val *key, const void *bytes, size_t len)
{
	return checksum(checksum(0, key->mv_data, key->mv_size), bytes, len);
}

/* Moves the cursor, and checks the record that it lands on. */
static int fetch(struct index *index, MDB_val *key, MDB_cursor_op op,
		 struct value *value)
{
	MDB_val data;

	if (index->failed)
		return -EIO;

	int rc = mdb_cursor_get(index->cursor, key, &data, op);

	if (rc)
		return rc == MDB_NOTFOUND ? -ENOENT : fail(index, rc);
	if (key->mv_size > KEY_BYTES_MAX || data.mv_size < SUM_BYTES ||
	    data.mv_size > VALUE_BYTES_MAX + SUM_BYTES)
		return damaged(index);
	*value = (struct value){ data.mv_data, data.mv_size - SUM_BYTES };
	if (le_get(value->bytes + value->len, SUM_BYTES) !=
	    record_sum(key, value->bytes, value->len))
		return damaged(index);
	return 0;
}

int index_get(struct index *index, const struct key *key, struct value *value)
{
	MDB_val at = key_val(key);

	return fetch(index, &at, MDB_SET_KEY, value);
}

int index_seek(struct index *index, enum record_seek how, struct key *key,
	       size_t prefix, struct value *value)
{
	MDB_val at = key_val(key);
	int rc = fetch(index, &at, key->len ? MDB_SET_RANGE : MDB_FIRST, value);
	bool exact = !rc && at.mv_size == key->len &&
		     memcmp(at.mv_data, key->bytes, key->len) == 0;

	if (how == RECORD_AFTER && exact)
		rc = fetch(index, &at, MDB_NEXT, value);
	else if (how == RECORD_UP_TO && !exact && rc != -EIO)
		rc = fetch(index, &at, rc ? MDB_LAST : MDB_PREV, value);
	if (rc)
		return rc;
	if (at.mv_size < prefix || memcmp(at.mv_data, key->bytes, prefix) != 0)
		return -ENOENT;
	key->len = at.mv_size;
	memmove(key->bytes, at.mv_data, at.mv_size);
	return 0;
}

/* Adds a stored record to the totals, or with a sign of -1 takes it out. */
static void tally(struct index *index, const struct key *key,
		  const uint8_t *bytes, size_t len, int sign)
{
	uint64_t sum = sign * le_get(bytes + len, SUM_BYTES);
	MDB_val at = key_val(key), scanned = key_val(&index->scan_key);

	index->stamp.sum += sum;
	index->stamp.bytes += sign * (uint64_t)(key->len + len);
	if (scanned.mv_size &&
	    mdb_cmp(index->txn, index->dbi, &at, &scanned) <= 0)
		index->scan_sum += sum;
	index->touched = true;
}

static int store_record(struct index *index, const struct key *key,
			const void *bytes, size_t len, unsigned flags)
{
	MDB_val at = key_val(key), data = { len + SUM_BYTES, NULL };

	if (index->failed)
		return -EIO;

	int rc = mdb_cursor_put(index->cursor, &at, &data, flags | MDB_RESERVE);

	if (rc)
		return fail(index, rc);
	if (len)
		memcpy(data.mv_data, bytes, len);
	at = key_val(key);
	le_put((uint8_t *)data.mv_data + len, record_sum(&at, bytes, len),
	       SUM_BYTES);
	tally(index, key, data.mv_data, len, 1);
	index->changed_bytes += len + (flags ? 2 * key->len + 32 : PAGE_BYTES);
	return 0;
}

/* Leaves the cursor on the record, if there is one. */
static int forget(struct index *index, const struct key *key)
{
	struct value old;
	int rc = index_get(index, key, &old);

	if (!rc)
		tally(index, key, old.bytes, old.len, -1);
	return rc;
}

int index_put(struct index *index, const struct key *key, const void *bytes,
	      size_t len)
{
	return forget(index, key) == -EIO
		       ? -EIO
		       : store_record(index, key, bytes, len, 0);
}

int index_append(struct index *index, const struct key *key, const void *bytes,
		 size_t len)
{
	return store_record(index, key, bytes, len, MDB_APPEND);
}

int index_delete(struct index *index, const struct key *key)
{
	int rc = forget(index, key);

	if (rc)
		return rc == -ENOENT ? 0 : rc;
	rc = mdb_cursor_del(index->cursor, 0);
	index->changed_bytes += PAGE_BYTES;
	return rc ? fail(index, rc) : 0;
}

int index_relax(struct index *index)
{
	if (index->failed || index->changed_bytes < CHANGED_BYTES_MAX)
		return index->failed ? -EIO : 0;

	int rc = txn_commit(index);

	return rc ? rc : txn_start(index);
}

const char *index_failure(const struct index *index)
{
	return index->failure ? index->failure : "a record is malformed";
}

uint64_t index_bytes(const struct index *index)
{
	return index->stamp.bytes;
}

void index_scan_start(struct index *index)
{
	index->scan_key.len = 0;
	index->scan_sum = 0;
}

int index_scan_next(struct index *index, const struct key **key,
		    struct value *value)
{
	int rc = index_seek(index, RECORD_AFTER, &index->scan_key, 0, value);

	*key = &index->scan_key;
	if (!rc) {
		index->scan_sum += le_get(value->bytes + value->len, SUM_BYTES);
		return 0;
	}
	index->scan_key.len = 0;
	return rc == -ENOENT && index->scan_sum != index->stamp.sum
		       ? damaged(index)
		       : rc;
}
