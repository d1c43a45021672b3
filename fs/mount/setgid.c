#include "fs/mount/setgid.h"

#include "fs/base/util.h"

static bool caller_in_group(fuse_req_t req, gid_t gid)
{
	if (fuse_req_ctx(req)->gid == gid)
		return true;

	int size = fuse_req_getgroups(req, 0, NULL);

	if (size <= 0)
		return false;

	gid_t *groups = memory_new(size, sizeof(*groups));
	int count = fuse_req_getgroups(req, size, groups);
	bool found = false;

	for (int i = 0; i < MIN(count, size); i++)
		found |= groups[i] == gid;
	free(groups);
	return found;
}

bool setgid_is_lost(fuse_req_t req, struct tree *tree, uint64_t ino,
		    mode_t *mode)
{
	struct stat stat;

	if (!fuse_req_ctx(req)->uid || tree_getattr(tree, ino, &stat) ||
	    !(stat.st_mode & S_ISGID) || caller_in_group(req, stat.st_gid))
		return false;
	*mode = stat.st_mode & ~S_ISGID;
	return true;
}
