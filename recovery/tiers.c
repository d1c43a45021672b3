#include "recovery/tiers.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/tiers.h"

#include <errno.h>
#include <math.h>
#include <string.h>

/* In times the visits that the mean segment of its size has. */
#define PROMOTE_ABOVE 1.5
#define DEMOTE_BELOW 0.5
/* By how much a cold segment must outrank a hot one to take its place. */
#define INCUMBENCY 1.5
#define VISITS_MIN 3.0
#define PLAN_AFTER_VISITS_MIN 4

struct candidate {
	uint64_t segment;
	double rank;
	uint32_t bytes;
	bool hot, chosen;
};

struct tiers {
	struct store *store;
	struct tracker *reads, *visits;
	/*
	 * The hot segments and those that could be, by falling rank. Those
	 * whose `hot` and `chosen` differ are to move.
	 */
	struct candidate *list;
	size_t count, room;
	size_t next;  /* counts through the list twice, to demote first */
	double least; /* the weight below which none is listed */
	/* As at the last plan. */
	struct store_tiers seen;
	uint64_t visits_seen;
};

struct tiers *tiers_new(struct store *store, struct heat *heat)
{
	struct tiers *tiers = memory_new(1, sizeof(*tiers));

	tiers->store = store;
	tiers->reads = heat_of_reads(heat);
	tiers->visits = heat_of_visits(heat);
	return tiers;
}

void tiers_free(struct tiers *tiers)
{
	free(tiers->list);
	free(tiers);
}

bool tiers_are_stale(struct tiers *tiers)
{
	const struct store_tiers *seen = &tiers->seen;
	uint64_t visits = tracker_reads(tiers->visits) - tiers->visits_seen;
	struct store_tiers now;

	store_tiers(tiers->store, &now);
	if (!now.layout[0] || !now.steady)
		return false;
	/* A plan looks at every heat, so it waits for as many visits. */
	return visits >= MAX(tracker_known(tiers->visits) / 4,
			     PLAN_AFTER_VISITS_MIN) ||
	       !seen->steady || strcmp(now.layout, seen->layout) != 0 ||
	       now.share != seen->share ||
	       now.stored_bytes < seen->stored_bytes - seen->stored_bytes / 4;
}

static void list_add(struct tiers *tiers, uint64_t segment)
{
	if (tiers->count == tiers->room) {
		tiers->room = 2 * tiers->room + 64;
		tiers->list = memory_resize(tiers->list, tiers->room,
					    sizeof(*tiers->list));
	}
	tiers->list[tiers->count++] = (struct candidate){ .segment = segment };
}

static void list_if_warm(void *context, uint64_t segment, double weight)
{
	struct tiers *tiers = context;

	if (weight >= tiers->least)
		list_add(tiers, segment);
}

/* Keeps of the list those that are hot. Returns their bytes. */
static uint64_t keep_hot(struct tiers *tiers)
{
	size_t count = tiers->count;
	uint64_t bytes = 0;

	tiers->count = 0;
	for (size_t i = 0; i < count; i++) {
		struct segment_health health;

		if (!tiers->list[i].hot ||
		    store_segment_health(tiers->store, tiers->list[i].segment,
					 &health) ||
		    !health.hot)
			continue;
		bytes += health.data_bytes;
		list_add(tiers, health.id);
	}
	return bytes;
}

/* Only the first plan of a mount has to look for them. */
static void find_hot(struct tiers *tiers)
{
	struct segment_health health = { 0 };
	struct store_tiers now;
	uint64_t bytes = keep_hot(tiers);

	store_tiers(tiers->store, &now);
	if (bytes >= now.hot_bytes)
		return;
	tiers->count = 0;
	while (!store_segment_find(
		tiers->store, (struct segment_query){ .kind = SEGMENTS_HOT },
		health.id, &health))
		list_add(tiers, health.id);
}

/* Negative: it is to be cold. `mean` is the pool's weight for each byte. */
static double rank_of(double weight, const struct segment_health *health,
		      double mean)
{
	double usual = mean * health->data_bytes;
	double density = weight / health->data_bytes;

	if (health->hot)
		return weight < DEMOTE_BELOW * usual ? -1
						     : INCUMBENCY * density;
	/* A count strays from its mean by about the root of that. */
	if (weight < VISITS_MIN || weight < PROMOTE_ABOVE * usual + sqrt(usual))
		return -1;
	return density;
}

/* The list begins with `hot_count` hot segments, which the rest may repeat. */
static void rank_all(struct tiers *tiers, size_t hot_count, double mean)
{
	size_t kept = 0;

	for (size_t i = 0; i < tiers->count; i++) {
		uint64_t segment = tiers->list[i].segment;
		struct segment_health health;

		if (store_segment_health(tiers->store, segment, &health) ||
		    (health.hot && i >= hot_count))
			continue;

		double weight = tracker_weigh(
			tiers->visits, tracker_heat(tiers->visits, segment));

		tiers->list[kept] = (struct candidate){
			.segment = segment,
			.rank = rank_of(weight, &health, mean),
			.bytes = health.data_bytes,
			.hot = health.hot,
		};
		kept += health.hot || tiers->list[kept].rank >= 0;
	}
	tiers->count = kept;
}

static int by_falling_rank(const void *a, const void *b)
{
	const struct candidate *left = a, *right = b;

	if (left->rank != right->rank)
		return left->rank > right->rank ? -1 : 1;
	return (left->segment > right->segment) -
	       (left->segment < right->segment);
}

/* The share is rounded to the nearest whole segment. */
static void choose(struct tiers *tiers, double room)
{
	if (tiers->count)
		qsort(tiers->list, tiers->count, sizeof(*tiers->list),
		      by_falling_rank);
	for (size_t i = 0; i < tiers->count; i++) {
		struct candidate *at = &tiers->list[i];

		at->chosen = at->rank >= 0 && at->bytes / 2.0 <= room;
		room -= at->chosen ? at->bytes : 0;
	}
}

int tiers_plan(struct tiers *tiers)
{
	struct store_tiers *pool = &tiers->seen;

	store_tiers(tiers->store, pool);
	tiers->visits_seen = tracker_reads(tiers->visits);
	tiers->next = 2 * tiers->count;
	if (!pool->steady)
		return -ENOTCONN;
	if (!pool->layout[0] || !pool->stored_bytes)
		return 0;
	/* No visit was counted before the hot layout was set. */
	if (tracker_known(tiers->visits) < tracker_known(tiers->reads) / 2 + 1)
		tracker_adopt(tiers->visits, tiers->reads);
	find_hot(tiers);

	size_t hot_count = tiers->count;
	double total = tracker_each(tiers->visits, NULL, NULL);
	double mean = total / (double)pool->stored_bytes;

	/* That leaves out most, and only short segments by mistake. */
	tiers->least =
		MAX(VISITS_MIN, mean * store_segment_bytes(tiers->store) / 4);
	tracker_each(tiers->visits, list_if_warm, tiers);
	rank_all(tiers, hot_count, mean);
	choose(tiers, pool->share * (double)pool->stored_bytes);
	tiers->next = 0;
	return 0;
}

static struct candidate *next_move(struct tiers *tiers)
{
	while (tiers->next < 2 * tiers->count) {
		bool promoting = tiers->next >= tiers->count;
		struct candidate *at =
			&tiers->list[tiers->next++ % tiers->count];

		if (at->chosen == promoting && at->hot != promoting)
			return at;
	}
	return NULL;
}

int tiers_move(struct tiers *tiers, struct retier_report *report)
{
	struct candidate *move = next_move(tiers);
	struct mend_report traffic = { 0 };

	if (!move)
		return 0;

	int rc = store_retier(tiers->store, move->segment, move->chosen,
			      &traffic);

	report->bytes_read += traffic.bytes_read;
	report->bytes_written += traffic.bytes_written;
	report->refused += rc == -ENOSPC && move->chosen;
	if (!rc) {
		move->hot = move->chosen;
		report->promoted += move->hot;
		report->demoted += !move->hot;
	}
	/* These concern one segment, which a later plan may try again. */
	if (!rc || rc == -ENOSPC || rc == -ENOENT || rc == -EAGAIN ||
	    rc == -EIO)
		return 1;
	tiers->next = 2 * tiers->count;
	tiers->seen.steady = false;
	return rc;
}
