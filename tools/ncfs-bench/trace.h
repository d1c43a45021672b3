/*
 * Reads a trace: a fio iolog (version 2 or 3), or a table in the MSR Cambridge
 * or the SPC format. It is checked whole before any of it is played, and kept
 * in a temporary file, so it may come from a pipe and be of any length.
 */
#pragma once

#include "fs/base/log.h"

#include <stdint.h>
#include <stdio.h>

#define TRACE_FILES_MAX 65536
#define REQUEST_BYTES_MAX (64 << 20)

struct request {
	uint64_t at;
	uint64_t time_ns; /* since the first */
	uint32_t len;
	uint16_t file;
	bool write;
};

struct trace_file {
	char *name;	/* relative, and with no ".." in it */
	uint64_t bytes; /* up to the end of the furthest request */
	uint16_t index;
};

struct trace {
	const char *format; /* "fio", "msr" or "spc" */
	bool timed;
	struct trace_file **files;
	unsigned file_count;
	uint64_t reads, writes;
	uint32_t len_max;
	FILE *spool;
};

/* "-" is standard input. -EINVAL: the error gives the line and the cause. */
int trace_load(const char *path, struct trace **trace, struct error *error);
void trace_free(struct trace *trace);

/* False: the trace has ended. */
bool trace_next(struct trace *trace, struct request *request);
void trace_rewind(struct trace *trace);

/* Folds a request into the first `bytes` of its file. */
void request_wrap(struct request *request, uint64_t bytes);
