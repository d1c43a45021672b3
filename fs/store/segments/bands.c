/*
 * Files the segments that are partly dead by how dead they are, so that nobody
 * has to search for them. A change only notes the segment, and it is filed
 * before the next look.
 *
 *	KEY_BAND band, id	the band again, as a byte
 *	KEY_BAND_OF id		the same
 */
#include "fs/store/segments/private.h"

#define TOUCHED_MAX 64

unsigned band_due(struct segments *segments, uint64_t id)
{
	struct segment segment;

	if (segment_load(segments, id, &segment))
		return 0;
	return (unsigned)(minus(segment.bytes,
				usage_stored(segments, &segment)) *
			  BAND_DEAD / segment.bytes);
}

unsigned band_filed(struct segments *segments, uint64_t id)
{
	struct value value;
	struct key key;

	key_make(&key, KEY_BAND_OF, id);
	return map_get(segments->map, &key, &value) ? 0 : value.bytes[0];
}

static struct key key_in(unsigned band, uint64_t id)
{
	struct key key;

	key_make(&key, KEY_BAND, band);
	key_add_number(&key, id);
	return key;
}

static void file(struct segments *segments, uint64_t id)
{
	uint8_t band = (uint8_t)band_due(segments, id);
	unsigned old = band_filed(segments, id);
	struct key key;

	if (band == old)
		return;
	key = key_in(old, id);
	if (old)
		map_set_local(segments->map, &key, NULL, 0);
	key = key_in(band, id);
	if (band)
		map_set_local(segments->map, &key, &band, 1);
	key_make(&key, KEY_BAND_OF, id);
	map_set_local(segments->map, &key, &band, band != 0);
}

void bands_settle(struct segments *segments)
{
	struct census *census = &segments->census;
	const uint64_t *ids = (const uint64_t *)census->touched.data;

	assert(mutex_is_held(segments->lock));
	for (size_t i = 0; i < census->touched.len / sizeof(*ids); i++)
		file(segments, ids[i]);
	census->touched.len = 0;
}

void census_relax(struct segments *segments)
{
	if (segments->census.touched.len >= TOUCHED_MAX * sizeof(uint64_t))
		bands_settle(segments);
}

uint64_t band_seek(struct segments *segments, unsigned band, uint64_t after)
{
	struct key key = key_in(band, after);
	struct value value;

	bands_settle(segments);
	return map_seek(segments->map, RECORD_AFTER, &key, KEY_MADE_BYTES,
			&value)
		       ? 0
		       : key_number(&key, 1);
}
