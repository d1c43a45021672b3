/* The mount command, and the life of the process that serves a mount. */
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/fstab.h"
#include "tools/pool/advice.h"
#include "tools/pool/client.h"
#include "tools/pool/mounts.h"
#include "tools/pool/overlap.h"
#include "tools/pool/passphrase.h"
#include "tools/pool/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define READY_FD 3

struct daemon {
	const char *pool_text; /* as the user spelled it */
	struct pool_file file;
	struct pool_access access;
	char *mountpoint;
	char *flags; /* for the kernel and libfuse, or NULL */
	bool remount;
	struct guard *guard;
	bool forked; /* a parent waits at READY_FD */
};

static const int stop_signals[] = { SIGHUP, SIGINT, SIGTERM };
static struct mount *stoppable;

/* These speak to mount(8) or systemd, which hand them on all the same. */
static bool is_for_fstab(const char *option)
{
	static const char *const patterns[] = {
		"",	     "defaults", "auto",      "noauto",
		"nofail",    "_netdev",	 "user",      "users",
		"nouser",    "owner",	 "group",     "user=*",
		"comment=*", "helper=*", "uhelper=*", "[xX]-*",
	};

	for (size_t i = 0; i < COUNT_OF(patterns); i++)
		if (!fnmatch(patterns[i], option, 0))
			return true;
	return false;
}

static int take_option(struct daemon *daemon, const char *option,
		       struct error *error)
{
	char *flags = daemon->flags;

	if (!strcmp(option, "ro") || !strcmp(option, "rw")) {
		daemon->access.read_only = !strcmp(option, "ro");
	} else if (!strcmp(option, "degraded")) {
		daemon->access.degraded = true;
	} else if (!strcmp(option, "remount")) {
		daemon->remount = true;
	} else if (is_for_fstab(option)) {
		return 0;
	} else if (mount_option_known(option)) {
		daemon->flags = flags ? memory_printf("%s,%s", flags, option)
				      : memory_string(option);
		free(flags);
	} else {
		return error_set(
			error, -EINVAL,
			"unknown mount option '%s': man ncfs lists them",
			option);
	}
	return 0;
}

static int take_options(struct daemon *daemon,
			const struct arguments *arguments, struct error *error)
{
	int rc = 0;

	for (unsigned i = 0; !rc && i < arguments->use_count; i++) {
		if (arguments->uses[i].flag->letter != 'o')
			continue;

		char *copy = memory_string(arguments->uses[i].values[0]);

		fstab_drop_implied(copy, daemon->mountpoint);
		for (char *rest = copy; !rc && rest;)
			rc = take_option(daemon, mount_option_next(&rest),
					 error);
		free(copy);
	}
	return rc;
}

/* The daemon would wait on its own mount for these. */
static int check_not_hidden(const char *mountpoint, const char *path,
			    const char *what, struct error *error)
{
	char *real = address_real(path);
	bool hidden = address_within(real, mountpoint);

	free(real);
	if (!hidden)
		return 0;
	return error_set(error, -EINVAL,
			 "a mount at %s hides the %s %s: they must lie apart",
			 mountpoint, what, path);
}

static int check_hides_nothing(const struct daemon *daemon, struct error *error)
{
	const struct pool_file *file = &daemon->file;
	const char *mountpoint = daemon->mountpoint;
	char *cache_dir;
	int rc = cache_dir_find(&cache_dir, error);

	if (rc)
		return rc;
	for (unsigned i = 0; !rc && i < file->backends.count; i++)
		rc = overlap_check_mountpoint(
			mountpoint, file->backends.addresses[i], false, error);
	if (!rc)
		rc = check_not_hidden(mountpoint, file->path, "pool file",
				      error);
	if (!rc)
		rc = check_not_hidden(mountpoint, cache_dir, "index directory",
				      error);
	free(cache_dir);
	return rc;
}

static int check_mountpoint(const char *mountpoint, struct error *error)
{
	struct mount_entry entry;
	struct stat status;

	while (mounts_find(mountpoint, &entry)) {
		if (!mounts_is_dead(mountpoint))
			return error_set(error, -EBUSY,
					 "%s is already mounted at %s",
					 entry.source, mountpoint);
		log_warning("clearing the dead mount at %s", mountpoint);

		int rc = mounts_remove(mountpoint, true, error);

		if (rc)
			return rc;
	}
	if (stat(mountpoint, &status))
		return error_set(error, -ENOENT, "cannot mount at %s: %s",
				 mountpoint, strerror(errno));
	if (!S_ISDIR(status.st_mode))
		return error_set(error, -ENOTDIR,
				 "cannot mount at %s: it is not a directory",
				 mountpoint);
	return 0;
}

static int start_mount(const struct daemon *daemon, struct pool *pool,
		       struct mount **mount, struct error *error)
{
	struct store_status *status = store_status(pool_store(pool));
	const struct mount_options options = {
		.mountpoint = daemon->mountpoint,
		.source = daemon->file.path,
		.flags = daemon->flags,
		.read_only = status->read_only,
		.guard = daemon->guard,
	};
	int rc = 0;

	/* Links can be followed now that it is known which backends answer. */
	for (unsigned i = 0; !rc && i < status->member_count; i++)
		if (status->members[i].state != MEMBER_FAILED)
			rc = overlap_check_mountpoint(
				daemon->mountpoint, status->members[i].address,
				true, error);
	pool_set_mounted_read_only(pool, options.read_only);
	if (options.read_only && !daemon->access.read_only)
		store_hinder(pool_store(pool), "the cause has gone; to write, "
					       "unmount and mount again");
	free(status);
	return rc ? rc : mount_start(pool_store(pool), &options, mount, error);
}

static void stop(int number)
{
	(void)number;
	mount_stop(stoppable);
}

/* A signal that is held back is answered once there is a mount to stop. */
static void hold_signals(bool held)
{
	const struct sigaction action = { .sa_handler = stop,
					  .sa_flags = SA_RESTART };
	struct sigaction old;
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
		sigaddset(&set, stop_signals[i]);
		if (!held && !sigaction(stop_signals[i], NULL, &old) &&
		    old.sa_handler != SIG_IGN)
			sigaction(stop_signals[i], &action, NULL);
	}
	pthread_sigmask(held ? SIG_BLOCK : SIG_UNBLOCK, &set, NULL);
}

/* Lets go of the terminal and of whatever reads our output. */
static void detach(void)
{
	int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	log_to_stderr(false);
	setsid();
	for (int fd = 0; null >= 0 && fd < READY_FD; fd++)
		dup2(null, fd);
	if (null >= 0)
		close(null);
	if (write(READY_FD, "", 1) != 1)
		log_warning(
			"the mount command ended before the mount was ready");
	close(READY_FD);
}

static void announce(const struct daemon *daemon, struct pool *pool,
		     struct server *server)
{
	struct pool_status *status = status_of_pool(pool, NULL);
	struct mount_entry entry;

	if (mounts_find(daemon->mountpoint, &entry)) {
		struct channel_name name =
			server_name_by_mount(entry.source, entry.device);

		server_listen(server, &name); /* umount copes without */
	}
	advice_log(status, daemon->pool_text);
	status_free(status);
	if (chdir("/"))
		log_warning("cannot leave the working directory: %s",
			    strerror(errno));
	log_to_syslog(true);
	if (daemon->forked)
		detach();
	log_info("%s: mounted at %s", daemon->file.path, daemon->mountpoint);
}

/* What a mount has open. A remount may exchange the last two. */
struct service {
	struct server *server;
	struct mount *mount;
	struct pool *pool; /* NULL: it was closed, and would not open again */
	struct watch *watch;
};

static int pool_reopen(struct daemon *daemon, bool read_only,
		       struct pool **pool)
{
	struct pool_file file;
	struct error error;
	int rc = pool_file_load(daemon->file.path, &file, &error);

	daemon->access.read_only = read_only;
	if (!rc) {
		memcpy(file.id, daemon->file.id, sizeof(file.id));
		rc = pool_open(&file, &daemon->access, pool, &error);
		pool_file_free(&file);
	}
	if (rc)
		log_error("%s: %s", daemon->file.path, error.text);
	return rc;
}

/* A pool that was opened read-only has to be opened anew. */
static void open_for_writing(struct daemon *daemon, struct service *service)
{
	struct error error;

	mount_suspend(service->mount);
	server_drain(service->server);
	watch_stop(service->watch);
	pool_close(service->pool, NULL);
	service->pool = NULL;
	service->watch = NULL;
	if (pool_reopen(daemon, false, &service->pool))
		pool_reopen(daemon, true, &service->pool);
	if (service->pool)
		pool_set_mounted_read_only(service->pool, true);
	else
		mount_stop(service->mount); /* so that no command is taken */
	server_serve(service->server, service->pool, service->mount);
	if (!service->pool)
		return;
	if (!mount_resume(service->mount, pool_store(service->pool), &error)) {
		pool_set_mount(service->pool, service->mount);
		service->watch = watch_start(service->pool);
		return;
	}
	log_error("%s: %s", daemon->file.path, error.text);
	mount_stop(service->mount);
}

static int remount(struct daemon *daemon, struct service *service,
		   bool read_only)
{
	if (!read_only && daemon->access.read_only)
		open_for_writing(daemon, service);
	if (!service->watch)
		return -EIO;

	struct pool *pool = service->pool;
	struct store_status *status = store_status(pool_store(pool));
	bool refused = !read_only && status->read_only;

	free(status);
	if (refused)
		return -EROFS;
	store_hinder(pool_store(pool), NULL);
	pool_set_mounted_read_only(pool, read_only);
	return 0;
}

static int serve(struct daemon *daemon, struct pool *pool,
		 struct server *server, struct error *error)
{
	struct mount *mount;

	hold_signals(true);

	int rc = start_mount(daemon, pool, &mount, error);

	if (rc) {
		pool_close(pool, NULL);
		server_close(server, NULL);
		return rc;
	}
	stoppable = mount;
	pool_set_mount(pool, mount);
	server_serve(server, pool, mount);
	announce(daemon, pool, server);

	struct service service = { server, mount, pool, watch_start(pool) };
	bool read_only;

	hold_signals(false);
	while (mount_wait(mount, &read_only))
		mount_remounted(mount, remount(daemon, &service, read_only));
	hold_signals(true);
	server_drain(server);
	if (service.watch)
		watch_stop(service.watch);

	int broken = mount_close(mount);

	rc = server_close(server, error);
	if (!rc && broken)
		return error_set(error, -EIO,
				 "the connection to the kernel failed (%s); "
				 "all that reached the pool is durable",
				 strerror(-broken));
	if (!rc)
		log_info("%s: unmounted", daemon->file.path);
	return rc;
}

static int live(struct daemon *daemon, struct error *error)
{
	char *holder = memory_printf("mounted at %s (process %d)",
				     daemon->mountpoint, (int)getpid());
	struct reach reach;

	daemon->access.mountpoint = daemon->mountpoint;
	daemon->access.holder = holder;
	daemon->guard = guard_start();

	int rc = pool_reach(&daemon->file, &daemon->access, &reach, error);

	if (!rc && reach.server)
		rc = serve(daemon, reach.pool, reach.server, error);
	else if (!rc)
		rc = error_set(error, -EBUSY, "%s is already %s",
			       daemon->pool_text,
			       reach.holder.description.text);
	channel_free(reach.holder.channel);
	guard_free(daemon->guard);
	free(holder);
	return rc;
}

/* The child's own messages reach the user until it is ready. */
static int await_child(pid_t child, int ready_fd)
{
	int status = 0;
	char byte;
	bool ready = read(ready_fd, &byte, 1) == 1;

	close(ready_fd);
	if (ready)
		return EXIT_DONE;
	waitpid(child, &status, 0);
	if (WIFSIGNALED(status))
		log_error("the mount's process died: %s",
			  strsignal(WTERMSIG(status)));
	return WIFEXITED(status) && WEXITSTATUS(status) ? WEXITSTATUS(status)
							: EXIT_FAILED;
}

/* No thread has started and no index is open: neither survives a fork. */
static int launch(struct daemon *daemon, bool foreground)
{
	struct error error;
	int ends[2];

	if (!foreground) {
		pid_t child = pipe(ends) ? -1 : fork();

		if (child < 0) {
			log_error("cannot start a process: %s",
				  strerror(errno));
			return EXIT_FAILED;
		}
		if (child) {
			close(ends[1]);
			return await_child(child, ends[0]);
		}
		/* No key survives a fork, and its file may be such a pipe. */
		int rc = pool_prepare(&daemon->file, &daemon->access, &error);

		if (rc)
			return program_fail(rc, &error);
		/* The mount would hold an inherited pipe or lock for good. */
		dup2(ends[1], READY_FD);
		fcntl(READY_FD, F_SETFD, FD_CLOEXEC);
		closefrom(READY_FD + 1);
		daemon->forked = true;
	}

	int rc = live(daemon, &error);

	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static int ask_remount(const struct daemon *daemon)
{
	const struct mount_options options = {
		.mountpoint = daemon->mountpoint,
		.flags = daemon->flags,
		.read_only = daemon->access.read_only
	};
	struct mount_entry entry;
	struct error error;
	int rc =
		mounts_find(daemon->mountpoint, &entry)
			? mount_remount(&options, &error)
			: error_set(&error, -ENOENT, "no pool is mounted at %s",
				    daemon->mountpoint);

	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static int check_and_launch(struct daemon *daemon, bool foreground)
{
	struct error error;
	int rc = pool_find_file(daemon->pool_text, &daemon->file, &error);

	if (!rc)
		rc = check_mountpoint(daemon->mountpoint, &error);
	if (!rc)
		rc = check_hides_nothing(daemon, &error);
	return rc ? program_fail(rc, &error) : launch(daemon, foreground);
}

static int run_mount(const struct arguments *arguments)
{
	struct daemon daemon = { .pool_text = arguments->operands[0] };
	struct error error;
	int rc = mountpoint_resolve(arguments->operands[1], &daemon.mountpoint,
				    &error);

	if (!rc)
		rc = take_options(&daemon, arguments, &error);

	int exit_status =
		rc ? program_fail(rc, &error)
		: daemon.remount
			? ask_remount(&daemon)
			: check_and_launch(&daemon,
					   flag_given(arguments, "foreground"));

	pool_file_free(&daemon.file);
	free(daemon.mountpoint);
	free(daemon.flags);
	return exit_status;
}

static const struct flag mount_flags[] = {
	{ "foreground", .help = "stay in the foreground", .letter = 'f' },
	{ "options", "OPTION,...",
	  .help = "ro; degraded, to write with half of the backends or fewer; "
		  "allow_other, and the usual mount options",
	  .letter = 'o' },
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command mount_command = {
	.name = "mount",
	.operands = "POOL MOUNTPOINT",
	.summary = "Mount a pool, and return once it serves requests.",
	.flags = mount_flags,
	.run = run_mount,
};
