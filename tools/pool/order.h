/* What the commands that work on a pool share, from arguments to exit status.
 */
#pragma once

#include "tools/common/program.h"
#include "tools/pool/client.h"

#define FLAG_JSON                                                              \
	{                                                                      \
		"json", NULL, "print the result as JSON", 0, false             \
	}
#define FLAG_KEY                                                               \
	{                                                                      \
		"key", "FILE", "the key that the pool's nodes hold", 0, false  \
	}
#define FLAG_LIMIT                                                             \
	{                                                                      \
		"limit", "RATE",                                               \
			"go no faster than this, such as 50M a second", 0,     \
			false                                                  \
	}
#define FLAG_DEGRADED                                                          \
	{                                                                      \
		"degraded", NULL,                                              \
			"write even with half of the backends or fewer; the "  \
			"others must never have been used apart",              \
			0, false                                               \
	}

/* The exit status of status and scrub. */
int state_exit_status(const char *state);

/* Sets {old, old_text} from what the user typed. */
int order_take_old(json_t *object, const char *text, struct error *error);

/*
 * Adds --key and --limit to the request, which it releases, and runs it on the
 * pool that the first operand names. As pool_ask().
 */
int order_place(const struct arguments *arguments, bool read_only,
		json_t *request, json_t **result, struct error *error);

/*
 * Reports how an order ended: the result by `print` or as JSON, the error, and
 * what to do next. Releases the result, and returns the exit status.
 */
int order_conclude(const struct arguments *arguments, int rc, json_t *result,
		   const struct error *error,
		   void (*print)(const json_t *result, const json_t *status));
