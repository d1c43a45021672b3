/* The life of a FUSE session. */
#include "fs/mount/mount.h"

#include "fs/base/log.h"
#include "fs/base/text.h"
#include "fs/base/util.h"
#include "fs/mount/dispatch.h"
#include "fs/mount/handshake.h"
#include "fs/mount/loop.h"
#include "fs/mount/newer.h"
#include "fs/mount/pages.h"
#include "fs/mount/remount.h"
#include "fs/mount/requests.h"
#include "fs/mount/setid.h"
#include "fs/mount/stalls.h"
#include "fs/mount/sync_hook.h"
#include "fs/mount/syncs.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* More requests at once than there are processors only get in each other's way.
 */
#define READ_AHEAD_KIB_A_PROCESSOR 512
#define READ_AHEAD_KIB_MIN 1024
#define READ_AHEAD_KIB_MAX 4096

struct mount {
	struct served served;
	int loop_fd; /* under the option syncfs, until it is mounted; or -1 */
	atomic_bool stopping;
};

/* Where libfuse's first complaint goes while this thread is mounting. */
static _Thread_local struct error *complaint;

__attribute__((format(printf, 2, 0))) static void
libfuse_log(enum fuse_log_level level, const char *format, va_list args)
{
	char text[1024];

	vsnprintf(text, sizeof(text), format, args);
	text[strcspn(text, "\n")] = '\0';
	if (level > FUSE_LOG_WARNING)
		log_info("%s", text);
	else if (!complaint)
		log_warning("%s", text);
	else if (!complaint->text[0])
		error_format(complaint, "%s", text);
}

static void libfuse_log_install(void)
{
	fuse_set_log_func(libfuse_log);
}

static int session_new(struct mount *mount, const struct mount_options *options,
		       struct error *error)
{
	struct mount_flags *flags = &mount->served.flags;
	const char *source = options->source ? options->source : "ncfs";
	char loop[LOOP_PATH_BYTES];

	if (flags->syncfs) {
		mount->loop_fd = loop_open(loop);
		if (mount->loop_fd < 0)
			return error_set(error, -EIO,
					 "the option syncfs needs root and a "
					 "loop device: %s",
					 strerror(-mount->loop_fd));
		source = loop;
		mount_flags_pass(flags, "blkdev");
	}

	char *name = memory_printf("fsname=%s", source);

	mount_flags_pass(flags, name);
	free(name);
	mount_flags_pass(flags, "subtype=ncfs");
	mount_flags_pass(flags, "default_permissions");
	if (options->read_only)
		mount_flags_pass(flags, "ro");

	char program[] = "ncfs", dash_o[] = "-o";
	char *argv[] = { program, dash_o, flags->for_libfuse, NULL };
	struct fuse_args args = FUSE_ARGS_INIT(3, argv);

	mount->served.session = fuse_session_new(
		&args, &request_ops, sizeof(request_ops), &mount->served);
	fuse_opt_free_args(&args);
	if (!mount->served.session)
		return error_set(error, -EINVAL, "bad mount options: %s",
				 complaint->text);
	return 0;
}

static int mountpoint_resolve(struct served *served, const char *path,
			      struct error *error)
{
	struct stat status;
	int rc = 0;

	served->mountpoint = realpath(path, NULL);
	if (!served->mountpoint || stat(served->mountpoint, &status))
		rc = -errno;
	else if (!S_ISDIR(status.st_mode))
		rc = -ENOTDIR;
	if (rc == -ENOTCONN) {
		char *word = shell_quote(path);

		error_format(error,
			     "cannot mount on %s: a mount there has lost "
			     "its daemon; run: ncfs umount %s",
			     path, word);
		free(word);
		return rc;
	}
	if (rc)
		return error_set(error, rc, "cannot mount on %s: %s", path,
				 strerror(-rc));
	return 0;
}

/* What is mounted there now, or 0. */
static dev_t device_at(const char *path)
{
	struct statx status;

	/* Asks for nothing, so that this process does not wait on itself. */
	if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, 0,
		  &status))
		return 0;
	return makedev(status.stx_dev_major, status.stx_dev_minor);
}

/* FUSE lets a daemon lower the 128 KiB default, but only root can raise it. */
static void read_ahead_raise(const struct served *served)
{
	char path[80];

	snprintf(path, sizeof(path), "/sys/class/bdi/%u:%u%s/read_ahead_kb",
		 major(served->device), minor(served->device),
		 served->flags.syncfs ? "-fuseblk" : "");

	FILE *file = fopen(path, "we");

	if (file) {
		long kib = READ_AHEAD_KIB_A_PROCESSOR *
			   sysconf(_SC_NPROCESSORS_ONLN);

		fprintf(file, "%ld\n",
			MIN(MAX(kib, READ_AHEAD_KIB_MIN), READ_AHEAD_KIB_MAX));
		fclose(file);
	}
}

/* Root mounts the connections' file system for itself, if nobody else has. */
static int connections_open(void)
{
	int context = fsopen("fusectl", FSOPEN_CLOEXEC), fd = -1;

	if (context >= 0 &&
	    !fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0))
		fd = fsmount(context, FSMOUNT_CLOEXEC, 0);
	if (context >= 0)
		close(context);
	return fd >= 0 ? fd
		       : open("/sys/fs/fuse/connections", O_PATH | O_CLOEXEC);
}

static void guard_post(struct guard *guard, dev_t device)
{
	int connections = guard ? connections_open() : -1;
	char name[32];

	if (connections < 0)
		return;
	/* By the kernel's own form of a device number. */
	snprintf(name, sizeof(name), "%u/abort",
		 major(device) << 20 | minor(device));

	int fd = openat(connections, name, O_WRONLY | O_CLOEXEC);

	if (fd >= 0) {
		guard_abort_at_death(guard, fd);
		close(fd);
	}
	close(connections);
}

/* Only nosymfollow needs the kernel. The others are for /proc/mounts to show.
 */
static int flags_complete(const struct served *served, struct error *error)
{
	unsigned long set = served->flags.set;
	unsigned long flags =
		set | ((MS_NOSUID | MS_NODEV) & ~served->flags.cleared) |
		(served->read_only ? MS_RDONLY : 0);

	if (!(set & FLAGS_BEYOND_LIBFUSE) ||
	    !mount(NULL, served->mountpoint, NULL, MS_REMOUNT | MS_BIND | flags,
		   NULL) ||
	    !(set & MS_NOSYMFOLLOW))
		return 0;
	return error_set(error, -EIO, "cannot set nosymfollow on %s: %s",
			 served->mountpoint, strerror(errno));
}

static void answer_now(void *context, const struct fuse_buf *request)
{
	struct served *served = context;

	setid_overhear(request->mem);
	if (!newer_answer(served, request->mem))
		fuse_session_process_buf(served->session, request);
}

static void on_request(void *context, const struct fuse_buf *request)
{
	struct served *served = context;

	if (!syncs_answer(served->syncs, request->mem) &&
	    !pages_put_off(served->pages, request))
		answer_now(served, request);
}

static void on_pause(void *context)
{
	syncs_pause(((struct served *)context)->syncs);
}

static void on_ended(void *context)
{
	mount_stop(CONTAINER_OF(context, struct mount, served));
}

static int threads_start(struct served *served, struct error *error)
{
	const struct dispatch_calls calls = { served, on_request, on_pause,
					      on_ended };
	int rc = dispatch_new(served->session, &calls, &served->dispatch);

	if (rc)
		return error_set(error, rc, "cannot serve %s: %s",
				 served->mountpoint, strerror(-rc));
	dispatch_start(served->dispatch);
	return 0;
}

static int session_start(struct served *served, struct guard *guard,
			 struct error *error)
{
	if (fuse_session_mount(served->session, served->mountpoint))
		return error_set(error, -EIO, "cannot mount on %s: %s",
				 served->mountpoint,
				 complaint->text[0] ? complaint->text
						    : "fusermount3 refused");

	int rc = handshake(served);

	if (rc)
		return error_set(error, rc, "cannot serve %s: %s",
				 served->mountpoint, strerror(-rc));
	served->pages = pages_new(served, answer_now);
	served->syncs = syncs_new(served, guard);
	rc = threads_start(served, error);
	if (rc)
		return rc;
	served->device = device_at(served->mountpoint);
	read_ahead_raise(served);
	guard_post(guard, served->device);
	rc = flags_complete(served, error);
	if (!rc)
		syncs_arm(served->syncs);
	guard_detach(guard);
	if (served->flags.syncfs && served->protocol < SYNCFS_PROTOCOL)
		log_warning("this kernel does not pass sync or syncfs on: "
			    "Linux 6.18 does");
	return rc;
}

int mount_start(struct store *store, const struct mount_options *options,
		struct mount **started, struct error *error)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	const struct tree_options tree_options = { .references = true,
						   .write_is_wanted =
							   stalls_commit };
	struct mount *mount = memory_new(1, sizeof(*mount));
	struct served *served = &mount->served;
	struct error libfuse_error = { "" };

	pthread_once(&once, libfuse_log_install);
	complaint = &libfuse_error;
	mount->loop_fd = -1;
	writers_init(&served->writers);
	served->store = store;
	served->untouched = served->read_only = options->read_only;
	served->wake_fd = eventfd(0, EFD_CLOEXEC);

	int rc = served->wake_fd < 0
			 ? error_set(error, -EIO, "cannot mount: %s",
				     strerror(errno))
			 : mount_flags_parse(options->flags, &served->flags,
					     error);

	served->sync_names = served->flags.set & (MS_SYNCHRONOUS | MS_DIRSYNC);
	if (!rc)
		rc = session_new(mount, options, error);
	if (!rc)
		rc = mountpoint_resolve(served, options->mountpoint, error);
	if (!rc)
		rc = tree_open(store, &tree_options, &served->tree, error);
	if (!rc)
		rc = session_start(served, options->guard, error);
	complaint = NULL;
	if (mount->loop_fd >= 0)
		close(mount->loop_fd);
	if (rc)
		mount_close(mount);
	else
		*started = mount;
	return rc;
}

bool mount_wait(struct mount *mount, bool *read_only)
{
	struct served *served = &mount->served;
	struct pollfd wake = { .fd = served->wake_fd, .events = POLLIN };
	eventfd_t count;

	while (!mount->stopping &&
	       (poll(&wake, 1, -1) <= 0 || eventfd_read(wake.fd, &count)))
		;
	*read_only = served->remount_wishes & REMOUNT_READ_ONLY;
	return !mount->stopping;
}

void mount_remounted(struct mount *mount, int rc)
{
	struct served *served = &mount->served;
	unsigned wishes = served->remount_wishes;

	if (!rc) {
		served->sync_names = wishes & REMOUNT_SYNC_NAMES;
		served->read_only = wishes & REMOUNT_READ_ONLY;
		served->untouched = served->untouched && served->read_only;
		if (served->read_only && !served->untouched)
			rc = store_flush(served->store);
		syncs_arm(served->syncs);
	}

	fuse_req_t req = atomic_exchange(&served->remount, NULL);

	if (rc)
		reply_status(req, rc);
	else
		fuse_reply_ioctl(req, 0, NULL, 0);
}

void mount_suspend(struct mount *mount)
{
	dispatch_free(mount->served.dispatch);
	mount->served.dispatch = NULL;
}

int mount_resume(struct mount *mount, struct store *store, struct error *error)
{
	struct served *served = &mount->served;
	int rc = tree_reopen(served->tree, store, error);

	served->store = store;
	return rc ? rc : threads_start(served, error);
}

struct tree *mount_tree(struct mount *mount)
{
	return mount->served.tree;
}

void mount_catch_up(struct mount *mount)
{
	if (!mount->served.untouched && mount_is_connected(mount))
		pages_fetch_mapped(mount->served.pages);
	tree_await_orphans(mount->served.tree);
}

bool mount_is_connected(struct mount *mount)
{
	struct pollfd device = { .fd = fuse_session_fd(mount->served.session) };

	return !mount->stopping && poll(&device, 1, 0) <= 0;
}

void mount_stop(struct mount *mount)
{
	int saved = errno;

	mount->stopping = true;
	eventfd_write(mount->served.wake_fd, 1);
	errno = saved;
}

/*
 * libfuse unmounts by path unless the connection polls as an error. After a
 * lazy unmount that path may hold someone else's mount, so end the connection
 * by putting a broken pipe in its place.
 */
static void session_unmount(struct served *served)
{
	int ends[2];

	if (served->device && !served_is_in_place(served) &&
	    !pipe2(ends, O_CLOEXEC)) {
		dup3(ends[1], fuse_session_fd(served->session), O_CLOEXEC);
		close(ends[0]);
		close(ends[1]);
	}
	fuse_session_unmount(served->session);
}

static int threads_stop(struct served *served)
{
	struct pollfd device = { .fd = fuse_session_fd(served->session) };
	int rc = 0;

	if (served->dispatch && !served->untouched && poll(&device, 1, 0) <= 0)
		pages_fetch_all(served->pages);
	syncs_finish(served->syncs);
	pages_finish(served->pages);
	if (served->dispatch)
		rc = dispatch_free(served->dispatch);
	served->dispatch = NULL;
	syncs_free(served->syncs);
	pages_free(served->pages);
	if (served->remount)
		reply_status(served->remount, -ENOTCONN);
	return rc;
}

int mount_close(struct mount *mount)
{
	struct served *served = &mount->served;
	int rc = served->pages ? threads_stop(served) : 0;

	if (served->session) {
		session_unmount(served);
		fuse_session_destroy(served->session);
	}
	if (served->tree)
		tree_close(served->tree);
	if (served->wake_fd >= 0)
		close(served->wake_fd);
	writers_clear(&served->writers);
	free(served->flags.for_libfuse);
	free(served->mountpoint);
	free(mount);
	return rc;
}
