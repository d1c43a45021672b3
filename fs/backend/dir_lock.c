#include "fs/backend/dir_lock.h"

#include "fs/backend/file.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* Locks of SMB bar reading and writing, so take a byte that no file has. */
#define LOCKED_BYTE ((off_t)1 << 62)
#define ZFS_MAGIC 0x2fc12fc1
#define BCACHEFS_MAGIC 0xca451a4e

/* Those that know only range locks, and make flock() one of a whole file. */
static bool is_remote(long fs_type)
{
	uint32_t type = (uint32_t)fs_type;

	return type == NFS_SUPER_MAGIC || type == CIFS_SUPER_MAGIC ||
	       type == SMB2_SUPER_MAGIC;
}

/* Those that this host may export, so that its clients' locks show here. */
static bool is_local(long fs_type)
{
	uint32_t type = (uint32_t)fs_type;

	return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC ||
	       type == BTRFS_SUPER_MAGIC || type == F2FS_SUPER_MAGIC ||
	       type == TMPFS_MAGIC || type == ZFS_MAGIC ||
	       type == BCACHEFS_MAGIC;
}

static struct flock range_of(short type)
{
	return (struct flock){ .l_type = type,
			       .l_whence = SEEK_SET,
			       .l_start = LOCKED_BYTE,
			       .l_len = 1 };
}

static int lock_failure(void)
{
	return errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
}

static int lock_range(int fd, short type)
{
	struct flock range = range_of(type);

	return fcntl(fd, F_OFD_SETLK, &range) ? lock_failure() : 0;
}

/*
 * A file that is open for writing would keep its disk from being made
 * read-only. So take the lock of a reader, and see that it is the only one.
 */
static int lock_range_alone(int fd)
{
	struct flock range = range_of(F_WRLCK);
	int rc = lock_range(fd, F_RDLCK);

	if (rc || fcntl(fd, F_OFD_GETLK, &range))
		return rc ? rc : -errno;
	return range.l_type == F_UNLCK ? 0 : -EBUSY;
}

static int lock_file(const struct dir_lock *lock, bool writable)
{
	if (is_remote(lock->fs_type))
		return lock_range(lock->fd, writable ? F_WRLCK : F_RDLCK);
	if (flock(lock->fd, LOCK_EX | LOCK_NB))
		return lock_failure();
	return is_local(lock->fs_type) ? lock_range_alone(lock->fd) : 0;
}

void dir_lock_release(struct dir_lock *lock)
{
	if (lock->fd < 0)
		return;
	/* FUSE hears of a close only later. */
	if (!is_remote(lock->fs_type))
		flock(lock->fd, LOCK_UN);
	close(lock->fd);
	lock->fd = -1;
}

static int lock_open(int root, const char *name, struct dir_lock *lock)
{
	const int flags = O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
	bool writable = is_remote(lock->fs_type);
	int fd = file_open(root, name, flags | (writable ? O_RDWR : O_RDONLY));

	if (writable && (fd == -EROFS || fd == -EACCES || fd == -EPERM)) {
		writable = false;
		fd = file_open(root, name, flags | O_RDONLY);
	}
	if (fd < 0)
		return fd;
	lock->fd = fd;

	int rc = fstat(fd, &lock->file) ? -errno : lock_file(lock, writable);

	if (rc)
		dir_lock_release(lock);
	return rc;
}

static bool holds(const struct dir_lock *lock, const struct stat *file)
{
	return lock->fd >= 0 && is_same_file(&lock->file, file);
}

struct search {
	const struct dir_lock *held, *taken;
};

static int try_entry(void *context, int root, const char *name)
{
	const struct search *search = context;
	struct dir_lock trial = { .fd = -1, .fs_type = search->taken->fs_type };
	struct stat file;

	if (!backend_name_is_valid(name) ||
	    !strncmp(name, BACKEND_BULK_PREFIX, strlen(BACKEND_BULK_PREFIX)) ||
	    fstatat(root, name, &file, AT_SYMLINK_NOFOLLOW) ||
	    !S_ISREG(file.st_mode) || holds(search->held, &file) ||
	    holds(search->taken, &file))
		return 0;

	int rc = lock_open(root, name, &trial);

	dir_lock_release(&trial);
	if (blame_of(rc) == BLAME_HOST)
		return file_explain(rc, "lock", name);
	return rc == -EBUSY ? rc : 0;
}

static int find_rival(int root, struct search *search)
{
	int fd = file_open(root, ".", DIRECTORY_FLAGS);

	return fd < 0 ? file_explain(fd, "list", "its directory")
		      : file_walk(fd, try_entry, search);
}

int dir_lock_take(int root, long fs_type, const char *anchor,
		  const struct dir_lock *held, struct dir_lock *taken)
{
	struct stat file;

	*taken = (struct dir_lock){ .fd = -1, .fs_type = fs_type };
	if (anchor && !fstatat(root, anchor, &file, 0) && holds(held, &file))
		return 0;

	int rc = anchor ? lock_open(root, anchor, taken) : 0;

	if (rc && rc != -ENOENT)
		return rc == -EBUSY ? rc : file_explain(rc, "lock", anchor);
	rc = find_rival(root, &(struct search){ held, taken });
	if (rc)
		dir_lock_release(taken);
	return rc;
}
