/* Decides what a segment needs, and takes it through those steps. */
#pragma once

#include "fs/store/reclaim/reclaim.h"

struct repair;

/* These take the state lock themselves, or do without it. */

struct repair *repair_new(struct mutex *lock, struct roster *roster,
			  struct versions *versions, struct segments *segments,
			  struct files *files, struct reclaim *reclaim);
/* As store_mend(). */
int repair_mend(struct repair *repair, uint64_t id,
		const struct mend_options *options, struct mend_report *report);

/* As store_segment_health(). */
int repair_health(struct repair *repair, uint64_t id,
		  struct segment_health *health);
/* As store_segment_find() and store_backlog(). */
int repair_find(struct repair *repair, struct segment_query query,
		uint64_t after, struct segment_health *health);
void repair_backlog(struct repair *repair, struct store_backlog *backlog);

/* As store_retier(). */
int repair_retier(struct repair *repair, uint64_t id, bool hot,
		  struct mend_report *report);

/* As store_recompress(). */
int repair_recompress(struct repair *repair, uint64_t id,
		      struct mend_report *report);

/* As store_balance(). */
int repair_balance(struct repair *repair);

/* As store_verify(). */
int repair_verify(struct repair *repair, uint64_t id,
		  struct mend_report *report);
/* As store_list_losses(). */
int repair_list_losses(struct repair *repair, mend_loss_fn *each,
		       void *context);

/* These need the state lock. */

/* Works out what the segment needs. */
void repair_assess(struct repair *repair, const struct segment_view *view,
		   const struct mend_options *options,
		   struct segment_needs *need);

/* Starts from the first segment again, as members have joined. */
void balance_restart(struct repair *repair);
