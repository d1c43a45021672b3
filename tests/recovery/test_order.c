/* The tracker and the scheduler, with no store. */
#include "codec/random.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "recovery/scheduler.h"
#include "recovery/tracker.h"
#include "tests/support/unit.h"

#include <math.h>

static uint64_t pop(struct scheduler *scheduler)
{
	uint64_t segment, bytes;

	REQUIRE(scheduler_first(scheduler, &segment, &bytes));
	scheduler_remove(scheduler, segment);
	return segment;
}

static void read_times(struct tracker *tracker, uint64_t segment,
		       unsigned times)
{
	while (times--)
		tracker_read(tracker, segment, false);
}

/* How many times as hot `a` is as `b`. */
static double ratio(struct tracker *tracker, uint64_t a, uint64_t b)
{
	return exp2(((double)tracker_heat(tracker, a) -
		     (double)tracker_heat(tracker, b)) /
		    HEAT_DOUBLING);
}

static void heat_counts_reads(void)
{
	struct tracker *tracker = tracker_new(8 * MIB);

	read_times(tracker, 7, 12);
	read_times(tracker, UINT64_MAX, 3);
	REQUIRE(fabs(ratio(tracker, 7, UINT64_MAX) - 4) < 1e-6);
	REQUIRE_EQUAL(tracker_heat(tracker, 8), 0);
	tracker_forget(tracker, 7);
	REQUIRE_EQUAL(tracker_heat(tracker, 7), 0);
	tracker_free(tracker);
}

static void heat_halves_in_32_reads_a_segment(void)
{
	struct tracker *tracker = tracker_new(8 * MIB);

	for (unsigned i = 1000; i < 2000; i++)
		read_times(tracker, i, 1);
	read_times(tracker, 1, 1);
	for (unsigned i = 0; i < 3 * 32 * 1000; i++)
		read_times(tracker, 1000 + i % 1000, 1);
	read_times(tracker, 2, 1);
	REQUIRE(fabs(ratio(tracker, 2, 1) - 8) < 0.2);
	tracker_free(tracker);
}

static void *read_many(void *tracker)
{
	for (unsigned i = 0; i < 40000; i++)
		tracker_read(tracker, i % 5000 * 7, i % 5000 == 1);
	return NULL;
}

static void note_read(void *context, uint64_t segment, uint64_t heat,
		      bool waited)
{
	bool *seen = context;

	REQUIRE(heat && segment % 7 == 0 && waited == (segment == 7));
	seen[segment / 7] = true;
}

static void drains_miss_no_concurrent_read(void)
{
	struct tracker *tracker = tracker_new(8 * MIB);
	bool seen[5000] = { false };
	pthread_t threads[4];

	for (size_t i = 0; i < COUNT_OF(threads); i++)
		threads[i] = thread_start(read_many, tracker);
	for (size_t i = 0; i < COUNT_OF(threads); i++) {
		tracker_drain(tracker, note_read, seen);
		pthread_join(threads[i], NULL);
	}
	tracker_drain(tracker, note_read, seen);
	for (size_t i = 0; i < COUNT_OF(seen); i++)
		REQUIRE(seen[i]);
	seen[0] = false;
	tracker_drain(tracker, note_read, seen);
	REQUIRE(!seen[0]);
	tracker_free(tracker);
}

static void redundancy_then_promotion_then_heat_then_place(void)
{
	struct scheduler *scheduler = scheduler_new();
	static const uint64_t want[] = { 6, 5, 4, 3, 1, 2 };

	scheduler_put(scheduler, 2, 1, 0, 1);
	scheduler_put(scheduler, 1, 1, 0, 1);
	scheduler_put(scheduler, 3, 1, 9 * HEAT_DOUBLING, 1);
	scheduler_put(scheduler, 4, 1, 0, 1);
	scheduler_warm(scheduler, 4, HEAT_DOUBLING, true);
	scheduler_put(scheduler, 5, 0, 0, 1);
	scheduler_put(scheduler, 6, -1, 0, 1);
	for (size_t i = 0; i < COUNT_OF(want); i++)
		REQUIRE_EQUAL(pop(scheduler), want[i]);
	scheduler_free(scheduler);
}

#define MODEL_SEGMENTS 600

struct model_entry {
	bool waiting, promoted;
	int margin;
	uint64_t heat, bytes;
};

static bool model_before(const struct model_entry *a,
			 const struct model_entry *b)
{
	if (a->margin != b->margin)
		return a->margin < b->margin;
	return a->promoted != b->promoted ? a->promoted : a->heat > b->heat;
}

static void model_compare(const struct model_entry *model,
			  const struct scheduler *scheduler)
{
	const struct model_entry *first = NULL;
	uint64_t count = 0, total = 0, segment, bytes;

	for (unsigned i = 0; i < MODEL_SEGMENTS; i++) {
		if (!model[i].waiting)
			continue;
		count++;
		total += model[i].bytes;
		if (!first || model_before(&model[i], first))
			first = &model[i];
	}
	REQUIRE_EQUAL(scheduler_totals(scheduler).segments, count);
	REQUIRE_EQUAL(scheduler_totals(scheduler).bytes, total);
	REQUIRE_EQUAL(scheduler_first(scheduler, &segment, &bytes),
		      first != NULL);
	if (first)
		REQUIRE(&model[segment] == first && bytes == first->bytes);
}

static void scheduler_agrees_with_a_plain_search(void)
{
	struct model_entry model[MODEL_SEGMENTS] = { 0 };
	struct scheduler *scheduler = scheduler_new();
	uint64_t random = 1, bytes;

	for (unsigned step = 0; step < 40000; step++) {
		uint64_t segment = random_below(&random, MODEL_SEGMENTS);
		uint64_t heat = random_below(&random, 6) * HEAT_DOUBLING;
		uint64_t action = random_below(&random, 6);
		struct model_entry *entry = &model[segment];
		/* It swells and drains by turns, so that it resizes both ways.
		 */
		bool filling = step / 4000 % 2 == 0;

		if (action < 3 && filling) {
			*entry = (struct model_entry){
				true, entry->waiting && entry->promoted,
				(int)random_below(&random, 4) - 1, heat, step
			};
			scheduler_put(scheduler, segment, entry->margin, heat,
				      step);
		} else if (action < 4) {
			entry->heat = heat;
			entry->promoted |= step % 3 == 0;
			scheduler_warm(scheduler, segment, heat, step % 3 == 0);
		} else if (action == 4 ||
			   scheduler_first(scheduler, &segment, &bytes)) {
			model[segment].waiting = false;
			scheduler_remove(scheduler, segment);
		}
		model_compare(model, scheduler);
	}
	scheduler_free(scheduler);
}

/* `ncfs-bench tracking` shows the same bounds with ten million. */
static void scheduler_is_small_and_logarithmic(void)
{
	struct scheduler *scheduler = scheduler_new();
	const uint64_t bits = 18, count = BIT(bits) - 1;
	uint64_t random = 2;

	/* Each is hotter than the last, so each climbs the whole heap. */
	for (uint64_t i = 1; i <= count; i++) {
		uint64_t before = scheduler_totals(scheduler).moves;

		scheduler_put(scheduler, i << 20, 1, i * HEAT_DOUBLING, MIB);
		REQUIRE(scheduler_totals(scheduler).moves - before <= bits);
		REQUIRE(scheduler_totals(scheduler).memory_bytes <=
			36 * i + 4096);
	}
	for (uint64_t i = 1; i <= count; i++) {
		uint64_t before = scheduler_totals(scheduler).moves;

		scheduler_warm(scheduler, random_below(&random, count) << 20, 0,
			       true);
		pop(scheduler);
		REQUIRE(scheduler_totals(scheduler).moves - before <= 2 * bits);
	}
	REQUIRE(scheduler_totals(scheduler).memory_bytes < 16 * KIB);
	scheduler_free(scheduler);
}

UNIT_MAIN(UNIT(heat_counts_reads), UNIT(heat_halves_in_32_reads_a_segment),
	  UNIT(drains_miss_no_concurrent_read),
	  UNIT(redundancy_then_promotion_then_heat_then_place),
	  UNIT(scheduler_agrees_with_a_plain_search),
	  UNIT(scheduler_is_small_and_logarithmic))
