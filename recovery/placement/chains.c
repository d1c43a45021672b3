/*
 * A chain moves one copy to a cheaper node. That node may now be too full, so
 * it passes one of its own copies on, and so forth. At each link we note the
 * best move with which the chain could end, and keep the best of those endings
 * if it beats the placement that we began with.
 */
#include "recovery/placement/chains.h"

#include "codec/random.h"

#define LINKS_MAX 8

struct move {
	unsigned block, from, to;
	int64_t misfit, price; /* of the placement after it */
};

struct chain {
	struct assignment *assignment;
	uint64_t *seed;
	uint64_t weighed;
	struct move links[LINKS_MAX];
	unsigned length;
	bool visited[COSTS_NODES_MAX];
	struct move next;
	struct move ending;
	int ending_after; /* so many links; -1: none is worth it */
};

static void copy_weigh(struct chain *chain, unsigned block, unsigned from)
{
	const struct assignment *now = chain->assignment;
	const struct instance *instance = now->instance;
	struct lifted lifted = assignment_lift(now, block, from);
	const int64_t *prices = instance_prices(instance, block);
	const uint8_t *holds = assignment_holds(now, block);
	uint64_t size = instance->sizes[block];
	int64_t lighter =
		now->misfit -
		instance_misfit(instance, from, now->loads[from]) +
		instance_misfit(instance, from, now->loads[from] - size);
	/* Ties are many, so each look starts at another node. */
	unsigned to = (unsigned)random_below(chain->seed, instance->nodes);

	chain->weighed += instance->nodes;
	for (unsigned left = instance->nodes; left; left--) {
		struct move move = { block, from, .misfit = lighter };

		move.to = to = to ? to - 1 : instance->nodes - 1;
		if (holds[to])
			continue;
		move.price = now->price + lifted_change(&lifted, prices[to]);
		if (move.price < chain->next.price && !chain->visited[to])
			chain->next = move;
		if (!chain->ending.misfit && move.price >= chain->ending.price)
			continue;
		move.misfit +=
			instance_misfit(instance, to, now->loads[to] + size) -
			instance_misfit(instance, to, now->loads[to]);
		if (move.misfit < chain->ending.misfit ||
		    (move.misfit == chain->ending.misfit &&
		     move.price < chain->ending.price)) {
			chain->ending = move;
			chain->ending_after = (int)chain->length;
		}
	}
}

/* Makes the next move, and weighs what the node that gained could pass on. */
static void chain_extend(struct chain *chain)
{
	struct assignment *assignment = chain->assignment;
	struct move link = chain->next;
	const unsigned *list = assignment_list(assignment, link.to);

	assignment_move(assignment, link.block, link.from, link.to);
	chain->links[chain->length++] = link;
	chain->visited[link.to] = true;
	chain->next.price = PRICE_NONE;
	for (unsigned i = 0; i < assignment->counts[link.to]; i++)
		if (list[i] != link.block)
			copy_weigh(chain, list[i], link.to);
}

static bool chain_try(struct chain *chain, unsigned block, unsigned from)
{
	struct assignment *assignment = chain->assignment;
	/* To make things fit, any price is worth paying. */
	int64_t limit = assignment->misfit ? PRICE_NONE : assignment->price;

	chain->next.price = PRICE_NONE;
	chain->ending.misfit = assignment->misfit;
	chain->ending.price = assignment->price;
	chain->ending_after = -1;
	chain->length = 0;
	chain->visited[from] = true;
	copy_weigh(chain, block, from);
	while (chain->length < LINKS_MAX && chain->next.price < limit)
		chain_extend(chain);
	chain->visited[from] = false;
	while (chain->length--) {
		const struct move *link = &chain->links[chain->length];

		chain->visited[link->to] = false;
		if ((int)chain->length >= chain->ending_after)
			assignment_move(assignment, link->block, link->to,
					link->from);
	}
	if (chain->ending_after >= 0)
		assignment_move(assignment, chain->ending.block,
				chain->ending.from, chain->ending.to);
	return chain->ending_after >= 0;
}

void chains_improve(struct assignment *assignment, uint64_t *seed,
		    uint64_t *work)
{
	unsigned copies = assignment->instance->copies;
	unsigned slots = assignment->instance->blocks * copies;
	unsigned slot = (unsigned)random_below(seed, slots);
	struct chain chain = { assignment, .seed = seed };

	for (unsigned idle = 0; idle < slots && chain.weighed < *work; idle++) {
		if (chain_try(&chain, slot / copies, assignment->holders[slot]))
			idle = 0;
		slot = (slot + 1) % slots;
	}
	*work = minus(*work, chain.weighed);
}
