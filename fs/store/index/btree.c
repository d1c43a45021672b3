/*
 * A branch has a cell for each child, with the lowest key that may be there.
 * That of its first cell means nothing. No node is empty but a root leaf.
 */
#include "fs/store/index/btree.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/index/nodes.h"

#include <errno.h>

/* A leaf below the first joins a neighbour, if they stay within the second. */
#define SPARSE_BYTES (CELLS_ROOM_BYTES / 4)
#define JOINED_BYTES_MAX (CELLS_ROOM_BYTES * 3 / 4)

struct btree {
	struct nodes nodes;
	struct node *root;
};

/* Where a key is, or would be. */
struct spot {
	struct node *leaf;
	unsigned at;
	bool exact;
};

struct entry {
	struct value key, value;
	struct node *child;
};

int btree_open(struct pager *pager, struct page_ref root, uint64_t memory_bytes,
	       struct btree **tree)
{
	struct btree *opened = memory_new(1, sizeof(*opened));
	int rc = 0;

	nodes_init(&opened->nodes, pager, memory_bytes);
	if (root.count)
		rc = node_load(&opened->nodes, root, &opened->root);
	else
		opened->root = node_new(&opened->nodes, cells_new(0, 0));
	if (rc)
		free(opened);
	*tree = rc ? NULL : opened;
	return rc;
}

void btree_free(struct btree *tree)
{
	if (tree)
		nodes_end(&tree->nodes);
	free(tree);
}

static struct value bytes_of(const struct key *key)
{
	return (struct value){ key->bytes, key->len };
}

static int descend(struct btree *tree, struct value key, struct node **leaf)
{
	struct node *node = tree->root;

	while (node->cells->level) {
		bool exact;
		unsigned at =
			cells_search(node->cells, 1, key, &exact) - !exact;

		if (!node->children[at] &&
		    node_load_child(&tree->nodes, node, at))
			return -EBADMSG;
		node->used = true;
		node = node->children[at];
	}
	*leaf = node;
	return 0;
}

/* Keys of one kind mostly follow each other closely. */
static int locate(struct btree *tree, const struct key *key, struct spot *spot)
{
	struct nodes *nodes = &tree->nodes;
	struct node **finger =
		&nodes->fingers[key->len ? key->bytes[0] %
						   COUNT_OF(nodes->fingers)
					 : 0];

	nodes_tick(nodes);
	if ((!*finger || !cells_span((*finger)->cells, bytes_of(key))) &&
	    descend(tree, bytes_of(key), finger))
		return -EBADMSG;
	spot->leaf = *finger;
	spot->at =
		cells_search(spot->leaf->cells, 0, bytes_of(key), &spot->exact);
	node_use(nodes, spot->leaf);
	return 0;
}

int btree_get(struct btree *tree, const struct key *key, struct value *value)
{
	struct spot spot;
	int rc = locate(tree, key, &spot);

	if (rc || !spot.exact)
		return rc ? rc : -ENOENT;
	*value = cell_value(spot.leaf->cells, spot.at);
	return 0;
}

/* Moves to the nearest cell of the next leaf, or of the one before. */
static int step(struct btree *tree, struct spot *spot, bool back)
{
	struct node *node = spot->leaf;
	unsigned at;

	do {
		if (!node->parent)
			return -ENOENT;
		at = back ? node_place(node) - 1 : node_place(node) + 1;
		node = node->parent;
	} while (at >= node->cells->count);
	while (node->cells->level) {
		if (node_load_child(&tree->nodes, node, at))
			return -EBADMSG;
		node = node->children[at];
		at = back ? node->cells->count - 1u : 0;
	}
	*spot = (struct spot){ node, at, false };
	node_use(&tree->nodes, node);
	return 0;
}

int btree_seek(struct btree *tree, enum record_seek how, struct key *key,
	       size_t prefix, struct value *value)
{
	bool back = how == RECORD_UP_TO || how == RECORD_BEFORE;
	struct spot spot;
	int rc = locate(tree, key, &spot);

	if (rc)
		return rc;
	if (how == RECORD_AFTER && spot.exact)
		spot.at++;
	else if (how == RECORD_BEFORE || (back && !spot.exact))
		spot.at--;
	if (spot.at >= spot.leaf->cells->count &&
	    (rc = step(tree, &spot, back)))
		return rc;

	const struct value found = cell_key(spot.leaf->cells, spot.at);

	if (found.len < prefix || memcmp(found.bytes, key->bytes, prefix) != 0)
		return -ENOENT;
	key->len = found.len;
	memcpy(key->bytes, found.bytes, found.len);
	*value = cell_value(spot.leaf->cells, spot.at);
	return 0;
}

static bool try_insert(struct node *node, unsigned at,
		       const struct entry *entry)
{
	if (!cells_insert(node->cells, at, entry->key, entry->value))
		return false;
	node->next_at = (uint16_t)(at + 1);
	if (entry->child) {
		memmove(node->children + at + 1, node->children + at,
			(node->cells->count - 1 - at) * sizeof(struct node *));
		node->children[at] = entry->child;
		entry->child->parent = node;
	}
	return true;
}

/* Moves the cells from `at` on to a new node. */
static struct node *split(struct btree *tree, struct node *node, unsigned at)
{
	struct cells *cells = cells_new(node->cells->level, 0);

	if (!at)
		return node_new(&tree->nodes,
				node_swap(&tree->nodes, node, cells));
	cells_move(node->cells, at, cells);

	struct node *right = node_new(&tree->nodes, cells);

	for (unsigned i = 0; cells->level && i < cells->count; i++) {
		right->children[i] = node->children[at + i];
		if (right->children[i])
			right->children[i]->parent = right;
	}
	return right;
}

static struct entry entry_for(struct node *child)
{
	return (struct entry){ cell_key(child->cells, 0),
			       { (const uint8_t *)&child->ref,
				 sizeof(child->ref) },
			       child };
}

static void insert(struct btree *tree, struct node *node, unsigned at,
		   const struct entry *entry);

/* Names `right` in the parent of `left`, after that. */
/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tree */
static void attach(struct btree *tree, struct node *left, struct node *right)
{
	const struct entry entry = entry_for(right);

	if (!left->parent) {
		const struct entry first = { entry.key, entry.value, left };

		tree->root = node_new(&tree->nodes,
				      cells_new(left->cells->level + 1u, 0));
		left->parent = tree->root;
		try_insert(tree->root, 0, &first);
	}
	insert(tree, left->parent, node_place(left) + 1, &entry);
}

/*
 * A full node is halved. But where keys come in order it is split at the new
 * one, which leaves full nodes behind.
 */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void insert(struct btree *tree, struct node *node, unsigned at,
		   const struct entry *entry)
{
	size_t bytes = cell_bytes(entry->key.len, entry->value.len);

	while (!try_insert(node, at, entry)) {
		unsigned count = node->cells->count, level = node->cells->level;
		unsigned cut = at == node->next_at || count < 2 ||
					       bytes > CELLS_ROOM_BYTES / 2
				       ? at
				       : count / 2;

		if (!count) {
			free(node_swap(&tree->nodes, node,
				       cells_new(level, bytes)));
			continue;
		}

		struct node *right =
			cut < count ? split(tree, node, cut)
				    : node_new(&tree->nodes,
					       cells_new(level, bytes));
		bool done = cut == count && try_insert(right, 0, entry);

		attach(tree, node, right);
		if (done)
			return;
		if (at > cut) {
			node = right;
			at -= cut;
		}
	}
}

int btree_put(struct btree *tree, const struct key *key, struct value value,
	      size_t *old_len)
{
	struct spot spot;
	int rc = locate(tree, key, &spot);

	if (rc)
		return rc;
	node_change(&tree->nodes, spot.leaf);
	*old_len = BTREE_ABSENT;
	if (spot.exact) {
		const struct value old = cell_value(spot.leaf->cells, spot.at);

		*old_len = old.len;
		if (old.len == value.len) {
			if (value.len)
				memcpy((void *)old.bytes, value.bytes,
				       value.len);
			return 0;
		}
		cells_remove(spot.leaf->cells, spot.at);
		if (!spot.leaf->cells->count)
			free(node_swap(&tree->nodes, spot.leaf,
				       cells_new(0, 0)));
	}
	insert(tree, spot.leaf, spot.at,
	       &(struct entry){ bytes_of(key), value, NULL });
	return 0;
}

/* Removes an empty node, and each parent that this leaves empty. */
static void prune(struct btree *tree, struct node *node)
{
	while (node->parent && !node->cells->count) {
		struct node *parent = node->parent;
		unsigned at = node_place(node);

		cells_remove(parent->cells, at);
		memmove(parent->children + at, parent->children + at + 1,
			(parent->cells->count - at) * sizeof(struct node *));
		node_remove(&tree->nodes, node);
		node = parent;
	}
	if (!node->cells->count) {
		node_remove(&tree->nodes, node);
		tree->root = node_new(&tree->nodes, cells_new(0, 0));
	}
	while (tree->root->cells->level && tree->root->cells->count == 1 &&
	       tree->root->children[0]) {
		node = tree->root;
		tree->root = node->children[0];
		tree->root->parent = NULL;
		node_remove(&tree->nodes, node);
	}
}

/* Joins the children `at` and `at` + 1. A damaged one is left for later. */
static bool join(struct btree *tree, struct node *parent, unsigned at)
{
	if (at >= parent->cells->count - 1u ||
	    node_load_child(&tree->nodes, parent, at) ||
	    node_load_child(&tree->nodes, parent, at + 1))
		return false;

	struct node *left = parent->children[at],
		    *right = parent->children[at + 1];

	if (left->cells->used + right->cells->used > JOINED_BYTES_MAX)
		return false;
	node_change(&tree->nodes, left);
	node_change(&tree->nodes, right);
	cells_move(right->cells, 0, left->cells);
	prune(tree, right);
	return true;
}

int btree_delete(struct btree *tree, const struct key *key, size_t *old_len)
{
	struct spot spot;
	int rc = locate(tree, key, &spot);

	*old_len = BTREE_ABSENT;
	if (rc || !spot.exact)
		return rc;

	struct node *leaf = spot.leaf;

	*old_len = cell_value(leaf->cells, spot.at).len;
	node_change(&tree->nodes, leaf);
	cells_remove(leaf->cells, spot.at);
	if (!leaf->cells->count) {
		prune(tree, leaf);
	} else if (leaf->parent && leaf->cells->used < SPARSE_BYTES) {
		unsigned at = node_place(leaf);

		if (!join(tree, leaf->parent, at - 1))
			join(tree, leaf->parent, at);
	}
	return 0;
}

void btree_relax(struct btree *tree)
{
	nodes_relax(&tree->nodes);
}

uint64_t btree_changed_pages(const struct btree *tree)
{
	return tree->nodes.changed_pages;
}

int btree_write_rc(const struct btree *tree)
{
	return tree->nodes.write_rc;
}

int btree_write_some(struct btree *tree, unsigned count)
{
	int rc = nodes_write_some(&tree->nodes, count);

	tree->nodes.write_rc = rc ? rc : pager_flush(tree->nodes.pager);
	return tree->nodes.write_rc;
}

int btree_write(struct btree *tree, struct page_ref *root)
{
	int rc = node_write(&tree->nodes, tree->root);

	*root = tree->root->ref;
	tree->nodes.write_rc = rc ? rc : pager_flush(tree->nodes.pager);
	return tree->nodes.write_rc;
}
