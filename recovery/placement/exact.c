/*
 * With blocks of one size, placement is a min-cost flow. Each block sends one
 * unit as its cheapest holder (at copies - 1 times the cost), one as its second
 * (at the cost) and the rest for nothing, each to a different node.
 *
 * We solve it by successive shortest paths, on the nodes alone. Every block
 * starts on its cheapest nodes, which is optimal but for the loads. An arc from
 * u to v is the cheapest way to move one copy from u to v. Each round moves a
 * copy along every arc of a shortest path, from a node with too many to one
 * with too few. A node's load above its least goes on to one more vertex, the
 * sink.
 *
 *  1. No arc is negative once potentials are added, so Dijkstra's method works,
 *     and the placement is optimal for the loads that it has.
 *  2. Of the shortest paths we take one with the fewest arcs. Only then do two
 *     moves of the same block cost what their arcs add up to.
 *  3. When its block moves, an arc goes stale and its change is only a lower
 *     bound. It is found again once a search is about to rely on it.
 */
#include "recovery/placement/assignment.h"

#include "fs/base/memory.h"

#include <errno.h>

#define STALE UINT32_MAX

struct arc {
	int64_t change; /* PRICE_NONE: no copy can move */
	unsigned block; /* or STALE */
};

struct vertex {
	int64_t potential;
	int64_t excess;
	uint64_t sunk,
		room; /* its flow to the sink, and how much more may go */
	/* Of the current search. */
	int64_t distance;
	unsigned hops, previous;
	bool settled;
};

struct flow {
	struct assignment assignment;
	unsigned sink;	  /* the number of nodes */
	struct arc *arcs; /* [from * nodes + to] */
	struct vertex vertices[COSTS_NODES_MAX + 1];
};

static struct arc *arc_of(const struct flow *flow, unsigned from, unsigned to)
{
	return &flow->arcs[from * flow->sink + to];
}

static void arc_offer(struct arc *arc, unsigned block, int64_t change)
{
	if (change < arc->change)
		*arc = (struct arc){ change, block };
}

static void arc_refresh(struct flow *flow, unsigned from, unsigned to)
{
	const struct assignment *assignment = &flow->assignment;
	struct arc *arc = arc_of(flow, from, to);
	const unsigned *list = assignment_list(assignment, from);
	int64_t bound = arc->change;

	*arc = (struct arc){ PRICE_NONE, 0 };
	for (unsigned i = assignment->counts[from];
	     i-- && arc->change > bound;) {
		const int64_t *prices =
			instance_prices(assignment->instance, list[i]);
		struct lifted lifted =
			assignment_lift(assignment, list[i], from);
		int64_t change = lifted_change(&lifted, prices[to]);

		if (change < arc->change &&
		    !assignment_holds(assignment, list[i])[to])
			*arc = (struct arc){ change, list[i] };
	}
}

/* Brings the arcs from a node up to date with a block that has moved. */
static void arcs_revise(struct flow *flow, unsigned from, unsigned block)
{
	const struct assignment *assignment = &flow->assignment;
	struct arc *arcs = arc_of(flow, from, 0);
	struct lifted lifted = assignment_lift(assignment, block, from);
	const int64_t *prices = instance_prices(assignment->instance, block);
	const uint8_t *holds = assignment_holds(assignment, block);

	for (unsigned to = 0; to < flow->sink; to++) {
		int64_t change = holds[from] && !holds[to]
					 ? lifted_change(&lifted, prices[to])
					 : PRICE_NONE;

		if (arcs[to].block == block && change > arcs[to].change)
			arcs[to].block = STALE;
		arc_offer(&arcs[to], block, change);
	}
}

static bool is_nearer(const struct vertex *vertex, int64_t distance,
		      unsigned hops)
{
	return vertex->distance < distance ||
	       (vertex->distance == distance && vertex->hops <= hops);
}

/* Of the arc between any two vertices, or PRICE_NONE. */
static int64_t change_of(const struct flow *flow, unsigned from, unsigned to)
{
	if (from == flow->sink)
		return flow->vertices[to].sunk ? 0 : PRICE_NONE;
	if (to == flow->sink)
		return flow->vertices[from].room ? 0 : PRICE_NONE;
	return arc_of(flow, from, to)->change;
}

static inline void relax(struct flow *flow, unsigned from, unsigned to)
{
	const struct vertex *tail = &flow->vertices[from];
	struct vertex *head = &flow->vertices[to];
	int64_t change = change_of(flow, from, to);
	int64_t distance =
		tail->distance + change + tail->potential - head->potential;

	if (change == PRICE_NONE || is_nearer(head, distance, tail->hops + 1))
		return;
	head->distance = distance;
	head->hops = tail->hops + 1;
	head->previous = from;
}

/* False: the vertex was reached by a stale arc, and has a new distance. */
static bool vertex_confirm(struct flow *flow, unsigned to)
{
	struct vertex *head = &flow->vertices[to];
	unsigned from = head->previous;

	if (from == flow->sink || to == flow->sink ||
	    arc_of(flow, from, to)->block != STALE)
		return true;
	arc_refresh(flow, from, to);
	head->distance = PRICE_NONE;
	head->hops = 0;
	for (unsigned v = 0; v <= flow->sink; v++)
		if (flow->vertices[v].settled)
			relax(flow, v, to);
	return false;
}

static void vertex_settle(struct flow *flow, unsigned from)
{
	flow->vertices[from].settled = true;
	for (unsigned to = 0; to <= flow->sink; to++)
		if (!flow->vertices[to].settled)
			relax(flow, from, to);
}

static int vertex_nearest(const struct flow *flow)
{
	struct vertex best = { .distance = PRICE_NONE };
	int nearest = -1;

	for (unsigned v = 0; v <= flow->sink; v++) {
		const struct vertex *vertex = &flow->vertices[v];

		if (vertex->settled ||
		    is_nearer(&best, vertex->distance, vertex->hops))
			continue;
		best = *vertex;
		nearest = (int)v;
	}
	return nearest;
}

/* Gives the nearest vertex that is short of flow, or -1. */
static int path_find(struct flow *flow, unsigned source)
{
	int end;

	for (unsigned v = 0; v <= flow->sink; v++) {
		flow->vertices[v].distance = v == source ? 0 : PRICE_NONE;
		flow->vertices[v].hops = 0;
		flow->vertices[v].settled = false;
	}
	vertex_settle(flow, source);
	while ((end = vertex_nearest(flow)) >= 0) {
		if (!vertex_confirm(flow, (unsigned)end))
			continue;
		if (flow->vertices[end].excess < 0)
			break;
		vertex_settle(flow, (unsigned)end);
	}
	for (unsigned v = 0; end >= 0 && v <= flow->sink; v++)
		if (flow->vertices[v].settled)
			flow->vertices[v].potential +=
				flow->vertices[v].distance -
				flow->vertices[end].distance;
	return end;
}

static void path_push(struct flow *flow, unsigned source, unsigned end)
{
	struct assignment *assignment = &flow->assignment;
	unsigned copies = assignment->instance->copies;
	unsigned blocks[COSTS_NODES_MAX], froms[COSTS_NODES_MAX], count = 0;

	for (unsigned to = end, from; to != source; to = from) {
		from = flow->vertices[to].previous;
		if (to == flow->sink) {
			flow->vertices[from].sunk++;
			flow->vertices[from].room--;
		} else if (from == flow->sink) {
			flow->vertices[to].sunk--;
			flow->vertices[to].room++;
		} else {
			blocks[count] = arc_of(flow, from, to)->block;
			assignment_move(assignment, blocks[count], from, to);
			froms[count++] = from;
		}
	}
	for (unsigned i = 0; i < count; i++) {
		arcs_revise(flow, froms[i], blocks[i]);
		for (unsigned c = 0; c < copies; c++)
			arcs_revise(flow,
				    assignment->holders[blocks[i] * copies + c],
				    blocks[i]);
	}
	flow->vertices[source].excess--;
	flow->vertices[end].excess++;
}

/* Among equal nodes each block starts further on, which spreads the load. */
static void holders_cheapest(const struct instance *instance, unsigned block,
			     unsigned *holders)
{
	const int64_t *prices = instance_prices(instance, block);
	unsigned copies = instance->copies, count = 0;

	for (unsigned i = 0; i < instance->nodes; i++) {
		unsigned node = (block * copies + i) % instance->nodes;
		unsigned at = count;

		count = MIN(count + 1, copies);
		for (; at && prices[holders[at - 1]] > prices[node]; at--)
			if (at < copies)
				holders[at] = holders[at - 1];
		if (at < copies)
			holders[at] = node;
	}
}

static void flow_start(struct flow *flow, const struct instance *instance)
{
	struct assignment *assignment = &flow->assignment;
	uint64_t size = instance->blocks ? instance->sizes[0] : 1;
	size_t arcs = (size_t)instance->nodes * instance->nodes;

	assignment_init(assignment, instance);
	for (unsigned b = 0; b < instance->blocks; b++)
		holders_cheapest(instance, b,
				 assignment->holders + b * instance->copies);
	assignment_set(assignment, assignment->holders);
	flow->sink = instance->nodes;
	flow->arcs = memory_new(arcs, sizeof(*flow->arcs));
	for (size_t i = 0; i < arcs; i++)
		flow->arcs[i] = (struct arc){ PRICE_NONE, 0 };
	for (unsigned i = 0; i < instance->blocks * instance->copies; i++)
		arcs_revise(flow, assignment->holders[i], i / instance->copies);
	for (unsigned n = 0; n < instance->nodes; n++) {
		flow->vertices[n].room =
			instance->most[n] / size - instance->least[n];
		flow->vertices[n].excess =
			assignment->counts[n] - (int64_t)instance->least[n];
		flow->vertices[flow->sink].excess -= flow->vertices[n].excess;
	}
}

static bool flow_balance(struct flow *flow)
{
	for (bool moved = true; moved;) {
		moved = false;
		for (unsigned source = 0; source < flow->sink; source++) {
			int end;

			if (flow->vertices[source].excess <= 0)
				continue;
			end = path_find(flow, source);
			if (end < 0)
				return false;
			path_push(flow, source, (unsigned)end);
			moved = true;
		}
	}
	return true;
}

static int instance_solve(const struct instance *instance, unsigned **holders,
			  struct error *error)
{
	struct flow *flow;
	int rc = 0;

	for (unsigned b = 1; b < instance->blocks; b++)
		if (instance->sizes[b] != instance->sizes[0])
			return error_set(error, -EINVAL,
					 "the exact method takes blocks of one "
					 "size; use the genetic one");
	flow = memory_new(1, sizeof(*flow));
	flow_start(flow, instance);
	if (flow_balance(flow))
		*holders = instance_result(instance, flow->assignment.holders);
	else
		rc = error_set(error, -EINVAL,
			       "no placement fits the capacity");
	assignment_free(&flow->assignment);
	free(flow->arcs);
	free(flow);
	return rc;
}

int placement_exact(const struct placement_problem *problem, unsigned **holders,
		    struct error *error)
{
	struct instance instance;
	int rc = instance_init(&instance, problem, error);

	if (rc)
		return rc;
	rc = instance_solve(&instance, holders, error);
	instance_free(&instance);
	return rc;
}
