/*
 * Work is in proportion to what changed or was asked for. Each case counts the
 * records that are read in two pools, of which one is four times as large.
 */
#include "codec/random.h"
#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/store/index/index.h"
#include "fs/store/tiers.h"
#include "recovery/tracker.h"
#include "tests/sim/rig.h"
#include "tests/support/unit.h"
#include "tools/pool/heat_map.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define OK(call) REQUIRE_EQUAL(call, 0)
#define SEGMENT_BYTES (16 * KIB)
/* More than a repair lists ahead. */
#define SEGMENTS_SMALL 1400
#define SEGMENTS_LARGE (4 * SEGMENTS_SMALL)
#define DISKS 4

static _Atomic uint64_t reads;

typeof(index_get) __real_index_get, __wrap_index_get;
typeof(index_seek) __real_index_seek, __wrap_index_seek;

int __wrap_index_get(struct index *index, const struct key *key,
		     struct value *value)
{
	reads++;
	return __real_index_get(index, key, value);
}

int __wrap_index_seek(struct index *index, enum record_seek how,
		      struct key *key, size_t prefix, struct value *value)
{
	reads++;
	return __real_index_seek(index, how, key, prefix, value);
}

/* File n, named so, fills segment n. It is sparse, and has a flag. */
struct pool {
	struct rig *rig;
	unsigned segments;
	uint64_t first_file, first_segment;
};

static void write_segment(struct rig *rig, uint64_t file, size_t len)
{
	static const uint8_t zeros[SEGMENT_BYTES];

	OK(tree_write(rig->tree, file, 4 * KIB + 1, zeros, len));
}

static struct pool fill(unsigned segments)
{
	struct pool pool = { .rig = rig_new(1), .segments = segments };
	struct rig *rig = pool.rig;
	struct segment_health health;

	OK(rig_create(rig, (struct rig_shape){ "raid6", DISKS },
		      SEGMENT_BYTES));
	OK(rig_open(rig));
	for (unsigned i = 0; i < segments; i++) {
		struct tree_entry entry;
		char name[16];

		snprintf(name, sizeof(name), "%u", i);
		OK(tree_make(rig->tree, TREE_ROOT, name,
			     &(struct tree_new){ .mode = S_IFREG | 0644 },
			     &entry));
		write_segment(rig, entry.stat.st_ino, SEGMENT_BYTES);
		OK(tree_setflags(rig->tree, entry.stat.st_ino, TREE_NO_DUMP));
		pool.first_file = i ? pool.first_file : entry.stat.st_ino;
	}
	OK(store_segment_next(rig->store, 0, &health));
	pool.first_segment = health.id;
	OK(rig_close(rig));
	return pool;
}

/* A copy that is open, and whose index has been built. */
static struct pool pool_of(unsigned segments)
{
	static struct pool made[2];
	struct pool *original = &made[segments == SEGMENTS_LARGE];

	if (!original->rig)
		*original = fill(segments);

	struct pool pool = *original;

	pool.rig = rig_clone(original->rig, original->rig->disks);
	OK(rig_open(pool.rig));
	return pool;
}

/* `work` may set `reads` to 0 once it has prepared, and returns their count. */
static void costs_the_same(uint64_t (*work)(struct pool *pool))
{
	uint64_t counts[2];

	for (unsigned i = 0; i < 2; i++) {
		struct pool pool = pool_of(i ? SEGMENTS_LARGE : SEGMENTS_SMALL);

		reads = 0;
		counts[i] = work(&pool);
		OK(store_check_counts(pool.rig->store));
		rig_free(pool.rig);
	}
	if (!counts[0] || counts[1] > counts[0] + counts[0] / 8 + 16)
		unit_fail(memory_printf("%ju records against %ju",
					(uintmax_t)counts[1],
					(uintmax_t)counts[0]),
			  __FILE__, __LINE__);
}

static void work_until_idle(struct rig *rig)
{
	while (recovery_step(rig->recovery))
		;
	OK(store_tick(rig->store));
}

static uint64_t tell_status(struct pool *pool)
{
	struct rig *rig = pool->rig;

	ram_disk_wipe(rig->disks[0]);
	store_probe(rig->store);

	struct store_status *status = store_status(rig->store);

	REQUIRE_EQUAL(status->segments, pool->segments);
	REQUIRE_EQUAL(status->segments_damaged, pool->segments);
	REQUIRE_EQUAL(status->margin, 1);
	free(status);
	/* There is nowhere to rebuild, and finding that out is as cheap. */
	work_until_idle(rig);
	return reads;
}

static void status_reads_no_more_in_a_larger_pool(void)
{
	costs_the_same(tell_status);
}

/* Were the sets of members as many as they could be, so would the cohorts. */
static void nor_with_a_narrow_layout_on_many_unequal_backends(void)
{
	struct rig *rig = rig_new(1);
	struct backend *backends[20];
	const struct store_format format = { "rs:4+2", .block_bytes = 4 * KIB,
					     .segment_bytes = SEGMENT_BYTES };
	struct tree_entry entry;
	uint64_t counts[2], at = 0;

	for (unsigned i = 0; i < COUNT_OF(backends); i++) {
		rig->disk_bytes = GIB + random_below(&rig->random, 2 * GIB);
		backends[i] = rig_backend(rig, rig_add_disk(rig));
	}
	OK(store_create(backends, COUNT_OF(backends), &format, rig->id, NULL));
	for (unsigned i = 0; i < COUNT_OF(backends); i++)
		backends[i]->ops->close(backends[i]);
	OK(rig_open(rig));
	OK(tree_make(rig->tree, TREE_ROOT, "a",
		     &(struct tree_new){ .mode = S_IFREG | 0644 }, &entry));
	for (unsigned i = 0; i < 2; i++) {
		static const uint8_t zeros[SEGMENT_BYTES];

		for (; at < (i ? SEGMENTS_LARGE : SEGMENTS_SMALL); at++)
			OK(tree_write(rig->tree, entry.stat.st_ino,
				      at * SEGMENT_BYTES, zeros,
				      SEGMENT_BYTES));
		reads = 0;
		free(store_status(rig->store));
		counts[i] = reads;
	}
	REQUIRE(counts[1] < counts[0] + counts[0] / 4);

	struct store_status *status = store_status(rig->store);
	double bytes = 0, room = 0;

	for (unsigned i = 0; i < status->member_count; i++) {
		bytes += (double)status->members[i].shard_bytes;
		room += (double)status->members[i].space.total_bytes;
	}
	for (unsigned i = 0; i < status->member_count; i++) {
		const struct member_status *member = &status->members[i];

		REQUIRE(fabs((double)member->shard_bytes / bytes * room /
				     (double)member->space.total_bytes -
			     1) < 0.02);
	}
	free(status);
	rig_free(rig);
}

static uint64_t remount(struct pool *pool)
{
	struct rig *rig = pool->rig;

	OK(rig_close(rig));
	OK(rig_open(rig));
	REQUIRE(tree_has_flags(rig->tree));
	work_until_idle(rig);
	return reads;
}

static void nor_does_a_remount(void)
{
	costs_the_same(remount);
}

static uint64_t segments_of(struct rig *rig)
{
	struct store_status *status = store_status(rig->store);
	uint64_t segments = status->segments;

	free(status);
	return segments;
}

/* The segments worth cleaning are the last. */
static uint64_t clean_a_few(struct pool *pool)
{
	struct rig *rig = pool->rig;
	struct store_space space;

	for (unsigned i = 1; i <= 8; i++)
		OK(tree_setattr(
			rig->tree, pool->first_file + pool->segments - i,
			TREE_SIZE, &(struct stat){ .st_size = 6 * KIB }));
	for (unsigned i = 0; i < DISKS; i++)
		ram_disk_limit(rig->disks[i],
			       ram_disk_used(rig->disks[i]) + MIB);
	store_space(rig->store, &space);
	REQUIRE_EQUAL(store_make_room(rig->store, GIB), -ENOSPC);
	REQUIRE(segments_of(rig) <= pool->segments - 7);
	return reads;
}

static void nor_does_the_cleaner(void)
{
	costs_the_same(clean_a_few);
}

static uint64_t set_hot_layout(struct pool *pool)
{
	struct rig *rig = pool->rig;
	struct retier_report report;
	struct mend_report traffic = { 0 };

	OK(store_set_hot(rig->store,
			 &(struct store_hot){ .layout = "mirror:3" }, NULL));
	OK(store_retier(rig->store, pool->first_segment + pool->segments - 1,
			true, &traffic));
	OK(recovery_claim(rig->recovery, NULL));
	OK(recovery_retier(rig->recovery, &report, NULL));
	recovery_release(rig->recovery);
	REQUIRE_EQUAL(report.hot_bytes, SEGMENT_BYTES);
	OK(store_set_hot(rig->store, &(struct store_hot){ 0 }, NULL));
	work_until_idle(rig);

	struct store_status *status = store_status(rig->store);

	REQUIRE_EQUAL(status->segments_outdated, 0);
	free(status);
	return reads;
}

static void nor_does_the_hot_layout(void)
{
	costs_the_same(set_hot_layout);
}

static void swap_disk(struct rig *rig, unsigned disk)
{
	struct store_status *status = store_status(rig->store);
	struct store_replacement swap = {
		rig_member(rig, status, disk),
		rig_backend(rig, rig_add_disk(rig)),
	};

	free(status);
	ram_disk_wipe(rig->disks[disk]);
	OK(store_replace(rig->store, &swap, 1, false, NULL));
}

struct course {
	struct recovery *recovery;
	uint64_t stop_after, reads_at_first;
	struct writer mended; /* ids */
};

static void note_mend(void *context, uint64_t segment, int rc)
{
	struct course *course = context;

	OK(rc);
	if (!course->mended.len)
		course->reads_at_first = reads;
	write_u64(&course->mended, segment);
	if (course->mended.len == 8 * course->stop_after)
		recovery_cancel(course->recovery);
}

static uint64_t mended(const struct course *course, size_t index)
{
	REQUIRE(index < course->mended.len / 8);
	return le_get(course->mended.data + 8 * index, 8);
}

static int repair(struct rig *rig, enum repair_order order,
		  struct course *course, struct repair_report *report)
{
	const struct repair_options options = { .order = order,
						.workers = 1,
						.mended = note_mend,
						.context = course };

	course->recovery = rig->recovery;
	OK(recovery_claim(rig->recovery, NULL));

	int rc = recovery_repair(rig->recovery, &options, report, NULL);

	recovery_release(rig->recovery);
	return rc;
}

static uint64_t start_repair(struct pool *pool)
{
	struct rig *rig = pool->rig;
	struct course course = { .stop_after = 2 };
	struct repair_report report;
	uint64_t last = pool->first_segment + pool->segments - 1;

	tracker_read(recovery_tracker(rig->recovery), last, false);
	swap_disk(rig, 0);
	REQUIRE_EQUAL(repair(rig, REPAIR_HOTTEST, &course, &report),
		      -ECANCELED);
	REQUIRE_EQUAL(mended(&course, 0), last);
	REQUIRE_EQUAL(mended(&course, 1), pool->first_segment);
	REQUIRE_EQUAL(report.total.segments + report.total.segments_waiting,
		      pool->segments);
	free(course.mended.data);
	return course.reads_at_first;
}

static void a_repair_starts_at_once_and_knows_its_size(void)
{
	costs_the_same(start_repair);
}

/* The last segments lack two shards, and the rest one. */
static void the_least_redundancy_goes_first_wherever_it_lies(void)
{
	const unsigned worst = 5;
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct rig *rig = pool.rig;
	uint64_t from = pool.first_segment + pool.segments - worst;
	struct course course = { 0 };
	struct repair_report report;
	char name[BACKEND_NAME_MAX];

	for (unsigned i = 1; i <= worst; i++) {
		REQUIRE(ram_disk_name(rig->disks[1], "s", pool.segments - i,
				      name));
		ram_disk_set(rig->disks[1], name, NULL, 0);
	}
	OK(store_take_inventory(rig->store));
	swap_disk(rig, 0);
	OK(repair(rig, REPAIR_HOT, &course, &report));
	REQUIRE_EQUAL(report.total.segments, pool.segments);
	for (unsigned i = 0; i < pool.segments; i++)
		REQUIRE_EQUAL(mended(&course, i),
			      i < worst ? from + i
					: pool.first_segment + i - worst);
	OK(store_check_counts(rig->store));
	free(course.mended.data);
	rig_free(rig);
}

static void count_loss(void *count, const struct holders *holders,
		       uint64_t bytes)
{
	(void)holders;
	*(uint64_t *)count += bytes;
}

static uint64_t heal_one(struct pool *pool)
{
	struct rig *rig = pool->rig;
	struct mend_report found = { 0 };
	char name[BACKEND_NAME_MAX];
	uint64_t lost = 0;

	REQUIRE(ram_disk_name(rig->disks[1], "s", pool->segments - 1, name));
	ram_disk_set(rig->disks[1], name, NULL, 0);
	OK(store_verify(rig->store, pool->first_segment + pool->segments - 1,
			&found));
	OK(rig_close(rig));
	OK(rig_open(rig));
	reads = 0;
	work_until_idle(rig);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[1], "s"), pool->segments);
	OK(store_list_losses(rig->store, count_loss, &lost));
	REQUIRE_EQUAL(lost, 0);
	return reads;
}

static void one_damaged_segment_is_found_without_a_walk(void)
{
	costs_the_same(heal_one);
}

static void the_map_of_a_large_pool_is_drawn_from_a_sample(void)
{
	struct pool pool = pool_of(SEGMENTS_LARGE);
	struct rig *rig = pool.rig;

	for (unsigned i = 0; i < 10; i++)
		tracker_read(recovery_tracker(rig->recovery),
			     pool.first_segment + i, false);
	reads = 0;

	struct heat_band *bands = heat_map(rig->store, rig->recovery, 50);

	/* A walk reads each record twice. */
	REQUIRE(reads < 3 * pool.segments / 2);
	REQUIRE_EQUAL(bands[HEAT_HOT].segments, 10);
	REQUIRE_EQUAL(bands[HEAT_COLD].segments, pool.segments - 10);
	REQUIRE_EQUAL(bands[HEAT_COLD].whole, pool.segments - 10);
	REQUIRE_EQUAL(strspn(bands[HEAT_COLD].cells, "#"), 50);
	for (unsigned i = 0; i < HEAT_CLASSES; i++)
		free(bands[i].cells);
	free(bands);
	rig_free(rig);
}

static void a_glance_notices_that_a_backend_has_lost_its_shards(void)
{
	struct pool pool = pool_of(SEGMENTS_LARGE);
	struct rig *rig = pool.rig;
	char name[BACKEND_NAME_MAX];

	reads = 0;
	OK(store_glance(rig->store));
	REQUIRE(reads < 100);
	while (ram_disk_name(rig->disks[2], "s", pool.segments / 2, name))
		ram_disk_set(rig->disks[2], name, NULL, 0);
	OK(store_glance(rig->store));

	struct store_status *status = store_status(rig->store);

	REQUIRE_EQUAL(status->segments_damaged, pool.segments / 2);
	free(status);
	rig_free(rig);
}

static void unlink_files(struct pool *pool, unsigned from)
{
	for (unsigned i = from; i < pool->segments; i++) {
		char name[16];

		snprintf(name, sizeof(name), "%u", i);
		OK(tree_unlink(pool->rig->tree, TREE_ROOT, name));
	}
}

static void a_deletion_goes_on_after_a_crash(void)
{
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct rig *rig = pool.rig;

	unlink_files(&pool, 0);
	OK(store_flush(rig->store));
	rig_crash(rig);
	OK(rig_open(rig));
	REQUIRE(segments_of(rig) > 0);
	OK(store_tick(rig->store));
	REQUIRE_EQUAL(segments_of(rig), 0);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "s"), 0);
	rig_free(rig);
}

static void removals_that_hang_do_not_hold_up_the_journal(void)
{
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct rig *rig = pool.rig;

	OK(rig_close(rig));
	rig->options.manual = false;
	OK(rig_open(rig));
	faults_add(rig->faults, &(struct fault){ .kind = FAULT_HANG,
						 .calls = FAULT_REMOVE,
						 .prefix = "s" });
	unlink_files(&pool, 1);
	OK(store_flush(rig->store));
	/* Until as many are out as will be. */
	for (uint64_t seen = 0; !seen || seen < faults_struck(rig->faults);) {
		seen = faults_struck(rig->faults);
		if (!seen)
			OK(store_flush(rig->store));
		clock_sleep_ms(200);
	}
	write_segment(rig, pool.first_file, 1);
	OK(store_flush(rig->store));

	struct store_status *status = store_status(rig->store);

	REQUIRE_EQUAL(status->health, POOL_HEALTHY);
	/* The rest are not even freed, and so take no memory. */
	REQUIRE(status->segments > pool.segments / 4);
	free(status);
	faults_clear(rig->faults);
	OK(rig_close(rig));
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "s"), 2);
	rig_free(rig);
}

static void long_checks_can_be_interrupted(void)
{
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct rig *rig = pool.rig;
	struct scrub *scrub = scrub_new(rig->store, NULL);

	scrub_cancel(scrub);
	REQUIRE_EQUAL(store_check_counts(rig->store), -ECANCELED);
	scrub_free(scrub);
	OK(store_check_counts(rig->store));
	rig_free(rig);
}

/* Only the store changes such a record, so the counts do not hear of this. */
static void scrub_puts_wrong_counts_right(void)
{
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct rig *rig = pool.rig;
	struct scrub_report report;
	struct store_space space;
	struct key key;

	for (unsigned i = 0; i < 2; i++) {
		uint8_t live[8];

		le_put(live, SEGMENT_BYTES - 1, sizeof(live));
		key_make(&key, KEY_USAGE, pool.first_segment + i);
		OK(store_begin(rig->store, STORE_CHANGE, 0));
		record_put(rig->store, &key, live, sizeof(live));
		OK(store_end(rig->store, 0));
		if (!i)
			REQUIRE_EQUAL(store_check_counts(rig->store), -EUCLEAN);
	}
	OK(rig_scrub(rig, &report));
	scrub_report_free(&report);
	store_space(rig->store, &space);
	REQUIRE_EQUAL(space.used_bytes, pool.segments * SEGMENT_BYTES - 2);
	OK(store_check_counts(rig->store));
	rig_free(rig);
}

static void the_tracker_and_its_records_keep_to_their_memory(void)
{
	const uint64_t memory = 256 * KIB, page = 256, hot = 7;
	struct pool pool = pool_of(SEGMENTS_SMALL);
	struct store *store = pool.rig->store;
	struct tracker *tracker = tracker_new(memory);

	for (uint64_t i = 1; i <= 20000; i++) {
		tracker_read(tracker, i << 5, false);
		tracker_read(tracker, hot, false);
		REQUIRE(tracker_known(tracker) <= memory / page);
		if (i % 2000 == 0)
			tracker_save(tracker, store, TRACKER_READS);
	}
	REQUIRE(tracker_weigh(tracker, tracker_heat(tracker, hot)) > 1000);

	struct tracker *loaded = tracker_new(64 * memory);

	tracker_load(loaded, store, TRACKER_READS);
	REQUIRE_EQUAL(tracker_known(loaded), tracker_known(tracker));
	tracker_free(loaded);
	tracker_free(tracker);
	rig_free(pool.rig);
}

UNIT_MAIN(UNIT(status_reads_no_more_in_a_larger_pool),
	  UNIT(nor_with_a_narrow_layout_on_many_unequal_backends),
	  UNIT(nor_does_a_remount), UNIT(nor_does_the_cleaner),
	  UNIT(nor_does_the_hot_layout),
	  UNIT(a_repair_starts_at_once_and_knows_its_size),
	  UNIT(the_least_redundancy_goes_first_wherever_it_lies),
	  UNIT(one_damaged_segment_is_found_without_a_walk),
	  UNIT(the_map_of_a_large_pool_is_drawn_from_a_sample),
	  UNIT(a_glance_notices_that_a_backend_has_lost_its_shards),
	  UNIT(a_deletion_goes_on_after_a_crash),
	  UNIT(removals_that_hang_do_not_hold_up_the_journal),
	  UNIT(long_checks_can_be_interrupted),
	  UNIT(scrub_puts_wrong_counts_right),
	  UNIT(the_tracker_and_its_records_keep_to_their_memory))
