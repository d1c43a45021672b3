#include "tools/ncfs-bench/data_file.h"

#include "codec/random.h"
#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define WORD sizeof(uint64_t)
#define FILL_BYTES MIB
#define CHECK_BYTES 4096

static uint64_t pattern_word(uint64_t key, uint64_t index)
{
	uint64_t state = key + index;

	return htole64(random_next(&state));
}

void data_file_pattern(const struct data_file *file, uint64_t at, size_t len,
		       uint8_t *bytes)
{
	uint64_t key = file->key;

	for (size_t taken; len; at += taken, bytes += taken, len -= taken) {
		uint64_t word = pattern_word(key, at / WORD);

		taken = MIN(len, WORD - at % WORD);
		if (taken == WORD)
			memcpy(bytes, &word, WORD);
		else
			memcpy(bytes, (uint8_t *)&word + at % WORD, taken);
	}
}

int data_file_check(const struct data_file *file, uint64_t at, size_t len,
		    const uint8_t *bytes, struct error *error)
{
	uint8_t want[CHECK_BYTES];

	for (size_t done = 0; done < len; done += CHECK_BYTES) {
		size_t part = MIN(len - done, CHECK_BYTES), i = 0;

		data_file_pattern(file, at + done, part, want);
		if (!memcmp(want, bytes + done, part))
			continue;
		while (i + 1 < part && want[i] == bytes[done + i])
			i++;
		return error_set(error, -EIO,
				 "byte %" PRIu64
				 " of %s is not what was written",
				 at + done + i, file->name);
	}
	return 0;
}

/* Never -EINVAL, which would blame the trace. */
static int failed(const struct data_file *file, const char *verb,
		  struct error *error)
{
	return error_set(error, -EIO, "cannot %s %s: %s", verb, file->name,
			 strerror(errno));
}

int data_file_read(const struct data_file *file, uint64_t at, size_t len,
		   uint8_t *buffer, const uint8_t **bytes, struct error *error)
{
	size_t before = file->direct ? at % DIRECT_ALIGN : 0;
	size_t whole = file->direct ? roundup(before + len, DIRECT_ALIGN) : len;

	*bytes = buffer + before;
	for (size_t done = 0; done < before + len;) {
		ssize_t got = pread(file->read_fd, buffer + done, whole - done,
				    (off_t)(at - before + done));

		if (got < 0)
			return failed(file, "read", error);
		if (!got)
			return error_set(error, -EIO, "%s has become shorter",
					 file->name);
		done += (size_t)got;
	}
	return 0;
}

int data_file_write(const struct data_file *file, uint64_t at, size_t len,
		    const uint8_t *bytes, struct error *error)
{
	for (size_t done = 0; done < len;) {
		ssize_t put = pwrite(file->write_fd, bytes + done, len - done,
				     (off_t)(at + done));

		if (put < 0)
			return failed(file, "write", error);
		done += (size_t)put;
	}
	return 0;
}

/* Makes the directories on the way, if it may make the file. */
static int open_beneath(int dir_fd, const char *name, int flags)
{
	char *path = memory_string(name), *rest = path;
	int fd = fcntl(dir_fd, F_DUPFD_CLOEXEC, 0), cause = errno;

	while (fd >= 0 && rest) {
		const char *part = strsep(&rest, "/");
		int parent = fd;

		if (!*part)
			continue;
		if (rest && flags & O_CREAT)
			mkdirat(parent, part, 0777);
		/* A FIFO must not block us before we see what it is. */
		fd = openat(parent, part,
			    (rest ? O_DIRECTORY : flags | O_NONBLOCK) |
				    O_NOFOLLOW | O_CLOEXEC,
			    0666);
		cause = errno;
		close(parent);
	}
	free(path);
	errno = cause;
	return fd;
}

static int inspect(struct data_file *file, struct error *error)
{
	uint8_t start[WORD];
	struct stat stat;

	if (fstat(file->read_fd, &stat))
		return failed(file, "examine", error);
	if (!S_ISREG(stat.st_mode))
		return error_set(error, -EIO, "%s is not a regular file",
				 file->name);

	ssize_t got = pread(file->read_fd, start, sizeof(start), 0);

	if (got < 0)
		return failed(file, "read", error);
	file->bytes = (uint64_t)stat.st_size;
	file->patterned = !data_file_check(file, 0, (size_t)got, start, NULL);
	/* What we write to another's file must not make it pass for ours. */
	if (!file->patterned)
		file->key = ~file->key;
	return 0;
}

static int room_check(const struct data_file *file, int dir_fd, uint64_t bytes,
		      struct error *error)
{
	struct statvfs space;

	if (!file->patterned)
		return error_set(error, -EIO,
				 "%s is %" PRIu64 " bytes long, and the trace "
				 "needs %" PRIu64 "; --wrap folds it into less",
				 file->name, file->bytes, bytes);
	if (fstatvfs(dir_fd, &space) || !space.f_blocks ||
	    bytes - file->bytes <= space.f_bavail * space.f_frsize)
		return 0;
	return error_set(error, -ENOSPC,
			 "%s needs %s, and %s is free; --wrap folds the trace "
			 "into less",
			 file->name, human_bytes(bytes).text,
			 human_bytes(space.f_bavail * space.f_frsize).text);
}

static int fill(struct data_file *file, uint64_t bytes, struct error *error)
{
	uint8_t *buffer = memory_resize(NULL, FILL_BYTES, 1);
	int rc = 0;

	while (!rc && file->bytes < bytes) {
		size_t len = MIN(bytes - file->bytes, FILL_BYTES);

		data_file_pattern(file, file->bytes, len, buffer);
		rc = data_file_write(file, file->bytes, len, buffer, error);
		file->bytes += len;
	}
	free(buffer);
	if (!rc && fsync(file->write_fd))
		rc = failed(file, "sync", error);
	return rc;
}

static int prepare_writing(struct data_file *file, int dir_fd,
			   const struct data_file_use *use, struct error *error)
{
	bool too_short = file->bytes < use->bytes;
	int rc = too_short ? room_check(file, dir_fd, use->bytes, error) : 0;

	if (rc || (!too_short && !use->writes))
		return rc;
	file->write_fd = open_beneath(dir_fd, file->name, O_WRONLY | O_CREAT);
	if (file->write_fd < 0)
		return failed(file, "write", error);
	rc = too_short ? fill(file, use->bytes, error) : 0;
	if (!use->writes) {
		close(file->write_fd);
		file->write_fd = -1;
	}
	return rc;
}

int data_file_open(struct data_file *file, int dir_fd, const char *name,
		   const struct data_file_use *use, struct error *error)
{
	uint64_t seed = checksum(0, name, strlen(name));

	*file = (struct data_file){ .name = name,
				    .write_fd = -1,
				    .key = random_next(&seed),
				    .patterned = true };
	file->read_fd = open_beneath(dir_fd, name, O_RDONLY);
	if (file->read_fd < 0 && errno != ENOENT)
		return failed(file, "open", error);

	int rc = file->read_fd < 0 ? 0 : inspect(file, error);

	if (!rc)
		rc = prepare_writing(file, dir_fd, use, error);
	if (rc)
		return rc;
	if (file->read_fd < 0)
		file->read_fd = open_beneath(dir_fd, name, O_RDONLY);
	if (file->read_fd < 0)
		return failed(file, "open", error);
	file->direct = use->direct && !fcntl(file->read_fd, F_SETFL, O_DIRECT);
	return 0;
}

void data_file_close(struct data_file *file)
{
	if (file->read_fd >= 0)
		close(file->read_fd);
	if (file->write_fd >= 0)
		close(file->write_fd);
}
