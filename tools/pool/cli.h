/* What the commands on a pool share, from arguments to exit status. */
#pragma once

#include "tools/common/program.h"
#include "tools/pool/client.h"
#include "tools/pool/passphrase.h"

/* clang-format off */
#define FLAG_JSON { "json", .help = "print the result as JSON" }
#define FLAG_KEY { "key", "FILE", .help = "the key that the pool's nodes hold" }
#define FLAG_LIMIT { "limit", "RATE", \
	.help = "go no faster than this, such as 50M a second" }
#define FLAG_DEGRADED { "degraded", .help = "write even with half of the " \
	"backends or fewer; the others must never have been used apart" }
#define FLAG_DRY_RUN { "dry-run", .help = "change nothing, and show the " \
	"usable space, the losses survived and the bytes to move" }
/* clang-format on */

/* The exit status of status and scrub. */
int cli_exit_status(enum pool_state state);

/* What advised commands should call the pool that the user called `typed`. */
const char *cli_pool_name(const char *typed, const struct pool_status *status);

/* From what the user typed. */
int cli_take_old(struct old_backend *old, const char *text,
		 struct error *error);

/*
 * Adds --key, --limit and --degraded to the request, and runs it on the pool
 * that the first operand names. As pool_ask().
 */
int cli_ask(const struct arguments *arguments, struct pool_request *request,
	    struct pool_result *result, struct error *error);

/*
 * Unless `rc` and `error` say that the request could not be filled, runs it and
 * frees it. Prints the result by `print` or as JSON, the error, and what to do
 * next. Returns the exit status.
 */
int cli_run(const struct arguments *arguments, struct pool_request *request,
	    int rc, struct error *error,
	    void (*print)(const struct pool_result *result));

/* Cancels the command of that kind that runs on the pool, and says `done`. */
int cli_cancel(const struct arguments *arguments, enum request_kind target,
	       const char *done);

/*
 * The `command` with those `words` has changed the pool file: has the pool take
 * note, and warns if it cannot. Returns whether a mount did.
 */
bool cli_reload(const char *path, const char *command, const char *const *words,
		unsigned count);

void cli_print_forecast(const struct arguments *arguments,
			const struct store_forecast *forecast);
