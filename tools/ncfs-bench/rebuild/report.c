#include "tools/ncfs-bench/rebuild/report.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"
#include "tools/common/json.h"
#include "tools/config/units.h"
#include "tools/ncfs-bench/plot.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#define LABEL_MAX 160

static const enum repair_order orders[ORDER_COUNT] = { REPAIR_SEQUENTIAL,
						       REPAIR_HOT };
static const char *const order_names[ORDER_COUNT] = {
	[REPAIR_SEQUENTIAL] = "sequential", [REPAIR_HOT] = "hot"
};
static const char *const model_names[] = {
	[RIG_NO_MODEL] = "none", [RIG_DISK_EACH] = "hdd", [RIG_ONE_DISK] = "hdd"
};

static const struct {
	const char *name;
	bool whole; /* a count, so its mean is rounded */
} fields[FIGURE_COUNT] = {
	[FIGURE_REBUILD_SECONDS] = { "rebuild_seconds", false },
	[FIGURE_THROUGHPUT_MIB_S] = { "throughput_mib_s", false },
	[FIGURE_MEAN_MS] = { "mean_ms", false },
	[FIGURE_P99_MS] = { "p99_ms", false },
	[FIGURE_GOOD_REQUESTS] = { "good_requests", true },
	[FIGURE_BAD_REQUESTS] = { "bad_requests", true },
	[FIGURE_BAD_PERCENT] = { "bad_percent", false },
	[FIGURE_REQUESTS] = { "requests", true },
	[FIGURE_SEGMENTS] = { "segments", true },
	[FIGURE_BYTES_READ] = { "bytes_read", true },
	[FIGURE_BYTES_WRITTEN] = { "bytes_written", true },
	[FIGURE_HOST_DELAY_PERCENT] = { "host_delay_percent", false },
};

/* The mean over the runs, as y, with the least and the most. */
static struct plot_point spread_of(const struct sweep *sweep,
				   const struct point *point,
				   enum repair_order order, enum figure figure)
{
	struct plot_point spread = { .low = NAN, .high = NAN };
	unsigned count = 0;

	for (unsigned i = 0; i < sweep->run_count; i++) {
		double value = point->runs[i].of[order][figure];

		if (isnan(value))
			continue;
		count++;
		spread.y += value;
		spread.low = fmin(spread.low, value);
		spread.high = fmax(spread.high, value);
	}
	spread.y = count ? spread.y / count : NAN;
	return spread;
}

/* As the paper counts: how much less time, or more throughput, in percent. */
static double gain_of(const struct sweep *sweep, const struct point *point,
		      enum figure figure)
{
	double ratio = spread_of(sweep, point, REPAIR_HOT, figure).y /
		       spread_of(sweep, point, REPAIR_SEQUENTIAL, figure).y;

	return 100 *
	       (figure == FIGURE_THROUGHPUT_MIB_S ? ratio - 1 : 1 - ratio);
}

enum swept {
	SWEPT_LAYOUT,
	SWEPT_NODES,
	SWEPT_BLOCK,
	SWEPT_ALPHA,
	SWEPT_RATE,
	SWEPT_COUNT
};

static const struct {
	const char *axis, *before, *after;
} swept_words[SWEPT_COUNT] = {
	[SWEPT_LAYOUT] = { "layout", "", "" },
	[SWEPT_NODES] = { "nodes", "", " nodes" },
	[SWEPT_BLOCK] = { "block size", "", " blocks" },
	[SWEPT_ALPHA] = { "alpha", "alpha ", "" },
	[SWEPT_RATE] = { "reads a second", "", " reads/s" },
};

struct label {
	char text[LABEL_MAX];
};

/* Empty where the setting does not apply. */
static struct label swept_value(const struct setup *setup, enum swept swept)
{
	const struct workload *workload = &setup->rig.workload;
	struct label label = { "" };

	if (swept == SWEPT_LAYOUT)
		snprintf(label.text, LABEL_MAX, "%s", setup->layout);
	else if (swept == SWEPT_NODES)
		snprintf(label.text, LABEL_MAX, "%u", setup->rig.nodes);
	else if (swept == SWEPT_BLOCK)
		size_spell(setup->rig.format.block_bytes, label.text);
	else if (swept == SWEPT_ALPHA && !workload->trace)
		snprintf(label.text, LABEL_MAX, "%g", workload->zipf.alpha);
	else if (swept == SWEPT_RATE && workload->rate > 0)
		snprintf(label.text, LABEL_MAX, "%g", workload->rate);
	return label;
}

/* The settings that differ between points, as a mask. */
static unsigned swept_mask(const struct sweep *sweep)
{
	unsigned mask = 0;

	for (unsigned s = 0; s < SWEPT_COUNT; s++)
		for (unsigned i = 1; i < sweep->point_count; i++)
			if (strcmp(swept_value(&sweep->points[0].setup, s).text,
				   swept_value(&sweep->points[i].setup, s)
					   .text) != 0)
				mask |= 1U << s;
	return mask ? mask : 1U << SWEPT_LAYOUT;
}

static struct label label_of(const struct setup *setup, unsigned mask)
{
	struct label label = { "" };

	for (unsigned s = 0; s < SWEPT_COUNT; s++) {
		struct label value = swept_value(setup, s);
		size_t used = strlen(label.text);

		if (mask & BIT(s) && *value.text)
			snprintf(label.text + used, LABEL_MAX - used,
				 "%s%s%.48s%s", used ? ", " : "",
				 swept_words[s].before, value.text,
				 swept_words[s].after);
	}
	return label;
}

static char *model_describe(enum rig_disks disks)
{
	if (disks == RIG_NO_MODEL)
		return memory_string("No disk model.");
	return memory_printf(
		"Modelled hard disk%s: %g rpm, %g ms mean seek, %g MB/s.",
		disks == RIG_ONE_DISK ? ", one for all nodes" : "s, one a node",
		disk_hdd.rpm, disk_hdd.mean_seek_ms, disk_hdd.bytes_s / 1e6);
}

/* What all points share. Free it. */
static char *sweep_describe(const struct sweep *sweep)
{
	const struct setup *setup = &sweep->points[0].setup;
	const struct workload *workload = &setup->rig.workload;
	char *model = model_describe(setup->rig.disks);
	char *text = memory_printf(
		"%s Settings: %s, %s a node, %u in flight, %s%s, %u %s in %s "
		"loop. Mean%s of %u %s.",
		model, label_of(setup, ~swept_mask(sweep)).text,
		human_bytes(setup->node_bytes).text, setup->workers,
		workload->trace ? "trace " : "hot items ",
		workload->trace		   ? sweep->trace_path
		: workload->zipf.clustered ? "clustered"
					   : "scattered",
		workload->clients,
		plural(workload->clients, "client", "clients"),
		workload->rate > 0 ? "an open" : "a closed",
		plural(sweep->run_count, "", " and range"), sweep->run_count,
		plural(sweep->run_count, "run", "runs"));

	free(model);
	return text;
}

static void print_rows(const struct sweep *sweep, const struct point *point)
{
	for (unsigned o = 0; o < ORDER_COUNT; o++) {
		struct plot_point of[FIGURE_COUNT];
		struct label range;

		for (unsigned f = 0; f < FIGURE_COUNT; f++)
			of[f] = spread_of(sweep, point, orders[o], f);
		snprintf(range.text, LABEL_MAX, "%.2f-%.2f",
			 of[FIGURE_REBUILD_SECONDS].low,
			 of[FIGURE_REBUILD_SECONDS].high);
		printf("  %-10s %9.2f %13s %8.2f %8.2f %8.2f %7.0f %7.0f "
		       "%5.1f\n",
		       order_names[orders[o]], of[FIGURE_REBUILD_SECONDS].y,
		       range.text, of[FIGURE_THROUGHPUT_MIB_S].y,
		       of[FIGURE_MEAN_MS].y, of[FIGURE_P99_MS].y,
		       of[FIGURE_GOOD_REQUESTS].y, of[FIGURE_BAD_REQUESTS].y,
		       of[FIGURE_BAD_PERCENT].y);
	}
	printf("  %-10s %+8.1f%% %13s %+7.1f%% %+7.1f%% %+7.1f%%\n", "gain",
	       gain_of(sweep, point, FIGURE_REBUILD_SECONDS), "",
	       gain_of(sweep, point, FIGURE_THROUGHPUT_MIB_S),
	       gain_of(sweep, point, FIGURE_MEAN_MS),
	       gain_of(sweep, point, FIGURE_P99_MS));
}

void sweep_print_table(const struct sweep *sweep)
{
	char *description = sweep_describe(sweep);

	printf("%s\n\n  %-10s %9s %13s %8s %8s %8s %7s %7s %5s\n", description,
	       "order", "rebuild s", "range", "MiB/s", "mean ms", "p99 ms",
	       "good", "bad", "bad %");
	free(description);
	for (unsigned i = 0; i < sweep->point_count; i++) {
		const struct setup *setup = &sweep->points[i].setup;

		printf("%s; %" PRIu64 " segments of %s\n",
		       label_of(setup, swept_mask(sweep)).text, setup->segments,
		       human_bytes(setup->rig.format.segment_bytes).text);
		print_rows(sweep, &sweep->points[i]);
	}
}

static void json_set_figure(json_t *object, enum figure figure, double value)
{
	if (fields[figure].whole)
		json_set_count(object, fields[figure].name,
			       (uint64_t)llround(value));
	else
		json_set_real(object, fields[figure].name, value);
}

static json_t *order_json(const struct sweep *sweep, const struct point *point,
			  enum repair_order order)
{
	json_t *json = json_object(), *runs = json_array();

	for (unsigned f = 0; f < FIGURE_COUNT; f++)
		json_set_figure(json, f, spread_of(sweep, point, order, f).y);
	for (unsigned i = 0; i < sweep->run_count; i++) {
		json_t *run = json_object();

		json_set_count(run, "seed", sweep->seed + i);
		for (unsigned f = 0; f < FIGURE_COUNT; f++)
			json_set_figure(run, f, point->runs[i].of[order][f]);
		json_array_append_new(runs, run);
	}
	json_object_set_new(json, "runs", runs);
	return json;
}

static json_t *point_json(const struct sweep *sweep, const struct point *point)
{
	const struct setup *setup = &point->setup;
	const struct workload *workload = &setup->rig.workload;
	json_t *json = json_object(), *gain = json_object();

	json_set_text(json, "layout", setup->layout);
	json_set_count(json, "nodes", setup->rig.nodes);
	json_set_real(json, "alpha",
		      workload->trace ? NAN : workload->zipf.alpha);
	json_set_text(json, "trace", sweep->trace_path);
	json_set_count(json, "block_size", setup->rig.format.block_bytes);
	json_set_count(json, "segment_size", setup->rig.format.segment_bytes);
	json_set_count(json, "size_per_node", setup->node_bytes);
	json_set_count(json, "segments", setup->segments);
	json_set_text(json, "disk_model", model_names[setup->rig.disks]);
	json_set_bool(json, "one_disk", setup->rig.disks == RIG_ONE_DISK);
	json_set_count(json, "workers", setup->workers);
	json_set_count(json, "clients", workload->clients);
	json_set_real(json, "rate", workload->rate > 0 ? workload->rate : NAN);
	for (unsigned o = 0; o < ORDER_COUNT; o++)
		json_object_set_new(json, order_names[orders[o]],
				    order_json(sweep, point, orders[o]));
	json_set_real(gain, "rebuild_time",
		      gain_of(sweep, point, FIGURE_REBUILD_SECONDS));
	json_set_real(gain, "throughput",
		      gain_of(sweep, point, FIGURE_THROUGHPUT_MIB_S));
	json_set_real(gain, "mean_time", gain_of(sweep, point, FIGURE_MEAN_MS));
	json_object_set_new(json, "gain_percent", gain);
	return json;
}

void sweep_print_json(const struct sweep *sweep)
{
	if (sweep->point_count == 1) {
		json_print(point_json(sweep, sweep->points));
		return;
	}

	json_t *json = json_object(), *points = json_array();

	for (unsigned i = 0; i < sweep->point_count; i++)
		json_array_append_new(points,
				      point_json(sweep, &sweep->points[i]));
	json_object_set_new(json, "points", points);
	json_print(json);
}

static void print_csv_row(const struct sweep *sweep, const struct point *point,
			  unsigned run, enum repair_order order)
{
	const struct setup *setup = &point->setup;
	const char *quote = strchr(setup->layout, ',') ? "\"" : "";

	printf("%s%s%s,%u,%s,%s,%" PRIu64 ",%" PRIu64 ",%s,%d,%" PRIu64 ",%s",
	       quote, setup->layout, quote, setup->rig.nodes,
	       swept_value(setup, SWEPT_ALPHA).text,
	       swept_value(setup, SWEPT_RATE).text,
	       setup->rig.format.block_bytes, setup->rig.format.segment_bytes,
	       model_names[setup->rig.disks], setup->rig.disks == RIG_ONE_DISK,
	       sweep->seed + run, order_names[order]);
	for (unsigned f = 0; f < FIGURE_COUNT; f++) {
		double value = point->runs[run].of[order][f];

		putchar(',');
		if (!isnan(value))
			printf("%.*f", fields[f].whole ? 0 : 4, value);
	}
	putchar('\n');
}

void sweep_print_csv(const struct sweep *sweep)
{
	printf("layout,nodes,alpha,rate,block_size,segment_size,disk_model,one_"
	       "disk,seed,order");
	for (unsigned f = 0; f < FIGURE_COUNT; f++)
		printf(",%s", fields[f].name);
	putchar('\n');
	for (unsigned i = 0; i < sweep->point_count; i++)
		for (unsigned run = 0; run < sweep->run_count; run++)
			for (unsigned o = 0; o < ORDER_COUNT; o++)
				print_csv_row(sweep, &sweep->points[i], run,
					      orders[o]);
}

static const struct {
	enum figure figure;
	const char *title, *unit;
} plotted[] = {
	{ FIGURE_REBUILD_SECONDS, "Rebuild time", "seconds" },
	{ FIGURE_THROUGHPUT_MIB_S, "Read throughput", "MiB/s" },
	{ FIGURE_MEAN_MS, "Mean response time", "ms" },
	{ FIGURE_BAD_PERCENT, "Bad requests",
	  "% of reads that meet the lost backend" },
};

/* `points` has room for every order of every panel. */
static int panels_write(const struct sweep *sweep, const struct plot_axis *x,
			bool bars, struct plot_point *points, const char *path,
			struct error *error)
{
	struct plot_series series[COUNT_OF(plotted)][ORDER_COUNT];
	struct plot_panel panels[COUNT_OF(plotted)];

	for (size_t p = 0; p < COUNT_OF(plotted); p++) {
		panels[p] = (struct plot_panel){ .title = plotted[p].title,
						 .x = *x,
						 .y.label = plotted[p].unit,
						 .bars = bars,
						 .series = series[p],
						 .series_count = ORDER_COUNT };
		for (unsigned o = 0; o < ORDER_COUNT; o++) {
			series[p][o] =
				(struct plot_series){ order_names[orders[o]],
						      points,
						      sweep->point_count };
			for (unsigned i = 0; i < sweep->point_count; i++) {
				*points =
					spread_of(sweep, &sweep->points[i],
						  orders[o], plotted[p].figure);
				points++->x = i;
			}
		}
	}

	char *note = sweep_describe(sweep);
	struct plot plot = { "Rebuilding one backend under reads", note, panels,
			     COUNT_OF(panels) };
	int rc = plot_write(&plot, path, error);

	free(note);
	return rc;
}

int sweep_plot(const struct sweep *sweep, const char *path, struct error *error)
{
	unsigned count = sweep->point_count, mask = swept_mask(sweep);
	bool one = bits_count(mask) == 1;
	struct label *labels = memory_new(count, sizeof(*labels));
	const char **names = memory_new(count, sizeof(*names));
	struct plot_point *points = memory_new(
		count, COUNT_OF(plotted) * ORDER_COUNT * sizeof(*points));
	struct plot_axis x = { .label = one ? swept_words[bits_first(mask)].axis
					    : NULL,
			       .names = names,
			       .name_count = count };

	for (unsigned i = 0; i < count; i++) {
		const struct setup *setup = &sweep->points[i].setup;

		labels[i] = one ? swept_value(setup, bits_first(mask))
				: label_of(setup, mask);
		names[i] = labels[i].text;
	}

	int rc = panels_write(sweep, &x, !one || mask & BIT(SWEPT_LAYOUT),
			      points, path, error);

	free(points);
	free(names);
	free(labels);
	return rc;
}
