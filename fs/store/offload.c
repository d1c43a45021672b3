#include "fs/store/offload.h"

#include <errno.h>

void offload_arrange(const struct layout *layout,
		     struct backend *const *backends, unsigned *order)
{
	(void)layout, (void)backends, (void)order;
}

int offload_store(const struct layout *layout,
		  const struct offload_shard *shards)
{
	(void)layout, (void)shards;
	return -ENOTSUP;
}

int offload_rebuild(const struct layout *layout, const struct plan *plan,
		    enum mend_topology topology,
		    const struct offload_shard *sources,
		    struct offload_shard *targets, unsigned target_count,
		    struct mend_report *report)
{
	(void)layout, (void)plan, (void)topology, (void)sources, (void)targets;
	(void)target_count, (void)report;
	return -ENOTSUP;
}
