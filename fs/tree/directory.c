/* The two records of a name, and everything that only reads them. */
#include "fs/tree/inode.h"

#include "fs/base/bytes.h"
#include "fs/base/util.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>

#define ENTRY_BYTES 16
#define COOKIE_HEAD_BYTES 9
#define PATHS_BATCH 4096 /* names read in one turn of the store */

/* A cookie record. */
struct listed {
	uint64_t ino;
	mode_t type;
	char name[TREE_NAME_MAX + 1];
};

static void entry_key(struct key *key, uint64_t dir, const char *name)
{
	key_make(key, KEY_ENTRY, dir);
	key_add_bytes(key, name, strlen(name));
}

static void cookie_key(struct key *key, uint64_t dir, uint64_t cookie)
{
	key_make(key, KEY_COOKIE, dir);
	key_add_number(key, cookie);
}

static int name_check(const char *name)
{
	if (strnlen(name, TREE_NAME_MAX + 1) > TREE_NAME_MAX)
		return -ENAMETOOLONG;
	if (!*name || strchr(name, '/') || !strcmp(name, ".") ||
	    !strcmp(name, ".."))
		return -EINVAL;
	return 0;
}

static int listed_parse(const struct key *key, struct value value,
			struct listed *listed)
{
	struct reader reader = reader_of(value.bytes, value.len);

	listed->ino = read_u64(&reader);
	listed->type = DTTOIF(read_u8(&reader));

	size_t len = MIN(reader.left, TREE_NAME_MAX);

	read_bytes(&reader, listed->name, len);
	listed->name[len] = '\0';
	if (reader.bad || reader.left || strlen(listed->name) != len ||
	    name_check(listed->name))
		return record_malformed("cookie", key_number(key, 0));
	return 0;
}

/* Moves `key` on to the next cookie record that shares `prefix` bytes. */
static int listed_next(struct store *store, struct key *key, size_t prefix,
		       struct listed *listed)
{
	struct value value;
	int rc = record_seek(store, RECORD_AFTER, key, prefix, &value);

	return rc ? rc : listed_parse(key, value, listed);
}

int directory_get(struct tree *tree, uint64_t ino, struct inode *dir)
{
	int rc = inode_get(tree, ino, dir);

	if (rc)
		return rc;
	if (!S_ISDIR(dir->mode))
		return -ENOTDIR;
	return dir->links ? 0 : -ENOENT;
}

int directory_check_empty(struct tree *tree, const struct inode *dir)
{
	struct key key;
	struct value value;

	key_make(&key, KEY_ENTRY, dir->ino);

	int rc = record_seek(tree->store, RECORD_FROM, &key, key.len, &value);

	if (rc == -ENOENT)
		return 0;
	return rc ? rc : -ENOTEMPTY;
}

int name_find(struct tree *tree, const struct inode *dir, const char *text,
	      struct name *name, struct inode *inode)
{
	struct key key;
	struct value value;
	int rc = name_check(text);

	if (rc)
		return rc;
	entry_key(&key, dir->ino, text);
	rc = record_get(tree->store, &key, &value);
	if (rc)
		return rc;
	if (value.len != ENTRY_BYTES)
		return record_malformed("entry", dir->ino);
	name->text = text;
	name->ino = le_get(value.bytes, 8);
	name->cookie = le_get(value.bytes + 8, 8);
	return inode_follow(tree, name->ino, inode);
}

void name_put(struct tree *tree, const struct inode *dir, const char *text,
	      uint64_t cookie, struct inode *inode)
{
	uint8_t bytes[COOKIE_HEAD_BYTES + TREE_NAME_MAX + 1];
	size_t len = strlen(text);
	struct key key;

	le_put(bytes, inode->ino, 8);
	le_put(bytes + 8, cookie, 8);
	entry_key(&key, dir->ino, text);
	record_put(tree->store, &key, bytes, ENTRY_BYTES);

	bytes[8] = (uint8_t)IFTODT(inode->mode);
	memcpy(bytes + COOKIE_HEAD_BYTES, text, len + 1);
	cookie_key(&key, dir->ino, cookie);
	record_put(tree->store, &key, bytes, COOKIE_HEAD_BYTES + len);

	inode->parent = dir->ino;
	inode->cookie = cookie;
}

void name_delete(struct tree *tree, const struct inode *dir,
		 const struct name *name)
{
	struct key key;

	entry_key(&key, dir->ino, name->text);
	record_delete(tree->store, &key);
	cookie_key(&key, dir->ino, name->cookie);
	record_delete(tree->store, &key);
}

static int lookup(struct tree *tree, uint64_t ino, const char *text,
		  struct inode *inode)
{
	struct inode dir;
	struct name name;
	int rc;

	if (!strcmp(text, ".")) {
		rc = inode_get(tree, ino, inode);
		return rc || inode->links ? rc : -ESTALE;
	}
	rc = directory_get(tree, ino, &dir);
	if (rc)
		return rc;
	if (!strcmp(text, ".."))
		return inode_follow(tree, dir.parent, inode);
	return name_find(tree, &dir, text, &name, inode);
}

int tree_lookup(struct tree *tree, uint64_t dir, const char *name,
		struct tree_entry *entry)
{
	struct inode inode = { 0 };
	int rc = store_begin(tree->store, STORE_READ, 0);

	if (rc)
		return rc;
	rc = lookup(tree, dir, name, &inode);
	if (!rc) {
		inode_entry(&inode, entry);
		inode_hold(tree, inode.ino);
	}
	return store_end(tree->store, rc);
}

static bool list_dots(const struct inode *dir, uint64_t offset,
		      tree_list_fn *take, void *context)
{
	struct tree_entry entry = { .stat.st_mode = S_IFDIR };

	entry.stat.st_ino = dir->ino;
	if (offset < 1 && !take(context, ".", &entry, 1))
		return false;
	entry.stat.st_ino = dir->parent;
	return offset >= 2 || take(context, "..", &entry, 2);
}

static int list_names(struct tree *tree, uint64_t dir, uint64_t offset,
		      bool full, tree_list_fn *take, void *context)
{
	struct listed listed;
	struct key key;
	int rc;

	cookie_key(&key, dir, offset);
	while (!(
		rc = listed_next(tree->store, &key, KEY_MADE_BYTES, &listed))) {
		struct tree_entry entry = {
			.stat = { .st_ino = listed.ino, .st_mode = listed.type }
		};
		struct inode inode;

		if (full) {
			rc = inode_follow(tree, listed.ino, &inode);
			if (rc)
				return rc;
			inode_entry(&inode, &entry);
		}
		if (!take(context, listed.name, &entry, key_number(&key, 1)))
			return 0;
		if (full)
			inode_hold(tree, listed.ino);
	}
	return rc == -ENOENT ? 0 : rc;
}

int tree_list(struct tree *tree, uint64_t dir, uint64_t offset, bool full,
	      tree_list_fn *take, void *context)
{
	struct inode inode;
	int rc = store_begin(tree->store, STORE_READ, 0);

	if (rc)
		return rc;
	rc = directory_get(tree, dir, &inode);
	if (!rc && list_dots(&inode, offset, take, context))
		rc = list_names(tree, dir, offset, full, take, context);
	return store_end(tree->store, rc);
}

/* Steps from a directory to its parent, and gives its name there. */
static int climb(struct store *store, uint64_t *ino, struct listed *listed)
{
	struct inode dir;
	struct key key;
	struct value value;
	int rc = inode_read(store, *ino, &dir);

	if (!rc) {
		cookie_key(&key, dir.parent, dir.cookie);
		rc = record_get(store, &key, &value);
	}
	if (rc)
		return record_malformed("inode or cookie", *ino);
	*ino = dir.parent;
	return listed_parse(&key, value, listed);
}

/* Brent's method. */
bool walk_loops(struct walk *walk, uint64_t ino)
{
	if (ino == walk->seen)
		return true;
	if (!(walk->steps & (walk->steps + 1)))
		walk->seen = ino;
	walk->steps++;
	return false;
}

static int path_of(struct store *store, uint64_t dir, const char *name,
		   char **path)
{
	struct walk walk = { 0 };

	*path = memory_printf("/%s", name);
	while (dir != TREE_ROOT) {
		struct listed listed;
		int rc = walk_loops(&walk, dir) ? record_malformed("inode", dir)
						: climb(store, &dir, &listed);

		if (rc)
			return rc;

		char *longer = memory_printf("/%s%s", listed.name, *path);

		free(*path);
		*path = longer;
	}
	return 0;
}

static int ino_compare(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

/* Reads on from `key` for a batch of names, or until one is wanted. */
static int paths_scan(struct store *store, struct key *key,
		      const uint64_t *wanted, size_t count, uint64_t *ino,
		      char **path)
{
	for (unsigned i = 0; i < PATHS_BATCH; i++) {
		struct listed listed;
		int rc = listed_next(store, key, 1, &listed);

		if (rc)
			return rc;
		*ino = listed.ino;
		if (bsearch(ino, wanted, count, sizeof(*ino), ino_compare))
			return path_of(store, key_number(key, 0), listed.name,
				       path);
	}
	return 0;
}

int tree_paths(struct store *store, const uint64_t *inos, size_t count,
	       tree_path_fn *found, void *context)
{
	if (!count)
		return 0;

	uint64_t *wanted = memory_copy(inos, count * sizeof(*inos));
	struct key key;
	int rc;

	qsort(wanted, count, sizeof(*wanted), ino_compare);
	key_start(&key, KEY_COOKIE);
	while (!(rc = store_begin(store, STORE_READ, 0))) {
		char *path = NULL;
		uint64_t ino = 0;

		rc = paths_scan(store, &key, wanted, count, &ino, &path);
		rc = store_end(store, rc);
		if (!rc && path)
			found(context, ino, path);
		free(path);
		if (rc)
			break;
	}
	free(wanted);
	return rc == -ENOENT ? 0 : rc;
}
