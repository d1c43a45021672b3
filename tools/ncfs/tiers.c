/* The commands retier and where. */
#include "tools/common/human.h"
#include "tools/common/json.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/cli.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static void print_moves(const struct pool_result *result)
{
	const struct retier_report *moves = &result->moves;
	const char *layout = result->status->hot_layout;

	printf("moved %" PRIu64 " %s to the hot layout, and %" PRIu64 " back\n",
	       moves->promoted, plural(moves->promoted, "segment", "segments"),
	       moves->demoted);
	if (moves->refused)
		printf("%" PRIu64
		       " more would move if the pool had room to lend\n",
		       moves->refused);
	if (layout)
		printf("%s of data is in %s\n",
		       human_bytes(moves->hot_bytes).text, layout);
	else
		puts("the pool has no hot layout: see hot-layout in man "
		     "ncfs.conf");
}

static int run_retier(const struct arguments *arguments)
{
	struct pool_request request = { .kind = REQUEST_RETIER };
	struct error error;

	return cli_run(arguments, &request, 0, &error, print_moves);
}

static const struct flag retier_flags[] = { FLAG_JSON, FLAG_PASSPHRASE, { 0 } };
static const struct flag where_flags[] = { FLAG_JSON, { 0 } };

const struct command retier_command = {
	.name = "retier",
	.operands = "POOL",
	.summary = "Move hot data to the hot layout now, and cool data back.",
	.flags = retier_flags,
	.run = run_retier,
};

static int ask_where(const char *path, struct pool_result *result,
		     struct error *error)
{
	struct stat file;
	size_t count, i = 0;

	if (stat(path, &file))
		return error_set(error, -EIO, "%s: %s", path, strerror(errno));

	const struct pool_request request = {
		REQUEST_WHERE, .inode_high = (uint32_t)(file.st_ino >> 32),
		.inode_low = (uint32_t)file.st_ino
	};
	struct mount_entry *mounts = mounts_list(&count);
	int rc;

	while (i < count && mounts[i].device != file.st_dev)
		i++;
	if (i == count)
		rc = error_set(error, -EINVAL, "%s is not in a mounted pool",
			       path);
	else if (!S_ISREG(file.st_mode))
		rc = error_set(error, -EINVAL, "%s is not a regular file",
			       path);
	else
		rc = pool_ask(mounts[i].mountpoint, &request, result, error);
	free(mounts);
	return rc;
}

static void print_where_json(const struct pool_result *result)
{
	json_t *json = json_object(), *layouts = json_object();

	for (size_t i = 0; i < result->layout_count; i++)
		json_set_count(layouts, result->layouts[i].name,
			       result->layouts[i].bytes);
	json_object_set_new(json, "layouts", layouts);
	json_set_paths(json, "backends", &result->holders);
	json_set_count(json, "unsealed_bytes", result->unsealed_bytes);
	json_print(json);
}

static void print_where(const struct pool_result *result)
{
	if (!result->layout_count)
		puts("it holds no data");
	for (size_t i = 0; i < result->layout_count; i++)
		printf("layout   %s: %s\n", result->layouts[i].name,
		       human_bytes(result->layouts[i].bytes).text);
	if (result->unsealed_bytes)
		printf("waiting  %s, for its segment to fill\n",
		       human_bytes(result->unsealed_bytes).text);
	for (size_t i = 0; i < result->holders.count; i++) {
		fputs("backend  ", stdout);
		print_line(result->holders.items[i]);
	}
}

static int run_where(const struct arguments *arguments)
{
	struct pool_result result = { 0 };
	struct error error;
	int rc = ask_where(arguments->operands[0], &result, &error);

	if (!rc && flag_given(arguments, "json"))
		print_where_json(&result);
	else if (!rc)
		print_where(&result);
	result_free(&result);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

const struct command where_command = {
	.name = "where",
	.operands = "FILE",
	.summary = "Show the layouts and backends that hold a mounted file.",
	.flags = where_flags,
	.run = run_where,
};
