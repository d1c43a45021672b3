#include "tools/ncfs-bench/scratch.h"

#include "fs/base/memory.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

char *scratch_make(const char *parent, struct error *error)
{
	char *pattern = memory_printf("%s/ncfs-bench.XXXXXX", parent);
	char *path = mkdtemp(pattern) ? realpath(pattern, NULL) : NULL;

	if (!path)
		error_format(error, "cannot make a directory in %s: %s", parent,
			     strerror(errno));
	free(pattern);
	return path;
}

static int entry_remove(const char *path, const struct stat *stat, int kind,
			struct FTW *where)
{
	(void)stat, (void)kind, (void)where;
	remove(path);
	return 0;
}

void scratch_remove(const char *path)
{
	nftw(path, entry_remove, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}
