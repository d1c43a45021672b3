/*
 * Segments with the same layout, members and shard states form a cohort. They
 * fare alike whatever becomes of the members, so one of them speaks for all.
 * How many cohorts there are depends on the pool's shape, and not on its size.
 * Release 0.1 could give each segment of a narrow layout a set of its own.
 *
 *	KEY_COHORT number		struct cohort, up to the layout's width
 *	KEY_COHORT_PAGE number, id / 64	a mask of the segments in it
 */
#include "codec/random.h"
#include "fs/store/segments/private.h"

#include <string.h>

static void stir(uint64_t *hash, uint64_t word)
{
	uint64_t state = *hash ^ word;

	*hash = random_next(&state);
}

/* Params that a functional repair changes leave the code as strong. */
static uint64_t number_of(const struct segment *segment,
			  const struct layout *layout)
{
	uint64_t hash = segment->width;

	for (const char *at = segment->spec; *at; at++)
		stir(&hash, (uint8_t)*at);
	if (!layout || layout->pinned)
		stir(&hash, checksum(0, segment->params, segment->params_len));
	for (unsigned p = 0; p < segment->width; p++)
		stir(&hash, (uint64_t)segment->shards[p].member << 8 |
				    segment->shards[p].state);
	return hash;
}

uint64_t cohort_of_one(struct segments *segments, const struct segment *segment,
		       struct cohort *one)
{
	struct cached_layout *cached = layout_cache_get(
		segments->layouts, segment->spec, segment->width,
		segment->params, segment->params_len);
	const struct layout *layout = cached ? cached_layout_get(cached) : NULL;
	uint64_t number = number_of(segment, layout);
	struct shard shard;

	*one = (struct cohort){ .segments = 1, .bytes = segment->bytes };
	for (unsigned p = 0; layout && p < segment->width; p++)
		if (segment_shard(segment, layout,
				  roster_pool_id(segments->roster), p, &shard))
			one->shards[p] = (struct cohort_shards){
				shard.bytes, shard_room_bytes(&shard)
			};
	cached_layout_drop(cached);
	return number;
}

void cohort_add(struct cohort *sum, const struct cohort *part, int sign)
{
	sum->segments += sign * part->segments;
	sum->bytes += sign * part->bytes;
	for (unsigned p = 0; p < LAYOUT_WIDTH_MAX; p++) {
		sum->shards[p].bytes += sign * part->shards[p].bytes;
		sum->shards[p].room += sign * part->shards[p].room;
	}
}

uint64_t cohort_weigh(uint64_t number, const struct cohort *cohort)
{
	uint64_t sum = random_next(&number) * cohort->segments;

	sum += random_next(&number) * cohort->bytes;
	for (unsigned p = 0; p < LAYOUT_WIDTH_MAX; p++) {
		sum += random_next(&number) * cohort->shards[p].bytes;
		sum += random_next(&number) * cohort->shards[p].room;
	}
	return sum;
}

static void parse(struct value value, struct cohort *cohort)
{
	*cohort = (struct cohort){ 0 };
	if (value.len)
		memcpy(cohort, value.bytes, MIN(value.len, sizeof(*cohort)));
}

uint64_t cohort_page_mask(struct value value)
{
	return value.len == sizeof(uint64_t) ? le_get(value.bytes, 8) : 0;
}

static uint64_t page_get(struct segments *segments, uint64_t number,
			 uint64_t id, struct key *key)
{
	struct value value;

	key_make(key, KEY_COHORT_PAGE, number);
	key_add_number(key, id / COHORT_PAGE_SEGMENTS);
	return map_get(segments->map, key, &value) ? 0
						   : cohort_page_mask(value);
}

bool cohort_has(struct segments *segments, uint64_t number, uint64_t id)
{
	struct key key;

	return page_get(segments, number, id, &key) &
	       BIT(id % COHORT_PAGE_SEGMENTS);
}

static void enrol(struct segments *segments, uint64_t number, uint64_t id,
		  bool in)
{
	uint8_t bytes[sizeof(uint64_t)];
	struct key key;
	uint64_t bit = BIT(id % COHORT_PAGE_SEGMENTS);
	uint64_t mask = page_get(segments, number, id, &key);

	mask = in ? mask | bit : mask & ~bit;
	le_put(bytes, mask, sizeof(bytes));
	map_set_local(segments->map, &key, bytes, mask ? sizeof(bytes) : 0);
}

void cohort_count(struct segments *segments, const struct segment *segment,
		  int sign)
{
	struct census *census = &segments->census;
	struct value value = { 0 };
	struct cohort one, cohort;
	uint64_t number = cohort_of_one(segments, segment, &one);
	uint64_t id = segment->id;
	unsigned width = segment->width;
	struct key key;

	assert(mutex_is_held(segments->lock));
	/* The record may point into the index, so is used before any change. */
	ledger_count(segments->roster, segment, &one, sign);
	census_note(segments, id,
		    &(struct census_totals){
			    .segments = sign * (uint64_t)1,
			    .stored_bytes = sign * one.bytes,
			    .weight = sign * cohort_weigh(number, &one) });
	key_make(&key, KEY_COHORT, number);
	census->cohorts += map_get(segments->map, &key, &value) != 0;
	parse(value, &cohort);
	cohort_add(&cohort, &one, sign);
	census->cohorts -= !cohort.segments;
	map_set_local(segments->map, &key, &cohort,
		      cohort.segments ? offsetof(struct cohort, shards) +
						width * sizeof(*cohort.shards)
				      : 0);
	enrol(segments, number, id, sign > 0);
}

uint64_t cohort_next_id(struct segments *segments, uint64_t number,
			uint64_t after)
{
	struct value value;
	struct key key;
	uint64_t mask = page_get(segments, number, after, &key) &
			~(uint64_t)1 << after % COHORT_PAGE_SEGMENTS;

	if (!mask && !map_seek(segments->map, RECORD_AFTER, &key,
			       KEY_MADE_BYTES, &value))
		mask = cohort_page_mask(value);
	return mask ? key_number(&key, 1) * COHORT_PAGE_SEGMENTS +
			       bits_first(mask)
		    : 0;
}

bool cohort_next(struct segments *segments, struct key *cursor,
		 struct cohort *cohort)
{
	struct value value;

	assert(mutex_is_held(segments->lock));
	if (map_seek(segments->map, RECORD_AFTER, cursor, 1, &value))
		return false;
	parse(value, cohort);
	return true;
}
