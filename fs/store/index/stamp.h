/* What vouches for a saved index, and says how far it has got. No I/O. */
#pragma once

#include "fs/store/index/pager.h"

enum place_kind {
	PLACE_NONE,
	/* It has the parts before `at` of the checkpoint `anchor`. */
	PLACE_LOADING,
	/* It has all before `frame`, with which the object `anchor` ends. */
	PLACE_AFTER,
	/* It has `frame`, which lies at `at` in the journal `anchor`. */
	PLACE_WITHIN,
};

/* A place in the pool's history. The journal gives it its meaning. */
struct index_place {
	enum place_kind kind;
	uint64_t anchor, frame, at;
	/* The pool's checkpoint then, and the size of the records in it. */
	uint64_t checkpoint, checkpointed_bytes;
};

struct stamp {
	uint64_t serial; /* higher in each later one */
	struct index_place place;
	struct page_ref root;
	uint64_t record_bytes;
	const uint8_t *used; /* a bit for each page */
	size_t used_bytes;
};

void stamp_encode(const struct stamp *stamp, struct writer *out);
/* Ignores what follows it. `used` points into the input. -EBADMSG. */
int stamp_decode(const uint8_t *bytes, size_t len, struct stamp *stamp);
