/*
 * The bytes of numbered files, as extents that point into segments. The store
 * knows no file sizes: what no extent covers is a hole, and reads as zeros.
 * Files count from 1. For those of a snapshot, see snapshots.h.
 *
 * Call these between store_begin() and store_end(), but for the one that says
 * otherwise. `mapped` is the caller's count of the file's bytes outside holes,
 * which they keep right.
 */
#pragma once

#include "fs/base/memory.h"
#include "fs/store/records.h"

/* `len` was announced to store_begin(). */
void extents_write(struct store *store, uint64_t file, uint64_t at,
		   const void *bytes, size_t len, uint64_t *mapped);

/*
 * Makes `len` bytes of `file`, from `at` on, the very bytes and holes that
 * `source` has from `from` on. In one file the two must not overlap. The pool
 * must have FEATURE_CLONES.
 */
void extents_share(struct store *store, uint64_t source, uint64_t from,
		   uint64_t len, uint64_t file, uint64_t at, uint64_t *mapped);

/* The bytes in a range that no snapshot or clone has too. */
uint64_t extents_unshared(struct store *store, uint64_t file, uint64_t from,
			  uint64_t to);
/* The room that those give back when they go: less, if they are compressed. */
uint64_t extents_room(struct store *store, uint64_t file, uint64_t from,
		      uint64_t to);

/*
 * Makes a hole from `from` up to `to`. It stops after `limit` extents, if that
 * is not 0, and returns whether it finished.
 */
bool extents_punch(struct store *store, uint64_t file, uint64_t from,
		   uint64_t to, unsigned limit, uint64_t *mapped);

/* Gives the first extent that ends after `at`. False: there is none. */
bool extents_next(struct store *store, uint64_t file, uint64_t at,
		  uint64_t *from, uint64_t *to);

/* A read in two steps, so that no lock is held while the backends work. */
struct extents_read;

/* `len` is from 1 to STORE_WRITE_BYTES_MAX. */
struct extents_read *extents_read_start(struct store *store, uint64_t file,
					uint64_t at, size_t len);

/*
 * Call after store_end(), exactly once. The checked bytes are at `*bytes` until
 * the caller drops `*buffer`. -EAGAIN: they moved meanwhile, so start again.
 * -EIO: they are lost.
 */
int extents_read_finish(struct extents_read *read, struct buffer **buffer,
			const uint8_t **bytes);
