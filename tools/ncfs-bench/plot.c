#include "tools/ncfs-bench/plot.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* In pixels. */
#define WIDTH 920
#define EDGE 20
#define PANEL_HEIGHT 300
#define LINE_HEIGHT 18
#define LETTER_WIDTH 6.8 /* on average, at the common size */

#define INK "#222"
#define FAINT "#ddd"

/* Told apart with any common colour blindness; marks differ too. */
static const char *const colours[] = { "#0072b2", "#d55e00", "#009e73",
				       "#cc79a7", "#e69f00", "#56b4e9",
				       "#000000", "#999999" };
static const char *const marks[] = {
	"m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
	"m-3.5-3.5h7v7h-7z",
	"m0-5l4.5 8h-9z",
	"m0-5l5 5l-5 5l-5-5z",
	"m0 5l4.5-8h-9z",
};

/* Takes values, or their log10, from low to high onto pixels. */
struct scale {
	bool log;
	double low, high, step;
	double from, to;
};

struct canvas {
	FILE *file;
	const char **names; /* of the series, each once */
	size_t name_count;
};

static void put_escaped(FILE *file, const char *text, size_t len)
{
	for (const char *end = text + len; text < end;) {
		size_t bytes = utf8_length(text);
		/* XML has no place for U+FFFE and U+FFFF. */
		bool banned = bytes == 3 && !strncmp(text, "\xef\xbf", 2) &&
			      (unsigned char)text[2] >= 0xbe;

		if (!bytes || banned || (unsigned char)*text < ' ')
			fputs("&#xfffd;", file);
		else if (strchr("<>&", *text))
			fprintf(file, "&#%d;", *text);
		else
			fwrite(text, 1, bytes, file);
		text += MAX(bytes, 1);
	}
}

static void put_text(FILE *file, double x, double y, double degrees,
		     const char *attributes, const char *text)
{
	if (!text)
		return;
	fprintf(file, "<text transform=\"translate(%.1f %.1f) rotate(%g)\" %s>",
		x, y, degrees, attributes);
	put_escaped(file, text, strlen(text));
	fputs("</text>\n", file);
}

static void put_line(FILE *file, double x1, double y1, double x2, double y2,
		     const char *colour)
{
	fprintf(file, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"%s\"/>\n", x1,
		y1, x2, y2, colour);
}

static const char *colour_of(size_t style)
{
	return colours[style % COUNT_OF(colours)];
}

static void put_mark(FILE *file, double x, double y, size_t style)
{
	fprintf(file, "<path d=\"M%.1f %.1f%s\" fill=\"%s\"/>\n", x, y,
		marks[style % COUNT_OF(marks)], colour_of(style));
}

static size_t style_of(struct canvas *canvas, const char *name)
{
	size_t i = 0;

	name = name ? name : "";
	while (i < canvas->name_count && strcmp(canvas->names[i], name) != 0)
		i++;
	if (i == canvas->name_count) {
		canvas->names = memory_resize(
			canvas->names, ++canvas->name_count, sizeof(name));
		canvas->names[i] = name;
	}
	return i;
}

static bool scale_takes(const struct scale *scale, double value)
{
	return isfinite(value) && (!scale->log || value > 0);
}

static void scale_include(struct scale *scale, double value)
{
	if (!scale_takes(scale, value))
		return;
	value = scale->log ? log10(value) : value;
	scale->low = fmin(scale->low, value);
	scale->high = fmax(scale->high, value);
}

/* Widens the range to whole steps of 1, 2 or 5 times a power of ten. */
static void scale_round(struct scale *scale)
{
	if (scale->low > scale->high)
		scale->low = scale->high = 0;
	if (scale->high - scale->low <= fabs(scale->low) * 1e-6)
		scale->high += fmax(1, fabs(scale->low));

	double rough = (scale->high - scale->low) / 7;
	double power = pow(10, floor(log10(rough)));
	double digit = rough / power;

	scale->step = power * (digit <= 1   ? 1
			       : digit <= 2 ? 2
			       : digit <= 5 ? 5
					    : 10);
	if (scale->log)
		scale->step = fmax(scale->step, 1);
	scale->low = floor(scale->low / scale->step + 1e-9) * scale->step;
	scale->high = ceil(scale->high / scale->step - 1e-9) * scale->step;
}

static double scale_place(const struct scale *scale, double value)
{
	if (scale->log)
		value = value > 0 ? log10(value) : scale->low;
	return scale->from + (scale->to - scale->from) * (value - scale->low) /
				     (scale->high - scale->low);
}

static bool scale_tick(const struct scale *scale, unsigned index, double *value,
		       struct human *label)
{
	double at = (round(scale->low / scale->step) + index) * scale->step;

	*value = scale->log ? pow(10, at) : at + 0.0;
	snprintf(label->text, sizeof(label->text), "%g", *value);
	return at < scale->high + scale->step / 2;
}

static void scales_fit(const struct plot_panel *panel, struct scale *x,
		       struct scale *y)
{
	x->log = panel->x.log && !panel->x.names;
	y->log = panel->y.log;
	x->low = y->low = INFINITY;
	x->high = y->high = -INFINITY;
	scale_include(y, 0);
	for (size_t s = 0; s < panel->series_count; s++) {
		for (size_t i = 0; i < panel->series[s].count; i++) {
			const struct plot_point *p =
				&panel->series[s].points[i];

			scale_include(x, p->x);
			scale_include(y, p->y);
			if (p->high > p->low) {
				scale_include(y, p->low);
				scale_include(y, p->high);
			}
		}
	}
	scale_round(x);
	scale_round(y);
	if (panel->x.names) {
		x->low = -0.5;
		x->high = (double)panel->x.name_count - 0.5;
	}
}

/* The width of the longest name, where they do not fit side by side; or 0. */
static double names_slant(const struct plot_axis *axis, const struct scale *x)
{
	double longest = 0;

	for (size_t i = 0; i < axis->name_count; i++)
		longest = fmax(longest,
			       (double)strlen(axis->names[i]) * LETTER_WIDTH);
	return longest * (double)axis->name_count > x->to - x->from ? longest
								    : 0;
}

static void draw_axes(FILE *file, const struct plot_panel *panel,
		      const struct scale *x, const struct scale *y)
{
	static const char middle[] = "text-anchor=\"middle\"";
	static const char end[] = "text-anchor=\"end\"";
	bool slanted = names_slant(&panel->x, x) > 0;
	struct human label;
	double value;

	for (unsigned i = 0; scale_tick(y, i, &value, &label); i++) {
		double at = scale_place(y, value);

		put_line(file, x->from, at, x->to, at, i ? FAINT : INK);
		put_text(file, x->from - 8, at + 4, 0, end, label.text);
	}
	for (unsigned i = 0; panel->x.names ? i < panel->x.name_count
					    : scale_tick(x, i, &value, &label);
	     i++) {
		double at = scale_place(x, panel->x.names ? i : value);

		put_line(file, at, y->from, at, y->from + 4, INK);
		put_text(file, at, y->from + 17, slanted ? -30 : 0,
			 slanted ? end : middle,
			 panel->x.names ? panel->x.names[i] : label.text);
	}
	put_text(file, x->from - 48, (y->from + y->to) / 2, -90, middle,
		 panel->y.label);
	put_text(file, (x->from + x->to) / 2, y->to + PANEL_HEIGHT - 48, 0,
		 middle, panel->x.label);
	put_text(file, x->from, y->to - 14, 0,
		 "font-size=\"13\" font-weight=\"bold\"", panel->title);
}

static void draw_spread(FILE *file, const struct plot_point *point, double at,
			const struct scale *y, const char *colour)
{
	if (!(point->high > point->low) || !isfinite(point->high - point->low))
		return;
	fprintf(file,
		"<path d=\"M%.1f %.1fh8h-4V%.1fh-4h8\" fill=\"none\" "
		"stroke=\"%s\"/>\n",
		at - 4, scale_place(y, point->low), scale_place(y, point->high),
		colour);
}

static void draw_series(struct canvas *canvas, const struct plot_panel *panel,
			size_t index, const struct scale *x,
			const struct scale *y)
{
	const struct plot_series *series = &panel->series[index];
	size_t style = style_of(canvas, series->name);
	const char *colour = colour_of(style);
	double count = (double)panel->series_count;
	double width =
		fmin((scale_place(x, 1) - scale_place(x, 0)) * 0.8 / count, 60);
	double last_x = NAN, last_y = NAN;

	for (size_t i = 0; i < series->count; i++) {
		const struct plot_point *point = &series->points[i];

		if (!scale_takes(x, point->x) || !scale_takes(y, point->y))
			continue;

		double px = scale_place(x, point->x);
		double py = scale_place(y, point->y);

		if (panel->bars) {
			px += ((double)index - (count - 1) / 2) * width;
			fprintf(canvas->file,
				"<path d=\"M%.1f %.1fV%.1fh%.1fV%.1fz\" "
				"fill=\"%s\"/>\n",
				px - width / 2, scale_place(y, 0), py, width,
				scale_place(y, 0), colour);
		} else {
			if (!isnan(last_x))
				put_line(canvas->file, last_x, last_y, px, py,
					 colour);
			if (series->count <= 40)
				put_mark(canvas->file, px, py, style);
		}
		draw_spread(canvas->file, point, px, y,
			    panel->bars ? INK : colour);
		last_x = px;
		last_y = py;
	}
}

static void draw_panel(struct canvas *canvas, const struct plot_panel *panel,
		       double left, double top, double width)
{
	struct scale x = { .from = left + 72, .to = left + width - 24 };
	struct scale y = { .from = top + PANEL_HEIGHT - 54, .to = top + 34 };

	y.from -= fmin(names_slant(&panel->x, &x) / 2, 100);
	scales_fit(panel, &x, &y);
	draw_axes(canvas->file, panel, &x, &y);
	fputs("<g stroke-width=\"1.6\">\n", canvas->file);
	for (size_t i = 0; i < panel->series_count; i++)
		draw_series(canvas, panel, i, &x, &y);
	fputs("</g>\n", canvas->file);
}

/* Each of these two draws from `y` down, and returns where it ended. */

static double draw_note(FILE *file, const char *note, double y)
{
	const size_t room = (size_t)((WIDTH - 2 * EDGE) / LETTER_WIDTH);

	while (note && *note) {
		size_t len = strlen(note);
		const char *gap = len > room ? memrchr(note, ' ', room) : NULL;

		len = gap ? (size_t)(gap - note) + 1 : len;
		y += LINE_HEIGHT;
		fprintf(file, "<text x=\"%d\" y=\"%.1f\" fill=\"#555\">", EDGE,
			y);
		put_escaped(file, note, len);
		fputs("</text>\n", file);
		note += len;
	}
	return y;
}

static double draw_legend(struct canvas *canvas, double y)
{
	double x = EDGE;

	y += LINE_HEIGHT + 6;
	for (size_t i = 0; i < canvas->name_count; i++) {
		double width =
			40 + (double)strlen(canvas->names[i]) * LETTER_WIDTH;

		if (x > EDGE && x + width > WIDTH) {
			x = EDGE;
			y += LINE_HEIGHT;
		}
		put_mark(canvas->file, x + 6, y - 4, i);
		put_text(canvas->file, x + 16, y, 0, "", canvas->names[i]);
		x += width;
	}
	return y + 6;
}

/* Returns the height. */
static double draw(const struct plot *plot, FILE *file)
{
	struct canvas canvas = { .file = file };
	size_t columns = plot->panel_count > 1 ? 2 : 1;
	double width = WIDTH / (double)columns;

	for (size_t p = 0; p < plot->panel_count; p++)
		for (size_t s = 0; s < plot->panels[p].series_count; s++)
			style_of(&canvas, plot->panels[p].series[s].name);
	put_text(file, EDGE, 28, 0, "font-size=\"17\" font-weight=\"bold\"",
		 plot->title);

	double y = draw_legend(&canvas, draw_note(file, plot->note, 32));

	for (size_t p = 0; p < plot->panel_count; p++) {
		draw_panel(&canvas, &plot->panels[p],
			   (double)(p % columns) * width, y, width);
		if ((p + 1) % columns == 0 || p + 1 == plot->panel_count)
			y += PANEL_HEIGHT;
	}
	free(canvas.names);
	return y;
}

static int cannot_write(const char *path, struct error *error)
{
	int code = errno ? errno : EIO;

	return error_set(error, -code, "cannot write the plot %s: %s", path,
			 strerror(code));
}

int plot_check_path(const char *path, struct error *error)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);

	if (fd >= 0)
		unlink(path);
	else if (errno == EEXIST)
		fd = open(path, O_WRONLY | O_CLOEXEC);
	if (fd < 0)
		return cannot_write(path, error);
	close(fd);
	return 0;
}

int plot_write(const struct plot *plot, const char *path, struct error *error)
{
	char *body = NULL;
	size_t len = 0;
	FILE *file = open_memstream(&body, &len);

	if (!file)
		return cannot_write(path, error);

	double height = draw(plot, file);
	bool failed = fclose(file) || !(file = fopen(path, "we"));

	if (!failed) {
		fprintf(file,
			"<svg xmlns=\"http://www.w3.org/2000/svg\" "
			"width=\"%d\" "
			"height=\"%.0f\" viewBox=\"0 0 %d %.0f\" fill=\"" INK
			"\" "
			"font-family=\"sans-serif\" font-size=\"12\">\n"
			"<rect width=\"100%%\" height=\"100%%\" "
			"fill=\"#fff\"/>\n"
			"%s</svg>\n",
			WIDTH, height, WIDTH, height, body);
		failed = ferror(file);
		failed |= fclose(file) != 0;
	}
	free(body);
	return failed ? cannot_write(path, error) : 0;
}
