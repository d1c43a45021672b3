#include "tools/pool/link.h"

#include "fs/base/checksum.h"
#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define SEND_TIMEOUT_S 30
#define READ_BYTES (64 * KIB)

struct link_name link_name(const char *text, const void *bytes, size_t len)
{
	struct link_name name = { .address.sun_family = AF_UNIX };
	struct writer all = { 0 };
	uint8_t sum[DIGEST_BYTES];

	write_bytes(&all, text, strlen(text) + 1);
	write_bytes(&all, bytes, len);
	digest(all.data, all.len, sum);
	free(all.data);

	char *end = stpcpy(name.address.sun_path + 1, "ncfs/");

	hex_format(sum, sizeof(sum), end);
	name.len = (socklen_t)(end + 2 * sizeof(sum) - (char *)&name.address);
	return name;
}

struct link *link_new(int fd)
{
	const struct timeval timeout = { .tv_sec = SEND_TIMEOUT_S };
	struct link *link = memory_new(1, sizeof(*link));
	socklen_t len = sizeof(link->peer);

	link->fd = fd;
	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &link->peer, &len))
		link->peer.uid = (uid_t)-1; /* whom nobody trusts */
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	return link;
}

int link_connect(const struct link_name *name, struct link **link)
{
	/* A blocking one would wait for ever on a listener that has stopped. */
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (fd < 0)
		return -errno;
	if (connect(fd, (const struct sockaddr *)&name->address, name->len) ||
	    fcntl(fd, F_SETFL, 0)) {
		int rc = -errno;

		close(fd);
		return rc;
	}
	*link = link_new(fd);
	return 0;
}

void link_free(struct link *link)
{
	if (!link)
		return;
	close(link->fd);
	free(link->input.data);
	free(link);
}

static int gather(const char *bytes, size_t len, void *writer)
{
	write_bytes(writer, bytes, len);
	return 0;
}

int link_send(struct link *link, json_t *message)
{
	struct writer line = { 0 };
	int rc = 0;

	json_dump_callback(message, gather, &line, JSON_COMPACT);
	json_decref(message);
	write_u8(&line, '\n');
	for (size_t at = 0; !rc && at < line.len;) {
		ssize_t sent = send(link->fd, line.data + at, line.len - at,
				    MSG_NOSIGNAL);

		if (sent >= 0)
			at += sent;
		else if (errno != EINTR)
			rc = -errno;
	}
	free(line.data);
	return rc;
}

bool link_has_room(const struct link *link)
{
	struct pollfd wait = { .fd = link->fd, .events = POLLOUT };

	return poll(&wait, 1, 0) > 0;
}

static int read_more(struct link *link, uint64_t deadline_ms)
{
	struct pollfd wait = { .fd = link->fd, .events = POLLIN };
	int ready = poll(&wait, 1, (int)minus(deadline_ms, clock_ms()));

	if (ready <= 0)
		return ready && errno == EINTR ? 0 : -EAGAIN;

	ssize_t len = read(link->fd, writer_grow(&link->input, READ_BYTES),
			   READ_BYTES);

	link->input.len -= READ_BYTES - MAX(len, 0);
	return len > 0 ? 0 : -EPIPE;
}

int link_receive(struct link *link, int timeout_ms, json_t **message)
{
	uint64_t deadline_ms = clock_ms() + timeout_ms;
	struct writer *input = &link->input;
	const uint8_t *end = NULL;

	for (size_t searched = 0; !end;) {
		int rc = searched < input->len ? 0
					       : read_more(link, deadline_ms);

		if (rc)
			return rc;
		if (searched < input->len)
			end = memchr(input->data + searched, '\n',
				     input->len - searched);
		searched = input->len;
	}

	size_t len = end + 1 - input->data;

	*message = json_loadb((const char *)input->data, len, 0, NULL);
	input->len -= len;
	memmove(input->data, end + 1, input->len);
	return *message ? 0 : -EPROTO;
}
