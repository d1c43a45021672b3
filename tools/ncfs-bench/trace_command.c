/* ncfs-bench trace: writes a Zipf trace as an iolog that fio reads too. */
#include "fs/base/util.h"
#include "tools/ncfs-bench/commands.h"
#include "tools/ncfs-bench/trace.h"
#include "tools/ncfs-bench/zipf.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct settings {
	struct zipf_options zipf;
	uint64_t requests, files;
};

static int settings_read(const struct arguments *arguments,
			 struct settings *settings, struct error *error)
{
	struct zipf_options *zipf = &settings->zipf;

	*settings = (struct settings){
		.zipf = { .alpha = 1,
			  .bytes = 256 * MIB,
			  .request_bytes = 64 * KIB,
			  .clustered = flag_given(arguments, "clustered"),
			  .seed = 1 },
		.requests = 100000,
		.files = 1,
	};
	if (flag_real(arguments, "alpha", 0, ZIPF_ALPHA_MAX, &zipf->alpha,
		      error) ||
	    flag_number(arguments, "requests", 1, UINT64_MAX,
			&settings->requests, error) ||
	    flag_number(arguments, "files", 1, TRACE_FILES_MAX,
			&settings->files, error) ||
	    flag_number(arguments, "shift", 1, UINT64_MAX, &zipf->shift_every,
			error) ||
	    flag_number(arguments, "seed", 0, UINT64_MAX, &zipf->seed, error) ||
	    flag_size_within(arguments, "size", 1, BIT(60), &zipf->bytes,
			     error) ||
	    flag_size_within(arguments, "request-size", 1, REQUEST_BYTES_MAX,
			     &zipf->request_bytes, error))
		return -EINVAL;
	zipf->item_bytes = zipf->request_bytes;
	if (flag_size_within(arguments, "item-size", zipf->request_bytes,
			     BIT(60), &zipf->item_bytes, error))
		return -EINVAL;
	if (zipf->bytes / zipf->item_bytes < settings->files)
		return error_set(error, -EINVAL,
				 "--size is too small: each file needs an item "
				 "of %" PRIu64 " bytes",
				 zipf->item_bytes);
	return 0;
}

static void print_for_files(const struct settings *settings, const char *action)
{
	for (uint64_t i = 0; i < settings->files; i++)
		printf("data.%" PRIu64 " %s\n", i, action);
}

static int trace_run(const struct arguments *arguments)
{
	struct settings settings;
	struct error error;
	struct zipf zipf;

	if (settings_read(arguments, &settings, &error))
		return program_fail(-EINVAL, &error);
	zipf_start(&zipf, &settings.zipf);

	uint64_t file_bytes =
		howmany(zipf.items, settings.files) * settings.zipf.item_bytes;

	puts("fio version 2 iolog");
	print_for_files(&settings, "add");
	print_for_files(&settings, "open");
	for (uint64_t i = 0; i < settings.requests && !ferror(stdout); i++) {
		uint64_t at = zipf_next(&zipf);

		printf("data.%" PRIu64 " read %" PRIu64 " %" PRIu64 "\n",
		       at / file_bytes, at % file_bytes,
		       settings.zipf.request_bytes);
	}
	print_for_files(&settings, "close");
	return EXIT_DONE;
}

static const struct flag flags[] = {
	{ .name = "alpha",
	  .value = "A",
	  .help = "the skew, from 0 (uniform) to 2; default 1" },
	{ .name = "requests",
	  .value = "N",
	  .help = "how many reads; default 100000" },
	{ .name = "size",
	  .value = "N",
	  .help = "of all the data; default 256M" },
	{ .name = "files",
	  .value = "N",
	  .help = "that share the data; default 1" },
	{ .name = "request-size",
	  .value = "N",
	  .help = "of a read; default 64K" },
	{ .name = "item-size",
	  .value = "N",
	  .help = "of the range that has one popularity; default: that of a "
		  "read" },
	{ .name = "clustered",
	  .help = "put the hot items side by side; they are scattered "
		  "otherwise" },
	{ .name = "shift",
	  .value = "N",
	  .help = "move the hot set every N reads" },
	{ .name = "seed", .value = "N", .help = "default 1" },
	{ 0 },
};

const struct command trace_command = {
	.name = "trace",
	.summary = "Writes a seeded Zipf read trace, as a fio iolog.",
	.flags = flags,
	.run = trace_run,
};
