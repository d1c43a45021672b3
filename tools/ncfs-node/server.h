/* A node: it serves one directory to those who hold its key. */
#pragma once

#include "fs/backend/node/endpoint.h"
#include "fs/backend/node/node.h"

#define SERVER_LEASE_MS 10000
#define SERVER_IDLE_MS 60000
#define SERVER_CONNECTIONS 1024
/* Connections that have yet to prove the key. A new one ousts the oldest. */
#define SERVER_STRANGERS 256
#define SERVER_HANDSHAKE_MS 5000

struct server;

struct server_options {
	const char *dir; /* absolute */
	struct endpoint listen;
	struct node_key key;
	/* Zeros give the defaults above. */
	unsigned lease_ms, idle_ms, connections;
};

/* Serves on threads of its own. */
int server_start(const struct server_options *options, struct server **result,
		 struct error *error);
/* With the port that it was given, if it asked for 0. */
const struct endpoint *server_endpoint(const struct server *server);
/* Closes every connection, waits for the writes in flight, and frees it. */
void server_stop(struct server *server);
