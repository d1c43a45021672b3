/*
 * One thread accepts connections and runs all the handshakes, never waiting for
 * any one peer. Only a connection that has proved the key gets a thread, and
 * only those count against the limit.
 */
#include "tools/ncfs-node/server.h"

#include "fs/backend/dir.h"
#include "fs/base/clock.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "tools/ncfs-node/serve.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define COMPLAINT_GAP_MS 1000
#define OUT_OF_FILES_PAUSE_MS 20

struct connection {
	struct server *server;
	struct link *link;
	struct endpoint peer;
	uint64_t deadline_ms; /* of the handshake */
	struct connection *next;
};

struct server {
	struct server_options options;
	struct service service;
	struct link_context *context;
	int stop_fd;
	int listeners[ENDPOINT_SOCKETS_MAX];
	unsigned listener_count;
	pthread_t doorman;
	/* The doorman's own, oldest first. */
	struct connection *strangers[SERVER_STRANGERS];
	unsigned stranger_count;
	atomic_uint_fast64_t complained_ms;

	pthread_mutex_t lock;
	pthread_cond_t ended;
	struct connection *served; /* lock */
	unsigned served_count;	   /* lock */
	/* Each thread that ends joins the one before it. */
	pthread_t last_ended; /* lock */
	bool any_ended;	      /* lock */
};

/* Strangers must not be able to fill the log. */
static void complain(const struct connection *connection, const char *why)
{
	char peer[ENDPOINT_TEXT_MAX];
	uint64_t now_ms = clock_ms();

	if (minus(now_ms, connection->server->complained_ms) < COMPLAINT_GAP_MS)
		return;
	connection->server->complained_ms = now_ms;
	endpoint_format(&connection->peer, peer);
	log_warning("refused %s: %s", peer, why);
}

static void connection_free(struct connection *connection)
{
	link_free(connection->link);
	free(connection);
}

static void *connection_run(void *context)
{
	struct connection *connection = context;
	struct server *server = connection->server;
	struct connection **place = &server->served;
	int rc = serve_link(&server->service, connection->link);

	if (rc == -EPROTO || rc == -EMSGSIZE || rc == -EPROTONOSUPPORT ||
	    rc == -EOPNOTSUPP)
		complain(connection, strerror(-rc));

	pthread_mutex_lock(&server->lock);
	while (*place != connection)
		place = &(*place)->next;
	*place = connection->next;
	server->served_count--;
	connection_free(connection);

	pthread_t before = server->last_ended;
	bool join = server->any_ended;

	server->last_ended = pthread_self();
	server->any_ended = true;
	pthread_cond_signal(&server->ended);
	pthread_mutex_unlock(&server->lock);
	if (join)
		pthread_join(before, NULL);
	return NULL;
}

static void connection_admit(struct server *server,
			     struct connection *connection)
{
	link_set_patience(connection->link, server->options.idle_ms);
	pthread_mutex_lock(&server->lock);

	bool room = server->served_count < server->options.connections;

	if (room) {
		connection->next = server->served;
		server->served = connection;
		server->served_count++;
		thread_start(connection_run, connection);
	}
	pthread_mutex_unlock(&server->lock);
	if (room)
		return;
	complain(connection, "too many connections");
	connection_free(connection);
}

/* `polled` has an entry for each. */
static void strangers_advance(struct server *server,
			      const struct pollfd *polled)
{
	uint64_t now_ms = clock_ms();
	unsigned kept = 0;

	for (unsigned i = 0; i < server->stranger_count; i++) {
		struct connection *stranger = server->strangers[i];
		int rc = polled[i].revents ? link_handshake(stranger->link)
					   : -EAGAIN;

		if (rc == -EKEYREJECTED)
			complain(stranger, "it does not have the key");
		if (!rc)
			connection_admit(server, stranger);
		else if (rc == -EAGAIN && now_ms < stranger->deadline_ms)
			server->strangers[kept++] = stranger;
		else
			connection_free(stranger);
	}
	server->stranger_count = kept;
}

static void stranger_oust(struct server *server)
{
	connection_free(server->strangers[0]);
	memmove(server->strangers, server->strangers + 1,
		--server->stranger_count * sizeof(server->strangers[0]));
}

/* One at a time, so that a flood cannot oust a peer before it is heard. */
static void stranger_accept(struct server *server, int listener)
{
	struct endpoint peer;
	int fd = endpoint_accept(listener, &peer);
	bool starved = fd == -EMFILE || fd == -ENFILE || fd == -ENOBUFS ||
		       fd == -ENOMEM;

	if (starved && !server->stranger_count)
		clock_sleep_ms(OUT_OF_FILES_PAUSE_MS);
	else if (starved ||
		 (fd >= 0 && server->stranger_count == SERVER_STRANGERS))
		stranger_oust(server);
	if (fd < 0)
		return;

	struct connection *stranger = memory_new(1, sizeof(*stranger));

	stranger->server = server;
	stranger->link = link_new(server->context, fd, true, -1);
	stranger->peer = peer;
	stranger->deadline_ms = clock_ms() + SERVER_HANDSHAKE_MS;
	server->strangers[server->stranger_count++] = stranger;
}

static bool door_tend(struct server *server)
{
	struct pollfd fds[1 + ENDPOINT_SOCKETS_MAX + SERVER_STRANGERS];
	unsigned count = 0;
	int wait_ms = server->stranger_count
			      ? (int)minus(server->strangers[0]->deadline_ms,
					   clock_ms())
			      : -1;

	fds[count++] = (struct pollfd){ server->stop_fd, POLLIN, 0 };
	for (unsigned i = 0; i < server->listener_count; i++)
		fds[count++] =
			(struct pollfd){ server->listeners[i], POLLIN, 0 };
	for (unsigned i = 0; i < server->stranger_count; i++)
		fds[count++] =
			(struct pollfd){ link_fd(server->strangers[i]->link),
					 POLLIN, 0 };
	poll(fds, count, wait_ms);
	strangers_advance(server, fds + 1 + server->listener_count);
	for (unsigned i = 1; i <= server->listener_count; i++)
		if (fds[i].revents)
			stranger_accept(server, fds[i].fd);
	return !fds[0].revents;
}

static void *door_run(void *context)
{
	struct server *server = context;

	while (door_tend(server))
		;
	while (server->stranger_count)
		stranger_oust(server);
	while (server->listener_count)
		close(server->listeners[--server->listener_count]);
	return NULL;
}

static void server_free(struct server *server)
{
	if (server->service.fence)
		fence_free(server->service.fence);
	server->service.dir->ops->close(server->service.dir);
	stages_free(server->service.stages);
	peers_free(server->service.peers);
	link_context_free(server->context);
	if (server->stop_fd >= 0)
		close(server->stop_fd);
	pthread_cond_destroy(&server->ended);
	pthread_mutex_destroy(&server->lock);
	explicit_bzero(&server->options.key, sizeof(server->options.key));
	free(server);
}

static struct server *server_new(const struct server_options *options)
{
	struct server *server = memory_new(1, sizeof(*server));

	server->options = *options;
	if (!options->idle_ms)
		server->options.idle_ms = SERVER_IDLE_MS;
	if (!options->connections)
		server->options.connections = SERVER_CONNECTIONS;
	server->context = link_context_new(&options->key);
	server->service.lease_ms =
		options->lease_ms ? options->lease_ms : SERVER_LEASE_MS;
	server->service.dir = dir_backend_new(options->dir);
	server->service.peers = peers_new(server->context);
	server->service.stages = stages_new();
	pthread_mutex_init(&server->lock, NULL);
	pthread_cond_init(&server->ended, NULL);
	return server;
}

static int server_open(struct server *server, struct error *error)
{
	struct service *service = &server->service;

	server->stop_fd = eventfd(0, EFD_CLOEXEC);
	if (server->stop_fd < 0)
		return error_set(error, -EMFILE, "too many open files");
	if (fence_new(service->dir, service->lease_ms, &service->fence))
		return error_set(error, -EBUSY,
				 "another node or a mount is using %s",
				 service->dir->address);

	int count = endpoint_listen(&server->options.listen, server->listeners,
				    error);

	server->listener_count = (unsigned)MAX(count, 0);
	return MIN(count, 0);
}

int server_start(const struct server_options *options, struct server **result,
		 struct error *error)
{
	struct server *server = server_new(options);
	int rc = server_open(server, error);

	if (rc) {
		server_free(server);
		return rc;
	}
	server->doorman = thread_start(door_run, server);
	*result = server;
	return 0;
}

const struct endpoint *server_endpoint(const struct server *server)
{
	return &server->options.listen;
}

void server_stop(struct server *server)
{
	eventfd_write(server->stop_fd, 1);
	pthread_join(server->doorman, NULL);
	peers_cancel(server->service.peers);

	pthread_mutex_lock(&server->lock);
	for (struct connection *each = server->served; each; each = each->next)
		link_fail(each->link, -ECANCELED);
	while (server->served)
		pthread_cond_wait(&server->ended, &server->lock);
	pthread_mutex_unlock(&server->lock);
	if (server->any_ended)
		pthread_join(server->last_ended, NULL);
	server_free(server);
}
