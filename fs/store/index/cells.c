#include "fs/store/index/cells.h"

#include "fs/base/memory.h"
#include "fs/base/mutex.h"
#include "fs/base/util.h"

#include <endian.h>

static uint32_t end_of(const struct cells *cells)
{
	return cells->pages * PAGE_BYTES - PAGE_SPARE_BYTES;
}

struct cells *cells_new(unsigned level, size_t bytes)
{
	size_t pages =
		howmany(bytes + PAGE_BYTES - CELLS_ROOM_BYTES, PAGE_BYTES);
	struct cells *cells = memory_new(pages, PAGE_BYTES);

	cells->level = (uint16_t)level;
	cells->pages = (uint32_t)pages;
	cells->top = end_of(cells);
	return cells;
}

/* As key_compare(). Keys are short, and a call to memcmp() would cost more. */
static inline int compare(struct value a, struct value b)
{
	size_t len = MIN(a.len, b.len), at = 0;

	for (uint64_t x, y; len >= sizeof(x);
	     at = MIN(at + sizeof(x), len - sizeof(x))) {
		memcpy(&x, a.bytes + at, sizeof(x));
		memcpy(&y, b.bytes + at, sizeof(y));
		if (x != y)
			return be64toh(x) < be64toh(y) ? -1 : 1;
		if (at + sizeof(x) == len)
			return (int)a.len - (int)b.len;
	}
	for (; at < len; at++)
		if (a.bytes[at] != b.bytes[at])
			return a.bytes[at] - b.bytes[at];
	return (int)a.len - (int)b.len;
}

unsigned cells_search(const struct cells *cells, unsigned from,
		      struct value key, bool *exact)
{
	*exact = false;
	for (unsigned end = cells->count; from < end;) {
		unsigned middle = (from + end) / 2;
		int order = compare(cell_key(cells, middle), key);

		if (!order) {
			*exact = true;
			return middle;
		}
		if (order < 0)
			from = middle + 1;
		else
			end = middle;
	}
	return from;
}

bool cells_span(const struct cells *cells, struct value key)
{
	return cells->count && compare(cell_key(cells, 0), key) <= 0 &&
	       compare(cell_key(cells, cells->count - 1), key) >= 0;
}

static size_t bytes_at(const struct cells *cells, unsigned at)
{
	return cell_bytes(cell_key(cells, at).len, cell_value(cells, at).len);
}

/* Closes the gaps that removed cells have left. */
static void compact(struct cells *cells)
{
	_Alignas(struct cells) uint8_t copy[PAGE_BYTES];
	const struct cells *old = memcpy(copy, cells, sizeof(copy));

	cells->top = end_of(cells);
	for (unsigned i = 0; i < old->count; i++) {
		size_t len = bytes_at(old, i) - sizeof(*old->offsets);

		cells->top -= (uint32_t)len;
		cells->offsets[i] = (uint16_t)cells->top;
		memcpy((uint8_t *)cells + cells->top, copy + old->offsets[i],
		       len);
	}
}

bool cells_insert(struct cells *cells, unsigned at, struct value key,
		  struct value value)
{
	size_t bytes = cell_bytes(key.len, value.len);
	size_t used = sizeof(*cells) + cells->used + bytes;
	uint32_t value_len = (uint32_t)value.len;
	uint16_t key_len = (uint16_t)key.len;

	if (howmany(used + PAGE_SPARE_BYTES, PAGE_BYTES) != cells->pages ||
	    (cells->pages > 1 && cells->count))
		return false;
	if (sizeof(*cells) + cells->count * sizeof(*cells->offsets) + bytes >
	    cells->top)
		compact(cells);
	cells->top -= (uint32_t)(bytes - sizeof(*cells->offsets));
	memmove(cells->offsets + at + 1, cells->offsets + at,
		(cells->count - at) * sizeof(*cells->offsets));
	cells->offsets[at] = (uint16_t)cells->top;
	cells->count++;
	cells->used += (uint32_t)bytes;

	uint8_t *cell = (uint8_t *)cells + cells->top;

	cell = mempcpy(cell, &value_len, sizeof(value_len));
	cell = mempcpy(cell, &key_len, sizeof(key_len));
	cell = mempcpy(cell, key.bytes, key.len);
	if (value.len)
		memcpy(cell, value.bytes, value.len);
	return true;
}

void cells_remove(struct cells *cells, unsigned at)
{
	cells->used -= (uint32_t)bytes_at(cells, at);
	cells->count--;
	memmove(cells->offsets + at, cells->offsets + at + 1,
		(cells->count - at) * sizeof(*cells->offsets));
}

void cells_move(struct cells *from, unsigned at, struct cells *to)
{
	for (unsigned i = at; i < from->count; i++) {
		bool fits = cells_insert(to, to->count, cell_key(from, i),
					 cell_value(from, i));

		assert(fits);
		from->used -= (uint32_t)bytes_at(from, i);
	}
	from->count = (uint16_t)at;
}
