#include "fs/store/index/index.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/index/cache.h"

#include <errno.h>
#include <string.h>

/* The cause when the caller finds fault, and the index knows of none. */
#define MALFORMED "a record is malformed"
/* The file has room for the changed pages, and for so many more. */
#define SPARE_PAGES 32
#define AHEAD_PAGES 64

struct index {
	struct cache *cache;
	struct page_cipher cipher;
	uint64_t memory_bytes;
	struct pager *pager;
	struct btree *tree;
	struct btree *damaged; /* callers may still have values in it */
	uint64_t record_bytes;
	uint64_t serial; /* of the stamp that counts, or 0 */
	int shortage;
	bool failed;
	struct error why;

	int (*rebuild)(void *context);
	void *context;
	bool rebuilding;
	uint64_t rebuilds;

	/* The size of the records up to scan_key, kept as they change. */
	struct key scan_key;
	uint64_t scan_bytes, scan_rebuilds;
};

struct index_save {
	const struct cache *cache;
	const struct pager *pager;
	struct stamp stamp;
	struct writer used;
	bool written;
};

static void explain(struct index *index, const char *cause)
{
	error_format(&index->why, "%s: %s", cache_folder(index->cache), cause);
}

static int fail(struct index *index, const char *cause)
{
	if (!index->failed)
		explain(index, cause);
	index->failed = true;
	return -EIO;
}

static int open_tree(struct index *index, const struct stamp *stamp)
{
	int fd = cache_open_index(index->cache);

	if (fd < 0)
		return fd;
	index->pager =
		pager_new(fd, &index->cipher, stamp->used, stamp->used_bytes);

	int rc = btree_open(index->pager, stamp->root, index->memory_bytes,
			    &index->tree);

	if (rc) {
		pager_free(index->pager);
		index->pager = NULL;
		return rc;
	}
	index->serial = stamp->serial;
	index->record_bytes = stamp->record_bytes;
	return 0;
}

/* -ENOENT: there is none of any use. */
static int open_saved(struct index *index, const struct index_options *options,
		      struct index_place *place)
{
	struct writer files[CACHE_STAMPS] = { 0 };
	struct stamp best = { 0 }, stamp;

	for (unsigned slot = 0; slot < CACHE_STAMPS; slot++) {
		cache_read_stamp(index->cache, slot, &files[slot]);
		if (!stamp_decode(files[slot].data, files[slot].len, &stamp) &&
		    stamp.serial > best.serial &&
		    options->fits(options->context, &stamp.place))
			best = stamp;
	}

	int rc = best.serial ? open_tree(index, &best) : -ENOENT;

	/* The pages of the other one are free from here on. */
	if (!rc) {
		cache_remove_stamp(index->cache,
				   (best.serial + 1) % CACHE_STAMPS);
		*place = best.place;
	}
	for (unsigned slot = 0; slot < CACHE_STAMPS; slot++)
		free(files[slot].data);
	return rc == -EBADMSG ? -ENOENT : rc;
}

int index_open(const struct index_options *options, struct index **opened,
	       struct index_place *place, struct error *error)
{
	struct index *index = memory_new(1, sizeof(*index));
	int rc = cache_open(options->cache_dir, options->pool, &index->cache,
			    error);

	if (rc) {
		free(index);
		return rc;
	}
	if (options->cipher)
		index->cipher = *options->cipher;
	index->memory_bytes = options->memory_bytes;
	explain(index, MALFORMED);
	*place = (struct index_place){ 0 };
	rc = open_saved(index, options, place);
	if (rc && blame_of(rc) != BLAME_HOST) {
		cache_discard(index->cache);
		rc = open_tree(index, &(struct stamp){ 0 });
		if (!rc)
			rc = pager_reserve(index->pager, SPARE_PAGES);
	}
	if (rc) {
		error_format(error, "cannot keep the index in %s: %s%s",
			     cache_folder(index->cache), strerror(-rc),
			     blame_of(rc) == BLAME_HOST ? "" : CACHE_ADVICE);
		index_close(index, true);
		return -EIO;
	}
	*opened = index;
	return 0;
}

void index_close(struct index *index, bool keep)
{
	btree_free(index->damaged);
	btree_free(index->tree);
	if (index->pager && (!keep || !index->serial || index->failed))
		cache_discard(index->cache);
	if (index->pager)
		pager_free(index->pager);
	cache_close(index->cache);
	free(index);
}

void index_set_rebuilder(struct index *index, int (*rebuild)(void *context),
			 void *context)
{
	index->rebuild = rebuild;
	index->context = context;
}

static bool rebuild(struct index *index)
{
	log_warning("the index in %s is damaged, and is built again",
		    cache_folder(index->cache));
	for (unsigned slot = 0; slot < CACHE_STAMPS; slot++)
		cache_remove_stamp(index->cache, slot);
	btree_free(index->damaged);
	index->damaged = index->tree;
	pager_clear(index->pager);
	btree_open(index->pager, (struct page_ref){ 0 }, index->memory_bytes,
		   &index->tree);
	index->record_bytes = 0;
	index->rebuilds++;
	index->rebuilding = true;

	int rc = index->rebuild(index->context);

	index->rebuilding = false;
	return !rc;
}

/*
 * Takes the result of a call to the tree, which starts as -EAGAIN, and says
 * whether to make the call. That is once, and once more after a rebuild.
 */
static bool attempt(struct index *index, int *rc, unsigned *tries)
{
	if (index->failed) {
		*rc = -EIO;
		return false;
	}
	if (!(*tries)++)
		return true;
	if (*rc != -EBADMSG)
		return false;
	if (*tries == 2 && index->rebuild && !index->rebuilding &&
	    rebuild(index))
		return true;
	*rc = fail(index, "it is damaged, and could not be built again");
	return false;
}

int index_get(struct index *index, const struct key *key, struct value *value)
{
	int rc = 0;

	for (unsigned tries = 0; attempt(index, &rc, &tries);)
		rc = btree_get(index->tree, key, value);
	return rc;
}

int index_seek(struct index *index, enum record_seek how, struct key *key,
	       size_t prefix, struct value *value)
{
	int rc = 0;

	for (unsigned tries = 0; attempt(index, &rc, &tries);)
		rc = btree_seek(index->tree, how, key, prefix, value);
	return rc;
}

static bool key_is_local(const struct key *key)
{
	return key->bytes[0] >= KEY_LOCAL;
}

static void tally(struct index *index, const struct key *key, size_t old_len,
		  size_t len)
{
	uint64_t more =
		(len == BTREE_ABSENT ? 0 : (uint64_t)key->len + len) -
		(old_len == BTREE_ABSENT ? 0 : (uint64_t)key->len + old_len);

	if (key_is_local(key))
		return;
	index->record_bytes += more;
	if (index->scan_key.len && key_compare(key, &index->scan_key) <= 0)
		index->scan_bytes += more;
}

int index_put(struct index *index, const struct key *key, const void *bytes,
	      size_t len)
{
	size_t old_len = 0;
	int rc = 0;

	for (unsigned tries = 0; attempt(index, &rc, &tries);)
		rc = btree_put(index->tree, key, (struct value){ bytes, len },
			       &old_len);
	if (!rc)
		tally(index, key, old_len, len);
	return rc;
}

int index_delete(struct index *index, const struct key *key)
{
	size_t old_len = 0;
	int rc = 0;

	for (unsigned tries = 0; attempt(index, &rc, &tries);)
		rc = btree_delete(index->tree, key, &old_len);
	if (!rc)
		tally(index, key, old_len, BTREE_ABSENT);
	return rc;
}

int index_relax(struct index *index)
{
	btree_relax(index->tree);
	if (index->damaged && !index->rebuilding) {
		btree_free(index->damaged);
		index->damaged = NULL;
	}
	return index->failed ? -EIO : 0;
}

int index_admit(struct index *index)
{
	if (index->failed)
		return -EIO;

	int rc = pager_reserve(index->pager,
			       btree_changed_pages(index->tree) + SPARE_PAGES);

	if (!rc && btree_write_rc(index->tree))
		rc = btree_write_some(index->tree, 1);
	if (rc != index->shortage)
		explain(index, rc ? strerror(-rc) : MALFORMED);
	index->shortage = rc;
	return rc ? -ENOSPC : 0;
}

const char *index_failure(const struct index *index)
{
	return index->why.text;
}

uint64_t index_bytes(const struct index *index)
{
	return index->record_bytes;
}

uint64_t index_rebuilds(const struct index *index)
{
	return index->rebuilds;
}

struct page_traffic index_traffic(const struct index *index)
{
	return pager_traffic(index->pager);
}

void index_scan_start(struct index *index)
{
	index->scan_key.len = 0;
	index->scan_bytes = 0;
	index->scan_rebuilds = index->rebuilds;
}

int index_scan_next(struct index *index, const struct key **key,
		    struct value *value)
{
	int rc = index_seek(index, RECORD_AFTER, &index->scan_key, 0, value);

	*key = &index->scan_key;
	if (!rc && !key_is_local(*key)) {
		index->scan_bytes += index->scan_key.len + value->len;
		return 0;
	}
	index->scan_key.len = 0;
	if (rc == -EIO)
		return rc;
	return index->scan_bytes == index->record_bytes ||
			       index->scan_rebuilds != index->rebuilds
		       ? -ENOENT
		       : fail(index, "it is damaged");
}

uint64_t index_write_ahead(struct index *index)
{
	return btree_write_some(index->tree, AHEAD_PAGES)
		       ? 0
		       : btree_changed_pages(index->tree) / AHEAD_PAGES;
}

struct index_save *index_save_begin(struct index *index)
{
	struct page_ref root;

	if (index->failed || index->rebuilding ||
	    btree_write(index->tree, &root))
		return NULL;

	struct index_save *save = memory_new(1, sizeof(*save));

	pager_save_begin(index->pager, &save->used);
	save->cache = index->cache;
	save->pager = index->pager;
	save->stamp = (struct stamp){ .serial = index->serial + 1,
				      .root = root,
				      .record_bytes = index->record_bytes,
				      .used = save->used.data,
				      .used_bytes = save->used.len };
	return save;
}

int index_save_write(struct index_save *save, const struct index_place *place)
{
	struct writer bytes = { 0 };
	int rc = pager_sync(save->pager);

	save->stamp.place = *place;
	stamp_encode(&save->stamp, &bytes);
	if (!rc)
		rc = cache_write_stamp(
			save->cache, save->stamp.serial % CACHE_STAMPS, &bytes);
	save->written = !rc;
	free(bytes.data);
	return rc;
}

void index_save_end(struct index *index, struct index_save *save)
{
	pager_save_end(index->pager, save->written);
	index->serial += save->written;
	free(save->used.data);
	free(save);
}

void index_trim(struct index *index)
{
	pager_trim(index->pager);
}

int index_open_scratch(const struct index *index, struct pager **pager,
		       struct btree **tree)
{
	int fd = cache_open_scratch(index->cache);

	if (fd < 0)
		return fd;
	*pager = pager_new(fd, &index->cipher, NULL, 0);
	return btree_open(*pager, (struct page_ref){ 0 },
			  index->memory_bytes / 2, tree);
}
