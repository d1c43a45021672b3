#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/cli.h"

#include <inttypes.h>
#include <string.h>

static void print_scrub(const struct pool_result *result)
{
	const char *root = result->status->mountpoint;
	size_t lost = result->files_lost.count;
	uint64_t bad = result->scrub.blocks_bad;
	bool in_snapshot = false;

	printf("checked %s in %s%s: %" PRIu64 " bad %s, %" PRIu64 " healed\n",
	       human_bytes(result->scrub.bytes_checked).text,
	       human_seconds(result->scrub_seconds).text,
	       result->resumed ? ", finishing an earlier scrub" : "", bad,
	       plural(bad, "block", "blocks"), result->scrub.blocks_healed);
	if (lost)
		printf("%zu %s cannot be read whole; delete %s and restore "
		       "from a backup%s:\n",
		       lost, plural(lost, "file", "files"),
		       plural(lost, "it", "them"),
		       root ? ""
			    : ". Paths are from the pool's root, so put its "
			      "mount point first");
	for (size_t i = 0; i < lost; i++) {
		const char *name = result->files_lost.items[i];
		char *path = memory_printf(
			"%s%s", root && *name == '/' ? root : "", name);

		print_path("  ", path, "\n");
		free(path);
		in_snapshot |= strstr(name, TREE_SNAPSHOTS_PATH "/") == name;
	}
	if (in_snapshot)
		puts("a file in a snapshot goes only with that: "
		     "ncfs snapshot delete POOL NAME");
}

static int run_scrub(const struct arguments *arguments)
{
	struct pool_request request = { .kind = REQUEST_SCRUB,
					.restart = flag_given(arguments,
							      "restart") };
	struct error error;

	if (flag_given(arguments, "cancel"))
		return cli_cancel(
			arguments, REQUEST_SCRUB,
			"the scrub is cancelled; the next one goes on from "
			"there, unless it is given --restart");
	return cli_run(arguments, &request, 0, &error, print_scrub);
}

static const struct flag scrub_flags[] = {
	{ "restart", .help = "do not go on from an interrupted scrub" },
	{ "cancel", .help = "end the scrub that is running" },
	FLAG_LIMIT,
	FLAG_JSON,
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command scrub_command = {
	.name = "scrub",
	.operands = "POOL",
	.summary = "Read and check everything, and heal what is bad.",
	.flags = scrub_flags,
	.details = EXIT_HELP,
	.run = run_scrub,
};
