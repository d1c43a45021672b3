#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/order.h"
#include "tools/pool/status.h"

#include <errno.h>
#include <inttypes.h>

static void print_lost(const json_t *result, size_t index)
{
	json_t *file = json_pack(
		"{s:O, s:O*}", "path",
		json_array_get(json_object_get(result, "files_lost"), index),
		"path_hex",
		json_array_get(json_object_get(result, "files_lost_hex"),
			       index));
	char *word = json_get_quoted(file, "path");

	printf("  %s\n", word);
	free(word);
	json_decref(file);
}

static void print_scrub(const json_t *result, const json_t *status)
{
	size_t lost = json_array_size(json_object_get(result, "files_lost"));
	uint64_t bad = json_get_count(result, "blocks_bad");
	uint64_t healed = json_get_count(result, "blocks_healed");

	(void)status;
	printf("checked %s in %s%s: %" PRIu64 " bad %s, %" PRIu64 " healed\n",
	       human_bytes(json_get_count(result, "bytes_checked")).text,
	       human_seconds(json_get_real(result, "seconds")).text,
	       json_get_bool(result, "resumed") ? ", finishing an earlier scrub"
						: "",
	       bad, plural(bad, "block", "blocks"), healed);
	if (lost)
		printf("%zu %s cannot be read whole; delete %s and restore "
		       "from a backup:\n",
		       lost, plural(lost, "file", "files"),
		       plural(lost, "it", "them"));
	for (size_t i = 0; i < lost; i++)
		print_lost(result, i);
}

static int run_scrub(const struct arguments *arguments)
{
	json_t *request = request_new("scrub"), *result;
	struct error error;

	json_set_bool(request, "restart", flag_given(arguments, "restart"));

	int rc = order_place(arguments, false, request, &result, &error);
	int found = state_exit_status(json_get_text(result, "outcome"));

	/* The advice would be to scrub, for a list that is already here. */
	json_set_bool(json_object_get(result, "status"), "losses_listed", !rc);

	int exit_status =
		order_conclude(arguments, rc, result, &error, print_scrub);

	return !rc ? found : rc == -ENODEV ? EXIT_LOST : exit_status;
}

const struct command scrub_command = {
	.name = "scrub",
	.operands = "POOL",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "Read and check everything, and heal what is bad.",
	.flags =
		(const struct flag[]){
			{ "restart", NULL,
			  "do not go on from an interrupted scrub", 0, false },
			FLAG_LIMIT,
			FLAG_JSON,
			{ 0 } },
	.details = EXIT_HELP,
	.run = run_scrub,
};
