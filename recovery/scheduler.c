/*
 * A binary heap, and a hash table with linear probing that finds a segment in
 * it. A slot of the table holds only an index into the heap, and each entry of
 * the heap names its slot, so that moving it needs no search.
 */
#include "recovery/scheduler.h"

#include "codec/random.h"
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
	struct entry *heap; /* from 1, as 0 marks a free slot */
	uint32_t *slots;
	uint32_t count, room, slot_count;
	uint64_t bytes, moves;
};

static bool goes_before(const struct entry *a, const struct entry *b)
{
	return a->rank != b->rank ? a->rank < b->rank : a->segment < b->segment;
}

static uint32_t slot_home(const struct scheduler *scheduler, uint64_t segment)
{
	return (uint32_t)random_below(&segment, scheduler->slot_count);
}

static uint32_t slot_after(const struct scheduler *scheduler, uint32_t slot)
{
	return slot + 1 == scheduler->slot_count ? 0 : slot + 1;
}

/* The segment's slot, or the free one that it would take. */
static uint32_t slot_find(const struct scheduler *scheduler, uint64_t segment)
{
	uint32_t slot = slot_home(scheduler, segment);

	while (scheduler->slots[slot] &&
	       scheduler->heap[scheduler->slots[slot]].segment != segment)
		slot = slot_after(scheduler, slot);
	return slot;
}

static void slot_assign(struct scheduler *scheduler, uint32_t index)
{
	struct entry *entry = &scheduler->heap[index];

	entry->slot = slot_find(scheduler, entry->segment);
	scheduler->slots[entry->slot] = index;
}

/* The slots after it may have been reached through it, so they are redone. */
static void slot_clear(struct scheduler *scheduler, uint32_t slot)
{
	scheduler->slots[slot] = 0;
	for (;;) {
		slot = slot_after(scheduler, slot);

		uint32_t index = scheduler->slots[slot];

		if (!index)
			return;
		scheduler->slots[slot] = 0;
		slot_assign(scheduler, index);
	}
}

/* Leaves room for a fifth more than it holds. */
static void resize(struct scheduler *scheduler)
{
	scheduler->room = scheduler->count + scheduler->count / 5 + ROOM_MIN;
	scheduler->slot_count = scheduler->room + scheduler->room / 3;
	scheduler->heap =
		memory_resize(scheduler->heap, (size_t)scheduler->room + 1,
			      sizeof(struct entry));
	free(scheduler->slots);
	scheduler->slots = memory_new(scheduler->slot_count, sizeof(uint32_t));
	for (uint32_t i = 1; i <= scheduler->count; i++)
		slot_assign(scheduler, i);
}

static void heap_set(struct scheduler *scheduler, size_t index,
		     const struct entry *entry)
{
	scheduler->heap[index] = *entry;
	scheduler->slots[entry->slot] = (uint32_t)index;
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

	resize(scheduler);
	return scheduler;
}

void scheduler_free(struct scheduler *scheduler)
{
	free(scheduler->heap);
	free(scheduler->slots);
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

	struct entry entry = { .segment = segment,
			       .bytes = (uint32_t)MIN(bytes, UINT32_MAX),
			       .slot = slot_find(scheduler, segment) };
	uint32_t index = scheduler->slots[entry.slot];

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

void scheduler_warm(struct scheduler *scheduler, uint64_t segment,
		    uint64_t heat, bool promote)
{
	uint32_t index = scheduler->slots[slot_find(scheduler, segment)];

	if (!index)
		return;

	struct entry entry = scheduler->heap[index];

	entry.rank = (entry.rank & ~RANK_COLD) | coldness(heat);
	if (promote)
		entry.rank &= ~RANK_UNPROMOTED;
	heap_settle(scheduler, index, entry);
}

void scheduler_remove(struct scheduler *scheduler, uint64_t segment)
{
	uint32_t slot = slot_find(scheduler, segment);
	uint32_t index = scheduler->slots[slot];

	if (!index)
		return;
	scheduler->bytes -= scheduler->heap[index].bytes;
	slot_clear(scheduler, slot);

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

struct scheduler_totals scheduler_totals(const struct scheduler *scheduler)
{
	return (struct scheduler_totals){
		.segments = scheduler->count,
		.bytes = scheduler->bytes,
		.memory_bytes = scheduler->room * sizeof(struct entry) +
				scheduler->slot_count * sizeof(uint32_t),
		.moves = scheduler->moves,
	};
}
