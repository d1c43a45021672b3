/* The counts that are kept: see census.c. All needs the state lock. */
#pragma once

#include "fs/store/segments/segments.h"

#define COHORT_PAGE_SEGMENTS 64

/* A change to them is one of these too, modulo 2^64. */
struct census_totals {
	uint64_t segments, stored_bytes;
	uint64_t live_bytes, saved_bytes; /* plain, and less by compression */
	uint64_t weight;		  /* of the cohorts, to check them by */
};

struct census {
	struct census_totals totals;
	bool looked, counted; /* for totals in the index; they are known */
	bool unsaved;
	uint64_t rebuilds; /* map_rebuilds() when all was last counted */
	uint64_t cohorts;
	struct writer touched; /* ids of segments that may have changed band */
	/* The full count up to an id, which changes go on to keep right. */
	struct mutex check_lock; /* taken before the state lock */
	uint64_t checked_id;
	struct census_totals checked;
};

void totals_add(struct census_totals *sum, const struct census_totals *part);
/* Counts a change to a segment or its usage. It leaves the index alone. */
void census_note(struct segments *segments, uint64_t id,
		 const struct census_totals *change);
/* Once such a change is whole. Values given out end here. */
void census_relax(struct segments *segments);

/*
 * Not in the middle of a segment's change: counts afresh if the index has been
 * rebuilt. True: it had, so what was read from local records is to be read
 * again.
 */
bool census_mend(struct segments *segments);

/* Counts a segment's record in, or with a sign of -1 out. */
void cohort_count(struct segments *segments, const struct segment *segment,
		  int sign);
/* Gives what the segment adds to its cohort, and returns that one's number. */
uint64_t cohort_of_one(struct segments *segments, const struct segment *segment,
		       struct cohort *one);
/* A hash under which the weight of a sum is the sum of the weights. */
uint64_t cohort_weigh(uint64_t number, const struct cohort *cohort);
bool cohort_has(struct segments *segments, uint64_t number, uint64_t id);
/* Start with a key of just KEY_COHORT. False: there is no more. */
bool cohort_next(struct segments *segments, struct key *cursor,
		 struct cohort *cohort);
/* Its lowest id above `after`, or 0. */
uint64_t cohort_next_id(struct segments *segments, uint64_t number,
			uint64_t after);
void cohort_add(struct cohort *sum, const struct cohort *part, int sign);
uint64_t cohort_page_mask(struct value value);

/* The band that a segment belongs in, and the one that it is in. */
unsigned band_due(struct segments *segments, uint64_t id);
unsigned band_filed(struct segments *segments, uint64_t id);
/* As band_next(), whether or not the index has lost them. */
uint64_t band_seek(struct segments *segments, unsigned band, uint64_t after);
void bands_settle(struct segments *segments);
