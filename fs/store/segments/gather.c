/*
 * Runs plans against the backends. One buffer holds the result, then the blocks
 * that are only needed on the way, then the checksums. A block that is wanted
 * as it is stored is read straight into its place.
 *
 * In an encrypted segment, the MACs take the place of the checksums.
 */
#include "fs/store/segments/private.h"

#include <errno.h>

/* Where one of a plan's buffers is, for each stripe. */
struct spot {
	size_t at, step;
};

struct gathering {
	struct segment_view *view;
	const struct piece *pieces;
	unsigned count;
	struct spot *spots[PIECES_MAX];
	size_t sums_at[PIECES_MAX];
	struct shard shards[LAYOUT_WIDTH_MAX];
	struct buffer *buffer;
};

static size_t stripe_sum_bytes(const struct gathering *all,
			       const struct piece *piece)
{
	return (all->view->segment.encrypted ? CIPHER_MAC_BYTES
					     : SHARD_SUM_BYTES) *
	       howmany((size_t)piece->len, SHARD_UNIT_BYTES);
}

static struct spot *lay_out(const struct piece *piece, size_t *size)
{
	const struct plan *plan = route_plan(piece->route);
	struct spot *spots = memory_new(plan->buffers, sizeof(*spots));

	for (unsigned i = 0; i < plan->fetch_count; i++)
		spots[plan->fetches[i].buffer].step = piece->len;
	for (unsigned i = 0; i < plan->wanted; i++)
		spots[i] = (struct spot){ piece->out + i * piece->block_step,
					  piece->stripe_step };
	for (unsigned i = plan->wanted; i < plan->buffers; i++) {
		spots[i].at = *size;
		*size += piece->len + spots[i].step * (piece->stripes - 1);
	}
	return spots;
}

static void allocate(struct gathering *all, size_t out_bytes)
{
	size_t size = roundup(out_bytes, SHARD_BLOCK_ALIGN);

	for (unsigned i = 0; i < all->count; i++)
		all->spots[i] = lay_out(&all->pieces[i], &size);
	for (unsigned i = 0; i < all->count; i++) {
		const struct piece *piece = &all->pieces[i];

		all->sums_at[i] = size;
		size += stripe_sum_bytes(all, piece) * piece->stripes *
			route_plan(piece->route)->fetch_count;
	}
	all->buffer = buffer_new(size);
}

/* One fetch of one piece: a run of blocks in a shard. */
struct run {
	const struct piece *piece;
	const struct shard *shard;
	unsigned position;
	uint32_t block;
	uint8_t *bytes, *sums;
	size_t step, sums_step;
};

static struct run run_of(const struct gathering *all, unsigned which,
			 unsigned index)
{
	const struct piece *piece = &all->pieces[which];
	const struct plan_fetch *fetch =
		&route_plan(piece->route)->fetches[index];
	const struct spot *spot = &all->spots[which][fetch->buffer];
	const struct shard *shard = &all->shards[fetch->position];
	unsigned slot = fetch->slot - all->view->layout->first[fetch->position];
	size_t sums_step = stripe_sum_bytes(all, piece);

	return (struct run){
		.piece = piece,
		.shard = shard,
		.position = fetch->position,
		.block = slot * shard->stripes + piece->stripe,
		.bytes = all->buffer->data + spot->at,
		.sums = all->buffer->data + all->sums_at[which] +
			sums_step * piece->stripes * index,
		.step = spot->step,
		.sums_step = sums_step,
	};
}

static void ask(const struct run *run, struct call *call)
{
	const struct piece *piece = run->piece;

	call_add_range(call,
		       (run->shard->has_macs ? shard_mac_at : shard_sum_at)(
			       run->shard, run->block, piece->at),
		       run->sums, run->sums_step * piece->stripes);
	for (uint32_t i = 0; i < piece->stripes; i++)
		call_add_range(call,
			       shard_block_at(run->shard, run->block + i) +
				       piece->at,
			       run->bytes + i * run->step, piece->len);
}

static unsigned count_bad(const struct run *run, struct segment_key *key)
{
	const struct piece *piece = run->piece;
	unsigned bad = 0;

	for (uint32_t i = 0; i < piece->stripes; i++) {
		const uint8_t *bytes = run->bytes + i * run->step;
		const uint8_t *sums = run->sums + i * run->sums_step;
		uint32_t block = run->block + i;

		bad += (key ? shard_verify(key, run->shard, block, piece->at,
					   bytes, piece->len, sums)
			    : shard_check(run->shard, block, piece->at, bytes,
					  piece->len, sums)) != 0;
	}
	return bad;
}

/* Returns the positions that could not be read. */
static uint64_t fetch_all(struct gathering *all, unsigned timeout_ms)
{
	struct call *calls[LAYOUT_WIDTH_MAX] = { 0 };
	struct batch *batch = batch_new();
	uint64_t positions = pieces_positions(all->pieces, all->count),
		 failed = 0;

	FOR_BITS (p, positions) {
		view_shard(all->view, p, &all->shards[p]);
		calls[p] = view_call(all->view, batch, p, call_read);
	}
	for (unsigned i = 0; i < all->count; i++)
		for (unsigned j = 0;
		     j < route_plan(all->pieces[i].route)->fetch_count; j++) {
			struct run run = run_of(all, i, j);

			ask(&run, calls[run.position]);
		}
	batch_keep(batch, all->buffer);
	/* A miss may read part of it twice: worth it only to a waiting user. */
	if (timeout_ms <= PATIENCE_MS && !all->view->urgency &&
	    !batch_try_cached(batch) &&
	    pace_gives_up(all->view, batch, all->pieces, all->count,
			  timeout_ms)) {
		batch_leave(batch, timeout_ms);
		view_note_reads(all->view, batch);
	} else {
		view_run(all->view, batch, timeout_ms);
	}
	FOR_BITS (p, positions)
		if (!view_note_read(all->view, calls[p]))
			failed |= BIT(p);
	batch_drop(batch);
	return failed;
}

/* Returns the positions, of those that were read, that gave a bad block. */
static uint64_t check_all(struct gathering *all, uint64_t unread)
{
	unsigned bad[LAYOUT_WIDTH_MAX] = { 0 };
	uint64_t failed = 0;

	for (unsigned i = 0; i < all->count; i++)
		for (unsigned j = 0;
		     j < route_plan(all->pieces[i].route)->fetch_count; j++) {
			struct run run = run_of(all, i, j);

			if (!(unread & BIT(run.position)))
				bad[run.position] +=
					count_bad(&run, view_key(all->view));
			if (bad[run.position])
				failed |= BIT(run.position);
		}
	FOR_BITS (p, failed)
		view_note_bad(all->view, p, bad[p]);
	return failed;
}

static int combine(const struct piece *piece, const struct spot *spots,
		   uint8_t *base)
{
	const struct plan *plan = route_plan(piece->route);
	uint8_t **buffers = memory_new(plan->buffers, sizeof(*buffers));
	int rc = 0;

	for (uint32_t stripe = 0; !rc && stripe < piece->stripes; stripe++) {
		for (unsigned i = 0; i < plan->buffers; i++)
			buffers[i] =
				base + spots[i].at + stripe * spots[i].step;
		rc = plan_run(plan, buffers, piece->len);
	}
	free(buffers);
	return rc ? -EIO : 0;
}

int gather(struct segment_view *view, const struct piece *pieces,
	   unsigned count, size_t out_bytes, unsigned timeout_ms,
	   struct buffer **out, uint64_t *failed)
{
	struct gathering all = { .view = view,
				 .pieces = pieces,
				 .count = count };

	allocate(&all, out_bytes);
	*failed = fetch_all(&all, timeout_ms);
	*failed |= check_all(&all, *failed);

	int rc = *failed ? -EAGAIN : 0;

	for (unsigned i = 0; i < count; i++) {
		if (!rc)
			rc = combine(&pieces[i], all.spots[i],
				     all.buffer->data);
		free(all.spots[i]);
	}
	if (rc)
		buffer_drop(all.buffer);
	*out = rc ? NULL : all.buffer;
	return rc;
}
