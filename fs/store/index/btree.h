/*
 * An ordered map in pages: a B+ tree that is copied on write, with a bounded
 * number of its nodes in memory. Each page is checked when it is read, so
 * opening one costs a page, whatever its size.
 *
 * -EBADMSG: a page is damaged, and the call has changed nothing. A value that
 * is given out lasts until the next change or btree_relax(), but no more than
 * NODES_GRACE look-ups.
 */
#pragma once

#include "fs/store/index/pager.h"
#include "fs/store/records.h"

/* The length of a value that was not there. */
#define BTREE_ABSENT SIZE_MAX

struct btree;

/* With no `root` it is empty. `pager` stays the caller's. */
int btree_open(struct pager *pager, struct page_ref root, uint64_t memory_bytes,
	       struct btree **tree);
/* Takes NULL too. */
void btree_free(struct btree *tree);

/* As record_get() and record_seek(). */
int btree_get(struct btree *tree, const struct key *key, struct value *value);
int btree_seek(struct btree *tree, enum record_seek how, struct key *key,
	       size_t prefix, struct value *value);
/* The value must not lie in the tree. */
int btree_put(struct btree *tree, const struct key *key, struct value value,
	      size_t *old_len);
int btree_delete(struct btree *tree, const struct key *key, size_t *old_len);
void btree_relax(struct btree *tree);

/* Pages that are only in memory. They stay there while writing fails. */
uint64_t btree_changed_pages(const struct btree *tree);
/* Of the last attempt to write one. */
int btree_write_rc(const struct btree *tree);
/* Writes up to `count` of them. */
int btree_write_some(struct btree *tree, unsigned count);
/* Writes them all. */
int btree_write(struct btree *tree, struct page_ref *root);
