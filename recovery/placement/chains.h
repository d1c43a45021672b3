/* Local search by ejection chains. */
#pragma once

#include "recovery/placement/assignment.h"

/*
 * Lowers the misfit, and then the price, until no chain does or `work`, which
 * counts the moves weighed, has run down to 0.
 */
void chains_improve(struct assignment *assignment, uint64_t *seed,
		    uint64_t *work);
