#include "tools/ncfs-bench/commands.h"

static const struct command *const commands[] = {
	&trace_command,	 &replay_command, &rebuild_command,  &tracking_command,
	&insert_command, &codec_command,  &survival_command, NULL,
};

int main(int argc, char **argv)
{
	static const struct program program = {
		.name = "ncfs-bench",
		.summary = "Measures ncfs and the codes that it is built on.",
		.commands = commands,
	};

	return program_main(&program, argc, argv);
}
