/* Answers the requests of a connection that has proved the key. */
#pragma once

#include "tools/ncfs-node/session.h"

/* Returns why the connection ended. */
int serve_link(struct service *service, struct link *link);
