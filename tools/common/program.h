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

/* A row of a table: { "runs", "N", .help = "default 3" } */
struct flag {
	const char *name;  /* "layout" for --layout */
	const char *value; /* "LAYOUT", or "OLD NEW" for two; NULL: a switch */
	const char *help;
	char letter; /* optional: 'f' for -f */
	bool required;
	/* Optional: is given the value as soon as it has been parsed. */
	void (*take)(const char *value);
};

struct flag_use {
	const struct flag *flag;
	const char *values[2];
};

struct arguments {
	const struct command *command;
	const char **operands; /* a NULL follows the last */
	unsigned operand_count;
	struct flag_use *uses; /* in the order given */
	unsigned use_count;
};

struct command {
	const char *name; /* NULL in a program that has no subcommands */
	/* "POOL BACKEND..." is two or more, "POOL [KEY]" one or two; or NULL.
	 */
	const char *operands;
	const char *summary;
	const struct flag *flags; /* ends with { 0 }; NULL: none */
	const char *details;	  /* optional last lines of --help */
	/* Returns the exit status. */
	int (*run)(const struct arguments *arguments);
	/* Or in its place, those that the next word names. Ends with NULL. */
	const struct command *const *commands;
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
 * Reads the values of flags, and keeps the first refusal: `rc` becomes -EINVAL,
 * and `error` names the flag and what it takes. A flag that was not given reads
 * as `usual`, or as 0. After a refusal, no value means anything.
 */
struct flag_reader {
	const struct arguments *arguments;
	struct error *error;
	int rc;
};

unsigned flag_number(struct flag_reader *in, const char *name, unsigned min,
		     unsigned max, unsigned usual);
uint64_t flag_wide(struct flag_reader *in, const char *name, uint64_t min,
		   uint64_t max, uint64_t usual);
double flag_real(struct flag_reader *in, const char *name, double min,
		 double max, double usual);
/* None of these takes 0. */
uint64_t flag_size(struct flag_reader *in, const char *name);
uint64_t flag_rate(struct flag_reader *in, const char *name);
uint64_t flag_size_within(struct flag_reader *in, const char *name,
			  uint64_t min, uint64_t max, uint64_t usual);
/* `choices` ends with NULL, and the result is an index into it. */
unsigned flag_choice(struct flag_reader *in, const char *name,
		     const char *const *choices);
void flags_exclude(struct flag_reader *in, const char *one, const char *other);
/* Returns 0. */
PRINTF_LIKE(2)
int flags_refuse(struct flag_reader *in, const char *format, ...);
