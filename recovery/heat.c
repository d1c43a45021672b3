#include "recovery/heat.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/mend.h"
#include "recovery/visits.h"

/* The first reads are judged before any has returned, or by the host's cache.
 */
#define SEEKLESS_READS 64
#define TRACKER_PARTS 16 /* each has 1 / n of the store's memory */

struct heat {
	struct store *store;
	struct tracker *reads, *visits;
	struct visits *recent;
	atomic_uint seekless_reads; /* in a row, of those that met a loss */
};

struct heat *heat_new(struct store *store)
{
	struct heat *heat = memory_new(1, sizeof(*heat));

	heat->store = store;
	heat->reads = tracker_new(store_memory_bytes(store) / TRACKER_PARTS);
	heat->visits = tracker_new(store_memory_bytes(store) / TRACKER_PARTS);
	heat->recent = visits_new();
	tracker_load(heat->reads, store, TRACKER_READS);
	tracker_load(heat->visits, store, TRACKER_VISITS);
	return heat;
}

void heat_free(struct heat *heat)
{
	tracker_free(heat->reads);
	tracker_free(heat->visits);
	free(heat->recent);
	free(heat);
}

uint64_t heat_save(struct heat *heat)
{
	return tracker_save(heat->reads, heat->store, TRACKER_READS) +
	       tracker_save(heat->visits, heat->store, TRACKER_VISITS);
}

void heat_note_read(struct heat *heat, const struct store_read_event *event)
{
	if (event->waiting)
		heat->seekless_reads =
			event->seekless
				? MIN(heat->seekless_reads + 1, SEEKLESS_READS)
				: 0;
	tracker_read(heat->reads, event->segment, event->waiting);
	if (event->tiered && visits_note(heat->recent, event->segment,
					 event->at, (uint32_t)event->bytes))
		tracker_read(heat->visits, event->segment, false);
}

void heat_note_move(struct heat *heat, uint64_t from, uint64_t to, double part)
{
	tracker_move(heat->reads, from, to, part);
	tracker_move(heat->visits, from, to, part);
}

void heat_forget(struct heat *heat, uint64_t segment)
{
	tracker_forget(heat->reads, segment);
	tracker_forget(heat->visits, segment);
}

struct tracker *heat_of_reads(struct heat *heat)
{
	return heat->reads;
}

struct tracker *heat_of_visits(struct heat *heat)
{
	return heat->visits;
}

bool heat_is_seekless(const struct heat *heat)
{
	return heat->seekless_reads == SEEKLESS_READS;
}
