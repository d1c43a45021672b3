/*
 * A table of numbers in a CSV file, which may also have titles, a header, and
 * names in its first column. Where a cell could be read in two ways, it is
 * refused, with its line and column.
 */
#pragma once

#include "tools/config/csv.h"

#include <stdbool.h>

struct table_row {
	size_t line;
	size_t count;
	char **cells;
};

struct table {
	char *name;
	char separator;
	struct table_row *rows;
	size_t row_count;
	/* The numbers are in the rows and columns from these on. */
	size_t first_row, first_column;
	size_t height, width;
	bool has_names; /* in the column before the first */
};

struct table_limits {
	size_t height, width, cells;
	/* A row or column that reads 1, 2, 3... may be data with no doubt. */
	bool may_count;
};

/* Call table_free() also when it fails. */
int table_load(const char *path, const struct table_limits *limits,
	       struct table *table, struct error *error);
void table_free(struct table *table);

/* Rows and columns count from the first number. */
static inline const char *table_cell(const struct table *table, size_t row,
				     size_t column)
{
	return table->rows[table->first_row + row]
		.cells[table->first_column + column];
}

/* Fills `error` with the place and text of a cell, then `cause`. -EINVAL. */
int table_refuse(const struct table *table, size_t row, size_t column,
		 const char *cause, struct error *error);
