/* Takes note of each change to a segment or its usage, in memory alone. */
#include "fs/store/segments/private.h"

/* Overwriting goes to and fro between two segments. */
static void touch(struct segments *segments, uint64_t id)
{
	struct writer *touched = &segments->census.touched;
	const uint64_t *ids = (const uint64_t *)touched->data;
	size_t count = touched->len / sizeof(id);

	if (!(count > 0 && ids[count - 1] == id) &&
	    !(count > 1 && ids[count - 2] == id))
		write_bytes(touched, &id, sizeof(id));
}

void totals_add(struct census_totals *sum, const struct census_totals *part)
{
	sum->segments += part->segments;
	sum->stored_bytes += part->stored_bytes;
	sum->live_bytes += part->live_bytes;
	sum->saved_bytes += part->saved_bytes;
	sum->weight += part->weight;
}

void census_note(struct segments *segments, uint64_t id,
		 const struct census_totals *change)
{
	struct census *census = &segments->census;

	assert(mutex_is_held(segments->lock));
	totals_add(&census->totals, change);
	if (id <= census->checked_id)
		totals_add(&census->checked, change);
	census->unsaved = true;
	touch(segments, id);
}
