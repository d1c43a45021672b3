/*
 * The bytes of one node of the tree: cells, each a key and a value, in order.
 *
 *	| head | an offset for each cell > ... free ... < cells | spare |
 *
 * A node is one page. A cell that is too large for that has a node of several
 * pages to itself. Numbers are as the host has them. Nothing here does I/O, and
 * nothing is checked: the bytes are our own, as their checksum has shown.
 */
#pragma once

#include "fs/store/index/pager.h"
#include "fs/store/records.h"

#include <string.h>

#define CELL_HEAD_BYTES 6 /* u32 the value's length, u16 the key's */

struct cells {
	uint16_t count;
	uint16_t level; /* 0: a leaf */
	uint32_t pages;
	uint32_t top;  /* the offset of the lowest cell */
	uint32_t used; /* by cells and their offsets */
	uint16_t offsets[];
};

/* What the cells of one page may use. */
#define CELLS_ROOM_BYTES (PAGE_BYTES - PAGE_SPARE_BYTES - sizeof(struct cells))

static inline size_t cell_bytes(size_t key_len, size_t value_len)
{
	return sizeof(uint16_t) + CELL_HEAD_BYTES + key_len + value_len;
}

static inline struct value cell_key(const struct cells *cells, unsigned at)
{
	const uint8_t *cell = (const uint8_t *)cells + cells->offsets[at];
	uint16_t len;

	memcpy(&len, cell + 4, sizeof(len));
	return (struct value){ cell + CELL_HEAD_BYTES, len };
}

static inline struct value cell_value(const struct cells *cells, unsigned at)
{
	const struct value key = cell_key(cells, at);
	uint32_t len;

	memcpy(&len, key.bytes - CELL_HEAD_BYTES, sizeof(len));
	return (struct value){ key.bytes + key.len, len };
}

/* Empty, with room for a cell of so many cell_bytes(). Release with free(). */
struct cells *cells_new(unsigned level, size_t bytes);

/* The first cell from `from` on whose key is not below `key`, or the count. */
unsigned cells_search(const struct cells *cells, unsigned from,
		      struct value key, bool *exact);
/* Whether the key lies between the first and the last, or is one of them. */
bool cells_span(const struct cells *cells, struct value key);

/* False: there is no room. Neither key nor value may lie in `cells`. */
bool cells_insert(struct cells *cells, unsigned at, struct value key,
		  struct value value);
void cells_remove(struct cells *cells, unsigned at);
/* Moves those from `at` on to the end of `to`, which has room for them. */
void cells_move(struct cells *from, unsigned at, struct cells *to);
