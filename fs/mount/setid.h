/*
 * A file loses setuid and setgid when its owner changes, and when someone
 * without CAP_FSETID changes its data. Setgid with no execute bit stays only
 * for the file's group. The kernel tells us of each such change by a setattr,
 * which before a write sets nothing, and leaves the bits to us. Before
 * Linux 5.11 it takes out those of executables itself.
 */
#pragma once

#include "fs/mount/served.h"
#include "fs/mount/wire.h"

/* Comes before each request of this thread: libfuse hides a flag of setattr. */
void setid_overhear(const struct fuse_in_header *header);
/* Has a setattr clear the bits that must go. -EPERM: the caller may not. */
int setid_amend(fuse_req_t req, uint64_t ino, unsigned *fields,
		struct stat *stat);
/* Whether any change by the caller would clear setgid. */
bool setgid_is_lost(fuse_req_t req, uint64_t ino);
