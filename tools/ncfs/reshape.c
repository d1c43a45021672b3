/* The commands add, remove and convert. */
#include "fs/base/memory.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/layout_flags.h"
#include "tools/ncfs/spares.h"
#include "tools/ncfs/status_text.h"
#include "tools/pool/cli.h"

static struct pool_request request_for(const struct arguments *arguments,
				       enum request_kind kind)
{
	if (flag_given(arguments, "dry-run"))
		return (struct pool_request){ REQUEST_FORECAST,
					      .target = kind };
	return (struct pool_request){ .kind = kind };
}

static int run_add(const struct arguments *arguments)
{
	if (flag_given(arguments, "spare"))
		return spares_add(arguments);

	struct pool_request request = request_for(arguments, REQUEST_ADD);
	struct pool_list list = { 0 };
	struct error error;
	int rc = pool_list_resolve(&list, arguments->operands + 1,
				   arguments->operand_count - 1, &error);

	for (unsigned i = 0; i < list.count; i++)
		strings_add(&request.backends, list.addresses[i]);
	return cli_run(arguments, &request, rc, &error, print_change);
}

static const struct flag add_flags[] = {
	{ "spare", .help = "only keep them ready, for a mount to take in place "
			   "of a backend that stays down" },
	FLAG_KEY,
	FLAG_LIMIT,
	FLAG_DRY_RUN,
	FLAG_DEGRADED,
	FLAG_JSON,
	FLAG_PASSPHRASE,
	{ 0 },
};

const struct command add_command = {
	.name = "add",
	.operands = "POOL BACKEND...",
	.summary = "Give a pool more backends.",
	.flags = add_flags,
	.details = "A layout that spans all backends, such as raid6, widens, "
		   "and its data is\ncoded afresh. In any other, only enough "
		   "moves for the new room to be usable.\n",
	.run = run_add,
};

static int run_remove(const struct arguments *arguments)
{
	if (spares_hold(arguments->operands[0], arguments->operands[1]))
		return spares_remove(arguments);

	struct pool_request request = request_for(arguments, REQUEST_REMOVE);
	struct error error;
	int rc = cli_take_old(&request.old, arguments->operands[1], &error);

	return cli_run(arguments, &request, rc, &error, print_change);
}

static const struct flag remove_flags[] = {
	FLAG_LIMIT, FLAG_DRY_RUN,    FLAG_DEGRADED,
	FLAG_JSON,  FLAG_PASSPHRASE, { 0 },
};

const struct command remove_command = {
	.name = "remove",
	.operands = "POOL BACKEND",
	.summary = "Move a backend's data to the others, and let it go; or a "
		   "spare.",
	.flags = remove_flags,
	.run = run_remove,
};

/* The mount's process may not see the cost file, or know the layout's name. */
static int choose_here(const struct arguments *arguments,
		       struct layout_choice *choice, struct error *error)
{
	struct pool_request request = { .kind = REQUEST_STATUS };
	struct pool_result result = { 0 };
	int rc = cli_ask(arguments, &request, &result, error);
	unsigned staying = 0;

	for (size_t i = 0; result.status && i < result.status->backend_count;
	     i++)
		staying += !result.status->backends[i].leaving;
	result_free(&result);
	request_free(&request);
	return rc ? rc : layout_choice_make(arguments, staying, choice, error);
}

static int run_convert(const struct arguments *arguments)
{
	static const char *const of_layout[] = { "block-size", "segment-size",
						 "costs" };
	const char *compress = flag_value(arguments, "compress");
	bool recodes = flag_given(arguments, "layout");

	for (size_t i = 0; !recodes && i < COUNT_OF(of_layout); i++)
		if (flag_given(arguments, of_layout[i]))
			return program_misuse("--%s needs --layout",
					      of_layout[i]);

	struct pool_request request =
		request_for(arguments, compress || !recodes ? REQUEST_RECOMPRESS
							    : REQUEST_CONVERT);
	struct layout_choice choice;
	struct error error;
	int rc = layout_choice_read(arguments, &choice, &error);

	if (!rc && recodes &&
	    (flag_given(arguments, "costs") ||
	     layout_alias(choice.format.layout, 0, choice.alias)))
		rc = choose_here(arguments, &choice, &error);
	request.compress = memory_string_or_null(compress);
	request.layout = memory_string_or_null(choice.format.layout);
	request.block_bytes = choice.format.block_bytes;
	request.segment_bytes = choice.format.segment_bytes;
	write_bytes(&request.params, choice.format.params,
		    choice.format.params_len);
	write_bytes(&request.costs, choice.costs.data, choice.costs.len);
	layout_choice_free(&choice);
	return cli_run(arguments, &request, rc, &error, print_change);
}

static const struct flag convert_flags[] = {
	LAYOUT_FLAGS(false), FLAG_LIMIT,      FLAG_DRY_RUN, FLAG_DEGRADED,
	FLAG_JSON,	     FLAG_PASSPHRASE, { 0 },
};

const struct command convert_command = {
	.name = "convert",
	.operands = "POOL",
	.summary = "Store all of a pool's data afresh, in another layout or "
		   "compression.",
	.flags = convert_flags,
	.details = "With neither --layout nor --compress, the data gets the "
		   "compression that the\npool file names.\n\n" LAYOUTS_HELP,
	.run = run_convert,
};
