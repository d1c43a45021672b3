/*
 * Picks, among the shards that could serve a read, those whose backends should
 * answer first.
 *
 * - Of two plans that cost as much, the one with the shorter queues wins.
 * - A backend that lags far behind the others is read round, at any price.
 * - A read that is late by the backends' recent standard is sent round, as long
 *   as that adds no more than a twentieth to the calls.
 */
#include "fs/base/clock.h"
#include "fs/store/segments/private.h"

#include <string.h>

/* No read is late before this, whatever the standard. */
#define LATE_MS_MIN 10
#define LATE_TIMES 3
#define LAG_US_MIN 40000
#define LAG_TIMES 8
/* One that lagged is tried again after so many times its delay. */
#define SHUN_TIMES 8
#define SHUN_MS_MAX 5000
#define SEEK_US_MIN 2000
/* A call on a detour adds so much to the debt, and any other pays one off. */
#define DETOUR_DEBT 20
#define DETOUR_DEBT_MAX (32 * DETOUR_DEBT)
#define READ_LATELY_MS 1000

void pieces_drop(struct piece *pieces, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		route_drop(pieces[i].route);
}

bool pieces_plan(const struct segment_view *view, struct piece *pieces,
		 unsigned count, uint64_t usable)
{
	for (unsigned i = 0; i < count; i++) {
		pieces[i].route =
			route_read(view->segments->layouts, view->cached,
				   pieces[i].first, pieces[i].count, usable);
		if (!pieces[i].route) {
			pieces_drop(pieces, i);
			return false;
		}
	}
	return true;
}

uint64_t pieces_positions(const struct piece *pieces, unsigned count)
{
	uint64_t positions = 0;

	for (unsigned i = 0; i < count; i++)
		positions |= route_positions(pieces[i].route);
	return positions;
}

/* Their fetches, and a little more if any has to decode. */
static unsigned pieces_price(const struct piece *pieces, unsigned count)
{
	unsigned fetches = 0;
	bool decodes = false;

	for (unsigned i = 0; i < count; i++) {
		const struct plan *plan = route_plan(pieces[i].route);

		fetches += plan->fetch_count;
		decodes |= plan->buffers > plan->wanted;
	}
	return 2 * fetches + decodes;
}

static bool is_paced(const struct segment_view *view)
{
	const struct store_options *options = view->segments->options;

	return !options->manual && !options->first_come;
}

/* What a small read takes on the middle backend, or the quicker of two; or 0.
 */
static uint32_t standard_us(const struct segment_view *view)
{
	uint32_t sorted[LAYOUT_WIDTH_MAX];
	unsigned count = 0;

	FOR_BITS (p, view->up) {
		uint32_t us = link_pace(view->links[p]).usual_us;
		unsigned at = count;

		if (!us)
			continue;
		for (count++; at && sorted[at - 1] > us; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = us;
	}
	return count ? sorted[(count - 1) / 2] : 0;
}

bool pace_is_seekless(const struct segment_view *view)
{
	uint32_t us = standard_us(view);

	return us && us < SEEK_US_MIN;
}

static uint64_t lagging_among(const struct segment_view *view,
			      uint64_t positions)
{
	uint64_t lagging = 0;

	FOR_BITS (p, positions) {
		struct link_pace pace = link_pace(view->links[p]);

		if (pace.behind ||
		    (pace.last_us >= LAG_US_MIN &&
		     clock_ms() < pace.last_ms + MIN((uint64_t)pace.last_us *
							     SHUN_TIMES / 1000,
						     SHUN_MS_MAX) &&
		     pace.last_us / LAG_TIMES > standard_us(view)))
			lagging |= BIT(p);
	}
	return lagging;
}

uint64_t pace_lagging(const struct segment_view *view)
{
	return is_paced(view) ? lagging_among(view, view->up) : 0;
}

/* With equal queues, the copies of a hot segment share its stripes. */
static unsigned read_wait(const struct segment_view *view, unsigned position,
			  uint32_t stripe)
{
	unsigned width = view->layout->width;

	return link_pace(view->links[position]).out * width +
	       (view->hot ? (position + stripe) % width : 0);
}

/* Those of `usable` that make a read wait as long as the worst of `used`. */
static uint64_t no_quicker(const struct segment_view *view, uint64_t used,
			   uint64_t usable, uint32_t stripe)
{
	uint64_t found = 0;
	unsigned worst = 0;

	FOR_BITS (p, used)
		worst = MAX(worst, read_wait(view, p, stripe));
	FOR_BITS (p, worst ? usable : 0)
		if (read_wait(view, p, stripe) >= worst)
			found |= BIT(p);
	return found;
}

/* Plans again from `usable`, unless that fails or costs over `most`. */
static bool replan(const struct segment_view *view, struct piece *pieces,
		   unsigned count, uint64_t usable, unsigned most)
{
	struct piece others[PIECES_MAX];

	memcpy(others, pieces, count * sizeof(*pieces));
	if (!pieces_plan(view, others, count, usable))
		return false;

	bool taken = pieces_price(others, count) <= most;

	pieces_drop(taken ? pieces : others, count);
	if (taken)
		memcpy(pieces, others, count * sizeof(*pieces));
	return taken;
}

void pace_improve(const struct segment_view *view, struct piece *pieces,
		  unsigned count, uint64_t usable)
{
	if (!is_paced(view))
		return;
	if (lagging_among(view, pieces_positions(pieces, count)))
		replan(view, pieces, count, usable & ~pace_lagging(view),
		       UINT32_MAX);
	if (view->urgency)
		return;
	for (;;) {
		uint64_t busy =
			no_quicker(view, pieces_positions(pieces, count),
				   usable, pieces->stripe);

		if (!busy)
			return;
		usable &= ~busy & ~pace_lagging(view);
		if (!replan(view, pieces, count, usable,
			    pieces_price(pieces, count)))
			return;
	}
}

static unsigned repair_wait(const struct segment_view *view, unsigned position)
{
	struct link_pace pace = link_pace(view->links[position]);

	return clock_ms() < pace.last_ms + READ_LATELY_MS ? pace.out + pace.held
							  : 0;
}

/* Backends that nobody reads keep to the plan that a dry run foretells. */
struct route *pace_improve_repair(const struct segment_view *view,
				  struct route *route, uint64_t lost,
				  uint64_t usable, uint64_t seed)
{
	const struct plan *plan = route_plan(route);
	uint64_t spare = usable & ~route_positions(route), avoid = 0;
	unsigned most = 0, least = UINT32_MAX;

	if (!is_paced(view) || !spare || view->layout->pinned || plan->params)
		return route;
	FOR_BITS (p, spare)
		least = MIN(least, repair_wait(view, p));
	FOR_BITS (p, route_positions(route)) {
		unsigned wait = repair_wait(view, p);

		if (wait > MAX(most, least + 1)) {
			most = wait;
			avoid = BIT(p);
		}
	}

	uint64_t lagging = pace_lagging(view);

	if (lagging & route_positions(route))
		avoid = lagging;

	struct route *other =
		avoid ? route_repair(view->segments->layouts, view->cached,
				     lost, usable & ~avoid & ~lagging, seed)
		      : NULL;
	bool taken =
		other && route_plan(other)->fetch_count <= plan->fetch_count;

	route_drop(taken ? route : other);
	return taken ? other : route;
}

/* How long the calls may be silent, given what is ahead of them. */
static unsigned late_after_ms(const struct segment_view *view,
			      const struct batch *batch)
{
	uint64_t most = 0;

	for (struct call *call = batch_calls(batch); call; call = call->next)
		most = MAX(most, (link_pace(call->link).out + 1) *
					 (MIB + call_range_bytes(call)));
	return (unsigned)MIN(LATE_MS_MIN + most / KIB * standard_us(view) *
						   LATE_TIMES / 1024 / 1000,
			     PATIENCE_MS);
}

bool pace_gives_up(struct segment_view *view, struct batch *batch,
		   const struct piece *pieces, unsigned count,
		   unsigned timeout_ms)
{
	atomic_int *debt = &view->segments->detour_debt;
	struct piece others[PIECES_MAX];

	if (!is_paced(view) || view->detoured)
		return false;
	if (*debt > 0)
		*debt -= (int)bits_count(pieces_positions(pieces, count));
	if (*debt >= DETOUR_DEBT_MAX ||
	    !batch_wait(batch, MIN(late_after_ms(view, batch), timeout_ms)))
		return false;
	memcpy(others, pieces, count * sizeof(*pieces));

	uint64_t late = batch_out(batch);

	if (!late || !pieces_plan(view, others, count,
				  view->sound & ~view->slow & ~late))
		return false;
	*debt += DETOUR_DEBT * (int)bits_count(pieces_positions(others, count));
	pieces_drop(others, count);
	view->detoured = true;
	return true;
}
