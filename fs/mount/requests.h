/* Answers each FUSE request from the tree. */
#pragma once

#include "fs/tree/tree.h"

#include <fuse_lowlevel.h>

/* The session's user data. */
struct served {
	struct fuse_session *session;
	struct store *store;
	struct tree *tree;
	bool sync_names;  /* -o sync or dirsync, which FUSE leaves to us */
	unsigned capable; /* what the kernel offered */
};

extern const struct fuse_lowlevel_ops request_ops;
