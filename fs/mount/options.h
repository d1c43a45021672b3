/* What a list of mount options asks for. */
#pragma once

#include "fs/base/log.h"

#include <stdbool.h>

enum atime_mode {
	ATIME_NEVER,
	ATIME_RELATIVE,
	ATIME_STRICT
};

/* The flags of mount(2) that libfuse 3.14 cannot set. */
#define FLAGS_BEYOND_LIBFUSE (MS_NOSYMFOLLOW | MS_STRICTATIME | MS_NODIRATIME)

struct mount_flags {
	unsigned long set, cleared; /* of mount(2) */
	enum atime_mode atime;
	bool syncfs, writeback;
	char *for_libfuse; /* a list, or NULL */
};

/* -EINVAL: an option is unknown. Free `for_libfuse` in any case. */
int mount_flags_parse(const char *list, struct mount_flags *flags,
		      struct error *error);
void mount_flags_pass(struct mount_flags *flags, const char *option);
