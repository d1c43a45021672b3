#include "fs/store/index/index.h"

#include "fs/base/bytes.h"
#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/index/cache.h"
#include "fs/store/index/index_file.h"

#include <errno.h>
#include <string.h>

#define SUM_BYTES 4
/* The cause when the caller finds fault, and the index knows of none. */
#define MALFORMED "a record is malformed"

struct index {
	struct cache *cache;
	struct index_file *file;
	struct cache_stamp stamp; /* with the running totals */
	bool failed, damaged, touched;
	struct error why;
	/* The sum of the records up to scan_key, kept as they change. */
	struct key scan_key;
	uint64_t scan_sum;
};

static void explain(struct index *index, const char *cause)
{
	error_format(&index->why, "%s: %s", cache_folder(index->cache), cause);
}

static void explain_code(struct index *index, int code)
{
	explain(index, code == ENOMEM
			       ? "out of memory or address space (ulimit -v)"
			       : mdb_strerror(code));
}

/* Takes a result of the file. */
static int checked(struct index *index, int code)
{
	if (!code)
		return 0;
	explain_code(index, code);
	index->failed = true;
	return -EIO;
}

static int damaged(struct index *index)
{
	explain(index, "it is damaged");
	index->damaged = true;
	return -EIO;
}

int index_open(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES],
	       uint64_t token, struct index **opened, bool *kept,
	       struct error *error)
{
	struct index *index = memory_new(1, sizeof(*index));
	int rc = cache_open(cache_dir, pool, &index->cache, error);

	if (rc) {
		free(index);
		return rc;
	}
	*kept = cache_check(index->cache, token, &index->stamp);
	explain(index, MALFORMED);

	int code = index_file_open(cache_file(index->cache), &index->file);

	if (checked(index, code)) {
		error_format(error, "cannot keep the index in %s%s",
			     index->why.text,
			     blame_of(-code) == BLAME_HOST ? "" : CACHE_ADVICE);
		index_close(index, 0);
		return -EIO;
	}
	*opened = index;
	return 0;
}

void index_close(struct index *index, uint64_t token)
{
	if (index->failed || index->damaged)
		token = 0;
	if (!index_file_close(index->file, token))
		token = 0;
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

	int rc = index_file_get(index->file, key, &data, op);

	if (rc)
		return rc == MDB_NOTFOUND ? -ENOENT : checked(index, rc);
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
	else if ((how == RECORD_BEFORE || (how == RECORD_UP_TO && !exact)) &&
		 rc != -EIO)
		rc = fetch(index, &at, rc ? MDB_LAST : MDB_PREV, value);
	if (rc)
		return rc;
	if (at.mv_size < prefix || memcmp(at.mv_data, key->bytes, prefix) != 0)
		return -ENOENT;
	key->len = at.mv_size;
	memmove(key->bytes, at.mv_data, at.mv_size);
	return 0;
}

static bool is_scanned(const struct index *index, const struct key *key)
{
	return index->scan_key.len && key_compare(key, &index->scan_key) <= 0;
}

/* Adds a stored record to the totals, or with a sign of -1 takes it out. */
static void tally(struct index *index, const struct key *key, size_t len,
		  uint64_t sum, int sign)
{
	index->touched = true;
	if (key->bytes[0] >= KEY_LOCAL)
		return;
	index->stamp.sum += sign * sum;
	index->stamp.bytes += sign * (uint64_t)(key->len + len);
	if (is_scanned(index, key))
		index->scan_sum += sign * sum;
}

static int store_record(struct index *index, const struct key *key,
			const void *bytes, size_t len, bool append)
{
	MDB_val at = key_val(key), data = { len, (void *)bytes };

	if (index->failed)
		return -EIO;

	uint32_t sum = record_sum(&at, bytes, len);

	tally(index, key, len, sum, 1);
	return checked(index,
		       index_file_put(index->file, &at, &data, sum, append));
}

/* Leaves the cursor on the record, if there is one. */
static int forget(struct index *index, const struct key *key)
{
	struct value old;
	int rc = index_get(index, key, &old);

	if (!rc)
		tally(index, key, old.len,
		      le_get(old.bytes + old.len, SUM_BYTES), -1);
	return rc;
}

int index_put(struct index *index, const struct key *key, const void *bytes,
	      size_t len)
{
	return forget(index, key) == -EIO
		       ? -EIO
		       : store_record(index, key, bytes, len, false);
}

int index_append(struct index *index, const struct key *key, const void *bytes,
		 size_t len)
{
	return store_record(index, key, bytes, len, true);
}

int index_delete(struct index *index, const struct key *key)
{
	MDB_val at = key_val(key);
	int rc = forget(index, key);

	if (rc)
		return rc == -ENOENT ? 0 : rc;
	return checked(index, index_file_delete(index->file, &at));
}

int index_relax(struct index *index)
{
	return index->failed ? -EIO
			     : checked(index, index_file_relax(index->file));
}

int index_admit(struct index *index)
{
	if (index->failed)
		return -EIO;
	if (!index_file_shortage(index->file))
		return 0;
	if (index_relax(index))
		return -EIO;

	int code = index_file_shortage(index->file);

	if (code && !index->damaged)
		explain_code(index, code);
	else if (!index->damaged)
		explain(index, MALFORMED);
	return code ? -ENOSPC : 0;
}

const char *index_failure(const struct index *index)
{
	return index->why.text;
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
	if (!rc && index->scan_key.bytes[0] >= KEY_LOCAL)
		rc = -ENOENT;
	if (!rc) {
		index->scan_sum += le_get(value->bytes + value->len, SUM_BYTES);
		return 0;
	}
	index->scan_key.len = 0;
	return rc == -ENOENT && index->scan_sum != index->stamp.sum
		       ? damaged(index)
		       : rc;
}
