#include "tools/config/cost_file.h"

#include "fs/base/memory.h"
#include "recovery/placement/placement.h"
#include "tools/config/table.h"
#include "tools/config/units.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define DIGITS "0123456789"

/* "1,234" and "1.234" are a fraction to some people, and 1234 to others. */
static bool may_group(const char *cell)
{
	size_t whole = strspn(cell, DIGITS);

	return whole >= 1 && whole <= 3 && *cell != '0' && cell[whole] &&
	       strchr(".,", cell[whole]) &&
	       strspn(cell + whole + 1, DIGITS) == 3 && !cell[whole + 4];
}

/* The first mark that can only be decimal; else the separator's usual one. */
static char decimal_mark(const struct table *table)
{
	for (size_t row = 0; row < table->height; row++)
		for (size_t column = 0; column < table->width; column++) {
			const char *cell = table_cell(table, row, column);
			const char *mark = strpbrk(cell, ".,");

			if (mark && !may_group(cell))
				return *mark;
		}
	return table->separator == ';' ? ',' : '.';
}

/* Gives what is wrong with the cell, or NULL. We never set a locale. */
static const char *cost_parse(const char *cell, char mark, double *cost)
{
	char number[128], *end, *at;

	if (!*cell)
		return "is empty: every node needs a cost for every block";
	if (snprintf(number, sizeof(number), "%s", cell) >= (int)sizeof(number))
		return "is too long for a number";
	at = strpbrk(number, ".,");
	if (at && strpbrk(at + 1, ".,"))
		return "has several marks: write it with no thousands "
		       "separator";
	if (at && *at != mark && may_group(cell))
		return "may be a fraction or have a thousands separator: drop "
		       "the separator, or add a 0 to the fraction";
	if (at)
		*at = '.';
	*cost = strtod(number, &end);
	if (*end || strpbrk(number, "xX"))
		return "is not a number";
	if (!isfinite(*cost))
		return "is not finite; to keep a block off a node, give it a "
		       "high cost";
	if (*cost < 0)
		return "is negative";
	if (*cost > COST_MAX)
		return "is above the limit of 1e12";
	*cost = fabs(*cost); /* -0 */
	return NULL;
}

static int costs_fill(const struct table *table, struct costs *costs,
		      struct error *error)
{
	char mark = decimal_mark(table);
	double *cost;

	*costs = costs_new((unsigned)table->height, (unsigned)table->width);
	cost = costs->values;
	for (size_t row = 0; row < table->height; row++) {
		char **cells = table->rows[table->first_row + row].cells;

		if (table->has_names && *cells[table->first_column - 1])
			costs->names[row] =
				memory_string(cells[table->first_column - 1]);
		for (size_t column = 0; column < table->width; column++) {
			const char *cause = cost_parse(
				table_cell(table, row, column), mark, cost++);

			if (cause)
				return table_refuse(table, row, column, cause,
						    error);
		}
	}
	return 0;
}

int cost_file_load(const char *path, struct costs *costs, struct error *error)
{
	static const struct table_limits limits = { COSTS_NODES_MAX,
						    COSTS_BLOCKS_MAX,
						    COSTS_CELLS_MAX, false };
	struct table table;
	int rc = table_load(path, &limits, &table, error);

	*costs = (struct costs){ 0 };
	if (!rc)
		rc = costs_fill(&table, costs, error);
	if (rc)
		costs_free(costs);
	table_free(&table);
	return rc;
}

static const char *block_size_parse(const char *cell, uint64_t *size)
{
	const char *fraction = strchr(cell, '.');

	if (may_group(cell))
		return "may have a thousands separator: write only the digits";
	if (size_parse(cell, size, NULL))
		return "is not a size such as 12 or 64K";
	if (fraction && !fraction[1 + strspn(fraction + 1, DIGITS)] &&
	    fraction[1 + strspn(fraction + 1, "0")])
		return "is not whole: give every size in a smaller unit";
	if (!*size || *size > PLACEMENT_SIZE_MAX)
		return "is not from 1 to 16T";
	return NULL;
}

static int sizes_fill(const struct table *table, unsigned blocks,
		      uint64_t *sizes, struct error *error)
{
	if (table->height * table->width != blocks ||
	    (table->height > 1 && table->width > 1))
		return error_set(
			error, -EINVAL,
			"%s has %zu by %zu numbers; it needs one row or "
			"one column of %u, a size for each block",
			table->name, table->height, table->width, blocks);
	for (size_t i = 0; i < blocks; i++) {
		size_t row = i / table->width, column = i % table->width;
		const char *cause = block_size_parse(
			table_cell(table, row, column), &sizes[i]);

		if (cause)
			return table_refuse(table, row, column, cause, error);
	}
	return 0;
}

int size_file_load(const char *path, unsigned blocks, uint64_t **sizes,
		   struct error *error)
{
	static const struct table_limits limits = { COSTS_BLOCKS_MAX,
						    COSTS_BLOCKS_MAX,
						    COSTS_BLOCKS_MAX, true };
	struct table table;
	int rc = table_load(path, &limits, &table, error);

	*sizes = memory_new(blocks, sizeof(**sizes));
	if (!rc)
		rc = sizes_fill(&table, blocks, *sizes, error);
	if (rc) {
		free(*sizes);
		*sizes = NULL;
	}
	table_free(&table);
	return rc;
}
