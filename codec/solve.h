/* The planner's general method, for any code that has a matrix. */
#pragma once

#include "codec/code.h"

/* NULL: what is up does not determine what is wanted. */
struct plan *solve(const struct code *code, const struct request *request);

/* The plan whose buffers are the blocks, and whose fetches are the data. */
struct plan *solve_encoder(const struct code *code);

/* Frees the dearer of two plans; on a tie, the second. Either may be NULL. */
struct plan *solve_cheaper(struct plan *first, struct plan *second,
			   const struct request *request);
