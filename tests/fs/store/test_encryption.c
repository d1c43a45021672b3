/* An encrypted pool, against whoever holds its disks and knows the format. */
#include "fs/base/checksum.h"
#include "fs/store/format/frame.h"
#include "fs/store/format/label.h"
#include "fs/store/format/shard.h"
#include "tests/sim/files.h"
#include "tests/sim/forge.h"

#include <string.h>

#define OTHER_PASSPHRASE "another"

static struct rig *encrypted(const char *layout, unsigned disks)
{
	struct rig *rig = rig_new(1);

	rig_use_passphrase(rig, RIG_PASSPHRASE);
	rig->options.degraded = disks == 2;
	REQUIRE_EQUAL(rig_create(rig, (struct rig_shape){ layout, disks },
				 TEST_SEGMENT_BYTES),
		      0);
	REQUIRE_EQUAL(rig_open(rig), 0);
	REQUIRE_EQUAL(files_write(rig, 1), 0);
	pool_remount(rig);
	return rig;
}

enum forgery {
	FORGE_REFIT,   /* a bit, with the checksums made to fit */
	FORGE_UNSEEN,  /* so that they, and the record's digest, fit as they are
			*/
	FORGE_MOVED,   /* a unit and its MAC, to where another was */
	FORGE_FOREIGN, /* the blocks and MACs of another segment */
	FORGE_KINDS,
};

static void take_foreign(struct ram_disk *disk, const char *name,
			 const struct shard *shard, uint8_t *bytes, size_t len)
{
	char other[BACKEND_NAME_MAX];

	for (unsigned i = 0; ram_disk_name(disk, "s", i, other); i++) {
		size_t other_len;
		uint8_t *theirs = ram_disk_get(disk, other, &other_len);

		if (other_len == len && strcmp(name, other) < 0)
			memcpy(bytes + shard->head_bytes,
			       theirs + shard->head_bytes,
			       len - shard->head_bytes);
		free(theirs);
	}
}

/* Returns whether it changed. */
static bool forge_shard(struct ram_disk *disk, const char *name,
			enum forgery how)
{
	struct shard shard;
	size_t len;
	uint8_t *bytes = ram_disk_get(disk, name, &len);
	uint32_t sum = checksum(0, bytes, len);

	REQUIRE_EQUAL(shard_header_decode(bytes, len, &shard), 0);
	shard.has_macs = true;
	REQUIRE(shard_finish(&shard) && shard.bytes == len);

	uint32_t last = shard.slots * shard.stripes - 1;

	for (uint32_t i = 0; how <= FORGE_UNSEEN && i <= last; i++)
		if (how == FORGE_REFIT)
			bytes[shard_block_at(&shard, i) + 9] ^= 1;
		else
			forge_unseen(bytes + shard_block_at(&shard, i) + 9);
	if (how == FORGE_MOVED) {
		memmove(bytes + shard_block_at(&shard, 0),
			bytes + shard_block_at(&shard, last),
			shard.block_bytes);
		memmove(bytes + shard_mac_at(&shard, 0, 0),
			bytes + shard_mac_at(&shard, last, 0),
			CIPHER_MAC_BYTES);
	} else if (how == FORGE_FOREIGN) {
		take_foreign(disk, name, &shard, bytes, len);
	}
	REQUIRE(how != FORGE_UNSEEN || sum == checksum(0, bytes, len));

	bool changed = how == FORGE_UNSEEN || sum != checksum(0, bytes, len);

	ram_disk_set(disk, name, bytes, len);
	forge_checksums(disk, name);
	free(bytes);
	return changed;
}

/* Positions rotate, so that hits data and parity alike. Returns how many. */
static unsigned forge_shards(struct ram_disk *disk, enum forgery how)
{
	char name[BACKEND_NAME_MAX];
	unsigned count = 0;

	for (unsigned i = 0; ram_disk_name(disk, "s", i, name); i++)
		count += forge_shard(disk, name, how);
	REQUIRE(count);
	return count;
}

static void forged_blocks_are_read_round_and_healed(void)
{
	for (unsigned i = 0; i < rig_shape_count; i++) {
		const struct rig_shape shape = rig_shapes[i];
		unsigned tolerance = shape_tolerance(shape);

		if (!tolerance)
			continue;

		struct rig *rig = encrypted(shape.layout, shape.disks);

		for (unsigned how = 0; how < FORGE_KINDS; how++) {
			unsigned forged = 0;

			for (unsigned n = 0; n < tolerance; n++)
				forged += forge_shards(
					rig->disks[(how + n) % shape.disks],
					how);
			if ((how + i) % 2)
				REQUIRE_EQUAL(files_check(rig, 1), 0);
			REQUIRE(pool_scrub(rig, POOL_HEALTHY).blocks_healed >=
				forged);
			REQUIRE_EQUAL(pool_scrub(rig, POOL_HEALTHY).blocks_bad,
				      0);
			REQUIRE_EQUAL(files_check(rig, 1), 0);
		}
		rig_free(rig);
	}
}

static void a_read_that_meets_a_forgery_has_it_repaired(void)
{
	struct rig *rig = encrypted("raid5", 3);
	struct repair_report report;

	forge_shards(rig->disks[0], FORGE_UNSEEN);
	REQUIRE_EQUAL(files_check(rig, 1), 0);
	REQUIRE_EQUAL(pool_margin(rig), 0);
	REQUIRE_EQUAL(rig_repair(rig, &report), 0);
	REQUIRE(report.total.segments > 0);
	REQUIRE_EQUAL(pool_margin(rig), 1);
	rig_free(rig);
}

static void with_no_redundancy_a_forgery_is_an_error(void)
{
	struct rig *rig = encrypted("raid0", 2);

	forge_shards(rig->disks[0], FORGE_UNSEEN);
	for (unsigned i = 0; i < TEST_FILES; i++)
		REQUIRE(files_check_one(rig, 1, i) != -EBADMSG);
	REQUIRE_EQUAL(files_check(rig, 1), -EIO);
	rig_free(rig);
}

/* The new disk must do without the forged one, and without one more. */
static void repair_launders_nothing(void)
{
	for (unsigned i = 0; i < rig_shape_count; i++) {
		const struct rig_shape shape = rig_shapes[i];
		unsigned tolerance = shape_tolerance(shape);

		if (tolerance < 2)
			continue;

		struct rig *rig = encrypted(shape.layout, shape.disks);

		forge_shards(rig->disks[0], FORGE_UNSEEN);
		ram_disk_wipe(rig->disks[1]);
		store_probe(rig->store);
		REQUIRE_EQUAL(pool_replace(rig, 1), 0);
		REQUIRE_EQUAL(rig_repair(rig, NULL), 0);
		REQUIRE_EQUAL(rig_close(rig), 0);
		for (unsigned n = 0; n <= tolerance; n++)
			ram_disk_wipe(rig->disks[n]);
		REQUIRE_EQUAL(rig_open(rig), 0);
		REQUIRE_EQUAL(files_check(rig, 1), 0);
		rig_free(rig);
	}
}

static void edit_all(struct ram_disk *disk, const char *prefix,
		     void (*edit)(uint8_t *bytes, size_t len))
{
	char name[BACKEND_NAME_MAX];

	for (unsigned i = 0; ram_disk_name(disk, prefix, i, name); i++) {
		size_t len;
		uint8_t *bytes = ram_disk_get(disk, name, &len);

		edit(bytes, len);
		ram_disk_set(disk, name, bytes, len);
		forge_checksums(disk, name);
		free(bytes);
	}
}

static void flip_first_change(uint8_t *bytes, size_t len)
{
	REQUIRE(len >= FRAME_HEADER_BYTES + ENVELOPE_BYTES);
	bytes[FRAME_HEADER_BYTES + le_get(bytes + 4, 4) - 1] ^= 1;
}

static void forged_frames_and_parts_are_passed_over(void)
{
	for (unsigned disk = 0; disk < 4; disk++) {
		struct rig *rig = encrypted("raid6", 4);

		REQUIRE_EQUAL(files_write(rig, 2), 0);
		REQUIRE_EQUAL(store_flush(rig->store), 0);
		rig_crash(rig);
		rig_delete_index(rig);

		unsigned count = ram_disk_count(rig->disks[disk], "journal") +
				 ram_disk_count(rig->disks[disk], "checkpoint");

		edit_all(rig->disks[disk], "journal", flip_first_change);
		edit_all(rig->disks[disk], "checkpoint", flip_first_change);
		REQUIRE_EQUAL(rig_open(rig), 0);
		REQUIRE_EQUAL(files_check(rig, 2), 0);
		REQUIRE_EQUAL(pool_scrub(rig, POOL_HEALTHY).blocks_bad > 0,
			      count > 0);
		REQUIRE_EQUAL(pool_scrub(rig, POOL_HEALTHY).blocks_bad, 0);
		rig_free(rig);
	}
}

static void a_made_up_frame_bars_no_mount(void)
{
	struct rig *rig = encrypted("raid5", 3);
	char name[BACKEND_NAME_MAX];
	unsigned count = 0;

	REQUIRE_EQUAL(files_write(rig, 2), 0);
	REQUIRE_EQUAL(store_flush(rig->store), 0);
	rig_crash(rig);
	for (unsigned disk = 0; !count && disk < 3; disk++)
		for (; ram_disk_name(rig->disks[disk], "journal", count, name);
		     count++) {
			struct writer all = { 0 };
			uint8_t frame[100] = { 0 };

			all.data =
				ram_disk_get(rig->disks[disk], name, &all.len);
			all.size = all.len;
			frame_seal(NULL, frame, sizeof(frame),
				   strtoull(strchr(name, '-') + 1, NULL, 16),
				   1000000);
			write_bytes(&all, frame, sizeof(frame));
			ram_disk_set(rig->disks[disk], name, all.data, all.len);
			free(all.data);
		}
	REQUIRE(count);
	REQUIRE_EQUAL(rig_open(rig), 0);
	REQUIRE_EQUAL(files_check(rig, 2), 0);
	rig_free(rig);
}

static uint8_t *find(uint8_t *bytes, size_t len, const char *text)
{
	uint8_t *at = memmem(bytes, len, text, strlen(text));

	REQUIRE(at);
	return at;
}

/* The generation follows the last feature, the pool's id and the member's. */
static void outbid(uint8_t *bytes, size_t len)
{
	uint8_t *at = find(bytes, len, "encryption") + 10 + POOL_ID_BYTES + 4;

	le_put(at, le_get(at, 4) + 1, 4);
	le_put(at + 4, le_get(at, 4), 4);
}

static void weaken_layout(uint8_t *bytes, size_t len)
{
	outbid(bytes, len);
	find(bytes, len, "raid5")[4] = '0';
	find(bytes, len, "raid5")[4] = '0';
}

static void ask_for_the_unknown(uint8_t *bytes, size_t len)
{
	find(bytes, len, "encryption")[0] = 'x';
}

static void change_notes(uint8_t *bytes, size_t len)
{
	REQUIRE(le_get(bytes + len - 2, 2) > 0);
	bytes[len - 3] ^= 1;
}

static void make_plain(uint8_t *bytes, size_t len)
{
	struct writer plain = { 0 };
	struct label *label;

	REQUIRE_EQUAL(label_decode(bytes, len, NULL, &label, NULL), 0);
	label->features = 0;
	label->confirmed = ++label->generation;
	label_encode(label, NULL, &plain);
	REQUIRE_EQUAL(plain.len, len);
	memcpy(bytes, plain.data, len);
	label_free(label);
	free(plain.data);
}

static void spoil_wrap(uint8_t *bytes, size_t len)
{
	struct label *label;

	REQUIRE_EQUAL(label_decode(bytes, len, NULL, &label, NULL), 0);

	uint8_t *at = memmem(bytes, len, &label->wrap, sizeof(label->wrap));

	REQUIRE(at);
	*at = 255;
	label_free(label);
	outbid(bytes, len);
}

static void (*const label_forgeries[])(uint8_t *, size_t) = {
	weaken_layout, ask_for_the_unknown, change_notes,
	make_plain,    spoil_wrap,
};

static void a_forged_label_is_a_damaged_one(void)
{
	for (size_t i = 0; i < 2 * COUNT_OF(label_forgeries); i++) {
		struct rig *rig = encrypted("raid5", 3);
		bool returning = i % 2;

		store_set_notes(rig->store, "memory = 64M\n");
		REQUIRE_EQUAL(rig_close(rig), 0);
		edit_all(rig->disks[0], LABEL_PREFIX, label_forgeries[i / 2]);
		if (returning)
			faults_add(
				rig->faults,
				&(struct fault){ FAULT_GONE, .backends = 1 });
		REQUIRE_EQUAL(rig_open(rig), 0);
		faults_clear(rig->faults);
		store_probe(rig->store);
		REQUIRE_EQUAL(store_tick(rig->store), 0);

		struct store_status *status = store_status(rig->store);

		REQUIRE(!strcmp(status->layout, "raid5"));
		REQUIRE(!strcmp(status->notes, "memory = 64M\n"));
		REQUIRE(status->members[0].checksum_errors > 0);
		free(status);
		REQUIRE_EQUAL(files_check(rig, 1), 0);
		pool_remount(rig);
		REQUIRE_EQUAL(pool_scrub(rig, POOL_HEALTHY).blocks_bad, 0);
		rig_free(rig);
	}
}

static void a_pool_of_forged_labels_is_not_written(void)
{
	for (size_t i = 0; i < COUNT_OF(label_forgeries); i++) {
		struct rig *rig = encrypted("raid5", 3);

		store_set_notes(rig->store, "memory = 64M\n");
		REQUIRE_EQUAL(rig_close(rig), 0);
		for (unsigned disk = 0; disk < 3; disk++)
			edit_all(rig->disks[disk], LABEL_PREFIX,
				 label_forgeries[i]);

		uint64_t writes = faults_calls(rig->faults, FAULT_WRITES);

		REQUIRE(rig_open(rig) < 0);
		REQUIRE_EQUAL(faults_calls(rig->faults, FAULT_WRITES), writes);
		rig_free(rig);
	}
}

static int open_with(struct rig *rig, const char *passphrase)
{
	rig_use_passphrase(rig, passphrase);
	return rig_open(rig);
}

static int change_passphrase(struct rig *rig, struct rewrap *rewrap)
{
	struct keyring *next =
		keyring_new(OTHER_PASSPHRASE, strlen(OTHER_PASSPHRASE), 1);
	struct wrap wrap;

	REQUIRE(store_wrap(rig->store, &wrap));
	REQUIRE_EQUAL(
		keyring_rewrap(rig->options.keyring, &wrap, next, rewrap, NULL),
		0);
	keyring_free(next);
	return store_rewrap(rig->store, rewrap);
}

/* Whether it is the new one that opens the pool: just one of them must. */
static bool has_new_passphrase(struct rig *rig)
{
	int rc = open_with(rig, RIG_PASSPHRASE);

	if (!rc)
		rig_crash(rig);
	REQUIRE(!rc || rc == -EKEYREJECTED);
	REQUIRE_EQUAL(open_with(rig, OTHER_PASSPHRASE), rc ? 0 : -EKEYREJECTED);
	if (!rc)
		REQUIRE_EQUAL(open_with(rig, RIG_PASSPHRASE), 0);
	REQUIRE_EQUAL(files_check(rig, 1), 0);
	return rc;
}

static void a_passphrase_changes_whole_or_not_at_all(void)
{
	unsigned outcomes[2] = { 0 };
	struct rewrap rewrap;

	for (unsigned i = 0, done = 0; !done; i++) {
		struct rig *rig = encrypted("raid5", 3);

		faults_add(rig->faults,
			   &(struct fault){ FAULT_CUT, .calls = FAULT_WRITES,
					    .skip = i / TEAR_KINDS,
					    .tear = i % TEAR_KINDS });

		int rc = change_passphrase(rig, &rewrap);

		done = !faults_are_cut(rig->faults);
		rig_crash(rig);

		bool changed = has_new_passphrase(rig);

		REQUIRE(rc || changed);
		outcomes[changed]++;
		rig_free(rig);
	}
	REQUIRE(outcomes[false] && outcomes[true]);
}

static void an_old_label_does_not_bring_the_old_passphrase_back(void)
{
	struct rig *rig = encrypted("raid5", 3);
	struct rewrap rewrap;

	faults_add(rig->faults, &(struct fault){ FAULT_GONE, .backends = 1 });
	store_probe(rig->store);
	REQUIRE_EQUAL(change_passphrase(rig, &rewrap), 0);
	/* It was made for the wrap before, and with the master key. */
	REQUIRE_EQUAL(store_rewrap(rig->store, &rewrap), -EKEYREJECTED);
	rig_crash(rig);
	REQUIRE(has_new_passphrase(rig));
	REQUIRE_EQUAL(rig_close(rig), 0);
	REQUIRE_EQUAL(open_with(rig, RIG_PASSPHRASE), -EKEYREJECTED);
	REQUIRE(!strcmp(rig->error.text, "wrong passphrase"));
	REQUIRE_EQUAL(open_with(rig, NULL), -ENOKEY);
	rig_free(rig);
}

UNIT_MAIN(UNIT(forged_blocks_are_read_round_and_healed),
	  UNIT(a_read_that_meets_a_forgery_has_it_repaired),
	  UNIT(with_no_redundancy_a_forgery_is_an_error),
	  UNIT(repair_launders_nothing),
	  UNIT(forged_frames_and_parts_are_passed_over),
	  UNIT(a_made_up_frame_bars_no_mount),
	  UNIT(a_forged_label_is_a_damaged_one),
	  UNIT(a_pool_of_forged_labels_is_not_written),
	  UNIT(a_passphrase_changes_whole_or_not_at_all),
	  UNIT(an_old_label_does_not_bring_the_old_passphrase_back))
