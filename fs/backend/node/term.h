/*
 * A term tells one node what to compute: `rows` sums over its inputs, which are
 * slots of its own and the rows of terms that it asks its peers for. The peers'
 * terms are nested in it, so one request describes a star, a chain or any tree.
 */
#pragma once

#include "codec/layout.h"
#include "fs/backend/node/endpoint.h"
#include "fs/backend/node/wire.h"
#include "fs/base/checksum.h"

#define TERM_UNIT_BYTES 64 /* slots and slices are multiples of it */
#define TERM_ROWS_MAX 2048
#define TERM_INPUTS_MAX 4096
#define TERM_PEERS_MAX LAYOUT_WIDTH_MAX
#define TERM_ADDRESS_MAX (ENDPOINT_TEXT_MAX + sizeof(NODE_SCHEME))
/* For each slice, between nodes and from the mounting host alike. */
#define TERM_PATIENCE_MS 15000

enum term_origin {
	ORIGIN_NONE,
	ORIGIN_SHARD,  /* stored on the node, or being built there */
	ORIGIN_UPLOAD, /* the request's data */
};

struct term_peer {
	char address[TERM_ADDRESS_MAX];
	struct reader term; /* formatted */
	unsigned rows;	    /* parsing takes it from there */
};

struct term {
	unsigned rows;
	uint32_t slot_bytes, slice_bytes;
	enum term_origin origin;
	char name[BACKEND_NAME_MAX];
	uint8_t digest[DIGEST_BYTES];
	unsigned slot_count;
	uint16_t slots[TERM_ROWS_MAX];
	unsigned peer_count;
	struct term_peer peers[TERM_PEERS_MAX];
	uint8_t *matrix; /* rows by term_inputs() */
};

/* What a request to build a shard holds before its term. */
struct blueprint {
	const uint8_t *digest; /* NULL: any */
	const uint8_t *header;
	size_t header_len;
};

/* The slots, then each peer's rows. */
unsigned term_inputs(const struct term *term);
void term_format(const struct term *term, struct writer *out);
/* Takes all of `in`, and points into it. Free the matrix. -EPROTO. */
int term_parse(struct reader in, struct term *term);

void blueprint_format(const struct blueprint *blueprint, struct writer *out);
/* Points into the input. */
void blueprint_parse(struct reader *in, struct blueprint *blueprint);
