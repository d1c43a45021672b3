/* The commands of ncfs, in the order of its help. */
#pragma once

#include "tools/common/program.h"

#define EXIT_HELP                                                              \
	"Exit status: 0 all is well; 3 redundancy is reduced, but all data "   \
	"is\n"                                                                 \
	"readable; 4 data is lost.\n"

extern const struct command create_command;
extern const struct command mount_command;
extern const struct command umount_command;
extern const struct command list_command;
extern const struct command status_command;
extern const struct command iostat_command;
extern const struct command history_command;
extern const struct command snapshot_command;
extern const struct command scrub_command;
extern const struct command repair_command;
extern const struct command replace_command;
extern const struct command add_command;
extern const struct command remove_command;
extern const struct command convert_command;
extern const struct command retier_command;
extern const struct command where_command;
extern const struct command get_command;
extern const struct command set_command;
extern const struct command import_command;
extern const struct command destroy_command;
extern const struct command keygen_command;
extern const struct command passphrase_command;
