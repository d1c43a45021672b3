/*
 * The store turns a pool's backends into ordered records (records.h) and the
 * bytes of numbered files (extents.h), which survive crashes and lost backends.
 * This header opens and closes it. members.h changes its backends, and mend.h
 * restores its redundancy. Every call is safe from any thread.
 */
#pragma once

#include "codec/layout.h"
#include "fs/backend/backend.h"

#define POOL_ID_BYTES 16
#define POOL_BACKENDS_MAX LAYOUT_WIDTH_MAX
#define POOL_NOTES_MAX 8192
#define DEADLINE_MS_DEFAULT 30000

#define BLOCK_BYTES_MIN 4096 /* and a multiple of it */
#define BLOCK_BYTES_MAX (16 << 20)
#define BLOCK_BYTES_DEFAULT (64 << 10)
#define SEGMENT_BYTES_MIN (16 << 10)
#define SEGMENT_BYTES_MAX (64 << 20)
#define SEGMENT_BYTES_DEFAULT (8 << 20)
#define COMPRESS_LEVEL_MAX 19
#define COMPRESS_LEVEL_DEFAULT 3

struct keyring;
struct store;

struct store_format {
	const char *layout;
	const uint8_t *params; /* for layout_new(), or NULL */
	size_t params_len;
	uint64_t block_bytes; /* 0: the default */
	uint64_t segment_bytes;
	struct keyring *keyring; /* to encrypt it: see keyring.h */
};

/* See tiers.h. */
struct store_hot {
	const char *layout; /* NULL: none */
	double share;	    /* of the data that may have it; 0: the default */
};

/* Zeros give the defaults. */
struct store_options {
	const char *cache_dir; /* required: the index goes under it */
	const char *holder;    /* what a second writer is told about us */
	/* The pool file's own settings, for the labels. NULL: as they are. */
	const char *notes;
	/*
	 * For an encrypted pool, and it must outlast the store. With one, what
	 * is not authentic counts as damaged, labels too.
	 */
	struct keyring *keyring;
	/*
	 * With `read_only` and no keyring: opens an encrypted pool all the
	 * same, with no records, for store_status() to tell what the labels do.
	 */
	bool keyless;
	bool read_only; /* writes nothing to any backend */
	bool degraded;	/* write even with half of the backends, or in doubt */
	/* Addresses whose history the owner gives up, should there be two. */
	const char *const *given_up;
	unsigned given_up_count;
	/* Starts no thread: work is done by the caller and by store_tick(). */
	bool manual;
	unsigned deadline_ms;  /* a slower backend has failed; default 30 s */
	uint64_t memory_bytes; /* for buffers and caches; default 128 MiB */
	struct store_hot hot;  /* one that does not fit the pool is left out */
	unsigned compress_level; /* see compression.h; 0: none */
	/* For experiments: calls go as they come, and reads round nothing but a
	 * loss. */
	bool first_come;
	/* With `manual`, and not 0: fixes every id that would be random. */
	uint64_t seed;
	/* For tests: the sizes at which things happen are halved so often. */
	unsigned shrink;
	/* Optional: called while store_open() builds the index. */
	void (*progress)(void *context, uint64_t done_bytes,
			 uint64_t total_bytes);
	void *progress_context;
};

static inline uint64_t store_scaled(const struct store_options *options,
				    uint64_t size)
{
	return size >> options->shrink;
}

/*
 * Labels empty backends as a new pool. It checks everything first, and leaves
 * nothing behind when it fails. The backends stay the caller's.
 * -EINVAL: a bad layout or size. -EEXIST: a backend belongs to a pool.
 */
int store_create(struct backend *const *backends, unsigned count,
		 const struct store_format *format, uint8_t id[POOL_ID_BYTES],
		 struct error *error);

/* What a pool would be like after a change. The sizes are estimates. */
struct store_forecast {
	char *layout; /* free it */
	unsigned backends, tolerance;
	uint64_t usable_bytes, free_bytes; /* of users' data */
	uint64_t moving_bytes;		   /* to be written to the backends */
};

/* Makes the checks of store_create(), and changes nothing. */
int store_forecast_new(struct backend *const *backends, unsigned count,
		       const struct store_format *format,
		       struct store_forecast *forecast, struct error *error);

struct store_erasure {
	int rc; /* -ENOENT: it has no label. -EXDEV: it has another pool's */
	char cause[REASON_BYTES_MAX];
};

/*
 * Removes the objects of the pool `id` from each backend that has its label and
 * no other, the labels last, and tells how each went. It takes the backends
 * over, and removes the index too. When it fails, as store_open() would, it has
 * removed nothing. Of the options it reads the deadline and `cache_dir`, if
 * any.
 */
int store_destroy(struct backend *const *backends, unsigned count,
		  const uint8_t *id, const struct store_options *options,
		  struct store_erasure *erasures, struct error *error);

/*
 * Opens the pool `id`, or with NULL the one pool that the backends belong to.
 * They come in any order, and any may be missing. The store takes them over,
 * and has closed them when this fails.
 *
 * It opens read-only with more backends lost than the layout bears. Without
 * `degraded` it does so too with half of them or fewer, and when those that are
 * away may know more of the journal: see store_status().
 *
 * -EBUSY: another process has it. -ENODEV: too little is left to find the whole
 * tree. -EMLINK: there are two histories. -EPROTONOSUPPORT: a newer format.
 * -ENOKEY: it is encrypted. -EKEYREJECTED: it is not, or by another passphrase.
 * An error that blame_of() lays on the host or the caller comes as it is.
 */
int store_open(struct backend *const *backends, unsigned count,
	       const uint8_t *id, const struct store_options *options,
	       struct store **opened, struct error *error);

/*
 * Says that it is about to be closed. Its upkeep ends, and so do long listings
 * and checkpoints that others wait for, with -ECANCELED.
 */
void store_wind_up(struct store *store);
/* Makes everything durable and frees the store, also when it fails. */
int store_close(struct store *store);
/* Frees the store with no further write, as a crash would. */
void store_abandon(struct store *store);

/* Replaces the notes, which the labels get with the next upkeep or close. */
void store_set_notes(struct store *store, const char *notes);

/* Returns once every change that ended before the call is durable. */
int store_flush(struct store *store);

/*
 * Does the upkeep that is due: flush, free, clean, checkpoint. Unless the store
 * is `manual`, its own threads do.
 */
int store_tick(struct store *store);

struct store_read_event {
	uint64_t segment;
	uint32_t at;
	size_t bytes;
	bool tiered;   /* the pool has a hot layout */
	bool waiting;  /* it had to go round a shard that is not yet rebuilt */
	bool rebuilt;  /* it used a shard on an unfinished replacement */
	bool seekless; /* it was waiting, on backends that need no time to seek
			*/
};

/*
 * How recovery learns what the store sees. Calls come from any thread, maybe
 * under the store's locks: be quick, and do not call the store. Each is
 * optional.
 */
struct store_observer {
	void *context;
	void (*read)(void *context, const struct store_read_event *event);
	/* Follows read() if that was waiting. This one may call the store. */
	void (*bad_read)(void *context, uint64_t segment);
	/* That part of what was live in a segment has gone to another. */
	void (*moved)(void *context, uint64_t from, uint64_t to, double part);
	/* A segment was found, or written, with a bad or missing shard. */
	void (*damaged)(void *context, uint64_t segment);
	void (*freed)(void *context, uint64_t segment);
	/* A backend failed, came back, joined or left. */
	void (*members_changed)(void *context);
};

/* Once it returns, the observer before gets no more calls. NULL: none. */
void store_observe(struct store *store, const struct store_observer *observer);

/* In bytes of users' data once it is compressed, as df shows them. */
struct store_space {
	uint64_t total_bytes;
	uint64_t used_bytes;
	uint64_t free_bytes; /* with what the cleaner can win back */
	/* Of the live data in sealed segments: its size, and how much less it
	 * takes. */
	uint64_t plain_bytes, saved_bytes;
};

void store_space(struct store *store, struct store_space *space);
/* The data in a full segment. */
uint32_t store_segment_bytes(struct store *store);
