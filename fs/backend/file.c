#include "fs/backend/file.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/waiting.h"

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

typedef ssize_t transfer_fn(int fd, const struct iovec *vector, int count,
			    off_t at, int flags);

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

		ssize_t got = call(fd, vector, (int)count, (off_t)at, flags);

		if (got == 0)
			return -EIO;
		if (got < 0 && errno != EINTR)
			return -errno;
		done = got < 0 ? 0 : (size_t)got;
		at += done;
	}
}

/* Reads the ranges from `*next` on that touch, and moves `*next` past them. */
static int read_run(int fd, const struct backend_range *ranges, size_t count,
		    size_t *next, int flags)
{
	struct iovec vector[VECTOR_MAX];
	uint64_t start = ranges[*next].at, end = start;
	size_t i = *next, used = 0;

	if (start > INT64_MAX)
		return -EIO;
	for (; i < count && used < VECTOR_MAX && ranges[i].at == end; i++) {
		vector[used++] =
			(struct iovec){ ranges[i].into, ranges[i].len };
		end += ranges[i].len;
	}
	*next = i;
	return transfer(preadv2, fd, vector, used, start, flags);
}

int file_read(int fd, const struct backend_range *ranges, size_t count)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < count;)
		rc = read_run(fd, ranges, count, &i, 0);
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
			int rc = read_run(fd, ranges, count, &i, RWF_NOWAIT);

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

int file_append(int fd, uint64_t at, const void *bytes, size_t len)
{
	if (at == 0 && ftruncate(fd, 0))
		return -errno;

	off_t size = lseek(fd, 0, SEEK_END);

	if (size < 0 || (uint64_t)size < at)
		return -EIO;

	int rc = write_at(fd, at, bytes, len);
	size_t ahead = MIN(MAX(at / 2, AHEAD_BYTES_MIN), AHEAD_BYTES_MAX);

	if (rc || at + len <= (uint64_t)size || len > ahead / 2)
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
