/* The results of a sweep of trials, as a table, JSON, CSV or a plot. */
#pragma once

#include "tools/ncfs-bench/rebuild/trial.h"

#define ORDER_COUNT 2

struct run_figures {
	double of[ORDER_COUNT][FIGURE_COUNT]; /* by enum repair_order */
};

struct point {
	struct setup setup;
	struct run_figures *runs;
};

struct sweep {
	struct point *points;
	unsigned point_count, run_count;
	uint64_t seed; /* of the first run; each next one has one more */
	const char *trace_path;
};

void sweep_print_table(const struct sweep *sweep);
void sweep_print_json(const struct sweep *sweep);
void sweep_print_csv(const struct sweep *sweep);
int sweep_plot(const struct sweep *sweep, const char *path,
	       struct error *error);
