/* This node's connections to the others, kept from request to request. */
#pragma once

#include "fs/backend/node/client.h"

struct peers;

struct peers *peers_new(struct link_context *context);
void peers_free(struct peers *peers);
/* Ends the calls in flight, and refuses later ones. */
void peers_cancel(struct peers *peers);

/* Like call_start() and call_await(). -EHOSTUNREACH, with the cause logged. */
int peer_call(struct peers *peers, const char *address, unsigned patience_ms,
	      const struct request *request, struct call *call);
void peer_call_end(struct peers *peers, struct call *call);
