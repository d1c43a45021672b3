/*
 * A large pool is drawn from a sample of each class: the hot and warm segments
 * are picked from the tracker, and the cold ones at even steps of their ids.
 */
#include "tools/pool/heat_map.h"

#include "codec/random.h"
#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "recovery/tracker.h"

#define CELLS_MAX 65536
#define SAMPLES 2048 /* of a class, about */

struct sample {
	uint64_t id;
	char state; /* a cell of its own */
};

struct picture {
	struct store *store;
	struct tracker *tracker;
	double hot_weight; /* twice that of an equal share of the reads */
	uint64_t segments[HEAT_CLASSES];
	struct writer samples[HEAT_CLASSES];
};

static enum heat_class class_of(const struct picture *picture, double weight)
{
	return weight >= picture->hot_weight ? HEAT_HOT : HEAT_WARM;
}

static void count(void *context, uint64_t segment, double weight)
{
	struct picture *picture = context;

	(void)segment;
	picture->segments[class_of(picture, weight)]++;
}

static void pick(void *context, uint64_t segment, double weight)
{
	struct picture *picture = context;
	enum heat_class class = class_of(picture, weight);
	struct sample sample = { .id = segment };

	if (random_below(&segment, picture->segments[class]) < SAMPLES)
		write_bytes(&picture->samples[class], &sample, sizeof(sample));
}

static char state_of(const struct segment_health *health)
{
	if (health->margin < 0)
		return CELL_LOST;
	return health->damaged || health->outdated ? CELL_WAITING : CELL_WHOLE;
}

static int by_id(const void *a, const void *b)
{
	const struct sample *x = a, *y = b;

	return (x->id > y->id) - (x->id < y->id);
}

/* A draft has a heat but no record, and is in no class. */
static void examine(struct picture *picture, enum heat_class class)
{
	struct writer *list = &picture->samples[class];
	struct sample *samples = (struct sample *)list->data;
	size_t count = list->len / sizeof(*samples), kept = 0;
	struct segment_health health;

	if (count)
		qsort(samples, count, sizeof(*samples), by_id);
	for (size_t i = 0; i < count; i++)
		if (!store_segment_health(picture->store, samples[i].id,
					  &health))
			samples[kept++] =
				(struct sample){ health.id, state_of(&health) };
	picture->segments[class] =
		kept ? minus(picture->segments[class], count - kept) : 0;
	list->len = kept * sizeof(*samples);
}

/* The lower half of an id counts the segments that were ever made. */
static void pick_cold(struct picture *picture,
		      const struct store_status *status)
{
	struct segment_health health = { 0 };
	uint64_t skip = 0, after = 0, random = 1;

	if (status->segments > 2 * (uint64_t)SAMPLES &&
	    !store_segment_next(picture->store, 0, &health))
		skip = ((status->newest_segment - health.id) & INT32_MAX) /
		       SAMPLES;
	for (unsigned i = 0;
	     i < 2 * SAMPLES &&
	     !store_segment_next(picture->store, after, &health);
	     i++) {
		struct sample sample = { health.id, state_of(&health) };

		if (!tracker_heat(picture->tracker, health.id))
			write_bytes(&picture->samples[HEAT_COLD], &sample,
				    sizeof(sample));
		/* Equal steps could meet only one rotation of the layout. */
		after = health.id + skip - random_below(&random, MIN(skip, 2));
	}
}

static char blend(char cell, char state)
{
	if (!cell || cell == state)
		return state;
	return cell == CELL_LOST || state == CELL_LOST ? CELL_LOST : CELL_MIXED;
}

static struct heat_band draw(const struct picture *picture,
			     enum heat_class class, unsigned cells)
{
	const struct writer *list = &picture->samples[class];
	const struct sample *samples = (const struct sample *)list->data;
	size_t count = list->len / sizeof(*samples), whole = 0;
	struct heat_band band = { .segments = picture->segments[class],
				  .cells = memory_new(cells + 1, 1) };

	for (size_t i = 0; i < count; i++) {
		char *cell = &band.cells[i * MIN(cells, count) / count];

		*cell = blend(*cell, samples[i].state);
		whole += samples[i].state == CELL_WHOLE;
	}
	band.whole = count ? band.segments * whole / count : band.segments;
	return band;
}

struct heat_band *heat_map(struct store *store, struct recovery *recovery,
			   unsigned cells)
{
	struct heat_band *bands = memory_new(HEAT_CLASSES, sizeof(*bands));
	struct store_status *status = store_status(store);
	struct picture picture = { .store = store,
				   .tracker = recovery_tracker(recovery) };

	picture.hot_weight = 2 * tracker_each(picture.tracker, NULL, NULL) /
			     (double)MAX(status->segments, 1);
	tracker_each(picture.tracker, count, &picture);
	tracker_each(picture.tracker, pick, &picture);
	examine(&picture, HEAT_HOT);
	examine(&picture, HEAT_WARM);
	pick_cold(&picture, status);
	picture.segments[HEAT_COLD] =
		minus(status->segments,
		      picture.segments[HEAT_HOT] + picture.segments[HEAT_WARM]);
	for (unsigned i = 0; i < HEAT_CLASSES; i++) {
		bands[i] = draw(&picture, i, MIN(cells, CELLS_MAX));
		free(picture.samples[i].data);
	}
	free(status);
	return bands;
}
