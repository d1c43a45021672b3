/*
 * The nodes of a tree that are in memory. A branch's cells hold the references
 * of its children, so the root's reference vouches for the whole tree.
 *
 * 1. A node is in memory only while its parent is.
 * 2. A changed node has no place in the file, and its parent is changed too.
 *    So children are written first, each giving its parent a new reference.
 */
#pragma once

#include "fs/store/index/cells.h"

#include <sys/queue.h>

#define CHILDREN_MAX                                                           \
	(CELLS_ROOM_BYTES / (CELL_HEAD_BYTES + 2 + sizeof(struct page_ref)))
/* A node stays for so many look-ups after its last use, or nodes_relax(). */
#define NODES_GRACE 1000

struct node {
	struct cells *cells;
	struct node *parent;
	struct page_ref ref; /* none: it is changed */
	uint64_t used_at;
	bool used;	  /* since it was last considered for dropping */
	uint16_t next_at; /* where an insertion would follow on the last */
	TAILQ_ENTRY(node) in_all, in_changed;
	struct node *children[]; /* a branch's; NULL: not in memory */
};

TAILQ_HEAD(node_list, node);

struct nodes {
	struct pager *pager;
	uint64_t budget_bytes, bytes;
	uint64_t changed_pages;
	uint64_t now, relaxed_at; /* in look-ups */
	int write_rc;		  /* of the last attempt */
	struct node_list all, changed_leaves;
	/* For each first byte of a key, the leaf that last had one. */
	struct node *fingers[128];
};

void nodes_init(struct nodes *nodes, struct pager *pager,
		uint64_t budget_bytes);
/* Frees them all, and leaves the pages alone. */
void nodes_end(struct nodes *nodes);
/* Begins a look-up: drops a few nodes if there are too many. */
void nodes_tick(struct nodes *nodes);
/* Nothing in any node is pointed to any more. */
void nodes_relax(struct nodes *nodes);
/* Writes up to `count` changed leaves, the oldest first. */
int nodes_write_some(struct nodes *nodes, unsigned count);

/* A changed one with no parent. It takes `cells` over. */
struct node *node_new(struct nodes *nodes, struct cells *cells);
/* -EBADMSG. */
int node_load(struct nodes *nodes, struct page_ref ref, struct node **node);
int node_load_child(struct nodes *nodes, struct node *parent, unsigned at);
/* Before its cells change. */
void node_change(struct nodes *nodes, struct node *node);
/* Gives a changed node other cells, and returns those that it had. */
struct cells *node_swap(struct nodes *nodes, struct node *node,
			struct cells *cells);
/* Writes it, if it is changed, and all that is changed below it. */
int node_write(struct nodes *nodes, struct node *node);
/* Frees a node that its parent no longer names, and its pages. */
void node_remove(struct nodes *nodes, struct node *node);
/* Its place among its parent's children. */
unsigned node_place(const struct node *node);

static inline void node_use(struct nodes *nodes, struct node *node)
{
	node->used_at = nodes->now;
	node->used = true;
}
