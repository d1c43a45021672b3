#include "tools/config/table.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/config/units.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

/* Rows and columns beyond the limits that may be titles, names or margins. */
#define MARGIN 16
#define TEXT_BYTES_MAX (64 * MIB)
/* A shorter run of numbers that count up is taken for chance. */
#define COUNTING_MIN 4

static int size_refuse(const struct table *table,
		       const struct table_limits *limits, struct error *error)
{
	return error_set(
		error, -EINVAL,
		"%s is too large: the limits are %zu rows, %zu columns, "
		"%zu numbers and 64 MiB",
		table->name, limits->height, limits->width, limits->cells);
}

/* One allocation: the pointers, then the text. Returns the bytes of text. */
static size_t row_keep(struct table *table, const struct csv_row *row)
{
	size_t bytes = 0;
	char **cells, *at;

	for (size_t i = 0; i < row->count; i++)
		bytes += strlen(row->cells[i]) + 1;
	cells = memory_new(row->count * sizeof(*cells) + bytes, 1);
	at = (char *)(cells + row->count);
	for (size_t i = 0; i < row->count; i++) {
		cells[i] = at;
		at = stpcpy(at, row->cells[i]) + 1;
	}
	table->rows[table->row_count++] =
		(struct table_row){ row->line, row->count, cells };
	return bytes;
}

static int rows_read(struct table *table, struct csv *csv,
		     const struct table_limits *limits, struct error *error)
{
	size_t cells_max =
		limits->cells + MARGIN * (limits->height + limits->width);
	size_t cells = 0, bytes = 0;
	struct csv_row row;
	int rc;

	table->rows = memory_new(limits->height + MARGIN, sizeof(*table->rows));
	while ((rc = csv_next(csv, &row, error)) > 0) {
		cells += row.count;
		if (table->row_count == limits->height + MARGIN ||
		    row.count > limits->width + MARGIN || cells > cells_max ||
		    bytes > TEXT_BYTES_MAX)
			return size_refuse(table, limits, error);
		bytes += row_keep(table, &row);
	}
	table->separator = csv_separator(csv);
	return rc;
}

static bool is_among(const char *cell, const char *const *words)
{
	while (*words && strcasecmp(cell, *words) != 0)
		words++;
	return *words;
}

/* Whether it stands where a number was meant, be it a bad or a missing one. */
static bool is_figure(const char *cell)
{
	static const char *const gaps[] = { "-",       "?",	"NA",
					    "N/A",     "#N/A",	"null",
					    "#DIV/0!", "#REF!", "#VALUE!",
					    "\u221e",  NULL };
	const char *comma = strchr(cell, ',');
	char *end;

	if (is_among(cell, gaps) || !size_parse(cell, &(uint64_t){ 0 }, NULL))
		return true;
	(void)strtod(cell, &end);
	if (end == comma)
		(void)strtod(comma + 1, &end);
	return end != cell && !*end;
}

static bool names_nodes(const char *cell)
{
	static const char *const words[] = {
		"",	   "#",		"id",	 "index", "name",
		"node",	   "nodes",	"host",	 "hosts", "server",
		"backend", "backends",	"disk",	 "disks", "node id",
		"node_id", "node name", "block", NULL,
	};

	return is_among(cell, words) || strpbrk(cell, "/\\");
}

static const char *cell_at(const struct table *table, size_t row, size_t column)
{
	const struct table_row *at = &table->rows[row];

	return column < at->count ? at->cells[column] : "";
}

static size_t figures_in(const struct table *table, size_t row, size_t from)
{
	size_t count = 0;

	for (size_t i = from; i < table->rows[row].count; i++)
		count += is_figure(table->rows[row].cells[i]);
	return count;
}

/* A run of cells along a row, or down a column. */
struct run {
	size_t row, column;
	bool down;
};

static size_t run_length(const struct table *table, struct run run)
{
	return run.down ? table->row_count - run.row
			: minus(table->rows[run.row].count, run.column);
}

static const char *run_cell(const struct table *table, struct run run, size_t i)
{
	return run.down ? cell_at(table, run.row + i, run.column)
			: cell_at(table, run.row, run.column + i);
}

/* 0, 1, 2... or 1, 2, 3..., as labels do. */
static bool run_counts(const struct table *table, struct run run)
{
	size_t length = run_length(table, run);
	uint64_t want = strcmp(run_cell(table, run, 0), "0") != 0, got;

	for (size_t i = 0; i < length; i++, want++)
		if (count_parse(run_cell(table, run, i), want, want, &got,
				NULL))
			return false;
	return length > 0;
}

/* Steps of one size, up or down, as in a table made by a formula. */
static bool run_is_regular(const struct table *table, struct run run)
{
	long step = 0, last = 0;

	for (size_t i = 0; i < run_length(table, run); i++) {
		long value = (int)strtol(run_cell(table, run, i), NULL, 10);

		if (i > 1 && labs(value - last) != step)
			return false;
		step = labs(value - last);
		last = value;
	}
	return true;
}

/* The columns that are empty in every row that has a number. */
static size_t margin_width(const struct table *table)
{
	size_t margin = SIZE_MAX;

	for (size_t row = 0; row < table->row_count; row++) {
		size_t empty = 0;

		while (!*table->rows[row].cells[empty])
			empty++;
		if (empty < margin && figures_in(table, row, 0))
			margin = empty;
	}
	return margin == SIZE_MAX ? 0 : margin;
}

/* The last row shows what a row of numbers looks like. */
static bool row_is_heading(const struct table *table, size_t row)
{
	size_t left = table->first_column, last = table->row_count - 1;
	size_t count = table->rows[row].count;
	size_t figures = figures_in(table, row, 0);
	const char *corner = cell_at(table, row, left);
	bool last_is_named = !is_figure(cell_at(table, last, left));

	if (!figures)
		return true;
	if (row == last || is_figure(corner))
		return false;
	if (run_counts(table, (struct run){ row, left + 1, false }) &&
	    (names_nodes(corner) || !last_is_named))
		return true;
	/* A title with a number in it, unless it could be a ragged row. */
	return count != table->rows[last].count && *corner &&
	       (last_is_named ? left + 1 + figures < count
			      : 2 * figures <= count - left);
}

/* Whether two labels are alike but for their numbers: "b0" and "b1". */
static bool same_stem(const char *a, const char *b)
{
	size_t len = strcspn(a, "0123456789");

	return a[len] && strncmp(a, b, len) == 0 && isdigit((uint8_t)b[len]);
}

static int names_find(struct table *table, const struct table_limits *limits,
		      struct error *error)
{
	struct run names = { table->first_row, table->first_column, true };
	struct run next = { names.row, names.column + 1, true };
	size_t count = table->rows[names.row].count, texts = 0;
	size_t above = names.row ? table->rows[names.row - 1].count : 0;
	const char *corner =
		above == count ? cell_at(table, names.row - 1, names.column)
			       : NULL;
	bool counts = run_counts(table, names), doubtful;

	if (count <= names.column + 1)
		return 0;
	for (size_t i = 0; i < table->height; i++)
		texts += !is_figure(run_cell(table, names, i));
	table->has_names =
		2 * texts > table->height || (corner && names_nodes(corner)) ||
		(corner && counts &&
		 run_counts(table, (struct run){ names.row - 1, next.column,
						 false })) ||
		(counts && above + 1 == count && above > 1);
	if (corner)
		doubtful = !same_stem(
			corner, cell_at(table, names.row - 1, next.column));
	else
		doubtful = !run_is_regular(table, next);
	if (!table->has_names && counts && doubtful && !limits->may_count &&
	    table->height >= COUNTING_MIN)
		return table_refuse(table, 0, 0,
				    "starts a column that counts up. If those "
				    "are names, head the column \"node\"; if "
				    "not, write this one with \".0\"",
				    error);
	table->first_column += table->has_names;
	return 0;
}

static int shape_check(const struct table *table,
		       const struct table_limits *limits, struct error *error)
{
	const struct table_row *first = &table->rows[table->first_row];
	struct run top = { table->first_row, table->first_column, false };
	struct run next = { top.row + 1, top.column, false };

	if (table->height > limits->height || table->width > limits->width ||
	    table->height * table->width > limits->cells)
		return size_refuse(table, limits, error);
	for (const struct table_row *row = first; row < first + table->height;
	     row++)
		if (row->count != first->count)
			return error_set(
				error, -EINVAL,
				"%s: line %zu, column %zu: this row ends at "
				"column %zu, but the one on line %zu at %zu",
				table->name, row->line,
				MIN(row->count, first->count) + 1, row->count,
				first->line, first->count);
	if (!limits->may_count && table->width >= COUNTING_MIN &&
	    table->height > 1 && (!top.row || first[-1].count < table->width) &&
	    run_counts(table, top) && !run_is_regular(table, next))
		return table_refuse(table, 0, 0,
				    "starts a row that counts up. If it is a "
				    "header, delete it; if not, write this one "
				    "with \".0\"",
				    error);
	return 0;
}

/* A column with a header and no numbers must not vanish. */
static int header_check(const struct table *table, struct error *error)
{
	const struct table_row *first = &table->rows[table->first_row];
	size_t left = table->first_column - table->has_names, column = 0;

	if (!table->first_row || table->separator == ' ' ||
	    first[-1].count < 3 || first[-1].count < first->count)
		return 0;
	while (column < left && names_nodes(first[-1].cells[column]))
		column++;
	if (column == left)
		column = first->count;
	if (column == first[-1].count)
		return 0;
	return error_set(
		error, -EINVAL,
		"%s: line %zu, column %zu: \"%.40s\" has no numbers under it",
		table->name, first[-1].line, column + 1,
		first[-1].cells[column]);
}

/* A spreadsheet's sums would pass for one more node or block. */
static int totals_check(const struct table *table, struct error *error)
{
	static const char *const words[] = { "total", "totals",	 "sum",
					     "mean",  "average", NULL };
	size_t right = table->first_column + table->width - 1;

	if (table->first_row &&
	    is_among(cell_at(table, table->first_row - 1, right), words) &&
	    table->width > 1)
		return table_refuse(table, 0, table->width - 1,
				    "is in a column of totals: delete that",
				    error);
	if (table->has_names && is_among(cell_at(table, table->row_count - 1,
						 table->first_column - 1),
					 words))
		return table_refuse(table, table->height - 1, 0,
				    "is in a row of totals: delete that",
				    error);
	return 0;
}

static int numbers_find(struct table *table, const struct table_limits *limits,
			struct error *error)
{
	int rc;

	table->first_column = margin_width(table);
	while (table->first_row < table->row_count &&
	       row_is_heading(table, table->first_row))
		table->first_row++;
	table->height = table->row_count - table->first_row;
	if (!table->height)
		return error_set(error, -EINVAL, "%s has no row of numbers",
				 table->name);
	rc = names_find(table, limits, error);
	table->width =
		table->rows[table->first_row].count - table->first_column;
	if (!rc)
		rc = shape_check(table, limits, error);
	if (!rc)
		rc = header_check(table, error);
	return rc ? rc : totals_check(table, error);
}

int table_load(const char *path, const struct table_limits *limits,
	       struct table *table, struct error *error)
{
	struct text *text;
	struct csv *csv;
	int rc = text_open(path, &text, error);

	*table = (struct table){ 0 };
	if (rc)
		return rc;
	table->name = memory_string(text_name(text));
	csv = csv_new(text);
	rc = rows_read(table, csv, limits, error);
	csv_free(csv);
	return rc ? rc : numbers_find(table, limits, error);
}

void table_free(struct table *table)
{
	for (size_t i = 0; i < table->row_count; i++)
		free(table->rows[i].cells);
	free(table->rows);
	free(table->name);
}

int table_refuse(const struct table *table, size_t row, size_t column,
		 const char *cause, struct error *error)
{
	return error_set(error, -EINVAL,
			 "%s: line %zu, column %zu: \"%.40s\" %s", table->name,
			 table->rows[table->first_row + row].line,
			 table->first_column + column + 1,
			 table_cell(table, row, column), cause);
}
