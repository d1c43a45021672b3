#include "recovery/backlog.h"

#include "fs/base/bits.h"
#include "fs/base/memory.h"
#include "recovery/payoff.h"
#include "recovery/scheduler.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <string.h>

#define ATTEMPTS_MAX 3
#define LISTED_AHEAD 1024
#define STEP_SEGMENTS 256
/* Of the store's memory, as 1 / n. */
#define QUEUE_PARTS 8
#define SETBACK_PARTS 64
#define SETBACK_BYTES 80 /* with its node */

/* A segment that a mend left damaged. */
struct setback {
	uint64_t segment;
	unsigned attempts;
	int rc;
	bool given_up;
};

struct flight {
	uint64_t segment, bytes;
};

struct backlog {
	struct store *store;
	enum repair_order order;
	struct heat *heat;
	struct payoff *payoff;
	struct scheduler *scheduler;
	uint64_t queue_max;
	bool missed;	/* a report found the queue full */
	void *setbacks; /* a tsearch() tree */
	uint64_t setback_count, setback_max;
	struct flight flights[REPAIR_WORKERS_MAX];
	unsigned flight_count;
	/* The sweep makes a pass for each margin, from the least. */
	uint64_t passes;	   /* those left, as in struct store_backlog */
	uint64_t scanned;	   /* the last id of the pass under way */
	uint64_t left, left_bytes; /* while there are passes; listed or not */
	bool retry;
	bool recoding;		     /* some segment has been seen outdated */
	struct backlog_counts tally; /* of what is not waiting */
};

static int setback_compare(const void *a, const void *b)
{
	uint64_t x = ((const struct setback *)a)->segment;
	uint64_t y = ((const struct setback *)b)->segment;

	return (x > y) - (x < y);
}

static struct setback *setback_find(struct backlog *backlog, uint64_t segment)
{
	struct setback key = { .segment = segment };
	struct setback **found =
		tfind(&key, &backlog->setbacks, setback_compare);

	return found ? *found : NULL;
}

/* NULL: there are too many to remember. */
static struct setback *setback_get(struct backlog *backlog, uint64_t segment)
{
	struct setback *setback = setback_find(backlog, segment);

	if (setback || backlog->setback_count == backlog->setback_max)
		return setback;
	backlog->setback_count++;
	setback = memory_new(1, sizeof(*setback));
	setback->segment = segment;
	if (!tsearch(setback, &backlog->setbacks, setback_compare))
		abort();
	return setback;
}

static void setback_clear(struct backlog *backlog, uint64_t segment)
{
	struct setback *setback = setback_find(backlog, segment);

	if (setback)
		tdelete(setback, &backlog->setbacks, setback_compare);
	backlog->setback_count -= setback != NULL;
	free(setback);
}

struct backlog *backlog_new(struct store *store, struct heat *heat,
			    enum repair_order order)
{
	struct backlog *backlog = memory_new(1, sizeof(*backlog));

	backlog->store = store;
	backlog->order = order;
	backlog->heat = heat;
	backlog->payoff = payoff_new(store, heat_of_reads(heat));
	backlog->scheduler = scheduler_new();
	backlog->queue_max = MAX(store_memory_bytes(store) / QUEUE_PARTS /
					 SCHEDULER_SEGMENT_BYTES,
				 2 * LISTED_AHEAD);
	backlog->setback_max =
		MAX(store_memory_bytes(store) / SETBACK_PARTS / SETBACK_BYTES,
		    LISTED_AHEAD);
	return backlog;
}

void backlog_forgive(struct backlog *backlog)
{
	tdestroy(backlog->setbacks, free);
	backlog->setbacks = NULL;
	backlog->setback_count = 0;
}

void backlog_free(struct backlog *backlog)
{
	backlog_forgive(backlog);
	payoff_free(backlog->payoff);
	scheduler_free(backlog->scheduler);
	free(backlog);
}

static struct flight *flight_find(struct backlog *backlog, uint64_t segment)
{
	for (unsigned i = 0; i < backlog->flight_count; i++)
		if (backlog->flights[i].segment == segment)
			return &backlog->flights[i];
	return NULL;
}

static bool has_work(const struct segment_health *health)
{
	return (health->damaged || health->outdated) && health->mendable;
}

static bool is_amiss(const struct segment_health *health)
{
	return health->damaged || health->outdated || health->margin < 0;
}

static uint64_t queued(const struct backlog *backlog)
{
	return scheduler_totals(backlog->scheduler).segments;
}

static int pass_margin(const struct backlog *backlog)
{
	return (int)bits_first(backlog->passes) - 1;
}

/* Reads that waited before there was anything to do promote nothing. */
static void note_work(struct backlog *backlog)
{
	if (backlog->passes || queued(backlog) || backlog->flight_count)
		return;
	tracker_drain(heat_of_reads(backlog->heat), NULL, NULL);
	payoff_restart(backlog->payoff);
}

static void enqueue(struct backlog *backlog,
		    const struct segment_health *health)
{
	if (scheduler_restate(backlog->scheduler, health->id, health->margin,
			      health->bytes))
		return;
	note_work(backlog);
	scheduler_put(
		backlog->scheduler, health->id, health->margin,
		backlog->order == REPAIR_HOTTEST
			? tracker_heat(heat_of_reads(backlog->heat), health->id)
			: 0,
		health->bytes);
}

/* Counts a segment that stays as it is. */
static void tally(struct backlog *backlog, const struct segment_health *health,
		  const struct setback *setback)
{
	if (health->margin < 0 || (setback && setback->rc == -EIO)) {
		backlog->tally.lost++;
	} else if (setback) {
		backlog->tally.failed++;
		backlog->tally.failure = setback->rc;
	} else {
		backlog->tally.stranded++;
	}
}

/* Returns whether the segment waits. */
static bool review(struct backlog *backlog, const struct segment_health *health,
		   const struct setback *setback)
{
	bool waits = has_work(health) && !(setback && setback->given_up) &&
		     !flight_find(backlog, health->id);

	if (waits)
		enqueue(backlog, health);
	else
		scheduler_remove(backlog->scheduler, health->id);
	return waits;
}

static void review_id(struct backlog *backlog, uint64_t segment)
{
	struct segment_health health;

	if (store_segment_health(backlog->store, segment, &health)) {
		scheduler_remove(backlog->scheduler, segment);
		setback_clear(backlog, segment);
	} else {
		review(backlog, &health, setback_find(backlog, segment));
	}
}

/*
 * One that the sweep has not listed may or may not need anything, which is
 * asked when it comes first.
 */
static void warm(void *context, uint64_t segment, uint64_t heat, bool waited)
{
	struct backlog *backlog = context;

	if (scheduler_warm(backlog->scheduler, segment, heat, waited) ||
	    !backlog->passes || queued(backlog) >= backlog->queue_max)
		return;
	scheduler_put(backlog->scheduler, segment, pass_margin(backlog), heat,
		      0);
	scheduler_warm(backlog->scheduler, segment, heat, waited);
}

static void jump(void *backlog, uint64_t segment, uint64_t heat)
{
	warm(backlog, segment, heat, false);
}

/* The store's counts know nothing of failures. */
static void weigh_setback(const void *node, VISIT visit, void *context)
{
	struct setback *setback = *(struct setback *const *)node;
	struct backlog *backlog = context;
	struct segment_health health;

	if ((visit != postorder && visit != leaf) ||
	    flight_find(backlog, setback->segment) ||
	    store_segment_health(backlog->store, setback->segment, &health) ||
	    !is_amiss(&health))
		return;
	/* Recoding the rest may have made the room that it lacked. */
	if (backlog->retry || (setback->rc == -ENOSPC && backlog->recoding))
		setback->given_up = setback->attempts >= ATTEMPTS_MAX;
	if (has_work(&health) && !setback->given_up)
		return;

	uint64_t *counted = has_work(&health)	? &backlog->left
			    : health.margin < 0 ? &backlog->tally.lost
						: &backlog->tally.stranded;

	*counted = minus(*counted, 1);
	if (has_work(&health))
		backlog->left_bytes = minus(backlog->left_bytes, health.bytes);
	tally(backlog, &health, setback);
}

void backlog_scan_start(struct backlog *backlog, bool retry)
{
	struct store_backlog all;

	store_backlog(backlog->store, &all);
	if (all.margins)
		note_work(backlog);
	backlog->passes = all.margins;
	backlog->scanned = 0;
	backlog->left = all.segments;
	backlog->left_bytes = all.bytes;
	backlog->missed = false;
	backlog->retry = retry;
	backlog->recoding |= all.outdated;
	backlog->tally = (struct backlog_counts){ .lost = all.lost,
						  .stranded = all.stranded };
	twalk_r(backlog->setbacks, weigh_setback, backlog);
	if (backlog->order == REPAIR_HOTTEST && all.segments >= LISTED_AHEAD)
		tracker_hottest(heat_of_reads(backlog->heat),
				backlog->queue_max / 2, warm, backlog);
}

static int list_some(struct backlog *backlog)
{
	for (unsigned i = 0; backlog->passes && i < STEP_SEGMENTS; i++) {
		const struct segment_query query = { SEGMENTS_TO_MEND,
						     pass_margin(backlog) };
		struct segment_health health;
		int rc = store_segment_find(backlog->store, query,
					    backlog->scanned, &health);

		if (rc && rc != -ENOENT)
			return rc;
		backlog->scanned = rc ? 0 : health.id;
		if (rc)
			backlog->passes &= backlog->passes - 1;
		else
			review(backlog, &health,
			       setback_find(backlog, health.id));
	}
	return 1;
}

static void follow_reads(struct backlog *backlog)
{
	if (backlog->order == REPAIR_HOT && !heat_is_seekless(backlog->heat))
		payoff_find(backlog->payoff,
			    backlog_counts(backlog).waiting -
				    backlog->flight_count,
			    jump, backlog);
	else if (backlog->order != REPAIR_SEQUENTIAL)
		tracker_drain(heat_of_reads(backlog->heat), warm, backlog);
}

/* False: it gave way to another, and so did several more. */
static bool confirm_first(struct backlog *backlog)
{
	uint64_t first, then, bytes;

	for (unsigned i = 0; i < STEP_SEGMENTS; i++) {
		if (!scheduler_first(backlog->scheduler, &first, &bytes))
			return true;
		review_id(backlog, first);
		if (scheduler_first(backlog->scheduler, &then, &bytes) &&
		    then == first)
			return true;
	}
	return false;
}

int backlog_advance(struct backlog *backlog)
{
	if (backlog->passes || queued(backlog))
		follow_reads(backlog);
	if (!confirm_first(backlog))
		return 1;
	if (backlog->missed && !backlog->passes && !queued(backlog))
		backlog_scan_start(backlog, false);
	if (backlog->passes &&
	    (queued(backlog) < LISTED_AHEAD ||
	     scheduler_first_margin(backlog->scheduler) > pass_margin(backlog)))
		return list_some(backlog);
	return 0;
}

void backlog_notice(struct backlog *backlog, uint64_t segment)
{
	if (queued(backlog) < backlog->queue_max)
		review_id(backlog, segment);
	else
		backlog->missed = true;
}

bool backlog_first(struct backlog *backlog, uint64_t *segment, uint64_t *bytes)
{
	return scheduler_first(backlog->scheduler, segment, bytes);
}

bool backlog_first_jumps(const struct backlog *backlog)
{
	return scheduler_first_is_warm(backlog->scheduler);
}

void backlog_take(struct backlog *backlog, uint64_t segment, uint64_t bytes)
{
	scheduler_remove(backlog->scheduler, segment);
	backlog->flights[backlog->flight_count++] =
		(struct flight){ segment, bytes };
}

/* Returns whether it waits for another try. */
static bool judge(struct backlog *backlog, uint64_t segment, int rc)
{
	struct setback forgotten = { .attempts = ATTEMPTS_MAX };
	struct segment_health health;

	/* It may have been damaged again, or found worse, on the way. */
	if (store_segment_health(backlog->store, segment, &health) ||
	    (!rc && !has_work(&health))) {
		setback_clear(backlog, segment);
		return false;
	}

	struct setback *setback = setback_get(backlog, segment);

	setback = setback ? setback : &forgotten;
	setback->rc = rc;
	/* Only a change of backends helps data that is lost or has no room. */
	setback->given_up = ++setback->attempts >= ATTEMPTS_MAX || rc == -EIO ||
			    rc == -ENOSPC;
	if (review(backlog, &health, setback))
		return true;
	if (is_amiss(&health))
		tally(backlog, &health, setback);
	return false;
}

void backlog_give_back(struct backlog *backlog, uint64_t segment, int rc)
{
	struct flight *flight = flight_find(backlog, segment);
	uint64_t bytes = flight ? flight->bytes : 0;

	if (flight)
		*flight = backlog->flights[--backlog->flight_count];
	payoff_note_mend(backlog->payoff);
	if (judge(backlog, segment, rc))
		return;
	backlog->left = minus(backlog->left, 1);
	backlog->left_bytes = minus(backlog->left_bytes, bytes);
}

struct backlog_counts backlog_counts(const struct backlog *backlog)
{
	struct scheduler_totals queue = scheduler_totals(backlog->scheduler);
	struct backlog_counts counts = backlog->tally;

	counts.in_flight = backlog->flight_count;
	for (unsigned i = 0; i < backlog->flight_count; i++)
		counts.in_flight_bytes += backlog->flights[i].bytes;
	counts.waiting = queue.segments + counts.in_flight;
	counts.waiting_bytes = queue.bytes + counts.in_flight_bytes;
	if (backlog->passes) {
		counts.waiting = MAX(backlog->left,
				     counts.in_flight + (queue.segments > 0));
		counts.waiting_bytes =
			MAX(backlog->left_bytes, counts.waiting_bytes);
	}
	return counts;
}

int backlog_verdict(const struct backlog_counts *counts, struct error *error)
{
	if (counts->lost)
		return error_set(
			error, -EIO,
			"%" PRIu64 " segment%s cannot be rebuilt whole, as too "
			"many shards are gone; ncfs scrub lists the files hit",
			counts->lost, counts->lost == 1 ? "" : "s");
	if (!counts->failed)
		return 0;

	bool full = counts->failure == -ENOSPC;

	if (blame_of(counts->failure) == BLAME_HOST)
		return error_set(
			error, counts->failure,
			"the repair met a limit of this host: %s; no "
			"data is lost, and a later one goes on from here",
			strerror(-counts->failure));
	return error_set(
		error, full ? -ENOSPC : -ENOTCONN,
		"%" PRIu64 " segment%s not rebuilt, as a backend %s; "
		"no data is lost, and a later repair goes on from here",
		counts->failed, counts->failed == 1 ? " was" : "s were",
		full ? "is full" : "failed on the way");
}
