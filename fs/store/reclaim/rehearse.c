/*
 * Compressed bytes that move are cut into other slices, and may then take more
 * room than they did with all the dead ones. Where the pool could not bear
 * that, the move is first made in memory alone.
 */
#include "fs/store/reclaim/private.h"

/* Less than this, as 1 / n of the segment, is no gain. */
#define GAIN_MIN (2 * CLEAN_GAIN_MIN)

/* A draft, as it would be if it were new when the move began. */
struct rehearsal {
	struct reclaim *reclaim;
	struct writer draft;
};

static int add_window(void *context, const struct extent *window,
		      const uint8_t *bytes)
{
	struct rehearsal *rehearsal = context;

	mutex_lock(rehearsal->reclaim->lock);
	if (bytes)
		files_rehearse_move(rehearsal->reclaim->files, window, bytes,
				    &rehearsal->draft);
	mutex_unlock(rehearsal->reclaim->lock);
	return 0;
}

static int moved_size(struct reclaim *reclaim, struct segment_view *view,
		      unsigned level, uint32_t *bytes)
{
	struct rehearsal rehearsal = { .reclaim = reclaim };
	int rc = live_walk(reclaim->files, view, add_window, &rehearsal);
	struct buffer *plain =
		buffer_copy(rehearsal.draft.data, rehearsal.draft.len);

	free(rehearsal.draft.data);

	struct packed packed =
		slices_compress(plain, (uint32_t)plain->size, rc ? 0 : level);

	*bytes = packed.bytes;
	packed_free(&packed);
	buffer_drop(plain);
	return rc;
}

/* A hot segment gives back far more than that. */
static bool may_outgrow_room(struct reclaim *reclaim,
			     const struct segment_view *view)
{
	const struct segment *segment = view_segment(view);

	assert(mutex_is_held(reclaim->lock));
	return segment->slices.level &&
	       !roster_is_hot(reclaim->roster, view_layout(view)) &&
	       usage_get(reclaim->segments, segment->id) >
		       segment->bytes + space_available(reclaim->segments);
}

int rehearse_move(struct reclaim *reclaim, struct segment_view *view)
{
	const struct segment *segment = view_segment(view);
	uint32_t bytes;

	mutex_lock(reclaim->lock);

	bool risky = may_outgrow_room(reclaim, view);
	unsigned level =
		MAX(drafts_level(reclaim->segments), segment->slices.level);

	mutex_unlock(reclaim->lock);
	if (!risky)
		return MOVE_FREELY;

	int rc = moved_size(reclaim, view, level, &bytes);

	if (rc)
		return rc;
	if (bytes < segment->bytes - segment->bytes / GAIN_MIN)
		return MOVE_ALONE;
	mutex_lock(reclaim->lock);
	map_begin(reclaim->map);
	usage_write_off(reclaim->segments, segment->id);
	return segments_end_change(reclaim->segments, MOVE_NOT);
}
