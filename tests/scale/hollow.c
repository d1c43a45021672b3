/*
 * Linked with --wrap=dir_backend_new, this makes each directory a disk of
 * 16 TiB that keeps only the header of a shard of zeros, and makes up the rest
 * when it is read. All other objects are stored as usual. So a program can work
 * on millions of segments, and every byte that it reads is still checked.
 *
 * The headers are in a mapped file, at the segment's running number. They
 * survive a kill, but not a power cut.
 */
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/format/shard.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define SLOTS (1 << 24)
#define DISK_BYTES ((uint64_t)16 << 40)

struct table {
	uint64_t used_bytes, slots_used;
	uint8_t headers[SLOTS][SHARD_HEADER_BYTES];
};

struct hollow {
	struct backend backend;
	struct backend *dir;
	pthread_mutex_t lock;
	struct table *table; /* lock; NULL until there is a file */
};

struct backend *__real_dir_backend_new(const char *path);
struct backend *__wrap_dir_backend_new(const char *path);

static struct hollow *hollow_of(struct backend *backend)
{
	return CONTAINER_OF(backend, struct hollow, backend);
}

static struct backend *dir_of(struct backend *backend)
{
	return hollow_of(backend)->dir;
}

static struct table *table_lock(struct backend *backend, bool make)
{
	struct hollow *hollow = hollow_of(backend);

	pthread_mutex_lock(&hollow->lock);
	if (hollow->table)
		return hollow->table;

	char *path = memory_printf("%s/.hollow", backend->address);
	int fd = open(path, O_RDWR | O_CLOEXEC | (make ? O_CREAT : 0), 0600);

	free(path);
	if (fd < 0)
		return NULL;
	if (!ftruncate(fd, sizeof(struct table))) {
		void *map = mmap(NULL, sizeof(struct table),
				 PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

		hollow->table = map == MAP_FAILED ? NULL : map;
	}
	close(fd);
	return hollow->table;
}

static void table_unlock(struct backend *backend)
{
	pthread_mutex_unlock(&hollow_of(backend)->lock);
}

static bool slot_get(const struct table *table, uint64_t slot,
		     struct shard *shard, char name[BACKEND_NAME_MAX])
{
	if (!table || !table->headers[slot][0] ||
	    shard_header_decode(table->headers[slot], SHARD_HEADER_BYTES,
				shard))
		return false;
	shard_name(shard->segment, shard->position, shard->tag, name);
	return true;
}

/* Whether the table has the object, which with `drop` it then forgets. */
static bool find(struct backend *backend, const char *name, bool drop,
		 struct shard *shard)
{
	char held[BACKEND_NAME_MAX];
	uint32_t position, tag;
	uint64_t segment;

	if (!shard_name_parse(name, &segment, &position, &tag))
		return false;

	struct table *table = table_lock(backend, false);
	bool found = slot_get(table, segment % SLOTS, shard, held) &&
		     !strcmp(held, name);

	if (found && drop) {
		table->headers[segment % SLOTS][0] = 0;
		table->used_bytes -= shard_room_bytes(shard);
	}
	table_unlock(backend);
	return found;
}

static uint8_t *make_up(const struct shard *shard)
{
	uint8_t *bytes = memory_new(shard->bytes, 1);

	shard_head_start(shard, bytes);
	for (uint32_t i = 0; i < shard->slots * shard->stripes; i++)
		shard_sum(shard, i, 0, bytes + shard_block_at(shard, i),
			  shard->block_bytes,
			  bytes + shard_sum_at(shard, i, 0));
	return bytes;
}

static bool is_zeros(const struct iovec *parts, size_t count,
		     struct shard *shard)
{
	if (!count ||
	    shard_header_decode(parts->iov_base, parts->iov_len, shard))
		return false;

	uint8_t *bytes = make_up(shard);
	uint64_t at = 0;
	bool same = true;

	for (size_t i = 0; same && i < count; at += parts[i++].iov_len)
		same = at + parts[i].iov_len <= shard->bytes &&
		       !memcmp(bytes + at, parts[i].iov_base, parts[i].iov_len);
	free(bytes);
	return same && at == shard->bytes;
}

static bool keep(struct backend *backend, const struct shard *shard)
{
	struct table *table = table_lock(backend, true);
	uint64_t slot = shard->segment % SLOTS;
	bool vacant = table && !table->headers[slot][0];

	if (vacant) {
		shard_header_encode(shard, table->headers[slot]);
		table->used_bytes += shard_room_bytes(shard);
		table->slots_used = MAX(table->slots_used, slot + 1);
	}
	table_unlock(backend);
	return vacant;
}

static int hollow_put(struct backend *backend, const char *name,
		      const struct iovec *parts, size_t count)
{
	struct backend *dir = dir_of(backend);
	struct shard shard;

	find(backend, name, true, &shard);
	return is_zeros(parts, count, &shard) && keep(backend, &shard)
		       ? 0
		       : dir->ops->put(dir, name, parts, count);
}

static int hollow_read(struct backend *backend, const char *name,
		       const struct backend_range *ranges, size_t count)
{
	struct backend *dir = dir_of(backend);
	struct shard shard;
	int rc = 0;

	if (!find(backend, name, false, &shard))
		return dir->ops->read(dir, name, ranges, count);

	uint8_t *bytes = make_up(&shard);

	for (size_t i = 0; !rc && i < count; i++)
		if (ranges[i].at + ranges[i].len > shard.bytes)
			rc = -EIO;
		else
			memcpy(ranges[i].into, bytes + ranges[i].at,
			       ranges[i].len);
	free(bytes);
	return rc;
}

static int hollow_remove(struct backend *backend, const char *name)
{
	struct shard shard;

	find(backend, name, true, &shard);
	return dir_of(backend)->ops->remove(dir_of(backend), name);
}

static int hollow_list(struct backend *backend, const char *prefix,
		       backend_list_fn *each, void *context)
{
	struct backend *dir = dir_of(backend);
	struct shard shard;
	bool more = !prefix[0] || prefix[0] == 's';

	if (find(backend, prefix, false, &shard))
		return each(context, prefix, shard.bytes);

	int rc = dir->ops->list(dir, prefix, each, context);

	for (uint64_t slot = 0; !rc && more; slot++) {
		char name[BACKEND_NAME_MAX];

		/* The slots of other folders are not looked at. */
		shard_name(slot, 0, 0, name);
		if (strncmp(name, prefix, MIN(strlen(prefix), 4)) != 0) {
			slot |= 4095;
			more = slot < SLOTS;
			continue;
		}

		const struct table *table = table_lock(backend, false);

		more = table && slot < table->slots_used;

		bool found = more && slot_get(table, slot, &shard, name);

		table_unlock(backend);
		if (found && !strncmp(name, prefix, strlen(prefix)))
			rc = each(context, name, shard.bytes);
	}
	return rc;
}

static int hollow_space(struct backend *backend, struct backend_space *space)
{
	int rc = dir_of(backend)->ops->space(dir_of(backend), space);
	const struct table *table = table_lock(backend, false);

	space->total_bytes = DISK_BYTES;
	space->free_bytes = DISK_BYTES - (table ? table->used_bytes : 0);
	space->device = 0;
	table_unlock(backend);
	return rc;
}

static int hollow_prepare(struct backend *backend, bool make,
			  struct error *error)
{
	return dir_of(backend)->ops->prepare(dir_of(backend), make, error);
}

static int hollow_claim(struct backend *backend, const char *anchor)
{
	return dir_of(backend)->ops->claim(dir_of(backend), anchor);
}

static int hollow_append(struct backend *backend, const char *name, uint64_t at,
			 const void *bytes, size_t len)
{
	return dir_of(backend)->ops->append(dir_of(backend), name, at, bytes,
					    len);
}

static void hollow_close(struct backend *backend)
{
	struct hollow *hollow = hollow_of(backend);

	hollow->dir->ops->close(hollow->dir);
	if (hollow->table)
		munmap(hollow->table, sizeof(*hollow->table));
	free(hollow);
}

static const struct backend_ops hollow_ops = {
	.prepare = hollow_prepare,
	.claim = hollow_claim,
	.read = hollow_read,
	.put = hollow_put,
	.append = hollow_append,
	.remove = hollow_remove,
	.list = hollow_list,
	.space = hollow_space,
	.space_needs_anchor = true,
	.close = hollow_close,
};

struct backend *__wrap_dir_backend_new(const char *path)
{
	struct hollow *hollow = memory_new(1, sizeof(*hollow));

	hollow->dir = __real_dir_backend_new(path);
	hollow->backend = (struct backend){ &hollow_ops, hollow->dir->address };
	pthread_mutex_init(&hollow->lock, NULL);
	return &hollow->backend;
}
