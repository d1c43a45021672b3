#include "tools/ncfs-plan/commands.h"

int main(int argc, char **argv)
{
	static const struct command *const commands[] = {
		&layouts_command, &fr_command, &insert_command,
		&code_command,	  NULL,
	};
	static const struct program program = {
		.name = "ncfs-plan",
		.summary =
			"Work out layouts, placements and codes, with no pool.",
		.commands = commands,
	};

	return program_main(&program, argc, argv);
}
