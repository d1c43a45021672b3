#include "tools/common/human.h"
#include "tools/config/address.h"
#include "tools/pool/advice.h"
#include "tools/pool/order.h"
#include "tools/pool/status.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static int take_pair(json_t *pair, const struct flag_use *use,
		     struct error *error)
{
	char *new;
	int rc = order_take_old(pair, use->values[0], error);

	if (!rc)
		rc = address_resolve(use->values[1], NULL, &new, error);
	if (rc)
		return rc;

	char *old = json_get_path(pair, "old");

	json_set_path(pair, "new", new);
	json_set_bool(pair, "same", !strcmp(old, new));
	free(old);
	free(new);
	return 0;
}

static int fill(json_t *request, const struct arguments *arguments,
		struct error *error)
{
	static const char *const orders[] = { "hot", "sequential", NULL };
	static const char *const topologies[] = { "star", "tandem", NULL };
	unsigned sequential = 0, tandem = 0;
	json_t *pairs = json_array();
	int rc = flag_choice(arguments, "order", orders, &sequential, error);

	if (!rc)
		rc = flag_choice(arguments, "topology", topologies, &tandem,
				 error);
	json_object_set_new(request, "replace", pairs);
	json_set_bool(request, "sequential", sequential);
	json_set_bool(request, "tandem", tandem);
	for (unsigned i = 0; !rc && i < arguments->use_count; i++) {
		if (strcmp(arguments->uses[i].flag->name, "replace") != 0)
			continue;

		json_t *pair = json_object();

		rc = take_pair(pair, &arguments->uses[i], error);
		json_array_append_new(pairs, pair);
	}
	if (!rc && json_array_size(pairs) > POOL_BACKENDS_MAX)
		return error_set(error, -EINVAL,
				 "--replace is given too often: a pool has up "
				 "to %d backends",
				 POOL_BACKENDS_MAX);
	return rc;
}

static void print_helpers(const json_t *helpers)
{
	if (json_array_size(helpers))
		printf("\n%9s  %s\n", "SENDS", "BACKEND");
	for (size_t i = 0; i < json_array_size(helpers); i++) {
		const json_t *helper = json_array_get(helpers, i);
		char *address = json_get_quoted(helper, "address");

		printf("%9s  %s\n",
		       human_bytes(json_get_count(helper, "bytes")).text,
		       address);
		free(address);
	}
}

static void print_transfers(const json_t *result)
{
	const json_t *transfers = json_object_get(result, "transfers");

	if (!json_array_size(transfers))
		return;
	printf("\n%5s %9s %9s  %s\n", "BLOCK", "SIZE", "COST", "FROM");
	for (size_t i = 0; i < json_array_size(transfers); i++) {
		const json_t *transfer = json_array_get(transfers, i);
		char *address = json_get_quoted(transfer, "address");

		printf("%5" PRIu64 " %9s %9g  %s\n",
		       json_get_count(transfer, "block"),
		       human_bytes(json_get_count(transfer, "bytes")).text,
		       json_get_real(transfer, "cost"), address);
		free(address);
	}
	printf("%-15s %9g\n", "total", json_get_real(result, "cost"));
}

static void print_repair(const json_t *result, const json_t *status)
{
	uint64_t segments = json_get_count(result, "segments");
	uint64_t stranded = json_get_count(result, "segments_stranded");
	bool dry = json_get_bool(result, "dry_run");

	printf("%s %" PRIu64 " %s", dry ? "would rebuild" : "rebuilt", segments,
	       plural(segments, "segment", "segments"));
	if (segments && !dry)
		printf(" in %s",
		       human_seconds(json_get_real(result, "seconds")).text);
	if (segments)
		printf(", reading %s and writing %s",
		       human_bytes(json_get_count(result, "bytes_read")).text,
		       human_bytes(json_get_count(result, "bytes_written"))
			       .text);
	if (stranded)
		printf("; %" PRIu64 " more %s for a backend to be replaced",
		       stranded, plural(stranded, "waits", "wait"));
	putchar('\n');
	if (dry) {
		print_helpers(json_object_get(result, "helpers"));
		print_transfers(result);
	} else if (status_is(status, STATE_HEALTHY)) {
		char *verdict = advice_verdict(status);

		printf("%s\n", verdict);
		free(verdict);
	}
}

static int run_repair(const struct arguments *arguments)
{
	bool dry = flag_given(arguments, "dry-run");
	json_t *request = request_new(dry ? "preview" : "repair"),
	       *result = NULL;
	struct error error;
	int rc = fill(request, arguments, &error);

	if (rc)
		json_decref(request);
	else
		rc = order_place(arguments, dry, request, &result, &error);
	return order_conclude(arguments, rc, result, &error, print_repair);
}

static const struct command repair_command = {
	.operands = "POOL",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "Restore a pool's redundancy, mounted or not.",
	.flags =
		(const struct flag[]){
			{ "replace", "OLD NEW",
			  "rebuild the backend OLD on the empty NEW, which may "
			  "be the same path; may be repeated",
			  0, false },
			{ "order", "hot|sequential",
			  "the most read data first (the default), or as it "
			  "lies",
			  0, false },
			{ "topology", "star|tandem",
			  "nodes send to one place (the default), or add their "
			  "part along a line",
			  0, false },
			FLAG_LIMIT,
			{ "dry-run", NULL,
			  "change nothing, and show who would send what", 0,
			  false },
			FLAG_KEY,
			FLAG_DEGRADED,
			FLAG_JSON,
			{ 0 } },
	.details = "With no --replace it heals the backends that are present. "
		   "After an\ninterruption, run the same command again.\n",
	.run = run_repair,
};

int main(int argc, char **argv)
{
	static const struct command *const commands[] = { &repair_command,
							  NULL };
	static const struct program program = { .name = "ncfs-repair",
						.commands = commands };

	return program_main(&program, argc, argv);
}
