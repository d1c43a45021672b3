/*
 * Schedules for making a segment's redundancy in the network.
 *
 * The source sends only the data shards. Each other shard is the XOR of two
 * that exist before it, its parents, which send themselves to its node. Those
 * edges are the transport graph. In one step every node, and the source, sends
 * at most one shard and receives at most one.
 */
#pragma once

#include "codec/layout.h"

#define TRANSPORT_SOURCE (-1)

struct transport_transfer {
	unsigned step; /* from 1 */
	int from;      /* a position, or TRANSPORT_SOURCE */
	unsigned to;
};

struct transport {
	unsigned width;
	unsigned data;
	/* Every position, parents first; the data shards lead. */
	unsigned order[LAYOUT_WIDTH_MAX];
	/* By position. Both are TRANSPORT_SOURCE for a data shard. */
	int parents[LAYOUT_WIDTH_MAX][2];
	unsigned out_degree[LAYOUT_WIDTH_MAX];
	unsigned steps;
	unsigned transfer_count;
	struct transport_transfer transfers[2 * LAYOUT_WIDTH_MAX]; /* by step */
};

/*
 * The greedy graph: each shard is made as near to the source as it can be. A
 * parent sends early, without waiting for the other, and first to the node with
 * the highest out-degree. -ENOTSUP: XORs of pairs do not give this layout.
 */
int transport_greedy(const struct layout *layout, struct transport *transport);

/*
 * RndFlw alone, which has no graph in advance: at each step it starts the
 * shards whose parents both exist, from the parents with the least left to
 * send, and breaks ties at random.
 */
int transport_rndflw(const struct layout *layout, uint64_t *seed,
		     struct transport *transport);

/*
 * Chooses one of `count` physical nodes for each position, by RndFlw: random
 * ones for the data shards, and for the rest, by falling out-degree, the one
 * with the most upload to spare. `queued` is what each has yet to send, and
 * `count` is from the width to LAYOUT_WIDTH_MAX.
 */
void transport_place(const struct transport *transport, const uint64_t *queued,
		     unsigned count, uint64_t *seed, unsigned *nodes);
