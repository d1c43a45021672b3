/*
 * How many bytes of each segment extents still point to.
 *
 * Of a compressed segment it also counts their share of the stored bytes, slice
 * by slice: deleting zeros frees next to nothing, and deleting noise all of it.
 */
#include "fs/store/format/extent.h"
#include "fs/store/segments/private.h"

#include <errno.h>

#define COUNT_BYTES ((size_t)8)

struct usage {
	uint64_t live;
	uint64_t share; /* 0: not recorded */
};

static struct usage usage_of(struct segments *segments,
			     const struct value *value)
{
	struct usage usage = { 0 };

	if (value->len == 2 * COUNT_BYTES)
		usage.share = le_get(value->bytes + COUNT_BYTES, COUNT_BYTES);
	if (usage.share || value->len == COUNT_BYTES)
		usage.live = le_get(value->bytes, COUNT_BYTES);
	else
		map_fail(segments->map);
	return usage;
}

static struct usage load(struct segments *segments, uint64_t segment)
{
	struct value value;
	struct key key;

	assert(mutex_is_held(segments->lock));
	key_make(&key, KEY_USAGE, segment);
	return map_get(segments->map, &key, &value)
		       ? (struct usage){ 0 }
		       : usage_of(segments, &value);
}

static void save(struct segments *segments, uint64_t segment,
		 struct usage usage)
{
	uint8_t bytes[2 * COUNT_BYTES];
	struct key key;

	key_make(&key, KEY_USAGE, segment);
	le_put(bytes, usage.live, COUNT_BYTES);
	le_put(bytes + COUNT_BYTES, usage.share, COUNT_BYTES);
	if (usage.live) {
		map_put(segments->map, &key, bytes,
			usage.share ? sizeof(bytes) : COUNT_BYTES);
		return;
	}
	map_delete(segments->map, &key);
}

/*
 * Where none is recorded it is the segment's average. That is exact if all is
 * live, and an estimate only after a crash: see draft_keep_records().
 */
static uint64_t stored_of(struct usage usage, const struct slices *slices)
{
	if (!slices->plain_bytes)
		return usage.live;
	if (usage.share)
		return usage.share;
	return howmany(usage.live * slices_project(slices, slices->plain_bytes),
		       slices->plain_bytes);
}

static uint64_t saved_of(struct usage usage, const struct slices *slices)
{
	return usage.live - stored_of(usage, slices);
}

/* Rounding must not make what is live weigh nothing. */
static uint64_t share_within(uint64_t share, uint64_t live)
{
	return MIN(MAX(share, 1), live);
}

static uint32_t weigh(const struct slices *slices, uint32_t at, uint32_t len)
{
	return slices_project(slices, at + len) - slices_project(slices, at);
}

uint64_t usage_get(struct segments *segments, uint64_t segment)
{
	return load(segments, segment).live;
}

uint64_t usage_stored(struct segments *segments, const struct segment *segment)
{
	return stored_of(load(segments, segment->id), &segment->slices);
}

uint32_t usage_weigh(struct segments *segments, uint64_t segment, uint32_t at,
		     uint32_t len)
{
	struct slices slices = segment_slices(segments, segment);

	return weigh(&slices, at, len);
}

void usage_add(struct segments *segments, uint64_t segment, uint32_t len)
{
	census_note(segments, segment,
		    &(struct census_totals){ .live_bytes = len });
	save(segments, segment,
	     (struct usage){ .live = usage_get(segments, segment) + len });
}

void usage_drop(struct segments *segments, uint64_t segment, uint32_t at,
		uint32_t len)
{
	struct slices slices = segment_slices(segments, segment);
	struct usage before = load(segments, segment);
	struct usage after = { .live = before.live - len };

	if (slices.level)
		after.share = share_within(minus(stored_of(before, &slices),
						 weigh(&slices, at, len)),
					   after.live);
	census_note(segments, segment,
		    &(struct census_totals){
			    .live_bytes = -(uint64_t)len,
			    .saved_bytes = saved_of(after, &slices) -
					   saved_of(before, &slices) });
	save(segments, segment, after);
	census_relax(segments);
}

void usage_log(struct segments *segments, uint64_t segment,
	       struct writer *changes)
{
	struct value value;
	struct key key;

	key_make(&key, KEY_USAGE, segment);
	if (!map_get(segments->map, &key, &value))
		change_put(changes, &key, value.bytes, value.len);
}

static uint64_t weigh_extents(struct segments *segments,
			      const struct segment *segment)
{
	struct extent extent;
	struct value value;
	struct key key;
	uint32_t from = 0, to = 0; /* a run of them, yet to be weighed */
	uint64_t share = 0;

	key_make(&key, KEY_BACKREF, segment->id);
	while (!map_seek(segments->map, RECORD_AFTER, &key, KEY_MADE_BYTES,
			 &value) &&
	       !backref_decode(&key, value, &extent)) {
		if (extent.offset != to) {
			share += weigh(&segment->slices, from, to - from);
			from = extent.offset;
		}
		to = extent.offset + extent.len;
	}
	return share + weigh(&segment->slices, from, to - from);
}

void usage_restate(struct segments *segments, const struct segment *old,
		   const struct segment *segment)
{
	const struct slices *slices = &segment->slices;

	assert(mutex_is_held(segments->lock));
	if (!slices->level && !(old && old->slices.level))
		return;

	struct usage before = load(segments, segment->id);
	struct usage after = { .live = before.live };

	if (slices->level && after.live < slices->plain_bytes)
		after.share = share_within(weigh_extents(segments, segment),
					   after.live);

	uint64_t saved = old ? saved_of(before, &old->slices) : 0;

	census_note(segments, segment->id,
		    &(struct census_totals){
			    .saved_bytes = saved_of(after, slices) - saved });
	if (after.share != before.share)
		save(segments, segment->id, after);
}

void usage_write_off(struct segments *segments, uint64_t segment)
{
	struct slices slices = segment_slices(segments, segment);
	struct usage before = load(segments, segment), after = before;

	if (!slices.level)
		return;
	after.share =
		share_within(weigh(&slices, 0, slices.plain_bytes), after.live);
	census_note(segments, segment,
		    &(struct census_totals){
			    .saved_bytes = saved_of(after, &slices) -
					   saved_of(before, &slices) });
	save(segments, segment, after);
}

uint64_t usage_sealed_bytes(struct segments *segments)
{
	uint64_t bytes = segments->census.totals.live_bytes;

	for (struct draft *draft = segments->drafts; draft; draft = draft->next)
		bytes -= usage_get(segments, draft->id);
	return bytes;
}
