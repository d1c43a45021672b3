/* Threads that read a mounted session's requests and answer them. */
#pragma once

#include <fuse_lowlevel.h>
#include <stdbool.h>

struct dispatch;

/* Answers the kernel's first request itself, then starts the threads. */
int dispatch_start(struct fuse_session *session, struct dispatch **started);
/* Returns after an unmount, a failure or dispatch_stop(). */
void dispatch_wait(struct dispatch *dispatch);
bool dispatch_is_connected(struct dispatch *dispatch);
/* Safe in a signal handler. */
void dispatch_stop(struct dispatch *dispatch);
/* Stops, finishes the requests in hand, and gives the failure if there was one.
 */
int dispatch_free(struct dispatch *dispatch);
