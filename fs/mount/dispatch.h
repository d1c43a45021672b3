/* Threads that read a mounted session's requests and have them answered. */
#pragma once

#include <fuse_lowlevel.h>
#include <stdbool.h>

struct dispatch;

struct dispatch_calls {
	void *context;
	void (*answer)(void *context, const struct fuse_buf *request);
	void (*pause)(void *context); /* no request has come for a while */
	void (*ended)(void *context); /* by an unmount or a failure */
};

int dispatch_new(struct fuse_session *session,
		 const struct dispatch_calls *calls, struct dispatch **made);
void dispatch_start(struct dispatch *dispatch);
/* Waits for the pages that the kernel has begun to write back. */
void dispatch_await_pages(struct dispatch *dispatch);
/* Stops, finishes the requests in hand, and gives the failure if there was one.
 */
int dispatch_free(struct dispatch *dispatch);
