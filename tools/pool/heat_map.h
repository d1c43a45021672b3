/* A picture of a pool's segments: how hot they are, and which are whole. */
#pragma once

#include "recovery/recovery.h"

enum heat_class {
	HEAT_HOT,  /* read at least twice as much as the average segment */
	HEAT_WARM, /* read at all */
	HEAT_COLD,
	HEAT_CLASSES,
};

/* Of the segments in a cell. */
#define CELL_WHOLE '#'
#define CELL_MIXED '+'
#define CELL_WAITING '.' /* for a repair or a conversion */
#define CELL_LOST 'X'	 /* one of them, in part */

struct heat_band {
	uint64_t segments, whole; /* the latter by a sample, if they are many */
	char *cells; /* the segments by age, an equal share in each */
};

/* A band for each class, of `cells` at most. Free them, and their cells. */
struct heat_band *heat_map(struct store *store, struct recovery *recovery,
			   unsigned cells);
