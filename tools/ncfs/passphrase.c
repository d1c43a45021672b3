/* The passphrase command. Whoever holds the pool gets to see neither of them.
 */
#include "tools/ncfs/commands.h"
#include "tools/pool/cli.h"

#include <errno.h>
#include <string.h>

static int fetch_wrap(const char *pool, struct wrap *wrap, struct error *error)
{
	const struct pool_request request = { .kind = REQUEST_WRAP };
	struct pool_result result = { 0 };
	int rc = pool_ask(pool, &request, &result, error);

	if (!rc && result.wrap.len != sizeof(*wrap))
		rc = error_set(error, -EPROTO, "the pool's holder gave no key");
	if (!rc)
		memcpy(wrap, result.wrap.data, sizeof(*wrap));
	result_free(&result);
	return rc;
}

static int make_rewrap(const struct arguments *arguments,
		       const struct pool_file *file, struct rewrap *rewrap,
		       struct error *error)
{
	struct keyring *keyring, *next = NULL;
	struct wrap wrap;
	int rc = fetch_wrap(arguments->operands[0], &wrap, error);

	if (!rc)
		rc = passphrase_get(file, PASSPHRASE_NEEDED, &keyring, error);
	if (!rc)
		rc = keyring_unwrap(keyring, file->id, &wrap, error);
	if (!rc)
		rc = passphrase_get_next(
			flag_value(arguments, "new-passphrase-file"), &next,
			error);
	if (!rc)
		rc = keyring_rewrap(keyring, &wrap, next, rewrap, error);
	keyring_free(next);
	return rc;
}

static void print_changed(const struct pool_result *result)
{
	const struct pool_status *status = result->status;

	puts("the passphrase is changed");
	fflush(stdout);
	for (size_t i = 0; i < status->backend_count; i++)
		if (status->backends[i].state != MEMBER_ONLINE)
			log_warning("warning: until %s is back in the pool, "
				    "its labels give the key to anyone with "
				    "the old passphrase",
				    status->backends[i].address);
}

static int run_passphrase(const struct arguments *arguments)
{
	struct pool_request request = { .kind = REQUEST_REWRAP };
	struct pool_file file;
	struct rewrap rewrap;
	struct error error;
	int rc = pool_find_file(arguments->operands[0], &file, &error);

	if (!rc)
		rc = make_rewrap(arguments, &file, &rewrap, &error);
	if (!rc)
		write_bytes(&request.rewrap, &rewrap, sizeof(rewrap));

	int exit_status =
		cli_run(arguments, &request, rc, &error, print_changed);

	if (exit_status == EXIT_DONE && file.passphrase_file)
		log_info("the pool file names %s: that has to hold the new one",
			 file.passphrase_file);
	pool_file_free(&file);
	return exit_status;
}

static const struct flag passphrase_flags[] = {
	FLAG_PASSPHRASE,
	{ "new-passphrase-file", "FILE",
	  .help = "holds the one that it is to have" },
	FLAG_DEGRADED,
	{ 0 },
};

const struct command passphrase_command = {
	.name = "passphrase",
	.operands = "POOL",
	.summary = "Change the passphrase of an encrypted pool.",
	.flags = passphrase_flags,
	.run = run_passphrase,
};
