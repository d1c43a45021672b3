/*
 * The host's files, as the directory backend and the node use them. Reads and
 * writes report their movement, and sync nothing.
 */
#pragma once

#include "fs/backend/backend.h"

#include <fcntl.h>
#include <stdbool.h>
#include <sys/stat.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

/* openat(), with a negative errno. A new file is private. */
int file_try_open(int at, const char *path, int flags);
/* Likewise, but waits for a descriptor. */
int file_open(int at, const char *path, int flags);
/*
 * Calls `visit` for each entry of a directory but . and .., and closes it. Its
 * own errors are explained.
 */
int file_walk(int fd, int (*visit)(void *context, int fd, const char *name),
	      void *context);

/*
 * Reads ranges that touch with one call; a long run of whole pages goes past
 * the host's cache. -EIO: also for a short file.
 */
int file_read(int fd, const struct backend_range *ranges, size_t count);
/* Whether there is such a run among them. */
bool file_read_is_direct(const struct backend_range *ranges, size_t count);
/* Spins instead of sleeping. -EINPROGRESS: the disk has not answered yet. */
int file_read_cached(int fd, const struct backend_range *ranges, size_t count,
		     uint64_t until_ns);
void file_prefetch(int fd, uint64_t at, uint64_t len);
/* Writes over the old bytes, then cuts off any that are left. */
int file_replace(int fd, const struct iovec *parts, size_t count);
/* `often`: more will follow. -ENODATA: the file ends before `at`. */
int file_append(int fd, uint64_t at, const void *bytes, size_t len, bool often);

/* What root adds to a user's directory, `root`, must stay that user's. */
int file_give_to_owner(int fd, const struct stat *root);
int file_sync_directory(int fd);

/*
 * Turns the negative errno of a failure to `verb` the `object` into an error of
 * backend.h, and explains it. Any other `rc` is returned as it is.
 */
int file_explain(int rc, const char *verb, const char *object);
