#include "fs/store/index/nodes.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>

/* How many nodes one look-up may consider for dropping. */
#define DROP_TRIES 32

void nodes_init(struct nodes *nodes, struct pager *pager, uint64_t budget_bytes)
{
	*nodes = (struct nodes){ .pager = pager, .budget_bytes = budget_bytes };
	TAILQ_INIT(&nodes->all);
	TAILQ_INIT(&nodes->changed_leaves);
}

void nodes_end(struct nodes *nodes)
{
	for (struct node *node = TAILQ_FIRST(&nodes->all), *next; node;
	     node = next) {
		next = TAILQ_NEXT(node, in_all);
		free(node->cells);
		free(node);
	}
}

static size_t own_bytes(const struct cells *cells)
{
	return sizeof(struct node) +
	       (cells->level ? CHILDREN_MAX * sizeof(struct node *) : 0);
}

static size_t all_bytes(const struct cells *cells)
{
	return own_bytes(cells) + (size_t)cells->pages * PAGE_BYTES;
}

static struct node *add(struct nodes *nodes, struct cells *cells)
{
	struct node *node = memory_new(1, own_bytes(cells));

	node->cells = cells;
	node->used_at = nodes->now;
	node->next_at = UINT16_MAX;
	nodes->bytes += all_bytes(cells);
	TAILQ_INSERT_TAIL(&nodes->all, node, in_all);
	return node;
}

static void count_changed(struct nodes *nodes, struct node *node)
{
	nodes->changed_pages += node->cells->pages;
	if (!node->cells->level)
		TAILQ_INSERT_TAIL(&nodes->changed_leaves, node, in_changed);
}

static void count_unchanged(struct nodes *nodes, struct node *node)
{
	nodes->changed_pages -= node->cells->pages;
	if (!node->cells->level)
		TAILQ_REMOVE(&nodes->changed_leaves, node, in_changed);
}

struct node *node_new(struct nodes *nodes, struct cells *cells)
{
	struct node *node = add(nodes, cells);

	count_changed(nodes, node);
	return node;
}

int node_load(struct nodes *nodes, struct page_ref ref, struct node **node)
{
	struct cells *cells = memory_resize(NULL, ref.count, PAGE_BYTES);
	int rc = pager_read(nodes->pager, ref, (uint8_t *)cells);

	if (rc) {
		free(cells);
		return rc;
	}
	*node = add(nodes, cells);
	(*node)->ref = ref;
	return 0;
}

int node_load_child(struct nodes *nodes, struct node *parent, unsigned at)
{
	struct page_ref ref;

	if (parent->children[at])
		return 0;
	memcpy(&ref, cell_value(parent->cells, at).bytes, sizeof(ref));

	int rc = node_load(nodes, ref, &parent->children[at]);

	if (!rc)
		parent->children[at]->parent = parent;
	return rc;
}

void node_change(struct nodes *nodes, struct node *node)
{
	for (; node && node->ref.count; node = node->parent) {
		pager_release(nodes->pager, node->ref);
		node->ref.count = 0;
		count_changed(nodes, node);
	}
}

struct cells *node_swap(struct nodes *nodes, struct node *node,
			struct cells *cells)
{
	struct cells *old = node->cells;

	nodes->bytes += all_bytes(cells) - all_bytes(old);
	nodes->changed_pages += (uint64_t)cells->pages - old->pages;
	node->cells = cells;
	return old;
}

unsigned node_place(const struct node *node)
{
	unsigned at = 0;

	while (node->parent->children[at] != node)
		at++;
	return at;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tree */
int node_write(struct nodes *nodes, struct node *node)
{
	const struct cells *cells = node->cells;
	int rc = 0;

	if (node->ref.count)
		return 0;
	for (unsigned i = 0; !rc && cells->level && i < cells->count; i++)
		if (node->children[i])
			rc = node_write(nodes, node->children[i]);
	if (!rc)
		rc = pager_write(nodes->pager, (const uint8_t *)cells,
				 cells->pages, &node->ref);
	nodes->write_rc = rc;
	if (rc)
		return rc;
	count_unchanged(nodes, node);
	if (node->parent)
		memcpy((void *)cell_value(node->parent->cells, node_place(node))
			       .bytes,
		       &node->ref, sizeof(node->ref));
	return 0;
}

int nodes_write_some(struct nodes *nodes, unsigned count)
{
	int rc = 0;

	while (!rc && count-- && !TAILQ_EMPTY(&nodes->changed_leaves))
		rc = node_write(nodes, TAILQ_FIRST(&nodes->changed_leaves));
	return rc;
}

static void forget(struct nodes *nodes, struct node *node)
{
	for (unsigned i = 0; i < COUNT_OF(nodes->fingers); i++)
		if (nodes->fingers[i] == node)
			nodes->fingers[i] = NULL;
	nodes->bytes -= all_bytes(node->cells);
	TAILQ_REMOVE(&nodes->all, node, in_all);
	free(node->cells);
	free(node);
}

void node_remove(struct nodes *nodes, struct node *node)
{
	if (node->ref.count)
		pager_release(nodes->pager, node->ref);
	else
		count_unchanged(nodes, node);
	forget(nodes, node);
}

static bool must_stay(const struct nodes *nodes, const struct node *node)
{
	if (!node->parent || node->used ||
	    node->used_at >
		    MAX(minus(nodes->now, NODES_GRACE + 2), nodes->relaxed_at))
		return true;
	for (unsigned i = 0; node->cells->level && i < node->cells->count; i++)
		if (node->children[i])
			return true;
	/* A disk that has failed is tried again by the index, in its time. */
	return !node->ref.count && nodes->write_rc;
}

void nodes_tick(struct nodes *nodes)
{
	nodes->now++;
	for (unsigned i = 0;
	     nodes->bytes > nodes->budget_bytes && i < DROP_TRIES; i++) {
		struct node *node = TAILQ_FIRST(&nodes->all);

		if (must_stay(nodes, node) || node_write(nodes, node)) {
			node->used = false;
			TAILQ_REMOVE(&nodes->all, node, in_all);
			TAILQ_INSERT_TAIL(&nodes->all, node, in_all);
		} else {
			node->parent->children[node_place(node)] = NULL;
			forget(nodes, node);
		}
	}
}

void nodes_relax(struct nodes *nodes)
{
	nodes->relaxed_at = nodes->now;
}
