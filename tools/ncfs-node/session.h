/* Serving the requests of one connection that has proved the key. */
#pragma once

#include "fs/base/memory.h"
#include "tools/ncfs-node/fence.h"

/* What all connections share. */
struct service {
	struct backend *dir;
	struct fence *fence;
	unsigned lease_ms;
	atomic_uint_fast64_t buffered_bytes;
};

struct session {
	struct service *service;
	struct link *link;
	uint64_t bond;
	struct request request;
	struct writer reply; /* its body */
};

/* Returns why the connection ended. */
int session_serve(struct service *service, struct link *link);

/* Counts memory for a request against the node's limit. -ENOBUFS. */
int service_reserve(struct service *service, uint64_t bytes);
void service_unreserve(struct service *service, uint64_t bytes);
