/* Repairs of a real store, step by step and with no threads. */
#include "codec/random.h"
#include "fs/base/util.h"
#include "recovery/backlog.h"
#include "tests/recovery/fixture.h"
#include "tests/support/unit.h"

#include <errno.h>

static const struct repair_options hot = { .order = REPAIR_HOT };
static const struct repair_options hottest = { .order = REPAIR_HOTTEST };
static const struct repair_options sequential = { .order = REPAIR_SEQUENTIAL };

static struct fixture pool;
static struct repair_report report;

static void start(const char *layout, unsigned backends, unsigned files)
{
	fixture_start(&pool,
		      &(struct fixture_options){ layout, backends, files,
						 .mode = RECOVERY_MANUAL });
}

/* Works on until `count` segments have been mended, and no further. */
static void step_until(unsigned count)
{
	struct repair_progress progress;

	while (pool.mended_count < count)
		REQUIRE(recovery_step(pool.recovery));
	recovery_progress(pool.recovery, &progress);
	REQUIRE(!progress.commanded);
}

static void step_to_the_end(void)
{
	for (unsigned steps = 0; recovery_step(pool.recovery); steps++)
		REQUIRE(steps < 2000);
}

#define REQUIRE_ORDER(...)                                                     \
	order_require((const unsigned[]){ __VA_ARGS__ },                       \
		      COUNT_OF(((const unsigned[]){ __VA_ARGS__ })))

static void order_require(const unsigned *files, size_t count)
{
	REQUIRE_EQUAL(pool.mended_count, count);
	for (size_t i = 0; i < count; i++)
		REQUIRE_EQUAL(pool.mended[i], files[i]);
}

static unsigned place_of(unsigned file)
{
	unsigned place = 0;

	while (place < pool.mended_count && pool.mended[place] != file)
		place++;
	return place;
}

/* Three segments of E-MBR on four nodes; node 0 fails; segment 1 is hottest. */
static void the_papers_example(void)
{
	start("embr", 4, 3);
	fixture_heat(&pool, 0, 1);
	fixture_heat(&pool, 1, 5);
	fixture_heat(&pool, 2, 1);
	fixture_swap(&pool, 0);
	REQUIRE_EQUAL(fixture_repair(&pool, hottest, &report), 0);
	REQUIRE_ORDER(1, 0, 2);
	fixture_swap(&pool, 1);
	REQUIRE_EQUAL(fixture_repair(&pool, sequential, &report), 0);
	REQUIRE_ORDER(0, 1, 2);
	fixture_check(&pool);
	fixture_end(&pool);
}

static void heat_outlives_the_mount(void)
{
	start("raid5", 4, 40);
	fixture_heat(&pool, 39, 16);
	fixture_heat(&pool, 7, 4);
	fixture_close(&pool);
	fixture_open(&pool);
	fixture_heat(&pool, 20, 8);
	fixture_close(&pool);
	fixture_open(&pool);
	fixture_crash(&pool);
	fixture_swap(&pool, 2);
	REQUIRE_EQUAL(fixture_repair(&pool, hottest, &report), 0);
	REQUIRE(place_of(39) == 0 && place_of(20) == 1 && place_of(7) == 2 &&
		place_of(0) == 3);
	fixture_end(&pool);
}

static void the_order_follows_a_shift_of_the_hot_set(void)
{
	fixture_start(&pool,
		      &(struct fixture_options){ "embr", 4, 12, RECOVERY_MANUAL,
						 .order = REPAIR_HOTTEST });
	for (unsigned file = 2; file < 6; file++)
		fixture_heat(&pool, file, 64 >> file);
	fixture_swap(&pool, 0);
	step_until(1);
	fixture_heat(&pool, 9, 1);
	fixture_heat(&pool, 11, 3);
	step_to_the_end();
	/* Segment 3 was under way when the reads came. */
	REQUIRE_ORDER(2, 3, 11, 9, 4, 5, 0, 1, 6, 7, 8, 10);
	fixture_end(&pool);
}

static void with_no_readers_the_default_is_a_sweep(void)
{
	start("raid5", 4, 6);
	fixture_heat(&pool, 4, 50);
	fixture_swap(&pool, 0);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_ORDER(0, 1, 2, 3, 4, 5);
	fixture_end(&pool);
}

static void where_nothing_seeks_the_default_follows_the_reads(void)
{
	start("embr", 4, 8);
	fixture_swap(&pool, 0);
	step_until(1);
	fixture_heat(&pool, 5, 1);
	fixture_heat(&pool, 7, 70);
	step_to_the_end();
	REQUIRE_ORDER(0, 1, 7, 5, 2, 3, 4, 6);
	fixture_end(&pool);
}

static bool take_turn(struct backlog *backlog, uint64_t *segment,
		      uint64_t *bytes)
{
	int rc;

	while ((rc = backlog_advance(backlog)) > 0)
		;
	REQUIRE_EQUAL(rc, 0);
	return backlog_first(backlog, segment, bytes);
}

/*
 * Rebuilds 60 segments while each mend sees 20 reads on hard disks: `share` of
 * them on the last, and the rest anywhere. Returns how many went out of turn.
 */
static unsigned jumps_when(const char *layout, double share)
{
	start(layout, 4, 60);
	fixture_swap(&pool, 0);

	struct heat *heat = heat_new(pool.store);
	struct backlog *backlog = backlog_new(pool.store, heat, REPAIR_HOT);
	struct store_read_event event = { .bytes = 1, .waiting = true };
	uint64_t segment, bytes, taken = 0, random = 1;
	unsigned jumps = 0;

	backlog_scan_start(backlog, false);
	while (take_turn(backlog, &segment, &bytes)) {
		struct mend_report traffic = { 0 };

		jumps += segment != pool.segments[bits_first(~taken)];
		taken |= BIT(segment - pool.segments[0]);
		backlog_take(backlog, segment, bytes);
		backlog_give_back(
			backlog, segment,
			store_mend(pool.store, segment, NULL, &traffic));
		for (unsigned i = 0; i < 20; i++) {
			event.segment =
				pool.segments[random_unit(&random) < share
						      ? 59
						      : random_below(&random,
								     60)];
			heat_note_read(heat, &event);
		}
	}
	REQUIRE_EQUAL(taken, BIT(60) - 1);
	backlog_free(backlog);
	heat_free(heat);
	fixture_end(&pool);
	return jumps;
}

static void a_seek_is_spent_only_where_it_saves_reads(void)
{
	REQUIRE_EQUAL(jumps_when("raid5", 0.9), 1);
	/* Another copy serves as well. */
	REQUIRE_EQUAL(jumps_when("embr", 0.9), 0);
	REQUIRE_EQUAL(jumps_when("raid5", 0), 0);
}

/* Each segment is on 4 of the 6 backends, so a second loss hits only some. */
static void a_second_loss_puts_the_least_redundant_first(void)
{
	int margins[FIXTURE_FILES], last = 0;
	unsigned bare = 0;

	start("rs:2+2", 6, 30);
	fixture_swap(&pool, 0);
	step_until(2);

	unsigned spare = fixture_swap(&pool, 1);

	for (unsigned file = 0; file < 30; file++) {
		struct segment_health health;

		REQUIRE_EQUAL(store_segment_health(
				      pool.store, pool.segments[file], &health),
			      0);
		margins[file] = health.margin;
		bare += health.margin == 0;
		fixture_heat(&pool, file, health.margin ? 8 : 0);
	}
	step_to_the_end();
	REQUIRE(bare > 0 && pool.mended_count > 3 + bare);
	for (unsigned i = 3; i < pool.mended_count; i++) {
		REQUIRE(margins[pool.mended[i]] >= last);
		last = margins[pool.mended[i]];
	}
	REQUIRE_EQUAL(fixture_margin(&pool), 2);
	fixture_unplug(&pool, spare);
	fixture_unplug(&pool, 2);
	fixture_check(&pool);
	fixture_end(&pool);
}

static void cancel_at_20(struct fixture *fixture)
{
	if (fixture->mended_count == 20)
		recovery_cancel(fixture->recovery);
}

static void cut_at_20(struct fixture *fixture)
{
	if (fixture->mended_count == 20)
		faults_cut(fixture->faults);
}

static void a_cancelled_repair_resumes_exactly(void)
{
	start("raid6", 5, 30);
	fixture_swap(&pool, 3);
	pool.after_mend = cancel_at_20;
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), -ECANCELED);

	uint64_t done = report.total.segments;

	REQUIRE(done >= 20 && done <= 21);
	REQUIRE_EQUAL(report.total.segments_waiting, 30 - done);
	fixture_crash(&pool);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(report.total.segments, 30 - done);
	REQUIRE_EQUAL(fixture_member(&pool, 3), 0);
	fixture_end(&pool);
}

static void a_killed_repair_loses_little(void)
{
	start("raid6", 5, 30);
	fixture_swap(&pool, 3);
	pool.after_mend = cut_at_20;
	REQUIRE(fixture_repair(&pool, hot, &report) < 0);
	pool.after_mend = NULL;
	fixture_crash(&pool);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE(report.total.segments >= 10 && report.total.segments <= 18);
	REQUIRE_EQUAL(fixture_margin(&pool), 2);
	fixture_check(&pool);
	fixture_end(&pool);
}

static void shard_delete(unsigned disk, unsigned index)
{
	char name[BACKEND_NAME_MAX];

	REQUIRE(ram_disk_name(pool.disks[disk], "s", index, name));
	ram_disk_set(pool.disks[disk], name, NULL, 0);
}

static void a_lost_segment_is_counted_and_not_looped_on(void)
{
	unsigned unreadable = 0;

	start("raid5", 4, 10);
	shard_delete(1, 4);
	fixture_swap(&pool, 0);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), -EIO);
	REQUIRE_EQUAL(report.total.segments, 9);
	REQUIRE_EQUAL(report.total.segments_lost, 1);
	step_to_the_end();
	step_to_the_end();

	unsigned tries = pool.mended_count;

	for (unsigned i = 0; i < 30; i++) {
		unreadable += fixture_read(&pool, i % 10) == -EIO;
		step_to_the_end();
	}
	REQUIRE_EQUAL(unreadable, 3);
	REQUIRE_EQUAL(pool.mended_count, tries);
	fixture_end(&pool);
}

static void a_full_replacement_is_reported_and_then_resumed(void)
{
	start("raid5", 4, 10);

	unsigned spare = fixture_swap(&pool, 0);

	faults_add(pool.faults,
		   &(struct fault){ FAULT_ERROR, BIT(spare), FAULT_PUT, "s",
				    .skip = 6, .error = -ENOSPC });
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), -ENOSPC);
	REQUIRE_EQUAL(report.total.segments, 6);
	REQUIRE_EQUAL(report.total.segments_failed, 4);
	REQUIRE_EQUAL(pool.mended_count, 10);
	faults_clear(pool.faults);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(report.total.segments, 4);
	fixture_end(&pool);
}

static void a_replacement_that_dies_is_a_failure(void)
{
	start("raid5", 4, 10);

	unsigned spare = fixture_swap(&pool, 0);

	REQUIRE_EQUAL(recovery_claim(pool.recovery, NULL), 0);
	REQUIRE_EQUAL(recovery_claim(pool.recovery, NULL), -EBUSY);
	faults_add(pool.faults, &(struct fault){ FAULT_GONE, BIT(spare),
						 FAULT_PUT, "s", .skip = 6 });
	REQUIRE_EQUAL(fixture_repair_claimed(&pool, hot, &report), -ENOTCONN);
	fixture_check(&pool);
	fixture_end(&pool);
}

static void segments_with_nowhere_to_go_are_stranded(void)
{
	start("raid6", 4, 10);
	fixture_unplug(&pool, 1);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(report.segments_stranded, 10);
	REQUIRE_EQUAL(pool.mended_count, 0);
	fixture_end(&pool);
}

static void a_command_finds_shards_that_vanished(void)
{
	start("raid6", 4, 10);
	shard_delete(2, 3);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(report.total.segments, 1);
	REQUIRE_EQUAL(ram_disk_count(pool.disks[2], "s"), 10);
	fixture_end(&pool);
}

static void a_dry_run_foretells_the_repair(void)
{
	struct repair_report foretold;

	start("embr", 4, 10);
	fixture_unplug(&pool, 2);

	uint32_t old = fixture_member(&pool, 2);
	uint64_t writes = faults_calls(pool.faults, FAULT_WRITES);
	struct repair_options dry = { .dry_run = true,
				      .assume_replaced = &old,
				      .assume_count = 1 };

	REQUIRE_EQUAL(recovery_repair(pool.recovery, &dry, &foretold, NULL), 0);
	REQUIRE_EQUAL(faults_calls(pool.faults, FAULT_WRITES), writes);
	fixture_replace(&pool, 2);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(foretold.total.segments, report.total.segments);
	REQUIRE_EQUAL(foretold.total.bytes_read, report.total.bytes_read);
	REQUIRE_EQUAL(foretold.total.bytes_written, report.total.bytes_written);
	REQUIRE(foretold.helper_count == 3 && report.helper_count == 3);

	/* Each survivor sends one of a stripe's six blocks, and its checksum.
	 */
	uint64_t share = 10 * pool.file_bytes / 6 / 4096 * 4100;

	for (unsigned i = 0; i < 3; i++) {
		REQUIRE_EQUAL(foretold.helpers[i].member,
			      report.helpers[i].member);
		REQUIRE_EQUAL(foretold.helpers[i].bytes, share);
		REQUIRE_EQUAL(report.helpers[i].bytes, share);
	}
	fixture_end(&pool);
}

static uint64_t bytes_cleaned(void)
{
	struct store_status *status = store_status(pool.store);
	uint64_t bytes = status->bytes_moved;

	free(status);
	return bytes;
}

static void change_something(uint64_t *random)
{
	unsigned file = (unsigned)random_below(random, FIXTURE_FILES);
	size_t at = random_below(random, pool.file_bytes / 8);
	uint64_t choice = random_below(random, 8);

	if (choice < 1)
		fixture_delete(&pool, file);
	else if (choice < 3)
		fixture_write(&pool, file, at, 1 + random_below(random, 5000));
	else if (choice < 6) /* leaves its segment mostly dead */
		fixture_write(&pool, file, at, pool.file_bytes * 7 / 8);
	else
		fixture_heat(&pool, file, 1);
}

/* During a repair the cleaner works only if room is short, so make it so. */
static void room_limit(unsigned files)
{
	for (uint64_t limit = ram_disk_used(pool.disks[1]);; limit += 4096) {
		struct store_space space;

		for (unsigned i = 0; i < pool.disk_count; i++)
			ram_disk_limit(pool.disks[i], limit);
		store_space(pool.store, &space);
		if (space.free_bytes >= files * pool.file_bytes)
			return;
	}
}

static void changes_survive(const char *layout, unsigned backends,
			    uint64_t seed)
{
	uint64_t cleaned = 0;

	start(layout, backends, FIXTURE_FILES);

	int tolerance = fixture_margin(&pool);

	room_limit(16);
	fixture_swap(&pool, 0);
	while (recovery_step(pool.recovery)) {
		if (fixture_margin(&pool) < tolerance)
			cleaned = bytes_cleaned();
		for (unsigned i = 0; i < 4; i++)
			change_something(&seed);
		REQUIRE_EQUAL(store_flush(pool.store), 0);
		REQUIRE_EQUAL(store_tick(pool.store), 0);
	}
	REQUIRE(pool.mended_count > 10 && cleaned > 0);
	REQUIRE_EQUAL(fixture_margin(&pool), tolerance);
	/* What is left needs every byte of the replacement. */
	fixture_crash(&pool);
	for (int i = 1; i <= tolerance; i++)
		fixture_unplug(&pool, i);
	fixture_check(&pool);
	faults_clear(pool.faults);
	fixture_end(&pool);
}

static void data_changed_during_a_rebuild_is_right_afterwards(void)
{
	static const struct {
		const char *layout;
		unsigned backends;
	} pools[] = { { "raid5", 4 },	 { "raid6", 5 },   { "rs:3+2", 5 },
		      { "mirror:2", 3 }, { "embr", 4 },	   { "fr", 5 },
		      { "lrc:7,3", 7 },	 { "src:4+2", 6 }, { "fmsr", 5 },
		      { "clay:4+2", 6 } };

	for (size_t i = 0; i < COUNT_OF(pools); i++)
		changes_survive(pools[i].layout, pools[i].backends, i);
}

static void the_same_run_removes_and_converts(void)
{
	struct store_format format = { .layout = "rs:2+2" };

	start("rs:3+1", 6, 12);
	REQUIRE_EQUAL(
		store_remove(pool.store, fixture_member(&pool, 5), false, NULL),
		0);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(fixture_member(&pool, 5), 0);
	REQUIRE_EQUAL(fixture_margin(&pool), 1);
	REQUIRE_EQUAL(store_convert(pool.store, &format, false, NULL), 0);
	REQUIRE_EQUAL(fixture_repair(&pool, hot, &report), 0);
	REQUIRE_EQUAL(fixture_margin(&pool), 2);
	fixture_unplug(&pool, 0);
	fixture_unplug(&pool, 1);
	fixture_check(&pool);
	fixture_end(&pool);
}

static void an_idle_pool_gets_no_io(void)
{
	start("raid6", 4, 4);
	step_to_the_end();

	uint64_t calls = faults_calls(pool.faults, FAULT_ANY);

	for (unsigned i = 0; i < 10; i++)
		REQUIRE(!recovery_step(pool.recovery));
	recovery_free(pool.recovery);
	REQUIRE_EQUAL(store_flush(pool.store), 0);
	REQUIRE_EQUAL(faults_calls(pool.faults, FAULT_ANY), calls);
	pool.recovery = recovery_new(pool.store, NULL);
	fixture_end(&pool);
}

UNIT_MAIN(UNIT(the_papers_example), UNIT(heat_outlives_the_mount),
	  UNIT(the_order_follows_a_shift_of_the_hot_set),
	  UNIT(with_no_readers_the_default_is_a_sweep),
	  UNIT(where_nothing_seeks_the_default_follows_the_reads),
	  UNIT(a_seek_is_spent_only_where_it_saves_reads),
	  UNIT(a_second_loss_puts_the_least_redundant_first),
	  UNIT(a_cancelled_repair_resumes_exactly),
	  UNIT(a_killed_repair_loses_little),
	  UNIT(a_lost_segment_is_counted_and_not_looped_on),
	  UNIT(a_full_replacement_is_reported_and_then_resumed),
	  UNIT(a_replacement_that_dies_is_a_failure),
	  UNIT(segments_with_nowhere_to_go_are_stranded),
	  UNIT(a_command_finds_shards_that_vanished),
	  UNIT(a_dry_run_foretells_the_repair),
	  UNIT(data_changed_during_a_rebuild_is_right_afterwards),
	  UNIT(the_same_run_removes_and_converts),
	  UNIT(an_idle_pool_gets_no_io))
