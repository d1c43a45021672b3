/* Balanced placements for fr, for when no costs say where blocks should go. */
#pragma once

#include <stdint.h>

/*
 * Gives each block a mask of `copies` positions out of `width`. Loads differ by
 * one at most, and pairs of positions share as few blocks as can be found: with
 * 2 copies a regular graph, and with 3 a Steiner system where the sizes fit.
 */
void design_make(unsigned width, unsigned blocks, unsigned copies,
		 uint64_t *holders);
