#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/cli.h"
#include "tools/pool/protocol.h"

typedef void print_fn(const struct arguments *arguments,
		      const struct pool_result *result);

static int run(const struct arguments *arguments, enum request_kind kind,
	       print_fn *print)
{
	struct pool_request request = { .kind = kind };
	struct pool_result result = { 0 };
	struct error error;
	int rc = 0;

	for (unsigned i = 1; !rc && i < arguments->operand_count; i++) {
		rc = snapshot_name_check(arguments->operands[i], &error);
		strings_add(&request.names,
			    memory_string(arguments->operands[i]));
	}
	if (!rc)
		rc = cli_ask(arguments, &request, &result, &error);
	if (!rc && flag_given(arguments, "json"))
		result_print_json(&result);
	else if (!rc && print)
		print(arguments, &result);
	result_free(&result);
	request_free(&request);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static void print_created(const struct arguments *arguments,
			  const struct pool_result *result)
{
	(void)arguments;
	print_line(result->created);
}

static void print_list(const struct arguments *arguments,
		       const struct pool_result *result)
{
	(void)arguments;
	if (result->snapshot_count)
		printf("%-19s  %10s  %s\n", "CREATED", "FREES", "NAME");
	for (size_t i = 0; i < result->snapshot_count; i++) {
		const struct snapshot_entry *entry = &result->snapshots[i];

		printf("%-19s  %10s  ", human_time(entry->created).text,
		       human_bytes(entry->unique_bytes).text);
		print_path("", entry->name, "\n");
	}
}

static void print_rollback(const struct arguments *arguments,
			   const struct pool_result *result)
{
	print_path("rolled back to ", arguments->operands[1], "\n");
	print_path("to undo that: ncfs snapshot rollback ",
		   arguments->operands[0], " ");
	print_path("", result->created, "\n");
}

static void print_diff(const struct arguments *arguments,
		       const struct pool_result *result)
{
	(void)arguments;
	for (size_t i = 0; i < result->change_count; i++) {
		const struct path_change *change = &result->changes[i];

		printf("%-8s  ", change_names[change->kind]);
		if (change->from)
			print_path("", change->from,
				   change->is_dir ? "/ -> " : " -> ");
		print_path("", change->path, change->is_dir ? "/\n" : "\n");
	}
}

static int run_create(const struct arguments *arguments)
{
	return run(arguments, REQUEST_SNAPSHOT_CREATE, print_created);
}

static int run_list(const struct arguments *arguments)
{
	return run(arguments, REQUEST_SNAPSHOT_LIST, print_list);
}

static int run_delete(const struct arguments *arguments)
{
	return run(arguments, REQUEST_SNAPSHOT_DELETE, NULL);
}

static int run_rollback(const struct arguments *arguments)
{
	return run(arguments, REQUEST_SNAPSHOT_ROLLBACK, print_rollback);
}

static int run_diff(const struct arguments *arguments)
{
	return run(arguments, REQUEST_SNAPSHOT_DIFF, print_diff);
}

static const struct flag looking_flags[] = { FLAG_JSON,
					     FLAG_PASSPHRASE,
					     { 0 } };
static const struct flag taking_flags[] = {
	FLAG_DEGRADED, FLAG_JSON, FLAG_PASSPHRASE, { 0 }
};
static const struct flag deleting_flags[] = { FLAG_DEGRADED,
					      FLAG_PASSPHRASE,
					      { 0 } };

static const struct command create_snapshot = {
	.name = "create",
	.operands = "POOL [NAME]",
	.summary =
		"Keep the files as they are now. The default name is the time.",
	.flags = taking_flags,
	.details = "It is read at MOUNTPOINT/.ncfs/snapshot/NAME.\n"
		   "From the first on, ncfs 0.1 no longer opens the pool.\n",
	.run = run_create,
};

static const struct command list_snapshot = {
	.name = "list",
	.operands = "POOL",
	.summary = "Show the snapshots, and what deleting each would free.",
	.flags = looking_flags,
	.run = run_list,
};

static const struct command delete_snapshot = {
	.name = "delete",
	.operands = "POOL NAME...",
	.summary =
		"Delete snapshots. A mount frees their room in the background.",
	.flags = deleting_flags,
	.run = run_delete,
};

static const struct command rollback_snapshot = {
	.name = "rollback",
	.operands = "POOL NAME",
	.summary = "Put an unmounted pool's files back as a snapshot has them.",
	.flags = taking_flags,
	.details = "It keeps all snapshots, and first takes one of the present "
		   "state.\n",
	.run = run_rollback,
};

static const struct command diff_snapshot = {
	.name = "diff",
	.operands = "POOL OLD [NEW]",
	.summary = "Show what has changed since a snapshot, or between two.",
	.flags = looking_flags,
	.run = run_diff,
};

static const struct command *const commands[] = {
	&create_snapshot,   &list_snapshot, &delete_snapshot,
	&rollback_snapshot, &diff_snapshot, NULL,
};

const struct command snapshot_command = {
	.name = "snapshot",
	.summary = "Take, list, delete, roll back to and compare snapshots.",
	.commands = commands,
};
