/* Random operations, each done to a tree and to its model. */
#pragma once

#include "tests/sim/model.h"

struct workload {
	uint64_t random;
	size_t file_bytes; /* about the most that a file grows to */
	bool shares;	   /* it has snapshots and clones too */
	bool compressible; /* much of what it writes is */
	bool may_fill;	   /* the pool may run out of room */
	time_t now;	   /* the tree's clock: one second an operation */
	char text[128];	   /* the last operation */
};

/* For struct tree_options, with a workload as its context. */
struct timespec workload_clock(void *context);

/*
 * Makes one change of the tree, or a read, and returns its result. The model is
 * changed as if it had worked. -EBADMSG: a read gave wrong bytes, or
 * another answer was wrong. The tree must
 * count references.
 */
int workload_step(struct workload *workload, struct tree *tree,
		  struct model *model);

/* Removes every file and snapshot, from the tree and from the model. */
int workload_empty(struct workload *workload, struct tree *tree,
		   struct model *model);
