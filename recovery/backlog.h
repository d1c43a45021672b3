/*
 * What a repair has left to do: the segments that wait, those in flight, and
 * those that it has given up on. It asks the store how each one is, and decides
 * which deserve another try, so that none is looped on. One thread at a time.
 *
 * The store's counts say how much there is. Only the next thousand segments of
 * the sweep are listed, with those that are hot or were reported, so a repair
 * starts at once and its memory is bounded.
 */
#pragma once

#include "recovery/heat.h"
#include "recovery/recovery.h"

struct backlog;

struct backlog_counts {
	uint64_t waiting; /* with those in flight */
	uint64_t waiting_bytes;
	uint64_t in_flight, in_flight_bytes;
	uint64_t lost, failed, stranded;
	int failure; /* why the last of the failed ones did */
};

struct backlog *backlog_new(struct store *store, struct heat *heat,
			    enum repair_order order);
void backlog_free(struct backlog *backlog);

/* Starts the sweep afresh. `retry`: with those given up on too. */
void backlog_scan_start(struct backlog *backlog, bool retry);
/*
 * Works out whose turn it is, given the reads up to now. 1: call it again.
 * 0: it knows. Or an error.
 */
int backlog_advance(struct backlog *backlog);
/* Looks at one that was reported damaged or freed. */
void backlog_notice(struct backlog *backlog, uint64_t segment);
/* Forgets every failure, so that the next scan starts afresh. */
void backlog_forgive(struct backlog *backlog);

/* As backlog_advance() left it. False: none waits. */
bool backlog_first(struct backlog *backlog, uint64_t *segment, uint64_t *bytes);
/* Whether that one goes out of turn, for its heat. */
bool backlog_first_jumps(const struct backlog *backlog);
/* At most REPAIR_WORKERS_MAX are taken and not yet given back. */
void backlog_take(struct backlog *backlog, uint64_t segment, uint64_t bytes);
/* `rc` is that of store_mend(). */
void backlog_give_back(struct backlog *backlog, uint64_t segment, int rc);

struct backlog_counts backlog_counts(const struct backlog *backlog);
/* What recovery_repair() returns for a run that ended with these counts. */
int backlog_verdict(const struct backlog_counts *counts, struct error *error);
