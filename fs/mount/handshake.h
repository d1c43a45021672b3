/* The kernel's first request, which settles what both sides may do. */
#pragma once

#include "fs/mount/served.h"

/* Answers it, with no thread. */
int handshake(struct served *served);
/* The session's `init` handler. */
void handshake_choose(void *context, struct fuse_conn_info *conn);
