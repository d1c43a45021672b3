#include "codec/field.h"

#include <gf_complete.h>
#include <stdlib.h>

static struct field fields[FIELD_BITS_MAX];

static void field_fill(struct field *field, unsigned bits)
{
	gf_t gf;

	if (!gf_init_easy(&gf, (int)bits))
		abort();
	field->bits = bits;
	field->size = 1u << bits;
	for (unsigned a = 1; a < field->size; a++) {
		for (unsigned b = 1; b < field->size; b++) {
			uint8_t product = (uint8_t)gf.multiply.w32(&gf, a, b);

			field->product[a][b] = product;
			if (product == 1)
				field->inverse[a] = (uint8_t)b;
		}
	}
	gf_free(&gf, 1);
}

/* Before main(), so that threads find the tables ready and need no lock. */
__attribute__((constructor)) static void fields_fill(void)
{
	for (unsigned bits = 1; bits <= FIELD_BITS_MAX; bits++)
		field_fill(&fields[bits - 1], bits);
}

const struct field *field_get(unsigned bits)
{
	return bits >= 1 && bits <= FIELD_BITS_MAX ? &fields[bits - 1] : NULL;
}

const struct field *field_bytes(void)
{
	return &fields[8 - 1];
}

uint8_t field_power(const struct field *field, uint8_t base, unsigned exponent)
{
	uint8_t power = 1;

	for (; exponent; exponent >>= 1) {
		if (exponent & 1)
			power = field_multiply(field, power, base);
		base = field_multiply(field, base, base);
	}
	return power;
}
