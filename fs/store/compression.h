/*
 * Segments are compressed with zstd as they are sealed, so a write waits for
 * none of it, and is admitted at its plain size. Each segment's record has its
 * own level: format/slices.h.
 */
#pragma once

#include "fs/store/mend.h"

/*
 * Replaces `compress_level` of the options, for what is written from now on.
 * Any but 0 gives the pool FEATURE_COMPRESSION, as soon as it can be written.
 */
void store_set_compression(struct store *store, unsigned level);
unsigned store_compression(struct store *store);

/*
 * Stores a segment again at that level, unless it has it or would stay plain.
 * The result is durable with the next flush. -ENOSPC: it would grow, into room
 * that is not free. -ENOTCONN: a backend that it needs is away.
 */
int store_recompress(struct store *store, uint64_t id,
		     struct mend_report *report);
