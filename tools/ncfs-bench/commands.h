/* The commands of ncfs-bench. */
#pragma once

#include "tools/common/program.h"

extern const struct command insert_command;
extern const struct command trace_command;
