/* Opens and closes the tree, and reads its totals. */
#include "fs/tree/inode.h"

#include "fs/base/bytes.h"
#include "fs/base/log.h"
#include "fs/base/util.h"

#include <errno.h>
#include <unistd.h>

#define DELETED_BYTES 8
#define NOTE_MENDED "mended"
#define MENDED_BYTES 4

static uint64_t inodes_deleted(const struct tree *tree)
{
	return tree->next_ino - TREE_ROOT - tree->inodes;
}

static void deleted_save(struct tree *tree)
{
	uint8_t bytes[DELETED_BYTES];
	struct key key;

	if (store_begin(tree->store, STORE_CHANGE, 0))
		return;
	le_put(bytes, inodes_deleted(tree), sizeof(bytes));
	key_start(&key, KEY_DELETED);
	record_put(tree->store, &key, bytes, sizeof(bytes));
	store_end(tree->store, 0);
}

/* Whether a release that leaves births behind has deleted inodes. */
static bool deleted_differs(struct tree *tree)
{
	struct key key;
	struct value value;

	if (store_begin(tree->store, STORE_READ, 0))
		return false;
	key_start(&key, KEY_DELETED);

	bool differs =
		!record_get(tree->store, &key, &value) &&
		(value.len != DELETED_BYTES ||
		 le_get(value.bytes, DELETED_BYTES) != inodes_deleted(tree));

	store_end(tree->store, 0);
	return differs;
}

uint64_t tree_changes(struct tree *tree)
{
	return tree->changes;
}

static int totals_parse(struct tree *tree, struct value value,
			struct error *error)
{
	struct reader reader = reader_of(value.bytes, value.len);
	uint32_t version = read_u32(&reader);
	uint32_t features = read_u32(&reader);

	if (version > TREE_VERSION)
		return error_set(error, -EPROTONOSUPPORT,
				 "the pool's tree has format version %u: "
				 "it needs a newer ncfs",
				 version);
	if (features)
		return error_set(error, -EPROTONOSUPPORT,
				 "the pool's tree uses feature %d: "
				 "it needs a newer ncfs",
				 __builtin_ctz(features));
	tree->next_ino = read_u64(&reader);
	tree->inodes = read_u64(&reader);
	if (reader.bad || reader.left || !version ||
	    tree->next_ino <= TREE_ROOT)
		return error_set(
			error, -EIO,
			"the record of the tree's totals is malformed");
	return 0;
}

static void root_imagine(struct tree *tree)
{
	struct timespec now = tree_now(tree);

	/* The kernel wants generation 0 for the root. */
	tree->new_root = (struct inode){
		.ino = TREE_ROOT,
		.mode = S_IFDIR | 0755,
		.uid = geteuid(),
		.gid = getegid(),
		.links = 2,
		.atime = now,
		.mtime = now,
		.ctime = now,
		.parent = TREE_ROOT,
		.next_cookie = COOKIE_FIRST,
	};
	tree->next_ino = TREE_ROOT + 1;
	tree->inodes = 1;
}

static int totals_load(struct tree *tree, struct error *error)
{
	struct key key;
	struct value value;

	error_format(error, "the pool's index cannot be read");

	int rc = store_begin(tree->store, STORE_READ, 0);

	if (rc)
		return rc;
	key_start(&key, KEY_TREE);
	rc = record_get(tree->store, &key, &value);
	if (!rc) {
		rc = totals_parse(tree, value, error);
	} else if (rc == -ENOENT) {
		root_imagine(tree);
		rc = 0;
	}
	return store_end(tree->store, rc);
}

/* Where this fails, the root's first change saves it. */
static void root_save(struct tree *tree)
{
	struct inode root;

	if (store_begin(tree->store, STORE_CHANGE, 0))
		return;
	if (!inode_get(tree, TREE_ROOT, &root)) {
		inode_put(tree, &root);
		birth_put(tree, &root);
		tree_save_totals(tree);
	}
	store_end(tree->store, 0);
}

/* Whether release 0.1 has written since flags and tallies were last mended. */
static bool mending_is_due(struct tree *tree)
{
	const struct key key = key_of_note(NOTE_MENDED);
	struct value value;
	uint64_t mended = 0;

	if (store_begin(tree->store, STORE_READ, 0))
		return true;
	if (!record_get(tree->store, &key, &value) && value.len == MENDED_BYTES)
		mended = le_get(value.bytes, MENDED_BYTES);

	bool due = mended != store_untraced(tree->store);

	store_end(tree->store, 0);
	return due;
}

static void mended_save(struct tree *tree)
{
	const struct key key = key_of_note(NOTE_MENDED);
	uint8_t bytes[MENDED_BYTES];

	if (store_begin(tree->store, STORE_CHANGE, 0))
		return;
	le_put(bytes, store_untraced(tree->store), sizeof(bytes));
	record_put(tree->store, &key, bytes, sizeof(bytes));
	store_end(tree->store, 0);
}

void tree_load(struct tree *tree)
{
	bool doubted = mending_is_due(tree);

	tree->births = (struct births){ 0 };
	clock_gettime(CLOCK_REALTIME, &tree->snapshots_changed);
	flags_load(tree, doubted);
	tallies_load(tree, doubted);
	if (doubted && (tree->flagged || tree->tallies))
		mended_save(tree);
	orphans_clear(tree);
}

int tree_reopen(struct tree *tree, struct store *store, struct error *error)
{
	tree->store = store;

	int rc = totals_load(tree, error);

	if (rc)
		return rc;
	if (tree->new_root.ino)
		root_save(tree);
	if (deleted_differs(tree)) {
		births_sweep(tree);
		deleted_save(tree);
	}
	tree_load(tree);
	return 0;
}

int tree_open(struct store *store, const struct tree_options *options,
	      struct tree **opened, struct error *error)
{
	struct tree *tree = memory_new(1, sizeof(*tree));

	if (options)
		tree->options = *options;
	pthread_mutex_init(&tree->lock, NULL);
	pthread_cond_init(&tree->orphan_freed, NULL);

	int rc = tree_reopen(tree, store, error);

	if (rc)
		tree_close(tree);
	else
		*opened = tree;
	return rc;
}

void tree_close(struct tree *tree)
{
	if (tree->orphans_held)
		orphans_clear(tree);
	if (tree->totals_changed)
		deleted_save(tree);
	hash_table_clear(&tree->references);
	free(tree->orphans_stalled.data);
	pthread_cond_destroy(&tree->orphan_freed);
	pthread_mutex_destroy(&tree->lock);
	free(tree);
}

int tree_space(struct tree *tree, struct store_space *space, uint64_t *inodes)
{
	tree_await_orphans(tree);
	store_space(tree->store, space);

	int rc = store_begin(tree->store, STORE_READ, 0);

	if (rc)
		return rc;
	*inodes = tree->inodes;

	/* It is not free, but nor does any file show it. */
	uint64_t margin = MIN(reserved_margin(tree, 0), space->used_bytes);

	space->used_bytes -= margin;
	space->total_bytes -= margin;
	return store_end(tree->store, 0);
}
