/* What it costs to fetch each block from each node. */
#pragma once

#include "fs/base/bytes.h"

#define COSTS_NODES_MAX 500
#define COSTS_BLOCKS_MAX 10000
#define COSTS_CELLS_MAX 1000000
#define COST_MAX 1e12

struct costs {
	unsigned nodes;
	unsigned blocks;
	double *values; /* a row for each node; from 0 to COST_MAX */
	char **names;	/* one for each node; any may be NULL */
};

static inline double cost_of(const struct costs *costs, unsigned node,
			     unsigned block)
{
	return costs->values[(size_t)node * costs->blocks + block];
}

/* All zeros, with no names. */
struct costs costs_new(unsigned nodes, unsigned blocks);
void costs_free(struct costs *costs);

/*
 * As a pool keeps them: u8 version (1), u16 nodes, u16 blocks, then each value
 * as a binary64, row after row. Names are left out.
 */
void costs_encode(const struct costs *costs, struct writer *writer);
/* -EINVAL: the bytes are not that. */
int costs_decode(const void *bytes, size_t len, struct costs *costs);
