#include "fs/mount/options.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/mount/mount.h"

#include <errno.h>
#include <fnmatch.h>
#include <fuse_opt.h>
#include <string.h>
#include <sys/mount.h>

#define ATIME_FLAGS (MS_NOATIME | MS_RELATIME | MS_STRICTATIME)

static const struct option {
	const char *pattern;
	bool for_libfuse;
	unsigned long set, cleared;
} options[] = {
	{ "ro", true, MS_RDONLY, 0 },
	{ "rw", true, 0, MS_RDONLY },
	{ "nosuid", true, MS_NOSUID, 0 },
	{ "suid", true, 0, MS_NOSUID },
	{ "nodev", true, MS_NODEV, 0 },
	{ "dev", true, 0, MS_NODEV },
	{ "noexec", true, MS_NOEXEC, 0 },
	{ "exec", true, 0, MS_NOEXEC },
	{ "sync", true, MS_SYNCHRONOUS, 0 },
	{ "async", true, 0, MS_SYNCHRONOUS },
	{ "dirsync", true, MS_DIRSYNC, 0 },
	{ "allow_other", true, 0, 0 },
	{ "debug", true, 0, 0 },
	{ "context=*", true, 0, 0 },
	{ "fscontext=*", true, 0, 0 },
	{ "defcontext=*", true, 0, 0 },
	{ "rootcontext=*", true, 0, 0 },
	{ "nosymfollow", false, MS_NOSYMFOLLOW, 0 },
	{ "symfollow", false, 0, MS_NOSYMFOLLOW },
	{ "noatime", false, MS_NOATIME, ATIME_FLAGS },
	{ "atime", false, 0, MS_NOATIME },
	{ "relatime", false, MS_RELATIME, ATIME_FLAGS },
	{ "norelatime", false, 0, MS_RELATIME },
	{ "strictatime", false, MS_STRICTATIME, ATIME_FLAGS },
	{ "nostrictatime", false, 0, MS_STRICTATIME },
	{ "nodiratime", false, MS_NODIRATIME, 0 },
	{ "diratime", false, 0, MS_NODIRATIME },
	{ "syncfs", false, 0, 0 },
	{ "writeback", false, 0, 0 },
};

/* What is always so, or makes no difference, or comes back with a remount. */
static const char *const ignored[] = {
	"",	      "default_permissions",
	"defaults",   "acl",
	"user_xattr", "lazytime",
	"nolazytime", "iversion",
	"noiversion", "nomand",
	"silent",     "loud",
	"seclabel",   "user_id=*",
	"group_id=*", "blksize=*",
};

static const struct option *option_find(const char *text)
{
	static const struct option nothing = { "", false, 0, 0 };

	for (size_t i = 0; i < COUNT_OF(options); i++)
		if (!fnmatch(options[i].pattern, text, 0))
			return &options[i];
	for (size_t i = 0; i < COUNT_OF(ignored); i++)
		if (!fnmatch(ignored[i], text, 0))
			return &nothing;
	return NULL;
}

bool mount_option_known(const char *option)
{
	return option_find(option);
}

char *mount_option_next(char **list)
{
	char *option = *list, *at = option;
	bool quoted = false;

	if (!option)
		return NULL;
	for (; *at && (quoted || *at != ','); at++)
		quoted ^= *at == '"';
	*list = *at ? at + 1 : NULL;
	*at = '\0';
	return option;
}

void mount_flags_pass(struct mount_flags *flags, const char *option)
{
	if (fuse_opt_add_opt_escaped(&flags->for_libfuse, option))
		abort(); /* out of memory */
}

static int take(struct mount_flags *flags, const char *text,
		struct error *error)
{
	const struct option *option = option_find(text);

	if (!option)
		return error_set(error, -EINVAL, "unknown mount option \"%s\"",
				 text);
	flags->set = (flags->set & ~option->cleared) | option->set;
	flags->cleared = (flags->cleared | option->cleared) & ~option->set;
	flags->syncfs |= !strcmp(text, "syncfs");
	flags->writeback |= !strcmp(text, "writeback");
	if (option->for_libfuse)
		mount_flags_pass(flags, text);
	return 0;
}

int mount_flags_parse(const char *list, struct mount_flags *flags,
		      struct error *error)
{
	char *copy = memory_string(list ? list : ""), *rest = copy;
	int rc = 0;

	*flags = (struct mount_flags){ 0 };
	while (!rc && rest)
		rc = take(flags, mount_option_next(&rest), error);
	free(copy);
	flags->atime = flags->set & MS_STRICTATIME ? ATIME_STRICT
		       : flags->set & MS_RELATIME  ? ATIME_RELATIVE
						   : ATIME_NEVER;
	if (flags->set & MS_NOATIME)
		mount_flags_pass(flags, "noatime");
	return rc;
}
