#include "tools/ncfs/status_text.h"

#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/pool/advice.h"
#include "tools/pool/cli.h"

#include <inttypes.h>
#include <strings.h>

static void print_heading(const struct pool_status *status)
{
	char *verdict = advice_verdict(status);

	print_path("pool     ", status->pool, ", ");
	if (status->mountpoint)
		print_path(status->read_only ? "mounted read-only at "
					     : "mounted at ",
			   status->mountpoint, "\n");
	else
		printf("not mounted\n");
	printf("state    %s: %s\n", pool_state_names[status->state], verdict);
	free(verdict);
}

static void print_layout(const struct pool_status *status)
{
	const struct segment_counts *segments = &status->segments;

	printf("layout   %s, %u wide, with %s blocks in %s segments\n",
	       status->layout, status->width,
	       human_bytes(status->block_bytes).text,
	       human_bytes(status->segment_bytes).text);
	if (status->hot_layout)
		printf("hot      %s in %s, which up to %g%% of the data may "
		       "have\n",
		       human_bytes(status->hot_bytes).text, status->hot_layout,
		       100 * status->hot_share);
	if (status->hot_unfit)
		print_path("hot      none: ", status->hot_unfit, "\n");
	printf("space    %s used, %s free\n",
	       human_bytes(status->space.used_bytes).text,
	       human_bytes(status->space.free_bytes).text);
	if (status->compress && !status->locked &&
	    (status->space.saved_bytes ||
	     strcasecmp(status->compress, "none") != 0))
		printf("compress %s: the ratio is %.2f, which saves %s\n",
		       status->compress, status->compression_ratio,
		       human_bytes(status->space.saved_bytes).text);
	printf("segments %" PRIu64, segments->total);
	if (segments->damaged)
		printf(", %" PRIu64 " damaged", segments->damaged);
	if (segments->lost)
		printf(", %" PRIu64 " lost", segments->lost);
	if (segments->outdated)
		printf(", %" PRIu64 " outdated", segments->outdated);
	putchar('\n');
}

/* Frees `start`. */
static char *with_pace(char *start, const struct work_status *work)
{
	bool timed = work->seconds_left >= 0;
	char *line = memory_printf(
		"%s, %s/s%s%s%s", start,
		human_bytes((uint64_t)work->bytes_s).text, timed ? ", " : "",
		timed ? human_seconds(work->seconds_left).text : "",
		timed ? " left" : "");

	free(start);
	return line;
}

static char *scrub_line(const struct pool_status *status)
{
	const struct work_status *scrub = status->scrub;
	const struct scrub_summary *last = status->last_scrub;

	if (scrub)
		return with_pace(memory_printf("scrub    %" PRIu64
					       " of %" PRIu64 " segments",
					       scrub->segments_done,
					       scrub->segments_total),
				 scrub);
	if (!last)
		return memory_string("scrub    never");
	return memory_printf("scrub    %s: %s checked, blocks healed: %" PRIu64
			     ", files lost: %" PRIu64,
			     human_date(last->finished).text,
			     human_bytes(last->bytes_checked).text,
			     last->blocks_healed, last->files_lost);
}

char *work_line(const struct pool_status *status)
{
	const struct work_status *rebuild = status->rebuild;

	if (!rebuild)
		return scrub_line(status);
	return with_pace(memory_printf("rebuild  %s of %s",
				       human_bytes(rebuild->bytes_done).text,
				       human_bytes(rebuild->bytes_total).text),
			 rebuild);
}

static void print_work(const struct pool_status *status)
{
	char *work = work_line(status), *scrub = scrub_line(status);

	if (status->rebuild)
		puts(work);
	puts(scrub);
	free(scrub);
	free(work);
}

/* The address goes last: it is of any length, in characters of any width. */
static void start_row(const char *state, const char *holds, const char *room,
		      const char *errors, const char *address)
{
	printf("%-8s %9s %9s %12s", state, holds, room, errors);
	print_path("  ", address, "");
}

static void print_backend(const struct backend_status *backend, bool locked)
{
	bool known = backend->id, online = backend->state == MEMBER_ONLINE;
	struct human holds = human_bytes(backend->shard_bytes);
	struct human room = human_bytes(backend->free_bytes);
	char *errors = memory_printf(
		"%" PRIu64 "/%" PRIu64 "/%" PRIu64, backend->read_errors,
		backend->write_errors, backend->checksum_errors);

	start_row(member_state_names[backend->state],
		  known && !locked ? holds.text : "-",
		  known && online ? room.text : "-", known ? errors : "-",
		  backend->address);
	if (backend->replaced_by)
		print_path(" (being replaced by ", backend->replaced_by, ")");
	else if (backend->leaving)
		printf(" (being removed)");
	else if (online && backend->absent_bytes)
		printf(" (%s to rebuild)",
		       human_bytes(backend->absent_bytes).text);
	putchar('\n');
	free(errors);
}

static void print_features(const struct pool_status *status)
{
	const struct strings *names = &status->features;

	for (size_t i = 0; i < names->count; i++)
		print_path(i ? ", " : "features ", names->items[i],
			   i + 1 < names->count ? "" : "\n");
}

void print_status(const struct pool_status *status)
{
	print_heading(status);
	if (status->opened) {
		print_layout(status);
		print_features(status);
		if (status->locked)
			puts("locked   without the passphrase, space and "
			     "segments are as of the last unmount");
		else
			print_work(status);
	}
	putchar('\n');
	start_row("STATE", "HOLDS", "FREE", "ERRORS R/W/C", "BACKEND");
	putchar('\n');
	for (size_t i = 0; i < status->backend_count; i++)
		print_backend(&status->backends[i], status->locked);
	for (size_t i = 0; i < status->spares.count; i++) {
		start_row("spare", "-", "-", "-", status->spares.items[i]);
		putchar('\n');
	}
	for (size_t i = 0; i < status->advice.count; i++)
		printf("%s%s\n", i ? "" : "\n", status->advice.items[i]);
}

void status_advise(struct pool_status *status, const char *typed)
{
	char *sharing = advice_sharing(status->most_on_one_device,
				       status->layout_tolerance);

	strings_free(&status->advice);
	status->advice = advice_next(status, cli_pool_name(typed, status));
	if (sharing)
		strings_add(&status->advice,
			    memory_printf("warning: %s", sharing));
	free(sharing);
}

void print_change(const struct pool_result *result)
{
	const struct repair_progress *total = &result->repair.total;
	const struct pool_status *status = result->status;
	char *verdict = advice_verdict(status);

	if (total->bytes_written)
		printf("wrote %s in %s\n",
		       human_bytes(total->bytes_written).text,
		       human_seconds(total->seconds).text);
	printf("%s on %zu %s, %s free: %s\n", status->layout,
	       status->backend_count,
	       plural(status->backend_count, "backend", "backends"),
	       human_bytes(status->space.free_bytes).text, verdict);
	free(verdict);
}
