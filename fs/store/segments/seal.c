/*
 * Stores a new segment. A member that is down gets no shard, and the record
 * says so. A member that is full fails the attempt instead: a full disk must
 * not cost redundancy in silence.
 */
#include "fs/base/clock.h"
#include "fs/store/segments/offload.h"
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

#define ATTEMPTS 4

struct attempt {
	struct segments *segments;
	struct segment *segment;
	const struct layout *layout;
	struct link *links[LAYOUT_WIDTH_MAX]; /* NULL: down */
	/* Set while every position's backend is borrowed, and can code. */
	struct backend *backends[LAYOUT_WIDTH_MAX];
	bool offload;
	const struct seal_options *options;
	uint64_t claimed, shard_bytes; /* a mask of places, and of each */
};

static void release(struct attempt *attempt)
{
	assert(mutex_is_held(attempt->segments->lock));
	FOR_BITS (i, attempt->claimed)
		room_release(attempt->segments->roster, (int)i,
			     attempt->shard_bytes);
}

/*
 * Each attempt has its own tag, and so its own object names. False: it may not
 * have the room.
 */
static bool place(struct attempt *attempt)
{
	struct segments *segments = attempt->segments;
	uint32_t tag = (uint32_t)roster_random(segments->roster);
	int places[LAYOUT_WIDTH_MAX];

	assert(mutex_is_held(attempt->segments->lock));
	space_place(segments->roster, attempt->layout, attempt->segment->id,
		    places);
	for (unsigned p = 0; p < attempt->layout->width; p++) {
		attempt->segment->shards[p] = (struct segment_shard){
			.member = roster_label(segments->roster)
					  ->members[places[p]]
					  .id,
			.tag = tag,
		};
		attempt->links[p] =
			roster_online(segments->roster) & BIT(places[p])
				? roster_link(segments->roster, places[p])
				: NULL;
		if (!attempt->links[p])
			continue;
		if (!room_claim(segments->roster, places[p],
				attempt->shard_bytes, attempt->options->use)) {
			release(attempt);
			return false;
		}
		attempt->claimed |= BIT(places[p]);
	}
	return true;
}

static void give_back(struct attempt *attempt)
{
	for (unsigned p = 0; p < attempt->layout->width; p++)
		if (attempt->backends[p])
			link_leave(attempt->links[p]);
}

static void borrow(struct attempt *attempt)
{
	/* The queues see nothing of what nodes send each other. */
	attempt->offload = !attempt->options->urgency;
	for (unsigned p = 0; attempt->offload && p < attempt->layout->width;
	     p++) {
		struct link *link = attempt->links[p];

		attempt->backends[p] = link ? link_enter(link) : NULL;
		attempt->offload = attempt->backends[p] &&
				   attempt->backends[p]->ops->coding;
	}
}

static void arrange(struct attempt *attempt)
{
	const struct attempt before = *attempt;
	const struct segment placed = *attempt->segment;
	unsigned order[LAYOUT_WIDTH_MAX];

	for (unsigned p = 0; p < LAYOUT_WIDTH_MAX; p++)
		order[p] = p;
	offload_arrange(attempt->layout, attempt->backends, order);
	for (unsigned p = 0; p < attempt->layout->width; p++) {
		attempt->segment->shards[p] = placed.shards[order[p]];
		attempt->links[p] = before.links[order[p]];
		attempt->backends[p] = before.backends[order[p]];
	}
}

static int store_by_backends(const struct attempt *attempt,
			     const struct shard_set *set)
{
	struct offload_shard shards[LAYOUT_WIDTH_MAX];

	for (unsigned p = 0; p < attempt->layout->width; p++) {
		shards[p] = (struct offload_shard){
			.backend = attempt->backends[p],
			.shard = set->shards[p],
			.parts = (const struct iovec *)set->parts[p].data,
			.part_count = set->parts[p].len / sizeof(struct iovec),
		};
		memcpy(shards[p].digest, attempt->segment->shards[p].digest,
		       DIGEST_BYTES);
	}

	int rc = offload_store(attempt->layout, shards);

	if (!rc && !shard_set_append_macs(set, all_positions(attempt->layout)))
		rc = -EIO;
	if (!rc)
		space_refresh(attempt->segments->roster, 100);
	return rc;
}

static uint64_t store_shards(const struct attempt *attempt,
			     struct shard_set *set, uint64_t *full)
{
	uint64_t all = all_positions(attempt->layout), started_ms = clock_ms();

	if (attempt->offload && store_by_backends(attempt, set) == 0)
		return all;

	set->urgency = attempt->options->urgency;
	set->turn = attempt->options->turn;

	/* The writer has waited for a silent node already. */
	uint64_t left_ms = minus(PATIENCE_MS, clock_ms() - started_ms);

	return shard_set_put(set, all,
			     attempt->options->use == ROOM_ADMITTED
				     ? (unsigned)MAX(left_ms, PATIENCE_MS / 8)
				     : PATIENCE_ENDLESS,
			     full);
}

/* Returns the positions that were stored. */
static uint64_t try_once(struct attempt *attempt, struct buffer *data,
			 uint64_t *full, uint64_t *bytes_written)
{
	uint64_t done = 0, all = all_positions(attempt->layout);
	struct shard_set set;

	borrow(attempt);
	if (attempt->offload && !attempt->layout->pinned)
		arrange(attempt);
	if (attempt->segments->options->keyring)
		segment_draw_salt(attempt->segment);
	if (shard_set_from_data(&set, attempt->segments, attempt->segment,
				attempt->layout, data) == 0)
		done = store_shards(attempt, &set, full);
	give_back(attempt);
	FOR_BITS (p, done)
		*bytes_written += set.shards[p].bytes;
	FOR_BITS (p, all & ~done)
		attempt->segment->shards[p].state = SHARD_ABSENT;
	shard_set_free(&set);
	return done;
}

/* Whether other members could take the shards that were not stored. */
static bool could_do_better(const struct segments *segments,
			    const struct layout *layout, uint64_t done)
{
	uint64_t roomy = roster_roomy(segments->roster, 1) &
			 ~roster_leaving(segments->roster);

	assert(mutex_is_held(segments->lock));
	return !layout->pinned &&
	       MIN(bits_count(roomy), layout->width) > bits_count(done);
}

int seal_segment(struct segments *segments, struct buffer *data, uint32_t bytes,
		 const struct seal_options *options, struct segment *segment,
		 struct cached_layout **cached, uint64_t *bytes_written)
{
	int rc = -EAGAIN;

	*cached = NULL;
	mutex_lock(segments->lock);
	for (unsigned tries = 1; rc == -EAGAIN; tries++) {
		struct cached_layout *wanted =
			options->hot ? roster_hot_layout(segments->roster)
				     : roster_cached_layout(segments->roster);

		if (!wanted || roster_is_fenced(segments->roster)) {
			rc = -EIO;
			break;
		}
		cached_layout_drop(*cached);
		*cached = cached_layout_hold(wanted);

		const struct layout *layout = cached_layout_get(*cached);
		struct attempt attempt = {
			.segments = segments,
			.segment = segment,
			.layout = layout,
			.options = options,
			.shard_bytes = space_shard_bytes(segments->roster,
							 layout, bytes),
		};
		uint64_t full = 0;

		segment_shape(segment, layout,
			      roster_label(segments->roster)->block_bytes,
			      bytes);
		if (!place(&attempt)) {
			rc = -ENOSPC;
			break;
		}
		mutex_unlock(segments->lock);

		uint64_t done = try_once(&attempt, data, &full, bytes_written);

		mutex_lock(segments->lock);
		release(&attempt);
		if (tries < ATTEMPTS && could_do_better(segments, layout, done))
			rc = -EAGAIN;
		else if (full)
			rc = -ENOSPC;
		else
			rc = cached_layout_margin(segments->layouts, *cached,
						  done) < 0
				     ? -EIO
				     : 0;
		FOR_BITS (p, rc ? done | full : 0)
			trash_unused_shard(segments->map, segment, p);
	}
	mutex_unlock(segments->lock);
	return rc;
}
