/* Gives a segment the level of compression that the pool now has. */
#include "fs/store/repair/private.h"

#include <errno.h>

static int try_once(struct repair *repair, uint64_t id,
		    struct mend_report *report)
{
	struct segment_view *view;

	mutex_lock(repair->lock);

	unsigned level = drafts_level(repair->segments);
	int rc = roster_refusal(repair->roster);

	if (!rc)
		rc = view_load(repair->segments, id, &view);
	mutex_unlock(repair->lock);
	if (rc)
		return rc;
	if (view_segment(view)->slices.level != level) {
		view_yield(view, URGENCY_REPAIR, 0);
		rc = rebuild_recompressed(view, level);
		if (rc == -EIO && view_is_outdated(view))
			rc = -ENOENT;
		view_add_traffic(view, report);
	}
	view_close(view);
	return rc;
}

int repair_recompress(struct repair *repair, uint64_t id,
		      struct mend_report *report)
{
	struct segment_hold hold;

	segment_lock(repair->reclaim, &hold, id);

	int rc = try_once(repair, id, report);

	/* The shards that earlier ones replaced may be in the way. */
	if (rc == -ENOSPC) {
		reclaim_trash(repair->reclaim, true);
		space_refresh(repair->roster, 0);
		rc = try_once(repair, id, report);
	}
	segment_unlock(repair->reclaim, &hold);
	return rc;
}
