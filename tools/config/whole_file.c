#include "tools/config/whole_file.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int whole_file_read(int fd, size_t limit, struct writer *bytes)
{
	char chunk[16384];

	while (bytes->len <= limit) {
		ssize_t len = read(fd, chunk, sizeof(chunk));

		if (len == 0)
			break;
		if (len > 0)
			write_bytes(bytes, chunk, (size_t)len);
		else if (errno != EINTR)
			return -errno;
	}
	return 0;
}

char *path_parent(const char *path)
{
	const char *slash = strrchr(path, '/');

	if (!slash)
		return memory_string(".");
	return memory_printf("%.*s", slash == path ? 1 : (int)(slash - path),
			     path);
}

static int fill(int fd, const char *bytes, size_t len, const struct stat *old)
{
	while (len) {
		ssize_t done = write(fd, bytes, len);

		if (done < 0 && errno != EINTR)
			return -errno;
		if (done > 0) {
			bytes += done;
			len -= (size_t)done;
		}
	}
	/* Only root may give a file away; others keep at least the group. */
	if (old && fchown(fd, old->st_uid, old->st_gid) &&
	    fchown(fd, (uid_t)-1, old->st_gid) && errno != EPERM &&
	    errno != EINVAL)
		return -errno;
	if (old && fchmod(fd, old->st_mode & ALLPERMS) && errno != EPERM)
		return -errno;
	return fsync(fd) ? -errno : 0;
}

static int publish(int dir, const char *draft, const char *name, bool replace)
{
	if (replace)
		return renameat(dir, draft, dir, name) ? -errno : 0;
	if (renameat2(dir, draft, dir, name, RENAME_NOREPLACE) == 0)
		return 0;
	/* NFS and some others lack the flag, but have links. */
	if (errno != EINVAL && errno != ENOSYS)
		return -errno;
	if (linkat(dir, draft, dir, name, 0))
		return -errno;
	unlinkat(dir, draft, 0);
	return 0;
}

static int write_in(int dir, const char *name, const void *bytes, size_t len,
		    const struct stat *old)
{
	char draft[32];
	int fd, rc;

	snprintf(draft, sizeof(draft), ".ncfs-%016" PRIx64, entropy_u64());
	fd = openat(dir, draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
		    old ? 0600 : 0644);
	if (fd < 0)
		return -errno;
	rc = fill(fd, bytes, len, old);
	if (close(fd) && !rc)
		rc = -errno;
	if (!rc)
		rc = publish(dir, draft, name, old);
	if (rc) {
		unlinkat(dir, draft, 0);
		return rc;
	}
	return fsync(dir) && errno != EINVAL ? -errno : 0;
}

int whole_file_write(const char *path, const void *bytes, size_t len,
		     const struct stat *old, struct error *error)
{
	const char *slash = strrchr(path, '/');
	char *parent = path_parent(path);
	int dir = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int rc = -errno;

	free(parent);
	if (dir >= 0) {
		rc = write_in(dir, slash ? slash + 1 : path, bytes, len, old);
		close(dir);
	}
	if (rc)
		error_format(error, "cannot write %s: %s", path, strerror(-rc));
	return rc;
}
