/* What the parts of a mount share. It is the session's user data. */
#pragma once

#include "fs/mount/options.h"
#include "fs/mount/writers.h"
#include "fs/tree/tree.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

#define CACHE_SECONDS (365 * 24 * 3600)

struct served {
	struct fuse_session *session;
	struct store *store;
	struct tree *tree;
	struct dispatch *dispatch;
	struct pages *pages;
	struct syncs *syncs;
	struct writers writers; /* under the option writeback */
	struct mount_flags flags;
	char *mountpoint;
	_Atomic dev_t device; /* 0 until it is served */
	unsigned capable;     /* what the kernel offered */
	bool drops_setid;     /* the kernel leaves that to us */
	unsigned protocol;    /* its minor version */
	/*
	 * It has never been writable. Only the dispatch then uses the store, so
	 * that can be exchanged.
	 */
	atomic_bool untouched;
	atomic_bool read_only;
	atomic_bool
		sync_names; /* -o sync or dirsync, which FUSE leaves to us */
	atomic_bool checks_opens;
	/* A remount waits for mount_wait()'s caller. */
	_Atomic(fuse_req_t) remount;
	atomic_uint remount_wishes;
	int wake_fd;
};

static inline struct served *served_of(fuse_req_t req)
{
	return fuse_req_userdata(req);
}

static inline struct tree *tree_of(fuse_req_t req)
{
	return served_of(req)->tree;
}

static inline void reply_status(fuse_req_t req, int rc)
{
	fuse_reply_err(req, -rc);
}

/* Whether the mount point still leads to this mount. */
bool served_is_in_place(const struct served *served);
/* Makes attributes fit for the kernel. Returns how long it may keep them. */
unsigned served_show(struct served *served, struct stat *stat);
