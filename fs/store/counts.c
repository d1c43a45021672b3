/* Public calls that are answered from the counts, or that check them. */
#include "fs/store/private.h"

/* A pool up to this size is listed in full, and a larger one by a sample. */
#define GLANCE_SEGMENTS_MAX 4096
#define GLANCE_SAMPLES 8

int store_segment_find(struct store *store, struct segment_query query,
		       uint64_t after, struct segment_health *health)
{
	return repair_find(store->repair, query, after, health);
}

int store_segment_next(struct store *store, uint64_t after,
		       struct segment_health *health)
{
	const struct segment_query all = { .kind = SEGMENTS_ALL };

	return repair_find(store->repair, all, after, health);
}

void store_backlog(struct store *store, struct store_backlog *backlog)
{
	repair_backlog(store->repair, backlog);
}

int store_check_counts(struct store *store)
{
	return census_check(store->segments);
}

static bool has_its_shards(struct store *store, uint64_t id)
{
	struct segment_view *view;
	bool has = true;

	if (view_open(store->segments, id, &view))
		return true;
	FOR_BITS (p, view_sound(view)) {
		char name[BACKEND_NAME_MAX];
		struct shard shard;
		uint64_t size;

		view_shard(view, p, &shard);
		shard_name(id, p, shard.tag, name);
		has = has &&
		      !object_size(store->roster, view_place(view, p), name,
				   &size) &&
		      size >= shard.bytes;
	}
	view_close(view);
	return has;
}

int store_glance(struct store *store)
{
	struct store_status *status = store_status(store);
	struct segment_health health = { 0 };
	uint64_t newest = status->newest_segment;
	bool doubt = status->segments <= GLANCE_SEGMENTS_MAX ||
		     !has_its_shards(store, newest);
	uint64_t step = (newest & INT32_MAX) / GLANCE_SAMPLES;

	free(status);
	for (unsigned i = 0;
	     !doubt && i < GLANCE_SAMPLES &&
	     !store_segment_next(store, i ? health.id + step : 0, &health);
	     i++)
		doubt = !has_its_shards(store, health.id);
	return doubt ? store_take_inventory(store) : 0;
}
