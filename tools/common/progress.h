/* A progress bar on standard error, drawn only if that is a terminal. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Start from { .label = "rebuilding" }. For one thread at a time. */
struct progress_bar {
	const char *label;
	bool counts; /* of things, where the default is bytes */
	bool drawn;
	uint64_t started_ms, drawn_ms;
	uint64_t first_done;
	uint64_t since_ms, line_ms; /* for progress_bar_tell() */
};

/* Shows the share done, the rate and the time left. False: it is not drawn. */
bool progress_bar_show(struct progress_bar *bar, uint64_t done, uint64_t total);
/* The same figures as a message, for a log. Call progress_bar_show() too. */
void progress_bar_log(const struct progress_bar *bar, uint64_t done,
		      uint64_t total);
/*
 * A bar on a terminal; elsewhere a line now and then, ever less often. Set
 * `since_ms` to when the work began.
 */
void progress_bar_tell(struct progress_bar *bar, uint64_t done, uint64_t total);
/* Wipes the bar: call it at the end, and before printing anything else. */
void progress_bar_clear(struct progress_bar *bar);
