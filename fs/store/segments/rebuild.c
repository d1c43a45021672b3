/*
 * Writes shards again. Each is durable, and matches its digest, before the
 * segment's record names it; the one that it replaces goes only after that
 * record is durable in turn.
 */
#include "fs/store/segments/offload.h"
#include "fs/store/segments/private.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

/* The record as it will be, with `positions` on their targets. */
static void retarget(const struct segment_view *view,
		     const struct segment_needs *need, uint64_t positions,
		     struct segment *next)
{
	*next = view->segment;
	FOR_BITS (p, positions) {
		next->shards[p].member = need->targets[p];
		next->shards[p].state = SHARD_GOOD;
	}
}

/* Puts the shards at `positions` of `next` in the record. */
static int commit(struct segment_view *view, const struct segment *next,
		  uint64_t positions, bool recoded)
{
	struct segments *segments = view->segments;
	struct segment_view *now;

	mutex_lock(segments->lock);
	map_begin(segments->map);

	int rc = roster_is_broken(segments->roster)
			 ? -EIO
			 : view_load(segments, next->id, &now);

	if (rc) {
		FOR_BITS (p, rc == -ENOENT ? positions : 0)
			trash_shard(segments->map, next, p);
		return segments_end_change(segments, rc);
	}

	struct segment merged = *next;

	/* Reads may have marked the other shards meanwhile. */
	for (unsigned p = 0; !recoded && p < merged.width; p++)
		if (!(positions & BIT(p)))
			merged.shards[p] = now->segment.shards[p];
	segment_save(segments, &merged);
	if (recoded)
		usage_restate(segments, &now->segment, &merged);
	segments->rebuilds++;
	if (segments->listing)
		write_bytes(&segments->rewritten, &merged.id,
			    sizeof(merged.id));
	for (unsigned p = 0; p < now->segment.width; p++)
		if (recoded ||
		    now->segment.shards[p].tag != merged.shards[p].tag ||
		    now->segment.shards[p].member != merged.shards[p].member)
			trash_shard(segments->map, &now->segment, p);
	view_close(now);
	return segments_end_change(segments, 0);
}

/* With `whole`, the shards count only together: they share new params. */
static int put_and_commit(struct segment_view *view, struct shard_set *set,
			  uint64_t positions, bool whole)
{
	set->urgency = view->urgency;
	set->turn = view->turn;

	uint64_t full,
		done = shard_set_put(set, positions, PATIENCE_ENDLESS, &full);
	int rc = 0;

	FOR_BITS (p, done)
		view->traffic.bytes_written += set->shards[p].bytes;
	if (whole && done != positions) {
		mutex_lock(view->segments->lock);
		FOR_BITS (p, done | full)
			trash_unused_shard(view->segments->map, set->segment,
					   p);
		mutex_unlock(view->segments->lock);
	} else if (done) {
		rc = commit(view, set->segment, done, false);
	}
	if (!rc && done != positions)
		rc = full ? -ENOSPC : -ENOTCONN;
	return rc;
}

static bool digests_match(const struct segment_view *view,
			  const struct segment *next, uint64_t positions)
{
	FOR_BITS (p, positions)
		if (memcmp(next->shards[p].digest,
			   view->segment.shards[p].digest, DIGEST_BYTES) != 0 ||
		    (next->encrypted &&
		     memcmp(next->shards[p].mac_digest,
			    view->segment.shards[p].mac_digest,
			    DIGEST_BYTES) != 0)) {
			log_error("segment %016" PRIx64
				  ": a rebuilt shard does "
				  "not match its digest, and is not used",
				  next->id);
			return false;
		}
	return true;
}

/* The backends that a repair at the nodes borrows. */
struct loan {
	struct link *links[2 * LAYOUT_WIDTH_MAX];
	unsigned count;
};

static bool lend(struct loan *loan, struct link *link,
		 struct offload_shard *shard)
{
	shard->backend = link ? link_enter(link) : NULL;
	if (shard->backend)
		loan->links[loan->count++] = link;
	return shard->backend && shard->backend->ops->coding;
}

/* Waits until each of the backends has time for background work. */
static void await_turn(const struct segment_view *view, const struct loan *loan)
{
	struct batch *batch = batch_new();

	for (unsigned i = 0; view->urgency && i < loan->count; i++)
		batch_add(batch, loan->links[i], call_nothing, "");
	batch_yield(batch, view->urgency, view->turn);
	batch_wait(batch, PATIENCE_MS);
	batch_cancel(batch);
	batch_drop(batch);
}

/*
 * What nodes make of an encrypted segment may come of forged blocks. So there
 * must be a record to hold it against, and nothing of worth that it overwrites.
 */
static bool nodes_may_rebuild(const struct segment_view *view,
			      const struct route *route,
			      const struct segment *next, uint64_t lost)
{
	if (!next->encrypted)
		return true;
	FOR_BITS (p, lost)
		if (next->shards[p].member == view->segment.shards[p].member &&
		    view->segment.shards[p].state != SHARD_ABSENT)
			return false;
	return !route_plan(route)->params;
}

static int rebuild_by_backends(struct segment_view *view,
			       const struct route *route, struct segment *next,
			       uint64_t lost, enum mend_topology topology)
{
	struct offload_shard from[LAYOUT_WIDTH_MAX] = { 0 };
	struct offload_shard to[LAYOUT_WIDTH_MAX] = { 0 };
	struct loan loan = { .count = 0 };
	unsigned count = 0;
	bool able = nodes_may_rebuild(view, route, next, lost);

	FOR_BITS (p, lost) {
		able = able &&
		       lend(&loan,
			    segments_link(view->segments,
					  next->shards[p].member),
			    &to[count]) &&
		       segment_shard(next, view->layout,
				     roster_pool_id(view->segments->roster), p,
				     &to[count].shard);
		memcpy(to[count++].digest, next->shards[p].digest,
		       DIGEST_BYTES);
	}
	FOR_BITS (p, able ? route_positions(route) : 0) {
		lend(&loan, view->links[p], &from[p]);
		view_shard(view, p, &from[p].shard);
		memcpy(from[p].digest, view->segment.shards[p].digest,
		       DIGEST_BYTES);
	}

	if (able)
		await_turn(view, &loan);
	for (unsigned i = 0; able && i < loan.count; i++)
		link_work_begin(loan.links[i]);

	int rc = able ? offload_rebuild(view->layout, route_plan(route),
					topology, from, to, count,
					&view->traffic)
		      : -ENOTSUP;

	for (unsigned i = 0; able && i < loan.count; i++)
		link_work_end(loan.links[i]);
	while (loan.count)
		link_leave(loan.links[--loan.count]);
	if (!rc && !signing_endorse(view, next, lost))
		rc = -EBADMSG;
	count = 0;
	FOR_BITS (p, rc ? 0 : lost)
		memcpy(next->shards[p].digest, to[count++].digest,
		       DIGEST_BYTES);
	return rc;
}

static int rebuild_here(struct segment_view *view, struct route *route,
			struct segment *next, uint64_t lost)
{
	const struct plan *plan = route_plan(route);
	size_t run_bytes = (size_t)next->stripes * next->block_bytes;
	const struct piece piece = { .route = route,
				     .stripes = next->stripes,
				     .len = next->block_bytes,
				     .stripe_step = next->block_bytes,
				     .block_step = run_bytes };
	struct buffer *blocks;
	struct shard_set set;
	uint64_t failed;
	int rc = gather(view, &piece, 1, run_bytes * plan->wanted,
			view->segments->options->deadline_ms, &blocks, &failed);

	if (rc)
		return rc;
	shard_set_from_blocks(&set, view->segments, next, view->layout, lost,
			      blocks);
	buffer_drop(blocks);
	rc = plan->params || digests_match(view, next, lost)
		     ? put_and_commit(view, &set, lost, plan->params)
		     : -EILSEQ;
	shard_set_free(&set);
	return rc;
}

/* Tells the caller who sends what. Returns the bytes, with their checksums. */
static uint64_t account(const struct segment_view *view,
			const struct plan *plan,
			const struct mend_options *options)
{
	const struct segment *segment = &view->segment;
	uint64_t units = howmany(segment->block_bytes, SHARD_UNIT_BYTES);
	uint64_t bytes = segment->stripes *
			 (segment->block_bytes +
			  units * (segment->encrypted ? CIPHER_MAC_BYTES
						      : SHARD_SUM_BYTES));

	for (unsigned i = 0; options->fetched && i < plan->fetch_count; i++) {
		const struct plan_fetch *fetch = &plan->fetches[i];

		options->fetched(options->context,
				 segment->shards[fetch->position].member,
				 fetch->position,
				 view->layout->holds[fetch->slot], bytes);
	}
	return bytes * plan->fetch_count;
}

int rebuild_shards(struct segment_view *view, const struct segment_needs *need,
		   uint64_t lost, const struct mend_options *options)
{
	struct segments *segments = view->segments;
	uint64_t seed = roster_random(segments->roster),
		 sound = view->sound & ~lost;
	struct route *route = route_repair(segments->layouts, view->cached,
					   lost, sound & ~view->slow, seed);
	struct segment next;
	int rc = 0;

	if (route && !options->dry_run)
		route = pace_improve_repair(view, route, lost,
					    sound & ~view->slow, seed);
	if (!route)
		route = route_repair(segments->layouts, view->cached, lost,
				     sound, seed);
	if (!route)
		return -EIO;
	retarget(view, need, lost, &next);
	if (route_plan(route)->params) {
		next.params = route_plan(route)->params;
		next.params_len = route_plan(route)->params_len;
		FOR_BITS (p, lost) {
			next.shards[p].tag = (uint32_t)seed;
			if (next.encrypted)
				segment_draw_nonce(&next, p);
		}
	}
	if (options->dry_run)
		view->traffic.bytes_read +=
			account(view, route_plan(route), options);
	else if (rebuild_by_backends(view, route, &next, lost,
				     options->topology) == 0)
		rc = commit(view, &next, lost, false);
	else
		rc = rebuild_here(view, route, &next, lost);
	if (!rc && !options->dry_run)
		account(view, route_plan(route), options);
	route_drop(route);
	return rc;
}

int rebuild_from_data(struct segment_view *view,
		      const struct segment_needs *need)
{
	struct segment next;
	struct buffer *data;
	struct shard_set set;
	size_t skip;
	int rc = view_read(view, 0, view->segment.bytes, &data, &skip);

	if (rc)
		return rc;
	retarget(view, need, need->wanted, &next);
	rc = shard_set_from_data(&set, view->segments, &next, view->layout,
				 data);
	buffer_drop(data);
	if (!rc)
		rc = digests_match(view, &next, need->wanted)
			     ? put_and_commit(view, &set, need->wanted, false)
			     : -EILSEQ;
	shard_set_free(&set);
	return rc;
}

static void tell_copy(const struct segment_view *view, unsigned position,
		      const struct mend_options *options)
{
	const struct layout *layout = view->layout;
	const struct segment *segment = &view->segment;

	for (unsigned i = layout->first[position];
	     options && options->fetched && i < layout->first[position + 1];
	     i++)
		options->fetched(
			options->context, segment->shards[position].member,
			position, layout->holds[i],
			(uint64_t)segment->stripes * segment->block_bytes);
}

int rebuild_copy(struct segment_view *view, const struct segment_needs *need,
		 unsigned position, const struct mend_options *options)
{
	struct buffer *shards[LAYOUT_WIDTH_MAX] = { 0 };
	struct segment next;
	struct shard_set set = { .segments = view->segments, .segment = &next };

	if (!view_load_shards(view, BIT(position), shards))
		return -EAGAIN;
	retarget(view, need, BIT(position), &next);
	view_shard(view, position, &set.shards[position]);
	set.buffers[0] = shards[position];
	call_add_part(&set.parts[position], shards[position]->data,
		      shards[position]->size);

	int rc = put_and_commit(view, &set, BIT(position), false);

	shard_set_free(&set);
	if (!rc)
		tell_copy(view, position, options);
	return rc;
}

int rebuild_estimate(struct segment_view *view,
		     const struct segment_needs *need,
		     const struct mend_options *options)
{
	uint64_t lost = need->wanted & ~view->sound;
	int rc = 0;

	if (need->recode) {
		rc = need->health.margin < 0 ? -EIO : 0;
		view->traffic.bytes_read += rc ? 0 : view->segment.bytes;
	} else if (lost) {
		rc = rebuild_shards(view, need, lost, options);
	}
	FOR_BITS (p, rc || need->recode ? 0 : need->wanted & view->sound) {
		struct shard shard;

		view_shard(view, p, &shard);
		view->traffic.bytes_read += shard.bytes;
		tell_copy(view, p, options);
	}
	view->traffic.bytes_written += rc ? 0 : need->health.bytes;
	return rc;
}

/* Recoding that takes more room than it gives back can wait. False: it must. */
static bool may_recode(const struct segment_view *view, uint32_t bytes,
		       enum room_use *use)
{
	struct segments *segments = view->segments;
	unsigned able = 0;

	mutex_lock(segments->lock);

	const struct layout *from = view->layout,
			    *to = roster_layout(segments->roster);
	uint64_t before =
		space_shard_bytes(segments->roster, from, view->segment.bytes);
	uint64_t after = space_shard_bytes(segments->roster, to, bytes);
	uint64_t away = roster_staying(segments->roster) &
			~roster_online(segments->roster);
	uint64_t given_back = 0;

	/* The others, who take the new shards, gain nothing from one away. */
	for (unsigned p = 0; p < from->width; p++)
		if (view->places[p] < 0 || !(away & BIT(view->places[p])))
			given_back += before;
	*use = after * to->width > given_back ? ROOM_SPARE : ROOM_NEEDED;
	FOR_BITS (i, roster_online(segments->roster) &
			     ~roster_leaving(segments->roster))
		able += room_allows(segments->roster, (int)i, after, *use);

	bool enough =
		able >= to->width &&
		(*use == ROOM_NEEDED || !space_is_lopsided(segments->roster));

	mutex_unlock(segments->lock);
	return enough;
}

/* Stores these bytes in the segment's place. */
static int replace(struct segment_view *view, const struct packed *packed,
		   enum room_use use, bool hot)
{
	struct segments *segments = view->segments;
	struct segment next = { .id = view->segment.id,
				.slices = packed->slices };
	struct cached_layout *cached = NULL;
	struct seal_options options = { use, hot, view->urgency, view->turn };
	uint64_t done = 0;
	int rc = seal_segment(segments, packed->data, packed->bytes, &options,
			      &next, &cached, &view->traffic.bytes_written);

	for (unsigned p = 0; !rc && p < next.width; p++)
		done |= next.shards[p].state == SHARD_GOOD ? BIT(p) : 0;
	if (!rc && done == all_positions(cached_layout_get(cached))) {
		rc = commit(view, &next, done, true);
	} else if (rc != -ENOSPC) {
		rc = -ENOTCONN;
		mutex_lock(segments->lock);
		FOR_BITS (p, done)
			trash_unused_shard(segments->map, &next, p);
		mutex_unlock(segments->lock);
	}
	cached_layout_drop(cached);
	return rc;
}

/* What is plain is compressed on the way, if new data would be. */
int rebuild_recoded(struct segment_view *view, bool hot)
{
	const struct segment *segment = &view->segment;
	enum room_use use = ROOM_SPARE;
	struct buffer *data;
	size_t skip;

	if (!hot && !may_recode(view, segment->bytes, &use))
		return -ENOSPC;

	int rc = view_read(view, 0, segment->bytes, &data, &skip);

	if (rc)
		return rc;
	if (segment->slices.level) {
		rc = replace(view,
			     &(struct packed){ data, segment->bytes,
					       segment->slices },
			     use, hot);
	} else {
		mutex_lock(view->segments->lock);

		unsigned level =
			level_allowed(view->segments, view->segments->level);

		mutex_unlock(view->segments->lock);

		struct packed packed =
			slices_compress(data, segment->bytes, level);

		rc = replace(view, &packed, use, hot);
		packed_free(&packed);
	}
	buffer_drop(data);
	return rc;
}

/* What a segment grows by is admitted as a write is, and held as a draft's. */
static int replace_resized(struct segment_view *view,
			   const struct packed *packed)
{
	struct segments *segments = view->segments;
	uint64_t growth = minus(packed->bytes, view->segment.bytes);
	enum room_use use;

	if (!may_recode(view, packed->bytes, &use))
		return -ENOSPC;
	mutex_lock(segments->lock);

	bool fits = !growth || room_admits(segments, STORE_GROW, growth);

	segments->draft_bytes += growth;
	mutex_unlock(segments->lock);

	int rc = fits ? replace(view, packed, use, false) : -ENOSPC;

	mutex_lock(segments->lock);
	segments->draft_bytes -= growth;
	mutex_unlock(segments->lock);
	return rc;
}

int rebuild_recompressed(struct segment_view *view, unsigned level)
{
	uint32_t bytes = segment_plain_bytes(&view->segment);
	struct buffer *plain;
	size_t skip;
	int rc = view_read_afresh(view, 0, bytes, &plain, &skip);

	if (rc)
		return rc;

	struct packed packed = slices_compress(
		plain, bytes, level_allowed(view->segments, level));

	buffer_drop(plain);
	if (packed.slices.level != view->segment.slices.level)
		rc = replace_resized(view, &packed);
	packed_free(&packed);
	return rc;
}

struct writer rebuild_watch(struct segments *segments, bool watching)
{
	struct writer ids = segments->rewritten;

	assert(mutex_is_held(segments->lock));
	segments->listing = watching;
	segments->rewritten = (struct writer){ 0 };
	return ids;
}
