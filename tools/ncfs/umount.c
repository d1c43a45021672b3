#include "tools/ncfs/commands.h"
#include "tools/ncfs/mounts.h"
#include "tools/pool/client.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ANSWER_WAIT_MS 10000
#define EXIT_WAIT_MS 2000

static int release(struct channel *channel, const char *mountpoint,
		   struct error *error)
{
	json_t *ready = NULL;

	if (channel_send(channel, json_pack("{s:b}", "release", true)) ||
	    channel_receive(channel, ANSWER_WAIT_MS, &ready))
		return error_set(error, -EIO,
				 "process %d, which serves %s, does not answer",
				 (int)channel->peer.pid, mountpoint);
	json_decref(ready);

	int rc = mounts_remove(mountpoint, false, error);

	if (rc)
		return rc;

	struct pollfd process = {
		.fd = (int)syscall(SYS_pidfd_open, channel->peer.pid, 0),
		.events = POLLIN,
	};

	channel_send(channel, json_object());
	rc = reply_await(channel, NULL, error);
	if (process.fd < 0)
		return rc;
	if (!rc)
		poll(&process, 1, EXIT_WAIT_MS);
	close(process.fd);
	return rc;
}

/* With its process out of reach, as in another network namespace. */
static int release_blindly(const char *mountpoint, struct error *error)
{
	if (mounts_is_dead(mountpoint)) {
		log_warning("the process that served %s had died: what was "
			    "synced is safe",
			    mountpoint);
		return mounts_remove(mountpoint, true, error);
	}

	int fd = open(mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool synced = fd >= 0 && !fsync(fd);

	if (fd >= 0)
		close(fd);

	int rc = mounts_remove(mountpoint, false, error);

	if (rc || synced)
		return rc;
	return error_set(error, -EIO,
			 "%s is unmounted, but its process is out of reach, so "
			 "its last changes may not be durable yet",
			 mountpoint);
}

static int unmount(const char *mountpoint, struct error *error)
{
	struct mount_entry entry;
	struct holder holder;

	if (!mounts_find(mountpoint, &entry))
		return error_set(error, -ENOENT, "no pool is mounted at %s",
				 mountpoint);

	struct channel_name name =
		server_name_by_mount(entry.source, entry.device);
	int rc = holder_greet(&name, entry.owner, &holder, error);

	if (rc == -ECONNREFUSED || rc == -EPIPE || rc == -EPROTONOSUPPORT)
		return release_blindly(mountpoint, error);
	if (!rc)
		rc = release(holder.channel, mountpoint, error);
	channel_free(holder.channel);
	return rc;
}

static int run_umount(const struct arguments *arguments)
{
	struct error error;
	char *mountpoint;
	int rc =
		mountpoint_resolve(arguments->operands[0], &mountpoint, &error);

	if (rc)
		return program_fail(rc, &error);
	rc = unmount(mountpoint, &error);
	free(mountpoint);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

const struct command umount_command = {
	.name = "umount",
	.operands = "MOUNTPOINT",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "Unmount a pool, and wait until it is durable and free.",
	.run = run_umount,
};
