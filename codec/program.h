/*
 * Writes a plan as a straight-line program. A value is a fetch, or a sum of
 * multiples of earlier values. Whoever writes the program need not be thrifty:
 *
 * 1. A term with a zero in it is dropped, and a lone term with factor 1 is the
 *    value itself, so a copy costs nothing.
 * 2. Values that no result depends on are neither fetched nor computed.
 * 3. Sums that follow each other and have the same sources become one matrix
 *    step, which passes over the sources once. A lone row of ones is an XOR.
 * 4. Values between the fetches and the results live in scratch memory, a slice
 *    at a time, so the caller's buffers are only the fetches and the results.
 */
#pragma once

#include "codec/planner.h"

#define VALUE_ZERO 0u

struct program;

/* Slots run from 0 to slots - 1. */
struct program *program_new(unsigned slots);
void program_free(struct program *program);

/* Fetch each slot once at most. */
unsigned program_fetch(struct program *program, unsigned position,
		       unsigned slot);
unsigned program_sum(struct program *program, const unsigned *values,
		     const uint8_t *factors, unsigned count);

/* The plan that yields these values, in this order. */
struct plan *program_compile(const struct program *program,
			     const unsigned *results, unsigned count);

/* Marks a plan as a functional repair, keeping a copy of the params. */
void plan_set_params(struct plan *plan, const uint8_t *params, size_t len);
