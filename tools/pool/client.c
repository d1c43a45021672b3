#include "tools/pool/client.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"
#include "tools/common/progress.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define GREETING_WAIT_MS 10000
#define RETRY_MS 25
#define TICK_MS 200
/* A holder that was killed loses its socket and its claims at different times.
 */
#define DYING_WAIT_MS 2000
#define SILENT_WAIT_MS 3000
#define LINE_FIRST_MS 5000
#define LINE_GAP_MS_MAX (10 * 60 * 1000)

static volatile sig_atomic_t interrupted;

static int read_greeting(struct holder *holder, struct error *error)
{
	const struct ucred *peer = &holder->channel->peer;
	json_t *hello;
	int rc = channel_receive(holder->channel, GREETING_WAIT_MS, &hello);

	if (rc)
		return error_set(error, rc == -EPIPE ? rc : -ETIMEDOUT,
				 "process %d holds the pool, but does not "
				 "answer: is it stopped?",
				 (int)peer->pid);

	const char *state = json_get_text(hello, "state");
	const char *what = json_get_text(hello, "holder");

	if (!state || json_get_count(hello, "version") != CHANNEL_VERSION)
		rc = error_set(error, -EPROTONOSUPPORT,
			       "process %d holds the pool, and is another "
			       "version of ncfs: remount the pool",
			       (int)peer->pid);
	else if (!strcmp(state, HOLDER_FORBIDDEN))
		rc = error_set(error, -EACCES,
			       "process %d of user %u holds the pool: only "
			       "that user and root may give it commands",
			       (int)peer->pid, peer->uid);
	holder->serving = !rc && !strcmp(state, HOLDER_SERVING);
	error_format(&holder->description, "%s", what ? what : "in use");
	json_decref(hello);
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

int pool_reach(const struct pool_file *file, const struct pool_access *access,
	       struct reach *reach, struct error *error)
{
	uint64_t started_ms = clock_ms();
	struct search search = { file, access, 0, started_ms };
	struct channel_name name = server_name(file);
	struct stat status;
	bool told = false;

	*reach = (struct reach){ 0 };
	if (!stat(file->path, &status))
		search.owner = status.st_uid;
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

json_t *request_new(const char *command)
{
	return json_pack("{s:s}", "command", command);
}

/* A bar on a terminal; elsewhere a line now and then, ever less often. */
struct display {
	struct progress_bar bar;
	uint64_t started_ms, line_ms;
};

static void show_progress(struct display *display, const json_t *progress)
{
	uint64_t done = json_get_count(progress, "done");
	uint64_t total = json_get_count(progress, "total");
	uint64_t now = clock_ms();

	display->bar.label = json_get_text(progress, "label");
	display->bar.counts = json_get_bool(progress, "counts");
	if (!display->bar.label || !total)
		return;
	progress_bar_show(&display->bar, done, total);
	if (display->bar.drawn || now < display->line_ms)
		return;
	display->line_ms =
		now + MIN(now - display->started_ms, LINE_GAP_MS_MAX);
	progress_bar_log(&display->bar, done, total);
}

int reply_await(struct channel *channel, json_t **result, struct error *error)
{
	struct display display = { .started_ms = clock_ms() };
	json_t *message = NULL;
	int rc = 0;

	display.line_ms = display.started_ms + LINE_FIRST_MS;
	while ((!rc || rc == -EAGAIN) && !json_object_get(message, "code")) {
		if (interrupted)
			shutdown(channel->fd, SHUT_WR);
		show_progress(&display, json_object_get(message, "progress"));
		json_decref(message);
		message = NULL;
		rc = channel_receive(channel, TICK_MS, &message);
	}
	progress_bar_clear(&display.bar);
	if (rc)
		return error_set(error, -EPIPE,
				 "process %d, which held the pool, has died: "
				 "what was synced is safe",
				 (int)channel->peer.pid);

	char *text = json_get_path(message, "error");

	rc = (int)json_integer_value(json_object_get(message, "code"));
	if (text)
		error_format(error, "%s", text);
	if (rc == -ECANCELED && !interrupted)
		rc = error_set(error, -EPIPE, "the pool was closed meanwhile");
	if (result)
		*result = json_incref(json_object_get(message, "result"));
	free(text);
	json_decref(message);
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

static int exchange(struct channel *channel, json_t *request, json_t **result,
		    struct error *error)
{
	if (channel_send(channel, json_incref(request)))
		return error_set(error, -EAGAIN, "the pool is closing");
	catch_signals();
	return reply_await(channel, result, error);
}

static int ask_ourselves(struct reach *reach, json_t *request, json_t **result,
			 struct error *error)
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

int pool_ask(const struct pool_file *file, const struct pool_access *access,
	     json_t *request, json_t **result, struct error *error)
{
	char *holder = memory_printf(
		"held by %s %s (process %d)", program_invocation_short_name,
		json_get_text(request, "command"), (int)getpid());
	struct pool_access named = *access;
	struct reach reach;
	int rc;

	named.holder = holder;
	*result = NULL;
	do {
		json_decref(*result);
		*result = NULL;
		rc = pool_reach(file, &named, &reach, error);
		if (!rc && reach.server)
			rc = ask_ourselves(&reach, request, result, error);
		else if (!rc)
			rc = exchange(reach.holder.channel, request, result,
				      error);
		channel_free(reach.holder.channel);
	} while (rc == -EAGAIN && !interrupted);
	json_decref(request);
	free(holder);
	return rc;
}
