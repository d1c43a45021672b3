/* A checkpoint that takes for ever holds up no writer, and no closing. */
#include "fs/base/clock.h"
#include "fs/store/format/label.h"
#include "tests/sim/files.h"
#include "tests/sim/notes.h"

#define OK(call) REQUIRE_EQUAL(call, 0)
#define NOTES 4000
#define WAIT_MS 60000

static struct rig *threaded_pool(void)
{
	struct rig *rig = pool_make("raid5", 3, 0);

	rig->options.manual = false;
	rig->options.deadline_ms = 10 * WAIT_MS;
	rig->options.shrink = 7;
	OK(rig_open(rig));
	return rig;
}

static void await_strike(struct rig *rig)
{
	for (uint64_t end = clock_ms() + WAIT_MS; !faults_struck(rig->faults);
	     clock_sleep_ms(5))
		REQUIRE(clock_ms() < end);
}

/* What a crash would now make this host read. */
static uint64_t replay_bytes(struct rig *rig)
{
	rig_copy_index(rig, &rig->index_copy);

	struct rig *after = rig_clone(rig, rig->disks);

	rig_revert_index(after, &rig->index_copy, false);
	after->options.read_only = after->options.manual = true;
	OK(rig_open(after));
	REQUIRE_EQUAL(notes_sum(after), notes_sum(rig));

	uint64_t bytes = rig_bytes_read(after);

	rig_free(after);
	return bytes;
}

static void writers_and_saves_go_on_while_a_checkpoint_hangs(void)
{
	struct rig *rig = threaded_pool();

	faults_add(rig->faults, &(struct fault){ FAULT_HANG, .calls = FAULT_PUT,
						 .prefix = PART_PREFIX });
	notes_set(rig, 0, 1, NOTES, 1);
	OK(store_flush(rig->store));
	await_strike(rig);
	/* Some twenty times the journal's limit. */
	for (unsigned round = 2; round < 14; round++) {
		notes_set(rig, 0, 1, NOTES, round);
		OK(store_flush(rig->store));
	}
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], PART_PREFIX), 0);
	for (uint64_t end = clock_ms() + WAIT_MS;
	     replay_bytes(rig) > 2 * NOTES * NOTE_BYTES; clock_sleep_ms(100))
		REQUIRE(clock_ms() < end);
	faults_clear(rig->faults);
	notes_survive(rig, BIT(0));
	OK(rig_close(rig));
	rig_free(rig);
}

static void closing_does_not_wait_for_a_large_checkpoint(void)
{
	struct rig *rig = threaded_pool();

	OK(rig_close(rig));
	rig->options.manual = true;
	OK(rig_open(rig));
	notes_set(rig, 0, 1, 10 * NOTES, 1);
	OK(store_tick(rig->store));
	notes_set(rig, 0, 1, 4 * NOTES, 2);
	OK(rig_close(rig));

	uint64_t before = faults_calls(rig->faults, FAULT_PUT);

	/* It has some 300 parts on each disk. */
	rig->options.manual = false;
	faults_add(rig->faults,
		   &(struct fault){ FAULT_DELAY, .calls = FAULT_PUT,
				    .prefix = PART_PREFIX, .delay_ms = 200 });
	OK(rig_open(rig));
	await_strike(rig);
	OK(rig_close(rig));
	REQUIRE(faults_calls(rig->faults, FAULT_PUT) - before < 300);
	faults_clear(rig->faults);
	rig->options.manual = true;
	OK(rig_open(rig));
	REQUIRE_EQUAL(note_version(rig, 0), 2);
	notes_survive(rig, BIT(1));
	rig_free(rig);
}

UNIT_MAIN(UNIT(writers_and_saves_go_on_while_a_checkpoint_hangs),
	  UNIT(closing_does_not_wait_for_a_large_checkpoint))
