#include "tests/sim/notes.h"

#include "codec/random.h"
#include "fs/base/checksum.h"
#include "tests/sim/files.h"

static struct key key_of(uint64_t number)
{
	struct key key = key_of_note("test");

	key_add_number(&key, number);
	return key;
}

void notes_set(struct rig *rig, uint64_t first, uint64_t step, uint64_t count,
	       uint64_t version)
{
	uint8_t bytes[NOTE_BYTES];

	for (; count; count--, first += step) {
		const struct key key = key_of(first);

		random_fill(&(uint64_t){ first << 20 ^ version }, bytes,
			    sizeof(bytes));
		le_put(bytes, version, 8);
		REQUIRE_EQUAL(store_begin(rig->store, STORE_CHANGE, 0), 0);
		if (version)
			record_put(rig->store, &key, bytes, sizeof(bytes));
		else
			record_delete(rig->store, &key);
		REQUIRE_EQUAL(store_end(rig->store, 0), 0);
	}
}

uint64_t note_version(struct rig *rig, uint64_t number)
{
	const struct key key = key_of(number);
	struct value value;

	store_begin(rig->store, STORE_READ, 0);

	uint64_t version = record_get(rig->store, &key, &value)
				   ? 0
				   : le_get(value.bytes, 8);

	REQUIRE_EQUAL(store_end(rig->store, 0), 0);
	return version;
}

uint64_t notes_sum(struct rig *rig)
{
	struct key key = key_of_note("test");
	size_t prefix = key.len;
	struct value value;
	uint32_t sum = 0;

	store_begin(rig->store, STORE_READ, 0);
	while (!record_seek(rig->store, RECORD_AFTER, &key, prefix, &value))
		sum = checksum(checksum(sum, key.bytes, key.len), value.bytes,
			       value.len);
	REQUIRE_EQUAL(store_end(rig->store, 0), 0);
	return sum;
}

void notes_survive(struct rig *rig, uint64_t lost_disks)
{
	REQUIRE_EQUAL(store_flush(rig->store), 0);

	struct rig *other = pool_after_cut(rig, lost_disks);

	REQUIRE_EQUAL(notes_sum(other), notes_sum(rig));
	rig_free(other);
}

uint64_t rig_bytes_read(struct rig *rig)
{
	struct store_status *status = store_status(rig->store);
	uint64_t bytes = 0;

	for (unsigned i = 0; i < status->member_count; i++)
		bytes += status->members[i].bytes_read;
	free(status);
	return bytes;
}
