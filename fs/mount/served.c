#include "fs/mount/served.h"

#include "fs/mount/pages.h"

#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

/* Whether a field of the mount table, which has \040 for a blank, is the path.
 */
static bool field_is(const char *field, const char *path)
{
	for (; *path; path++) {
		char text[5] = { *path };

		if (strchr(" \t\n\\", *path))
			snprintf(text, sizeof(text), "\\%03o", *path & 0177);
		if (strncmp(field, text, strlen(text)) != 0)
			return false;
		field += strlen(text);
	}
	return !*field;
}

/*
 * It must not look at the path. An automounter would mount it again, or make us
 * wait for the end of an unmount that waits for us.
 */
bool served_is_in_place(const struct served *served)
{
	FILE *table = fopen("/proc/self/mountinfo", "re");
	char *line = NULL, device[32];
	size_t size = 0;
	bool topmost = false;

	if (!table)
		return true;
	snprintf(device, sizeof(device), "%u:%u", major(served->device),
		 minor(served->device));
	while (getline(&line, &size, table) > 0) {
		char *rest = line, *fields[5]; /* ID PARENT DEVICE ROOT PATH */

		for (size_t i = 0; i < 5; i++)
			fields[i] = strsep(&rest, " ");
		if (fields[4] && field_is(fields[4], served->mountpoint))
			topmost = !strcmp(fields[2], device);
	}
	free(line);
	fclose(table);
	return topmost;
}

unsigned served_show(struct served *served, struct stat *stat)
{
	uint64_t ino = stat->st_ino;

	/* The kernel may hold all its data. With no block, tar would store
	 * none. */
	if (served->flags.writeback && S_ISREG(stat->st_mode) &&
	    !stat->st_blocks)
		stat->st_blocks = 1;
	if (served->flags.atime == ATIME_STRICT || ino == TREE_SNAPSHOTS ||
	    pages_in_doubt(served->pages, ino))
		return 0;
	return CACHE_SECONDS;
}
