#include "tools/pool/client.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/progress.h"
#include "tools/pool/protocol.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ANSWER_WAIT_MS 10000
#define EXIT_WAIT_MS 2000
#define RETRY_MS 25
#define TICK_MS 200
/* A killed holder loses its socket and its claims at different times. */
#define DYING_WAIT_MS 2000
#define SILENT_WAIT_MS 3000

static volatile sig_atomic_t interrupted;

static int read_greeting(struct holder *holder, struct error *error)
{
	const struct ucred *peer = &holder->channel->peer;
	struct greeting hello = { 0 };
	int rc = channel_receive(holder->channel, ANSWER_WAIT_MS,
				 greeting_schema, &hello);

	if (rc)
		return error_set(error, rc == -EPIPE ? rc : -ETIMEDOUT,
				 "process %d holds the pool, but does not "
				 "answer: is it stopped?",
				 (int)peer->pid);
	if (!hello.state || hello.version != PROTOCOL_VERSION)
		rc = error_set(error, -EPROTONOSUPPORT,
			       "process %d holds the pool, and is another "
			       "version of ncfs: remount the pool",
			       (int)peer->pid);
	else if (hello.state == HOLDER_FORBIDDEN)
		rc = error_set(error, -EACCES,
			       "process %d of user %u holds the pool: only "
			       "that user and root may give it commands",
			       (int)peer->pid, peer->uid);
	holder->serving = !rc && hello.state == HOLDER_SERVING;
	error_format(&holder->description, "%s",
		     hello.holder ? hello.holder : "in use");
	schema_free(greeting_schema, &hello);
	return rc;
}

int holder_greet(const struct channel_name *name, uid_t owner,
		 struct holder *holder, struct error *error)
{
	int rc = channel_connect(name, &holder->channel);

	if (rc) {
		holder->channel = NULL;
		return error_set(error, rc == -EAGAIN ? -ETIMEDOUT : rc,
				 "cannot reach the pool's holder: %s",
				 strerror(-rc));
	}

	uid_t uid = holder->channel->peer.uid;

	if (uid && uid != geteuid() && uid != owner)
		rc = error_set(error, -ECONNREFUSED,
			       "the pool's control socket belongs to user %u",
			       uid);
	else
		rc = read_greeting(holder, error);
	if (rc) {
		channel_free(holder->channel);
		holder->channel = NULL;
	}
	return rc;
}

int holder_of_mount(const struct mount_entry *entry, struct holder *holder,
		    struct error *error)
{
	struct channel_name name =
		server_name_by_mount(entry->source, entry->device);

	return holder_greet(&name, entry->owner, holder, error);
}

struct search {
	const struct pool_file *file;
	const struct pool_access *access;
	uid_t owner;	   /* of the pool file */
	uint64_t since_ms; /* when a holder was last seen */
};

/* -EAGAIN: it is worth waiting for. */
static int find_holder(struct search *search, const struct channel_name *name,
		       struct holder *holder, struct error *error)
{
	int rc = holder_greet(name, search->owner, holder, error);

	if (rc != -EPIPE && (rc || holder->serving))
		return rc;
	channel_free(holder->channel);
	holder->channel = NULL;
	search->since_ms = clock_ms();
	return -EAGAIN;
}

/* The store is claimed by someone who does not use our pool file. */
static int judge_busy(struct search *search, struct error *error)
{
	struct channel_name name = server_name_by_id(search->file->id);
	struct holder holder;
	int rc = find_holder(search, &name, &holder, NULL);

	channel_free(holder.channel);
	if (!rc)
		return error_set(error, -EBUSY,
				 "the pool is already %s, through another pool "
				 "file",
				 holder.description.text);
	return clock_ms() - search->since_ms < DYING_WAIT_MS ? -EAGAIN : -EBUSY;
}

static int hold(struct search *search, struct reach *reach, struct error *error)
{
	const struct pool_access *access = search->access;
	int locked = pool_prepare(search->file, access, error);

	if (locked)
		return locked;

	struct channel_name name = server_name(search->file);
	struct server *server = server_new(access);
	int deaf = server_listen(server, &name);
	int rc = -EAGAIN;

	if (deaf != -EADDRINUSE ||
	    clock_ms() - search->since_ms > DYING_WAIT_MS)
		rc = pool_open(search->file, access, &reach->pool, error);
	if (rc) {
		server_close(server, NULL);
		return rc == -EBUSY ? judge_busy(search, error) : rc;
	}
	if (deaf)
		log_warning("other commands cannot reach the pool while it is "
			    "open: its control socket: %s",
			    strerror(-deaf));
	name = server_name_by_id(search->file->id);
	server_listen(server, &name); /* a copy of the pool may have it */
	reach->server = server;
	return 0;
}

static struct search search_start(const struct pool_file *file,
				  const struct pool_access *access)
{
	struct stat status;

	return (struct search){ file, access,
				stat(file->path, &status) ? 0 : status.st_uid,
				clock_ms() };
}

int pool_await_free(const struct pool_file *file, struct error *error)
{
	struct search search = search_start(file, NULL);
	struct channel_name name = server_name(file);
	struct holder holder;
	int rc;

	while ((rc = find_holder(&search, &name, &holder, error)) == -EAGAIN)
		clock_sleep_ms(RETRY_MS);
	channel_free(holder.channel);
	if (rc)
		return rc == -ECONNREFUSED ? 0 : rc;
	return error_set(error, -EBUSY, "the pool is %s",
			 holder.description.text);
}

int pool_reach(const struct pool_file *file, const struct pool_access *access,
	       struct reach *reach, struct error *error)
{
	struct search search = search_start(file, access);
	uint64_t started_ms = search.since_ms;
	struct channel_name name = server_name(file);
	bool told = false;

	*reach = (struct reach){ 0 };
	for (;;) {
		int rc = find_holder(&search, &name, &reach->holder, error);

		if (rc == -ECONNREFUSED)
			rc = hold(&search, reach, error);
		if (rc != -EAGAIN)
			return rc;
		if (!told && clock_ms() - started_ms > SILENT_WAIT_MS) {
			log_info("waiting for another process to let go of the "
				 "pool");
			told = true;
		}
		clock_sleep_ms(RETRY_MS);
	}
}

static void show_progress(struct progress_bar *bar,
			  const struct task_progress *progress)
{
	bar->label = progress->label;
	bar->counts = progress->counts;
	if (bar->label && progress->total)
		progress_bar_tell(bar, progress->done, progress->total);
}

/* Reads the replies up to the last, and returns the code in it. */
static int reply_await(struct channel *channel, enum request_kind kind,
		       struct pool_result *result, struct error *error)
{
	const struct schema *schema = reply_schema(kind);
	struct progress_bar bar = { .since_ms = clock_ms() };
	struct reply reply = { 0 };
	int rc = 0;

	while ((!rc || rc == -EAGAIN) && !reply.last) {
		if (interrupted)
			shutdown(channel->fd, SHUT_WR);
		if (reply.progress)
			show_progress(&bar, reply.progress);
		schema_free(schema, &reply);
		reply = (struct reply){ 0 };
		rc = channel_receive(channel, TICK_MS, schema, &reply);
	}
	progress_bar_clear(&bar);
	if (rc)
		return error_set(error, -EPIPE,
				 "process %d, which held the pool, has died: "
				 "what was synced is safe",
				 (int)channel->peer.pid);
	rc = reply.code;
	if (reply.error)
		error_format(error, "%s", reply.error);
	if (rc == -ECANCELED && !interrupted)
		rc = error_set(error, -EPIPE, "the pool was closed meanwhile");
	if (result) {
		*result = reply.result;
		reply.result = (struct pool_result){ 0 };
	}
	schema_free(schema, &reply);
	return rc;
}

int release_begin(struct channel *channel, struct error *error)
{
	const struct pool_request request = { .release = true };

	if (channel_send(channel, request_schema, &request) ||
	    channel_receive(channel, ANSWER_WAIT_MS, empty_schema, NULL))
		return error_set(
			error, -EIO,
			"process %d, which holds the pool, does not answer",
			(int)channel->peer.pid);
	return 0;
}

int release_end(struct channel *channel, bool force, struct error *error)
{
	pid_t pid = channel->peer.pid; /* 0: in another PID namespace */
	struct pollfd process = { .fd = (int)syscall(SYS_pidfd_open, pid, 0),
				  .events = POLLIN };

	if (force && pid > 0)
		kill(pid, SIGTERM);
	channel_send(channel, empty_schema, NULL);

	int rc = reply_await(channel, REQUEST_UNKNOWN, NULL, error);

	if (process.fd < 0)
		return rc;
	if (!rc)
		poll(&process, 1, EXIT_WAIT_MS);
	close(process.fd);
	return rc;
}

static void note_signal(int number)
{
	(void)number;
	interrupted = true;
}

/* A second signal ends the process, which is safe too. */
static void catch_signals(void)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGTERM };
	const struct sigaction action = { .sa_handler = note_signal,
					  .sa_flags =
						  SA_RESETHAND | SA_RESTART };
	struct sigaction old;

	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) &&
		    old.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
}

bool pool_pause(uint64_t ms)
{
	for (uint64_t until_ms = clock_ms() + ms;
	     !interrupted && clock_ms() < until_ms;)
		poll(NULL, 0, (int)MIN(minus(until_ms, clock_ms()), TICK_MS));
	return !interrupted;
}

static int exchange(struct channel *channel, const struct pool_request *request,
		    struct pool_result *result, struct error *error)
{
	if (channel_send(channel, request_schema, request))
		return error_set(error, -EAGAIN, "the pool is closing");
	catch_signals();
	return reply_await(channel, request->kind, result, error);
}

static int ask_ourselves(struct reach *reach,
			 const struct pool_request *request,
			 struct pool_result *result, struct error *error)
{
	struct holder *self = &reach->holder;

	server_serve(reach->server, reach->pool, NULL);

	int rc = server_connect(reach->server, &self->channel);

	if (rc)
		error_format(error, "cannot make a socket: %s", strerror(-rc));
	else
		rc = exchange(self->channel, request, result, error);

	int closed = server_close(reach->server, rc ? NULL : error);

	return rc ? rc : closed;
}

/* Between two histories, replacing or removing one's backends is the choice. */
static bool is_given_up(const struct pool_request *request, const char *address)
{
	bool named =
		request->old.address && !strcmp(request->old.address, address);

	for (size_t i = 0; i < request->replacement_count; i++)
		named |= !strcmp(request->replacements[i].old.address, address);
	return named;
}

static int ask(const struct pool_file *file, const struct pool_request *request,
	       struct pool_result *result, struct error *error)
{
	char *holder = memory_printf(
		"held by %s %s (process %d)", program_invocation_short_name,
		request_names[request->kind], (int)getpid());
	struct pool_list given_up = { 0 }; /* it borrows the addresses */
	const struct pool_access access = {
		.read_only = request_only_looks(request),
		.degraded = request->degraded,
		.keyless = request->kind == REQUEST_STATUS ||
			   request->kind == REQUEST_CANCEL,
		.given_up = &given_up,
		.holder = holder,
	};
	struct reach reach;
	int rc;

	for (unsigned i = 0; i < file->backends.count; i++)
		if (is_given_up(request, file->backends.addresses[i]))
			pool_list_add(&given_up, file->backends.addresses[i]);
	do {
		result_free(result);
		rc = pool_reach(file, &access, &reach, error);
		if (!rc && reach.server)
			rc = ask_ourselves(&reach, request, result, error);
		else if (!rc)
			rc = exchange(reach.holder.channel, request, result,
				      error);
		channel_free(reach.holder.channel);
	} while (rc == -EAGAIN && !interrupted);
	free(holder);
	return rc;
}

/* -EAGAIN: its process is gone, out of reach or closing. */
static int ask_mount(const struct mount_entry *entry,
		     const struct pool_request *request,
		     struct pool_result *result, struct error *error)
{
	struct holder holder;
	int rc = holder_of_mount(entry, &holder, error);

	if (!rc && holder.serving)
		rc = exchange(holder.channel, request, result, error);
	else if (!rc || rc == -ECONNREFUSED || rc == -EPIPE)
		rc = -EAGAIN;
	channel_free(holder.channel);
	if (rc != -EAGAIN)
		return rc;
	return error_set(error, rc, "the process that served it %s",
			 mounts_is_dead(entry->mountpoint)
				 ? "has died: mount it again"
				 : "is closing the pool, or is out of reach");
}

/* Of a pool that could not be looked at. */
static struct pool_status *status_unknown(const char *path)
{
	struct pool_status *status = memory_new(1, sizeof(*status));

	status->pool = memory_string_or_null(path);
	return status;
}

int pool_look_mounted(const struct mount_entry *entry,
		      const struct pool_request *request,
		      struct pool_status **status, struct error *error)
{
	struct pool_result result = { 0 };
	int rc = ask_mount(entry, request, &result, error);

	*status = result.status;
	if (!*status) {
		*status = status_unknown(entry->on_loop ? NULL : entry->source);
		(*status)->mountpoint = memory_string(entry->mountpoint);
	}
	if (rc && error)
		error_format(error, "%s: %s", entry->mountpoint, error->text);
	return rc;
}

int pool_find_file(const char *pool, struct pool_file *file,
		   struct error *error)
{
	const struct pool_request request = { REQUEST_STATUS, .passive = true };
	struct pool_status *status;
	struct mount_entry entry;

	if (!mounts_at(pool, &entry))
		return pool_file_load(pool, file, error);
	if (!entry.on_loop)
		return pool_file_load(entry.source, file, error);

	int rc = pool_look_mounted(&entry, &request, &status, error);

	*file = (struct pool_file){ 0 };
	if (!rc)
		rc = pool_file_load(status->pool, file, error);
	status_free(status);
	return rc;
}

/* `file` stays empty unless it was needed and could be read. */
static int ask_pool(const char *pool, const struct pool_request *request,
		    struct pool_file *file, struct pool_result *result,
		    struct error *error)
{
	struct mount_entry entry;
	int rc = mounts_at(pool, &entry)
			 ? ask_mount(&entry, request, result, error)
			 : -EAGAIN;

	if (rc != -EAGAIN)
		return rc;
	rc = pool_find_file(pool, file, error);
	return rc ? rc : ask(file, request, result, error);
}

int pool_ask(const char *pool, const struct pool_request *request,
	     struct pool_result *result, struct error *error)
{
	struct pool_file file = { 0 };
	int rc = ask_pool(pool, request, &file, result, error);

	pool_file_free(&file);
	return rc;
}

int pool_look(const char *pool, const struct pool_request *request,
	      struct pool_status **status, struct error *error)
{
	struct pool_result result = { 0 };
	struct pool_file file = { 0 };
	struct mount_entry entry;
	int rc = ask_pool(pool, request, &file, &result, error);

	*status = result.status;
	if (!*status && file.path && rc == -ENODEV) {
		*status = status_of_ruin(&file, error->text);
		rc = 0;
	} else if (!*status && file.path) {
		*status = status_unknown(file.path);
	} else if (!*status && mounts_at(pool, &entry) && !entry.on_loop) {
		*status = status_unknown(entry.source);
	}
	pool_file_free(&file);
	return rc;
}
