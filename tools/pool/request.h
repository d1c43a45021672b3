/*
 * What a pool can be asked to do, and what it answers. Both own all that they
 * point to. Paths are absolute, for the work may be done in another process.
 */
#pragma once

#include "fs/base/bytes.h"
#include "fs/tree/tree.h"
#include "tools/pool/history.h"
#include "tools/pool/status.h"

enum request_kind {
	REQUEST_UNKNOWN,
	REQUEST_STATUS,
	REQUEST_PREVIEW, /* a repair's dry run */
	REQUEST_SCRUB,
	REQUEST_ADD,
	REQUEST_REMOVE,
	REQUEST_CONVERT,
	REQUEST_REPAIR,
	REQUEST_CALL_OFF, /* replacements: those of `old`, or else all */
	/* Not a flag, which a mount of an earlier release would pass over. */
	REQUEST_FORECAST, /* the dry run of `target` */
	REQUEST_CANCEL,	  /* the `target` that is running */
	REQUEST_RELOAD,	  /* the pool file has been changed */
	REQUEST_HISTORY,
	REQUEST_SNAPSHOT_CREATE,
	REQUEST_SNAPSHOT_LIST,
	REQUEST_SNAPSHOT_DELETE,
	REQUEST_SNAPSHOT_ROLLBACK,
	REQUEST_SNAPSHOT_DIFF,
	REQUEST_RETIER,
	REQUEST_WHERE,
	REQUEST_RECOMPRESS, /* a conversion that need not name a layout */
	REQUEST_WRAP,	    /* the master key, as the labels have it */
	REQUEST_REWRAP,
	REQUEST_COUNT,
};

extern const char *const request_names[REQUEST_COUNT];

/* A backend that is to go. */
struct old_backend {
	char *address;
	char *text; /* as the user typed it */
};

struct replacement {
	struct old_backend old;
	char *new;
	bool same; /* the user named one address twice */
};

/* Each kind passes over what is not meant for it. */
struct pool_request {
	enum request_kind kind, target;
	bool degraded; /* for opening a pool that nobody holds */
	uint64_t limit_bytes_s;
	char *key_file;		 /* of new nodes */
	bool restart;		 /* a scrub */
	struct strings backends; /* to add */
	struct old_backend old;	 /* to remove */
	/* To convert. */
	char *layout, *compress;
	uint64_t block_bytes, segment_bytes;
	struct writer params, costs;
	/* To repair, or to preview that. */
	struct replacement *replacements;
	size_t replacement_count;
	bool sequential, hottest, tandem;

	/* For a status. */
	bool passive;	    /* it asks no backend how it is */
	unsigned map_cells; /* in each band of a map; 0: none */
	char *command;	    /* behind a reload, for the history */

	struct strings names; /* of snapshots */

	/* Of the file whose place is asked for. JSON would not hold it whole.
	 */
	uint32_t inode_high, inode_low;

	struct writer
		rewrap; /* a struct rewrap: no secret crosses the socket */

	bool release; /* no task: see server.h */
};

/* Bytes that a backend sent, or would. The rest is only for those priced. */
struct transfer {
	char *address;
	uint64_t bytes;
	unsigned node, block;
	double cost;
};

struct snapshot_entry {
	char *name;
	int64_t created; /* Unix time */
	uint64_t unique_bytes;
	bool automatic;
};

extern const char *const change_names[];

/* The paths are relative to the pool's root. */
struct path_change {
	enum tree_change_kind kind;
	bool is_dir;
	char *path, *from;
};

struct layout_share {
	char *name;
	uint64_t bytes;
};

/* Even a request that failed may have one. Start from { 0 }. */
struct pool_result {
	struct pool_status *status; /* afterwards; NULL: the work never began */

	bool scrubbed;
	struct scrub_summary scrub;
	struct strings files_lost;
	enum pool_state outcome;
	bool resumed;
	double scrub_seconds;

	bool moved, dry_run;
	struct repair_report repair;
	struct transfer *helpers;
	size_t helper_count;

	bool priced; /* a dry run, in a pool that was placed by costs */
	double cost;
	struct transfer *transfers;
	size_t transfer_count;

	struct store_forecast *forecast;

	bool recounted;
	struct event *events;
	size_t event_count;

	char *created; /* the name of a snapshot that was taken */
	bool listed, compared;
	struct snapshot_entry *snapshots;
	size_t snapshot_count;
	struct path_change *changes;
	size_t change_count;

	struct writer wrap;

	bool retiered;
	struct retier_report moves;

	bool located;
	struct layout_share *layouts;
	size_t layout_count;
	struct strings holders; /* addresses */
	uint64_t unsealed_bytes;
};

/* Whether a pool that nobody holds is opened read-only for it. */
bool request_only_looks(const struct pool_request *request);

/* Both leave it empty. */
void request_free(struct pool_request *request);
void result_free(struct pool_result *result);
