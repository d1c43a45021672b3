/* The backend that keeps each object as a file in a directory. */
#pragma once

#include "fs/backend/backend.h"

/* `path` is absolute. It need not exist yet. */
struct backend *dir_backend_new(const char *path);
