/*
 * What a repair has done and has left, for its report and for those who watch.
 * Every call is safe from any thread, and none calls the store.
 */
#pragma once

#include "recovery/backlog.h"

struct account;

struct account *account_new(void);
void account_free(struct account *account);

/* Starts from nothing. The options must last until account_close(). */
void account_open(struct account *account, const struct repair_options *options,
		  bool commanded);
void account_close(struct account *account);

/* What to pass to store_mend(), so that each helper's bytes are counted. */
struct mend_options account_mend_options(struct account *account);

void account_segment(struct account *account, uint64_t segment, int rc,
		     const struct mend_report *report);
void account_metadata(struct account *account,
		      const struct mend_report *report);
void account_backlog(struct account *account,
		     const struct backlog_counts *counts);

void account_report(struct account *account, struct repair_report *report);
