#include "recovery/payoff.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <math.h>
#include <string.h>

/* The pace of the reads is that of about so many segments. */
#define MENDS_REMEMBERED 256
/* The first few end late, as many are in flight. */
#define MENDS_AT_START 4
#define READS_MIN 8
/* Jumping delays the rest. */
#define TIMES_THE_MEAN 2
/*
 * With k helpers, one read in k is bad and costs k - 1 calls more: about a call
 * for each read. A jump costs each helper a seek, if no reader does so anyway.
 */
#define READS_A_HELPER 0.5
#define HELPERS_MIN 2

struct payoff {
	struct store *store;
	struct tracker *tracker;
	double reads, mends; /* lately */
	/* Counts of reads: at the start, the last call and the last survey. */
	uint64_t started_at, seen_at, surveyed_at;
	double total; /* the weight of all segments, by that survey */
	uint64_t waiting;
	struct writer found; /* ids */
};

struct payoff *payoff_new(struct store *store, struct tracker *reads)
{
	struct payoff *payoff = memory_new(1, sizeof(*payoff));

	payoff->store = store;
	payoff->tracker = reads;
	payoff_restart(payoff);
	return payoff;
}

void payoff_free(struct payoff *payoff)
{
	free(payoff->found.data);
	free(payoff);
}

void payoff_restart(struct payoff *payoff)
{
	payoff->started_at = payoff->seen_at = payoff->surveyed_at =
		tracker_reads(payoff->tracker);
	payoff->reads = payoff->total = 0;
	payoff->mends = MENDS_AT_START;
}

void payoff_note_mend(struct payoff *payoff)
{
	if (++payoff->mends < MENDS_REMEMBERED)
		return;
	payoff->reads /= 2;
	payoff->mends /= 2;
}

/* The reads that a segment of this weight is spared, if it goes now. */
static double spared(const struct payoff *payoff, double weight)
{
	double waiting = (double)payoff->waiting;
	double mean = 1 / MAX((double)tracker_known(payoff->tracker), waiting);
	/* A count strays by about its root. */
	double share = (weight - sqrt(weight)) / payoff->total;

	/* The sweep is half of the way from it, on average. */
	return (share - TIMES_THE_MEAN * mean) * payoff->reads / payoff->mends *
	       waiting / 2;
}

static void consider(void *context, uint64_t segment, double weight)
{
	struct payoff *payoff = context;

	if (payoff->total > 0 &&
	    spared(payoff, weight) >= HELPERS_MIN * READS_A_HELPER)
		write_bytes(&payoff->found, &segment, sizeof(segment));
}

static void consider_read(void *context, uint64_t segment, uint64_t heat,
			  bool waited)
{
	struct payoff *payoff = context;

	if (waited)
		consider(payoff, segment, tracker_weigh(payoff->tracker, heat));
}

/* Soon after the start, and then so seldom that it costs a constant a read. */
static bool survey_is_due(const struct payoff *payoff)
{
	uint64_t wait = MIN(payoff->surveyed_at - payoff->started_at,
			    tracker_known(payoff->tracker) / 4);

	return payoff->seen_at - payoff->surveyed_at >= MAX(wait, READS_MIN);
}

void payoff_find(struct payoff *payoff, uint64_t waiting, payoff_fn *each,
		 void *context)
{
	struct tracker *tracker = payoff->tracker;
	uint64_t reads = tracker_reads(tracker), segment;

	payoff->reads += (double)(reads - payoff->seen_at);
	payoff->seen_at = reads;
	payoff->waiting = MAX(waiting, 1);
	payoff->found.len = 0;
	if (survey_is_due(payoff)) {
		payoff->surveyed_at = reads;
		payoff->total = tracker_each(tracker, NULL, NULL);
		tracker_each(tracker, consider, payoff);
	}
	tracker_drain(tracker, consider_read, payoff);
	for (size_t at = 0; at < payoff->found.len; at += sizeof(segment)) {
		memcpy(&segment, payoff->found.data + at, sizeof(segment));

		uint64_t heat = tracker_heat(tracker, segment);
		unsigned width = store_decode_width(payoff->store, segment);

		if (width && spared(payoff, tracker_weigh(tracker, heat)) >=
				     width * READS_A_HELPER)
			each(context, segment, heat);
	}
}
