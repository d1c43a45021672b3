/* Makes and frees the part, and tells its totals. */
#include "fs/store/segments/private.h"

#define SEALERS_MAX 8

struct segments *segments_new(struct mutex *lock,
			      const struct store_options *options,
			      struct layout_cache *layouts,
			      struct roster *roster, struct map *map)
{
	struct segments *segments = memory_new(1, sizeof(*segments));

	segments->lock = lock;
	segments->options = options;
	segments->layouts = layouts;
	segments->roster = roster;
	segments->map = map;
	segments->ahead = ahead_new(options->memory_bytes / 8 * 3);
	segments->level = options->compress_level;
	segments->slice_cache = slice_cache_new();
	mutex_init(&segments->census.check_lock);
	pthread_cond_init(&segments->progress, NULL);
	const struct layout *layout = roster_layout(segments->roster);
	uint64_t each = (uint64_t)space_segment_bytes(segments->roster) *
			layout->blocks / layout->data;
	uint64_t fit = segments->options->memory_bytes / 2 / each;

	segments->sealer_count = (unsigned)MAX(MIN(fit, SEALERS_MAX), 1);
	segments->sealers = workers_new(
		segments->options->manual ? 0 : segments->sealer_count);
	return segments;
}

void segments_free(struct segments *segments)
{
	ahead_free(segments->ahead);
	workers_free(segments->sealers);
	mutex_lock(segments->lock);
	while (segments->drafts)
		draft_discard(segments, segments->drafts);
	mutex_unlock(segments->lock);
	slice_cache_free(segments->slice_cache);
	free(segments->census.touched.data);
	free(segments->rewritten.data);
	free(segments);
}

uint64_t segments_sealed_count(const struct segments *segments)
{
	return segments->census.totals.segments;
}

uint64_t segments_stored_bytes(const struct segments *segments)
{
	return segments->census.totals.stored_bytes;
}

uint64_t segments_draft_bytes(const struct segments *segments)
{
	return segments->draft_bytes;
}

uint64_t segments_live_bytes(const struct segments *segments)
{
	return segments->census.totals.live_bytes -
	       segments_saved_bytes(segments);
}

uint64_t segments_saved_bytes(const struct segments *segments)
{
	return segments->census.totals.saved_bytes;
}

uint64_t segments_reserved_bytes(const struct segments *segments)
{
	return segments->reserved_bytes;
}

bool drafts_exist(const struct segments *segments)
{
	return segments->drafts;
}

bool drafts_are_stuck(const struct segments *segments)
{
	return segments->stuck_count;
}

bool drafts_await_dispatch(const struct segments *segments)
{
	return segments->undispatched;
}

uint64_t rebuild_count(const struct segments *segments)
{
	return segments->rebuilds;
}
