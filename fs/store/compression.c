#include "fs/store/compression.h"

#include "fs/store/private.h"

unsigned store_compression(struct store *store)
{
	mutex_lock(&store->lock);

	unsigned level = drafts_level(store->segments);

	mutex_unlock(&store->lock);
	return level;
}

int compression_require(struct store *store)
{
	return store_compression(store)
		       ? features_require(store->roster, FEATURE_COMPRESSION)
		       : 0;
}

void store_set_compression(struct store *store, unsigned level)
{
	if (level == store_compression(store))
		return;
	mutex_lock(&store->lock);
	drafts_set_level(store->segments, level);
	mutex_unlock(&store->lock);
	compression_require(store); /* upkeep tries again */
	drafts_drain(store->segments, false);
}

int store_recompress(struct store *store, uint64_t id,
		     struct mend_report *report)
{
	int rc = compression_require(store);

	return rc ? rc : repair_recompress(store->repair, id, report);
}
