#include "tools/ncfs-bench/rebuild/trial.h"

#include "fs/base/util.h"
#include "fs/store/tiers.h"
#include "tools/common/human.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define SEGMENTS_WANTED 256
#define WARM_READS_A_SEGMENT 16
#define WARM_READS_MAX 100000

struct trial {
	struct rig rig;
	struct recovery_options recovery;
	atomic_bool counting;
	_Atomic uint64_t good, bad;
};

static int sizes_complete(struct setup *setup, const struct layout *layout,
			  struct error *error)
{
	struct store_format *format = &setup->rig.format;
	struct workload *workload = &setup->rig.workload;
	struct zipf_options *zipf = &workload->zipf;
	uint64_t stripe_bytes = layout->data * format->block_bytes;
	uint64_t bytes = setup->node_bytes * setup->rig.nodes /
			 layout->first[layout->width] * layout->data;
	uint64_t wanted = format->segment_bytes ? format->segment_bytes
						: MIN(bytes / SEGMENTS_WANTED,
						      SEGMENT_BYTES_DEFAULT);

	format->segment_bytes = MAX(wanted / stripe_bytes,
				    howmany(SEGMENT_BYTES_MIN, stripe_bytes)) *
				stripe_bytes;
	setup->segments = bytes / format->segment_bytes;
	setup->rig.disk_bytes = setup->node_bytes * setup->rig.nodes;
	zipf->bytes = setup->segments * format->segment_bytes;
	if (!zipf->request_bytes)
		zipf->request_bytes = MIN(format->block_bytes, MIB);
	if (!zipf->item_bytes)
		zipf->item_bytes =
			MAX(format->segment_bytes, zipf->request_bytes);
	if (zipf->item_bytes < zipf->request_bytes)
		return error_set(error, -EINVAL,
				 "--item-size is less than one read, of %s",
				 human_bytes(zipf->request_bytes).text);
	if (zipf->bytes < zipf->item_bytes)
		return error_set(error, -EINVAL,
				 "--size-per-node leaves room for %s of data, "
				 "less than one segment or item of %s",
				 human_bytes(bytes).text,
				 human_bytes(MAX(zipf->item_bytes,
						 format->segment_bytes))
					 .text);
	workload->warm_reads =
		MIN(setup->segments * WARM_READS_A_SEGMENT, WARM_READS_MAX);
	/* The tracker may learn the trace's past, but not its future. */
	if (workload->trace)
		workload->warm_reads =
			MIN(workload->warm_reads, workload->trace->reads / 2);
	return 0;
}

int setup_complete(struct setup *setup, struct error *error)
{
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;
	int rc;

	if (layout_new(setup->layout, setup->rig.nodes, NULL, 0, &layout, why))
		return error_set(error, -EINVAL, "%s", why);
	snprintf(setup->layout, sizeof(setup->layout), "%s", layout->spec);
	if (layout->tolerance)
		rc = sizes_complete(setup, layout, error);
	else
		rc = error_set(error, -EINVAL,
			       "%s has no redundancy, so it cannot be rebuilt",
			       layout->spec);
	if (!rc && setup->rig.hot.layout)
		rc = store_hot_check(setup->rig.hot.layout, layout->spec,
				     layout->tolerance, setup->rig.nodes,
				     error);
	layout_free(layout);
	return rc;
}

unsigned setup_workers(const struct setup *setup, enum arm_id arm)
{
	if (setup->workers)
		return setup->workers;
	return arms[arm].first_come
		       ? REPAIR_WORKERS_MIN
		       : recovery_workers(setup->rig.format.segment_bytes);
}

static void on_read(void *context, const struct store_read_event *event)
{
	struct trial *trial = context;

	if (!trial->counting)
		return;
	trial->bad += event->waiting;
	trial->good += event->rebuilt && !event->waiting;
}

static void on_mended(void *context, uint64_t segment, int rc)
{
	struct trial *trial = context;

	(void)segment, (void)rc;
	if (user_is_interrupted())
		recovery_cancel(trial->rig.recovery);
}

static int pool_retier(struct rig *rig, struct error *error)
{
	struct retier_report report;
	int rc = recovery_claim(rig->recovery, error);

	if (rc)
		return rc;
	rc = recovery_retier(rig->recovery, &report, error);
	recovery_release(rig->recovery);
	return rc;
}

/* The temperatures get to the rebuild as they would to a real one: on disk. */
static int pool_warm(struct trial *trial, struct error *error)
{
	struct rig *rig = &trial->rig;
	int rc = rig_mount(rig, &trial->recovery, error);

	if (!rc)
		rc = user_do(rig->user, USER_WARM, error);
	if (!rc && rig->options->hot.layout)
		rc = pool_retier(rig, error);
	return rc ? rc : rig_unmount(rig, error);
}

static int spare_take(struct rig *rig, unsigned lost, struct error *error)
{
	struct store_status *status = store_status(rig->store);
	struct store_replacement replacement = {
		status->members[lost].id, rig_backend(rig, rig->options->nodes)
	};

	free(status);
	return store_replace(rig->store, &replacement, 1, false, error);
}

static void result_of_reads(struct rig *rig, const struct play_result *reads,
			    struct trial_result *result)
{
	double *figures = result->figures;
	struct store_tiers tiers;

	store_tiers(rig->store, &tiers);
	for (unsigned i = 0; i < FIGURE_COUNT; i++)
		figures[i] = NAN;
	figures[FIGURE_THROUGHPUT_MIB_S] = reads->throughput_mib_s;
	figures[FIGURE_MEAN_MS] = reads->mean_ms;
	figures[FIGURE_P99_MS] = reads->p99_ms;
	figures[FIGURE_REQUESTS] = (double)reads->reads;
	figures[FIGURE_HOST_DELAY_PERCENT] = rig_delay_percent(rig);
	figures[FIGURE_DISK_SECONDS] = rig_disk_seconds(rig);
	figures[FIGURE_HOT_BYTES] = (double)tiers.hot_bytes;
	result->course = reads->course;
}

static int only_read(struct rig *rig, struct trial_result *result,
		     struct error *error)
{
	struct play_result reads;

	user_begin(rig->user, USER_PLAY);

	int rc = user_await(rig->user, &reads, error);

	if (!rc)
		result_of_reads(rig, &reads, result);
	return rc;
}

static int rebuild_under_reads(struct trial *trial,
			       const struct repair_options *options,
			       struct trial_result *result, struct error *error)
{
	struct rig *rig = &trial->rig;
	struct repair_report report;
	struct play_result reads;

	trial->counting = true;
	user_begin(rig->user, USER_PLAY);

	int rc = recovery_repair(rig->recovery, options, &report, error);

	trial->counting = false;
	user_stop(rig->user);

	int reads_rc = user_await(rig->user, &reads, error);

	if (rc || reads_rc)
		return reads_rc ? reads_rc : rc;
	if (report.segments_stranded)
		return error_set(error, -EIO,
				 "the rebuild left segments damaged");

	double good = (double)trial->good, bad = (double)trial->bad;
	double *figures = result->figures;

	result_of_reads(rig, &reads, result);
	figures[FIGURE_REBUILD_SECONDS] = report.total.seconds;
	figures[FIGURE_GOOD_REQUESTS] = good;
	figures[FIGURE_BAD_REQUESTS] = bad;
	figures[FIGURE_BAD_PERCENT] =
		good + bad > 0 ? 100 * bad / (good + bad) : NAN;
	figures[FIGURE_SEGMENTS] = (double)report.total.segments;
	figures[FIGURE_JUMPS] = (double)report.jumps;
	figures[FIGURE_BYTES_READ] = (double)report.total.bytes_read;
	figures[FIGURE_BYTES_WRITTEN] = (double)report.total.bytes_written;
	return 0;
}

static struct rig_options rig_options_for(const struct setup *setup,
					  uint64_t seed, enum arm_id arm,
					  double seconds)
{
	struct rig_options options = setup->rig;

	options.format.layout = setup->layout;
	options.workload.zipf.seed = seed;
	options.workload.seconds = arms[arm].nothing_lost ? seconds : 0;
	options.first_come = arms[arm].first_come;
	if (!arms[arm].tiered)
		options.hot.layout = NULL;
	if (arm != ARM_SLOW)
		options.slow_ms = 0;
	return options;
}

int trial_measure(const struct setup *setup, uint64_t seed, enum arm_id id,
		  double seconds, struct trial_result *result,
		  struct error *error)
{
	const struct arm *arm = &arms[id];
	struct rig_options rig_options =
		rig_options_for(setup, seed, id, seconds);
	struct trial trial = { .recovery = { .mode = RECOVERY_BACKGROUND,
					     .bad_reads_wait =
						     setup->bad_reads_wait ||
						     arm->bad_reads_wait,
					     .read = on_read,
					     .context = &trial } };
	struct repair_options options = { .order = arm->order,
					  .workers = setup_workers(setup, id),
					  .mended = on_mended,
					  .context = &trial };
	unsigned victim = (unsigned)(seed % rig_options.nodes);
	struct rig *rig = &trial.rig;
	int rc = rig_start(rig, &rig_options, error);

	/* Where every bad read waits for a rebuild, all heat pays. */
	if (setup->bad_reads_wait && options.order == REPAIR_HOT)
		options.order = REPAIR_HOTTEST;
	if (!rc)
		rc = pool_warm(&trial, error);
	if (!rc && !arm->nothing_lost)
		rig_lose(rig, victim);
	if (!rc)
		rc = rig_mount(rig, &trial.recovery, error);
	if (!rc)
		rc = recovery_claim(rig->recovery, error);
	if (!rc && !arm->nothing_lost)
		rc = spare_take(rig, victim, error);
	if (!rc && rig_options.slow_ms)
		rig_slow(rig, victim);
	if (!rc) {
		rig_charge(rig, true);
		rc = arm->nothing_lost ? only_read(rig, result, error)
				       : rebuild_under_reads(&trial, &options,
							     result, error);
	}
	rig_end(rig);
	return rc;
}
