/* Matrices over a field: one byte an entry, row after row. */
#pragma once

#include "codec/field.h"

#include <stdbool.h>

/* target += factor * source, over `count` entries. */
void matrix_add_row(const struct field *field, uint8_t *target,
		    const uint8_t *source, uint8_t factor, size_t count);

/* product (rows by columns) = a (rows by inner) * b (inner by columns). */
void matrix_multiply(const struct field *field, const uint8_t *a,
		     const uint8_t *b, unsigned rows, unsigned inner,
		     unsigned columns, uint8_t *product);

/*
 * Brings the matrix to reduced row echelon form in place, taking pivots from
 * the first `candidates` columns, leftmost first. Returns their number, and
 * unless `pivots` is NULL stores there the column of each row's pivot.
 */
unsigned matrix_reduce(const struct field *field, uint8_t *matrix,
		       unsigned rows, unsigned columns, unsigned candidates,
		       unsigned *pivots);

unsigned matrix_rank(const struct field *field, const uint8_t *matrix,
		     unsigned rows, unsigned columns);

/* -EDOM: the matrix is singular. `inverse` may be `matrix`. */
int matrix_invert(const struct field *field, const uint8_t *matrix,
		  unsigned size, uint8_t *inverse);

/*
 * A Cauchy matrix, scaled so that its first row and column are all ones. Every
 * square part of it is invertible. Needs rows + columns <= the field's size.
 */
void matrix_cauchy(const struct field *field, unsigned rows, unsigned columns,
		   uint8_t *matrix);

/*
 * Whether every k of the nodes (fewer than 64) determine the data. The
 * generator has `per_node` rows for each node, and k * per_node columns.
 */
bool matrix_is_mds(const struct field *field, const uint8_t *generator,
		   unsigned nodes, unsigned per_node, unsigned k);
