/*
 * Two fragments over GF(q) are one symbol of GF(q^2), and multiplying by a
 * symbol is a 2 by 2 matrix over GF(q). So each MDS code over GF(q^2) gives one
 * of ours, and nothing needs a blind search. For k data and m parity nodes:
 *
 *	k = 1 or m = 1		copies, or a sum	any length
 *	k + m <= q^2 + 1	Cauchy, and a sum
 *	k = 3 or m = 3		powers 1, t and t^2	k + m <= q^2 + 2
 *
 * We try each on each field, smallest first, and keep what passes the check.
 */
#include "codec/search/pair_code.h"

#include "codec/matrix.h"
#include "codec/support.h"

#include <errno.h>
#include <string.h>
#include <sys/param.h>

struct symbol {
	uint8_t entries[4];
};

static const struct symbol one = { { 1, 0, 0, 1 } };

/* The c for which x^2 + x + c has no root. Half of the elements are such. */
static uint8_t irreducible(const struct field *field)
{
	bool has_root[256] = { false };
	uint8_t c = 0;

	for (unsigned x = 0; x < field->size; x++)
		has_root[field->product[x][x] ^ x] = true;
	while (has_root[c])
		c++;
	return c;
}

/* Multiplication by a + bx, where x^2 = x + c. XOR of indexes is addition. */
static struct symbol symbol_of(const struct field *field, unsigned index)
{
	uint8_t a = (uint8_t)(index % field->size);
	uint8_t b = (uint8_t)(index / field->size);

	return (struct symbol){
		{ a, field_multiply(field, b, irreducible(field)), b, a ^ b }
	};
}

static struct symbol symbol_power(const struct field *field, unsigned index,
				  unsigned exponent)
{
	struct symbol base = symbol_of(field, index), power = one;

	while (exponent--) {
		struct symbol so_far = power;

		matrix_multiply(field, so_far.entries, base.entries, 2, 2, 2,
				power.entries);
	}
	return power;
}

/* The factor of data node j in parity node i. False: the field is too small. */
typedef bool recipe_fn(const struct pair_code *code, unsigned i, unsigned j,
		       struct symbol *factor);

static unsigned symbols_in(const struct field *field)
{
	return field->size * field->size;
}

static bool cauchy_factor(const struct pair_code *code, unsigned i, unsigned j,
			  struct symbol *factor)
{
	unsigned x = code->data + i - 1;

	*factor = one;
	if (i == 0 || code->data == 1)
		return true;
	if (x >= symbols_in(code->field))
		return false;
	*factor = symbol_of(code->field, x ^ j);
	return !matrix_invert(code->field, factor->entries, 2, factor->entries);
}

static bool conic_factor(const struct pair_code *code, unsigned i, unsigned j,
			 struct symbol *factor)
{
	unsigned t = 1 + (code->data == 3 ? i : j);
	unsigned exponent = code->data == 3 ? j : i;

	if (exponent > 2 || t >= symbols_in(code->field))
		return false;
	*factor = symbol_power(code->field, t, exponent);
	return true;
}

static bool generator_fill(struct pair_code *code, recipe_fn *recipe)
{
	unsigned k = code->data;

	memset(code->generator, 0, sizeof(code->generator));
	for (unsigned node = 0; node < code->nodes; node++)
		for (unsigned j = 0; j < k; j++) {
			uint8_t *corner =
				code->generator + 4 * k * node + 2 * j;
			struct symbol factor = { { 0 } };

			if (node == j)
				factor = one;
			if (node >= k && !recipe(code, node - k, j, &factor))
				return false;
			memcpy(corner, factor.entries, 2);
			memcpy(corner + 2 * k, factor.entries + 2, 2);
		}
	return true;
}

int pair_shape_check(unsigned nodes, unsigned data)
{
	uint64_t sets = 1;

	if (!data || data >= nodes || nodes > PAIR_NODES_MAX)
		return -EINVAL;
	for (unsigned i = 0; i < data; i++)
		sets = sets * (nodes - i) / (i + 1);
	return sets > PAIR_SETS_MAX ? -E2BIG : 0;
}

int pair_code_find(unsigned nodes, unsigned data, struct pair_code *code)
{
	static recipe_fn *const recipes[] = { cauchy_factor, conic_factor };
	int rc = pair_shape_check(nodes, data);

	code->nodes = nodes;
	code->data = data;
	for (unsigned bits = 1; !rc && bits <= FIELD_BITS_MAX; bits++) {
		code->field = field_get(bits);
		for (size_t i = 0; i < sizeof(recipes) / sizeof(*recipes); i++)
			if (generator_fill(code, recipes[i]) &&
			    !pair_code_flaw(code))
				return 0;
	}
	return rc ? rc : -ENOENT;
}

/*
 * With two or more nodes of each kind, scale the first parity node's factors to
 * 1. The second's then map any one vector to k different vectors, none of them
 * 0, so k < q^2. The dual code gives the same for m.
 */
bool pair_code_is_smallest(const struct pair_code *code)
{
	unsigned parity = code->nodes - code->data;
	unsigned smaller = code->field->size / 2;

	return smaller == 1 || (MIN(code->data, parity) >= 2 &&
				MAX(code->data, parity) >= smaller * smaller);
}

static void rows_gather(const struct pair_code *code, uint64_t nodes,
			uint8_t *square)
{
	size_t len = 4 * code->data;

	for (; nodes; nodes &= nodes - 1, square += len)
		memcpy(square, pair_code_row(code, mask_first(nodes), 0), len);
}

/* Of a systematic code: whether the parity nodes make up for the data lost. */
static bool nodes_suffice(const struct pair_code *code, uint64_t nodes)
{
	uint8_t square[sizeof(code->generator)], *entry = square;
	uint64_t lost = mask_all(code->data) & ~nodes;
	unsigned size = 2 * mask_count(lost);

	for (nodes &= ~mask_all(code->data); nodes; nodes &= nodes - 1)
		for (unsigned f = 0; f < 2; f++) {
			const uint8_t *row =
				pair_code_row(code, mask_first(nodes), f);

			for (uint64_t left = lost; left; left &= left - 1)
				entry = mempcpy(entry,
						row + 2 * mask_first(left), 2);
		}
	return matrix_reduce(code->field, square, size, size, size, NULL) ==
	       size;
}

uint64_t pair_code_flaw(const struct pair_code *code)
{
	struct pair_code systematic = *code;
	uint8_t inverse[sizeof(code->generator)];
	uint64_t nodes = mask_all(code->data);
	unsigned size = 2 * code->data;

	if (matrix_invert(code->field, code->generator, size, inverse))
		return nodes;
	matrix_multiply(code->field, code->generator, inverse, 2 * code->nodes,
			size, size, systematic.generator);
	while ((nodes = mask_next(nodes)) < mask_of(code->nodes))
		if (!nodes_suffice(&systematic, nodes))
			return nodes;
	return 0;
}

/* `factors` has a row for each lost fragment, and two columns a helper. */
static void hop_add(struct pair_repair *repair, unsigned from, unsigned to,
		    const uint8_t *factors, unsigned columns)
{
	for (unsigned f = 0; f < 2; f++, factors += columns)
		repair->transfers[repair->count++] = (struct pair_transfer){
			from, to, f, { factors[0], factors[1] }
		};
}

int pair_repair_plan(const struct pair_code *code, unsigned lost,
		     struct pair_repair *repair)
{
	unsigned k = code->data, size = 2 * k;
	unsigned first = MIN(lost - MIN(lost, k / 2), code->nodes - 1 - k);
	uint8_t square[sizeof(code->generator)], factors[4 * PAIR_NODES_MAX];

	rows_gather(code, mask_all(k + 1) << first & ~mask_of(lost), square);
	if (matrix_invert(code->field, square, size, square))
		return -EDOM;
	matrix_multiply(code->field, pair_code_row(code, lost, 0), square, 2,
			size, size, factors);
	repair->lost = lost;
	repair->count = 0;
	for (unsigned from = first; from < lost; from++)
		hop_add(repair, from, from + 1, factors + 2 * (from - first),
			size);
	for (unsigned from = first + k; from > lost; from--)
		hop_add(repair, from, from - 1,
			factors + 2 * (from - first - 1), size);
	return 0;
}

/*
 * The data is the unit vectors, so a node's fragments are its rows. The code is
 * linear: a repair that is right for those is right for any data.
 */
bool pair_repair_works(const struct pair_code *code,
		       const struct pair_repair *repair)
{
	uint8_t got[PAIR_NODES_MAX][2][2 * PAIR_NODES_MAX] = { 0 };
	unsigned size = 2 * code->data;

	for (unsigned i = 0; i < repair->count; i++) {
		const struct pair_transfer *hop = &repair->transfers[i];
		uint8_t *sum = got[hop->to][hop->fragment];

		if (hop->from == repair->lost ||
		    (hop->from + 1 != hop->to && hop->to + 1 != hop->from))
			return false;
		matrix_add_row(code->field, sum, got[hop->from][hop->fragment],
			       1, size);
		for (unsigned f = 0; f < 2; f++)
			matrix_add_row(code->field, sum,
				       pair_code_row(code, hop->from, f),
				       hop->factors[f], size);
	}
	for (unsigned f = 0; f < 2; f++)
		if (memcmp(got[repair->lost][f],
			   pair_code_row(code, repair->lost, f), size) != 0)
			return false;
	return true;
}
