/*
 * Turns a range of a segment into pieces, and finds shards that can supply
 * them. The range is cut where the planner's question changes:
 *
 *	a block's end | rest of the stripe | stripes | blocks | a block's start
 *
 * The quick way uses only sound shards. When those do not suffice, the patient
 * way goes a unit at a time and tries every shard for each, since rot in
 * several shards rarely hits the same place in all.
 */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

struct cutting {
	struct piece pieces[PIECES_MAX];
	unsigned count;
	size_t skip, bytes;
};

static void cut(const struct segment_view *view, uint32_t at, uint32_t len,
		struct cutting *cutting)
{
	const uint64_t block = view->segment.block_bytes;
	const unsigned data = view->layout->data;
	const uint64_t start = at - at % block % SHARD_UNIT_BYTES;
	uint64_t end = (uint64_t)at + len;
	uint64_t tail = end % block;

	end += MIN(roundup(tail, SHARD_UNIT_BYTES), block) - tail;
	*cutting = (struct cutting){ .skip = at - start, .bytes = end - start };
	for (uint64_t from = start; from < end;) {
		struct piece *piece = &cutting->pieces[cutting->count++];
		uint64_t blocks = (end - from) / block;

		*piece = (struct piece){
			.first = (unsigned)(from / block % data),
			.count = 1,
			.stripe = (uint32_t)(from / block / data),
			.stripes = 1,
			.at = (uint32_t)(from % block),
			.len = (uint32_t)MIN(block - from % block, end - from),
			.out = from - start,
			.stripe_step = block * data,
			.block_step = block,
		};
		if (piece->len == block) {
			piece->count =
				(unsigned)MIN(blocks, data - piece->first);
			if (piece->count == data)
				piece->stripes = (uint32_t)(blocks / data);
		}
		from += (uint64_t)piece->len * piece->count * piece->stripes;
	}
}

/* Gathers the pieces from `usable`, leaving out each shard that fails. */
static int try_from(struct segment_view *view, struct piece *pieces,
		    unsigned count, size_t bytes, uint64_t usable, bool patient,
		    struct buffer **out)
{
	struct segments *segments = view->segments;
	unsigned deadline_ms = segments->options->deadline_ms;
	int rc = -EAGAIN;

	while (rc == -EAGAIN) {
		uint64_t failed = 0;

		if (!pieces_plan(view, pieces, count, usable))
			return -EIO;
		if (!patient)
			pace_improve(view, pieces, count, usable);
		rc = gather(view, pieces, count, bytes,
			    patient ? deadline_ms
				    : MIN(PATIENCE_MS, deadline_ms),
			    out, &failed);
		pieces_drop(pieces, count);
		usable &= ~failed;
		if (patient) /* it had the whole deadline */
			view->up &= ~(failed & view->slow);
	}
	return rc;
}

static int read_by_units(struct segment_view *view, const struct piece *whole,
			 uint8_t *out)
{
	for (uint32_t stripe = 0; stripe < whole->stripes; stripe++)
		for (uint32_t at = 0; at < whole->len; at += SHARD_UNIT_BYTES) {
			uint32_t len = MIN(SHARD_UNIT_BYTES, whole->len - at);
			uint8_t *to = out + stripe * whole->stripe_step + at;
			struct buffer *units;
			struct piece piece = {
				.first = whole->first,
				.count = whole->count,
				.stripe = whole->stripe + stripe,
				.stripes = 1,
				.at = whole->at + at,
				.len = len,
				.block_step = len,
			};
			int rc = try_from(view, &piece, 1,
					  (size_t)len * piece.count, view->up,
					  true, &units);

			if (rc)
				return rc;
			for (unsigned i = 0; i < piece.count; i++)
				memcpy(to + i * whole->block_step,
				       units->data + (size_t)i * len, len);
			buffer_drop(units);
		}
	return 0;
}

static int read_coded(struct segment_view *view, uint32_t at, uint32_t len,
		      struct buffer **out, size_t *skip)
{
	struct cutting all;

	*out = NULL;
	if (!len || (uint64_t)at + len > view->segment.bytes)
		return -EIO;
	cut(view, at, len, &all);
	*skip = all.skip;

	int rc = try_from(view, all.pieces, all.count, all.bytes,
			  view->sound & ~view->slow, false, out);

	if (rc && view->ahead)
		return rc;
	if (rc && view->slow)
		rc = try_from(view, all.pieces, all.count, all.bytes,
			      view->sound & view->up, true, out);
	if (!rc)
		return 0;

	struct buffer *result = buffer_new(all.bytes);

	rc = 0;
	for (unsigned i = 0; !rc && i < all.count; i++)
		rc = read_by_units(view, &all.pieces[i],
				   result->data + all.pieces[i].out);
	if (rc)
		buffer_drop(result);
	else
		*out = result;
	return rc && view->host_error ? view->host_error : rc;
}

int view_read(struct segment_view *view, uint32_t at, uint32_t len,
	      struct buffer **out, size_t *skip)
{
	int rc = read_coded(view, at, len, out, skip);

	if (!rc && view->segment.encrypted)
		segment_decrypt(view_key(view), at, (*out)->data + *skip, len);
	return rc;
}

unsigned view_decode_width(const struct segment_view *view)
{
	struct route *route =
		view_is_whole(view)
			? NULL
			: route_read(view->segments->layouts, view->cached, 0,
				     view->layout->data, view->sound);
	const struct plan *plan = route ? route_plan(route) : NULL;
	unsigned width = plan && plan->buffers > plan->wanted
				 ? bits_count(route_positions(route))
				 : 0;

	route_drop(route);
	return width;
}

static void describe_loss(const struct segment_view *view,
			  struct store_read_event *event)
{
	struct cutting all;

	cut(view, event->at, (uint32_t)event->bytes, &all);
	if (!pieces_plan(view, all.pieces, all.count,
			 all_positions(view->layout)))
		return;

	uint64_t usual = pieces_positions(all.pieces, all.count);

	pieces_drop(all.pieces, all.count);
	event->waiting = usual & ~view->sound;
	event->rebuilt = usual & view->sound & view->filling;
	event->seekless = event->waiting && pace_is_seekless(view);
}

bool view_announce_read(const struct segment_view *view, uint32_t at,
			uint32_t len)
{
	struct store_read_event event = { .segment = view->segment.id,
					  .at = at,
					  .bytes = len,
					  .tiered = view->tiered };
	struct roster *roster = view->segments->roster;

	if (view->filling || !view_is_whole(view))
		describe_loss(view, &event);
	notify_read(roster, &event);
	return event.waiting && notify_bad_read(roster, event.segment);
}
