/* Frees the segments that no file uses. */
#include "fs/store/segments/private.h"

#define FREED_AT_ONCE 64

bool segments_have_dead(struct segments *segments)
{
	return !roster_is_broken(segments->roster) &&
	       band_next(segments, BAND_DEAD, 0);
}

static bool free_segment(struct segments *segments, uint64_t id)
{
	struct segment segment;
	struct key key;

	assert(mutex_is_held(segments->lock));
	if (usage_get(segments, id) || roster_is_broken(segments->roster) ||
	    segment_load(segments, id, &segment))
		return false;
	cohort_count(segments, &segment, -1);
	key_make(&key, KEY_SEGMENT, id);
	map_delete(segments->map, &key);
	for (unsigned p = 0; p < segment.width; p++)
		trash_shard(segments->map, &segment, p);
	notify_freed(segments->roster, id);
	return true;
}

int segments_free_dead(struct segments *segments)
{
	uint64_t id = 0;
	int freed = 0;

	mutex_lock(segments->lock);
	map_begin(segments->map);
	while (roster_is_active(segments->roster) && freed < FREED_AT_ONCE &&
	       (id = band_next(segments, BAND_DEAD, id)))
		freed += free_segment(segments, id);
	if (freed)
		space_update(segments->roster);
	return segments_end_change(segments, freed);
}
