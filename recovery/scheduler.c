/*
 * A binary heap, and a hash table that finds a segment in it. A slot of the
 * table holds only an index into the heap, and each entry of the heap names its
 * slot, so that moving it needs no search.
 */
#include "recovery/scheduler.h"

#include "fs/base/hash_table.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "recovery/tracker.h"

/* A rank is a margin, a bit and a band, from the top. The lowest goes first. */
#define RANK_MARGIN_SHIFT 56
#define RANK_UNPROMOTED BIT(55)
#define RANK_COLD (RANK_UNPROMOTED - 1)
#define BAND_HEAT (HEAT_DOUBLING / 2)

#define ROOM_MIN 64

struct entry {
	uint64_t rank;
	uint64_t segment;
	uint32_t bytes;
	uint32_t slot;
};

struct scheduler {
	struct entry *heap;	 /* from 1, as 0 marks a free slot */
	struct hash_table index; /* by segment + 1 */
	uint32_t count, room;
	uint64_t bytes, moves;
};

static bool goes_before(const struct entry *a, const struct entry *b)
{
	return a->rank != b->rank ? a->rank < b->rank : a->segment < b->segment;
}

static struct entry *heap_of(const struct hash_table *index)
{
	return CONTAINER_OF(index, struct scheduler, index)->heap;
}

static uint64_t slot_key(const struct hash_table *index, const void *slot)
{
	uint32_t at = *(const uint32_t *)slot;

	return at ? heap_of(index)[at].segment + 1 : 0;
}

static void slot_moved(struct hash_table *index, size_t slot)
{
	heap_of(index)[*(uint32_t *)hash_table_slot(index, slot)].slot =
		(uint32_t)slot;
}

static const struct hash_kind slot_kind = { sizeof(uint32_t), slot_key,
					    slot_moved };

/* Leaves room for a fifth more than it holds. */
static void resize(struct scheduler *scheduler)
{
	scheduler->room = scheduler->count + scheduler->count / 5 + ROOM_MIN;
	scheduler->heap =
		memory_resize(scheduler->heap, (size_t)scheduler->room + 1,
			      sizeof(struct entry));
}

static void heap_set(struct scheduler *scheduler, size_t index,
		     const struct entry *entry)
{
	scheduler->heap[index] = *entry;
	*(uint32_t *)hash_table_slot(&scheduler->index, entry->slot) =
		(uint32_t)index;
	scheduler->moves++;
}

/* Puts `entry` in the heap, up or down from the hole at `index`. */
static void heap_settle(struct scheduler *scheduler, size_t index,
			struct entry entry)
{
	const struct entry *heap = scheduler->heap;

	for (; index > 1 && goes_before(&entry, &heap[index / 2]); index /= 2)
		heap_set(scheduler, index, &heap[index / 2]);
	for (size_t child; (child = 2 * index) <= scheduler->count;
	     index = child) {
		if (child < scheduler->count &&
		    goes_before(&heap[child + 1], &heap[child]))
			child++;
		if (!goes_before(&heap[child], &entry))
			break;
		heap_set(scheduler, index, &heap[child]);
	}
	heap_set(scheduler, index, &entry);
}

struct scheduler *scheduler_new(void)
{
	struct scheduler *scheduler = memory_new(1, sizeof(*scheduler));

	hash_table_init(&scheduler->index, &slot_kind);
	resize(scheduler);
	return scheduler;
}

void scheduler_free(struct scheduler *scheduler)
{
	free(scheduler->heap);
	hash_table_clear(&scheduler->index);
	free(scheduler);
}

static uint64_t coldness(uint64_t heat)
{
	return RANK_COLD - heat / BAND_HEAT;
}

void scheduler_put(struct scheduler *scheduler, uint64_t segment, int margin,
		   uint64_t heat, uint64_t bytes)
{
	if (scheduler->count == scheduler->room)
		resize(scheduler);

	uint32_t *slot = hash_table_add(&scheduler->index, segment + 1);
	struct entry entry = { .segment = segment,
			       .bytes = (uint32_t)MIN(bytes, UINT32_MAX),
			       .slot = (uint32_t)hash_table_number(
				       &scheduler->index, slot) };
	uint32_t index = *slot;

	if (index) {
		entry.rank = scheduler->heap[index].rank & RANK_UNPROMOTED;
		scheduler->bytes -= scheduler->heap[index].bytes;
	} else {
		entry.rank = RANK_UNPROMOTED;
		index = ++scheduler->count;
	}
	entry.rank |=
		(uint64_t)(margin + 1) << RANK_MARGIN_SHIFT | coldness(heat);
	scheduler->bytes += entry.bytes;
	heap_settle(scheduler, index, entry);
}

bool scheduler_warm(struct scheduler *scheduler, uint64_t segment,
		    uint64_t heat, bool promote)
{
	const uint32_t *slot = hash_table_find(&scheduler->index, segment + 1);

	if (!slot)
		return false;

	struct entry entry = scheduler->heap[*slot];

	entry.rank = (entry.rank & ~RANK_COLD) | coldness(heat);
	if (promote)
		entry.rank &= ~RANK_UNPROMOTED;
	heap_settle(scheduler, *slot, entry);
	return true;
}

bool scheduler_restate(struct scheduler *scheduler, uint64_t segment,
		       int margin, uint64_t bytes)
{
	const uint32_t *slot = hash_table_find(&scheduler->index, segment + 1);

	if (slot)
		scheduler_put(scheduler, segment, margin,
			      (~scheduler->heap[*slot].rank & RANK_COLD) *
				      BAND_HEAT,
			      bytes);
	return slot;
}

void scheduler_remove(struct scheduler *scheduler, uint64_t segment)
{
	uint32_t *slot = hash_table_find(&scheduler->index, segment + 1);

	if (!slot)
		return;

	uint32_t index = *slot;

	scheduler->bytes -= scheduler->heap[index].bytes;
	hash_table_remove(&scheduler->index, slot);

	struct entry last = scheduler->heap[scheduler->count--];

	if (index <= scheduler->count)
		heap_settle(scheduler, index, last);
	if (scheduler->count + ROOM_MIN < scheduler->room / 4)
		resize(scheduler);
}

bool scheduler_first(const struct scheduler *scheduler, uint64_t *segment,
		     uint64_t *bytes)
{
	if (!scheduler->count)
		return false;
	*segment = scheduler->heap[1].segment;
	*bytes = scheduler->heap[1].bytes;
	return true;
}

int scheduler_first_margin(const struct scheduler *scheduler)
{
	return (int)(scheduler->heap[1].rank >> RANK_MARGIN_SHIFT) - 1;
}

bool scheduler_first_is_warm(const struct scheduler *scheduler)
{
	return scheduler->count &&
	       (scheduler->heap[1].rank & RANK_COLD) != RANK_COLD;
}

struct scheduler_totals scheduler_totals(const struct scheduler *scheduler)
{
	return (struct scheduler_totals){
		.segments = scheduler->count,
		.bytes = scheduler->bytes,
		.memory_bytes =
			scheduler->room * sizeof(struct entry) +
			hash_table_size(&scheduler->index) * sizeof(uint32_t),
		.moves = scheduler->moves,
	};
}
