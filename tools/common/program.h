/*
 * The frame of every program: a table of commands and their flags, from which
 * come the parsing, --help, --version and the messages about wrong usage.
 */
#pragma once

#include "fs/base/log.h"

#include <stddef.h>
#include <stdint.h>

enum exit_status {
	EXIT_DONE = 0,
	EXIT_FAILED = 1,
	EXIT_USAGE = 2,	  /* or malformed input */
	EXIT_REDUCED = 3, /* redundancy is; all data is readable */
	EXIT_LOST = 4,
};

#define OPERANDS_ANY UINT32_MAX

struct flag {
	const char *name;  /* "layout" for --layout */
	const char *value; /* "LAYOUT", or "OLD NEW" for two; NULL: a switch */
	const char *help;
	char letter; /* optional: 'f' for -f */
	bool required;
};

struct flag_use {
	const struct flag *flag;
	const char *values[2];
};

struct arguments {
	const struct command *command;
	const char **operands;
	unsigned operand_count;
	struct flag_use *uses; /* in the order given */
	unsigned use_count;
};

struct command {
	const char *name;     /* NULL in a program that has no subcommands */
	const char *operands; /* "POOL BACKEND...", or NULL */
	unsigned operands_min, operands_max;
	const char *summary;
	const struct flag *flags; /* ends with { 0 }; NULL: none */
	const char *details;	  /* optional last lines of --help */
	/* Returns the exit status. */
	int (*run)(const struct arguments *arguments);
};

struct program {
	const char *name;
	const char *summary;
	const struct command *const *commands; /* ends with NULL */
};

/*
 * The whole of main(). It ignores SIGPIPE, and fails if standard output could
 * not be written.
 */
int program_main(const struct program *program, int argc, char **argv);

/* Prints the message and where help is. Returns EXIT_USAGE. */
PRINTF_LIKE(1) int program_misuse(const char *format, ...);
/* Prints the error. Returns EXIT_USAGE for -EINVAL, or else EXIT_FAILED. */
int program_fail(int rc, const struct error *error);

bool flag_given(const struct arguments *arguments, const char *name);
/* The last value given, or NULL. */
const char *flag_value(const struct arguments *arguments, const char *name);

/*
 * These leave the result as it is when the flag was not given. -EINVAL: `error`
 * names the flag and what it takes.
 */
int flag_number(const struct arguments *arguments, const char *name,
		uint64_t min, uint64_t max, uint64_t *number,
		struct error *error);
int flag_real(const struct arguments *arguments, const char *name, double min,
	      double max, double *real, struct error *error);
/* Neither takes 0. */
int flag_size(const struct arguments *arguments, const char *name,
	      uint64_t *bytes, struct error *error);
int flag_rate(const struct arguments *arguments, const char *name,
	      uint64_t *bytes_s, struct error *error);
/* `choices` ends with NULL, and the result is an index into it. */
int flag_choice(const struct arguments *arguments, const char *name,
		const char *const *choices, unsigned *choice,
		struct error *error);
/* -EINVAL if both were given. */
int flags_exclude(const struct arguments *arguments, const char *one,
		  const char *other, struct error *error);
