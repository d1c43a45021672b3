/* The record of an extent, and the count of extents that share some bytes. */
#pragma once

#include "fs/store/records.h"

/* The file that holds all shared bytes. Its own extents are plain. */
#define SHARED_FILE 0
#define EXTENT_BYTES_MAX 17
#define BACKREF_BYTES 12
#define SHARE_BYTES 16

struct extent {
	uint64_t file, at;
	uint64_t segment; /* with `offset`, unless it is shared */
	uint32_t offset, len;
	bool shared;
	uint64_t address; /* if it is: where its bytes are in SHARED_FILE */
};

void extent_key(struct key *key, uint64_t file, uint64_t at);
/* Returns the length. */
size_t extent_encode(const struct extent *extent,
		     uint8_t bytes[EXTENT_BYTES_MAX]);
/* -EBADMSG. */
int extent_decode(const struct key *key, struct value value,
		  struct extent *extent);

/* The way back from a segment to a plain extent. */
void backref_key(struct key *key, const struct extent *extent);
void backref_encode(const struct extent *extent, uint8_t bytes[BACKREF_BYTES]);
/* -EBADMSG. */
int backref_decode(const struct key *key, struct value value,
		   struct extent *extent);

/* A run of SHARED_FILE, each byte of which `count` extents point to. */
struct share {
	uint64_t from, to;
	uint64_t count;
};

void share_encode(const struct share *share, uint8_t bytes[SHARE_BYTES]);
/* -EBADMSG. */
int share_decode(const struct key *key, struct value value,
		 struct share *share);
