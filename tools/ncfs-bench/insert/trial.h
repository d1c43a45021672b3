/* Times inserts into a cluster, until every shard is durable. */
#pragma once

#include "tools/ncfs-bench/insert/cluster.h"

#define TRIAL_INSERTS_MAX 5

enum method {
	/* The source sends every shard. */
	METHOD_SOURCE,
	/* A shard is made once both of its parents are whole. */
	METHOD_RNDFLW,
	/* RndFlw's choice of parents, but made ahead and sent in slices. */
	METHOD_RNDFLW_EARLY,
	/* The write path of a pool. */
	METHOD_GRAPH,
	METHODS,
};

struct trial;

/* Codes `bytes` of noise, which is the same work for all and is not timed. */
struct trial *trial_new(const struct layout *layout, uint64_t bytes);
void trial_free(struct trial *trial);

/* Inserts overlap: one starts when the source is free for it. */
int trial_run(const struct trial *trial, const struct cluster *cluster,
	      enum method method, unsigned inserts, uint64_t *seed,
	      double *seconds);
