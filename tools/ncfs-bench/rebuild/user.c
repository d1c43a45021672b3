#include "tools/ncfs-bench/rebuild/user.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define WARM_CLIENTS 2

struct answer {
	int rc;
	struct play_result result;
	struct error error;
};

struct user {
	pid_t pid;
	int socket;
	_Atomic uint64_t *stop_ns; /* in memory that the two share */
};

/* What lives in the user's process. */
struct session {
	const struct workload *workload;
	const char *dir;
	const _Atomic uint64_t *stop_ns;
	struct data_file file;
	struct zipf zipf;
	uint64_t reads_left;
};

static const int signals[] = { SIGINT, SIGTERM, SIGHUP };
static atomic_bool interrupted;
static _Atomic pid_t running;

/* The trace's files share the data, each from a start of its own. */
static bool trace_read_next(const struct workload *workload,
			    struct request *request)
{
	struct trace *trace = workload->trace;
	uint64_t bytes = workload->zipf.bytes;

	do {
		if (trace_next(trace, request))
			continue;
		trace_rewind(trace);
		if (!trace_next(trace, request))
			return false;
	} while (request->write);
	request->at += request->file *
		       (bytes / DIRECT_ALIGN / trace->file_count) *
		       DIRECT_ALIGN;
	request->file = 0;
	request_wrap(request, bytes);
	return true;
}

static bool read_next(void *context, struct request *request)
{
	struct session *session = context;
	const struct workload *workload = session->workload;

	if (!session->reads_left)
		return false;
	session->reads_left--;
	if (workload->trace)
		return trace_read_next(workload, request);
	*request = (struct request){
		.at = zipf_next(&session->zipf),
		.len = (uint32_t)workload->zipf.request_bytes,
	};
	return true;
}

/* The tracker counts reads, not bytes, so short ones warm it as well. */
static bool short_read_next(void *context, struct request *request)
{
	if (!read_next(context, request))
		return false;
	request->len = MIN(request->len, DIRECT_ALIGN);
	return true;
}

static int session_open(struct session *session, struct error *error)
{
	struct data_file_use use = { .bytes = session->workload->zipf.bytes,
				     .direct = true };
	int dir_fd = open(session->dir, O_DIRECTORY | O_CLOEXEC);

	if (dir_fd < 0)
		return error_set(error, -EIO, "cannot open %s: %s",
				 session->dir, strerror(errno));

	int rc = data_file_open(&session->file, dir_fd, "data", &use, error);

	close(dir_fd);
	if (!rc && !session->file.patterned)
		return error_set(error, -EIO,
				 "the data is not what was written");
	if (!rc && !session->file.direct)
		return error_set(error, -EIO, "the mount refuses direct I/O");
	return rc;
}

static int session_play(struct session *session, bool warming,
			struct answer *answer)
{
	const struct workload *workload = session->workload;
	struct play_options options = {
		.files = &session->file,
		.next = warming ? short_read_next : read_next,
		.context = session,
		.len_max = workload->trace
				   ? workload->trace->len_max
				   : (uint32_t)workload->zipf.request_bytes,
		.clients = warming ? WARM_CLIENTS : workload->clients,
		.rate = warming ? 0 : workload->rate,
		.seconds = warming ? 0 : workload->seconds,
		.stop_ns = session->stop_ns,
	};

	session->reads_left = warming ? workload->warm_reads : UINT64_MAX;
	return play(&options, &answer->result, &answer->error);
}

static _Noreturn void session_serve(struct session *session, int socket)
{
	enum user_task task;

	for (size_t i = 0; i < COUNT_OF(signals); i++)
		signal(signals[i], SIG_DFL);
	zipf_start(&session->zipf, &session->workload->zipf);
	if (session->workload->trace)
		trace_rewind(session->workload->trace);
	while (recv(socket, &task, sizeof(task), 0) == sizeof(task)) {
		struct answer answer = { 0 };

		if (task == USER_OPEN)
			answer.rc = session_open(session, &answer.error);
		else if (task == USER_CLOSE)
			data_file_close(&session->file);
		else
			answer.rc = session_play(session, task == USER_WARM,
						 &answer);
		send(socket, &answer, sizeof(answer), MSG_NOSIGNAL);
	}
	_exit(0);
}

static void on_signal(int number)
{
	pid_t pid = running;

	(void)number;
	interrupted = true;
	if (pid > 0)
		kill(pid, SIGKILL);
}

bool user_is_interrupted(void)
{
	return interrupted;
}

static int cannot_start(struct error *error)
{
	return error_set(error, -EIO, "cannot start a process: %s",
			 strerror(errno));
}

static int user_fork(struct user *user, struct session *session,
		     struct error *error)
{
	struct sigaction action = { .sa_handler = on_signal,
				    .sa_flags = SA_RESTART };
	int pair[2];

	for (size_t i = 0; i < COUNT_OF(signals); i++)
		sigaction(signals[i], &action, NULL);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair))
		return cannot_start(error);
	fflush(NULL);
	running = user->pid = fork();
	if (!user->pid) {
		close(pair[0]);
		session_serve(session, pair[1]);
	}

	int rc = user->pid < 0 ? cannot_start(error) : 0;

	close(pair[1]);
	user->socket = pair[0];
	return rc;
}

int user_new(const struct workload *workload, const char *dir,
	     struct user **user, struct error *error)
{
	void *shared = mmap(NULL, sizeof(uint64_t), PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct session session = { workload, dir, .stop_ns = shared };

	*user = NULL;
	if (shared == MAP_FAILED)
		return cannot_start(error);
	*user = memory_new(1, sizeof(**user));
	**user = (struct user){ .socket = -1, .stop_ns = shared };
	return user_fork(*user, &session, error);
}

void user_free(struct user *user)
{
	if (!user)
		return;
	running = 0;
	if (user->pid > 0) {
		kill(user->pid, SIGKILL);
		waitpid(user->pid, NULL, 0);
	}
	if (user->socket >= 0)
		close(user->socket);
	munmap((void *)user->stop_ns, sizeof(uint64_t));
	free(user);
}

void user_begin(struct user *user, enum user_task task)
{
	*user->stop_ns = 0;
	if (interrupted)
		kill(user->pid, SIGKILL);
	send(user->socket, &task, sizeof(task), MSG_NOSIGNAL);
}

void user_stop(struct user *user)
{
	*user->stop_ns = clock_ns();
}

int user_await(struct user *user, struct play_result *result,
	       struct error *error)
{
	struct answer answer;

	if (recv(user->socket, &answer, sizeof(answer), 0) != sizeof(answer))
		return error_set(error, -EINTR, "%s",
				 interrupted
					 ? "interrupted"
					 : "the process that reads has died");
	if (result)
		*result = answer.result;
	return answer.rc ? error_set(error, answer.rc, "%s", answer.error.text)
			 : 0;
}

int user_do(struct user *user, enum user_task task, struct error *error)
{
	user_begin(user, task);
	return user_await(user, NULL, error);
}
