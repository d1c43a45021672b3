#include "fs/store/index/cache.h"

#include "fs/backend/file.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/index/index.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#define INDEX "index"
#define SCRATCH "scratch"
/* Release 0.1 has an index of another kind under the same name. */
#define RELEASE_STAMP "stamp"
#define STAMP_BYTES_MAX (1 * GIB)

static const char *const stamp_names[CACHE_STAMPS] = { "stamp.0", "stamp.1" };

struct cache {
	int fd;
	char *folder; /* NULL: there is none */
};

static int open_folder(char *path)
{
	for (char *at = path; *at && (at = strchr(at + 1, '/'));) {
		*at = '\0';
		mkdir(path, 0700);
		*at = '/';
	}
	if (mkdir(path, 0700) && errno != EEXIST)
		return -errno;

	int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	if (flock(fd, LOCK_EX | LOCK_NB) == 0)
		return fd;

	int rc = -errno;

	close(fd);
	return rc;
}

int cache_open(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES],
	       struct cache **cache, struct error *error)
{
	char hex[2 * POOL_ID_BYTES + 1];
	char *path = NULL;
	int fd = -EWOULDBLOCK;

	hex_format(pool, POOL_ID_BYTES, hex);
	for (unsigned n = 0; cache_dir && fd == -EWOULDBLOCK && n < 1000; n++) {
		free(path);
		path = n ? memory_printf("%s/%s.%u", cache_dir, hex, n)
			 : memory_printf("%s/%s", cache_dir, hex);
		fd = open_folder(path);
	}
	if (cache_dir && fd < 0) {
		error_format(error, "cannot keep the index in %s: %s%s", path,
			     strerror(-fd),
			     blame_of(fd) == BLAME_HOST ? "" : CACHE_ADVICE);
		free(path);
		return -EIO;
	}
	*cache = memory_new(1, sizeof(**cache));
	**cache = (struct cache){ fd, path };
	return 0;
}

const char *cache_folder(const struct cache *cache)
{
	return cache->folder ? cache->folder : "memory";
}

void cache_close(struct cache *cache)
{
	if (cache->folder)
		close(cache->fd);
	free(cache->folder);
	free(cache);
}

static int open_file(const struct cache *cache, const char *name, int flags)
{
	if (cache->folder)
		return file_open(cache->fd, name,
				 O_RDWR | O_CREAT | O_CLOEXEC | flags);

	int fd = memfd_create(name, MFD_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int cache_open_index(const struct cache *cache)
{
	int fd = open_file(cache, INDEX, 0);

	if (fd >= 0)
		posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	return fd;
}

int cache_open_scratch(const struct cache *cache)
{
	int fd = open_file(cache, SCRATCH, O_TRUNC);

	unlinkat(cache->fd, SCRATCH, 0);
	return fd;
}

void cache_read_stamp(const struct cache *cache, unsigned slot,
		      struct writer *bytes)
{
	int fd = file_open(cache->fd, stamp_names[slot], O_RDONLY | O_CLOEXEC);
	struct stat status;

	if (fd < 0)
		return;
	if (!fstat(fd, &status) && status.st_size) {
		size_t len = MIN((uint64_t)status.st_size, STAMP_BYTES_MAX);

		if (read(fd, writer_grow(bytes, len), len) != (ssize_t)len)
			bytes->len = 0;
	}
	close(fd);
}

int cache_write_stamp(const struct cache *cache, unsigned slot,
		      const struct writer *bytes)
{
	bool fresh = faccessat(cache->fd, stamp_names[slot], F_OK, 0) != 0;
	int fd = open_file(cache, stamp_names[slot], 0);

	if (fd < 0)
		return fd;

	int rc =
		file_replace(fd, &(struct iovec){ bytes->data, bytes->len }, 1);

	if (!rc && fdatasync(fd))
		rc = -errno;
	close(fd);
	return !rc && fresh && cache->folder ? file_sync_directory(cache->fd)
					     : rc;
}

void cache_remove_stamp(const struct cache *cache, unsigned slot)
{
	unlinkat(cache->fd, stamp_names[slot], 0);
}

void cache_discard(const struct cache *cache)
{
	for (unsigned slot = 0; slot < CACHE_STAMPS; slot++)
		cache_remove_stamp(cache, slot);
	unlinkat(cache->fd, RELEASE_STAMP, 0);
	unlinkat(cache->fd, SCRATCH, 0);
	unlinkat(cache->fd, INDEX, 0);
}

void index_remove(const char *cache_dir, const uint8_t pool[POOL_ID_BYTES])
{
	char hex[2 * POOL_ID_BYTES + 1];

	hex_format(pool, POOL_ID_BYTES, hex);

	char *path = memory_printf("%s/%s", cache_dir, hex);
	struct cache cache = { .fd = open(path,
					  O_RDONLY | O_DIRECTORY | O_CLOEXEC) };

	free(path);
	if (cache.fd < 0)
		return;
	if (flock(cache.fd, LOCK_EX | LOCK_NB) == 0)
		cache_discard(&cache);
	close(cache.fd);
}
