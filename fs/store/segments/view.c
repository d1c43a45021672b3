/* A segment's record, and what reading its shards finds out about them. */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

static void find_members(struct segment_view *view)
{
	const struct segments *segments = view->segments;

	view->up = view->sound = view->slow = view->filling = 0;
	for (unsigned i = 0; i < view->segment.width; i++) {
		const struct segment_shard *shard = &view->segment.shards[i];
		int place = label_find(roster_label(segments->roster),
				       shard->member);

		view->places[i] = place;
		view->links[i] = NULL;
		if (place < 0 ||
		    !(roster_readable(segments->roster) & BIT(place)))
			continue;
		view->links[i] = roster_link(segments->roster, place);
		view->up |= BIT(i);
		if (shard->state == SHARD_GOOD)
			view->sound |= BIT(i);
		if (roster_is_slow(segments->roster, place))
			view->slow |= BIT(i);
		if (roster_filling(segments->roster) & BIT(place))
			view->filling |= BIT(i);
	}
}

static int view_fill(struct segments *segments, uint64_t id,
		     struct segment_view *view)
{
	struct segment *segment = &view->segment;
	int rc = segment_load(segments, id, segment);

	assert(mutex_is_held(segments->lock));
	if (!rc && segment->encrypted != (segments->options->keyring != NULL))
		rc = map_fail(segments->map);
	if (rc)
		return rc;
	view->segments = segments;
	view->key = NULL;
	view->host_error = 0;
	view->traffic = (struct mend_report){ 0 };
	view->ahead = view->detoured = false;
	view_yield(view, URGENCY_CALLER, 0);
	view->cached = layout_cache_get(segments->layouts, segment->spec,
					segment->width, segment->params,
					segment->params_len);
	if (!view->cached) {
		log_error("segment %016" PRIx64 " has the layout %s, which "
			  "this ncfs cannot make",
			  id, segment->spec);
		return -EIO;
	}
	view->layout = cached_layout_get(view->cached);
	view->tiered = roster_hot_layout(segments->roster);
	view->hot = roster_is_hot(segments->roster, view->layout);
	segment->params = view->layout->params;
	for (unsigned i = 0; i < segment->width; i++) {
		struct shard shard;

		if (!segment_shard(segment, view->layout,
				   roster_pool_id(segments->roster), i,
				   &shard)) {
			cached_layout_drop(view->cached);
			return -EIO;
		}
	}
	if (segment->slices.level)
		segment->slices.table =
			memory_copy(segment->slices.table,
				    slices_table_bytes(&segment->slices));
	find_members(view);
	return 0;
}

int view_load(struct segments *segments, uint64_t id,
	      struct segment_view **view)
{
	struct segment_view *made = memory_resize(NULL, 1, sizeof(*made));
	int rc = view_fill(segments, id, made);

	if (rc)
		free(made);
	*view = rc ? NULL : made;
	return rc;
}

int view_next(struct segments *segments, uint64_t after,
	      struct segment_view **view)
{
	struct value value;
	struct key key;

	assert(mutex_is_held(segments->lock));
	key_make(&key, KEY_SEGMENT, after);

	int rc = map_seek(segments->map, RECORD_AFTER, &key, 1, &value);

	return rc ? rc : view_load(segments, key_number(&key, 0), view);
}

int view_open(struct segments *segments, uint64_t id,
	      struct segment_view **view)
{
	mutex_lock(segments->lock);

	int rc = view_load(segments, id, view);

	mutex_unlock(segments->lock);
	return rc;
}

void view_close(struct segment_view *view)
{
	segment_key_free(view->key);
	cached_layout_drop(view->cached);
	free((void *)view->segment.slices.table);
	free(view);
}

const struct segment *view_segment(const struct segment_view *view)
{
	return &view->segment;
}

const struct layout *view_layout(const struct segment_view *view)
{
	return view->layout;
}

int view_place(const struct segment_view *view, unsigned position)
{
	return view->places[position];
}

uint64_t view_up(const struct segment_view *view)
{
	return view->up;
}

uint64_t view_sound(const struct segment_view *view)
{
	return view->sound;
}

uint64_t view_slow(const struct segment_view *view)
{
	return view->slow;
}

bool view_is_whole(const struct segment_view *view)
{
	return view->sound == all_positions(view->layout);
}

int view_margin(const struct segment_view *view)
{
	return cached_layout_margin(view->segments->layouts, view->cached,
				    view->sound);
}

int view_host_error(const struct segment_view *view)
{
	return view->host_error;
}

void view_add_traffic(const struct segment_view *view,
		      struct mend_report *report)
{
	report->bytes_read += view->traffic.bytes_read;
	report->bytes_written += view->traffic.bytes_written;
	report->blocks_bad += view->traffic.blocks_bad;
}

void view_yield(struct segment_view *view, enum urgency urgency, uint64_t turn)
{
	view->urgency = urgency;
	view->turn = turn;
}

void segment_save(struct segments *segments, const struct segment *segment)
{
	struct writer out = { 0 };
	struct segment stored;
	struct key key;

	assert(mutex_is_held(segments->lock));
	assert(segment->width && segment->width <= LAYOUT_WIDTH_MAX);
	/* First, as it may point into the index. */
	segment_encode(segment, &out);
	if (!segment_load(segments, segment->id, &stored))
		cohort_count(segments, &stored, -1);
	key_make(&key, KEY_SEGMENT, segment->id);
	map_put(segments->map, &key, out.data, out.len);
	if (!segment_decode(segment->id, out.data, out.len, &stored))
		cohort_count(segments, &stored, 1);
	space_update(segments->roster);
	free(out.data);
}

void view_shard(const struct segment_view *view, unsigned position,
		struct shard *shard)
{
	bool fits = segment_shard(&view->segment, view->layout,
				  roster_pool_id(view->segments->roster),
				  position, shard);

	assert(fits); /* view_load() saw to it */
}

struct segment_key *view_key(struct segment_view *view)
{
	if (view->segment.encrypted && !view->key)
		view->key = segment_key_new(view->segments->options->keyring,
					    &view->segment);
	return view->key;
}

struct call *view_call(const struct segment_view *view, struct batch *batch,
		       unsigned position, call_fn *run)
{
	return shard_call(batch, view->links[position], run, &view->segment,
			  position);
}

static bool is_same_shard(const struct segment_view *view,
			  const struct segment *now, unsigned position)
{
	const struct segment_shard *then = &view->segment.shards[position];

	return position < now->width &&
	       now->shards[position].member == then->member &&
	       now->shards[position].tag == then->tag;
}

void view_mark(struct segment_view *view, unsigned position,
	       enum shard_state state)
{
	struct segments *segments = view->segments;
	struct segment now;

	view->segment.shards[position].state = (uint8_t)state;
	view->sound &= ~BIT(position);
	if (state == SHARD_GOOD)
		view->sound |= BIT(position);
	mutex_lock(segments->lock);
	map_begin(segments->map);

	bool news = segment_load(segments, view->segment.id, &now) == 0 &&
		    is_same_shard(view, &now, position) &&
		    now.shards[position].state != state;

	if (news) {
		now.shards[position].state = (uint8_t)state;
		segment_save(segments, &now);
	}
	segments_end_change(segments, 0);
	if (!news || state == SHARD_GOOD)
		return;
	log_warning("%s: its shard of segment %016" PRIx64 " is %s",
		    link_address(view->links[position]), view->segment.id,
		    state == SHARD_ABSENT ? "missing" : "damaged");
	notify_damaged(segments->roster, view->segment.id);
}

bool view_note_read(struct segment_view *view, const struct call *call)
{
	unsigned position = call->index;
	int rc = call->rc;

	if (!rc) {
		view->traffic.bytes_read += call_range_bytes(call);
		return true;
	}
	if (blame_of(rc) == BLAME_HOST)
		view->host_error = rc;
	if (rc == -ENOENT || rc == -EIO)
		view_mark(view, position,
			  rc == -EIO ? SHARD_DAMAGED : SHARD_ABSENT);
	if (rc == -ETIMEDOUT) {
		view->slow |= BIT(position);
	} else if (rc != -EIO) {
		view->up &= ~BIT(position);
		view->sound &= ~BIT(position);
	}
	return false;
}

void view_note_bad(struct segment_view *view, unsigned position,
		   unsigned blocks)
{
	mutex_lock(view->segments->lock);
	roster_note_damage(view->segments->roster, view->places[position],
			   blocks);
	mutex_unlock(view->segments->lock);
	view->traffic.blocks_bad += blocks;
	view_mark(view, position, SHARD_DAMAGED);
}

bool view_is_outdated(const struct segment_view *view)
{
	struct segment now;

	mutex_lock(view->segments->lock);

	int rc = segment_load(view->segments, view->segment.id, &now);

	mutex_unlock(view->segments->lock);
	for (unsigned i = 0; !rc && i < view->segment.width; i++)
		if (!is_same_shard(view, &now, i))
			return true;
	return rc == -ENOENT;
}

static bool digests_hold(const struct shard *shard, const uint8_t *bytes,
			 const struct segment_shard *entry)
{
	uint8_t head[DIGEST_BYTES], macs[DIGEST_BYTES];

	shard_digest(shard, bytes, head);
	if (shard->has_macs)
		digest(bytes + shard_mac_at(shard, 0, 0), shard->mac_bytes,
		       macs);
	return !memcmp(head, entry->digest, DIGEST_BYTES) &&
	       (!shard->has_macs ||
		!memcmp(macs, entry->mac_digest, DIGEST_BYTES));
}

/* How many blocks are bad. What is wrong outside them counts as one. */
static unsigned count_bad(struct segment_view *view, const struct shard *shard,
			  const uint8_t *bytes)
{
	struct segment_key *key = view_key(view);
	unsigned bad = 0;

	for (uint32_t i = 0; i < shard->slots * shard->stripes; i++) {
		const uint8_t *block = bytes + shard_block_at(shard, i);

		bad += shard_check(shard, i, 0, block, shard->block_bytes,
				   bytes + shard_sum_at(shard, i, 0)) ||
		       (key && shard_verify(key, shard, i, 0, block,
					    shard->block_bytes,
					    bytes + shard_mac_at(shard, i, 0)));
	}
	return bad ? bad
		   : !digests_hold(shard, bytes,
				   &view->segment.shards[shard->position]);
}

static bool judge(struct segment_view *view, const struct call *call,
		  const struct buffer *buffer)
{
	unsigned position = call->index;
	struct shard shard;

	view_shard(view, position, &shard);
	if (!view_note_read(view, call)) {
		if (call->rc == -EIO || call->rc == -ENOENT)
			view->traffic.blocks_bad +=
				(uint64_t)shard.slots * shard.stripes;
		return false;
	}

	unsigned bad = count_bad(view, &shard, buffer->data);

	if (bad)
		view_note_bad(view, position, bad);
	else if (!(view->sound & BIT(position)))
		view_mark(view, position, SHARD_GOOD);
	return !bad;
}

uint64_t view_load_shards(struct segment_view *view, uint64_t positions,
			  struct buffer **shards)
{
	struct batch *batch = batch_new();
	uint64_t good = 0;

	FOR_BITS (p, positions) {
		struct shard shard;

		view_shard(view, p, &shard);
		shards[p] = buffer_new(shard.bytes);
		batch_keep(batch, shards[p]);
		call_add_range(view_call(view, batch, p, call_read), 0,
			       shards[p]->data, shard.bytes);
	}
	view_run(view, batch, view->segments->options->deadline_ms);
	for (struct call *call = batch_calls(batch); call; call = call->next) {
		if (judge(view, call, shards[call->index])) {
			good |= BIT(call->index);
			continue;
		}
		buffer_drop(shards[call->index]);
		shards[call->index] = NULL;
	}
	batch_drop(batch);
	return good;
}

void view_note_reads(const struct segment_view *view, struct batch *batch)
{
	mutex_lock(view->segments->lock);
	roster_note_reads(view->segments->roster, batch);
	mutex_unlock(view->segments->lock);
}

void view_run(const struct segment_view *view, struct batch *batch,
	      unsigned timeout_ms)
{
	batch_yield(batch, view->urgency, view->turn);
	batch_run(batch, timeout_ms);
	view_note_reads(view, batch);
}
