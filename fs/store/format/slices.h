/*
 * A compressed segment. Its plain bytes are cut into slices of one size, each
 * slice is compressed by itself or left as it is, and they are stored end to
 * end:
 *
 *	plain	|  slice 0  |  slice 1  |  slice 2  | 3 |
 *	stored	| 0 |  slice 1  | 2 |3|
 *
 * Extents point into the plain bytes. A slice knows nothing of files, so small
 * files and small appends are compressed together with their neighbours.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/base/memory.h"

#define SLICE_BYTES (32u << 10)

/* The part of a segment's record. All zeros: the segment is plain. */
struct slices {
	uint8_t level;
	uint32_t plain_bytes;
	const uint8_t *table; /* not owned; a u16 for each slice */
};

size_t slices_table_bytes(const struct slices *slices);
void slices_encode(const struct slices *slices, struct writer *out);
/* The table points into the input. False: it does not add up to that many. */
bool slices_decode(struct reader *in, uint32_t stored_bytes,
		   struct slices *slices);

struct slice {
	uint32_t plain_at, plain_len;
	uint32_t at, len; /* as stored; plain if the lengths are equal */
};

/* The one that holds a plain offset. Past the last comes an empty one. */
struct slice slice_at(const struct slices *slices, uint32_t plain_at);
struct slice slice_next(const struct slices *slices, const struct slice *slice);
/*
 * The stored offset that is as far into its slice as the plain one. So ranges
 * that adjoin still do, and all of them share out the stored bytes exactly.
 */
uint32_t slices_project(const struct slices *slices, uint32_t plain_at);

/* A segment's bytes, as they are to be stored. */
struct packed {
	struct buffer *data;
	uint32_t bytes;
	struct slices slices; /* its table is owned */
};

/* With level 0, or when too little would be gained, the result is plain. */
struct packed slices_compress(struct buffer *plain, uint32_t bytes,
			      unsigned level);
void packed_free(struct packed *packed);

/* For one thread at a time. Its size is fixed, whatever it is given. */
struct inflater;

struct inflater *inflater_new(void);
void inflater_free(struct inflater *inflater);
/* Fills `plain_len` bytes, and never more. -EBADMSG. */
int slice_inflate(struct inflater *inflater, const struct slice *slice,
		  const uint8_t *stored, uint8_t *plain);
