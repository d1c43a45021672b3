/* ncfs-bench rebuild: sequential order against hot order, over a sweep. */
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/progress.h"
#include "tools/ncfs-bench/commands.h"
#include "tools/ncfs-bench/plot.h"
#include "tools/ncfs-bench/rebuild/report.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#define POINTS_MAX 1000
#define RUNS_MAX 1000
#define HOST_DELAY_PERCENT_MAX 10

/* Sets one of the settings that can be swept, from its flag. */
static int setting_read(const struct arguments *one, const char *name,
			struct setup *setup, struct error *error)
{
	struct workload *workload = &setup->rig.workload;
	uint64_t *block_bytes = &setup->rig.format.block_bytes;
	uint64_t nodes = setup->rig.nodes;

	if (flag_number(one, "nodes", 2, POOL_BACKENDS_MAX, &nodes, error) ||
	    flag_size_within(one, "block-size", BLOCK_BYTES_MIN,
			     BLOCK_BYTES_MAX, block_bytes, error) ||
	    flag_real(one, "alpha", 0, ZIPF_ALPHA_MAX, &workload->zipf.alpha,
		      error) ||
	    flag_real(one, "rate", 0.001, 1e9, &workload->rate, error))
		return -EINVAL;
	if (*block_bytes % BLOCK_BYTES_MIN)
		return error_set(error, -EINVAL,
				 "--block-size must be a multiple of 4K");
	setup->rig.nodes = (unsigned)nodes;
	if (!strcmp(name, "layout") &&
	    snprintf(setup->layout, LAYOUT_SPEC_MAX, "%s",
		     flag_value(one, name)) >= LAYOUT_SPEC_MAX)
		return error_set(error, -EINVAL, "--layout is too long");
	return 0;
}

/* A layout may have commas of its own: "lrc:7,3", "fr:data=5,copies=2". */
static size_t item_length(const char *list, bool layouts)
{
	for (const char *end = list;; end++) {
		end += strcspn(end, ",");
		if (!*end || !layouts ||
		    !(isdigit((unsigned char)end[1]) ||
		      end[1 + strcspn(end + 1, ":=,")] == '='))
			return (size_t)(end - list);
	}
}

/* Adds a point like `setup` for each item in the flag's list. */
static int points_add(struct sweep *sweep, const struct setup *setup,
		      const struct arguments *arguments,
		      const struct flag_use *use, struct error *error)
{
	const char *name = use->flag->name, *list = use->values[0];
	struct flag_use item = *use;
	struct arguments one = { .command = arguments->command,
				 .uses = &item,
				 .use_count = 1 };
	int rc;

	do {
		size_t len = item_length(list, !strcmp(name, "layout"));

		if (sweep->point_count == POINTS_MAX)
			return error_set(error, -EINVAL,
					 "a sweep has at most %d points",
					 POINTS_MAX);

		char *text = memory_printf("%.*s", (int)len, list);
		struct point *point = &sweep->points[sweep->point_count++];

		point->setup = *setup;
		item.values[0] = text;
		rc = setting_read(&one, name, &point->setup, error);
		free(text);
		list += len;
	} while (!rc && *list++);
	return rc;
}

/* Makes of each point one for each value that the flag was given. */
static int points_multiply(struct sweep *sweep,
			   const struct arguments *arguments, const char *name,
			   struct error *error)
{
	struct sweep old = *sweep;
	int rc = 0;

	if (!flag_given(arguments, name))
		return 0;
	sweep->points = memory_new(POINTS_MAX, sizeof(*sweep->points));
	sweep->point_count = 0;
	for (unsigned i = 0; i < old.point_count; i++)
		for (unsigned u = 0; !rc && u < arguments->use_count; u++)
			if (!strcmp(arguments->uses[u].flag->name, name))
				rc = points_add(sweep, &old.points[i].setup,
						arguments, &arguments->uses[u],
						error);
	free(old.points);
	return rc;
}

static int workload_read(const struct arguments *arguments,
			 struct workload *workload, struct error *error)
{
	static const char *const zipf_flags[] = { "alpha", "request-size",
						  "item-size", "clustered",
						  "shift" };
	uint64_t clients =
		flag_given(arguments, "rate") ? PLAY_CLIENTS_OPEN_LOOP : 1;
	struct zipf_options *zipf = &workload->zipf;
	const char *path = flag_value(arguments, "trace");

	for (size_t i = 0; i < COUNT_OF(zipf_flags); i++)
		if (flags_exclude(arguments, "trace", zipf_flags[i], error))
			return -EINVAL;
	if (flag_number(arguments, "clients", 1, PLAY_CLIENTS_MAX, &clients,
			error) ||
	    flag_number(arguments, "shift", 1, UINT64_MAX, &zipf->shift_every,
			error) ||
	    flag_size_within(arguments, "request-size", 1, REQUEST_BYTES_MAX,
			     &zipf->request_bytes, error) ||
	    flag_size_within(arguments, "item-size", 1, BIT(60),
			     &zipf->item_bytes, error))
		return -EINVAL;
	workload->clients = (unsigned)clients;
	zipf->clustered = flag_given(arguments, "clustered");

	int rc = path ? trace_load(path, &workload->trace, error) : 0;

	if (!rc && path && !workload->trace->reads)
		return error_set(error, -EINVAL, "%s holds no read", path);
	return rc;
}

static int setup_read(const struct arguments *arguments, struct setup *setup,
		      struct error *error)
{
	static const char *const models[] = { "none", "hdd", NULL };
	uint64_t workers = REPAIR_WORKERS_DEFAULT;
	unsigned model = 0;

	if (flag_choice(arguments, "disk-model", models, &model, error) ||
	    flag_number(arguments, "workers", 1, REPAIR_WORKERS_MAX, &workers,
			error) ||
	    flag_size_within(arguments, "size-per-node", 1, BIT(50),
			     &setup->node_bytes, error) ||
	    flag_size_within(arguments, "segment-size", SEGMENT_BYTES_MIN,
			     SEGMENT_BYTES_MAX,
			     &setup->rig.format.segment_bytes, error) ||
	    flags_exclude(arguments, "json", "csv", error))
		return -EINVAL;
	if (flag_given(arguments, "one-disk") && !model)
		return error_set(error, -EINVAL,
				 "--one-disk needs --disk-model hdd");
	if (model)
		setup->rig.disks = flag_given(arguments, "one-disk")
					   ? RIG_ONE_DISK
					   : RIG_DISK_EACH;
	setup->rig.dir = flag_value(arguments, "dir");
	setup->workers = (unsigned)workers;
	return workload_read(arguments, &setup->rig.workload, error);
}

/* Checks every point, so that no sweep stops half way for a typing error. */
static int sweep_read(const struct arguments *arguments,
		      const struct setup *base, struct sweep *sweep,
		      struct error *error)
{
	static const char *const swept[] = { "layout", "nodes", "block-size",
					     "alpha", "rate" };
	uint64_t runs = 3;
	int rc = 0;

	sweep->points = memory_new(1, sizeof(*sweep->points));
	sweep->points[sweep->point_count++].setup = *base;
	sweep->trace_path = flag_value(arguments, "trace");
	if (flag_number(arguments, "runs", 1, RUNS_MAX, &runs, error) ||
	    flag_number(arguments, "seed", 0, INT64_MAX - RUNS_MAX,
			&sweep->seed, error))
		return -EINVAL;
	sweep->run_count = (unsigned)runs;
	for (size_t i = 0; !rc && i < COUNT_OF(swept); i++)
		rc = points_multiply(sweep, arguments, swept[i], error);
	for (unsigned i = 0; !rc && i < sweep->point_count; i++) {
		sweep->points[i].runs =
			memory_new(runs, sizeof(struct run_figures));
		rc = setup_complete(&sweep->points[i].setup, error);
	}
	return rc;
}

static int sweep_run(struct sweep *sweep, struct error *error)
{
	uint64_t each = (uint64_t)sweep->run_count * ORDER_COUNT;
	struct progress_bar bar = { .label = "rebuilds", .counts = true };
	int rc = 0;

	/* The store would warn of each backend that we take away. */
	log_to_stderr(false);
	for (uint64_t i = 0; !rc && i < each * sweep->point_count; i++) {
		struct point *point = &sweep->points[i / each];
		uint64_t run = i % each / ORDER_COUNT;
		/* The orders take turns to go first, so drift favours neither.
		 */
		enum repair_order order =
			(i + run) % 2 ? REPAIR_HOT : REPAIR_SEQUENTIAL;

		progress_bar_show(&bar, i, each * sweep->point_count);
		rc = trial_measure(&point->setup, sweep->seed + run, order,
				   point->runs[run].of[order], error);
	}
	progress_bar_clear(&bar);
	log_to_stderr(true);
	return rc;
}

static void delay_warn(const struct sweep *sweep)
{
	double worst = 0;

	for (unsigned i = 0; i < sweep->point_count; i++)
		for (unsigned run = 0; run < sweep->run_count; run++)
			for (unsigned o = 0; o < ORDER_COUNT; o++)
				worst = MAX(
					worst,
					sweep->points[i]
						.runs[run]
						.of[o]
						   [FIGURE_HOST_DELAY_PERCENT]);
	if (worst > HOST_DELAY_PERCENT_MAX)
		log_warning("this machine is busy, and added up to %.0f%% to "
			    "the disks' time; measure on a quiet one",
			    worst);
}

static void sweep_print(const struct arguments *arguments,
			const struct sweep *sweep)
{
	delay_warn(sweep);
	if (flag_given(arguments, "json"))
		sweep_print_json(sweep);
	else if (flag_given(arguments, "csv"))
		sweep_print_csv(sweep);
	else
		sweep_print_table(sweep);
}

static int rebuild_run(const struct arguments *arguments)
{
	const char *plot = flag_value(arguments, "plot");
	struct setup base = {
		.rig = { .format.block_bytes = BLOCK_BYTES_DEFAULT,
			 .nodes = 4,
			 .workload.zipf.alpha = 1 },
		.layout = "embr",
		.node_bytes = 100 * MIB,
	};
	struct sweep sweep = { .seed = 1 };
	struct error error;
	int rc = setup_read(arguments, &base, &error);

	if (!rc)
		rc = sweep_read(arguments, &base, &sweep, &error);
	if (!rc && plot)
		rc = plot_check_path(plot, &error);
	if (!rc)
		rc = sweep_run(&sweep, &error);
	if (!rc)
		sweep_print(arguments, &sweep);
	if (!rc && plot)
		rc = sweep_plot(&sweep, plot, &error);
	for (unsigned i = 0; i < sweep.point_count; i++)
		free(sweep.points[i].runs);
	free(sweep.points);
	trace_free(base.rig.workload.trace);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static const struct flag flags[] = {
	{ .name = "layout", .value = "L,...", .help = "default embr" },
	{ .name = "nodes", .value = "N,...", .help = "default 4" },
	{ .name = "block-size", .value = "N,...", .help = "default 64K" },
	{ .name = "alpha",
	  .value = "A,...",
	  .help = "the skew of the reads, from 0 to 2; default 1" },
	{ .name = "rate",
	  .value = "N,...",
	  .help = "reads a second; the default is a closed loop" },
	{ .name = "segment-size",
	  .value = "N",
	  .help = "default: the largest that gives 256 segments, up to 8M" },
	{ .name = "size-per-node", .value = "N", .help = "default 100M" },
	{ .name = "disk-model",
	  .value = "MODEL",
	  .help = "none (the default) or hdd" },
	{ .name = "one-disk", .help = "model one disk for all nodes" },
	{ .name = "workers",
	  .value = "N",
	  .help = "segments in flight; default 4" },
	{ .name = "clients",
	  .value = "N",
	  .help = "reads in flight at most; default 1, or 32 with --rate" },
	{ .name = "request-size",
	  .value = "N",
	  .help = "of a read; default: a block" },
	{ .name = "item-size",
	  .value = "N",
	  .help = "of the range that has one popularity; default: a segment" },
	{ .name = "clustered", .help = "put the hot items side by side" },
	{ .name = "shift",
	  .value = "N",
	  .help = "move the hot set every N reads" },
	{ .name = "trace",
	  .value = "FILE",
	  .help = "play its reads in place of Zipf's" },
	{ .name = "runs",
	  .value = "N",
	  .help = "of each order, each with the next seed; default 3" },
	{ .name = "seed", .value = "N", .help = "of the first run; default 1" },
	{ .name = "dir",
	  .value = "DIR",
	  .help = "where the pool goes; default $TMPDIR or /tmp" },
	{ .name = "json", .help = "print the results as JSON" },
	{ .name = "csv", .help = "print a row for each run" },
	{ .name = "plot", .value = "FILE.svg", .help = "draw the results too" },
	{ 0 },
};

const struct command rebuild_command = {
	.name = "rebuild",
	.summary = "Rebuilds a backend under reads, in sequential and in hot "
		   "order.",
	.flags = flags,
	.details = "Where flags are given lists, every combination is run.\n",
	.run = rebuild_run,
};
