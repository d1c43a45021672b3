/* Small files that are read whole, and written whole or not at all. */
#pragma once

#include "fs/base/bytes.h"
#include "fs/base/log.h"

#include <sys/stat.h>

/* Stops once it has more than `limit` bytes. */
int whole_file_read(int fd, size_t limit, struct writer *bytes);

/*
 * Makes `path` durably. With `old`, the status of the file that is there, it
 * takes that file's place, mode and owner; without, -EEXIST if one is.
 */
int whole_file_write(const char *path, const void *bytes, size_t len,
		     const struct stat *old, struct error *error);

/* The directory part of a path: "." if it has none. Free it. */
char *path_parent(const char *path);
