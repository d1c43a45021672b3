#include "tools/ncfs/commands.h"
#include "tools/ncfs/repair.h"
#include "tools/ncfs/status_text.h"
#include "tools/pool/overlap.h"

#include <errno.h>
#include <string.h>

/* A request that is bound to fail must not stop the repair that is running. */
static int check_under_way(const char *pool, const char *old,
			   struct error *error)
{
	const struct pool_request request = { REQUEST_STATUS, .passive = true };
	struct pool_status *status;
	int rc = pool_look(pool, &request, &status, error);
	const char *in_place = NULL;
	bool found = false;

	for (size_t i = 0; !rc && i < status->backend_count; i++) {
		const char *address = status->backends[i].address;
		const char *new = status->backends[i].replaced_by;

		if (!new || (old && !addresses_same(old, address) &&
			     !addresses_same(old, new)))
			continue;
		if (strcmp(address, new) != 0)
			found = true;
		else
			in_place = address;
	}
	if (!rc && !found && in_place)
		rc = error_set(error, -ESRCH,
			       "%s is being rebuilt in its own place, so there "
			       "is no old backend to go back to",
			       in_place);
	else if (!rc && !found)
		rc = error_set(error, -ESRCH, "no replacement%s%s is under way",
			       old ? " of " : "", old ? old : "");
	status_free(status);
	return rc;
}

static int call_off(const struct arguments *arguments)
{
	struct pool_request request = { .kind = REQUEST_CALL_OFF };
	struct error error;
	struct flag_reader in = { arguments, &error, 0 };

	flags_exclude(&in, "cancel", "dry-run");

	int rc = in.rc;

	if (!rc && arguments->operands[1])
		rc = cli_take_old(&request.old, arguments->operands[1], &error);
	if (!rc)
		rc = check_under_way(arguments->operands[0],
				     request.old.address, &error);
	return cli_run(arguments, &request, rc, &error, print_change);
}

static int run_replace(const struct arguments *arguments)
{
	if (flag_given(arguments, "cancel"))
		return call_off(arguments);
	if (arguments->operand_count < 3)
		return program_misuse("too few arguments: expected POOL OLD "
				      "NEW, or POOL --cancel");
	return repair_ask(arguments, arguments->operands + 1);
}

static const struct flag replace_flags[] = {
	{ "cancel", .help = "call off the replacement of OLD, or else all: "
			    "what has moved moves back" },
	REPAIR_FLAGS,
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command replace_command = {
	.name = "replace",
	.operands = "POOL [OLD NEW]",
	.summary =
		"Rebuild a backend on a new one, which may be the same path.",
	.flags = replace_flags,
	.details = "After an interruption, run the same command again.\n",
	.run = run_replace,
};
