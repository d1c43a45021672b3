/*
 * What a repair has done and has left, for its report and for those who watch.
 * Every call is safe from any thread, and none calls the store.
 */
#pragma once

#include "recovery/backlog.h"

struct repair_stats;

struct repair_stats *stats_new(void);
void stats_free(struct repair_stats *stats);

/* Starts from nothing. The options must last until stats_close(). */
void stats_open(struct repair_stats *stats,
		const struct repair_options *options, bool commanded);
void stats_close(struct repair_stats *stats);

/* What to pass to store_mend(), so that each helper's bytes are counted. */
struct mend_options stats_mend_options(struct repair_stats *stats);

void stats_segment(struct repair_stats *stats, uint64_t segment, int rc,
		   const struct mend_report *report);
void stats_jump(struct repair_stats *stats);
void stats_metadata(struct repair_stats *stats,
		    const struct mend_report *report);
void stats_backlog(struct repair_stats *stats,
		   const struct backlog_counts *counts);

void stats_report(struct repair_stats *stats, struct repair_report *report);
