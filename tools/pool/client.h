/* Reaches a pool, whoever holds it, and has a command run on it. */
#pragma once

#include "tools/pool/server.h"

/* Another process that holds a pool, and has greeted us. */
struct holder {
	struct channel *channel;
	struct error description; /* "mounted at /srv, process 7" */
	bool serving;		  /* or else it is worth waiting for */
};

/*
 * Trusts root, ourselves and `owner`. -ECONNREFUSED: none of them listens.
 * -EACCES: it refuses us. -EPIPE: it ended meanwhile.
 */
int holder_greet(const struct channel_name *name, uid_t owner,
		 struct holder *holder, struct error *error);

/* Either another's `holder.channel`, or else our own `server` and `pool`. */
struct reach {
	struct holder holder;
	struct server *server; /* not yet serving */
	struct pool *pool;
};

/* Waits for a holder that is opening, closing or only looking. */
int pool_reach(const struct pool_file *file, const struct pool_access *access,
	       struct reach *reach, struct error *error);

/* Starts a request for pool_ask(). */
json_t *request_new(const char *command);

/*
 * Reads a server's lines up to the last, and returns the code in it. -EPIPE: it
 * died or closed the pool first.
 */
int reply_await(struct channel *channel, json_t **result, struct error *error);

/*
 * Runs the request, which it releases, and shows its progress. SIGINT cancels
 * it. There may be a result even when it fails; if not, that is NULL.
 */
int pool_ask(const struct pool_file *file, const struct pool_access *access,
	     json_t *request, json_t **result, struct error *error);
