/* The flags with which create and convert choose how data is stored. */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/store.h"
#include "tools/common/program.h"
#include "tools/config/cost_file.h"

/* clang-format off */
#define LAYOUT_FLAGS(must) \
	{ "layout", "LAYOUT", "the code, as listed below", \
	  .required = (must) }, \
	{ "block-size", "N", \
	  .help = "the unit that the code combines: a multiple of 4K" }, \
	{ "segment-size", "N", \
	  .help = "the unit of allocation and rebuild: 16K to 64M" }, \
	{ "costs", "FILE", .help = "for fr: a CSV of repair costs, with a " \
	  "row for each backend and a column for each block" }, \
	COST_FILE_FLAGS, \
	{ "tolerate", "N", .help = "with --costs: survive N losses, at a " \
	  "higher cost if need be" }, \
	{ "compress", "HOW", .help = "zstd, zstd:LEVEL from 1 to 19, or none" }
/* clang-format on */

#define LAYOUTS_HELP                                                           \
	"Layouts:\n"                                                           \
	"  raid5, raid6    one or two parities across all backends\n"          \
	"  rs:K+M          Reed-Solomon; survives M losses\n"                  \
	"  mirror:R, raid1 R copies, or a copy on every backend\n"             \
	"  raid0           no redundancy\n"                                    \
	"  embr, embr:K    repair by copying; any K backends suffice\n"        \
	"  fr, fr:blocks=T,data=B,copies=R\n"                                  \
	"                  fractional repetition: repair by copying\n"         \
	"  lrc:7,3, lrc:15,4, lrc:K+L+G, src:K+M\n"                            \
	"                  repair from few backends\n"                         \
	"  fmsr, clay:K+M  least storage, with little repair traffic\n"        \
	"  raidz1, raidz2, raidz3, raid10, mirror\n"                           \
	"                  raid5, raid6, rs:K+3 on all backends, mirror:2, "   \
	"raid1\n"

struct layout_choice {
	struct store_format format;
	struct layout *layout;	     /* after layout_choice_make() */
	char alias[LAYOUT_SPEC_MAX]; /* our name for another system's */
	/* Only with --costs. */
	struct cost_file cost_file;
	struct writer costs; /* for NOTE_COSTS */
	double cost;
};

/* Reads the flags alone. Call layout_choice_free() even if it fails. */
int layout_choice_read(const struct arguments *arguments,
		       struct layout_choice *choice, struct error *error);
/* Makes the layout for that many backends, placing it by the costs if given. */
int layout_choice_make(const struct arguments *arguments, unsigned backends,
		       struct layout_choice *choice, struct error *error);
void layout_choice_free(struct layout_choice *choice);
