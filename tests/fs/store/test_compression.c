/* Compression, and the room that it saves, gives back and must not promise. */
#include "codec/random.h"
#include "fs/store/compression.h"
#include "fs/store/features.h"
#include "fs/store/format/segment.h"
#include "tests/sim/files.h"

#include <fcntl.h>
#include <string.h>

#define PIECE_BYTES SLICE_BYTES
#define SEGMENT_BYTES (256 * KIB)
#define DISK_BYTES (4 * MIB)
/* Masks for random bytes. */
#define NOISE 0xff
#define TEXT 0x03
#define ZEROS 0

static struct rig *pool_open(uint64_t disk_bytes)
{
	struct rig *rig = rig_new(1);

	rig->disk_bytes = disk_bytes;
	rig->options.compress_level = 1;
	REQUIRE_EQUAL(rig_create(rig, (struct rig_shape){ "raid5", 3 },
				 SEGMENT_BYTES),
		      0);
	REQUIRE_EQUAL(rig_open(rig), 0);
	return rig;
}

static uint64_t file_new(struct rig *rig, const char *name)
{
	static const struct tree_new what = { .mode = S_IFREG | 0644 };
	struct tree_entry entry;

	REQUIRE_EQUAL(tree_make(rig->tree, TREE_ROOT, name, &what, &entry), 0);
	return entry.stat.st_ino;
}

static const uint8_t *piece_of(uint64_t index, uint8_t mask)
{
	static uint8_t bytes[PIECE_BYTES];

	random_fill(&index, bytes, sizeof(bytes));
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] &= mask;
	return bytes;
}

static int piece_write(struct rig *rig, uint64_t ino, uint64_t index,
		       uint8_t mask)
{
	return tree_write(rig->tree, ino, index * PIECE_BYTES,
			  piece_of(index, mask), PIECE_BYTES);
}

/* -EBADMSG: other bytes. */
static int piece_check(struct rig *rig, uint64_t ino, uint64_t index,
		       uint8_t mask)
{
	struct tree_data data;
	int rc = tree_read(rig->tree, ino, index * PIECE_BYTES, PIECE_BYTES,
			   &data);

	if (!rc &&
	    (data.len != PIECE_BYTES ||
	     memcmp(data.bytes, piece_of(index, mask), PIECE_BYTES) != 0))
		rc = -EBADMSG;
	buffer_drop(data.buffer);
	return rc;
}

static int punch(struct rig *rig, uint64_t ino, uint64_t index, uint64_t count)
{
	return tree_allocate(rig->tree, ino,
			     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			     index * PIECE_BYTES, count * PIECE_BYTES);
}

/* Returns how many pieces it took. */
static unsigned fill(struct rig *rig, uint64_t ino, uint8_t mask)
{
	unsigned count = 0;
	int rc;

	while (!(rc = piece_write(rig, ino, count, mask)))
		count++;
	REQUIRE_EQUAL(rc, -ENOSPC);
	return count;
}

static struct store_space space_of(struct rig *rig)
{
	struct store_space space;

	store_space(rig->store, &space);
	return space;
}

static void deleting_frees_what_the_bytes_took(void)
{
	struct rig *rig = pool_open(0);
	uint64_t noise = file_new(rig, "noise"), zeros = file_new(rig, "zeros");

	for (unsigned i = 0; i < 16; i++) {
		REQUIRE_EQUAL(piece_write(rig, noise, i, NOISE), 0);
		REQUIRE_EQUAL(piece_write(rig, zeros, i, ZEROS), 0);
	}
	pool_remount(rig);

	uint64_t used = space_of(rig).used_bytes;

	REQUIRE(used < 17 * PIECE_BYTES);
	REQUIRE_EQUAL(punch(rig, zeros, 0, 8), 0);
	REQUIRE(used - space_of(rig).used_bytes < KIB);
	used = space_of(rig).used_bytes;
	REQUIRE_EQUAL(punch(rig, noise, 8, 8), 0);
	REQUIRE_EQUAL(used - space_of(rig).used_bytes, 8 * PIECE_BYTES);
	rig_free(rig);
}

static void synced_appends_to_several_files_gain(void)
{
	struct rig *rig = pool_open(0);
	uint64_t logs[] = { file_new(rig, "a"), file_new(rig, "b") };

	for (uint64_t i = 0; i < 2000; i++) {
		REQUIRE_EQUAL(
			tree_write(rig->tree, logs[i % 2], i / 2 * 100,
				   piece_of(i / 300, TEXT) + i % 300 * 100,
				   100),
			0);
		REQUIRE_EQUAL(store_flush(rig->store), 0);
	}
	rig_crash(rig);
	REQUIRE_EQUAL(rig_open(rig), 0);
	pool_remount(rig);
	REQUIRE_EQUAL(space_of(rig).plain_bytes, 200000);
	REQUIRE(space_of(rig).used_bytes < 200000 / 2);
	rig_free(rig);
}

/* A move that undid the compression would lose more room than it won. */
static void a_full_pool_is_cleaned_with_compression_off(void)
{
	struct rig *rig = pool_open(DISK_BYTES);
	uint64_t text = file_new(rig, "text"), noise = file_new(rig, "noise");
	uint64_t room = space_of(rig).free_bytes;
	unsigned count = fill(rig, text, TEXT);

	REQUIRE((uint64_t)count * PIECE_BYTES > 2 * room);
	store_set_compression(rig->store, 0);
	for (unsigned i = 0; i < count; i += 2)
		REQUIRE_EQUAL(punch(rig, text, i, 1), 0);
	room = space_of(rig).free_bytes;
	REQUIRE(room > DISK_BYTES / 2);
	REQUIRE((uint64_t)fill(rig, noise, NOISE) * PIECE_BYTES > room * 0.9);
	for (unsigned i = 1; i < count; i += 2)
		REQUIRE_EQUAL(piece_check(rig, text, i, TEXT), 0);
	rig_free(rig);
}

static void zeroing_compressed_data_promises_only_real_room(void)
{
	struct rig *rig = pool_open(DISK_BYTES);
	uint64_t ino = file_new(rig, "zeros"), other = file_new(rig, "noise");

	for (unsigned i = 0; i < 128; i++)
		REQUIRE_EQUAL(piece_write(rig, ino, i, ZEROS), 0);
	pool_remount(rig);
	REQUIRE_EQUAL(tree_allocate(rig->tree, ino, FALLOC_FL_ZERO_RANGE, 0,
				    32 * PIECE_BYTES),
		      0);
	fill(rig, other, NOISE);
	REQUIRE_EQUAL(punch(rig, other, 0, 32), 0);
	REQUIRE_EQUAL(tree_allocate(rig->tree, ino, FALLOC_FL_ZERO_RANGE,
				    32 * PIECE_BYTES, 96 * PIECE_BYTES),
		      -ENOSPC);
	fill(rig, other, NOISE);
	for (unsigned i = 0; i < 32; i++)
		REQUIRE_EQUAL(piece_write(rig, ino, i, NOISE), 0);
	rig_free(rig);
}

/* Each slice is one half twice, so it grows once it is cut elsewhere. */
static void cleaning_that_loses_room_keeps_a_reservation(void)
{
	struct rig *rig = pool_open(2 * DISK_BYTES);
	uint64_t ino = file_new(rig, "halves"), kept = file_new(rig, "kept");
	uint64_t at = 0;

	REQUIRE_EQUAL(tree_allocate(rig->tree, kept, 0, 0, 32 * PIECE_BYTES),
		      0);
	while (!tree_write(rig->tree, ino, at,
			   piece_of(at / PIECE_BYTES, NOISE), PIECE_BYTES / 2))
		at += PIECE_BYTES / 2;
	for (uint64_t hole = 0; hole < at; hole += SEGMENT_BYTES)
		REQUIRE_EQUAL(tree_allocate(rig->tree, ino,
					    FALLOC_FL_PUNCH_HOLE |
						    FALLOC_FL_KEEP_SIZE,
					    hole, PIECE_BYTES / 4 * 3),
			      0);
	fill(rig, file_new(rig, "noise"), NOISE);
	for (unsigned i = 0; i < 32; i++)
		REQUIRE_EQUAL(piece_write(rig, kept, i, NOISE), 0);
	REQUIRE_EQUAL(punch(rig, ino, 0, at / PIECE_BYTES), 0);
	REQUIRE(fill(rig, ino, NOISE) > at / PIECE_BYTES / 3);
	rig_free(rig);
}

static int recompress_all(struct rig *rig, unsigned level)
{
	struct segment_health health = { 0 };
	struct mend_report traffic = { 0 };
	int rc = 0;

	store_set_compression(rig->store, level);
	while (!rc && !store_segment_next(rig->store, health.id, &health))
		rc = store_recompress(rig->store, health.id, &traffic);
	return rc;
}

static void a_full_pool_can_shrink_but_not_grow(void)
{
	struct rig *rig = pool_open(DISK_BYTES);
	uint64_t ino = file_new(rig, "text"), kept = file_new(rig, "kept");

	REQUIRE_EQUAL(tree_allocate(rig->tree, kept, 0, 0, 16 * PIECE_BYTES),
		      0);
	store_set_compression(rig->store, 0);

	unsigned count = fill(rig, ino, TEXT);

	REQUIRE_EQUAL(space_of(rig).saved_bytes, 0);
	REQUIRE_EQUAL(recompress_all(rig, 3), 0);
	REQUIRE(space_of(rig).saved_bytes > (uint64_t)count * PIECE_BYTES / 2);
	fill(rig, file_new(rig, "noise"), NOISE);
	REQUIRE_EQUAL(recompress_all(rig, 0), -ENOSPC);
	for (unsigned i = 0; i < 16; i++)
		REQUIRE_EQUAL(piece_write(rig, kept, i, NOISE), 0);
	for (unsigned i = 0; i < count; i++)
		REQUIRE_EQUAL(piece_check(rig, ino, i, TEXT), 0);
	rig_free(rig);
}

/* The shards pass their checksums, but the table cuts two slices wrongly. */
static void a_slice_that_does_not_inflate_is_an_io_error(void)
{
	struct rig *rig = pool_open(0);
	uint64_t ino = file_new(rig, "text");
	struct writer record = { 0 };
	struct segment segment;
	struct value value;
	struct key key;
	uint8_t table[8];

	for (unsigned i = 0; i < 4; i++)
		REQUIRE_EQUAL(piece_write(rig, ino, i, TEXT), 0);
	pool_remount(rig);
	key_start(&key, KEY_SEGMENT);
	REQUIRE_EQUAL(store_begin(rig->store, STORE_CHANGE, 0), 0);
	REQUIRE_EQUAL(record_seek(rig->store, RECORD_AFTER, &key, 1, &value),
		      0);
	REQUIRE_EQUAL(segment_decode(key_number(&key, 0), value.bytes,
				     value.len, &segment),
		      0);
	REQUIRE_EQUAL(slices_table_bytes(&segment.slices), sizeof(table));
	memcpy(table, segment.slices.table, sizeof(table));
	le_put(table + 2, le_get(table + 2, 2) - 1, 2);
	le_put(table + 4, le_get(table + 4, 2) + 1, 2);
	segment.slices.table = table;
	segment_encode(&segment, &record);
	record_put(rig->store, &key, record.data, record.len);
	REQUIRE_EQUAL(store_end(rig->store, 0), 0);
	for (unsigned i = 0; i < 4; i++)
		REQUIRE_EQUAL(piece_check(rig, ino, i, TEXT),
			      i == 1 || i == 2 ? -EIO : 0);
	free(record.data);
	rig_free(rig);
}

static void only_a_writer_that_compresses_sets_the_feature(void)
{
	struct rig *rig = pool_filled("raid5", 3);

	REQUIRE_EQUAL(store_features(rig->store), 0);
	rig->options.compress_level = 1;
	rig->options.read_only = true;
	pool_remount(rig);
	REQUIRE_EQUAL(store_features(rig->store), 0);
	rig->options.read_only = false;
	pool_remount(rig);
	rig_crash(rig);
	rig->options.compress_level = 0;
	REQUIRE_EQUAL(rig_open(rig), 0);
	REQUIRE_EQUAL(store_features(rig->store), BIT(FEATURE_COMPRESSION));
	rig_free(rig);
}

static void a_sync_overtakes_a_slow_level(void)
{
	const uint64_t count = SEGMENT_BYTES * 3 / 2 / PIECE_BYTES;
	struct rig *rig = pool_open(64 * MIB);
	uint64_t ino = file_new(rig, "file"), written = 0;
	struct store_space space;

	rig->options.manual = false;
	rig->options.compress_level = 19;
	rig->options.shrink = 10; /* the commit has no patience */
	pool_remount(rig);
	do {
		for (uint64_t i = 0; i < count; i++)
			REQUIRE_EQUAL(piece_write(rig, ino, written++, TEXT),
				      0);
		REQUIRE_EQUAL(store_flush(rig->store), 0);
		store_space(rig->store, &space);
		REQUIRE(written < 100 * count);
	} while (space.plain_bytes == written * PIECE_BYTES);
	rig_crash(rig);
	REQUIRE_EQUAL(rig_open(rig), 0);
	for (uint64_t i = 0; i < written; i++)
		REQUIRE_EQUAL(piece_check(rig, ino, i, TEXT), 0);
	rig_free(rig);
}

UNIT_MAIN(UNIT(a_sync_overtakes_a_slow_level),
	  UNIT(deleting_frees_what_the_bytes_took),
	  UNIT(synced_appends_to_several_files_gain),
	  UNIT(a_full_pool_is_cleaned_with_compression_off),
	  UNIT(zeroing_compressed_data_promises_only_real_room),
	  UNIT(cleaning_that_loses_room_keeps_a_reservation),
	  UNIT(a_full_pool_can_shrink_but_not_grow),
	  UNIT(a_slice_that_does_not_inflate_is_an_io_error),
	  UNIT(only_a_writer_that_compresses_sets_the_feature))
