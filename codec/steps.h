/* The inside of a plan: program.c compiles it and steps.c runs it. */
#pragma once

#include "codec/planner.h"

struct step {
	unsigned rows;
	unsigned columns;
	/* Sources, then targets. From plan.buffers up they are scratch. */
	unsigned *operands;
	uint8_t *tables; /* NULL: one row, the XOR of the sources */
};

struct steps {
	struct plan plan;
	unsigned count;
	struct step *list;
	unsigned scratch_count;
	struct plan_fetch *fetches;
	uint8_t *params;
};
