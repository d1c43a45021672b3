/* Watches that no key and nonce serve two texts, in all pools of a process. */
#pragma once

#include <stdint.h>

/* Ends the process at the first that do. `*count` rises with each use. */
void nonces_watch(uint64_t *count);
