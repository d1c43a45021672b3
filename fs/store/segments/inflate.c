/*
 * Reads a segment's plain bytes. The slices at the ends of a read are kept, as
 * the next read, or the next small file, usually starts in one of them. A
 * segment's plain bytes never change, so nothing here goes out of date.
 */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define KEPT_SLICES 32
#define SPARE_INFLATERS 8

struct kept_slice {
	uint64_t segment;
	uint32_t plain_at;
	uint64_t used;	/* 0: it is empty */
	uint8_t *bytes; /* SLICE_BYTES */
};

struct slice_cache {
	struct mutex lock; /* of all that follows */
	struct kept_slice kept[KEPT_SLICES];
	uint64_t clock;
	struct inflater *spares[SPARE_INFLATERS];
	unsigned spare_count;
};

/* What is left of a read. `out` has room for the whole of its slices. */
struct reading {
	struct segment_view *view;
	bool afresh;
	uint32_t from, to;
	uint32_t out_at; /* the plain offset of `out` */
	uint8_t *out;
};

struct slice_cache *slice_cache_new(void)
{
	struct slice_cache *cache = memory_new(1, sizeof(*cache));

	mutex_init(&cache->lock);
	return cache;
}

void slice_cache_free(struct slice_cache *cache)
{
	for (unsigned i = 0; i < KEPT_SLICES; i++)
		free(cache->kept[i].bytes);
	while (cache->spare_count)
		inflater_free(cache->spares[--cache->spare_count]);
	free(cache);
}

static struct inflater *inflater_take(struct slice_cache *cache)
{
	mutex_lock(&cache->lock);

	struct inflater *spare =
		cache->spare_count ? cache->spares[--cache->spare_count] : NULL;

	mutex_unlock(&cache->lock);
	return spare ? spare : inflater_new();
}

static void inflater_give(struct slice_cache *cache, struct inflater *inflater)
{
	mutex_lock(&cache->lock);

	bool wanted = cache->spare_count < SPARE_INFLATERS;

	if (wanted)
		cache->spares[cache->spare_count++] = inflater;
	mutex_unlock(&cache->lock);
	if (!wanted)
		inflater_free(inflater);
}

/* True: it has the slice. Else `*slot` is the one that is best given up. */
static bool find(struct slice_cache *cache, uint64_t segment, uint32_t plain_at,
		 struct kept_slice **slot)
{
	assert(mutex_is_held(&cache->lock));
	*slot = cache->kept;
	for (struct kept_slice *kept = cache->kept;
	     kept < cache->kept + KEPT_SLICES; kept++) {
		if (kept->used && kept->segment == segment &&
		    kept->plain_at == plain_at) {
			*slot = kept;
			return true;
		}
		if (kept->used < (*slot)->used)
			*slot = kept;
	}
	return false;
}

static void keep(const struct segment_view *view, const struct slice *slice,
		 const uint8_t *plain)
{
	struct slice_cache *cache = view->segments->slice_cache;
	struct kept_slice *slot;

	mutex_lock(&cache->lock);
	if (!find(cache, view->segment.id, slice->plain_at, &slot)) {
		if (!slot->bytes)
			slot->bytes = memory_resize(NULL, 1, SLICE_BYTES);
		slot->segment = view->segment.id;
		slot->plain_at = slice->plain_at;
		memcpy(slot->bytes, plain, slice->plain_len);
	}
	slot->used = ++cache->clock;
	mutex_unlock(&cache->lock);
}

/* Fills a range within one slice, if that is kept. */
static bool recall(const struct reading *reading, uint32_t from, uint32_t to)
{
	struct slice_cache *cache = reading->view->segments->slice_cache;
	uint32_t skip = from % SLICE_BYTES;
	struct kept_slice *slot;

	mutex_lock(&cache->lock);

	bool found = find(cache, reading->view->segment.id, from - skip, &slot);

	if (found) {
		slot->used = ++cache->clock;
		memcpy(reading->out + (from - reading->out_at),
		       slot->bytes + skip, to - from);
	}
	mutex_unlock(&cache->lock);
	return found;
}

static void recall_ends(struct reading *reading)
{
	uint32_t first_end = MIN(reading->out_at + SLICE_BYTES, reading->to);
	uint32_t last = (reading->to - 1) / SLICE_BYTES * SLICE_BYTES;

	if (last >= first_end && recall(reading, last, reading->to))
		reading->to = last;
	if (recall(reading, reading->from, first_end))
		reading->from = first_end;
}

/* Of a slice that is stored plain, only what is wanted need be read. */
static struct slice trim(struct slice slice, uint32_t from, uint32_t to)
{
	if (slice.len != slice.plain_len)
		return slice;

	uint32_t skip = (uint32_t)minus(from, slice.plain_at);
	uint32_t len = MIN(slice.len, to - slice.plain_at) - skip;

	return (struct slice){ slice.plain_at + skip, len, slice.at + skip,
			       len };
}

/* `stored` starts with what is wanted of `slice`. */
static int inflate_all(const struct reading *reading, struct slice slice,
		       const uint8_t *stored)
{
	const struct segment_view *view = reading->view;
	struct inflater *inflater = inflater_take(view->segments->slice_cache);
	int rc = 0;

	for (; !rc && slice.plain_at < reading->to;
	     slice = slice_next(&view->segment.slices, &slice)) {
		struct slice part = trim(slice, reading->from, reading->to);
		uint8_t *out = reading->out + (part.plain_at - reading->out_at);

		rc = slice_inflate(inflater, &part, stored, out);
		stored += part.len;
		if (rc)
			log_error("segment %016" PRIx64
				  ": the compressed slice "
				  "at %" PRIu32 " is damaged",
				  view->segment.id, part.at);
		else if (part.plain_at < reading->from ||
			 part.plain_at + part.plain_len > reading->to)
			keep(view, &part, out);
	}
	inflater_give(view->segments->slice_cache, inflater);
	return rc ? -EIO : 0;
}

static int read_stored(struct segment_view *view, bool afresh, uint32_t at,
		       uint32_t len, struct buffer **out, size_t *skip)
{
	return afresh ? view_read(view, at, len, out, skip)
		      : view_read_ahead(view, at, len, out, skip);
}

/* Where the plain bytes are stored. Returns the length. */
static uint32_t locate(const struct slices *slices, uint32_t from, uint32_t to,
		       uint32_t *at)
{
	struct slice last = trim(slice_at(slices, to - 1), from, to);

	*at = trim(slice_at(slices, from), from, to).at;
	return last.at + last.len - *at;
}

static int fetch(const struct reading *reading)
{
	const struct slices *slices = &reading->view->segment.slices;
	struct slice first = slice_at(slices, reading->from);
	uint32_t at, len = locate(slices, reading->from, reading->to, &at);
	struct buffer *stored;
	size_t skip;
	int rc = read_stored(reading->view, reading->afresh, at, len, &stored,
			     &skip);

	if (!rc)
		rc = inflate_all(reading, first, stored->data + skip);
	buffer_drop(stored);
	return rc;
}

static int read_plain(struct segment_view *view, uint32_t at, uint32_t len,
		      bool afresh, struct buffer **out, size_t *skip)
{
	if (!view->segment.slices.level)
		return read_stored(view, afresh, at, len, out, skip);
	*out = NULL;
	if (!len || (uint64_t)at + len > view->segment.slices.plain_bytes)
		return -EIO;
	*skip = at % SLICE_BYTES;

	struct buffer *buffer = buffer_new(roundup(*skip + len, SLICE_BYTES));
	struct reading reading = {
		view, afresh, at, at + len, at - at % SLICE_BYTES, buffer->data
	};

	if (!afresh)
		recall_ends(&reading);

	int rc = reading.from < reading.to ? fetch(&reading) : 0;

	if (rc)
		buffer_drop(buffer);
	else
		*out = buffer;
	return rc;
}

int view_read_plain(struct segment_view *view, uint32_t at, uint32_t len,
		    struct buffer **out, size_t *skip)
{
	return read_plain(view, at, len, false, out, skip);
}

void view_expect_plain(struct segment_view *view, uint32_t at, uint32_t len)
{
	const struct slices *slices = &view->segment.slices;

	if (slices->level && (uint64_t)at + len <= slices->plain_bytes)
		len = locate(slices, at, at + len, &at);
	view_expect(view, at, len);
}

int view_read_afresh(struct segment_view *view, uint32_t at, uint32_t len,
		     struct buffer **out, size_t *skip)
{
	return read_plain(view, at, len, true, out, skip);
}
