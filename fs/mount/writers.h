/*
 * The files that are open for writing. Under the option writeback, the kernel
 * may hold writes to these and to no others, for it sends them at each close.
 * Every call is safe from any thread.
 */
#pragma once

#include "fs/base/hash_table.h"

#include <pthread.h>
#include <stdbool.h>

struct writers {
	pthread_mutex_t lock;
	struct hash_table table;
};

void writers_init(struct writers *writers);
void writers_clear(struct writers *writers);
/* One more open of the file, or with -1 one fewer. */
void writers_count(struct writers *writers, uint64_t ino, int change);
bool writers_have(struct writers *writers, uint64_t ino);
/* Calls `each` with a lock held. */
void writers_list(struct writers *writers,
		  void (*each)(void *context, uint64_t ino), void *context);
