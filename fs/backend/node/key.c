/* A key file is one line: a tag, then the key in hex. */
#include "fs/backend/node/node.h"

#include "fs/base/bytes.h"
#include "fs/base/checksum.h"
#include "fs/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define TAG "ncfs-key-1:"
#define TAG_BYTES (sizeof(TAG) - 1)
#define LINE_BYTES (TAG_BYTES + 2 * NODE_KEY_BYTES)

static int parent_sync(const char *path)
{
	char *copy = memory_string(path);
	int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int rc = fd >= 0 && fsync(fd) && errno != EINVAL ? -errno : 0;

	if (fd >= 0)
		close(fd);
	free(copy);
	return rc;
}

static int key_write(int fd)
{
	struct node_key key;
	char line[LINE_BYTES + 1] = TAG;

	entropy_fill(key.bytes, sizeof(key.bytes));
	hex_format(key.bytes, sizeof(key.bytes), line + TAG_BYTES);
	line[LINE_BYTES] = '\n';

	ssize_t done = write(fd, line, sizeof(line));

	explicit_bzero(&key, sizeof(key));
	explicit_bzero(line, sizeof(line));
	if (done < 0 || fsync(fd))
		return -errno;
	return done == sizeof(line) ? 0 : -ENOSPC;
}

int node_key_generate(const char *path, struct error *error)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	int rc = fd < 0 ? -errno : key_write(fd);

	if (fd >= 0) {
		close(fd);
		rc = rc ? rc : parent_sync(path);
		if (rc)
			unlink(path);
	}
	if (rc == -EEXIST)
		return error_set(error, rc,
				 "%s exists, and a key is never overwritten",
				 path);
	if (rc)
		error_format(error, "cannot write %s: %s", path, strerror(-rc));
	return rc;
}

/* It may be a pipe. */
static ssize_t read_fully(int fd, char *text, size_t size)
{
	size_t len = 0;
	ssize_t got = 1;

	while (len < size && (got = read(fd, text + len, size - len)) > 0)
		len += (size_t)got;
	return got < 0 ? -errno : (ssize_t)len;
}

static bool key_parse(const char *text, size_t len, struct node_key *key)
{
	return len >= LINE_BYTES && !memcmp(text, TAG, TAG_BYTES) &&
	       hex_parse(text + TAG_BYTES, key->bytes, sizeof(key->bytes)) &&
	       strspn(text + LINE_BYTES, " \t\r\n") == len - LINE_BYTES;
}

int node_key_load(const char *path, struct node_key *key, struct error *error)
{
	char text[2 * LINE_BYTES] = "";
	struct stat status = { 0 };
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t len = fd < 0 || fstat(fd, &status)
			      ? -errno
			      : read_fully(fd, text, sizeof(text) - 1);
	bool valid = len > 0 && key_parse(text, (size_t)len, key);

	if (fd >= 0)
		close(fd);
	explicit_bzero(text, sizeof(text));
	if (len < 0)
		return error_set(error, (int)len, "cannot read the key %s: %s",
				 path, strerror((int)-len));
	if (!valid)
		return error_set(
			error, -EINVAL,
			"%s is not a key; make one with: ncfs keygen FILE",
			path);
	if (S_ISREG(status.st_mode) && (status.st_mode & S_IROTH))
		log_warning("every user can read the key %s; chmod 600 it",
			    path);
	return 0;
}
