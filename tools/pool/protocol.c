#include "tools/pool/protocol.h"

#include <stdlib.h>
#include <string.h>

const char *const pool_state_names[] = {
	[STATE_HEALTHY] = "healthy",
	[STATE_DEGRADED] = "degraded",
	[STATE_REBUILDING] = "rebuilding",
	[STATE_FAILED] = "failed",
};

const char *const member_state_names[] = {
	[MEMBER_ONLINE] = "online",
	[MEMBER_MISSING] = "missing",
	[MEMBER_FAILED] = "failed",
};

const char *const request_names[] = {
	[REQUEST_STATUS] = "status",
	[REQUEST_PREVIEW] = "preview",
	[REQUEST_SCRUB] = "scrub",
	[REQUEST_ADD] = "add",
	[REQUEST_REMOVE] = "remove",
	[REQUEST_CONVERT] = "convert",
	[REQUEST_REPAIR] = "repair",
	[REQUEST_CALL_OFF] = "call-off",
	[REQUEST_FORECAST] = "forecast",
	[REQUEST_CANCEL] = "cancel",
	[REQUEST_RELOAD] = "reload",
	[REQUEST_HISTORY] = "history",
	[REQUEST_SNAPSHOT_CREATE] = "snapshot create",
	[REQUEST_SNAPSHOT_LIST] = "snapshot list",
	[REQUEST_SNAPSHOT_DELETE] = "snapshot delete",
	[REQUEST_SNAPSHOT_ROLLBACK] = "snapshot rollback",
	[REQUEST_SNAPSHOT_DIFF] = "snapshot diff",
	[REQUEST_RETIER] = "retier",
	[REQUEST_WHERE] = "where",
	[REQUEST_RECOMPRESS] = "recompress",
	[REQUEST_WRAP] = "wrap",
	[REQUEST_REWRAP] = "passphrase",
};

const char *const change_names[] = {
	[TREE_REMOVED] = "removed",
	[TREE_ADDED] = "added",
	[TREE_RENAMED] = "renamed",
	[TREE_MODIFIED] = "modified",
};

static const char *const health_names[] = {
	[POOL_HEALTHY] = "healthy",
	[POOL_DEGRADED] = "degraded",
	[POOL_FAILED] = "failed",
};

static const char *const trouble_names[] = {
	[TROUBLE_ABSENT] = "absent",	   [TROUBLE_ERRORS] = "errors",
	[TROUBLE_READ_ONLY] = "read-only", [TROUBLE_APART] = "apart",
	[TROUBLE_SLOW] = "slow",	   [TROUBLE_SERVER] = "server",
	[TROUBLE_DENIED] = "denied",	   [TROUBLE_HOST] = "host",
	[TROUBLE_HELD] = "held",
};

static const char *const holder_names[] = {
	[HOLDER_OPENING] = "opening",	  [HOLDER_SERVING] = "serving",
	[HOLDER_LOOKING] = "looking",	  [HOLDER_CLOSING] = "closing",
	[HOLDER_FORBIDDEN] = "forbidden",
};

const struct schema empty_schema[] = { { 0 } };

/* Of an item in struct strings. */
static const struct schema address_schema[] = {
	{ .type = FIELD_PATH, .key = "address" },
	{ 0 },
};

#define SCHEMA_OF struct backend_status
const struct schema backend_schema[] = {
	{ FIELD(PATH, "address", address) },
	{ ENUM("state", state, member_state_names) },
	{ WHEN(has_cause) },
	{ ENUM("trouble", trouble, trouble_names) },
	{ FIELD(TEXT, "cause", cause) },
	{ WHEN(id) },
	{ FIELD(COUNT, "id", id) },
	{ FIELD(BOOL, "leaving", leaving) },
	{ FIELD(PATH, "replaced_by", replaced_by) },
	{ FIELD(COUNT, "total_bytes", total_bytes), "size_bytes",
	  "Size of the backend's disk." },
	{ FIELD(COUNT, "free_bytes", free_bytes), "free_bytes",
	  "Room left on it." },
	{ FIELD(COUNT, "shard_bytes", shard_bytes), "shard_bytes",
	  "What the backend should hold." },
	{ FIELD(COUNT, "absent_bytes", absent_bytes), "absent_bytes",
	  "The part of that which is missing or damaged." },
	{ FIELD(COUNT, "bytes_read", bytes_read), "read_bytes_total",
	  "Read from it since the pool was opened." },
	{ FIELD(COUNT, "bytes_written", bytes_written), "written_bytes_total",
	  "Written to it since the pool was opened." },
	{ FIELD(COUNT, "read_errors", read_errors), "read_errors_total",
	  "Reads that failed since the pool was opened." },
	{ FIELD(COUNT, "write_errors", write_errors), "write_errors_total",
	  "Writes that failed since the pool was opened." },
	{ FIELD(COUNT, "checksum_errors", checksum_errors),
	  "checksum_errors_total",
	  "Bad blocks found since the pool was opened." },
	{ WHEN(has_calls) },
	{ FIELD(COUNT, "reads", reads), "reads_total",
	  "Reads since the pool was opened." },
	{ FIELD(REAL, "read_seconds", read_seconds), "read_seconds_total",
	  "Time that those reads took, in the queue too." },
	{ FIELD(COUNT, "writes", writes), "writes_total",
	  "Writes since the pool was opened." },
	{ FIELD(REAL, "write_seconds", write_seconds), "write_seconds_total",
	  "Time that those writes took to be durable, in the queue too." },
	{ FIELD(COUNT, "queue", queue), "queued_calls",
	  "Calls to it that are waiting or in flight." },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct heat_band
static const struct schema band_schema[] = {
	{ FIELD(COUNT, "segments", segments) },
	{ FIELD(COUNT, "whole", whole) },
	{ FIELD(TEXT, "cells", cells) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct store_space
static const struct schema space_schema[] = {
	{ FIELD(COUNT, "total_bytes", total_bytes), "size_bytes",
	  "Room for users' data." },
	{ FIELD(COUNT, "used_bytes", used_bytes), "used_bytes",
	  "Room in use." },
	{ FIELD(COUNT, "free_bytes", free_bytes), "free_bytes", "Room left." },
	{ FIELD(COUNT, "saved_bytes", saved_bytes), "saved_bytes",
	  "Room that compression saves." },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct segment_counts
static const struct schema segments_schema[] = {
	{ FIELD(COUNT, "total", total), "segments", "Segments in the pool." },
	{ FIELD(COUNT, "damaged", damaged), "damaged_segments",
	  "Segments that are short of a shard." },
	{ FIELD(COUNT, "lost", lost), "lost_segments",
	  "Segments that cannot be decoded whole." },
	{ FIELD(COUNT, "outdated", outdated), "outdated_segments",
	  "Segments in an earlier layout." },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct work_status
static const struct schema rebuild_schema[] = {
	{ FIELD(COUNT, "segments_done", segments_done) },
	{ FIELD(COUNT, "segments_total", segments_total) },
	{ FIELD(COUNT, "bytes_done", bytes_done), "rebuild_done_bytes",
	  "Written so far by the rebuild that is running." },
	{ FIELD(COUNT, "bytes_total", bytes_total), "rebuild_size_bytes",
	  "All that the rebuild has to write." },
	{ FIELD(REAL, "bytes_per_second", bytes_s) },
	{ FIELD(ESTIMATE, "seconds_left", seconds_left),
	  "rebuild_remaining_seconds", "Time that the rebuild still needs." },
	{ 0 },
};

static const struct schema scrub_schema[] = {
	{ FIELD(COUNT, "segments_done", segments_done) },
	{ FIELD(COUNT, "segments_total", segments_total) },
	{ FIELD(COUNT, "bytes_done", bytes_done), "scrub_done_bytes",
	  "Checked so far by the scrub that is running." },
	{ FIELD(REAL, "bytes_per_second", bytes_s) },
	{ FIELD(ESTIMATE, "seconds_left", seconds_left) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct scrub_summary
static const struct schema last_scrub_schema[] = {
	{ FIELD(COUNT, "started", started) },
	{ FIELD(COUNT, "finished", finished), "last_scrub_timestamp_seconds",
	  "When the last scrub finished." },
	{ ENUM("outcome", outcome, health_names) },
	{ FIELD(COUNT, "bytes_checked", bytes_checked),
	  "last_scrub_checked_bytes", "What the last scrub checked." },
	{ FIELD(COUNT, "blocks_healed", blocks_healed),
	  "last_scrub_healed_blocks", "Blocks that the last scrub healed." },
	{ FIELD(COUNT, "files_lost", files_lost), "last_scrub_lost_files",
	  "Files that the last scrub could not read whole." },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct pool_status
const struct schema status_schema[] = {
	{ FIELD(PATH, "pool", pool) },
	{ FIELD(TEXT, "id", id) },
	{ ENUM("state", state, pool_state_names) },
	{ FIELD(TEXT, "layout", layout) },
	{ FIELD(COUNT, "tolerates", tolerates), "tolerated_losses",
	  "Further backend losses that all data survives." },
	{ WHEN(opened) },
	{ FIELD(COUNT, "layout_tolerance", layout_tolerance),
	  "layout_tolerated_losses",
	  "Backend losses that the layout is made to survive." },
	{ FIELD(COUNT, "width", width) },
	{ FIELD(COUNT, "block_size", block_bytes) },
	{ FIELD(COUNT, "segment_size", segment_bytes) },
	{ FIELD(PATHS, "features", features) },
	{ FIELD(BOOL, "encrypted", encrypted) },
	{ FIELD(BOOL, "locked", locked) },
	{ FIELD(TEXT, "hot_layout", hot_layout) },
	{ FIELD(TEXT, "hot_layout_unfit", hot_unfit) },
	{ FIELD(REAL, "hot_share", hot_share) },
	{ FIELD(COUNT, "hot_bytes", hot_bytes), "hot_bytes",
	  "Data in the hot layout." },
	{ FIELD(TEXT, "compress", compress) },
	{ FIELD(ESTIMATE, "compression_ratio", compression_ratio),
	  "compression_ratio",
	  "Size of the data over the room that it takes, before redundancy." },
	{ FIELD(PATH, "mountpoint", mountpoint) },
	{ FIELD(BOOL, "read_only", read_only), "read_only",
	  "Whether the mount refuses writes." },
	{ ALWAYS },
	{ FIELD(TEXT, "reason", reason) },
	{ WHEN(has_full) },
	{ FIELD(BOOL, "full", full), "full",
	  "Whether writes may fail for lack of room." },
	{ FIELD(BOOL, "index_failed", index_failed) },
	{ FIELD(BOOL, "needs_mounting", needs_mounting) },
	{ WHEN(opened) },
	{ OBJECT("space", space, space_schema) },
	{ OBJECT("segments", segments, segments_schema) },
	{ FIELD(BOOL, "metadata_damaged", metadata_damaged) },
	{ FIELD(COUNT, "bytes_accepted", bytes_accepted),
	  "accepted_bytes_total",
	  "Data written by users since the pool was opened." },
	{ FIELD(COUNT, "bytes_cleaned", bytes_cleaned), "cleaned_bytes_total",
	  "Data moved by the cleaner since the pool was opened." },
	{ POINTER("rebuild", rebuild, rebuild_schema) },
	{ POINTER("scrub", scrub, scrub_schema) },
	{ POINTER("last_scrub", last_scrub, last_scrub_schema) },
	{ FIELD(COUNT, "most_on_one_device", most_on_one_device) },
	{ ALWAYS },
	{ LIST("backends", backends, backend_count, backend_schema) },
	{ WHEN(opened) },
	{ LIST("spares", spares.items, spares.count, address_schema) },
	{ LIST("strays", strays.items, strays.count, address_schema) },
	{ FIELD(REAL, "seconds_open", seconds_open) },
	{ WHEN(band_count) },
	{ LIST("map", bands, band_count, band_schema) },
	{ ALWAYS },
	{ FIELD(PATHS, "advice", advice) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct replacement
static const struct schema replacement_schema[] = {
	{ FIELD(PATH, "old", old.address) },
	{ FIELD(PATH, "old_text", old.text) },
	{ FIELD(PATH, "new", new) },
	{ FIELD(BOOL, "same", same) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct pool_request
const struct schema request_schema[] = {
	{ ENUM("command", kind, request_names) },
	{ FIELD(BOOL, "release", release) },
	{ FIELD(COUNT, "limit", limit_bytes_s) },
	{ FIELD(PATH, "key", key_file) },
	{ FIELD(BOOL, "restart", restart) },
	{ FIELD(PATH, "old", old.address) },
	{ FIELD(PATH, "old_text", old.text) },
	{ FIELD(TEXT, "layout", layout) },
	{ FIELD(COUNT, "block_size", block_bytes) },
	{ FIELD(COUNT, "segment_size", segment_bytes) },
	{ FIELD(BYTES, "params", params) },
	{ FIELD(BYTES, "costs", costs) },
	{ FIELD(BYTES, "rewrap", rewrap) },
	{ LIST("replace", replacements, replacement_count,
	       replacement_schema) },
	{ FIELD(BOOL, "sequential", sequential) },
	{ FIELD(BOOL, "hottest", hottest) },
	{ FIELD(BOOL, "tandem", tandem) },
	{ ENUM("target", target, request_names) },
	{ FIELD(BOOL, "passive", passive) },
	{ FIELD(COUNT, "map_cells", map_cells) },
	{ FIELD(TEXT, "typed", command) },
	{ FIELD(PATHS, "names", names) },
	{ FIELD(COUNT, "inode_high", inode_high) },
	{ FIELD(COUNT, "inode_low", inode_low) },
	{ WHEN(compress) },
	{ FIELD(TEXT, "compress", compress) },
	{ WHEN(backends.count) }, /* an empty list would change the digest */
	{ LIST("backends", backends.items, backends.count, address_schema) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct transfer
static const struct schema helper_schema[] = {
	{ FIELD(PATH, "address", address) },
	{ FIELD(COUNT, "bytes", bytes) },
	{ 0 },
};

static const struct schema transfer_schema[] = {
	{ FIELD(PATH, "address", address) }, { FIELD(COUNT, "node", node) },
	{ FIELD(COUNT, "block", block) },    { FIELD(COUNT, "bytes", bytes) },
	{ FIELD(REAL, "cost", cost) },	     { 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct store_forecast
const struct schema forecast_schema[] = {
	{ FIELD(TEXT, "layout", layout) },
	{ FIELD(COUNT, "backend_count", backends) },
	{ FIELD(COUNT, "tolerates", tolerance) },
	{ FIELD(COUNT, "usable_bytes", usable_bytes) },
	{ FIELD(COUNT, "free_bytes", free_bytes) },
	{ FIELD(COUNT, "bytes_to_move", moving_bytes) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct event
static const struct schema event_schema[] = {
	{ FIELD(COUNT, "time", time) },
	{ FIELD(TEXT, "text", text) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct snapshot_entry
static const struct schema snapshot_schema[] = {
	{ FIELD(TEXT, "name", name) },
	{ FIELD(COUNT, "created", created) },
	{ FIELD(COUNT, "unique_bytes", unique_bytes) },
	{ FIELD(BOOL, "automatic", automatic) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct path_change
static const struct schema change_schema[] = {
	{ FIELD(PATH, "path", path) },
	{ ENUM("change", kind, change_names) },
	{ FIELD(BOOL, "directory", is_dir) },
	{ WHEN(from) },
	{ FIELD(PATH, "from", from) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct layout_share
static const struct schema layout_share_schema[] = {
	{ FIELD(TEXT, "name", name) },
	{ FIELD(COUNT, "bytes", bytes) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct pool_result
static const struct schema result_schema[] = {
	{ WHEN(scrubbed) },
	{ FIELD(COUNT, "bytes_checked", scrub.bytes_checked) },
	{ FIELD(COUNT, "blocks_bad", scrub.blocks_bad) },
	{ FIELD(COUNT, "blocks_healed", scrub.blocks_healed) },
	{ FIELD(PATHS, "files_lost", files_lost) },
	{ ENUM("outcome", outcome, pool_state_names) },
	{ FIELD(BOOL, "resumed", resumed) },
	{ FIELD(REAL, "seconds", scrub_seconds) },
	{ WHEN(dry_run) },
	{ FIELD(BOOL, "dry_run", dry_run) },
	{ WHEN(moved) },
	{ FIELD(COUNT, "segments", repair.total.segments) },
	{ FIELD(COUNT, "bytes_read", repair.total.bytes_read) },
	{ FIELD(COUNT, "bytes_written", repair.total.bytes_written) },
	{ FIELD(REAL, "seconds", repair.total.seconds) },
	{ FIELD(COUNT, "segments_lost", repair.total.segments_lost) },
	{ FIELD(COUNT, "segments_failed", repair.total.segments_failed) },
	{ FIELD(COUNT, "segments_stranded", repair.segments_stranded) },
	{ FIELD(COUNT, "metadata_bytes_read", repair.metadata_bytes_read) },
	{ FIELD(COUNT, "metadata_bytes_written",
		repair.metadata_bytes_written) },
	{ LIST("helpers", helpers, helper_count, helper_schema) },
	{ WHEN(priced) },
	{ FIELD(REAL, "cost", cost) },
	{ LIST("transfers", transfers, transfer_count, transfer_schema) },
	{ WHEN(forecast) },
	{ POINTER("forecast", forecast, forecast_schema) },
	{ WHEN(recounted) },
	{ LIST("events", events, event_count, event_schema) },
	{ WHEN(created) },
	{ FIELD(TEXT, "snapshot", created) },
	{ WHEN(listed) },
	{ LIST("snapshots", snapshots, snapshot_count, snapshot_schema) },
	{ WHEN(compared) },
	{ LIST("changes", changes, change_count, change_schema) },
	{ WHEN(wrap.len) },
	{ FIELD(BYTES, "wrap", wrap) },
	{ WHEN(retiered) },
	{ FIELD(COUNT, "promoted", moves.promoted) },
	{ FIELD(COUNT, "demoted", moves.demoted) },
	{ FIELD(COUNT, "refused", moves.refused) },
	{ FIELD(COUNT, "bytes_read", moves.bytes_read) },
	{ FIELD(COUNT, "bytes_written", moves.bytes_written) },
	{ FIELD(COUNT, "hot_bytes", moves.hot_bytes) },
	{ WHEN(located) },
	{ LIST("layouts", layouts, layout_count, layout_share_schema) },
	{ FIELD(PATHS, "backends", holders) },
	{ FIELD(COUNT, "unsealed_bytes", unsealed_bytes) },
	{ WHEN(status) },
	{ POINTER("status", status, status_schema) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct greeting
const struct schema greeting_schema[] = {
	{ FIELD(COUNT, "version", version) },
	{ ENUM("state", state, holder_names) },
	{ FIELD(TEXT, "holder", holder) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct task_progress
static const struct schema progress_schema[] = {
	{ FIELD(TEXT, "label", label) },
	{ FIELD(COUNT, "done", done) },
	{ FIELD(COUNT, "total", total) },
	{ FIELD(BOOL, "counts", counts) },
	{ 0 },
};
#undef SCHEMA_OF

#define SCHEMA_OF struct reply
const struct schema *reply_schema(enum request_kind kind)
{
	static const struct schema of_status[] = {
		{ WHEN(last) },
		{ FIELD(INT, "code", code) },
		{ FIELD(PATH, "error", error) },
		{ POINTER("result", result.status, status_schema) },
		{ 0 },
	};
	static const struct schema of_others[] = {
		{ WHEN(progress) },
		{ POINTER("progress", progress, progress_schema) },
		{ WHEN(last) },
		{ FIELD(INT, "code", code) },
		{ FIELD(PATH, "error", error) },
		{ OBJECT("result", result, result_schema) },
		{ 0 },
	};

	return kind == REQUEST_STATUS ? of_status : of_others;
}

void status_free(struct pool_status *status)
{
	if (status)
		schema_free(status_schema, status);
	free(status);
}

bool request_only_looks(const struct pool_request *request)
{
	return BIT(request->kind) &
	       (BIT(REQUEST_STATUS) | BIT(REQUEST_PREVIEW) |
		BIT(REQUEST_FORECAST) | BIT(REQUEST_CANCEL) |
		BIT(REQUEST_HISTORY) | BIT(REQUEST_SNAPSHOT_LIST) |
		BIT(REQUEST_SNAPSHOT_DIFF) | BIT(REQUEST_WHERE) |
		BIT(REQUEST_WRAP));
}

void request_free(struct pool_request *request)
{
	schema_free(request_schema, request);
	*request = (struct pool_request){ 0 };
}

void result_free(struct pool_result *result)
{
	schema_free(result_schema, result);
	*result = (struct pool_result){ 0 };
}

void result_print_json(const struct pool_result *result)
{
	json_t *json = schema_write(result_schema, result);
	const struct pool_status *status = result->status;

	json_object_del(json, "status");
	if (status) {
		json_set_text(json, "state", pool_state_names[status->state]);
		json_set_count(json, "tolerates", status->tolerates);
		json_set_path(json, "mountpoint", status->mountpoint);
	}
	json_print(json);
}

void request_digest(const struct pool_request *request,
		    uint8_t sum[DIGEST_BYTES])
{
	json_t *json = schema_write(request_schema, request);
	json_t *essence = json_pack("[O?O?]", json_object_get(json, "old"),
				    json_object_get(json, "backends"));
	char *text = json_dumps(essence, JSON_COMPACT | JSON_SORT_KEYS);

	digest(text, strlen(text), sum);
	free(text);
	json_decref(essence);
	json_decref(json);
}
