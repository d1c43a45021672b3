/*
 * Mounts and checkpoints cost what changed, counted in records and bytes in two
 * pools, of which one is ten times as large. And a kept index never misleads.
 */
#include "fs/store/format/label.h"
#include "fs/store/index/index.h"
#include "tests/sim/files.h"
#include "tests/sim/notes.h"

#include <string.h>

#define OK(call) REQUIRE_EQUAL(call, 0)
#define SMALL 20000
#define LARGE (10 * SMALL)
#define CHANGED 1000
#define DISKS 4

struct costs {
	uint64_t puts, pages_read, pages_written; /* of the index */
	uint64_t whole_bytes, delta_bytes; /* written to the first disk */
};

static struct costs costs;

typeof(index_put) __real_index_put, __wrap_index_put;
typeof(pager_read) __real_pager_read, __wrap_pager_read;
typeof(pager_write) __real_pager_write, __wrap_pager_write;

int __wrap_index_put(struct index *index, const struct key *key,
		     const void *bytes, size_t len)
{
	costs.puts++;
	return __real_index_put(index, key, bytes, len);
}

int __wrap_pager_read(struct pager *pager, struct page_ref ref, uint8_t *into)
{
	costs.pages_read += ref.count;
	return __real_pager_read(pager, ref, into);
}

int __wrap_pager_write(struct pager *pager, const uint8_t *bytes,
		       uint32_t count, struct page_ref *ref)
{
	costs.pages_written += count;
	return __real_pager_write(pager, bytes, count, ref);
}

static void count_write(void *context, unsigned disk,
			const struct fault_write *write)
{
	(void)context;
	for (size_t i = 0; !disk && i < write->count; i++)
		if (strstr(write->name, PART_PREFIX))
			costs.whole_bytes += write->parts[i].iov_len;
		else if (strstr(write->name, JOURNAL_PREFIX "cccc"))
			costs.delta_bytes += write->parts[i].iov_len;
}

/* Open, with a whole checkpoint and an index that was saved. */
static struct rig *pool_of(unsigned notes)
{
	static struct rig *made[2];
	struct rig **original = &made[notes == LARGE];

	if (!*original) {
		*original = rig_new(notes);
		OK(rig_create(*original, (struct rig_shape){ "raid5", DISKS },
			      SEGMENT_BYTES_DEFAULT));
		OK(rig_open(*original));
		notes_set(*original, 0, 1, notes, 1);
		OK(store_tick((*original)->store));
		OK(rig_close(*original));
		rig_delete_index(*original);
		unit_remove((*original)->scratch);
	}

	struct rig *rig = rig_clone(*original, (*original)->disks);

	OK(rig_open(rig));
	REQUIRE(rig->built);
	OK(store_tick(rig->store));
	OK(rig_close(rig));
	OK(rig_open(rig));
	faults_watch(rig->faults, count_write, NULL);
	costs = (struct costs){ 0 };
	return rig;
}

static void change_some(struct rig *rig, unsigned notes, unsigned round)
{
	notes_set(rig, round, notes / CHANGED, CHANGED,
		  round % 4 ? round + 2 : 0);
	OK(store_flush(rig->store));
}

static void crash_and_open(struct rig *rig)
{
	rig_crash(rig);
	costs = (struct costs){ 0 };
	OK(rig_open(rig));
}

static void a_clean_mount_and_unmount_touch_a_few_pages(void)
{
	struct rig *rig = pool_of(LARGE);

	OK(rig_close(rig));
	OK(rig_open(rig));
	REQUIRE_EQUAL(rig_bytes_read(rig), 0);
	notes_set(rig, 5, 1, 1, 2);
	OK(rig_close(rig));
	REQUIRE(costs.pages_read < 24 && costs.pages_written < 24);
	REQUIRE_EQUAL(costs.whole_bytes, 0);
	REQUIRE(costs.delta_bytes && costs.delta_bytes < KIB);
	rig_free(rig);
}

static void a_crash_costs_what_changed_since_the_last_save(void)
{
	for (unsigned notes = SMALL; notes <= LARGE; notes *= 10) {
		struct rig *rig = pool_of(notes);

		change_some(rig, notes, 1);
		/* Nor does a crash at once after the mount cost more. */
		for (unsigned i = 0; i < 3; i++) {
			crash_and_open(rig);
			REQUIRE(costs.puts >= CHANGED &&
				costs.puts < CHANGED + 10);
			REQUIRE(rig_bytes_read(rig) < 4 * CHANGED * NOTE_BYTES);
		}
		REQUIRE_EQUAL(note_version(rig, 1), 3);
		notes_survive(rig, BIT(0));
		rig_free(rig);
	}
}

/* The frame at which it was saved is the last one, and then moves. */
static void crashes_after_a_checkpoint_keep_the_index(void)
{
	struct rig *rig = pool_of(LARGE);

	for (unsigned round = 1; round < 30; round++)
		change_some(rig, LARGE, round);
	OK(store_tick(rig->store));
	REQUIRE(costs.delta_bytes);
	for (unsigned i = 0; i < 3; i++) {
		crash_and_open(rig);
		REQUIRE(!rig->built && costs.puts < 10);
	}
	notes_survive(rig, 0);
	rig_free(rig);
}

static void a_cut_anywhere_in_an_unmount_keeps_the_index(void)
{
	struct rig *rig = pool_of(SMALL);
	bool cut = true;

	for (unsigned skip = 0; cut; skip++) {
		notes_set(rig, skip, 1, 1, 9);
		OK(store_flush(rig->store));
		faults_add(rig->faults,
			   &(struct fault){ FAULT_CUT, .calls = FAULT_WRITES,
					    .skip = skip });
		rig_close(rig);
		cut = faults_are_cut(rig->faults);
		crash_and_open(rig);
		REQUIRE(costs.puts < 100);
		REQUIRE_EQUAL(note_version(rig, skip), 9);
		OK(rig_close(rig));
		OK(rig_open(rig));
	}
	rig_free(rig);
}

static void a_checkpoint_costs_what_changed(void)
{
	uint64_t bytes[2];

	for (unsigned i = 0; i < 2; i++) {
		struct rig *rig = pool_of(i ? LARGE : SMALL);

		for (unsigned round = 0; round < 8; round++) {
			change_some(rig, i ? LARGE : SMALL, round);
			OK(rig_close(rig));
			OK(rig_open(rig));
			OK(store_tick(rig->store));
		}
		REQUIRE_EQUAL(costs.whole_bytes, 0);
		bytes[i] = costs.delta_bytes;
		/* A delta has a copy on each, as a whole one has. */
		rig->options.read_only = true;
		notes_survive(rig, BIT(0) | BIT(1) | BIT(2));
		rig_free(rig);
	}
	REQUIRE_EQUAL(bytes[1], bytes[0]);
	REQUIRE(bytes[0] < 3 * 8 * CHANGED * NOTE_BYTES);
}

static void a_database_never_has_the_whole_map_written(void)
{
	struct rig *rig = pool_of(SMALL);

	for (unsigned round = 0; round < 400; round++) {
		notes_set(rig, 0, 7, 100, round + 2);
		OK(file_write(rig, "database", round, 40 * KIB));
		OK(store_tick(rig->store));
	}
	REQUIRE_EQUAL(costs.whole_bytes, 0);
	REQUIRE(costs.delta_bytes && costs.delta_bytes < MIB);
	REQUIRE(ram_disk_count(rig->disks[0], JOURNAL_PREFIX) <= 2);
	notes_survive(rig, BIT(1));
	rig_free(rig);
}

static void deltas_stay_few_and_end_in_a_whole_checkpoint(void)
{
	struct rig *rig = pool_of(LARGE);
	uint64_t changed = 0;

	while (!costs.whole_bytes) {
		notes_set(rig, changed, 1, 2 * CHANGED, 2);
		changed += 2 * CHANGED;
		OK(rig_close(rig));
		OK(rig_open(rig));
		OK(store_tick(rig->store));
		REQUIRE(ram_disk_count(rig->disks[0], JOURNAL_PREFIX) < 12);
	}
	REQUIRE(changed > LARGE / 3 && changed <= LARGE / 2);
	REQUIRE(costs.delta_bytes + costs.whole_bytes <
		8 * changed * NOTE_BYTES);
	notes_survive(rig, BIT(2));
	rig_free(rig);
}

static void a_lost_backend_costs_the_journals_that_it_held(void)
{
	struct rig *rig = pool_of(LARGE);

	change_some(rig, LARGE, 1);
	for (unsigned disk = 1; disk < DISKS; disk++) {
		faults_add(
			rig->faults,
			&(struct fault){ FAULT_GONE, .backends = BIT(disk) });
		change_some(rig, LARGE, disk);
		OK(store_tick(rig->store));
		faults_clear(rig->faults);
		store_probe(rig->store);
	}
	REQUIRE(costs.delta_bytes);
	REQUIRE_EQUAL(costs.whole_bytes, 0);
	notes_survive(rig, BIT(0));
	rig_free(rig);
}

static void a_rotten_journal_is_made_up_for_by_the_index(void)
{
	struct rig *rig = pool_of(SMALL);
	char name[BACKEND_NAME_MAX];

	change_some(rig, SMALL, 1);
	for (unsigned disk = 0; disk < DISKS; disk++)
		for (unsigned i = 0;
		     ram_disk_name(rig->disks[disk], JOURNAL_PREFIX, i, name);
		     i++)
			ram_disk_set(rig->disks[disk], name, "rot", 3);
	OK(rig_close(rig));
	REQUIRE(costs.whole_bytes);
	rig_delete_index(rig);
	OK(rig_open(rig));
	REQUIRE_EQUAL(note_version(rig, 1), 3);
	rig_free(rig);
}

static void a_delta_that_finds_no_room_leaves_nothing(void)
{
	struct rig *rig = pool_of(SMALL);

	for (unsigned round = 1; round < 30; round++)
		notes_set(rig, 0, 1, 5 * CHANGED / 10, round);
	faults_add(rig->faults,
		   &(struct fault){ FAULT_ERROR, .calls = FAULT_APPEND,
				    .prefix = JOURNAL_PREFIX "cccc",
				    .error = -ENOSPC, .tear = TEAR_PREFIX });
	OK(store_tick(rig->store));
	REQUIRE(faults_struck(rig->faults) && costs.whole_bytes);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], JOURNAL_PREFIX "cccc"), 0);
	notes_survive(rig, BIT(3));
	rig_free(rig);
}

static void a_frame_that_only_serves_a_save_is_sent_again(void)
{
	struct rig *rig = pool_of(SMALL);

	notes_set(rig, 0, 1, 2 * CHANGED, 2);
	OK(store_flush(rig->store));
	faults_add(rig->faults,
		   &(struct fault){ FAULT_ERROR, .calls = FAULT_APPEND,
				    .error = -EMFILE });
	OK(store_tick(rig->store));
	REQUIRE(faults_struck(rig->faults));
	faults_clear(rig->faults);
	store_probe(rig->store);
	OK(store_tick(rig->store));

	struct store_status *status = store_status(rig->store);

	REQUIRE_EQUAL(status->health, POOL_HEALTHY);
	free(status);
	rig_free(rig);
}

static void swap_disks(struct rig *a, struct rig *b)
{
	for (unsigned i = 0; i < DISKS; i++) {
		struct ram_disk *disk = a->disks[i];

		a->disks[i] = b->disks[i];
		b->disks[i] = disk;
	}
}

/* All disks go back to an image that has the same open journal, but shorter. */
static void an_index_that_is_ahead_of_the_pool_is_not_used(void)
{
	struct rig *rig = pool_of(LARGE);

	rig_crash(rig);
	rig->options.shrink = 7;
	OK(rig_open(rig));
	notes_set(rig, 0, 1, 1, 2);
	OK(store_flush(rig->store));

	struct rig *image = rig_clone(rig, rig->disks);

	for (unsigned save = 0; save < 2; save++) {
		notes_set(rig, 0, 1, 700, 3);
		OK(store_tick(rig->store));
	}
	REQUIRE(costs.pages_written && !costs.delta_bytes);
	rig_crash(rig);
	swap_disks(rig, image);
	OK(rig_open(rig));
	REQUIRE(rig->built);
	REQUIRE_EQUAL(note_version(rig, 0), 2);
	REQUIRE_EQUAL(note_version(rig, 1), 1);
	rig_free(image);
	rig_free(rig);
}

/* Both count the same frames and generations from the same place. */
static void the_index_of_a_copy_is_not_used(void)
{
	struct rig *rig = pool_of(SMALL);

	OK(rig_close(rig));

	struct rig *copy = rig_clone(rig, rig->disks);

	for (unsigned i = 0; i < 2; i++) {
		struct rig *side = i ? copy : rig;

		OK(rig_open(side));
		notes_set(side, i, 1, 1, 2);
		OK(rig_close(side));
	}
	swap_disks(rig, copy);
	OK(rig_open(rig));
	REQUIRE_EQUAL(note_version(rig, 0), 1);
	REQUIRE_EQUAL(note_version(rig, 1), 2);
	rig_free(copy);
	rig_free(rig);
}

static void an_index_that_is_behind_catches_up(void)
{
	struct rig *rig = pool_of(LARGE);

	OK(rig_close(rig));
	rig->host = 1;
	OK(rig_open(rig));
	change_some(rig, LARGE, 1);
	rig->host = 0;
	crash_and_open(rig);
	REQUIRE(costs.puts < CHANGED + 10);
	REQUIRE_EQUAL(note_version(rig, 1), 3);
	rig_free(rig);
}

static void damage_under_a_mount_is_mended_with_no_error(void)
{
	struct rig *rig = pool_of(SMALL);
	struct index_copy none = { 0 };

	OK(files_write(rig, 1));
	change_some(rig, SMALL, 0);

	uint64_t sum = notes_sum(rig);

	OK(rig_close(rig));
	OK(rig_open(rig));
	/* One is in a journal, and one in no frame yet. */
	notes_set(rig, SMALL, 1, 1, 5);
	OK(store_flush(rig->store));
	notes_set(rig, SMALL + 1, 1, 1, 6);
	rig_revert_index(rig, &none, false);
	costs.puts = 0;
	notes_set(rig, SMALL + 2, 1, 1, 7);
	REQUIRE_EQUAL(note_version(rig, SMALL / 2 + 1), 1);
	REQUIRE(costs.puts > SMALL / 2);
	for (unsigned i = 0; i < 3; i++)
		REQUIRE_EQUAL(note_version(rig, SMALL + i), 5 + i);
	notes_set(rig, SMALL, 1, 3, 0);
	REQUIRE_EQUAL(notes_sum(rig), sum);
	OK(files_check(rig, 1));
	OK(store_check_counts(rig->store));
	OK(store_tick(rig->store));
	crash_and_open(rig);
	REQUIRE(!rig->built);
	REQUIRE_EQUAL(notes_sum(rig), sum);
	rig_free(rig);
}

static void building_the_index_goes_on_where_it_stopped(void)
{
	struct rig *rig = pool_of(LARGE);
	uint64_t sum = notes_sum(rig);

	OK(rig_close(rig));
	rig_delete_index(rig);
	rig->options.shrink = 6;
	rig->options.read_only = true;
	faults_add(rig->faults,
		   &(struct fault){ FAULT_CUT, .calls = FAULT_READ,
				    .prefix = PART_PREFIX, .skip = 8 });
	REQUIRE_EQUAL(rig_open(rig), -ENODEV);
	crash_and_open(rig);
	REQUIRE(rig->built && costs.puts < LARGE / 2);
	REQUIRE_EQUAL(notes_sum(rig), sum);
	rig_free(rig);
}

static void a_look_at_a_crashed_pool_leaves_the_index_for_the_mount(void)
{
	struct rig *rig = pool_of(SMALL);

	change_some(rig, SMALL, 1);
	rig_crash(rig);
	rig_delete_index(rig);
	rig->options.read_only = true;
	OK(rig_open(rig));
	OK(rig_close(rig));
	rig->options.read_only = false;
	crash_and_open(rig);
	REQUIRE(costs.puts < CHANGED + 10);
	REQUIRE_EQUAL(note_version(rig, 1), 3);
	rig_free(rig);
}

UNIT_MAIN(UNIT(a_clean_mount_and_unmount_touch_a_few_pages),
	  UNIT(a_crash_costs_what_changed_since_the_last_save),
	  UNIT(crashes_after_a_checkpoint_keep_the_index),
	  UNIT(a_cut_anywhere_in_an_unmount_keeps_the_index),
	  UNIT(a_checkpoint_costs_what_changed),
	  UNIT(a_database_never_has_the_whole_map_written),
	  UNIT(deltas_stay_few_and_end_in_a_whole_checkpoint),
	  UNIT(a_lost_backend_costs_the_journals_that_it_held),
	  UNIT(a_rotten_journal_is_made_up_for_by_the_index),
	  UNIT(a_delta_that_finds_no_room_leaves_nothing),
	  UNIT(a_frame_that_only_serves_a_save_is_sent_again),
	  UNIT(an_index_that_is_ahead_of_the_pool_is_not_used),
	  UNIT(the_index_of_a_copy_is_not_used),
	  UNIT(an_index_that_is_behind_catches_up),
	  UNIT(damage_under_a_mount_is_mended_with_no_error),
	  UNIT(building_the_index_goes_on_where_it_stopped),
	  UNIT(a_look_at_a_crashed_pool_leaves_the_index_for_the_mount))
