/*
 * The journal's frames and the checkpoint's parts, and the changes that both
 * hold. Nothing here does I/O.
 *
 * Each has a header whose checksums start from the id of its journal or
 * checkpoint, so bytes left from any other never pass. With a keyring, which
 * may be NULL everywhere, an envelope follows the header and the rest is
 * encrypted.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/format/envelope.h"
#include "fs/store/records.h"

#define FRAME_MAGIC "ncfj"
#define FRAME_HEADER_BYTES 24
#define FRAME_BYTES_MAX (BACKEND_CALL_BYTES_MAX - FRAME_HEADER_BYTES)
#define PART_BYTES_MAX (8 << 20) /* packed or not */

enum change_kind {
	CHANGE_PUT = 1,
	CHANGE_DELETE,
	CHANGE_DATA, /* bytes of a segment that is not yet sealed */
};

struct change {
	enum change_kind kind;
	struct key key;	    /* put, delete */
	struct value value; /* put, data */
	uint64_t segment;   /* data */
	uint32_t at;	    /* data */
};

void change_put(struct writer *out, const struct key *key, const void *bytes,
		size_t len);
void change_delete(struct writer *out, const struct key *key);
void change_data(struct writer *out, uint64_t segment, uint32_t at,
		 const void *bytes, size_t len);
/* One huge change should not keep its memory for good. */
void changes_shrink(struct writer *writer);
/* 1: a change, whose value points into the input. 0: the end. -EBADMSG. */
int change_next(struct reader *in, struct change *change);

/* What a frame has before its changes. */
static inline size_t frame_head_bytes(const struct keyring *keyring)
{
	return FRAME_HEADER_BYTES + (keyring ? ENVELOPE_BYTES : 0);
}

/* Makes a frame of `len` bytes, its head among them, what is to be stored. */
void frame_seal(const struct keyring *keyring, uint8_t *frame, size_t len,
		uint64_t journal, uint64_t number);
/* The length of the frame that a header starts, or 0 if it starts none. */
size_t frame_length(const uint8_t header[FRAME_HEADER_BYTES], uint64_t journal,
		    uint64_t *number);
/*
 * The frame as it was before frame_seal(), but for its head: `frame` itself, or
 * a copy in `scratch`. NULL: it is not whole, or not authentic.
 */
const uint8_t *frame_open(const struct keyring *keyring, const uint8_t *frame,
			  size_t len, uint64_t journal, struct writer *scratch);

/* Compresses changes into a part, which replaces what `out` held. */
int part_pack(const struct keyring *keyring, uint64_t checkpoint,
	      uint32_t number, const uint8_t *changes, size_t len,
	      struct writer *out);
/* The reverse. -EBADMSG. */
int part_unpack(const struct keyring *keyring, uint64_t checkpoint,
		uint32_t number, const uint8_t *part, size_t len,
		struct writer *out);
