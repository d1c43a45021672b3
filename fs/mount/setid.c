#include "fs/mount/setid.h"

#include "fs/base/util.h"
#include "fs/mount/callers.h"

#include <errno.h>
#include <linux/capability.h>

/* Of the setattr in hand. */
static _Thread_local bool kernel_asks;

void setid_overhear(const struct fuse_in_header *header)
{
	const struct fuse_setattr_in *set = wire_body(header);

	kernel_asks = header->opcode == FUSE_SETATTR &&
		      set->valid & FATTR_KILL_SUIDGID;
}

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

static bool is_stranger(fuse_req_t req, const struct stat *stat)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);

	return stat->st_mode & S_ISGID && !caller_in_group(req, stat->st_gid) &&
	       !caller_is_capable(caller->pid, caller->uid, CAP_FSETID, false);
}

bool setgid_is_lost(fuse_req_t req, uint64_t ino)
{
	struct stat stat;

	return !tree_getattr(tree_of(req), ino, &stat) &&
	       is_stranger(req, &stat);
}

/* Whether the bits of an executable go, by a setattr that has no mode. */
static bool is_demoted(fuse_req_t req, unsigned fields, bool chown)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);

	if (!served_of(req)->drops_setid)
		return false;
	/* A writer who may keep them comes only to drop file capabilities. */
	return kernel_asks || chown ||
	       (!fields &&
		!(caller->pid && caller_is_capable(caller->pid, caller->uid,
						   CAP_FSETID, true)));
}

/* A chown that /proc does not show must not pass for a write. */
static bool may_demote(const struct fuse_ctx *caller, const struct stat *old,
		       unsigned fields, bool chown)
{
	return caller->uid == old->st_uid ||
	       caller_is_capable(caller->pid, caller->uid, CAP_FOWNER, false) ||
	       (!chown && (fields || old->st_mode & (S_IWGRP | S_IWOTH) ||
			   caller_writes(caller->pid)));
}

int setid_amend(fuse_req_t req, uint64_t ino, unsigned *fields,
		struct stat *stat)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);
	bool alters = !*fields || *fields & (TREE_SIZE | TREE_UID | TREE_GID);
	struct stat old;

	if (!(*fields & TREE_MODE ? stat->st_mode & S_ISGID : alters) ||
	    tree_getattr(tree_of(req), ino, &old) || S_ISDIR(old.st_mode) ||
	    !(old.st_mode & (S_ISUID | S_ISGID)))
		return 0;
	/* The kernel takes setgid out of a chmod, but not when it drops setuid.
	 */
	if (*fields & TREE_MODE) {
		if (old.st_mode & ~stat->st_mode & S_ISUID &&
		    is_stranger(req, &old))
			stat->st_mode &= ~(mode_t)S_ISGID;
		return 0;
	}

	/* A chown to -1 and -1 sets nothing either, and anyone may send it. */
	bool chown = *fields ? *fields & (TREE_UID | TREE_GID)
			     : caller_sets_attributes(caller->pid);
	mode_t lost = is_stranger(req, &old) ? S_ISGID : 0;

	if (is_demoted(req, *fields, chown))
		lost |= S_ISUID | (old.st_mode & S_IXGRP ? S_ISGID : 0);
	if (!(old.st_mode & lost))
		return 0;
	if (!may_demote(caller, &old, *fields, chown))
		return -EPERM;
	stat->st_mode = old.st_mode & ~lost;
	*fields |= TREE_MODE;
	return 0;
}
