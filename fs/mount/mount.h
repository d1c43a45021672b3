/*
 * Serves a store's tree through FUSE, on threads of its own that take no
 * signals. It neither forks nor handles signals. A daemon does, after its fork:
 *
 *	mount_start(store, &options, &mount, &error);
 *	tell the parent "ready"; let SIGTERM call mount_stop(mount);
 *	mount_wait(mount);
 *	mount_close(mount);
 *	store_close(store);
 */
#pragma once

#include "fs/store/store.h"

struct mount;

struct mount_options {
	const char *mountpoint;
	/* The first field in /proc/mounts: any text. The type is fuse.ncfs. */
	const char *source;
	/* Comma-separated, each passing mount_option_known(); or NULL. */
	const char *flags;
	bool read_only; /* set it too if the store has opened read-only */
};

/* Whether it is for the kernel or libfuse: "allow_other", "nosuid"... */
bool mount_option_known(const char *option);

/*
 * Opens the store's tree, mounts it, and returns once it answers requests. The
 * store stays the caller's. -EINVAL: a bad option. On failure nothing is
 * mounted.
 */
int mount_start(struct store *store, const struct mount_options *options,
		struct mount **started, struct error *error);

/* Returns once it is unmounted from outside, or mount_stop() was called. */
void mount_wait(struct mount *mount);

/* False from the moment that umount returns, or mount_stop() is called. */
bool mount_is_connected(struct mount *mount);

/* Ends mount_wait(). Safe in a signal handler, until mount_close(). */
void mount_stop(struct mount *mount);

/*
 * Finishes the requests in hand, unmounts if that is still to do (lazily: files
 * that are open get ENOTCONN), and frees the mount. Nothing then uses the
 * store. Not 0: the connection to the kernel had failed.
 */
int mount_close(struct mount *mount);
