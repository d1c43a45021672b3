/* A pool's state, and all that `ncfs status` shows of it. ncfs(1) explains. */
#pragma once

#include "fs/base/text.h"
#include "recovery/scrub/scrub.h"
#include "tools/pool/heat_map.h"
#include "tools/pool/pool.h"

enum pool_state {
	STATE_UNKNOWN, /* the pool could not be looked at */
	STATE_HEALTHY,
	STATE_DEGRADED,
	STATE_REBUILDING,
	STATE_FAILED,
	STATE_COUNT,
};

extern const char *const pool_state_names[STATE_COUNT];
extern const char *const member_state_names[MEMBER_FAILED + 1];

struct backend_status {
	char *address;
	enum member_state state;
	bool has_cause; /* false from a mount of the first release */
	enum member_trouble trouble; /* read it by backend_trouble() */
	char *cause;
	uint32_t id; /* 0: the pool did not open, and the rest is not known */
	bool leaving;
	char *replaced_by;
	uint64_t total_bytes, free_bytes, shard_bytes, absent_bytes;
	uint64_t bytes_read, bytes_written;
	uint64_t read_errors, write_errors, checksum_errors;
	bool has_calls; /* likewise false from a mount of the first release */
	uint64_t reads, writes;
	double read_seconds, write_seconds;
	unsigned queue;
};

/* Of a rebuild or a scrub that is running. */
struct work_status {
	uint64_t segments_done, segments_total;
	uint64_t bytes_done, bytes_total; /* a scrub knows no total */
	double bytes_s;
	double seconds_left; /* negative: not yet known */
};

/* It owns all that it points to. What does not apply is NULL. */
struct pool_status {
	char *pool; /* the pool file's path */
	char *id;
	enum pool_state state;
	unsigned tolerates;
	char *reason; /* why reads or writes fail, other than lost data */
	struct backend_status *backends;
	size_t backend_count;
	struct strings advice; /* for whoever prints it to fill in */

	bool opened; /* or else too little is left, and the rest is not known */
	char *layout;
	unsigned layout_tolerance, width;
	uint64_t block_bytes, segment_bytes;
	struct strings features; /* that an older release may not have */
	bool encrypted;
	bool locked; /* with no passphrase, only the labels could be read */
	char *hot_layout, *hot_unfit; /* the second: why it is not in use */
	double hot_share;
	uint64_t hot_bytes;
	char *compress;		  /* the pool file's */
	double compression_ratio; /* negative: not known */
	char *mountpoint;
	bool read_only;
	bool has_full; /* false from a mount of the first release */
	bool full, index_failed, needs_mounting;
	struct store_space space;
	struct segment_counts {
		uint64_t total, damaged, lost, outdated;
	} segments;
	bool metadata_damaged;
	uint64_t bytes_accepted, bytes_cleaned;
	struct work_status *rebuild, *scrub;
	struct scrub_summary *last_scrub;
	unsigned most_on_one_device;
	struct strings spares;
	struct strings strays;	 /* in the pool file, but no members */
	double seconds_open;	 /* 0: only for this look, or not known */
	struct heat_band *bands; /* if asked for: hot, warm and cold */
	size_t band_count;

	bool losses_listed; /* the user has just seen which files are hit */
};

/* It looks at no backend. With no `file`, it reads the pool file afresh. */
struct pool_status *status_of_pool(struct pool *pool,
				   const struct pool_file *file);
/* The part of that which the store and recovery know. */
struct pool_status *status_of_store(struct store *store,
				    struct recovery *recovery,
				    const struct pool_access *access);
/* For a pool of which too little is left to open it. */
struct pool_status *status_of_ruin(const struct pool_file *file,
				   const char *why);
/* Takes NULL too. */
void status_free(struct pool_status *status);

enum pool_state pool_state_of(enum pool_health health);
/* It is down, and nothing is taking its place. */
bool backend_is_down(const struct backend_status *backend);
enum member_trouble backend_trouble(const struct backend_status *backend);
