/*
 * No file stays open between calls: each one finds the directory by its path
 * again, so a disk that was unmounted, moved or wiped is noticed at once.
 */
#include "fs/backend/dir.h"

#include "fs/backend/dir_lock.h"
#include "fs/backend/file.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

struct dir {
	struct backend backend;
	atomic_bool vacant;	    /* prepare() found that it could be made */
	bool made;		    /* by prepare() */
	atomic_long fs_type;	    /* known once claimed */
	pthread_mutex_t claim_lock; /* held for I/O, and before `lock` */
	pthread_mutex_t lock;	    /* all below; to change them, both */
	int claim_fd;
	struct stat claimed;
	char anchor[BACKEND_NAME_MAX];
	struct dir_lock held; /* outlasts the anchor's name */
	char held_name[BACKEND_NAME_MAX];
};

static struct dir *dir_of(struct backend *backend)
{
	return CONTAINER_OF(backend, struct dir, backend);
}

/* As file_explain(), for what the backend cannot do without. */
static int explain_loss(int rc, const char *verb, const char *object)
{
	rc = file_explain(rc, verb, object);
	return rc < 0 && blame_of(rc) == BLAME_BACKEND ? -ENOTCONN : rc;
}

static int check_name(const char *name)
{
	return backend_name_is_valid(name)
		       ? 0
		       : feedback_fail(-EIO, "no object can be named %s", name);
}

static int open_root(struct dir *dir)
{
	return explain_loss(
		file_open(AT_FDCWD, dir->backend.address, DIRECTORY_FLAGS),
		"open", "its directory");
}

static int check_claimed(struct dir *dir, int root, struct stat *st)
{
	char anchor[BACKEND_NAME_MAX];
	struct stat file;

	if (fstat(root, st))
		return explain_loss(-errno, "examine", "its directory");
	pthread_mutex_lock(&dir->lock);

	bool same = dir->claim_fd < 0 || is_same_file(st, &dir->claimed);
	struct dir_lock held = dir->held;

	memcpy(anchor, dir->anchor, sizeof(anchor));
	pthread_mutex_unlock(&dir->lock);
	if (!same)
		return feedback_fail(-ENOTCONN, "another directory has taken "
						"its place");
	if (!anchor[0])
		return 0;
	if (fstatat(root, anchor, &file, 0))
		return explain_loss(-errno, "find", "its label");
	if (held.fd >= 0 && is_same_file(&file, &held.file))
		return 0;
	return feedback_fail(-ENOTCONN,
			     "its label was replaced, and so is not locked");
}

/* Opens the directory, if it still is the one that was claimed. */
static int open_claimed(struct dir *dir, struct stat *st)
{
	int fd = open_root(dir);
	int rc = fd < 0 ? 0 : check_claimed(dir, fd, st);

	if (rc)
		close(fd);
	return rc ? rc : fd;
}

static int open_to_read(struct dir *dir, const char *name)
{
	const int flags = O_RDONLY | O_CLOEXEC;
	char path[PATH_MAX];
	struct stat st;

	if (check_name(name))
		return -EIO;

	int len = snprintf(path, sizeof(path), "%s/%s", dir->backend.address,
			   name);
	int fd = len < PATH_MAX ? file_open(AT_FDCWD, path, flags)
				: -ENAMETOOLONG;

	if (fd >= 0 || blame_of(fd) == BLAME_HOST)
		return file_explain(fd, "open", name);

	/* The long way tells a missing object from a missing disk. */
	int root = open_claimed(dir, &st);

	if (root < 0)
		return root;
	fd = file_open(root, name, flags);
	close(root);
	return file_explain(fd, "open", name);
}

static int dir_read(struct backend *backend, const char *name,
		    const struct backend_range *ranges, size_t count)
{
	int fd = open_to_read(dir_of(backend), name);

	if (fd < 0)
		return fd;

	int rc = file_read(fd, ranges, count);
	uint64_t size = rc == -EIO ? (uint64_t)lseek(fd, 0, SEEK_END) : 0;

	for (size_t i = 0; rc == -EIO && i < count; i++)
		if (ranges[i].at + ranges[i].len > size)
			rc = -ENODATA;
	close(fd);
	descriptors_returned();
	return file_explain(rc, "read", name);
}

static int dir_read_cached(struct backend *backend, const char *name,
			   const struct backend_range *ranges, size_t count,
			   uint64_t until_ns)
{
	long type = dir_of(backend)->fs_type;
	struct open_how how = { .flags = O_RDONLY | O_CLOEXEC,
				.resolve = RESOLVE_CACHED };
	char path[PATH_MAX];

	/* Elsewhere, even opening a file that is cached may hang. */
	if (type != EXT4_SUPER_MAGIC && type != XFS_SUPER_MAGIC &&
	    type != BTRFS_SUPER_MAGIC && type != TMPFS_MAGIC)
		return -EAGAIN;
	if (type != TMPFS_MAGIC && file_read_is_direct(ranges, count))
		return -EAGAIN;
	if (!backend_name_is_valid(name) ||
	    snprintf(path, sizeof(path), "%s/%s", backend->address, name) >=
		    PATH_MAX)
		return -EAGAIN;

	int fd = (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how));

	if (fd < 0)
		return -EAGAIN;

	int rc = type == TMPFS_MAGIC
			 ? file_read(fd, ranges, count)
			 : file_read_cached(fd, ranges, count, until_ns);

	close(fd);
	return rc && rc != -EINPROGRESS ? -EAGAIN : rc;
}

void dir_prefetch(struct backend *backend, const char *name, uint64_t at,
		  uint64_t len)
{
	int fd = open_to_read(dir_of(backend), name);

	if (fd < 0)
		return;
	file_prefetch(fd, at, len);
	close(fd);
}

/* A file that is being written, and the directories above it. */
struct target {
	const char *name;
	int root, parent, fd;
	bool is_new;
	struct stat root_status;
};

/* Opens the folder that `name` starts with, making it durably if need be. */
static int open_folder(int root, const struct stat *st, const char *name)
{
	char folder[BACKEND_NAME_MAX];

	snprintf(folder, sizeof(folder), "%.*s", (int)strcspn(name, "/"), name);

	int fd = openat(root, folder, DIRECTORY_FLAGS | O_NOFOLLOW);

	if (fd < 0 && errno == ENOENT &&
	    (mkdirat(root, folder, 0700) == 0 || errno == EEXIST))
		fd = openat(root, folder, DIRECTORY_FLAGS | O_NOFOLLOW);
	if (fd < 0)
		return -errno;

	int rc = file_give_to_owner(fd, st);

	if (rc)
		close(fd);
	return rc ? rc : fd;
}

/* Opens the file under its root, or leaves nothing more open. */
static int target_reach(struct target *target)
{
	const int flags = O_WRONLY | O_CLOEXEC | O_NOFOLLOW |
			  (target->is_new ? O_CREAT : 0);
	const char *slash = strchr(target->name, '/');

	if (!slash)
		return file_try_open(target->root, target->name, flags);

	int parent =
		open_folder(target->root, &target->root_status, target->name);
	int fd = parent < 0 ? parent : file_try_open(parent, slash + 1, flags);

	if (fd >= 0)
		target->parent = parent;
	else if (parent >= 0)
		close(parent);
	return fd;
}

/* Unless this returns 0, there is nothing to close. */
static int target_open(struct dir *dir, const char *name, bool create,
		       struct target *target)
{
	struct shortage shortage = { 0 };

	*target = (struct target){ name, -1, -1, -1, create, { 0 } };
	if (check_name(name))
		return -EIO;
	/* Writers that kept one descriptor each could leave none to go on. */
	do {
		target->root = open_claimed(dir, &target->root_status);
		if (target->root < 0)
			return target->root;
		target->fd = target_reach(target);
		if (target->fd < 0)
			close(target->root);
	} while (feedback_await_descriptor(&shortage, target->fd));
	return file_explain(MIN(target->fd, 0), "write", name);
}

/* Makes the file durable if `rc` is 0, and closes it. */
static int target_close(struct target *target, int rc)
{
	if (!rc && fdatasync(target->fd))
		rc = -errno;
	close(target->fd);
	if (!rc && target->is_new && target->parent >= 0) {
		feedback_moving();
		rc = file_sync_directory(target->parent);
	}
	if (!rc && target->is_new) {
		feedback_moving();
		rc = file_sync_directory(target->root);
	}
	if (target->parent >= 0)
		close(target->parent);
	close(target->root);
	descriptors_returned();
	return file_explain(rc, "write", target->name);
}

static int dir_put(struct backend *backend, const char *name,
		   const struct iovec *parts, size_t count)
{
	struct target target;
	int rc = target_open(dir_of(backend), name, true, &target);

	if (rc)
		return rc;
	rc = file_give_to_owner(target.fd, &target.root_status);
	if (!rc)
		rc = file_replace(target.fd, parts, count);
	return target_close(&target, rc);
}

static int dir_append(struct backend *backend, const char *name, uint64_t at,
		      const void *bytes, size_t len)
{
	struct target target;
	int rc = target_open(dir_of(backend), name, at == 0, &target);

	if (rc)
		return rc;
	if (target.is_new)
		rc = file_give_to_owner(target.fd, &target.root_status);
	/* Folders hold shards, which are added to once at most. */
	if (!rc)
		rc = file_append(target.fd, at, bytes, len, target.parent < 0);
	return target_close(&target, rc);
}

/* NFS would keep an open file under another name, and the directory in use. */
static void unlock_before_removal(struct dir *dir, const char *name)
{
	pthread_mutex_lock(&dir->lock);

	bool locked = dir->held.fd >= 0 && strcmp(name, dir->held_name) == 0;

	pthread_mutex_unlock(&dir->lock);
	if (!locked)
		return;
	pthread_mutex_lock(&dir->claim_lock);
	if (strcmp(name, dir->held_name) == 0) {
		struct dir_lock old = dir->held;

		pthread_mutex_lock(&dir->lock);
		dir->held.fd = -1;
		pthread_mutex_unlock(&dir->lock);
		dir_lock_release(&old);
	}
	pthread_mutex_unlock(&dir->claim_lock);
}

static int dir_remove(struct backend *backend, const char *name)
{
	struct stat st;

	if (check_name(name))
		return -EIO;

	int root = open_claimed(dir_of(backend), &st);

	if (root < 0)
		return root;
	unlock_before_removal(dir_of(backend), name);

	int rc = unlinkat(root, name, 0) && errno != ENOENT ? -errno : 0;

	close(root);
	descriptors_returned();
	if (!rc)
		feedback_moving();
	return file_explain(rc, "remove", name);
}

struct listing {
	const char *prefix;
	const char *folder; /* "" at the top, else with its '/' */
	backend_list_fn *each;
	void *context;
};

static int list_entry(void *context, int fd, const char *entry)
{
	const struct listing *listing = context;
	size_t prefix_len = strlen(listing->prefix);
	char name[BACKEND_NAME_MAX + NAME_MAX + 2];
	struct stat st;
	size_t len = (size_t)sprintf(name, "%s%s", listing->folder, entry);

	if (!backend_name_is_valid(name) ||
	    strncmp(name, listing->prefix, MIN(len, prefix_len)) != 0)
		return 0;
	if (fstatat(fd, entry, &st, AT_SYMLINK_NOFOLLOW))
		return errno == ENOENT ? 0
				       : file_explain(-errno, "examine", name);
	if (S_ISREG(st.st_mode) && len > prefix_len)
		return listing->each(listing->context, name,
				     (uint64_t)st.st_size);
	if (!S_ISDIR(st.st_mode) || listing->folder[0])
		return 0;

	struct listing inner = *listing;
	int folder = file_open(fd, entry, DIRECTORY_FLAGS);

	memcpy(name + len, "/", 2);
	inner.folder = name;
	if (folder < 0)
		return folder == -ENOENT ? 0
					 : file_explain(folder, "list", name);
	return file_walk(folder, list_entry, &inner);
}

static int list_exact(int root, const struct listing *listing)
{
	struct stat st;

	if (fstatat(root, listing->prefix, &st, AT_SYMLINK_NOFOLLOW))
		return errno == ENOENT || errno == ENOTDIR
			       ? 0
			       : file_explain(-errno, "examine",
					      listing->prefix);
	return S_ISREG(st.st_mode)
		       ? listing->each(listing->context, listing->prefix,
				       (uint64_t)st.st_size)
		       : 0;
}

static int dir_list(struct backend *backend, const char *prefix,
		    backend_list_fn *each, void *context)
{
	struct listing listing = { prefix, "", each, context };
	int root = open_root(dir_of(backend));
	int rc = 0;

	if (root < 0)
		return root;
	/* First the one of just that name, so that asking its size is quick. */
	if (backend_name_is_valid(prefix))
		rc = list_exact(root, &listing);
	if (!rc)
		return file_walk(root, list_entry, &listing);
	close(root);
	return rc;
}

static int open_parent(const struct dir *dir)
{
	char *copy = memory_string(dir->backend.address);
	int fd = file_open(AT_FDCWD, dirname(copy), DIRECTORY_FLAGS);

	free(copy);
	return fd;
}

static int dir_space(struct backend *backend, struct backend_space *space)
{
	struct statfs fs;
	struct stat st;
	struct dir *dir = dir_of(backend);
	int root = open_claimed(dir, &st);
	bool vacant = root == -ENOTCONN && dir->vacant;

	if (vacant)
		root = open_parent(dir);
	if (root < 0)
		return root;

	int rc =
		fstatfs(root, &fs) || (vacant && fstat(root, &st)) ? -errno : 0;
	int unwritable = faccessat(root, ".", W_OK, AT_EACCESS) ? -errno : 0;

	close(root);
	if (rc)
		return file_explain(rc, "measure", "its disk");

	uint64_t unit = (uint64_t)(fs.f_frsize ? fs.f_frsize : fs.f_bsize);
	bool has_inodes = !fs.f_files || fs.f_ffree > 16;

	*space = (struct backend_space){ fs.f_blocks * unit,
					 has_inodes ? fs.f_bavail * unit : 0,
					 st.st_dev, unwritable, 0 };
	return 0;
}

/*
 * With `claim_lock`. Takes `fd` over. The directory is locked too: that covers
 * one with no anchor, and it is all that version 0.1 locks.
 */
static int claim_root(struct dir *dir, int fd, const char *anchor)
{
	struct dir_lock taken = { .fd = -1 }, old = { .fd = -1 };
	struct statfs fs = { 0 };
	struct stat st = { 0 };
	int rc = fstat(fd, &st) || fstatfs(fd, &fs)
			 ? explain_loss(-errno, "examine", "its directory")
			 : 0;
	bool same = dir->claim_fd >= 0 && is_same_file(&st, &dir->claimed);

	if (!rc && !same && flock(fd, LOCK_EX | LOCK_NB))
		rc = errno == EWOULDBLOCK
			     ? -EBUSY
			     : file_explain(-errno, "lock", "its directory");
	if (!rc)
		rc = dir_lock_take(fd, fs.f_type, anchor, &dir->held, &taken);

	pthread_mutex_lock(&dir->lock);
	if (!rc && !same) {
		int before = dir->claim_fd;

		dir->claim_fd = fd;
		dir->claimed = st;
		dir->fs_type = fs.f_type;
		fd = before;
	}
	if (!rc && (!same || taken.fd >= 0)) {
		old = dir->held;
		dir->held = taken;
	}
	if (!rc)
		snprintf(dir->anchor, sizeof(dir->anchor), "%s",
			 anchor ? anchor : "");
	if (taken.fd >= 0)
		memcpy(dir->held_name, dir->anchor, sizeof(dir->anchor));
	pthread_mutex_unlock(&dir->lock);
	dir_lock_release(&old);
	if (fd >= 0)
		close(fd);
	return rc;
}

static int dir_claim(struct backend *backend, const char *anchor)
{
	struct dir *dir = dir_of(backend);
	int fd = open_root(dir);

	if (fd < 0)
		return fd;
	dir->vacant = false;

	int refusal = faccessat(fd, ".", W_OK, AT_EACCESS) ? -errno : 0;

	pthread_mutex_lock(&dir->claim_lock);

	int rc = claim_root(dir, fd, anchor);

	pthread_mutex_unlock(&dir->claim_lock);
	if (rc == -EBUSY)
		return feedback_fail(rc, "another process has locked it");
	return rc ? rc
		  : file_explain(refusal == -EPERM ? -EACCES : refusal,
				 "write to", "its directory");
}

/* Stops at the first entry that is not left by mkfs, a node or an old pool. */
static int find_content(void *context, int fd, const char *name)
{
	if (strcmp(name, "lost+found") == 0 || strncmp(name, ".ncfs", 5) == 0)
		return 0;

	int folder = strlen(name) == 3 && name[0] == 's'
			     ? openat(fd, name, DIRECTORY_FLAGS | O_NOFOLLOW)
			     : -1;

	if (folder >= 0 && file_walk(folder, find_content, context) == 0)
		return 0;
	snprintf(context, NAME_MAX + 1, "%s", name);
	return -ENOTEMPTY;
}

static int make_root(struct dir *dir, bool make, struct error *error)
{
	const char *path = dir->backend.address;
	int parent = open_parent(dir);
	int rc = MIN(parent, 0);

	if (!rc && faccessat(parent, ".", W_OK | X_OK, 0))
		rc = -errno;
	dir->vacant = !rc && !make;
	if (!rc && make) {
		dir->made = mkdir(path, 0700) == 0;
		rc = dir->made ? file_sync_directory(parent) : -errno;
	}
	if (parent >= 0)
		close(parent);
	if (rc)
		error_format(error, "cannot make %s: %s", path,
			     rc == -ENOENT ? "its parent does not exist"
					   : strerror(-rc));
	return rc;
}

static int dir_prepare(struct backend *backend, bool make, struct error *error)
{
	const char *path = backend->address;
	char found[NAME_MAX + 1];
	int fd = open(path, DIRECTORY_FLAGS);

	if (fd < 0 && errno == ENOENT)
		return make_root(dir_of(backend), make, error);

	int rc = fd < 0 ? -errno : file_walk(fd, find_content, found);

	if (rc == -ENOTEMPTY)
		return error_set(error, rc, "%s is not empty: it holds %s",
				 path, found);
	if (!rc && access(path, W_OK | X_OK))
		rc = -errno;
	if (rc)
		error_format(error, "cannot use %s: %s", path, strerror(-rc));
	return rc;
}

static void dir_unprepare(struct backend *backend)
{
	struct dir *dir = dir_of(backend);

	pthread_mutex_lock(&dir->claim_lock);
	for (unsigned i = 0; dir->claim_fd >= 0 && i <= UINT8_MAX; i++) {
		char folder[4];

		snprintf(folder, sizeof(folder), "s%02x", i);
		unlinkat(dir->claim_fd, folder, AT_REMOVEDIR);
	}
	pthread_mutex_unlock(&dir->claim_lock);
	if (dir->made)
		rmdir(backend->address);
}

static void dir_close(struct backend *backend)
{
	struct dir *dir = dir_of(backend);

	dir_lock_release(&dir->held);
	if (dir->claim_fd >= 0)
		close(dir->claim_fd);
	pthread_mutex_destroy(&dir->claim_lock);
	pthread_mutex_destroy(&dir->lock);
	free(backend->address);
	free(dir);
}

static const struct backend_ops dir_ops = {
	.prepare = dir_prepare,
	.unprepare = dir_unprepare,
	.claim = dir_claim,
	.read = dir_read,
	.read_cached = dir_read_cached,
	.put = dir_put,
	.append = dir_append,
	.remove = dir_remove,
	.list = dir_list,
	.space = dir_space,
	.space_needs_anchor = true,
	.close = dir_close,
};

struct backend *dir_backend_new(const char *path)
{
	struct dir *dir = memory_new(1, sizeof(*dir));

	dir->backend = (struct backend){ &dir_ops, memory_string(path) };
	dir->claim_fd = dir->held.fd = -1;
	pthread_mutex_init(&dir->claim_lock, NULL);
	pthread_mutex_init(&dir->lock, NULL);
	return &dir->backend;
}
