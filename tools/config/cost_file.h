/* The files that a placement is made from. -EINVAL: one is malformed. */
#pragma once

#include "fs/base/log.h"
#include "recovery/placement/costs.h"

/* A row for each node, a column for each block. */
int cost_file_load(const char *path, struct costs *costs, struct error *error);

/* One row or one column, with a size for each block. Free `sizes`. */
int size_file_load(const char *path, unsigned blocks, uint64_t **sizes,
		   struct error *error);
