#include "recovery/account.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"

#include <string.h>

/* The rate is taken over the last one to two of these. */
#define RATE_WINDOW_NS 10000000000

struct mark {
	uint64_t ns, bytes;
};

struct account {
	pthread_mutex_t lock; /* all below */
	const struct repair_options *options;
	struct repair_report report;
	uint64_t start_ns, end_ns;
	struct mark older, newer;
};

struct account *account_new(void)
{
	struct account *account = memory_new(1, sizeof(*account));

	pthread_mutex_init(&account->lock, NULL);
	return account;
}

void account_free(struct account *account)
{
	pthread_mutex_destroy(&account->lock);
	free(account);
}

void account_open(struct account *account, const struct repair_options *options,
		  bool commanded)
{
	pthread_mutex_lock(&account->lock);
	account->options = options;
	account->report = (struct repair_report){
		.total = { .running = true, .commanded = commanded },
	};
	account->start_ns = clock_ns();
	account->older = account->newer = (struct mark){ account->start_ns, 0 };
	pthread_mutex_unlock(&account->lock);
}

void account_close(struct account *account)
{
	pthread_mutex_lock(&account->lock);
	account->report.total.running = false;
	account->end_ns = clock_ns();
	pthread_mutex_unlock(&account->lock);
}

static void helper_add(struct repair_report *report, uint32_t member,
		       uint64_t bytes)
{
	struct repair_helper *helpers = report->helpers;
	unsigned i = 0;

	while (i < report->helper_count && helpers[i].member < member)
		i++;
	if (i == report->helper_count || helpers[i].member != member) {
		if (report->helper_count == MEMBERS_MAX)
			return;
		memmove(&helpers[i + 1], &helpers[i],
			(report->helper_count++ - i) * sizeof(*helpers));
		helpers[i] = (struct repair_helper){ .member = member };
	}
	helpers[i].bytes += bytes;
}

static void fetched(void *context, uint32_t member, unsigned position,
		    unsigned block, uint64_t bytes)
{
	struct account *account = context;

	pthread_mutex_lock(&account->lock);
	helper_add(&account->report, member, bytes);
	if (account->options->fetched)
		account->options->fetched(account->options->context, member,
					  position, block, bytes);
	pthread_mutex_unlock(&account->lock);
}

struct mend_options account_mend_options(struct account *account)
{
	pthread_mutex_lock(&account->lock);

	struct mend_options options = {
		.topology = account->options->topology,
		.dry_run = account->options->dry_run,
		.assume_replaced = account->options->assume_replaced,
		.assume_count = account->options->assume_count,
		.fetched = fetched,
		.context = account,
	};

	pthread_mutex_unlock(&account->lock);
	return options;
}

void account_segment(struct account *account, uint64_t segment, int rc,
		     const struct mend_report *report)
{
	struct repair_progress *total = &account->report.total;
	uint64_t now = clock_ns();

	pthread_mutex_lock(&account->lock);
	total->segments += !rc;
	total->bytes_read += report->bytes_read;
	total->bytes_written += report->bytes_written;
	if (now > account->newer.ns + RATE_WINDOW_NS) {
		account->older = account->newer;
		account->newer = (struct mark){ now, total->bytes_written };
	}
	if (account->options->mended)
		account->options->mended(account->options->context, segment,
					 rc);
	pthread_mutex_unlock(&account->lock);
}

void account_metadata(struct account *account, const struct mend_report *report)
{
	pthread_mutex_lock(&account->lock);
	account->report.metadata_bytes_read += report->bytes_read;
	account->report.metadata_bytes_written += report->bytes_written;
	pthread_mutex_unlock(&account->lock);
}

void account_backlog(struct account *account,
		     const struct backlog_counts *counts)
{
	struct repair_progress *total = &account->report.total;

	pthread_mutex_lock(&account->lock);
	total->segments_waiting = counts->waiting;
	total->bytes_waiting = counts->waiting_bytes;
	total->segments_lost = counts->lost;
	total->segments_failed = counts->failed;
	account->report.segments_stranded = counts->stranded;
	pthread_mutex_unlock(&account->lock);
}

void account_report(struct account *account, struct repair_report *report)
{
	struct repair_progress *total = &report->total;

	pthread_mutex_lock(&account->lock);
	*report = account->report;

	uint64_t now = total->running ? clock_ns() : account->end_ns;
	struct mark since = account->older;

	total->seconds = (double)(now - account->start_ns) / 1e9;
	pthread_mutex_unlock(&account->lock);

	if (now > since.ns)
		total->bytes_s = (double)(total->bytes_written - since.bytes) *
				 1e9 / (double)(now - since.ns);
	if (total->bytes_s > 0)
		total->seconds_left =
			(double)total->bytes_waiting / total->bytes_s;
	else if (total->running)
		total->seconds_left = -1;
}
