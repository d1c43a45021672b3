/* The commands of ncfs-bench. */
#pragma once

#include "tools/common/program.h"

extern const struct command codec_command;
extern const struct command insert_command;
extern const struct command rebuild_command;
extern const struct command replay_command;
extern const struct command survival_command;
extern const struct command tracking_command;
extern const struct command trace_command;

/* flag_size(), which also refuses one outside `min` to `max`. */
int flag_size_within(const struct arguments *arguments, const char *name,
		     uint64_t min, uint64_t max, uint64_t *bytes,
		     struct error *error);
