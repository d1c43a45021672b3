/*
 * Memory for keys and passphrases. It is never swapped out, dumped, or handed
 * to a child process.
 */
#pragma once

#include <stddef.h>

/*
 * Zeroed. From the first call on the whole process leaves no core dump, since
 * working copies of keys and what they protect are all over its memory.
 */
void *secret_new(size_t size);
/* Wipes it first. Takes NULL too. */
void secret_free(void *secret, size_t size);
