/*
 * A pool that this process has open: its store, with recovery attached, and its
 * pool file, which is kept in step with the labels.
 *
 * The file gains a backend before the labels do, and drops one after they have.
 * So whenever a process dies, the file still names every member.
 */
#pragma once

#include "recovery/recovery.h"
#include "tools/config/pool_file.h"

/* Zeros open it for writing, and unmounted. */
struct pool_access {
	bool read_only;
	bool degraded;
	bool keyless; /* the labels will do, if the passphrase is not at hand */
	/* Backends whose history is given up, should there be two. Optional. */
	const struct pool_list *given_up;
	const char *mountpoint; /* turns the background repair on */
	const char *holder;	/* what others are told: "mounted at /srv" */
};

static inline bool access_is_look(const struct pool_access *access)
{
	return access->read_only && !access->mountpoint;
}

struct mount;
struct pool;

/* Where indexes go. Free it. */
int cache_dir_find(char **path, struct error *error);

/*
 * Gets the passphrase, if the pool file leads one to expect it. Opening does so
 * too, but is no time to keep others waiting for someone to type.
 */
int pool_prepare(const struct pool_file *file, const struct pool_access *access,
		 struct error *error);

/* Only the store, with the file's settings. `id` is as for store_open(). */
int pool_open_store(const struct pool_file *file, const uint8_t *id,
		    const struct pool_access *access, struct store **store,
		    struct error *error);

/* The strings in `access` must outlive the pool. Errors as store_open(). */
int pool_open(const struct pool_file *file, const struct pool_access *access,
	      struct pool **opened, struct error *error);
/* Makes everything durable and frees the pool, also when it fails. */
int pool_close(struct pool *pool, struct error *error);

struct store *pool_store(const struct pool *pool);
/* Snapshots then go through its tree. It must outlast every task and watch. */
void pool_set_mount(struct pool *pool, struct mount *mount);
/* For the status to tell. The store may be writable under such a mount. */
void pool_set_mounted_read_only(struct pool *pool, bool read_only);
