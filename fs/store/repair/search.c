/* Finds and counts the segments that need something, by their cohorts. */
#include "fs/store/repair/private.h"

struct search {
	struct repair *repair;
	struct segment_query query;
	struct store_backlog *backlog;
};

static bool is_amiss(const struct segment_health *health)
{
	return health->damaged || health->outdated;
}

/* A smaller one of the same cohort might find a home. */
static bool may_be_mended(const struct segment_needs *need)
{
	return is_amiss(&need->health) &&
	       (need->health.mendable || need->homeless);
}

static bool matches(void *context, const struct segment_view *view)
{
	const struct search *search = context;
	struct segment_needs need;

	if (search->query.kind == SEGMENTS_ALL)
		return true;
	repair_assess(search->repair, view, NULL, &need);
	switch (search->query.kind) {
	case SEGMENTS_AMISS:
		return is_amiss(&need.health);
	case SEGMENTS_LOST:
		return need.health.margin < 0;
	case SEGMENTS_HOT:
		return need.health.hot;
	default:
		return may_be_mended(&need) &&
		       need.health.margin == search->query.margin;
	}
}

/* Takes the result of loading the view, closes that, and unlocks. */
static int tell_health(struct repair *repair, int rc, struct segment_view *view,
		       struct segment_health *health)
{
	struct segment_needs need;

	if (!rc) {
		repair_assess(repair, view, NULL, &need);
		*health = need.health;
		view_close(view);
	}
	mutex_unlock(repair->lock);
	return rc;
}

int repair_health(struct repair *repair, uint64_t id,
		  struct segment_health *health)
{
	struct segment_view *view;

	mutex_lock(repair->lock);

	int rc = view_load(repair->segments, id, &view);

	return tell_health(repair, rc, view, health);
}

int repair_find(struct repair *repair, struct segment_query query,
		uint64_t after, struct segment_health *health)
{
	struct search search = { .repair = repair, .query = query };
	struct segment_view *view = NULL;

	mutex_lock(repair->lock);

	int rc = view_find(repair->segments, after, matches, &search, &view);

	return tell_health(repair, rc, view, health);
}

static void count(void *context, const struct segment_view *view,
		  const struct cohort *cohort)
{
	const struct search *search = context;
	struct store_backlog *backlog = search->backlog;
	struct segment_needs need;

	repair_assess(search->repair, view, NULL, &need);
	if (!is_amiss(&need.health))
		return;
	backlog->outdated |= need.health.outdated;
	if (may_be_mended(&need))
		backlog->margins |= BIT(need.health.margin + 1);
	if (need.health.mendable)
		backlog->segments += cohort->segments;
	else if (need.health.margin < 0)
		backlog->lost += cohort->segments;
	else
		backlog->stranded += cohort->segments;
	if (need.recode)
		backlog->bytes += recoded_bytes(search->repair, cohort->bytes);
	FOR_BITS (p, need.recode ? 0 : need.wanted)
		backlog->bytes += cohort->shards[p].bytes;
}

void repair_backlog(struct repair *repair, struct store_backlog *backlog)
{
	struct search search = { .repair = repair, .backlog = backlog };

	*backlog = (struct store_backlog){ 0 };
	mutex_lock(repair->lock);
	cohorts_each(repair->segments, false, count, &search);
	mutex_unlock(repair->lock);
}
