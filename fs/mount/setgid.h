/*
 * Only root and a file's group can change it and leave it setgid. The kernel
 * sees to that for executables, and leaves ACLs and other files to us.
 */
#pragma once

#include "fs/tree/tree.h"

#include <fuse_lowlevel.h>

/* Whether the caller's change would clear the bit. If so, gives the new mode.
 */
bool setgid_is_lost(fuse_req_t req, struct tree *tree, uint64_t ino,
		    mode_t *mode);
