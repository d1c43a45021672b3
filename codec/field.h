/*
 * GF(2^w) for w = 1 to 8, with gf-complete's default polynomials (0x7, 0xb,
 * 0x13 and 0x11d for w = 2, 3, 4 and 8). An element is a byte below the field's
 * size, and addition is XOR. Every layout uses w = 8.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define FIELD_BITS_MAX 8

struct field {
	unsigned bits;
	unsigned size;
	uint8_t inverse[256];
	uint8_t product[256][256];
};

/* NULL unless bits is 1 to FIELD_BITS_MAX. The tables are never freed. */
const struct field *field_get(unsigned bits);

/* GF(2^8). */
__attribute__((returns_nonnull)) const struct field *field_bytes(void);

static inline uint8_t field_multiply(const struct field *field, uint8_t a,
				     uint8_t b)
{
	return field->product[a][b];
}

/* 0 for 0. */
static inline uint8_t field_invert(const struct field *field, uint8_t a)
{
	return field->inverse[a];
}

static inline uint8_t field_divide(const struct field *field, uint8_t a,
				   uint8_t b)
{
	return field->product[a][field->inverse[b]];
}

uint8_t field_power(const struct field *field, uint8_t base, unsigned exponent);
