#include "fs/mount/handshake.h"

#include "fs/base/util.h"
#include "fs/mount/wire.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define BACKGROUND_REQUESTS 24

void handshake_choose(void *context, struct fuse_conn_info *conn)
{
	struct served *served = context;
	const unsigned for_atimes[] = { [ATIME_NEVER] = FUSE_CAP_CACHE_SYMLINKS,
					[ATIME_STRICT] =
						FUSE_CAP_AUTO_INVAL_DATA };

	served->capable = conn->capable;
	served->protocol = conn->proto_minor;
	/* Not ATOMIC_O_TRUNC: the kernel sends a setattr. */
	conn->want = conn->capable &
		     (FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO |
		      FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_READDIRPLUS |
		      FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_POSIX_ACL |
		      FUSE_CAP_DONT_MASK | FUSE_CAP_IOCTL_DIR |
		      for_atimes[served->flags.atime] |
		      (served->flags.writeback ? FUSE_CAP_WRITEBACK_CACHE : 0));
	/* This bounds reads too. */
	conn->max_write = MIN(conn->max_write, TREE_IO_BYTES_MAX);
	conn->max_background = BACKGROUND_REQUESTS;
}

/* Has libfuse answer into a pipe. Returns the length of the answer. */
static ssize_t overhear(struct fuse_session *session,
			const struct fuse_buf *request, void *answer,
			size_t size)
{
	int fd = fuse_session_fd(session), ends[2];
	ssize_t len = -1;

	if (pipe2(ends, O_CLOEXEC | O_NONBLOCK))
		return -errno;

	int device = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (device >= 0 && dup3(ends[1], fd, O_CLOEXEC) >= 0) {
		fuse_session_process_buf(session, request);
		if (dup3(device, fd, O_CLOEXEC) >= 0)
			len = read(ends[0], answer, size);
	}
	if (len < 0)
		len = -errno;
	if (device >= 0)
		close(device);
	close(ends[0]);
	close(ends[1]);
	return len;
}

/*
 * Without KILLPRIV_V2 the kernel asks for a file's capabilities before each
 * write. libfuse cannot choose it before 3.17, so we amend its answer.
 */
static int answer(struct served *served, const struct fuse_buf *request)
{
	const struct fuse_init_in *offer = wire_body(request->mem);
	struct {
		struct fuse_out_header header;
		struct fuse_init_out init;
	} out = { 0 };
	ssize_t len = overhear(served->session, request, &out, sizeof(out));

	if (len < 0)
		return (int)len;
	served->drops_setid = offer->flags & FUSE_HANDLE_KILLPRIV_V2;
	out.init.flags |= offer->flags & FUSE_HANDLE_KILLPRIV_V2;
	out.header.len = (uint32_t)len;
	return write(fuse_session_fd(served->session), &out, (size_t)len) < 0
		       ? -errno
		       : 0;
}

int handshake(struct served *served)
{
	struct fuse_session *session = served->session;
	struct fuse_buf request = { 0 };
	int rc;

	do
		rc = fuse_session_receive_buf(session, &request);
	while (rc == -EINTR);
	if (rc > 0)
		rc = answer(served, &request);
	free(request.mem);
	if (rc < 0)
		return rc;
	if (fuse_session_exited(session))
		return -EPROTO;
	return fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK) ? -errno
								    : 0;
}
