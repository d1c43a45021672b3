/*
 * Frees what no name leads to. A large file has too many extents for one change
 * of the store, so unlink and truncate only make the new state true and leave
 * an orphan record. The extents then go in batches, here or at the next open.
 */
#include "fs/tree/inode.h"

#include "fs/base/clock.h"
#include "fs/base/util.h"

#include <errno.h>

/*
 * The kernel forgets an inode just after unlink returns, and later requests can
 * overtake that message. One that is still held after this long is in use.
 */
#define FORGET_WAIT_MS 200
#define STEP_EXTENTS 128    /* which take under a millisecond */
#define SPACE_WAIT_MS 10000 /* a write, before it reports ENOSPC */

void inode_hold(struct tree *tree, const struct inode *inode, unsigned count)
{
	if (!tree->options.references || inode->ino == TREE_ROOT ||
	    file_base(inode->ino))
		return;
	pthread_mutex_lock(&tree->lock);
	references_add(&tree->references, inode->ino, count, inode->parent,
		       inode->cookie);
	pthread_mutex_unlock(&tree->lock);
}

void tree_forget(struct tree *tree, uint64_t ino, uint64_t references)
{
	pthread_mutex_lock(&tree->lock);

	bool orphan = references_drop(&tree->references, ino, references);

	tree->orphans_held -= orphan;
	tree->orphans_freeing += orphan;
	pthread_mutex_unlock(&tree->lock);
	if (orphan)
		orphan_free(tree, ino);
}

unsigned tree_note(struct tree *tree, uint64_t ino, unsigned add,
		   unsigned clear)
{
	pthread_mutex_lock(&tree->lock);

	unsigned notes = references_note(&tree->references, ino, add, clear);

	pthread_mutex_unlock(&tree->lock);
	return notes;
}

uint64_t *tree_noted(struct tree *tree, size_t *count)
{
	pthread_mutex_lock(&tree->lock);

	uint64_t *inos = references_noted(&tree->references, count);

	pthread_mutex_unlock(&tree->lock);
	return inos;
}

bool orphan_add(struct tree *tree, uint64_t ino)
{
	orphan_mark(tree, ino, true);
	pthread_mutex_lock(&tree->lock);

	bool held = references_mark(&tree->references, ino);

	tree->orphans_held += held;
	tree->orphans_freeing += !held;
	tree->orphans_changed_ms = clock_ms();
	pthread_mutex_unlock(&tree->lock);
	return !held;
}

void orphan_add_linkable(struct tree *tree, uint64_t ino)
{
	orphan_mark(tree, ino, true);
	pthread_mutex_lock(&tree->lock);
	references_add_marked(&tree->references, ino);
	tree->orphans_held++;
	pthread_mutex_unlock(&tree->lock);
}

bool orphan_adopt(struct tree *tree, const struct inode *inode)
{
	pthread_mutex_lock(&tree->lock);

	bool linkable = references_unmark(&tree->references, inode->ino);

	tree->orphans_held -= linkable;
	pthread_mutex_unlock(&tree->lock);
	if (linkable && !(inode->flags & INODE_TRIMMING))
		orphan_mark(tree, inode->ino, false);
	return linkable;
}

static void inode_delete(struct tree *tree, struct inode *inode)
{
	struct key key;

	xattrs_delete(tree, inode);
	flags_put(tree, inode, 0);
	tally_put(tree, inode);
	if (S_ISLNK(inode->mode)) {
		key_make(&key, KEY_SYMLINK, inode->ino);
		record_delete(tree->store, &key);
	}
	key_make(&key, KEY_INODE, inode->ino);
	record_delete(tree->store, &key);
	birth_release(tree, inode->ino);
	orphan_mark(tree, inode->ino, false);
	tree->inodes--;
	tree_save_totals(tree);
}

static bool is_held(struct tree *tree, uint64_t ino)
{
	pthread_mutex_lock(&tree->lock);

	bool held = references_have(&tree->references, ino);

	pthread_mutex_unlock(&tree->lock);
	return held;
}

/* True: finished. */
static bool orphan_step(struct tree *tree, struct inode *inode, bool unheld)
{
	bool doomed = !inode->links && (unheld || !is_held(tree, inode->ino));

	if (doomed)
		inode->size = 0;

	bool finished = inode_trim(tree, inode, STEP_EXTENTS);

	if (doomed && finished)
		inode_delete(tree, inode);
	else
		inode_put(tree, inode);
	return finished;
}

static int orphan_finish(struct tree *tree, uint64_t ino, bool unheld)
{
	bool finished = false;
	int rc = 0;

	while (!rc && !finished) {
		struct inode inode;

		rc = store_begin(tree->store, freeing_intent(tree, ino), 0);
		if (rc)
			break;
		rc = inode_get(tree, ino, &inode);
		if (!rc)
			finished = orphan_step(tree, &inode, unheld);
		rc = store_end(tree->store, rc);
		if (!finished)
			store_give_way(tree->store);
	}
	if (rc == -ENOSPC) {
		pthread_mutex_lock(&tree->lock);
		write_bytes(&tree->orphans_stalled, &ino, sizeof(ino));
		pthread_mutex_unlock(&tree->lock);
	}
	return rc;
}

void orphans_resume(struct tree *tree)
{
	pthread_mutex_lock(&tree->lock);

	uint64_t *list = (uint64_t *)tree->orphans_stalled.data;
	size_t count = tree->orphans_stalled.len / sizeof(*list);

	tree->orphans_stalled = (struct writer){ 0 };
	pthread_mutex_unlock(&tree->lock);
	for (size_t i = 0; i < count; i++)
		orphan_finish(tree, list[i], false);
	free(list);
}

int orphan_trim(struct tree *tree, uint64_t ino)
{
	return orphan_finish(tree, ino, false);
}

void orphan_free(struct tree *tree, uint64_t ino)
{
	/* If this fails the record stays, for the next open. */
	orphan_finish(tree, ino, true);
	pthread_mutex_lock(&tree->lock);
	tree->orphans_freeing--;
	tree->orphans_freed++;
	tree->orphans_changed_ms = clock_ms();
	pthread_cond_broadcast(&tree->orphan_freed);
	pthread_mutex_unlock(&tree->lock);
}

void orphans_clear(struct tree *tree)
{
	struct key key;

	tree->orphans_stalled.len = 0;
	key_start(&key, KEY_ORPHAN);
	while (tree_next(tree, &key))
		if (orphan_finish(tree, key_number(&key, 0), true) == -EROFS)
			break;
}

bool orphans_wait(struct tree *tree, uint64_t *freed, uint64_t deadline_ms)
{
	pthread_mutex_lock(&tree->lock);
	while (tree->orphans_freed == *freed) {
		uint64_t until_ms = deadline_ms;

		if (!tree->orphans_freeing)
			until_ms = MIN(until_ms, tree->orphans_changed_ms +
							 FORGET_WAIT_MS);
		if (clock_ms() >= until_ms ||
		    !(tree->orphans_freeing || tree->orphans_held))
			break;
		clock_wait(&tree->orphan_freed, &tree->lock, until_ms);
	}

	bool more = tree->orphans_freed != *freed;

	*freed = tree->orphans_freed;
	pthread_mutex_unlock(&tree->lock);
	return more && clock_ms() < deadline_ms;
}

void tree_await_orphans(struct tree *tree)
{
	uint64_t deadline_ms = clock_ms() + FORGET_WAIT_MS;
	uint64_t freed = tree->orphans_freed;

	while (orphans_wait(tree, &freed, deadline_ms))
		;
}

int tree_begin(struct tree *tree, enum store_intent intent, size_t data_bytes)
{
	uint64_t freed = tree->orphans_freed;
	int rc = store_begin(tree->store, intent, data_bytes);

	if (rc != -ENOSPC)
		return rc;

	uint64_t deadline_ms = clock_ms() + SPACE_WAIT_MS;

	while (rc == -ENOSPC && orphans_wait(tree, &freed, deadline_ms))
		rc = store_begin(tree->store, intent, data_bytes);
	return rc;
}
