/* Adds the MACs to shards that nodes have made. */
#include "fs/store/segments/private.h"

#include <string.h>

/* False: its member is not there. */
static bool add_call(struct segments *segments, const struct segment *segment,
		     unsigned position, struct batch *batch, call_fn *run,
		     struct call **call)
{
	const struct segment_shard *entry = &segment->shards[position];
	struct link *link = segments_link(segments, entry->member);
	char name[BACKEND_NAME_MAX];

	if (!link)
		return false;
	shard_name(segment->id, position, entry->tag, name);
	*call = batch_add(batch, link, run, name);
	(*call)->index = position;
	return true;
}

bool signing_complete(const struct shard_set *set, uint64_t positions)
{
	if (!set->segment->encrypted)
		return true;

	struct batch *batch = batch_new();
	uint64_t full;

	batch_yield(batch, set->urgency, set->turn);
	FOR_BITS (p, positions) {
		const struct shard *shard = &set->shards[p];
		struct buffer *macs =
			buffer_copy(set->macs[p], shard->mac_bytes);
		struct call *call;

		if (add_call(set->segments, set->segment, p, batch, call_append,
			     &call)) {
			call->at = shard_mac_at(shard, 0, 0);
			call_add_part(&call->items, macs->data, macs->size);
			batch_keep(batch, macs);
		}
		buffer_drop(macs);
	}
	return roster_write(set->segments->roster, batch, &full) == positions;
}

/* NULL: it could not be read. */
static struct buffer *read_blocks(const struct segment_view *view,
				  const struct segment *next, unsigned position)
{
	struct batch *batch = batch_new();
	struct buffer *blocks = NULL;
	struct shard shard;
	struct call *call;

	view_shard(view, position, &shard);
	if (add_call(view->segments, next, position, batch, call_read, &call)) {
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
		    signing_complete(&set, BIT(position));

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
