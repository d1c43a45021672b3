/* The params of the fr layout: which positions hold each block. */
#pragma once

#include "codec/layout.h"

#define FR_BLOCKS_MAX 256 /* the outer code is over GF(2^8) */

struct fr_placement {
	unsigned width; /* each position must hold a block */
	unsigned blocks;
	unsigned copies;
	/* holders[block * copies + i], cheapest first, which repair follows. */
	const unsigned *holders;
};

/*
 * Makes the pinned layout of a placement. `spec` is "fr", with any of its
 * options: blocks and copies must agree with the placement, and data defaults
 * to the most that survives one loss more than the copies alone do. The result
 * has the full spec and the params to store. -EINVAL: `why` says what is wrong.
 */
int fr_layout_new(const char *spec, const struct fr_placement *placement,
		  struct layout **layout, char why[LAYOUT_WHY_MAX]);

/* What a spec asks for; 0 where it is silent. */
struct fr_options {
	unsigned blocks;
	unsigned data;
	unsigned copies;
};

/* -EINVAL: the spec is malformed or not fr's, as `why` says. */
int fr_options_parse(const char *spec, struct fr_options *options,
		     char why[LAYOUT_WHY_MAX]);
