/* Moves an object's bytes to and from an open file. Nothing here syncs. */
#pragma once

#include "fs/backend/backend.h"

/* Reads ranges that touch with one call. */
int file_read(int fd, const struct backend_range *ranges, size_t count);
/* Spins instead of sleeping. -EINPROGRESS: the disk has not answered yet. */
int file_read_cached(int fd, const struct backend_range *ranges, size_t count,
		     uint64_t until_ns);
void file_prefetch(int fd, uint64_t at, uint64_t len);
/* Writes over the old bytes, then cuts off any that are left. */
int file_replace(int fd, const struct iovec *parts, size_t count);
int file_append(int fd, uint64_t at, const void *bytes, size_t len);
