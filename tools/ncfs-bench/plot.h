/* Draws results as an SVG picture: a grid of panels under one legend. */
#pragma once

#include "fs/base/log.h"

#include <stddef.h>

struct plot_point {
	double x, y;	  /* one that is not finite is left out */
	double low, high; /* the spread, drawn where high is above low */
};

/* Series of one name share a colour and an entry in the legend. */
struct plot_series {
	const char *name;
	const struct plot_point *points;
	size_t count;
};

struct plot_axis {
	const char *label;
	bool log; /* a linear y axis starts at zero */
	/* For x only: point x = i stands at the i-th of these names. */
	const char *const *names;
	size_t name_count;
};

struct plot_panel {
	const char *title;
	struct plot_axis x, y;
	bool bars; /* side by side over x.names, in place of lines */
	const struct plot_series *series;
	size_t series_count;
};

/* Any text may hold any bytes, or be NULL. */
struct plot {
	const char *title;
	const char *note; /* the settings, under the title; it is wrapped */
	const struct plot_panel *panels;
	size_t panel_count;
};

/* Finds out before a long run whether `path` can be written. */
int plot_check_path(const char *path, struct error *error);
int plot_write(const struct plot *plot, const char *path, struct error *error);
