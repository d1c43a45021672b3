/* The backend that keeps each object as a file in a directory. */
#pragma once

#include "fs/backend/backend.h"

/* `path` is absolute. It need not exist yet. */
struct backend *dir_backend_new(const char *path);
/* Has the host cache a range that is about to be read in small steps. */
void dir_prefetch(struct backend *backend, const char *name, uint64_t at,
		  uint64_t len);
