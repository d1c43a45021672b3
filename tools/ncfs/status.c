#include "fs/base/memory.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/dashboard.h"
#include "tools/ncfs/metrics.h"
#include "tools/ncfs/status_text.h"
#include "tools/pool/cli.h"
#include "tools/pool/protocol.h"

static const struct pool_request look = { .kind = REQUEST_STATUS };

static int show_one(const struct arguments *arguments, const char *pool)
{
	struct pool_status *status;
	struct error error;
	int rc = pool_look(pool, &look, &status, &error);

	if (!rc)
		status_advise(status, pool);
	/* No state at 1 fires an alert; no sample at all would not. */
	if ((!rc || status) && flag_given(arguments, "prometheus"))
		metrics_print(&status, 1);
	else if (!rc && flag_given(arguments, "json"))
		json_print(schema_write(status_schema, status));
	else if (!rc)
		print_status(status);

	int exit_status =
		rc ? program_fail(rc, &error) : cli_exit_status(status->state);

	status_free(status);
	return exit_status;
}

static void print_all(const struct arguments *arguments,
		      struct pool_status *const *all, size_t count)
{
	bool first = true;

	if (flag_given(arguments, "prometheus")) {
		metrics_print(all, count);
	} else if (flag_given(arguments, "json")) {
		json_t *pools = json_array();

		for (size_t i = 0; i < count; i++)
			json_array_append_new(
				pools, schema_write(status_schema, all[i]));
		json_print(json_pack("{so}", "pools", pools));
	} else {
		for (size_t i = 0; i < count; i++) {
			if (!all[i]->state)
				continue;
			printf("%s", first ? "" : "\n");
			print_status(all[i]);
			first = false;
		}
	}
}

/* The exit status is the highest that one of them would give. */
static int show_mounted(const struct arguments *arguments,
			const struct mount_entry *mounts, size_t count)
{
	struct pool_status **all = memory_new(count + 1, sizeof(void *));
	int worst = EXIT_DONE;
	struct error error;

	if (!count)
		log_info("no pool is mounted; for one that is not: ncfs status "
			 "POOL");
	for (size_t i = 0; i < count; i++) {
		if (pool_look_mounted(&mounts[i], &look, &all[i], &error))
			log_error("%s", error.text);
		else
			status_advise(all[i], NULL);
		worst = MAX(worst, cli_exit_status(all[i]->state));
	}
	print_all(arguments, all, count);
	for (size_t i = 0; i < count; i++)
		status_free(all[i]);
	free(all);
	return worst;
}

static int run_status(const struct arguments *arguments)
{
	const char *pool = arguments->operands[0];
	bool watch = flag_given(arguments, "watch");
	struct error error;
	struct flag_reader in = { arguments, &error, 0 };
	double seconds = flag_real(&in, "interval", 0.05, 86400, 1);
	unsigned frames = flag_number(&in, "count", 1, UINT32_MAX, 0);

	flags_exclude(&in, "json", "prometheus");
	flags_exclude(&in, "watch", "json");
	flags_exclude(&in, "watch", "prometheus");
	if (!watch && (frames || flag_given(arguments, "interval")))
		flags_refuse(&in, "--interval and --count need --watch");
	if (in.rc)
		return program_fail(in.rc, &error);
	if (pool)
		return watch ? dashboard_run(pool, seconds, frames)
			     : show_one(arguments, pool);

	size_t count;
	struct mount_entry *mounts = mounts_list(&count);
	int exit_status =
		!watch ? show_mounted(arguments, mounts, count)
		: count == 1
			? dashboard_run(mounts->mountpoint, seconds, frames)
			: program_misuse("%zu pools are mounted, so --watch "
					 "needs a POOL",
					 count);

	free(mounts);
	return exit_status;
}

static const struct flag status_flags[] = {
	FLAG_JSON,
	{ "prometheus", .help = "print metrics in Prometheus's text format" },
	{ "watch", .help = "draw the pool again and again, with a map of its "
			   "segments by heat" },
	{ "interval", "SECONDS", .help = "between two drawings; default 1" },
	{ "count", "N", .help = "end after so many drawings" },
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command status_command = {
	.name = "status",
	.operands = "[POOL]",
	.summary = "Show how a pool and its backends are, and what to do next.",
	.flags = status_flags,
	.details = "With no POOL, it shows every one that is "
		   "mounted.\n\n" EXIT_HELP,
	.run = run_status,
};
