/* The directories that a benchmark keeps its pools in while it runs. */
#pragma once

#include "fs/base/log.h"

/* Makes a new one. Gives its absolute path, which the caller frees, or NULL. */
char *scratch_make(const char *parent, struct error *error);
/* Removes a tree as far as it can, and stays out of what is mounted in it. */
void scratch_remove(const char *path);
