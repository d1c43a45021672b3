#include "codec/matrix.h"

#include "codec/region.h"
#include "codec/support.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

void matrix_add_row(const struct field *field, uint8_t *target,
		    const uint8_t *source, uint8_t factor, size_t count)
{
	const uint8_t *times = field->product[factor];

	if (!factor)
		return;
	if (field->bits == 8 && count >= REGION_VECTOR_MIN) {
		region_add(factor, source, target, count);
		return;
	}
	for (size_t i = 0; i < count; i++)
		target[i] ^= times[source[i]];
}

void matrix_multiply(const struct field *field, const uint8_t *a,
		     const uint8_t *b, unsigned rows, unsigned inner,
		     unsigned columns, uint8_t *product)
{
	memset(product, 0, (size_t)rows * columns);
	for (size_t r = 0; r < rows; r++)
		for (size_t i = 0; i < inner; i++)
			matrix_add_row(field, product + r * columns,
				       b + i * columns, a[r * inner + i],
				       columns);
}

/* Swaps two rows, which may be the same, and makes `top` start with 1. */
static void row_raise(const struct field *field, uint8_t *top, uint8_t *row,
		      size_t count)
{
	const uint8_t *times = field->product[field_invert(field, row[0])];

	for (size_t i = 0; i < count; i++) {
		uint8_t entry = row[i];

		row[i] = top[i];
		top[i] = times[entry];
	}
}

unsigned matrix_reduce(const struct field *field, uint8_t *matrix,
		       unsigned rows, unsigned columns, unsigned candidates,
		       unsigned *pivots)
{
	unsigned rank = 0;

	for (unsigned c = 0; c < candidates && rank < rows; c++) {
		/* From row `rank` down, all that is left of c is zero. */
		uint8_t *column = matrix + c;
		uint8_t *top = column + (size_t)rank * columns;
		size_t r = rank;

		while (r < rows && !column[r * columns])
			r++;
		if (r == rows)
			continue;
		row_raise(field, top, column + r * columns, columns - c);
		for (r = 0; r < rows; r++)
			if (r != rank)
				matrix_add_row(field, column + r * columns, top,
					       column[r * columns],
					       columns - c);
		if (pivots)
			pivots[rank] = c;
		rank++;
	}
	return rank;
}

unsigned matrix_rank(const struct field *field, const uint8_t *matrix,
		     unsigned rows, unsigned columns)
{
	uint8_t *copy = codec_alloc((size_t)rows * columns, 1);
	unsigned rank;

	memcpy(copy, matrix, (size_t)rows * columns);
	rank = matrix_reduce(field, copy, rows, columns, columns, NULL);
	free(copy);
	return rank;
}

int matrix_invert(const struct field *field, const uint8_t *matrix,
		  unsigned size, uint8_t *inverse)
{
	size_t wide = 2 * (size_t)size;
	uint8_t *both = codec_alloc(size * wide, 1);
	bool regular;

	for (size_t r = 0; r < size; r++) {
		memcpy(both + r * wide, matrix + r * size, size);
		both[r * wide + size + r] = 1;
	}
	regular =
		matrix_reduce(field, both, size, 2 * size, size, NULL) == size;
	for (size_t r = 0; regular && r < size; r++)
		memcpy(inverse + r * size, both + r * wide + size, size);
	free(both);
	return regular ? 0 : -EDOM;
}

void matrix_cauchy(const struct field *field, unsigned rows, unsigned columns,
		   uint8_t *matrix)
{
	assert(rows + columns <= field->size);
	for (unsigned r = 0; r < rows; r++) {
		for (unsigned c = 0; c < columns; c++) {
			uint8_t x = (uint8_t)(columns + r);
			uint8_t x0 = (uint8_t)columns;
			uint8_t y = (uint8_t)c;

			*matrix++ = field_divide(
				field, field_multiply(field, x, x0 ^ y),
				field_multiply(field, x0, x ^ y));
		}
	}
}

bool matrix_is_mds(const struct field *field, const uint8_t *generator,
		   unsigned nodes, unsigned per_node, unsigned k)
{
	unsigned size = k * per_node;
	size_t node_len = (size_t)per_node * size;
	uint8_t *square = codec_alloc(node_len * k, 1);
	bool mds = k <= nodes;

	for (uint64_t set = mask_all(k); mds && set < mask_of(nodes);
	     set = mask_next(set)) {
		uint8_t *to = square;

		for (uint64_t left = set; left; left &= left - 1) {
			memcpy(to, generator + mask_first(left) * node_len,
			       node_len);
			to += node_len;
		}
		mds = matrix_reduce(field, square, size, size, size, NULL) ==
		      size;
	}
	free(square);
	return mds;
}
