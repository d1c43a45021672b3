/* Answers from the bands and the cohorts, once those are sure to be whole. */
#include "fs/store/segments/private.h"

#include <errno.h>

#define READ_AT_ONCE 1024

uint64_t band_next(struct segments *segments, unsigned band, uint64_t after)
{
	uint64_t id;

	do
		id = band_seek(segments, band, after);
	while (census_mend(segments));
	return id;
}

struct leaver {
	uint64_t number, id;
};

static int by_number(const void *a, const void *b)
{
	const struct leaver *x = a, *y = b;

	return (x->number > y->number) - (x->number < y->number);
}

/* The segments that no file uses, by cohort. */
static struct writer list_leavers(struct segments *segments)
{
	struct writer list = { 0 };
	struct segment segment;
	struct cohort one;

	for (uint64_t id = 0; (id = band_next(segments, BAND_DEAD, id));)
		if (!segment_load(segments, id, &segment))
			write_bytes(
				&list,
				&(struct leaver){
					cohort_of_one(segments, &segment, &one),
					id },
				sizeof(struct leaver));
	if (list.len)
		qsort(list.data, list.len / sizeof(struct leaver),
		      sizeof(struct leaver), by_number);
	return list;
}

/* As cohort_next(), and gives one of its segments. */
static bool cohort_sample(struct segments *segments, struct key *cursor,
			  struct cohort *cohort, uint64_t *id)
{
	const struct key from = *cursor;
	bool found;

	do {
		*cursor = from;
		found = cohort_next(segments, cursor, cohort);
		*id = found ? cohort_next_id(segments, key_number(cursor, 0), 0)
			    : 0;
	} while (census_mend(segments));
	return found;
}

static void pace(struct segments *segments, uint64_t read)
{
	if (read % READ_AT_ONCE == 0)
		map_give_way(segments->map);
}

void cohorts_each(struct segments *segments, bool used_only, cohort_fn *each,
		  void *context)
{
	struct writer list =
		used_only ? list_leavers(segments) : (struct writer){ 0 };
	const struct leaver *leavers = (const struct leaver *)list.data;
	size_t count = list.len / sizeof(*leavers), at = 0;
	struct cohort cohort, one;
	struct key key;

	key_start(&key, KEY_COHORT);
	for (uint64_t i = 1, id; cohort_sample(segments, &key, &cohort, &id);
	     i++) {
		uint64_t number = key_number(&key, 0);
		struct segment_view *view;
		struct segment segment;

		pace(segments, i);
		for (; at < count && leavers[at].number == number; at++)
			if (!segment_load(segments, leavers[at].id, &segment)) {
				cohort_of_one(segments, &segment, &one);
				cohort_add(&cohort, &one, -1);
			}
		if (!cohort.segments || view_load(segments, id, &view))
			continue;
		each(context, view, &cohort);
		view_close(view);
	}
	free(list.data);
}

/* Takes the view over, and keeps it if it passes. */
static bool passes(struct segment_view *view, view_test_fn *test, void *context)
{
	bool passed = test(context, view);

	if (!passed)
		view_close(view);
	return passed;
}

static uint64_t ask_cohorts(struct segments *segments, uint64_t after,
			    view_test_fn *test, void *context)
{
	struct segment_view *view;
	struct cohort cohort;
	uint64_t least = 0;
	struct key key;

	key_start(&key, KEY_COHORT);
	for (uint64_t i = 1; cohort_next(segments, &key, &cohort); i++) {
		pace(segments, i);

		uint64_t id =
			cohort_next_id(segments, key_number(&key, 0), after);

		if (!id || (least && id > least) ||
		    view_load(segments, id, &view) ||
		    !passes(view, test, context))
			continue;
		view_close(view);
		least = id;
	}
	return least;
}

/* Where many pass, trying the next few is cheaper than asking each cohort. */
int view_find(struct segments *segments, uint64_t after, view_test_fn *test,
	      void *context, struct segment_view **view)
{
	assert(mutex_is_held(segments->lock));
	for (uint64_t i = 1; i <= segments->census.cohorts + 1; i++) {
		pace(segments, i);

		int rc = view_next(segments, after, view);

		if (rc)
			return rc;
		after = view_segment(*view)->id;
		if (passes(*view, test, context))
			return 0;
	}

	uint64_t id;
	int rc = -ENOENT;

	/* It may have been freed while others had the lock. */
	for (; rc == -ENOENT; after = id) {
		do
			id = ask_cohorts(segments, after, test, context);
		while (census_mend(segments));
		if (!id)
			break;
		rc = view_load(segments, id, view);
	}
	return rc;
}
