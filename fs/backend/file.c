#include "fs/backend/file.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/waiting.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define VECTOR_MAX 256
#define DIRECT_ALIGN 4096
#define DIRECT_BYTES_MIN (128 * KIB)
/* The kernel cuts a hint down to the device's read-ahead, by default this. */
#define HINT_BYTES (128 * KIB)
#define AHEAD_BYTES_MIN (16 * KIB)
#define AHEAD_BYTES_MAX (256 * KIB)

/* A step of a long transfer is sized to take about this long, at most. */
#define STEP_MS 400
#define STEP_BYTES_MIN (128 * KIB)
#define STEP_BYTES_MAX (8 * MIB)

typedef ssize_t transfer_fn(int fd, const struct iovec *vector, int count,
			    off_t at, int flags);

/* A thread serves one backend, so this follows the speed of one disk. */
static _Thread_local size_t step_bytes = MIB;

static void step_adapt(size_t bytes, uint64_t took_ms)
{
	if (took_ms > STEP_MS)
		step_bytes = MAX(step_bytes / 4, STEP_BYTES_MIN);
	else if (bytes == step_bytes && took_ms < STEP_MS / 4)
		step_bytes = MIN(step_bytes * 2, STEP_BYTES_MAX);
}

/* Else the whole of a long write would be left to one silent sync. */
static int write_back(int fd, uint64_t at, size_t len)
{
	int failed = sync_file_range(fd, (off_t)at, (off_t)len,
				     SYNC_FILE_RANGE_WRITE_AND_WAIT);

	/* An error that is reported here is not reported by the sync. */
	return failed && errno != ENOSYS ? -errno : 0;
}

/* Moves the start of `vector`, and returns how many bytes that was. */
static ssize_t step(transfer_fn *call, int fd, struct iovec *vector,
		    size_t count, uint64_t at, int flags)
{
	uint64_t start_ms = clock_ms();
	size_t used = 1, len = vector->iov_len;

	while (used < count && len < step_bytes)
		len += vector[used++].iov_len;

	size_t excess = minus(len, step_bytes);

	vector[used - 1].iov_len -= excess;

	ssize_t got = call(fd, vector, (int)used, (off_t)at, flags);

	vector[used - 1].iov_len += excess;
	if (got <= 0)
		return !got ? -EIO : errno == EINTR ? 0 : -errno;

	int rc = call == pwritev2 && (excess || used < count)
			 ? write_back(fd, at, (size_t)got)
			 : 0;

	if (rc)
		return rc;
	step_adapt((size_t)got, clock_ms() - start_ms);
	feedback_moving();
	return got;
}

/* Goes on after a short transfer, using up `vector`. */
static int transfer(transfer_fn *call, int fd, struct iovec *vector,
		    size_t count, uint64_t at, int flags)
{
	size_t done = 0;

	for (;;) {
		for (; count && done >= vector->iov_len; vector++, count--)
			done -= vector->iov_len;
		if (!count)
			return 0;
		vector->iov_base = (char *)vector->iov_base + done;
		vector->iov_len -= done;

		ssize_t got = step(call, fd, vector, count, at, flags);

		if (got < 0)
			return (int)got;
		done = (size_t)got;
		at += done;
	}
}

/* Ranges that touch. */
struct run {
	const struct backend_range *ranges;
	size_t count;
	bool direct;
};

/* The one that starts at `*next`, which moves past it. */
static struct run run_take(const struct backend_range *ranges, size_t count,
			   size_t *next)
{
	struct run run = { .ranges = ranges + *next };
	uint64_t start = run.ranges->at, end = start, odd_bits = start;

	for (;
	     *next < count && run.count < VECTOR_MAX && ranges[*next].at == end;
	     ++*next, run.count++) {
		end += ranges[*next].len;
		odd_bits |= ranges[*next].len | (uintptr_t)ranges[*next].into;
	}
	run.direct =
		end - start > DIRECT_BYTES_MIN && odd_bits % DIRECT_ALIGN == 0;
	return run;
}

static int run_read(int fd, struct run run, int flags)
{
	struct iovec vector[VECTOR_MAX];

	if (run.ranges->at > INT64_MAX)
		return -EIO;
	for (size_t i = 0; i < run.count; i++)
		vector[i] =
			(struct iovec){ run.ranges[i].into, run.ranges[i].len };
	return transfer(preadv2, fd, vector, run.count, run.ranges->at, flags);
}

bool file_read_is_direct(const struct backend_range *ranges, size_t count)
{
	for (size_t i = 0; i < count;)
		if (run_take(ranges, count, &i).direct)
			return true;
	return false;
}

int file_read(int fd, const struct backend_range *ranges, size_t count)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < count;) {
		struct run run = run_take(ranges, count, &i);
		bool direct = run.direct && fcntl(fd, F_SETFL, O_DIRECT) == 0;

		rc = run_read(fd, run, 0);
		if (direct && fcntl(fd, F_SETFL, 0) == 0 && rc == -EINVAL)
			rc = run_read(fd, run, 0);
	}
	return rc;
}

int file_read_cached(int fd, const struct backend_range *ranges, size_t count,
		     uint64_t until_ns)
{
	size_t from = 0;

	do {
		size_t missed = count;

		/* A miss starts the disk, so try the rest all the same. */
		for (size_t i = from; i < count;) {
			size_t first = i;
			int rc = run_read(fd, run_take(ranges, count, &i),
					  RWF_NOWAIT);

			if (rc == -EAGAIN)
				missed = MIN(missed, first);
			else if (rc)
				return rc;
		}
		from = missed;
	} while (from < count && waiting_spin(until_ns));
	return from < count ? -EINPROGRESS : 0;
}

void file_prefetch(int fd, uint64_t at, uint64_t len)
{
	uint64_t size = (uint64_t)MAX(lseek(fd, 0, SEEK_END), 0);

	len = MIN(len, minus(size, at));
	for (uint64_t done = 0; done < len; done += HINT_BYTES)
		posix_fadvise(fd, (off_t)(at + done),
			      (off_t)MIN(HINT_BYTES, len - done),
			      POSIX_FADV_WILLNEED);
}

static int write_parts(int fd, const struct iovec *parts, size_t count)
{
	struct iovec vector[VECTOR_MAX];
	uint64_t at = 0;
	int rc = 0;

	for (size_t i = 0; !rc && i < count;) {
		uint64_t start = at;
		size_t used = 0;

		for (; i < count && used < VECTOR_MAX; i++) {
			vector[used++] = parts[i];
			at += parts[i].iov_len;
		}
		rc = transfer(pwritev2, fd, vector, used, start, 0);
	}
	return rc;
}

int file_replace(int fd, const struct iovec *parts, size_t count)
{
	uint64_t total = 0, odd_bits = 0;

	for (size_t i = 0; i < count; i++) {
		total += parts[i].iov_len;
		odd_bits |= parts[i].iov_len | (uintptr_t)parts[i].iov_base;
	}

	/* The mount has its own page cache: a second copy only costs time. */
	bool direct = total >= DIRECT_BYTES_MIN &&
		      odd_bits % DIRECT_ALIGN == 0 &&
		      fcntl(fd, F_SETFL, O_DIRECT) == 0;
	int rc = write_parts(fd, parts, count);

	if (rc == -EINVAL && direct && fcntl(fd, F_SETFL, 0) == 0)
		rc = write_parts(fd, parts, count);
	if (!rc && lseek(fd, 0, SEEK_END) != (off_t)total &&
	    ftruncate(fd, (off_t)total))
		rc = -errno;
	return rc;
}

static int write_at(int fd, uint64_t at, const void *bytes, size_t len)
{
	struct iovec part = { (void *)bytes, len };

	return transfer(pwritev2, fd, &part, 1, at, 0);
}

int file_append(int fd, uint64_t at, const void *bytes, size_t len, bool often)
{
	if (at == 0 && ftruncate(fd, 0))
		return -errno;

	off_t size = lseek(fd, 0, SEEK_END);

	if (size < 0)
		return -errno;
	if ((uint64_t)size < at)
		return -ENODATA;

	int rc = write_at(fd, at, bytes, len);
	size_t ahead = MIN(MAX(at / 2, AHEAD_BYTES_MIN), AHEAD_BYTES_MAX);

	if (rc || !often || at + len <= (uint64_t)size || len > ahead / 2)
		return rc;

	/*
	 * Syncing a file that has not grown spares the host file system a
	 * commit of its own, so grow it by zeros, many appends at a time.
	 */
	void *zeros = memory_new(ahead, 1);

	rc = write_at(fd, at + len, zeros, ahead);
	free(zeros);
	return rc == -ENOSPC || rc == -EDQUOT ? 0 : rc;
}

int file_try_open(int at, const char *path, int flags)
{
	int fd = openat(at, path, flags, 0600);

	return fd < 0 ? -errno : fd;
}

int file_open(int at, const char *path, int flags)
{
	struct shortage shortage = { 0 };
	int fd;

	do
		fd = file_try_open(at, path, flags);
	while (feedback_await_descriptor(&shortage, fd));
	return fd;
}

int file_walk(int fd, int (*visit)(void *context, int fd, const char *name),
	      void *context)
{
	DIR *stream = fdopendir(fd);
	int rc = 0;

	if (!stream) {
		rc = -errno;
		close(fd);
		return file_explain(rc, "list", "a directory");
	}
	while (!rc) {
		errno = 0;

		struct dirent *entry = readdir(stream);

		if (!entry) {
			rc = file_explain(-errno, "list", "a directory");
			break;
		}
		feedback_moving();
		if (strcmp(entry->d_name, ".") != 0 &&
		    strcmp(entry->d_name, "..") != 0)
			rc = visit(context, fd, entry->d_name);
	}
	closedir(stream);
	return rc;
}

int file_give_to_owner(int fd, const struct stat *root)
{
	if (geteuid() != 0 || root->st_uid == 0)
		return 0;
	return fchown(fd, root->st_uid, root->st_gid) && errno != EPERM ? -errno
									: 0;
}

/* Some file systems cannot sync a directory, and say EINVAL. */
int file_sync_directory(int fd)
{
	return fsync(fd) && errno != EINVAL ? -errno : 0;
}

int file_explain(int rc, const char *verb, const char *object)
{
	if (rc >= 0)
		return rc;
	feedback_explain("cannot %s %s: %s", verb, object,
			 rc == -ENODATA ? "it is too short" : strerror(-rc));
	switch (-rc) {
	case ENOENT:
	case ENOSPC:
	case EROFS:
		return rc;
	case EDQUOT:
		return -ENOSPC;
	case ESTALE: /* of NFS, which does not mean another writer */
	case ENOTCONN:
	case ECONNABORTED:
	case EHOSTDOWN:
	case EHOSTUNREACH:
	case ETIMEDOUT:
	case ENODEV:
	case ENXIO:
		return -ENOTCONN;
	default:
		return blame_of(rc) == BLAME_BACKEND ? -EIO : rc;
	}
}
