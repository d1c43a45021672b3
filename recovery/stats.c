#include "recovery/stats.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"

#include <string.h>

/* The rate is taken over the last one to two of these. */
#define RATE_WINDOW_NS 10000000000

struct mark {
	uint64_t ns, bytes;
};

struct repair_stats {
	pthread_mutex_t lock; /* all below */
	const struct repair_options *options;
	struct repair_report report;
	uint64_t start_ns, end_ns;
	struct mark older, newer;
};

struct repair_stats *stats_new(void)
{
	struct repair_stats *stats = memory_new(1, sizeof(*stats));

	pthread_mutex_init(&stats->lock, NULL);
	return stats;
}

void stats_free(struct repair_stats *stats)
{
	pthread_mutex_destroy(&stats->lock);
	free(stats);
}

void stats_open(struct repair_stats *stats,
		const struct repair_options *options, bool commanded)
{
	pthread_mutex_lock(&stats->lock);
	stats->options = options;
	stats->report = (struct repair_report){
		.total = { .running = true, .commanded = commanded },
	};
	stats->start_ns = clock_ns();
	stats->older = stats->newer = (struct mark){ stats->start_ns, 0 };
	pthread_mutex_unlock(&stats->lock);
}

void stats_close(struct repair_stats *stats)
{
	pthread_mutex_lock(&stats->lock);
	stats->report.total.running = false;
	stats->end_ns = clock_ns();
	pthread_mutex_unlock(&stats->lock);
}

static void helper_add(struct repair_report *report, uint32_t member,
		       uint64_t bytes)
{
	struct repair_helper *helpers = report->helpers;
	unsigned i = 0;

	while (i < report->helper_count && helpers[i].member < member)
		i++;
	if (i == report->helper_count || helpers[i].member != member) {
		if (report->helper_count == MEMBERS_MAX)
			return;
		memmove(&helpers[i + 1], &helpers[i],
			(report->helper_count++ - i) * sizeof(*helpers));
		helpers[i] = (struct repair_helper){ .member = member };
	}
	helpers[i].bytes += bytes;
}

static void fetched(void *context, uint32_t member, unsigned position,
		    unsigned block, uint64_t bytes)
{
	struct repair_stats *stats = context;

	pthread_mutex_lock(&stats->lock);
	helper_add(&stats->report, member, bytes);
	if (stats->options->fetched)
		stats->options->fetched(stats->options->context, member,
					position, block, bytes);
	pthread_mutex_unlock(&stats->lock);
}

struct mend_options stats_mend_options(struct repair_stats *stats)
{
	pthread_mutex_lock(&stats->lock);

	struct mend_options options = {
		.topology = stats->options->topology,
		.dry_run = stats->options->dry_run,
		.assume_replaced = stats->options->assume_replaced,
		.assume_count = stats->options->assume_count,
		.fetched = fetched,
		.context = stats,
	};

	pthread_mutex_unlock(&stats->lock);
	return options;
}

void stats_segment(struct repair_stats *stats, uint64_t segment, int rc,
		   const struct mend_report *report)
{
	struct repair_progress *total = &stats->report.total;
	uint64_t now = clock_ns();

	pthread_mutex_lock(&stats->lock);
	total->segments += !rc;
	total->bytes_read += report->bytes_read;
	total->bytes_written += report->bytes_written;
	if (now > stats->newer.ns + RATE_WINDOW_NS) {
		stats->older = stats->newer;
		stats->newer = (struct mark){ now, total->bytes_written };
	}
	if (stats->options->mended)
		stats->options->mended(stats->options->context, segment, rc);
	pthread_mutex_unlock(&stats->lock);
}

void stats_jump(struct repair_stats *stats)
{
	pthread_mutex_lock(&stats->lock);
	stats->report.jumps++;
	pthread_mutex_unlock(&stats->lock);
}

void stats_metadata(struct repair_stats *stats,
		    const struct mend_report *report)
{
	pthread_mutex_lock(&stats->lock);
	stats->report.metadata_bytes_read += report->bytes_read;
	stats->report.metadata_bytes_written += report->bytes_written;
	pthread_mutex_unlock(&stats->lock);
}

void stats_backlog(struct repair_stats *stats,
		   const struct backlog_counts *counts)
{
	struct repair_progress *total = &stats->report.total;

	pthread_mutex_lock(&stats->lock);
	total->segments_waiting = counts->waiting;
	total->bytes_waiting = counts->waiting_bytes;
	total->segments_lost = counts->lost;
	total->segments_failed = counts->failed;
	stats->report.segments_stranded = counts->stranded;
	pthread_mutex_unlock(&stats->lock);
}

void stats_report(struct repair_stats *stats, struct repair_report *report)
{
	struct repair_progress *total = &report->total;

	pthread_mutex_lock(&stats->lock);
	*report = stats->report;

	uint64_t now = total->running ? clock_ns() : stats->end_ns;
	struct mark since = stats->older;

	total->seconds = (double)(now - stats->start_ns) / 1e9;
	pthread_mutex_unlock(&stats->lock);

	if (now > since.ns)
		total->bytes_s = (double)(total->bytes_written - since.bytes) *
				 1e9 / (double)(now - since.ns);
	if (total->bytes_s > 0)
		total->seconds_left =
			(double)total->bytes_waiting / total->bytes_s;
	else if (total->running)
		total->seconds_left = -1;
}
