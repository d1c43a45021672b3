#include "fs/backend/disk/disk.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <math.h>
#include <search.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#define SECTOR_BYTES 4096
/* What is kept free after an object that grows by appends. */
#define APPEND_ROOM_BYTES (16 * MIB)

const struct disk_figures disk_hdd = {
	.capacity_bytes = 500000000000,
	.rpm = 7200,
	.track_seek_ms = 1,
	.mean_seek_ms = 8.5,
	.bytes_s = 150e6,
};

struct place {
	char name[BACKEND_NAME_MAX]; /* first, so that a name is a key */
	uint64_t at, room;
};

struct partition {
	void *places; /* a tsearch() tree */
	uint64_t used;
};

struct disk {
	struct disk_figures figures;
	uint64_t partition_bytes;
	unsigned partition_count;
	pthread_mutex_t lock; /* all below */
	bool charging;
	uint64_t head;
	uint64_t free_at_ns; /* when the last request taken will be done */
	struct disk_totals totals;
	struct partition partitions[];
};

struct disk_backend {
	struct backend backend;
	struct backend *inner;
	struct disk *disk;
	unsigned partition;
};

double disk_cost_ms(const struct disk_figures *figures, uint64_t head,
		    uint64_t at, uint64_t len)
{
	double distance = (double)(MAX(head, at) - MIN(head, at));
	double byte_ms = 1000 / figures->bytes_s;
	/* Between two random places, the root below is 8/15 on average. */
	double stroke_ms =
		(figures->mean_seek_ms - figures->track_seek_ms) * 15 / 8;
	double reach_ms =
		figures->track_seek_ms +
		stroke_ms * sqrt(distance / (double)figures->capacity_bytes) +
		30000 / figures->rpm;

	if (at >= head)
		reach_ms = fmin(reach_ms, distance * byte_ms);
	return reach_ms + (double)len * byte_ms;
}

struct disk *disk_new(const struct disk_figures *figures, unsigned partitions)
{
	struct disk *disk = memory_new(
		1, sizeof(*disk) + partitions * sizeof(struct partition));

	disk->figures = *figures;
	disk->partition_count = partitions;
	disk->partition_bytes = figures->capacity_bytes / partitions;
	pthread_mutex_init(&disk->lock, NULL);
	return disk;
}

void disk_free(struct disk *disk)
{
	for (unsigned i = 0; i < disk->partition_count; i++)
		tdestroy(disk->partitions[i].places, free);
	pthread_mutex_destroy(&disk->lock);
	free(disk);
}

void disk_charge(struct disk *disk, bool on)
{
	pthread_mutex_lock(&disk->lock);
	disk->charging = on;
	pthread_mutex_unlock(&disk->lock);
}

struct disk_totals disk_totals(struct disk *disk)
{
	pthread_mutex_lock(&disk->lock);

	struct disk_totals totals = disk->totals;

	pthread_mutex_unlock(&disk->lock);
	return totals;
}

static int name_compare(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* Where the object lies. One that is new, or outgrew its place, goes last. */
static uint64_t place_of(struct disk_backend *self, const char *name,
			 uint64_t bytes)
{
	struct disk *disk = self->disk;
	struct partition *partition = &disk->partitions[self->partition];
	struct place **found = tfind(name, &partition->places, name_compare);
	struct place *place = found ? *found : memory_new(1, sizeof(*place));

	if (!found) {
		snprintf(place->name, sizeof(place->name), "%s", name);
		if (!tsearch(place, &partition->places, name_compare))
			abort();
	}
	if (!found || bytes > place->room) {
		place->at = self->partition * disk->partition_bytes +
			    partition->used % disk->partition_bytes;
		place->room = roundup(bytes, SECTOR_BYTES);
		partition->used += place->room;
	}
	return place->at;
}

/* Joins the queue, and returns when the request will have been served. */
static uint64_t request_add(struct disk_backend *self, const char *name,
			    uint64_t object_bytes,
			    const struct backend_range *ranges, size_t count)
{
	struct disk *disk = self->disk;
	uint64_t done_ns = 0;
	double cost_ms = 0;

	pthread_mutex_lock(&disk->lock);

	uint64_t start = place_of(self, name, object_bytes);

	for (size_t i = 0; i < count; i++) {
		cost_ms += disk_cost_ms(&disk->figures, disk->head,
					start + ranges[i].at, ranges[i].len);
		disk->head = start + ranges[i].at + ranges[i].len;
	}
	if (disk->charging) {
		uint64_t now = clock_ns();

		done_ns =
			MAX(now, disk->free_at_ns) + (uint64_t)(cost_ms * 1e6);
		disk->free_at_ns = done_ns;
		disk->totals.busy_ms += cost_ms;
	}
	pthread_mutex_unlock(&disk->lock);
	return done_ns;
}

/* The real work was done meanwhile, so it adds nothing unless it is slower. */
static int request_end(struct disk *disk, uint64_t done_ns, int rc)
{
	struct timespec until = { (time_t)(done_ns / 1000000000),
				  (long)(done_ns % 1000000000) };

	if (!done_ns)
		return rc;
	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) ==
	       EINTR)
		;
	pthread_mutex_lock(&disk->lock);
	disk->totals.late_ms += (double)(clock_ns() - done_ns) / 1e6;
	pthread_mutex_unlock(&disk->lock);
	return rc;
}

static struct disk_backend *self_of(struct backend *backend)
{
	return CONTAINER_OF(backend, struct disk_backend, backend);
}

static int disk_read(struct backend *backend, const char *name,
		     const struct backend_range *ranges, size_t count)
{
	struct disk_backend *self = self_of(backend);
	uint64_t done_ns = request_add(self, name, 0, ranges, count);

	return request_end(
		self->disk, done_ns,
		self->inner->ops->read(self->inner, name, ranges, count));
}

static int disk_put(struct backend *backend, const char *name,
		    const struct iovec *parts, size_t count)
{
	struct disk_backend *self = self_of(backend);
	struct backend_range whole = { 0 };

	for (size_t i = 0; i < count; i++)
		whole.len += parts[i].iov_len;

	uint64_t done_ns = request_add(self, name, whole.len, &whole, 1);

	return request_end(
		self->disk, done_ns,
		self->inner->ops->put(self->inner, name, parts, count));
}

static int disk_append(struct backend *backend, const char *name, uint64_t at,
		       const void *bytes, size_t len)
{
	struct disk_backend *self = self_of(backend);
	struct backend_range range = { .at = at, .len = len };
	uint64_t done_ns = request_add(
		self, name, roundup(at + len, APPEND_ROOM_BYTES), &range, 1);

	return request_end(
		self->disk, done_ns,
		self->inner->ops->append(self->inner, name, at, bytes, len));
}

static int disk_remove(struct backend *backend, const char *name)
{
	struct disk_backend *self = self_of(backend);
	void **places = &self->disk->partitions[self->partition].places;

	pthread_mutex_lock(&self->disk->lock);

	struct place **found = tfind(name, places, name_compare);
	struct place *place = found ? *found : NULL;

	tdelete(name, places, name_compare);
	pthread_mutex_unlock(&self->disk->lock);
	free(place);
	return self->inner->ops->remove(self->inner, name);
}

static int disk_prepare(struct backend *backend, bool make, struct error *error)
{
	struct backend *inner = self_of(backend)->inner;

	return inner->ops->prepare(inner, make, error);
}

static void disk_unprepare(struct backend *backend)
{
	struct backend *inner = self_of(backend)->inner;

	if (inner->ops->unprepare)
		inner->ops->unprepare(inner);
}

static int disk_claim(struct backend *backend, const char *anchor)
{
	struct backend *inner = self_of(backend)->inner;

	return inner->ops->claim(inner, anchor);
}

static int disk_list(struct backend *backend, const char *prefix,
		     backend_list_fn *each, void *context)
{
	struct backend *inner = self_of(backend)->inner;

	return inner->ops->list(inner, prefix, each, context);
}

static int disk_space(struct backend *backend, struct backend_space *space)
{
	struct backend *inner = self_of(backend)->inner;

	return inner->ops->space(inner, space);
}

static void disk_close(struct backend *backend)
{
	struct disk_backend *self = self_of(backend);

	self->inner->ops->close(self->inner);
	free(self);
}

/* With no read_cached(), the host's page cache hides nothing. */
static const struct backend_ops disk_ops = {
	.prepare = disk_prepare,
	.unprepare = disk_unprepare,
	.claim = disk_claim,
	.read = disk_read,
	.put = disk_put,
	.append = disk_append,
	.remove = disk_remove,
	.list = disk_list,
	.space = disk_space,
	.close = disk_close,
};

struct backend *disk_wrap(struct disk *disk, unsigned partition,
			  struct backend *inner)
{
	struct disk_backend *self = memory_new(1, sizeof(*self));

	self->backend = (struct backend){ &disk_ops, inner->address };
	self->inner = inner;
	self->disk = disk;
	self->partition = partition;
	return &self->backend;
}
