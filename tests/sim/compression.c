/* Changes a trial's compression, and checks what the store counts of it. */
#include "fs/store/compression.h"
#include "codec/random.h"
#include "fs/store/format/extent.h"
#include "fs/store/format/segment.h"
#include "tests/sim/trial.h"

#include <errno.h>
#include <string.h>

static void change_level(struct trial *trial)
{
	static const unsigned levels[] = { 0, 1, 1, 3, 7 };
	unsigned level =
		levels[random_below(&trial->level_random, COUNT_OF(levels))];

	trial_trace(trial, "compress at level %u", level);
	trial->rig->options.compress_level = level;
	store_set_compression(trial->rig->store, level);
}

int trial_recompress(struct trial *trial)
{
	struct store *store = trial->rig->store;
	struct segment_health health = { 0 };
	int rc = 0;

	if (!trial->plan.compress || random_below(&trial->level_random, 12))
		return 0;
	if (!random_below(&trial->level_random, 3))
		change_level(trial);
	for (unsigned left = 4;
	     !rc && left && !store_segment_next(store, health.id, &health);) {
		struct mend_report traffic = { 0 };

		if (random_below(&trial->level_random, 3))
			continue;
		rc = store_recompress(store, health.id, &traffic);
		trial_trace(trial, "segment %jx is recompressed: %s",
			    (uintmax_t)health.id, strerror(-rc));
		trial->counts->recompressions += !rc && traffic.bytes_written;
		left--;
	}
	/* It may lack room or a backend, or the segment was freed meanwhile. */
	return rc == -ENOSPC || rc == -ENOTCONN || rc == -ENOENT ? 0 : rc;
}

/* Adds what is live in a segment, and its share of the stored bytes. */
static void weigh(struct store *store, const struct segment *segment,
		  uint64_t *plain, uint64_t *stored)
{
	struct extent extent;
	struct value value;
	struct key key;

	key_make(&key, KEY_BACKREF, segment->id);
	while (!record_seek(store, RECORD_AFTER, &key, KEY_MADE_BYTES,
			    &value) &&
	       !backref_decode(&key, value, &extent)) {
		*plain += extent.len;
		*stored += slices_project(&segment->slices,
					  extent.offset + extent.len) -
			   slices_project(&segment->slices, extent.offset);
	}
}

void trial_check_usage(struct trial *trial)
{
	struct store *store = trial->rig->store;
	uint64_t plain = 0, stored = 0, count = 0, whole = 0;
	struct store_space space;
	struct segment segment;
	struct value value;
	struct key key;

	if (!trial->plan.compress)
		return;
	store_space(store, &space);
	store_begin(store, STORE_READ, 0);
	key_start(&key, KEY_SEGMENT);
	for (; !record_seek(store, RECORD_AFTER, &key, 1, &value) &&
	       !segment_decode(key_number(&key, 0), value.bytes, value.len,
			       &segment);
	     count++) {
		weigh(store, &segment, &plain, &stored);
		whole += segment.bytes;
	}
	if (store_end(store, 0))
		return;

	/* A live segment weighs a byte at least; on a full pool, up to all it
	 * has. */
	uint64_t counted = space.plain_bytes - space.saved_bytes;
	uint64_t most = trial->workload.may_fill ? whole : stored + count;

	if (space.plain_bytes != plain || counted < stored || counted > most)
		trial_fail(trial,
			   "%ju bytes count as %ju, but %ju are stored in %ju",
			   (uintmax_t)space.plain_bytes, (uintmax_t)counted,
			   (uintmax_t)plain, (uintmax_t)stored);
	trial->counts->bytes_saved += space.saved_bytes;
}
