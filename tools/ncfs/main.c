#include "fs/base/memory.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/umount.h"

#include <string.h>
#include <sys/stat.h>

static const struct command *const commands[] = {
	&create_command,
	&mount_command,
	&umount_command,
	&list_command,
	&status_command,
	&iostat_command,
	&history_command,
	&snapshot_command,
	&scrub_command,
	&repair_command,
	&replace_command,
	&add_command,
	&remove_command,
	&convert_command,
	&retier_command,
	&where_command,
	&get_command,
	&set_command,
	&import_command,
	&destroy_command,
	&passphrase_command,
	&keygen_command,
	NULL,
};

static const struct program program = {
	.name = "ncfs",
	.summary = "A file system that outlives its disks.",
	.commands = commands,
};

/* For fstab's fuse.ncfs, mount(8) runs: ncfs POOL MOUNTPOINT -o OPTIONS */
static bool names_a_pool(const char *word)
{
	struct stat status;

	if (!strcmp(word, "help"))
		return false;
	for (size_t i = 0; commands[i]; i++)
		if (!strcmp(word, commands[i]->name))
			return false;
	return strchr(word, '/') ||
	       (!stat(word, &status) && S_ISREG(status.st_mode));
}

int main(int argc, char **argv)
{
	static char mount[] = "mount";

	if (argc && !strcmp(basename(argv[0]), UMOUNT_HELPER))
		return umount_helper_main(argc, argv);
	if (argc < 3 || !names_a_pool(argv[1]))
		return program_main(&program, argc, argv);

	char **words = memory_new(argc + 2, sizeof(*words));

	words[0] = argv[0];
	words[1] = mount;
	memcpy(words + 2, argv + 1, (argc - 1) * sizeof(*words));

	int status = program_main(&program, argc + 1, words);

	free(words);
	return status;
}
