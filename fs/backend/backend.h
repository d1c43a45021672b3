/*
 * A backend stores named objects. All of a pool's I/O goes through this table,
 * so faults and a seeking disk are layers over it.
 *
 * Making a backend does no I/O. Calls come from many threads at once, and may
 * block: the store keeps the deadlines. A backend that was unreachable must
 * work again when its disk or server is back: list() at once, the rest from the
 * next claim() on.
 *
 * A name is up to BACKEND_NAME_MAX - 1 of [a-z0-9.-], with at most one '/'
 * inside, and no part of it starts with a dot.
 *
 * Errors: -ENOENT no such object; -ENOSPC full, or over a quota; -EIO this call
 * failed; -ENOTCONN the whole backend is gone or unreachable; -ESTALE another
 * writer took it over; -EROFS it reads, and takes no writes; -EREMOTEIO its
 * server answers, but does not serve for now; and those that blame_of() lays on
 * the host or the caller. feedback.h carries the reason in words.
 */
#pragma once

#include "fs/backend/feedback.h"

#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

#define BACKEND_NAME_MAX 96
/* Objects that are named so may be many, and none is ever an anchor. */
#define BACKEND_BULK_PREFIX "checkpoint-"
#define BACKEND_ADDRESS_MAX 4096
/* The most that one read, put or append carries. */
#define BACKEND_CALL_BYTES_MAX ((size_t)1 << 30)

struct backend;
struct backend_coding;

struct backend_range {
	uint64_t at;
	size_t len;
	void *into;
};

struct backend_space {
	uint64_t total_bytes;
	uint64_t free_bytes;
	uint64_t device; /* equal for backends that share space; 0: unknown */
	int unwritable;	 /* what a write would give, if known: -EROFS... */
	uint32_t breaks; /* rises when it may have restarted unseen */
};

/* Returns 0 to go on; anything else ends the listing and is its result. */
typedef int backend_list_fn(void *context, const char *name, uint64_t size);

struct backend_ops {
	/*
	 * Checks that the place can start a new backend: it is empty, or absent
	 * and can be made. With `make`, makes it; without, changes nothing.
	 * -ENOTEMPTY: it holds something.
	 */
	int (*prepare)(struct backend *, bool make, struct error *);
	/*
	 * Undoes prepare(), if that made the place. Under a claim, it also
	 * clears away what the backend keeps besides the objects. Optional.
	 */
	void (*unprepare)(struct backend *);
	/*
	 * Makes this the only writer until close(); -EBUSY if another is. May
	 * be called again. While `anchor` names an object, a write fails with
	 * -ENOTCONN unless that object exists, so nothing lands in the empty
	 * directory that a lost disk leaves. Stores no object that list()
	 * shows.
	 *
	 * It works on a full backend. -EROFS, -EACCES: no other writer is
	 * known, but nothing may be written; reads work all the same.
	 */
	int (*claim)(struct backend *, const char *anchor);
	/*
	 * Fills each range. They come by rising offset, and may overlap.
	 * -EIO: short or bad.
	 */
	int (*read)(struct backend *, const char *name,
		    const struct backend_range *ranges, size_t count);
	/*
	 * read(), but it never sleeps, and spins no longer than until
	 * clock_ns() reaches `until_ns`. -EINPROGRESS: the bytes are on their
	 * way. -EAGAIN: only read() can tell. Optional.
	 */
	int (*read_cached)(struct backend *, const char *name,
			   const struct backend_range *ranges, size_t count,
			   uint64_t until_ns);
	/*
	 * Makes these bytes the whole object, and returns once it would survive
	 * a power cut. After a cut or an error, any mix of old and new bytes
	 * may be left; bytes that were equal in both stay. Where it can, it
	 * needs no new space for an object that does not grow.
	 */
	int (*put)(struct backend *, const char *name,
		   const struct iovec *parts, size_t count);
	/*
	 * Adds bytes at `at`, the sum of the earlier appends; 0 starts a new
	 * object. Returns once they would survive a power cut, which never
	 * harms the earlier ones. The object may show zeros past its end.
	 */
	int (*append)(struct backend *, const char *name, uint64_t at,
		      const void *bytes, size_t len);
	/* A power cut may bring the object back. No such object is no error. */
	int (*remove)(struct backend *, const char *name);
	/* Every object whose name starts with `prefix`, in any order. */
	int (*list)(struct backend *, const char *prefix, backend_list_fn *each,
		    void *context);
	/* After prepare(), also of a place that is yet to be made. */
	int (*space)(struct backend *, struct backend_space *space);
	/* Whether space() fails, as a write does, once the anchor is gone. */
	bool space_needs_anchor;
	/* Gives up the claim and frees the backend. No call is in flight. */
	void (*close)(struct backend *);
	/* For a backend that can combine blocks where they lie. Optional. */
	const struct backend_coding *coding;
};

struct backend {
	const struct backend_ops *ops;
	char *address; /* as the pool file has it */
};

bool backend_name_is_valid(const char *name);

/* The size of one object, through list(). */
int backend_size(struct backend *backend, const char *name, uint64_t *size);
