/*
 * Keeps what would otherwise take a walk over every segment: the totals here,
 * the cohorts and the bands. All of it follows from the records of segments and
 * their usage, and is kept in local records, which never reach a backend. So
 * nothing that wrote the pool can have left it stale: an index that is built
 * afresh has none, and is counted once.
 */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

#define CHECKED_AT_ONCE 128

void census_save(struct segments *segments)
{
	struct census *census = &segments->census;
	struct key key;

	assert(mutex_is_held(segments->lock));
	key_start(&key, KEY_CENSUS);
	do {
		if (!census->counted || !census->unsaved)
			continue;
		bands_settle(segments);
		map_set_local(segments->map, &key, &census->totals,
			      sizeof(census->totals));
		census->unsaved = false;
	} while (census_mend(segments));
}

/* The part of the totals that the usage gives. `segment` is NULL for a draft.
 */
static struct census_totals use_of(struct segments *segments, uint64_t id,
				   const struct segment *segment, int sign)
{
	uint64_t live = usage_get(segments, id);
	uint64_t stored = segment ? usage_stored(segments, segment) : live;

	return (struct census_totals){ .live_bytes = sign * live,
				       .saved_bytes = sign * (live - stored) };
}

static void count(struct segments *segments, uint64_t id, bool record, int sign)
{
	struct segment segment;
	bool sealed = !segment_load(segments, id, &segment);
	struct census_totals use =
		use_of(segments, id, sealed ? &segment : NULL, sign);

	census_note(segments, id, &use);
	if (sealed && record)
		cohort_count(segments, &segment, sign);
}

/* False: the index has none. */
static bool take_totals(struct segments *segments)
{
	struct census *census = &segments->census;
	struct value value;
	struct key key;

	if (census->looked)
		return census->counted;
	census->looked = true;
	key_start(&key, KEY_CENSUS);
	census->counted = !map_get(segments->map, &key, &value) &&
			  value.len == sizeof(census->totals);
	if (census->counted)
		memcpy(&census->totals, value.bytes, value.len);
	return census->counted;
}

void census_replay(struct segments *segments, const struct key *key, int sign)
{
	bool record = key->bytes[0] == KEY_SEGMENT;

	assert(mutex_is_held(segments->lock));
	if ((!record && key->bytes[0] != KEY_USAGE) || !take_totals(segments))
		return;
	count(segments, key_number(key, 0), record, sign);
	if (sign > 0)
		census_relax(segments);
}

static uint64_t seek_id(struct segments *segments, enum key_kind kind,
			enum record_seek how, uint64_t id)
{
	struct value value;
	struct key key;

	key_make(&key, kind, id);
	return map_seek(segments->map, how, &key, 1, &value)
		       ? 0
		       : key_number(&key, 0);
}

/* The next that has a record or a usage, or 0. */
static uint64_t next_id(struct segments *segments, uint64_t after)
{
	uint64_t sealed = seek_id(segments, KEY_SEGMENT, RECORD_AFTER, after);
	uint64_t used = seek_id(segments, KEY_USAGE, RECORD_AFTER, after);

	return sealed && used ? MIN(sealed, used) : sealed | used;
}

uint64_t segments_newest_id(struct segments *segments)
{
	return seek_id(segments, KEY_SEGMENT, RECORD_UP_TO, UINT64_MAX);
}

static void count_all(struct segments *segments)
{
	struct census *census = &segments->census;
	struct value value;
	struct key key;

	census->rebuilds = map_rebuilds(segments->map);
	key_start(&key, KEY_LOCAL);
	while (!map_seek(segments->map, RECORD_AFTER, &key, 0, &value)) {
		map_set_local(segments->map, &key, NULL, 0);
		map_relax(segments->map);
	}
	census->totals = (struct census_totals){ 0 };
	for (uint64_t id = 0; (id = next_id(segments, id));) {
		count(segments, id, true, 1);
		bands_settle(segments);
		map_relax(segments->map);
	}
	census->counted = census->unsaved = true;
}

static void enter_cohorts(struct segments *segments)
{
	struct segment segment;
	struct cohort cohort;
	struct key key;

	key_start(&key, KEY_COHORT);
	while (cohort_next(segments, &key, &cohort)) {
		uint64_t id = cohort_next_id(segments, key_number(&key, 0), 0);

		if (!segment_load(segments, id, &segment))
			ledger_count(segments->roster, &segment, &cohort, 1);
		segments->census.cohorts++;
	}
}

void segments_recount(struct segments *segments)
{
	uint64_t rebuilds;

	assert(mutex_is_held(segments->lock));
	census_mend(segments);
	do {
		rebuilds = map_rebuilds(segments->map);
		ledger_clear(segments->roster);
		segments->census.cohorts = 0;
		enter_cohorts(segments);
	} while (rebuilds != map_rebuilds(segments->map));
}

bool census_mend(struct segments *segments)
{
	struct census *census = &segments->census;

	if (!census->counted || census->rebuilds == map_rebuilds(segments->map))
		return false;
	count_all(segments);
	segments_recount(segments);
	space_update(segments->roster);
	return true;
}

int census_load(struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	if (!take_totals(segments))
		count_all(segments);
	census_save(segments);
	segments_recount(segments);
	segments->next_segment =
		MAX(segments_newest_id(segments),
		    seek_id(segments, KEY_USAGE, RECORD_UP_TO, UINT64_MAX)) +
		1;
	return roster_is_broken(segments->roster) ? -EIO : 0;
}

/* Adds a segment to the full count. False: it is not filed as it should be. */
static bool check_segment(struct segments *segments, uint64_t id)
{
	struct segment segment;
	struct cohort one;
	bool sealed = !segment_load(segments, id, &segment);
	struct census_totals part =
		use_of(segments, id, sealed ? &segment : NULL, 1);
	uint64_t number = sealed ? cohort_of_one(segments, &segment, &one) : 0;

	if (sealed) {
		part.segments = 1;
		part.stored_bytes = one.bytes;
		part.weight = cohort_weigh(number, &one);
	}
	totals_add(&segments->census.checked, &part);
	segments->census.checked_id = id;

	unsigned band = band_due(segments, id);

	return (!sealed || cohort_has(segments, number, id)) &&
	       band == band_filed(segments, id) &&
	       (!band || band_seek(segments, band, id - 1) == id);
}

/* Whether the totals are those of the full count, and of the cohorts. */
static bool check_totals(struct segments *segments)
{
	const struct census *census = &segments->census;
	struct cohort cohort;
	uint64_t weight = 0;
	struct key key;

	key_start(&key, KEY_COHORT);
	while (cohort_next(segments, &key, &cohort))
		weight += cohort_weigh(key_number(&key, 0), &cohort);
	return weight == census->totals.weight &&
	       !memcmp(&census->checked, &census->totals,
		       sizeof(census->totals));
}

/* Whether a local record names only segments that belong there. */
static bool check_filing(struct segments *segments, const struct key *key,
			 struct value value)
{
	uint64_t first = key_number(key, 0), second = key_number(key, 1);
	struct segment segment;
	struct cohort one;

	if (key->bytes[0] == KEY_BAND)
		return band_due(segments, second) == first;
	FOR_BITS (i, key->bytes[0] == KEY_COHORT_PAGE ? cohort_page_mask(value)
						      : 0)
		if (segment_load(segments, second * COHORT_PAGE_SEGMENTS + i,
				 &segment) ||
		    cohort_of_one(segments, &segment, &one) != first)
			return false;
	return true;
}

/* False: the check is to end. */
static bool let_others_in(struct segments *segments)
{
	mutex_unlock(segments->lock);

	bool interrupted = roster_is_interrupted(segments->roster);

	mutex_lock(segments->lock);
	map_give_way(segments->map);
	bands_settle(segments);
	return !interrupted;
}

static int check_all(struct segments *segments)
{
	struct value value;
	struct key key;
	unsigned done = 0;

	bands_settle(segments);
	for (uint64_t id = 0; (id = next_id(segments, id));) {
		if (!check_segment(segments, id))
			return -EUCLEAN;
		if (++done % CHECKED_AT_ONCE == 0 && !let_others_in(segments))
			return -ECANCELED;
	}
	if (!check_totals(segments))
		return -EUCLEAN;
	key_start(&key, KEY_LOCAL);
	while (!map_seek(segments->map, RECORD_AFTER, &key, 0, &value)) {
		if (!check_filing(segments, &key, value))
			return -EUCLEAN;
		if (++done % (CHECKED_AT_ONCE / 8) == 0 &&
		    !let_others_in(segments))
			return -ECANCELED;
	}
	return 0;
}

int census_check(struct segments *segments)
{
	struct census *census = &segments->census;

	mutex_lock(&census->check_lock);
	mutex_lock(segments->lock);
	census_mend(segments);
	census->checked = (struct census_totals){ 0 };

	uint64_t rebuilds = census->rebuilds;
	int rc = check_all(segments);

	census->checked_id = 0;
	/* Then they have just been counted in full. */
	if (census_mend(segments) || rebuilds != census->rebuilds)
		rc = 0;
	if (roster_is_broken(segments->roster))
		rc = -EIO;
	if (rc == -EUCLEAN) {
		log_error("the counts in the index were wrong, and are made "
			  "afresh; no data is harmed");
		count_all(segments);
		segments_recount(segments);
		space_update(segments->roster);
	}
	mutex_unlock(segments->lock);
	mutex_unlock(&census->check_lock);
	return rc;
}
