/*
 * Neighbouring segments share a page, which is also one KEY_HEAT record. Pages
 * are spread over parts, each a hash table with a lock of its own.
 *
 * The key is the page's number, which is the segment's id over PAGE_SEGMENTS,
 * under the kind in the top bit. The value is a u8 version (1 plus the kind),
 * the u64 clock, a u32 mask of the segments that have a heat, and then the u64
 * heat of each of those.
 */
#include "recovery/tracker.h"

#include "fs/base/bits.h"
#include "fs/base/bytes.h"
#include "fs/base/hash_table.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/records.h"

#include <math.h>
#include <pthread.h>
#include <sys/queue.h>

#define PARTS 64
#define PAGE_SEGMENTS 32
#define RECORD_VERSION 1
#define KIND_SHIFT 63
#define HALF_LIFE_READS_A_SEGMENT 32
#define HALF_LIFE_READS_MIN 2048
/* Leaves room below for a small part of one read. */
#define CLOCK_START (16 * HEAT_DOUBLING)
/* The clock moves once in so many reads. */
#define TICK_READS 16
/* Beside a page itself: the allocator's header, and slots in the table. */
#define PAGE_OVERHEAD_BYTES 48
#define PAGES_COMPARED 8
/* tracker_hottest() tells so many heats apart, a quarter of a doubling each. */
#define GRADES 256

struct page {
	uint64_t number;
	LIST_ENTRY(page) read_link;
	TAILQ_ENTRY(page) unsaved_link;
	uint32_t known; /* the segments that have a heat */
	uint32_t read;	/* since the last drain; not 0 while on that list */
	uint32_t waited;
	bool unsaved, recorded;
	uint64_t heat[PAGE_SEGMENTS];
};

struct part {
	pthread_mutex_t lock;	 /* all below, and the pages */
	struct hash_table pages; /* of pointers, by number + 1 */
	LIST_HEAD(, page) read;
	TAILQ_HEAD(, page) unsaved;
	size_t unsaved_count, page_count;
	size_t hand;	       /* the slot that is next compared */
	struct writer dropped; /* numbers of records that have no page */
};

struct tracker {
	struct part parts[PARTS];
	size_t pages_max;	/* of each part */
	_Atomic uint64_t clock; /* the heat of one read made now */
	_Atomic uint64_t known, reads;
};

static uint64_t page_key(const struct hash_table *pages, const void *slot)
{
	const struct page *page = *(struct page *const *)slot;

	(void)pages;
	return page ? page->number + 1 : 0;
}

static const struct hash_kind page_kind = { sizeof(void *), page_key, NULL };

static struct part *part_lock(struct tracker *tracker, uint64_t number)
{
	struct part *part = &tracker->parts[number % PARTS];

	pthread_mutex_lock(&part->lock);
	return part;
}

static struct page *page_find(struct part *part, uint64_t number)
{
	struct page **slot = hash_table_find(&part->pages, number + 1);

	return slot ? *slot : NULL;
}

static struct page *page_at(const struct part *part, size_t slot)
{
	return *(struct page **)hash_table_slot(&part->pages, slot);
}

static void page_unlist(struct part *part, struct page *page)
{
	if (!page->unsaved)
		return;
	TAILQ_REMOVE(&part->unsaved, page, unsaved_link);
	page->unsaved = false;
	part->unsaved_count--;
}

static void page_free(struct part *part, struct page *page)
{
	if (page->read)
		LIST_REMOVE(page, read_link);
	page_unlist(part, page);
	hash_table_remove(&part->pages,
			  hash_table_find(&part->pages, page->number + 1));
	part->page_count--;
	free(page);
}

static uint64_t page_peak(const struct page *page)
{
	uint64_t peak = 0;

	FOR_BITS (i, page->known)
		peak = MAX(peak, page->heat[i]);
	return peak;
}

static void make_room(struct tracker *tracker, struct part *part)
{
	struct page *coldest = NULL;
	uint64_t least = 0;

	for (unsigned seen = 0; seen < PAGES_COMPARED;) {
		struct page *page = page_at(
			part, part->hand++ % hash_table_size(&part->pages));

		seen += page != NULL;
		if (page && (!coldest || page_peak(page) < least)) {
			coldest = page;
			least = page_peak(page);
		}
	}
	if (coldest->recorded)
		write_u64(&part->dropped, coldest->number);
	tracker->known -= bits_count(coldest->known);
	page_free(part, coldest);
}

static struct page *page_get(struct tracker *tracker, struct part *part,
			     uint64_t number)
{
	struct page *page = page_find(part, number);

	if (page)
		return page;
	if (part->page_count == tracker->pages_max)
		make_room(tracker, part);
	page = memory_new(1, sizeof(*page));
	page->number = number;
	*(struct page **)hash_table_add(&part->pages, number + 1) = page;
	part->page_count++;
	return page;
}

static void page_changed(struct part *part, struct page *page)
{
	if (page->unsaved)
		return;
	page->unsaved = true;
	part->unsaved_count++;
	TAILQ_INSERT_TAIL(&part->unsaved, page, unsaved_link);
}

struct tracker *tracker_new(uint64_t memory_bytes)
{
	struct tracker *tracker = memory_new(1, sizeof(*tracker));

	for (unsigned i = 0; i < PARTS; i++) {
		pthread_mutex_init(&tracker->parts[i].lock, NULL);
		TAILQ_INIT(&tracker->parts[i].unsaved);
		hash_table_init(&tracker->parts[i].pages, &page_kind);
	}
	tracker->clock = CLOCK_START;
	tracker->pages_max =
		MAX(memory_bytes / PARTS /
			    (sizeof(struct page) + PAGE_OVERHEAD_BYTES),
		    PAGES_COMPARED);
	return tracker;
}

void tracker_free(struct tracker *tracker)
{
	for (unsigned i = 0; i < PARTS; i++) {
		struct part *part = &tracker->parts[i];

		for (size_t at = 0; at < hash_table_size(&part->pages); at++)
			free(page_at(part, at));
		hash_table_clear(&part->pages);
		free(part->dropped.data);
		pthread_mutex_destroy(&part->lock);
	}
	free(tracker);
}

/* log2(2^a + 2^b) */
static uint64_t heat_add(uint64_t a, uint64_t b)
{
	uint64_t high = MAX(a, b);
	double gap = (double)(high - MIN(a, b)) / HEAT_DOUBLING;

	return high + (uint64_t)(log2(1 + exp2(-gap)) * HEAT_DOUBLING);
}

static void clock_tick(struct tracker *tracker)
{
	uint64_t half_life = MAX(tracker->known * HALF_LIFE_READS_A_SEGMENT,
				 HALF_LIFE_READS_MIN);

	tracker->clock += TICK_READS * HEAT_DOUBLING / half_life;
}

static void warm(struct tracker *tracker, uint64_t segment, uint64_t heat,
		 bool waited)
{
	struct part *part = part_lock(tracker, segment / PAGE_SEGMENTS);
	struct page *page = page_get(tracker, part, segment / PAGE_SEGMENTS);
	unsigned i = segment % PAGE_SEGMENTS;
	uint32_t bit = (uint32_t)BIT(i);

	if (page->known & bit) {
		page->heat[i] = heat_add(page->heat[i], heat);
	} else {
		page->heat[i] = heat;
		page->known |= bit;
		tracker->known++;
	}
	if (!page->read)
		LIST_INSERT_HEAD(&part->read, page, read_link);
	page->read |= bit;
	if (waited)
		page->waited |= bit;
	page_changed(part, page);
	pthread_mutex_unlock(&part->lock);
}

void tracker_read(struct tracker *tracker, uint64_t segment, bool waited)
{
	warm(tracker, segment, tracker->clock, waited);
	if (++tracker->reads % TICK_READS == 0)
		clock_tick(tracker);
}

/* The heat of `part` of the reads. 0: too little to tell. */
static uint64_t heat_scale(uint64_t heat, double part)
{
	return part > 0 ? minus(heat,
				(uint64_t)(-log2(MIN(part, 1)) * HEAT_DOUBLING))
			: 0;
}

void tracker_move(struct tracker *tracker, uint64_t from, uint64_t to,
		  double part)
{
	struct part *holder = part_lock(tracker, from / PAGE_SEGMENTS);
	struct page *page = page_find(holder, from / PAGE_SEGMENTS);
	uint64_t heat = page ? page->heat[from % PAGE_SEGMENTS] : 0;

	if (heat) {
		page->heat[from % PAGE_SEGMENTS] =
			MAX(heat_scale(heat, 1 - part), 1);
		page_changed(holder, page);
	}
	pthread_mutex_unlock(&holder->lock);
	heat = heat_scale(heat, part);
	if (heat)
		warm(tracker, to, heat, false);
}

void tracker_forget(struct tracker *tracker, uint64_t segment)
{
	struct part *part = part_lock(tracker, segment / PAGE_SEGMENTS);
	struct page *page = page_find(part, segment / PAGE_SEGMENTS);
	unsigned i = segment % PAGE_SEGMENTS;

	if (page && page->known & BIT(i)) {
		page->known &= ~(uint32_t)BIT(i);
		page->heat[i] = 0;
		tracker->known--;
		page_changed(part, page);
	}
	pthread_mutex_unlock(&part->lock);
}

uint64_t tracker_heat(struct tracker *tracker, uint64_t segment)
{
	struct part *part = part_lock(tracker, segment / PAGE_SEGMENTS);
	struct page *page = page_find(part, segment / PAGE_SEGMENTS);
	uint64_t heat = page ? page->heat[segment % PAGE_SEGMENTS] : 0;

	pthread_mutex_unlock(&part->lock);
	return heat;
}

double tracker_weigh(const struct tracker *tracker, uint64_t heat)
{
	return heat ? exp2((double)(int64_t)(heat - tracker->clock) /
			   HEAT_DOUBLING)
		    : 0;
}

uint64_t tracker_reads(const struct tracker *tracker)
{
	return tracker->reads;
}

uint64_t tracker_known(const struct tracker *tracker)
{
	return tracker->known;
}

static double page_each(const struct tracker *tracker, const struct page *page,
			tracker_each_fn *each, void *context)
{
	double sum = 0;

	FOR_BITS (i, page ? page->known : 0) {
		double weight = tracker_weigh(tracker, page->heat[i]);

		sum += weight;
		if (each)
			each(context, page->number * PAGE_SEGMENTS + i, weight);
	}
	return sum;
}

double tracker_each(struct tracker *tracker, tracker_each_fn *each,
		    void *context)
{
	double sum = 0;

	for (unsigned i = 0; i < PARTS; i++) {
		struct part *part = part_lock(tracker, i);

		for (size_t at = 0; at < hash_table_size(&part->pages); at++)
			sum += page_each(tracker, page_at(part, at), each,
					 context);
		pthread_mutex_unlock(&part->lock);
	}
	return sum;
}

static void adopt(void *context, uint64_t segment, double weight)
{
	struct tracker *tracker = context;

	if (weight >= 1 && !tracker_heat(tracker, segment))
		warm(tracker, segment,
		     tracker->clock + (uint64_t)(log2(weight) * HEAT_DOUBLING),
		     false);
}

void tracker_adopt(struct tracker *tracker, struct tracker *other)
{
	tracker_each(other, adopt, tracker);
}

static void page_drain(struct page *page, tracker_drain_fn *each, void *context)
{
	for (uint32_t left = page->read & page->known; each && left;
	     left &= left - 1) {
		unsigned i = bits_first(left);

		each(context, page->number * PAGE_SEGMENTS + i, page->heat[i],
		     page->waited & BIT(i));
	}
	page->read = page->waited = 0;
}

void tracker_drain(struct tracker *tracker, tracker_drain_fn *each,
		   void *context)
{
	for (unsigned i = 0; i < PARTS; i++) {
		struct part *part = part_lock(tracker, i);

		for (struct page *page = LIST_FIRST(&part->read); page;
		     page = LIST_NEXT(page, read_link))
			page_drain(page, each, context);
		LIST_INIT(&part->read);
		pthread_mutex_unlock(&part->lock);
	}
}

struct selection {
	uint64_t counts[GRADES];
	unsigned least; /* the grade */
	uint64_t left;	/* how many of that grade still fit */
	tracker_drain_fn *each;
	void *context;
};

static void page_select(struct selection *selection, const struct page *page,
			uint64_t floor)
{
	FOR_BITS (i, page ? page->known : 0) {
		uint64_t grade =
			MIN(minus(page->heat[i], floor) / (HEAT_DOUBLING / 4),
			    GRADES - 1);

		if (!selection->each) {
			selection->counts[grade]++;
		} else if (grade > selection->least ||
			   (grade == selection->least && selection->left)) {
			selection->left -= grade == selection->least;
			selection->each(selection->context,
					page->number * PAGE_SEGMENTS + i,
					page->heat[i], false);
		}
	}
}

static void select_all(struct tracker *tracker, struct selection *selection,
		       uint64_t floor)
{
	for (unsigned i = 0; i < PARTS; i++) {
		struct part *part = part_lock(tracker, i);

		for (size_t at = 0; at < hash_table_size(&part->pages); at++)
			page_select(selection, page_at(part, at), floor);
		pthread_mutex_unlock(&part->lock);
	}
}

void tracker_hottest(struct tracker *tracker, uint64_t most,
		     tracker_drain_fn *each, void *context)
{
	struct selection selection = { .least = GRADES - 1, .left = most };
	uint64_t floor = minus(tracker->clock, GRADES / 8 * HEAT_DOUBLING);

	select_all(tracker, &selection, floor);
	while (selection.least &&
	       selection.counts[selection.least] <= selection.left)
		selection.left -= selection.counts[selection.least--];
	selection.each = each;
	selection.context = context;
	select_all(tracker, &selection, floor);
}

static void page_load(struct tracker *tracker, enum tracker_kind kind,
		      uint64_t number, const struct value *value)
{
	struct reader reader = reader_of(value->bytes, value->len);
	uint8_t version = read_u8(&reader);
	uint64_t clock = read_u64(&reader);
	uint32_t known = read_u32(&reader);

	if (reader.bad || version != RECORD_VERSION + kind ||
	    reader.left != bits_count(known) * sizeof(uint64_t))
		return;

	struct part *part = part_lock(tracker, number);
	struct page *page = page_get(tracker, part, number);

	page->recorded = true;
	for (uint32_t left = known; left; left &= left - 1)
		page->heat[bits_first(left)] = read_u64(&reader);
	tracker->known += bits_count(known & ~page->known);
	page->known |= known;
	/* A pool's clock may have started lower than ours. */
	if (clock > tracker->clock || tracker->known == bits_count(known))
		tracker->clock = clock;
	pthread_mutex_unlock(&part->lock);
}

void tracker_load(struct tracker *tracker, struct store *store,
		  enum tracker_kind kind)
{
	struct value value;
	struct key key;

	if (store_begin(store, STORE_READ, 0))
		return;
	key_make(&key, KEY_HEAT, (uint64_t)kind << KIND_SHIFT);
	for (enum record_seek how = RECORD_FROM;
	     !record_seek(store, how, &key, 1, &value) &&
	     key_number(&key, 0) >> KIND_SHIFT == kind;
	     how = RECORD_AFTER)
		page_load(tracker, kind, key_number(&key, 0) & ~BIT(KIND_SHIFT),
			  &value);
	store_end(store, 0);
}

/* Takes a page off the unsaved list. An empty `record` says that it is gone. */
static bool page_pack(struct tracker *tracker, enum tracker_kind kind,
		      unsigned index, uint64_t *number, struct writer *record)
{
	struct part *part = part_lock(tracker, index);
	struct page *page = TAILQ_FIRST(&part->unsaved);

	if (!page) {
		pthread_mutex_unlock(&part->lock);
		return false;
	}
	page_unlist(part, page);
	*number = page->number | (uint64_t)kind << KIND_SHIFT;
	record->len = 0;
	page->recorded = true;
	if (page->known) {
		write_u8(record, (uint8_t)(RECORD_VERSION + kind));
		write_u64(record, tracker->clock);
		write_u32(record, page->known);
		for (uint32_t left = page->known; left; left &= left - 1)
			write_u64(record, page->heat[bits_first(left)]);
	} else {
		page_free(part, page);
	}
	pthread_mutex_unlock(&part->lock);
	return true;
}

static int record_save(struct store *store, uint64_t number,
		       const struct writer *record)
{
	int rc = store_begin(store, record->len ? STORE_GROW : STORE_CHANGE, 0);
	struct key key;

	if (rc)
		return rc;
	key_start(&key, KEY_HEAT);
	key_add_number(&key, number);
	if (record->len)
		record_put(store, &key, record->data, record->len);
	else
		record_delete(store, &key);
	return store_end(store, 0);
}

uint64_t tracker_save(struct tracker *tracker, struct store *store,
		      enum tracker_kind kind)
{
	struct writer record = { 0 };
	uint64_t number, saved = 0;

	for (unsigned i = 0; i < PARTS; i++) {
		struct part *part = part_lock(tracker, i);
		/* Reads go on, so the list itself may never be empty. */
		size_t left = part->unsaved_count;
		struct writer dropped = part->dropped;

		part->dropped = (struct writer){ 0 };
		pthread_mutex_unlock(&part->lock);
		/* First, as a page may have been made again since. */
		for (size_t at = 0; at < dropped.len; at += sizeof(number))
			saved += !record_save(
				store,
				le_get(dropped.data + at, sizeof(number)) |
					(uint64_t)kind << KIND_SHIFT,
				&(struct writer){ 0 });
		free(dropped.data);
		while (left-- && page_pack(tracker, kind, i, &number, &record))
			saved += !record_save(store, number, &record);
	}
	free(record.data);
	return saved;
}
