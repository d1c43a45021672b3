#include "tools/ncfs/repair.h"

#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/config/address.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/advice.h"

#include <inttypes.h>
#include <string.h>

static int take_pair(struct pool_request *request, const char *const *words,
		     struct error *error)
{
	request->replacements = memory_resize(request->replacements,
					      ++request->replacement_count,
					      sizeof(struct replacement));

	struct replacement *pair =
		&request->replacements[request->replacement_count - 1];

	*pair = (struct replacement){ 0 };

	int rc = cli_take_old(&pair->old, words[0], error);

	if (!rc)
		rc = address_resolve(words[1], NULL, &pair->new, error);
	pair->same = !rc && !strcmp(pair->old.address, pair->new);
	return rc;
}

static int fill(struct pool_request *request, const struct arguments *arguments,
		struct error *error)
{
	static const char *const orders[] = { "hottest", "hot", "sequential",
					      NULL };
	static const char *const topologies[] = { "star", "tandem", NULL };
	struct flag_reader in = { arguments, error, 0 };

	request->kind = flag_given(arguments, "dry-run") ? REQUEST_PREVIEW
							 : REQUEST_REPAIR;

	const char *order = flag_given(arguments, "order")
				    ? orders[flag_choice(&in, "order", orders)]
				    : "hot";

	request->sequential = !strcmp(order, "sequential");
	request->hottest = !strcmp(order, "hottest");
	request->tandem = flag_choice(&in, "topology", topologies);
	for (unsigned i = 0; !in.rc && i < arguments->use_count; i++)
		if (!strcmp(arguments->uses[i].flag->name, "replace"))
			in.rc = take_pair(request, arguments->uses[i].values,
					  error);
	if (!in.rc && request->replacement_count > POOL_BACKENDS_MAX)
		flags_refuse(&in,
			     "--replace is given too often: a pool has up "
			     "to %d backends",
			     POOL_BACKENDS_MAX);
	return in.rc;
}

static void print_senders(const struct pool_result *result)
{
	if (result->helper_count)
		printf("\n%9s  %s\n", "SENDS", "BACKEND");
	for (size_t i = 0; i < result->helper_count; i++) {
		printf("%9s", human_bytes(result->helpers[i].bytes).text);
		print_path("  ", result->helpers[i].address, "\n");
	}
	if (!result->transfer_count)
		return;
	printf("\n%5s %9s %9s  %s\n", "BLOCK", "SIZE", "COST", "FROM");
	for (size_t i = 0; i < result->transfer_count; i++) {
		const struct transfer *transfer = &result->transfers[i];

		printf("%5u %9s %9g", transfer->block,
		       human_bytes(transfer->bytes).text, transfer->cost);
		print_path("  ", transfer->address, "\n");
	}
	printf("%-15s %9g\n", "total", result->cost);
}

static void print_repair(const struct pool_result *result)
{
	const struct repair_progress *total = &result->repair.total;
	uint64_t stranded = result->repair.segments_stranded;

	printf("%s %" PRIu64 " %s",
	       result->dry_run ? "would rebuild" : "rebuilt", total->segments,
	       plural(total->segments, "segment", "segments"));
	if (total->segments && !result->dry_run)
		printf(" in %s", human_seconds(total->seconds).text);
	if (total->segments)
		printf(", reading %s and writing %s",
		       human_bytes(total->bytes_read).text,
		       human_bytes(total->bytes_written).text);
	if (stranded)
		printf("; %" PRIu64 " more %s for a backend to be replaced",
		       stranded, plural(stranded, "waits", "wait"));
	putchar('\n');
	if (result->dry_run) {
		print_senders(result);
	} else if (result->status->state == STATE_HEALTHY) {
		char *verdict = advice_verdict(result->status);

		printf("%s\n", verdict);
		free(verdict);
	}
}

int repair_ask(const struct arguments *arguments, const char *const *pair)
{
	struct pool_request request = { 0 };
	struct error error;
	int rc = fill(&request, arguments, &error);

	if (!rc && pair)
		rc = take_pair(&request, pair, &error);
	return cli_run(arguments, &request, rc, &error, print_repair);
}

static int run_repair(const struct arguments *arguments)
{
	if (!flag_given(arguments, "cancel"))
		return repair_ask(arguments, NULL);
	return cli_cancel(arguments, REQUEST_REPAIR,
			  "the repair is cancelled; a mount goes on by itself, "
			  "and ncfs replace --cancel takes a replacement back");
}

static const struct flag repair_flags[] = {
	{ "replace", "OLD NEW",
	  .help = "rebuild the backend OLD on the empty NEW, which may be the "
		  "same path; may be repeated" },
	{ "cancel", .help = "end the repair command that is running" },
	REPAIR_FLAGS,
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command repair_command = {
	.name = "repair",
	.operands = "POOL",
	.summary = "Restore a pool's redundancy, mounted or not.",
	.flags = repair_flags,
	.details = "With no --replace it heals the backends that are present. "
		   "After an\ninterruption, run the same command again.\n",
	.run = run_repair,
};
