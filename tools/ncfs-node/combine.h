/* Computes a term, slice by slice, for a peer or into a new shard. */
#pragma once

#include "tools/ncfs-node/session.h"

int serve_combine(struct session *session);
int serve_build(struct session *session);
