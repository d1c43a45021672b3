#include "tools/common/program.h"

#include "fs/base/descriptors.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define HELP_COLUMN 26
#define HELP_WIDTH 79
#define FLAGS_MAX 32
#define GO_ON (-1) /* in place of an exit status */

static const struct flag common_flags[] = {
	{ "help", .help = "show this text", .letter = 'h' },
	{ "version", .help = "show the version" },
};

static char invoked[128]; /* "ncfs create" */

int program_misuse(const char *format, ...)
{
	struct error error;
	va_list args;

	va_start(args, format);
	vsnprintf(error.text, sizeof(error.text), format, args);
	va_end(args);
	log_error("%s; see %s --help", error.text, invoked);
	return EXIT_USAGE;
}

int program_fail(int rc, const struct error *error)
{
	log_error("%s", error->text);
	return rc == -EINVAL ? EXIT_USAGE : EXIT_FAILED;
}

/* Ends a line that is `used` wide with text wrapped at the help column. */
static void print_wrapped(int used, const char *text)
{
	if (used > HELP_COLUMN - 2) {
		putchar('\n');
		used = 0;
	}
	while (*text) {
		int len = (int)strcspn(text, " ");

		if (used > HELP_COLUMN && used + 1 + len > HELP_WIDTH) {
			putchar('\n');
			used = 0;
		}
		used += printf("%*s%.*s", MAX(HELP_COLUMN - used, 1), "", len,
			       text);
		text += len;
		text += strspn(text, " ");
	}
	putchar('\n');
}

/* Of the words in "OLD NEW", or in NULL. */
static unsigned word_count(const char *words)
{
	unsigned count = words != NULL;

	for (; words && *words; words++)
		count += *words == ' ';
	return count;
}

static void print_flag(const struct flag *flag)
{
	int used = flag->letter ? printf("  -%c, ", flag->letter)
				: printf("      ");

	used += printf("--%s", flag->name);
	if (flag->value)
		used += printf(" %s", flag->value);
	print_wrapped(used, flag->help);
}

static int print_command_help(const struct command *command)
{
	printf("Usage: %s", invoked);
	if (command->operands)
		printf(" %s", command->operands);
	for (const struct flag *f = command->flags; f && f->name; f++)
		if (f->required)
			printf(" --%s %s", f->name, f->value);
	printf(" [OPTION...]\n%s\n\n", command->summary);
	for (const struct flag *f = command->flags; f && f->name; f++)
		print_flag(f);
	for (size_t i = 0; i < COUNT_OF(common_flags); i++)
		print_flag(&common_flags[i]);
	if (command->details)
		printf("\n%s", command->details);
	return EXIT_DONE;
}

static int print_program_help(const struct program *program)
{
	printf("Usage: %s COMMAND ...\n%s\n\n", invoked, program->summary);
	for (const struct command *const *c = program->commands; *c; c++)
		printf("  %-10s %s\n", (*c)->name, (*c)->summary);
	printf("\nSee %s help COMMAND, and man %s.\n", invoked, program->name);
	return EXIT_DONE;
}

static int print_version(const struct program *program)
{
	printf("%s %s\n", program->name, NCFS_VERSION);
	return EXIT_DONE;
}

/* A command's flags, as getopt_long() takes them. */
struct grammar {
	const struct flag *flags[FLAGS_MAX];
	struct option options[FLAGS_MAX + 1];
	char letters[3 * FLAGS_MAX + 3];
	int count;
};

/*
 * Every value is declared optional. So getopt_long() takes only one that is
 * attached, and never reads -ab as two flags.
 */
static void grammar_add(struct grammar *grammar, const struct flag *flag)
{
	assert(grammar->count < FLAGS_MAX);
	grammar->flags[grammar->count] = flag;
	grammar->options[grammar->count++] =
		(struct option){ flag->name, optional_argument, NULL, 0 };
	if (flag->letter)
		sprintf(strchr(grammar->letters, 0), "%c::", flag->letter);
}

/* The flag that getopt_long() found in `word`. No name may be cut short. */
static const struct flag *flag_found(const struct grammar *grammar, int letter,
				     int index, const char *word)
{
	for (int i = 0; letter && i < grammar->count; i++)
		if (grammar->flags[i]->letter == letter)
			return grammar->flags[i];
	if (letter ||
	    strcspn(word + 2, "=") != strlen(grammar->flags[index]->name))
		return NULL;
	return grammar->flags[index];
}

/* Takes the values that are not attached from the words that follow. */
static int take_flag(struct arguments *arguments, const struct flag *flag,
		     const char *attached, char **words)
{
	if (attached && !flag->value)
		return program_misuse("--%s takes no value", flag->name);

	struct flag_use *use = &arguments->uses[arguments->use_count++];
	unsigned count = word_count(flag->value);

	use->flag = flag;
	use->values[0] = attached;
	for (unsigned i = attached ? 1 : 0; i < count; i++) {
		const char *value = words[optind++];

		if (!value || !strncmp(value, "--", 2))
			return program_misuse("--%s needs %s", flag->name,
					      flag->value);
		use->values[i] = value;
	}
	if (flag->take)
		flag->take(use->values[0]);
	return GO_ON;
}

static int check_complete(const struct arguments *arguments)
{
	const struct command *command = arguments->command;
	unsigned count = word_count(command->operands);
	bool more = count && strstr(command->operands, "...");
	unsigned optional =
		count ? word_count(strchr(command->operands, '[')) : 0;

	if (arguments->operand_count < count - optional)
		return program_misuse("too few arguments: expected %s",
				      command->operands);
	if (arguments->operand_count > count && !more)
		return program_misuse("unexpected argument '%s'",
				      arguments->operands[count]);
	for (const struct flag *f = command->flags; f && f->name; f++)
		if (f->required && !flag_given(arguments, f->name))
			return program_misuse("--%s %s is required", f->name,
					      f->value);
	return GO_ON;
}

static int parse(const struct program *program, struct arguments *arguments,
		 int count, char **words)
{
	struct grammar grammar = { .letters = "-:" }; /* in order, and silent */
	int status = GO_ON, index = 0;

	for (size_t i = 0; i < COUNT_OF(common_flags); i++)
		grammar_add(&grammar, &common_flags[i]);
	for (const struct flag *f = arguments->command->flags; f && f->name;
	     f++)
		grammar_add(&grammar, f);
	while (status == GO_ON && optind < count) {
		const char *word = words[optind];
		int letter = getopt_long(count, words, grammar.letters,
					 grammar.options, &index);

		if (letter < 0)
			break;

		const struct flag *flag =
			flag_found(&grammar, letter, index, word);
		bool help = flag == common_flags,
		     version = flag == common_flags + 1;

		if (letter == 1)
			arguments->operands[arguments->operand_count++] = word;
		else if (!flag || ((help || version) && optarg))
			status = program_misuse("unknown option %s", word);
		else if (help)
			status = print_command_help(arguments->command);
		else if (version)
			status = print_version(program);
		else
			status = take_flag(arguments, flag, optarg, words);
	}
	while (optind < count)
		arguments->operands[arguments->operand_count++] =
			words[optind++];
	return status == GO_ON ? check_complete(arguments) : status;
}

/* The first of the words names the program or the command. */
static int run_command(const struct program *program,
		       const struct command *command, int count, char **words)
{
	struct arguments arguments = {
		.command = command,
		.operands = memory_new(count + 1, sizeof(char *)),
		.uses = memory_new(count, sizeof(struct flag_use)),
	};
	int status = parse(program, &arguments, count, words);

	if (status == GO_ON)
		status = command->run(&arguments);
	free(arguments.operands);
	free(arguments.uses);
	return status;
}

/* How many letters are wrong, missing, added or swapped, up to `most` + 1. */
static unsigned distance(const char *a, const char *b, unsigned most)
{
	for (; *a && tolower((unsigned char)*a) == *b; a++)
		b++;
	if (!*a || !*b)
		return (unsigned)MIN(strlen(a) + strlen(b), most + 1);
	if (!most)
		return 1;

	bool swapped = a[1] == b[0] && a[0] == b[1];
	unsigned extra = distance(a + 1, b, most - 1);
	unsigned missing = distance(a, b + 1, most - 1);
	unsigned wrong = distance(a + 1 + swapped, b + 1 + swapped, most - 1);

	return 1 + MIN(wrong, MIN(extra, missing));
}

static int refuse_command(const struct program *program, const char *word)
{
	const char *nearest = NULL;
	size_t len = strlen(word);
	unsigned least = len < 5 ? 2 : 3;

	for (const struct command *const *c = program->commands; *c; c++) {
		unsigned far = len > 1 && !strncmp(word, (*c)->name, len)
				       ? 0
				       : distance(word, (*c)->name, least);

		if (far < least) {
			least = far;
			nearest = (*c)->name;
		}
	}
	if (!nearest)
		return program_misuse("unknown command '%s'", word);
	return program_misuse("unknown command '%s': the nearest is '%s'", word,
			      nearest);
}

static bool is_help(const char *word)
{
	return !strcmp(word, "help") || !strcmp(word, "--help") ||
	       !strcmp(word, "-h");
}

static int dispatch(const struct program *program, int argc, char **argv)
{
	const struct command *const *command = program->commands;

	if (!(*command)->name)
		return run_command(program, *command, argc, argv);
	if (argc < 2)
		return program_misuse("a command is required");
	if (!strcmp(argv[1], "--version"))
		return print_version(program);

	bool help = is_help(argv[1]);
	const char *name = argv[1 + help];

	if (!name || is_help(name))
		return print_program_help(program);
	while (*command && strcmp((*command)->name, name) != 0)
		command++;
	if (!*command)
		return refuse_command(program, name);
	snprintf(strchr(invoked, 0), sizeof(invoked) - strlen(invoked), " %s",
		 name);
	if ((*command)->commands) {
		const struct program group = { program->name,
					       (*command)->summary,
					       (*command)->commands };

		/* "help snapshot list" goes on as "snapshot help list". */
		argv[1 + help] = argv[1];
		return dispatch(&group, argc - 1, argv + 1);
	}
	return help ? print_command_help(*command)
		    : run_command(program, *command, argc - 1, argv + 1);
}

/* A closed stream's number would go to the next file, and our text into it. */
static void fill_closed_streams(void)
{
	for (int fd = 0; fd < 3; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0)
			exit(EXIT_FAILED);
}

int program_main(const struct program *program, int argc, char **argv)
{
	fill_closed_streams();
	signal(SIGPIPE, SIG_IGN);
	descriptors_raise();
	memory_fit_limit();
	snprintf(invoked, sizeof(invoked), "%s", program->name);

	int status = dispatch(program, argc, argv);

	errno = 0;
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	if (errno != EPIPE)
		log_error("cannot write to standard output: %s",
			  strerror(errno ? errno : EIO));
	return EXIT_FAILED;
}
