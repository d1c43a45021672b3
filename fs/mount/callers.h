/*
 * What /proc knows of the thread behind a request. Its number is 0 if it lies
 * outside our PID namespace.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/*
 * `global`: one that it has only in a user namespace of its own does not count.
 * Where /proc does not tell, user 0 has them all.
 */
bool caller_is_capable(pid_t pid, uid_t uid, unsigned capability, bool global);
/* The processor that it ran on last, or -1. */
int caller_processor(pid_t pid);
/* Whether a signal waits that will end it. */
bool caller_is_dying(pid_t pid);

/* Whether the call that it waits in is of the families of chmod or chown. */
bool caller_sets_attributes(pid_t pid);
/* Whether it is known to be one that changes a file's data. */
bool caller_writes(pid_t pid);

typedef void mapping_fn(void *context, uint64_t ino);

/* Reports its shared mappings of files on `device`. False: that is hidden. */
bool caller_mappings(pid_t pid, dev_t device, mapping_fn *found, void *context);
/* The same for every process that we can see. */
void all_mappings(dev_t device, mapping_fn *found, void *context);
