/* Checks and signs the shards that nodes have rebuilt, as they have no key. */
#include "fs/store/segments/private.h"

#include <string.h>

/* NULL: it could not be read. */
static struct buffer *read_blocks(const struct segment_view *view,
				  const struct segment *next, unsigned position)
{
	struct batch *batch = batch_new();
	struct buffer *blocks = NULL;
	struct shard shard;

	struct call *call = shard_call(
		batch,
		segments_link(view->segments, next->shards[position].member),
		call_read, next, position);

	view_shard(view, position, &shard);
	if (call) {
		blocks = buffer_new(shard_mac_at(&shard, 0, 0) -
				    shard.head_bytes);
		batch_keep(batch, blocks);
		call_add_range(call, shard.head_bytes, blocks->data,
			       blocks->size);
		view_run(view, batch, view->segments->options->deadline_ms);
		if (call->rc) {
			buffer_drop(blocks);
			blocks = NULL;
		}
	}
	batch_drop(batch);
	return blocks;
}

static bool endorse(const struct segment_view *view, const struct segment *next,
		    unsigned position)
{
	struct buffer *blocks = read_blocks(view, next, position);
	struct segment found = *next;
	struct shard_set set;

	if (!blocks)
		return false;
	/* The MACs of a forged shard go no further than this. */
	shard_set_from_blocks(&set, view->segments, &found, view->layout,
			      BIT(position), blocks);
	buffer_drop(blocks);
	set.urgency = view->urgency;
	set.turn = view->turn;

	bool good = !memcmp(found.shards[position].mac_digest,
			    view->segment.shards[position].mac_digest,
			    DIGEST_BYTES) &&
		    shard_set_append_macs(&set, BIT(position));

	shard_set_free(&set);
	return good;
}

bool signing_endorse(const struct segment_view *view,
		     const struct segment *next, uint64_t positions)
{
	FOR_BITS (p, next->encrypted ? positions : 0)
		if (!endorse(view, next, p))
			return false;
	return true;
}
