/* Looking for orphans: behind the mount, in pieces, and in no repair's way. */
#include "fs/base/clock.h"
#include "fs/store/format/shard.h"
#include "tests/sim/files.h"

#include <string.h>

#define OK(call) REQUIRE_EQUAL(call, 0)
#define STRAYS 3000
#define WAIT_MS 60000

static uint64_t last_segment(struct rig *rig)
{
	struct segment_health health = { 0 };
	uint64_t id = 0;

	while (!store_segment_next(rig->store, id, &health))
		id = health.id;
	return id;
}

/* It has crashed, lost a shard on disk 0, and has strays in each folder there.
 */
static struct rig *littered_pool(uint64_t *damaged, unsigned *shards)
{
	struct rig *rig = pool_filled("raid5", 3);
	char name[BACKEND_NAME_MAX];

	*damaged = last_segment(rig);
	rig_crash(rig);
	*shards = ram_disk_count(rig->disks[0], "s");
	REQUIRE(ram_disk_name(rig->disks[0], "s", *shards - 1, name));
	ram_disk_set(rig->disks[0], name, NULL, 0);
	for (uint64_t i = 1; i <= STRAYS; i++) {
		shard_name(i * 1001, 0, 7, name);
		ram_disk_set(rig->disks[0], name, "x", 1);
	}
	/* One more is of a segment that exists. */
	shard_name(*damaged - 1, 0, 7, name);
	ram_disk_set(rig->disks[0], name, "x", 1);
	ram_disk_set(rig->disks[0], "journal-0000000000000001", "x", 1);
	ram_disk_set(rig->disks[0], "checkpoint-0000000000000001-0", "x", 1);
	ram_disk_set(rig->disks[0], "s00/foreign", "x", 1);
	rig->options.shrink = 7;
	return rig;
}

static void a_large_member_is_swept_by_folders_and_not_at_either_end(void)
{
	struct segment_health health;
	uint64_t damaged;
	unsigned shards;
	struct rig *rig = littered_pool(&damaged, &shards);

	OK(rig_open(rig));
	OK(rig_close(rig));
	REQUIRE(ram_disk_count(rig->disks[0], "s") > STRAYS);
	OK(rig_open(rig));

	uint64_t lists = faults_calls(rig->faults, FAULT_LIST);

	OK(store_tick(rig->store));
	REQUIRE(faults_calls(rig->faults, FAULT_LIST) - lists > SHARD_FOLDERS);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "s"), shards);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "s00/foreign"), 1);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "journal-00000000"), 0);
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "checkpoint-00000000"), 0);
	OK(store_segment_health(rig->store, damaged, &health));
	REQUIRE(health.damaged);
	OK(rig_repair(rig, NULL));
	files_survive(rig, 1, 1);
	rig_free(rig);
}

static void a_mend_goes_on_while_a_sweep_hangs(void)
{
	struct mend_report report = { 0 };
	struct segment_health health;
	uint64_t damaged;
	unsigned shards;
	struct rig *rig = littered_pool(&damaged, &shards);

	rig->options.manual = false;
	rig->options.deadline_ms = 10 * WAIT_MS;
	faults_add(rig->faults,
		   &(struct fault){ FAULT_HANG, .backends = BIT(0),
				    .calls = FAULT_REMOVE, .prefix = "s7" });
	OK(rig_open(rig));
	for (uint64_t end = clock_ms() + WAIT_MS; !faults_struck(rig->faults);
	     clock_sleep_ms(5))
		REQUIRE(clock_ms() < end);
	store_verify(rig->store, damaged, &report);
	OK(store_mend(rig->store, damaged, NULL, &report));
	OK(store_segment_health(rig->store, damaged, &health));
	REQUIRE(!health.damaged);
	REQUIRE(ram_disk_count(rig->disks[0], "s7"));
	faults_clear(rig->faults);
	OK(store_take_inventory(rig->store));
	REQUIRE_EQUAL(ram_disk_count(rig->disks[0], "s"), shards + 1);
	OK(files_check(rig, 1));
	rig_free(rig);
}

static void ids_lead_to_their_folders(void)
{
	for (uint64_t id = UINT32_MAX - 5000; id < BIT(32) + BIT(21); id += 997)
		for (unsigned folder = 0; folder < SHARD_FOLDERS;
		     folder += 51) {
			uint64_t next = shard_folder_next(id, folder);
			char name[BACKEND_NAME_MAX], prefix[BACKEND_NAME_MAX];

			shard_name(next, 0, 0, name);
			shard_folder_name(folder, prefix);
			REQUIRE(strstr(name, prefix) == name);
			REQUIRE(next >= id && next - id < BIT(20));
			REQUIRE(next == id ||
				(shard_folder(id) != folder &&
				 shard_folder(next - 1) != folder));
		}
}

UNIT_MAIN(UNIT(a_large_member_is_swept_by_folders_and_not_at_either_end),
	  UNIT(a_mend_goes_on_while_a_sweep_hangs),
	  UNIT(ids_lead_to_their_folders))
