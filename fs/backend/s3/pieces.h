/*
 * S3 cannot append, so each append is an object of its own, a piece:
 *
 *	.pieces/NAME_START-END		both offsets as 16 hex digits
 *
 * To keep them few, every 32nd small append carries the bytes of the 31 before
 * it, which are then removed. Hence:
 *
 * 1. A piece is never rewritten, so a request that arrives late undoes nothing.
 * 2. Pieces may overlap, and where they do their bytes are equal.
 * 3. The object is as long as its pieces reach from 0 without a gap.
 *
 * A table of all pieces is kept in memory. It is trusted while this process is
 * the only writer, and else listed again when it matters.
 */
#pragma once

#include "fs/backend/s3/client.h"

struct s3_pieces;

struct s3_pieces *s3_pieces_new(struct s3_client *client);
void s3_pieces_free(struct s3_pieces *pieces);

/* After each claim: forgets the table, and says whether to trust the next. */
void s3_pieces_reset(struct s3_pieces *pieces, bool claimed);

/* Whether `name` is made of pieces: 1, 0 or an error. */
int s3_pieces_has(struct s3_pieces *pieces, const char *name);

/* The rest are as in backend.h, for the objects that are made of pieces. */
int s3_pieces_read(struct s3_pieces *pieces, const char *name,
		   const struct backend_range *ranges, size_t count);
int s3_pieces_append(struct s3_pieces *pieces, const char *name, uint64_t at,
		     const void *bytes, size_t len);
int s3_pieces_remove(struct s3_pieces *pieces, const char *name);
int s3_pieces_list(struct s3_pieces *pieces, const char *prefix,
		   backend_list_fn *each, void *context);
