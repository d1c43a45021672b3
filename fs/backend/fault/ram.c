#include "fs/backend/fault/ram.h"

#include "codec/random.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#define REMOVED_MAX 16

/* Disks that were cloned share it, so only a sole owner may change it. */
struct object {
	atomic_uint owners;
	char name[BACKEND_NAME_MAX];
	size_t len;
	uint8_t *bytes;
};

struct ram_backend {
	struct backend base;
	struct ram_disk *disk;
	char anchor[BACKEND_NAME_MAX]; /* disk->lock */
};

struct ram_disk {
	atomic_uint owners;
	char *address;
	pthread_mutex_t lock; /* for all below */
	uint64_t limit_bytes, used_bytes;
	size_t pad_bytes;
	struct object **objects; /* by name */
	unsigned count;
	struct object *removed[REMOVED_MAX]; /* a ring; may come back */
	unsigned removed_next;
	struct ram_backend *writer;
};

static struct object *object_new(const char *name, size_t len)
{
	struct object *object = memory_new(1, sizeof(*object));

	object->owners = 1;
	snprintf(object->name, sizeof(object->name), "%s", name);
	object->len = len;
	object->bytes = memory_new(len + 1, 1);
	return object;
}

static struct object *object_hold(struct object *object)
{
	if (object)
		object->owners++;
	return object;
}

static void object_drop(struct object *object)
{
	if (object && --object->owners == 0) {
		free(object->bytes);
		free(object);
	}
}

/* The first object at or after `name`. */
static unsigned disk_seek(const struct ram_disk *disk, const char *name)
{
	unsigned low = 0, high = disk->count;

	while (low < high) {
		unsigned middle = (low + high) / 2;

		if (strcmp(disk->objects[middle]->name, name) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct object *disk_find(const struct ram_disk *disk, const char *name)
{
	unsigned i = disk_seek(disk, name);

	if (i == disk->count || strcmp(disk->objects[i]->name, name) != 0)
		return NULL;
	return disk->objects[i];
}

static unsigned disk_range(const struct ram_disk *disk, const char *prefix,
			   unsigned *first)
{
	unsigned end = *first = disk_seek(disk, prefix);

	while (end < disk->count &&
	       strncmp(disk->objects[end]->name, prefix, strlen(prefix)) == 0)
		end++;
	return end - *first;
}

/* Hands the object to the caller. */
static struct object *disk_take(struct ram_disk *disk, const char *name)
{
	struct object *object = disk_find(disk, name);
	unsigned i = disk_seek(disk, name);

	if (!object)
		return NULL;
	memmove(&disk->objects[i], &disk->objects[i + 1],
		(--disk->count - i) * sizeof(*disk->objects));
	disk->used_bytes -= object->len;
	return object;
}

static void disk_insert(struct ram_disk *disk, struct object *object)
{
	unsigned i;

	object_drop(disk_take(disk, object->name));
	i = disk_seek(disk, object->name);
	disk->objects = memory_resize(disk->objects, disk->count + 1,
				      sizeof(*disk->objects));
	memmove(&disk->objects[i + 1], &disk->objects[i],
		(disk->count++ - i) * sizeof(*disk->objects));
	disk->objects[i] = object;
	disk->used_bytes += object->len;
	/* A durable write makes the removal before it durable too. */
	for (i = 0; i < REMOVED_MAX; i++) {
		if (disk->removed[i] &&
		    strcmp(disk->removed[i]->name, object->name) == 0) {
			object_drop(disk->removed[i]);
			disk->removed[i] = NULL;
		}
	}
}

static bool disk_fits(const struct ram_disk *disk, const char *name, size_t len)
{
	const struct object *old = disk_find(disk, name);

	return minus(len, old ? old->len : 0) <=
	       minus(disk->limit_bytes, disk->used_bytes);
}

struct ram_disk *ram_disk_new(const char *address, uint64_t limit_bytes)
{
	struct ram_disk *disk = memory_new(1, sizeof(*disk));

	disk->owners = 1;
	disk->address = memory_string(address);
	pthread_mutex_init(&disk->lock, NULL);
	disk->objects = memory_new(1, sizeof(*disk->objects));
	disk->pad_bytes = 1;
	ram_disk_limit(disk, limit_bytes);
	return disk;
}

struct ram_disk *ram_disk_clone(struct ram_disk *disk)
{
	struct ram_disk *clone = ram_disk_new(disk->address, 0);

	pthread_mutex_lock(&disk->lock);
	clone->limit_bytes = disk->limit_bytes;
	clone->used_bytes = disk->used_bytes;
	clone->pad_bytes = disk->pad_bytes;
	clone->count = disk->count;
	clone->objects = memory_resize(clone->objects, disk->count + 1,
				       sizeof(*disk->objects));
	for (unsigned i = 0; i < disk->count; i++)
		clone->objects[i] = object_hold(disk->objects[i]);
	for (unsigned i = 0; i < REMOVED_MAX; i++)
		clone->removed[i] = object_hold(disk->removed[i]);
	clone->removed_next = disk->removed_next;
	pthread_mutex_unlock(&disk->lock);
	return clone;
}

void ram_disk_free(struct ram_disk *disk)
{
	if (!disk || --disk->owners)
		return;
	ram_disk_wipe(disk);
	pthread_mutex_destroy(&disk->lock);
	free(disk->objects);
	free(disk->address);
	free(disk);
}

void ram_disk_limit(struct ram_disk *disk, uint64_t limit_bytes)
{
	pthread_mutex_lock(&disk->lock);
	disk->limit_bytes = limit_bytes ? limit_bytes : 1024 * GIB;
	pthread_mutex_unlock(&disk->lock);
}

void ram_disk_pad(struct ram_disk *disk, size_t bytes)
{
	pthread_mutex_lock(&disk->lock);
	disk->pad_bytes = MAX(bytes, 1);
	pthread_mutex_unlock(&disk->lock);
}

uint64_t ram_disk_used(struct ram_disk *disk)
{
	uint64_t used;

	pthread_mutex_lock(&disk->lock);
	used = disk->used_bytes;
	pthread_mutex_unlock(&disk->lock);
	return used;
}

void ram_disk_wipe(struct ram_disk *disk)
{
	pthread_mutex_lock(&disk->lock);
	while (disk->count)
		object_drop(disk->objects[--disk->count]);
	for (unsigned i = 0; i < REMOVED_MAX; i++) {
		object_drop(disk->removed[i]);
		disk->removed[i] = NULL;
	}
	disk->used_bytes = 0;
	pthread_mutex_unlock(&disk->lock);
}

void ram_disk_restart(struct ram_disk *disk, uint64_t *random)
{
	pthread_mutex_lock(&disk->lock);
	for (unsigned i = 0; i < REMOVED_MAX; i++) {
		struct object *object = disk->removed[i];

		disk->removed[i] = NULL;
		if (object && random_below(random, 2) &&
		    disk_fits(disk, object->name, object->len))
			disk_insert(disk, object);
		else
			object_drop(object);
	}
	pthread_mutex_unlock(&disk->lock);
}

unsigned ram_disk_count(struct ram_disk *disk, const char *prefix)
{
	unsigned first, count;

	pthread_mutex_lock(&disk->lock);
	count = disk_range(disk, prefix, &first);
	pthread_mutex_unlock(&disk->lock);
	return count;
}

bool ram_disk_name(struct ram_disk *disk, const char *prefix, unsigned index,
		   char name[BACKEND_NAME_MAX])
{
	unsigned first;
	bool found;

	pthread_mutex_lock(&disk->lock);
	found = index < disk_range(disk, prefix, &first);
	if (found)
		memcpy(name, disk->objects[first + index]->name,
		       BACKEND_NAME_MAX);
	pthread_mutex_unlock(&disk->lock);
	return found;
}

uint8_t *ram_disk_get(struct ram_disk *disk, const char *name, size_t *len)
{
	const struct object *object;
	uint8_t *bytes = NULL;

	pthread_mutex_lock(&disk->lock);
	object = disk_find(disk, name);
	if (object) {
		*len = object->len;
		bytes = memory_copy(object->bytes, object->len);
	}
	pthread_mutex_unlock(&disk->lock);
	return bytes;
}

void ram_disk_set(struct ram_disk *disk, const char *name, const void *bytes,
		  size_t len)
{
	pthread_mutex_lock(&disk->lock);
	if (bytes) {
		struct object *object = object_new(name, len);

		memcpy(object->bytes, bytes, len);
		disk_insert(disk, object);
	} else {
		object_drop(disk_take(disk, name));
	}
	pthread_mutex_unlock(&disk->lock);
}

static struct ram_disk *backend_lock(struct backend *backend)
{
	struct ram_disk *disk = ((struct ram_backend *)backend)->disk;

	pthread_mutex_lock(&disk->lock);
	return disk;
}

static int disk_unlock(struct ram_disk *disk, int rc)
{
	pthread_mutex_unlock(&disk->lock);
	return rc;
}

static int check_write(struct backend *backend, const char *name)
{
	const struct ram_backend *ram = (struct ram_backend *)backend;

	if (!backend_name_is_valid(name))
		return -EINVAL;
	if (ram->disk->writer && ram->disk->writer != ram)
		return -ESTALE;
	if (ram->anchor[0] && !disk_find(ram->disk, ram->anchor))
		return -ENOTCONN;
	return 0;
}

static int ram_prepare(struct backend *backend, bool make, struct error *error)
{
	struct ram_disk *disk = backend_lock(backend);

	(void)make;
	if (disk->count)
		error_format(error, "%s is not empty", disk->address);
	return disk_unlock(disk, disk->count ? -ENOTEMPTY : 0);
}

static int ram_claim(struct backend *backend, const char *anchor)
{
	struct ram_backend *ram = (struct ram_backend *)backend;
	struct ram_disk *disk = backend_lock(backend);

	if (disk->writer && disk->writer != ram)
		return disk_unlock(disk, -EBUSY);
	disk->writer = ram;
	snprintf(ram->anchor, sizeof(ram->anchor), "%s", anchor ? anchor : "");
	return disk_unlock(disk, 0);
}

static int ram_read(struct backend *backend, const char *name,
		    const struct backend_range *ranges, size_t count)
{
	struct ram_disk *disk = backend_lock(backend);
	const struct object *object = disk_find(disk, name);

	if (!object)
		return disk_unlock(disk, -ENOENT);
	for (size_t i = 0; i < count; i++) {
		const struct backend_range *range = &ranges[i];

		if (i && range->at < ranges[i - 1].at)
			return disk_unlock(disk, -EINVAL);
		if (range->len > minus(object->len, range->at))
			return disk_unlock(disk, -EIO);
		if (range->len)
			memcpy(range->into, object->bytes + range->at,
			       range->len);
	}
	return disk_unlock(disk, 0);
}

static int ram_put(struct backend *backend, const char *name,
		   const struct iovec *parts, size_t count)
{
	struct ram_disk *disk = backend_lock(backend);
	int rc = check_write(backend, name);
	struct object *object;
	size_t len = 0;

	for (size_t i = 0; i < count; i++)
		len += parts[i].iov_len;
	if (rc || !disk_fits(disk, name, len))
		return disk_unlock(disk, rc ? rc : -ENOSPC);
	object = object_new(name, len);
	for (size_t i = 0, at = 0; i < count; at += parts[i++].iov_len)
		if (parts[i].iov_len)
			memcpy(object->bytes + at, parts[i].iov_base,
			       parts[i].iov_len);
	disk_insert(disk, object);
	return disk_unlock(disk, 0);
}

/* Takes `old` over, and gives an object of `len` bytes that nobody shares. */
static struct object *object_grow(struct object *old, size_t len)
{
	struct object *object;

	if (old->owners == 1) {
		old->bytes = memory_resize(old->bytes, len + 1, 1);
		memset(old->bytes + old->len, 0, len - old->len);
		old->len = len;
		return old;
	}
	object = object_new(old->name, len);
	memcpy(object->bytes, old->bytes, old->len);
	object_drop(old);
	return object;
}

static int ram_append(struct backend *backend, const char *name, uint64_t at,
		      const void *bytes, size_t len)
{
	struct ram_disk *disk = backend_lock(backend);
	struct object *object = at ? disk_find(disk, name) : NULL;
	size_t size = roundup(at + len, disk->pad_bytes);
	int rc = check_write(backend, name);

	if (rc || (at && !object))
		return disk_unlock(disk, rc ? rc : -ENOENT);
	if (!disk_fits(disk, name, size))
		size = at + len;
	if (!disk_fits(disk, name, size))
		return disk_unlock(disk, -ENOSPC);
	if (object) {
		size = MAX(size, object->len);
		object = object_grow(disk_take(disk, name), size);
	} else {
		object = object_new(name, size);
	}
	if (len)
		memcpy(object->bytes + at, bytes, len);
	disk_insert(disk, object);
	return disk_unlock(disk, 0);
}

static int ram_remove(struct backend *backend, const char *name)
{
	struct ram_disk *disk = backend_lock(backend);
	int rc = check_write(backend, name);
	struct object *object = rc ? NULL : disk_take(disk, name);

	if (object) {
		unsigned slot = disk->removed_next++ % REMOVED_MAX;

		object_drop(disk->removed[slot]);
		disk->removed[slot] = object;
	}
	return disk_unlock(disk, rc);
}

/* Lists a clone, so that `each` may call the backend, and against the order. */
static int ram_list(struct backend *backend, const char *prefix,
		    backend_list_fn *each, void *context)
{
	struct ram_disk *clone =
		ram_disk_clone(((struct ram_backend *)backend)->disk);
	unsigned first, left = disk_range(clone, prefix, &first);
	int rc = 0;

	while (!rc && left--) {
		const struct object *object = clone->objects[first + left];

		rc = each(context, object->name, object->len);
	}
	ram_disk_free(clone);
	return rc;
}

static int ram_space(struct backend *backend, struct backend_space *space)
{
	struct ram_disk *disk = backend_lock(backend);

	*space = (struct backend_space){
		.total_bytes = disk->limit_bytes,
		.free_bytes = minus(disk->limit_bytes, disk->used_bytes),
	};
	return disk_unlock(disk, 0);
}

static void ram_close(struct backend *backend)
{
	struct ram_disk *disk = backend_lock(backend);

	if (disk->writer == (struct ram_backend *)backend)
		disk->writer = NULL;
	disk_unlock(disk, 0);
	ram_disk_free(disk);
	free(backend);
}

struct backend *ram_backend_new(struct ram_disk *disk)
{
	static const struct backend_ops ops = {
		.prepare = ram_prepare,
		.claim = ram_claim,
		.read = ram_read,
		.put = ram_put,
		.append = ram_append,
		.remove = ram_remove,
		.list = ram_list,
		.space = ram_space,
		.close = ram_close,
	};
	struct ram_backend *ram = memory_new(1, sizeof(*ram));

	disk->owners++;
	ram->base = (struct backend){ &ops, disk->address };
	ram->disk = disk;
	return &ram->base;
}
