#include "fs/store/tiers.h"

#include "fs/store/private.h"

int store_set_hot(struct store *store, const struct store_hot *hot,
		  struct error *error)
{
	mutex_lock(&store->lock);

	const struct layout *pool = roster_layout(store->roster);
	unsigned backends = bits_count(roster_staying(store->roster));
	int rc = hot->layout ? store_hot_check(hot->layout, pool->spec,
					       pool->tolerance, backends, error)
			     : 0;

	if (!rc)
		hot_wish(store->roster, hot);

	bool changed = !rc && hot_fit(store->roster, backends);

	if (changed) {
		segments_recount(store->segments);
		space_update(store->roster);
	}
	mutex_unlock(&store->lock);
	/* So that recovery looks for what is outdated now. */
	if (changed)
		notify_members_changed(store->roster);
	return rc;
}

void store_tiers(struct store *store, struct store_tiers *tiers)
{
	mutex_lock(&store->lock);
	hot_describe(store->roster, tiers);
	tiers->stored_bytes = segments_stored_bytes(store->segments);
	tiers->accepted_bytes = files_accepted_bytes(store->files);
	mutex_unlock(&store->lock);
}

int store_retier(struct store *store, uint64_t id, bool hot,
		 struct mend_report *report)
{
	return repair_retier(store->repair, id, hot, report);
}

uint32_t store_segment_bytes(struct store *store)
{
	mutex_lock(&store->lock);

	uint32_t bytes = space_segment_bytes(store->roster);

	mutex_unlock(&store->lock);
	return bytes;
}
