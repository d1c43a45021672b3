/* The part of ncfs convert that gives stored data the pool's compression. */
#pragma once

#include "tools/pool/change.h"

/* The level that the request names, or else the pool file. It checks the room.
 */
int recompress_check(const struct change *change,
		     const struct pool_request *request, unsigned *level);
/* Sets that level, in the pool file too. */
int recompress_wish(struct change *change, const struct pool_request *request);
/* Takes every segment in turn, so running it again resumes it. */
int recompress_all(struct task *task);
