/*
 * The slots that a term takes from this node. A stored shard's head is checked
 * against the term's digest, and its blocks against the head. One that is still
 * being built has no checksums yet: what is made from it has its own digest.
 */
#pragma once

#include "fs/backend/node/term.h"
#include "tools/ncfs-node/session.h"

struct source {
	struct service *service;
	const struct term *term;
	struct stage *stage; /* or else the rest */
	struct shard shard;
	struct buffer *head, *slots;
	struct backend_range *ranges;
	uint64_t reserved;
	uint32_t filled; /* bytes of each slot that are read and checked */
};

/* -EBADMSG, here and below: the shard is damaged, or not the one meant. */
int source_open(struct source *source, struct service *service,
		const struct term *term);
/* Makes the first `bytes` of each slot ready. */
int source_fill(struct source *source, uint32_t bytes);
/* `index` is into the term's slots. */
uint8_t *source_slot(const struct source *source, unsigned index);
/* Also after a failure, and for one that is all zeros. */
void source_close(struct source *source);
