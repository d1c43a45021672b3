#include "tools/ncfs-bench/rebuild/report.h"

#include "fs/base/util.h"
#include "tools/common/human.h"
#include "tools/common/json.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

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
	[FIGURE_DISK_SECONDS] = { "disk_seconds", false },
	[FIGURE_HOT_BYTES] = { "hot_bytes", true },
	[FIGURE_JUMPS] = { "jumps", true },
};

/* As the paper counts: how much less time, or more throughput, in percent. */
static double gain_of(const struct sweep *sweep, const struct point *point,
		      enum figure figure)
{
	double ratio = spread_of(sweep, point, ARM_HOT, figure).y /
		       spread_of(sweep, point, ARM_SEQUENTIAL, figure).y;

	return 100 *
	       (figure == FIGURE_THROUGHPUT_MIB_S ? ratio - 1 : 1 - ratio);
}

static void print_rows(const struct sweep *sweep, const struct point *point)
{
	FOR_BITS (arm, sweep->arms) {
		struct plot_point of[FIGURE_COUNT];
		struct label range;

		for (unsigned f = 0; f < FIGURE_COUNT; f++)
			of[f] = spread_of(sweep, point, arm, f);
		snprintf(range.text, LABEL_MAX, "%.2f-%.2f",
			 of[FIGURE_REBUILD_SECONDS].low,
			 of[FIGURE_REBUILD_SECONDS].high);
		if (arms[arm].nothing_lost) {
			printf("  %-10s %23s %8.2f %8.2f %8.2f\n",
			       arms[arm].name, "",
			       of[FIGURE_THROUGHPUT_MIB_S].y,
			       of[FIGURE_MEAN_MS].y, of[FIGURE_P99_MS].y);
			continue;
		}
		printf("  %-10s %9.2f %13s %8.2f %8.2f %8.2f %7.0f %7.0f "
		       "%5.1f\n",
		       arms[arm].name, of[FIGURE_REBUILD_SECONDS].y, range.text,
		       of[FIGURE_THROUGHPUT_MIB_S].y, of[FIGURE_MEAN_MS].y,
		       of[FIGURE_P99_MS].y, of[FIGURE_GOOD_REQUESTS].y,
		       of[FIGURE_BAD_REQUESTS].y, of[FIGURE_BAD_PERCENT].y);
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
	if (isnan(value) && fields[figure].whole)
		json_object_set_new(object, fields[figure].name, json_null());
	else if (fields[figure].whole)
		json_set_count(object, fields[figure].name,
			       (uint64_t)llround(value));
	else
		json_set_real(object, fields[figure].name, value);
}

static json_t *arm_json(const struct sweep *sweep, const struct point *point,
			enum arm_id arm)
{
	json_t *json = json_object(), *runs = json_array();

	for (unsigned f = 0; f < FIGURE_COUNT; f++)
		json_set_figure(json, f, spread_of(sweep, point, arm, f).y);
	for (unsigned i = 0; i < sweep->run_count; i++) {
		json_t *run = json_object();

		json_set_count(run, "seed", sweep->seed + i);
		for (unsigned f = 0; f < FIGURE_COUNT; f++)
			json_set_figure(run, f,
					point->runs[i].of[arm].figures[f]);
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
	json_set_count(json, "workers", setup_workers(setup, ARM_HOT));
	json_set_text(json, "hot_layout", setup->rig.hot.layout);
	json_set_text(json, "bad_request",
		      setup->bad_reads_wait ? "wait" : "decode");
	json_set_count(json, "clients", workload->clients);
	json_set_real(json, "rate", workload->rate > 0 ? workload->rate : NAN);
	FOR_BITS (arm, sweep->arms)
		json_object_set_new(json, arms[arm].name,
				    arm_json(sweep, point, arm));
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
			  unsigned run, enum arm_id arm)
{
	const struct setup *setup = &point->setup;
	const char *quote = strchr(setup->layout, ',') ? "\"" : "";

	printf("%s%s%s,%u,%s,%s,%" PRIu64 ",%" PRIu64 ",%s,%d,%" PRIu64 ",%s",
	       quote, setup->layout, quote, setup->rig.nodes,
	       swept_value(setup, SWEPT_ALPHA).text,
	       swept_value(setup, SWEPT_RATE).text,
	       setup->rig.format.block_bytes, setup->rig.format.segment_bytes,
	       model_names[setup->rig.disks], setup->rig.disks == RIG_ONE_DISK,
	       sweep->seed + run, arms[arm].name);
	for (unsigned f = 0; f < FIGURE_COUNT; f++) {
		double value = point->runs[run].of[arm].figures[f];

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
			FOR_BITS (arm, sweep_rebuilders(sweep))
				print_csv_row(sweep, &sweep->points[i], run,
					      arm);
}
