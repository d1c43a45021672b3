#include "tools/pool/status.h"

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "fs/store/features.h"
#include "fs/store/keyring.h"
#include "fs/store/tiers.h"
#include "tools/pool/backends.h"
#include "tools/pool/overlap.h"
#include "tools/pool/pool_private.h"

#include <string.h>

#define LABEL_WAIT_MS 5000

enum pool_state pool_state_of(enum pool_health health)
{
	return health == POOL_HEALTHY	 ? STATE_HEALTHY
	       : health == POOL_DEGRADED ? STATE_DEGRADED
					 : STATE_FAILED;
}

enum member_trouble backend_trouble(const struct backend_status *backend)
{
	if (backend->trouble || backend->state == MEMBER_ONLINE)
		return backend->trouble;
	return backend->state == MEMBER_FAILED ? TROUBLE_ERRORS
					       : TROUBLE_ABSENT;
}

bool backend_is_down(const struct backend_status *backend)
{
	return backend->state != MEMBER_ONLINE && !backend->leaving;
}

/* Of what backend_examine() fills in. */
static struct backend_status describe_state(const char *address,
					    const struct member_status *member)
{
	return (struct backend_status){
		.address = memory_string(address),
		.state = member->state,
		.has_cause = true,
		.trouble = member->trouble,
		.cause = member->trouble ? memory_string(member->cause) : NULL,
	};
}

static struct backend_status describe_member(const struct store_status *status,
					     const struct member_status *member)
{
	const struct member_status *successor =
		member_with_id(status, member->successor);
	struct backend_status backend = describe_state(member->address, member);

	backend.id = member->id;
	backend.leaving = member->leaving;
	if (member->successor && successor)
		backend.replaced_by = memory_string(successor->address);
	backend.total_bytes = member->space.total_bytes;
	backend.free_bytes = member->space.free_bytes;
	backend.shard_bytes = member->shard_bytes;
	backend.absent_bytes = member->absent_bytes;
	backend.bytes_read = member->bytes_read;
	backend.bytes_written = member->bytes_written;
	backend.read_errors = member->read_errors;
	backend.write_errors = member->write_errors;
	backend.checksum_errors = member->checksum_errors;
	backend.has_calls = true;
	backend.reads = member->calls.reads;
	backend.writes = member->calls.writes;
	backend.read_seconds = (double)member->calls.read_ns / 1e9;
	backend.write_seconds = (double)member->calls.write_ns / 1e9;
	backend.queue = member->calls.queue;
	return backend;
}

/* The most backends that one device would take with it. */
static unsigned sharing_most(const struct store_status *status)
{
	uint64_t devices[MEMBERS_MAX] = { 0 };

	for (unsigned i = 0; i < status->member_count; i++)
		if (!status->members[i].leaving &&
		    status->members[i].state == MEMBER_ONLINE)
			devices[i] = status->members[i].space.device;
	return devices_most_alike(devices, status->member_count);
}

static struct work_status *describe_rebuild(struct recovery *recovery)
{
	struct repair_progress repair;

	recovery_progress(recovery, &repair);

	const struct work_status work = {
		.segments_done = repair.segments,
		.segments_total = repair.segments + repair.segments_waiting,
		.bytes_done = repair.bytes_written,
		.bytes_total = repair.bytes_written + repair.bytes_waiting,
		.bytes_s = repair.bytes_s,
		.seconds_left = repair.seconds_left,
	};

	return repair.running ? memory_copy(&work, sizeof(work)) : NULL;
}

static struct work_status *describe_scrub(struct pool *pool)
{
	struct scrub_progress scrub;

	if (!pool_scrub_progress(pool, &scrub))
		return NULL;

	const struct work_status work = {
		.segments_done = scrub.segments_done,
		.segments_total = scrub.segments_total,
		.bytes_done = scrub.so_far.bytes_checked,
		.bytes_s = scrub.bytes_s,
		.seconds_left = scrub.seconds_left,
	};

	return memory_copy(&work, sizeof(work));
}

static struct strings features_of(struct store *store)
{
	struct strings names = { 0 };

	for (unsigned i = 0; i < FEATURE_COUNT; i++)
		if (store_features(store) & BIT(i))
			strings_add(&names, memory_string(feature_names[i]));
	return names;
}

static double ratio_of(const struct store_space *space)
{
	uint64_t stored = space->plain_bytes - space->saved_bytes;

	return stored ? (double)space->plain_bytes / (double)stored : 1;
}

struct pool_status *status_of_store(struct store *store,
				    struct recovery *recovery,
				    const struct pool_access *access)
{
	struct work_status *rebuild = describe_rebuild(recovery);
	struct store_status *seen = store_status(store);
	const char *reason =
		*seen->hindrance.text ? seen->hindrance.text : NULL;
	struct scrub_summary last;
	struct store_tiers tiers;

	store_tiers(store, &tiers);

	struct pool_status status = {
		.hot_layout = memory_string_or_null(*tiers.layout ? tiers.layout
								  : NULL),
		.hot_unfit = memory_string_or_null(
			*tiers.unfit.text ? tiers.unfit.text : NULL),
		.hot_share = tiers.share,
		.hot_bytes = tiers.hot_bytes,
		.features = features_of(store),
		.encrypted = store_features(store) & BIT(FEATURE_ENCRYPTION),
		.locked = store_is_keyless(store),
		.state = seen->health == POOL_DEGRADED && rebuild && !reason
				 ? STATE_REBUILDING
				 : pool_state_of(seen->health),
		.tolerates = MAX(seen->margin, 0),
		.reason = memory_string_or_null(reason),
		.backends = memory_new(seen->member_count,
				       sizeof(*status.backends)),
		.backend_count = seen->member_count,
		.opened = true,
		.layout = memory_string(seen->layout),
		.layout_tolerance = seen->tolerance,
		.width = seen->width,
		.block_bytes = seen->block_bytes,
		.segment_bytes = seen->segment_bytes,
		.mountpoint = memory_string_or_null(access->mountpoint),
		.read_only = seen->read_only && !access->read_only,
		.has_full = true,
		.full = seen->full,
		.index_failed = seen->index_failed,
		.needs_mounting = seen->needs_reopening,
		.segments = { seen->segments, seen->segments_damaged,
			      seen->segments_lost, seen->segments_outdated },
		.metadata_damaged = seen->metadata_damaged,
		.bytes_accepted = seen->bytes_accepted,
		.bytes_cleaned = seen->bytes_moved,
		.rebuild = rebuild,
		.most_on_one_device = sharing_most(seen),
	};

	for (unsigned i = 0; i < seen->member_count; i++)
		status.backends[i] = describe_member(seen, &seen->members[i]);
	store_space(store, &status.space);
	status.compression_ratio = status.locked ? -1 : ratio_of(&status.space);
	if (!scrub_last(store, &last))
		status.last_scrub = memory_copy(&last, sizeof(last));
	free(seen);
	return memory_copy(&status, sizeof(status));
}

/* Those of the list that are no members. */
static struct strings others_in(const struct pool_list *list,
				const struct pool_status *status)
{
	struct strings others = { 0 };

	for (unsigned i = 0; i < list->count; i++) {
		bool member = false;

		for (size_t b = 0; b < status->backend_count; b++)
			member |= !strcmp(status->backends[b].address,
					  list->addresses[i]);
		if (!member)
			strings_add(&others, memory_string(list->addresses[i]));
	}
	return others;
}

static void identify(struct pool_status *status, const char *path,
		     const uint8_t *id)
{
	status->pool = memory_string(path);
	status->id = memory_new(POOL_ID_BYTES + 1, 2);
	hex_format(id, POOL_ID_BYTES, status->id);
}

struct pool_status *status_of_pool(struct pool *pool,
				   const struct pool_file *file)
{
	struct pool_file fresh = { 0 };

	if (!file) {
		pool_reload(pool, &fresh,
			    NULL); /* if unreadable, it is empty */
		file = &fresh;
	}

	struct pool_status *status =
		status_of_store(pool->store, pool->recovery, &pool->access);

	identify(status, pool->path, pool->id);
	status->read_only |= pool->mounted_read_only;
	status->scrub = describe_scrub(pool);
	if (!access_is_look(&pool->access))
		status->seconds_open =
			(double)(clock_ns() - pool->opened_ns) / 1e9;
	status->compress =
		memory_string(file->compress ? file->compress : "none");
	status->spares = others_in(&file->spares, status);
	status->strays = others_in(&file->backends, status);
	pool_file_free(&fresh);
	return status;
}

/* A backend that hangs keeps its thread, and so this, for good. */
struct examination {
	struct backend *backends[POOL_LIST_MAX];
	unsigned count;
	struct visit {
		struct job job;
		struct backend *backend;
		struct member_status found;
		atomic_bool done;
	} visits[POOL_LIST_MAX];
};

static void visit_run(struct job *job)
{
	struct visit *visit = CONTAINER_OF(job, struct visit, job);

	backend_examine(visit->backend, &visit->found);
	visit->done = true;
}

static void examination_free(void *context)
{
	struct examination *all = context;

	backends_close(all->backends, all->count);
	free(all);
}

static void examine_all(const struct pool_file *file,
			struct pool_status *status)
{
	static const struct member_status silent = {
		.state = MEMBER_FAILED,
		.trouble = TROUBLE_ERRORS,
		.cause = "it does not answer",
	};
	struct examination *all = memory_new(1, sizeof(*all));
	struct workers *workers = workers_new(POOL_LIST_MAX);
	uint64_t deadline_ms = clock_ms() + LABEL_WAIT_MS;
	struct pool_file timed = *file; /* it borrows the strings */
	bool all_done = true;

	timed.deadline_ms = LABEL_WAIT_MS;
	if (!backends_new(&timed, &file->backends, all->backends, NULL))
		all->count = file->backends.count;
	for (unsigned i = 0; i < all->count; i++) {
		all->visits[i] = (struct visit){ .job.run = visit_run,
						 .backend = all->backends[i] };
		workers_add(workers, &all->visits[i].job);
	}
	for (unsigned i = 0; i < file->backends.count; i++) {
		while (i < all->count && !all->visits[i].done &&
		       clock_ms() < deadline_ms)
			clock_sleep_ms(5);

		bool done = all->visits[i].done;

		all_done &= done;
		status->backends[i] =
			describe_state(file->backends.addresses[i],
				       done ? &all->visits[i].found : &silent);
	}
	if (!all_done) {
		workers_abandon(workers, examination_free, all);
		return;
	}
	workers_free(workers);
	examination_free(all);
}

struct pool_status *status_of_ruin(const struct pool_file *file,
				   const char *why)
{
	struct pool_status *status = memory_new(1, sizeof(*status));

	identify(status, file->path, file->id);
	status->state = STATE_FAILED;
	status->reason = memory_string(why);
	status->backend_count = file->backends.count;
	status->backends =
		memory_new(file->backends.count, sizeof(*status->backends));
	examine_all(file, status);
	return status;
}
