/*
 * A file that a trace is played on. One that ncfs-bench makes holds a pattern
 * that follows from its name and the offset, so every byte read can be checked.
 */
#pragma once

#include "fs/base/log.h"

#include <stddef.h>
#include <stdint.h>

/* What O_DIRECT asks of offsets, lengths and memory. */
#define DIRECT_ALIGN 4096

struct data_file {
	const char *name;
	int read_fd, write_fd; /* -1: not open */
	uint64_t key;
	uint64_t bytes;
	bool patterned; /* it is empty, or starts with its pattern */
	bool direct;
};

struct data_file_use {
	uint64_t bytes; /* it must be this long */
	bool direct;	/* reads bypass the page cache, where they can */
	bool writes;
};

/*
 * Opens a regular file beneath `dir_fd`, by no symbolic link. A file that is
 * missing is made, and a patterned one that is too short is made longer; no
 * other is changed. Close it also when this fails.
 */
int data_file_open(struct data_file *file, int dir_fd, const char *name,
		   const struct data_file_use *use, struct error *error);
void data_file_close(struct data_file *file);

/* `buffer` is aligned, and has room for `len` + 2 * DIRECT_ALIGN. */
int data_file_read(const struct data_file *file, uint64_t at, size_t len,
		   uint8_t *buffer, const uint8_t **bytes, struct error *error);
int data_file_write(const struct data_file *file, uint64_t at, size_t len,
		    const uint8_t *bytes, struct error *error);

void data_file_pattern(const struct data_file *file, uint64_t at, size_t len,
		       uint8_t *bytes);
/* -EIO: the error names the first byte that is not the pattern's. */
int data_file_check(const struct data_file *file, uint64_t at, size_t len,
		    const uint8_t *bytes, struct error *error);
