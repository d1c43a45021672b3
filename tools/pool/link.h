/*
 * One end of a control connection, which carries a JSON object on each line.
 *
 * The sockets are abstract: they vanish with their process, and need no
 * directory that both sides can find. They have no permissions either, so each
 * side checks who the other is.
 */
#pragma once

#include "fs/base/bytes.h"
#include "tools/common/json.h"

#include <sys/socket.h>
#include <sys/un.h>

#define LINK_VERSION 1

struct link_name {
	struct sockaddr_un address;
	socklen_t len;
};

/* Any bytes may make up the name: it holds only their digest. */
struct link_name link_name(const char *text, const void *bytes, size_t len);

struct link {
	int fd;
	struct ucred peer;
	struct writer input; /* read, and not yet returned */
};

/* Takes a connected socket over. */
struct link *link_new(int fd);
/* -ECONNREFUSED: nobody listens. */
int link_connect(const struct link_name *name, struct link **link);
/* Takes NULL too. */
void link_free(struct link *link);

/* Releases the message. */
int link_send(struct link *link, json_t *message);
/* Whether the peer keeps up, so that a short message would not wait. */
bool link_has_room(const struct link *link);
/* -EAGAIN: none came in time. -EPIPE: the peer will send no more. */
int link_receive(struct link *link, int timeout_ms, json_t **message);
