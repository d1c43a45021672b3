/* Births, flags and reservations: the records that ncfs 0.1 does not know. */
#include "fs/store/extents.h"
#include "fs/tree/inode.h"
#include "tests/fs/tree/rig.h"

#include <fcntl.h>
#include <stdio.h>

#define ROOT TREE_ROOT
#define FILE_MODE (S_IFREG | 0644)
#define BLOCK TREE_BLOCK_BYTES
#define FILES 100

static const enum key_kind newer[] = { KEY_BIRTH, KEY_DELETED, KEY_FLAGS,
				       KEY_RESERVED, KEY_TALLY };

/* Moves each newer record under a kind that nobody reads, or back. */
static void records_hide(struct rig *rig, bool hide)
{
	OK(store_begin(rig->store, STORE_CHANGE, 0));
	for (size_t i = 0; i < COUNT_OF(newer); i++) {
		const uint8_t kinds[] = { (uint8_t)newer[i],
					  (uint8_t)('0' + i) };
		struct key key = { 1, { kinds[hide] } };
		struct value value;

		while (!record_seek(rig->store, RECORD_FROM, &key, 1, &value))
			record_delete(rig->store, &key);
		key = (struct key){ 1, { kinds[!hide] } };
		while (!record_seek(rig->store, RECORD_FROM, &key, 1, &value)) {
			key.bytes[0] = kinds[hide];
			record_put(rig->store, &key, value.bytes, value.len);
			key.bytes[0] = kinds[!hide];
			record_delete(rig->store, &key);
		}
	}
	/* That release would have changed what the note is held against. */
	const struct key note = key_of_note("mended");

	record_put(rig->store, &note, "\xff\xff\xff\xff", 4);
	OK(store_end(rig->store, 0));
}

/*
 * Between a call with true and one with false the tree acts as that release
 * does: it sees none of the newer records, and those that it writes are
 * dropped.
 */
static void act_older(struct rig *rig, bool older)
{
	tree_close(rig->tree);
	records_hide(rig, older);
	OK(tree_open(rig->store, &rig->tree_options, &rig->tree, NULL));
	rig_close(rig);
	rig_open(rig);
}

static uint64_t used_bytes(struct rig *rig)
{
	struct store_space space;
	uint64_t inodes;

	OK(tree_space(rig->tree, &space, &inodes));
	return space.used_bytes;
}

static uint64_t reserved_file(struct rig *rig, const char *name, uint64_t len)
{
	uint64_t file = rig_make(rig, ROOT, name, FILE_MODE);

	OK(tree_allocate(rig->tree, file, 0, 0, len));
	return file;
}

static void an_open_mends_what_an_older_release_left(void)
{
	const uint64_t len = 3 * TREE_BATCH_EXTENTS * BLOCK;
	struct rig *rig = rig_start();
	uint64_t written = reserved_file(rig, "written", len);
	uint64_t cut = reserved_file(rig, "cut", len);
	uint64_t removed = reserved_file(rig, "removed", len);
	struct timespec birth;

	OK(tree_setflags(rig->tree, removed, TREE_IMMUTABLE));
	act_older(rig, true);
	for (uint64_t at = 0; at < len; at += BLOCK)
		OK(tree_write(rig->tree, written, at + 7, "x", 1));
	rig_resize(rig, cut, BLOCK + 1);
	OK(tree_unlink(rig->tree, ROOT, "removed"));
	act_older(rig, false);

	REQUIRE_EQUAL(used_bytes(rig), len + BLOCK + 1);
	REQUIRE_EQUAL(rig_stat(rig, written).st_blocks, len / 512);
	REQUIRE_EQUAL(rig_stat(rig, cut).st_blocks, 2 * BLOCK / 512);
	REQUIRE(!tree_has_flags(rig->tree));
	REQUIRE_EQUAL(rig_records(rig, KEY_FLAGS), 0);
	REQUIRE_EQUAL(rig_records(rig, KEY_BIRTH), 3);

	act_older(rig, true);

	uint64_t unborn = rig_make(rig, ROOT, "unborn", FILE_MODE);

	act_older(rig, false);
	OK(tree_birth(rig->tree, cut, &birth));
	REQUIRE_EQUAL(tree_birth(rig->tree, unborn, &birth), -ENODATA);
	OK(tree_unlink(rig->tree, ROOT, "written"));
	OK(tree_unlink(rig->tree, ROOT, "cut"));
	REQUIRE_EQUAL(used_bytes(rig), 0);
	REQUIRE_EQUAL(rig_records(rig, KEY_RESERVED) +
			      rig_records(rig, KEY_TALLY),
		      0);
	rig_end(rig);
}

static struct timespec fine_clock(void *context)
{
	return (struct timespec){ 1, *(long *)context };
}

static void births_in_one_millisecond_share_a_record(void)
{
	struct rig *rig = rig_new(0);
	uint64_t files[FILES];
	struct timespec birth;
	char name[16];
	long now_ns = 0;

	rig->tree_options.clock = fine_clock;
	rig->tree_options.clock_context = &now_ns;
	rig_open(rig);
	for (unsigned i = 0; i < FILES; i++) {
		snprintf(name, sizeof(name), "%u", i);
		files[i] = rig_make(rig, ROOT, name, FILE_MODE);
		now_ns += 100000;
	}
	REQUIRE_EQUAL(rig_records(rig, KEY_BIRTH), 1 + FILES / 10);
	for (unsigned i = 0, n = 0; n < FILES; n++, i = (i + 37) % FILES) {
		OK(tree_birth(rig->tree, files[i], &birth));
		REQUIRE_EQUAL(birth.tv_nsec, i / 10 * 1000000);
		snprintf(name, sizeof(name), "%u", i);
		OK(tree_unlink(rig->tree, ROOT, name));
	}
	REQUIRE_EQUAL(rig_records(rig, KEY_BIRTH), 1);

	/* The record of the run that it would join has gone. */
	now_ns -= 100000;
	OK(tree_birth(rig->tree, rig_make(rig, ROOT, "late", FILE_MODE),
		      &birth));
	REQUIRE_EQUAL(birth.tv_nsec, now_ns);
	rig_end(rig);
}

static bool never(void)
{
	return false;
}

static void a_write_that_is_called_off_changes_nothing(void)
{
	struct rig *rig = rig_new(0);

	rig->tree_options.write_is_wanted = never;
	rig_open(rig);

	uint64_t file = rig_make(rig, ROOT, "a", FILE_MODE);

	REQUIRE_EQUAL(tree_write(rig->tree, file, 0, "x", 1), -EINTR);
	REQUIRE_EQUAL(rig_stat(rig, file).st_size, 0);
	rig_end(rig);
}

UNIT_MAIN(UNIT(an_open_mends_what_an_older_release_left),
	  UNIT(births_in_one_millisecond_share_a_record),
	  UNIT(a_write_that_is_called_off_changes_nothing))
