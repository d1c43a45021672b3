/*
 * scale-fill CACHE FILES BACKEND...: fills a new pool with files of zeros, five
 * to a segment and a thousand to a folder, named 0/0 and on. It needs no mount.
 */
#include "fs/backend/dir.h"
#include "fs/base/util.h"
#include "fs/tree/tree.h"

#include <stdio.h>
#include <string.h>

#define FILES_A_SEGMENT 5
#define FILES_A_FOLDER 1000
#define TICK_EVERY_FILES 100000

static int make(struct tree *tree, uint64_t dir, unsigned long number,
		mode_t mode, uint64_t *ino)
{
	struct tree_entry entry = { 0 };
	char name[32];

	snprintf(name, sizeof(name), "%lu", number);

	int rc = tree_make(tree, dir, name, &(struct tree_new){ .mode = mode },
			   &entry);

	*ino = entry.stat.st_ino;
	return rc;
}

static int fill(struct store *store, struct tree *tree, unsigned long files)
{
	size_t len = MIN(howmany(store_segment_bytes(store), FILES_A_SEGMENT),
			 TREE_IO_BYTES_MAX);
	void *zeros = memory_new(len, 1);
	uint64_t folder = 0, file;
	int rc = 0;

	for (unsigned long i = 0; !rc && i < files; i++) {
		if (i % FILES_A_FOLDER == 0)
			rc = make(tree, TREE_ROOT, i / FILES_A_FOLDER,
				  S_IFDIR | 0755, &folder);
		if (!rc)
			rc = make(tree, folder, i % FILES_A_FOLDER,
				  S_IFREG | 0644, &file);
		if (!rc)
			rc = tree_write(tree, file, 0, zeros, len);
		if (!rc && i % TICK_EVERY_FILES == 0)
			rc = store_tick(store);
	}
	free(zeros);
	return rc;
}

int main(int argc, char **argv)
{
	struct backend *backends[POOL_BACKENDS_MAX];
	struct error error = { "" };
	struct store *store;
	struct tree *tree;

	if (argc < 4 || argc - 3 > POOL_BACKENDS_MAX) {
		fputs("usage: scale-fill CACHE FILES BACKEND...\n", stderr);
		return 2;
	}
	for (int i = 3; i < argc; i++)
		backends[i - 3] = dir_backend_new(argv[i]);

	const struct store_options options = { .cache_dir = argv[1],
					       .manual = true };

	if (store_open(backends, argc - 3, NULL, &options, &store, &error) ||
	    tree_open(store, NULL, &tree, &error)) {
		fprintf(stderr, "scale-fill: %s\n", error.text);
		return 1;
	}

	int rc = fill(store, tree, strtoul(argv[2], NULL, 10));

	tree_close(tree);

	int closed = store_close(store);

	if (rc || closed)
		fprintf(stderr, "scale-fill: %s\n",
			strerror(rc ? -rc : -closed));
	return rc || closed;
}
