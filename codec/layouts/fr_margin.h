/* What a placement of fr is proven to survive, without trying every loss. */
#pragma once

#include "codec/code.h"

/* A lower bound on layout_margin(). */
int fr_margin(const struct code *code, uint64_t up);

/* The most blocks that have one and the same set of `copies` holders. */
unsigned fr_twins(const uint64_t *holders, unsigned blocks, unsigned copies);
