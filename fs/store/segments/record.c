/* Reads a sealed segment's record. */
#include "fs/store/segments/private.h"

int segment_load(struct segments *segments, uint64_t id,
		 struct segment *segment)
{
	struct value value;
	struct key key;

	key_make(&key, KEY_SEGMENT, id);

	int rc = map_get(segments->map, &key, &value);

	if (!rc && segment_decode(id, value.bytes, value.len, segment))
		rc = map_fail(segments->map);
	return rc;
}

struct slices segment_slices(struct segments *segments, uint64_t id)
{
	struct segment segment;

	assert(mutex_is_held(segments->lock));
	if (!(features_get(segments->roster) & BIT(FEATURE_COMPRESSION)) ||
	    segment_load(segments, id, &segment))
		return (struct slices){ 0 };
	return segment.slices;
}
