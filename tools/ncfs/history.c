#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/pool/cli.h"
#include "tools/pool/protocol.h"

static int run_history(const struct arguments *arguments)
{
	const struct pool_request request = { .kind = REQUEST_HISTORY };
	struct pool_result result = { 0 };
	struct error error;
	int rc = pool_ask(arguments->operands[0], &request, &result, &error);
	bool json = flag_given(arguments, "json");

	if (!rc && json)
		result_print_json(&result);
	for (size_t i = 0; !rc && !json && i < result.event_count; i++) {
		printf("%s  ", human_time(result.events[i].time).text);
		print_line(result.events[i].text);
	}
	result_free(&result);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static const struct flag history_flags[] = { FLAG_JSON,
					     FLAG_PASSPHRASE,
					     { 0 } };

const struct command history_command = {
	.name = "history",
	.operands = "POOL",
	.summary = "Show a pool's commands, failures, returns and repairs.",
	.flags = history_flags,
	.run = run_history,
};
