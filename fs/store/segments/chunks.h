/*
 * Ranges of segments that threads read before anyone asks. A segment's stored
 * bytes change only along with its shards' tags, so a chunk serves only views
 * with its tag. It is no cache: it goes once it has served as much as it holds.
 */
#pragma once

#include "fs/store/segments/segments.h"

struct chunks;

struct chunks *chunks_new(uint64_t bytes_max);
/* Waits for the threads. From then on nothing is added. */
void chunks_stop(struct chunks *chunks);
void chunks_free(struct chunks *chunks);

/*
 * Starts to read a range for `reader`, which is not 0. It takes the view
 * over. False: other readers' chunks leave no room.
 */
bool chunks_add(struct chunks *chunks, uint64_t reader,
		struct segment_view *view, uint32_t at, uint32_t len);
/* The same for one read that is about to come, unless a chunk has some of it.
 */
void chunks_expect(struct chunks *chunks, struct segment_view *view,
		   uint32_t at, uint32_t len);
/*
 * Says where a reader has got to: what lies before may give way to new chunks.
 * Returns the bytes that it has from there on.
 */
uint64_t chunks_pass(struct chunks *chunks, uint64_t reader, uint64_t segment,
		     uint32_t at);
/* As view_read(), from chunks as far as they go. */
int chunks_read(struct chunks *chunks, struct segment_view *view, uint32_t at,
		uint32_t len, struct buffer **out, size_t *skip);
