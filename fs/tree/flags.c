/* The flags of chattr(1). A pool that has none never looks for them. */
#include "fs/tree/inode.h"

#include <errno.h>

#define FLAGS_BYTES 4
#define FLAGS_KNOWN (FLAGS_LOCKED | TREE_NO_DUMP | TREE_NO_ATIME)

int flags_forbid(const struct inode *inode, unsigned flags)
{
	if (file_base(inode->ino))
		return -EROFS;
	return inode->chattr & flags ? -EPERM : 0;
}

int flags_get(struct tree *tree, struct inode *inode)
{
	struct key key;
	struct value value;

	if (!tree->flagged && !file_base(inode->ino))
		return 0;
	key_make(&key, KEY_FLAGS, inode->ino);

	int rc = record_get(tree->store, &key, &value);

	if (rc)
		return rc == -ENOENT ? 0 : rc;
	if (value.len != FLAGS_BYTES)
		return record_malformed("flags", inode->ino);
	inode->chattr = (unsigned)le_get(value.bytes, FLAGS_BYTES);
	return 0;
}

void flags_put(struct tree *tree, struct inode *inode, unsigned flags)
{
	uint8_t bytes[FLAGS_BYTES];
	struct key key;

	if (flags == inode->chattr)
		return;
	le_put(bytes, flags, sizeof(bytes));
	key_make(&key, KEY_FLAGS, inode->ino);
	if (flags)
		record_put(tree->store, &key, bytes, sizeof(bytes));
	else
		record_delete(tree->store, &key);
	key_start(&key, KEY_FLAGS);
	tree->flagged = !record_seek(tree->store, RECORD_AFTER, &key, 1,
				     &(struct value){ 0 });
	inode->chattr = flags;
}

/* True: the inode has gone. */
static bool drop_stale(struct tree *tree, const struct key *key)
{
	struct inode inode;
	int rc = store_begin(tree->store, STORE_READ, 0);

	if (!rc)
		rc = store_end(
			tree->store,
			inode_read(tree->store, key_number(key, 0), &inode));
	if (rc != -ESTALE)
		return false;
	if (!store_begin(tree->store, STORE_FREE, 0)) {
		record_delete(tree->store, key);
		store_end(tree->store, 0);
	}
	return true;
}

void flags_load(struct tree *tree, bool doubted)
{
	struct key key;

	tree->flagged = false;
	key_start(&key, KEY_FLAGS);
	while ((doubted || !tree->flagged) && tree_next(tree, &key))
		if (!drop_stale(tree, &key))
			tree->flagged = true;
}

bool tree_has_flags(struct tree *tree)
{
	return tree->flagged;
}

int tree_getflags(struct tree *tree, uint64_t ino, unsigned *flags)
{
	struct inode inode;
	int rc = store_begin(tree->store, STORE_READ, 0);

	if (rc)
		return rc;
	rc = inode_get(tree, ino, &inode);
	if (!rc)
		*flags = inode.chattr;
	return store_end(tree->store, rc);
}

static int setflags(struct tree *tree, struct inode *inode, unsigned flags)
{
	if (file_base(inode->ino))
		return -EROFS;
	if (inode->chattr & flags & TREE_IMMUTABLE && flags != inode->chattr)
		return -EPERM;
	flags_put(tree, inode, flags);
	inode->ctime = tree_now(tree);
	inode_put(tree, inode);
	return 0;
}

int tree_setflags(struct tree *tree, uint64_t ino, unsigned flags)
{
	struct inode inode;
	int rc = flags & ~FLAGS_KNOWN
			 ? -EOPNOTSUPP
			 : store_begin(tree->store,
				       flags ? STORE_CHANGE
					     : freeing_intent(tree, ino),
				       0);

	if (rc)
		return rc;
	rc = inode_get(tree, ino, &inode);
	if (!rc)
		rc = setflags(tree, &inode, flags);
	return store_end(tree->store, rc);
}
