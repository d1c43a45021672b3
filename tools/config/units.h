/*
 * Numbers as people type them. Units are case-blind and may follow a space; a
 * fraction ("1.5G") is rounded down. Each parser gives 0 or -EINVAL, with an
 * error that quotes the text, for the caller to prefix with the option's name.
 */
#pragma once

#include "fs/base/log.h"

#include <stdint.h>

#define UNITS_TEXT_MAX 32

/* "4096", "64K", "4MB", "2GiB": each unit is a power of 1024. */
int size_parse(const char *text, uint64_t *bytes, struct error *error);
/* A size, with or without "/s". */
int rate_parse(const char *text, uint64_t *bytes_per_s, struct error *error);
/* "250ms", "30s", "10m", "2h", "1d". A bare number is seconds. */
int duration_parse(const char *text, uint64_t *ms, struct error *error);
/* "10%" or "2.5", above 0 and up to 100: a share of 1. */
int share_parse(const char *text, double *share, struct error *error);
/* Decimal digits only, from `min` to `max`. */
int count_parse(const char *text, uint64_t min, uint64_t max, uint64_t *count,
		struct error *error);

/* The shortest text that parses back to the very same value. Return `text`. */
const char *size_spell(uint64_t bytes, char text[UNITS_TEXT_MAX]);
const char *duration_spell(uint64_t ms, char text[UNITS_TEXT_MAX]);
/* "zstd", "zstd:9", or "none" for 0. */
int compression_parse(const char *text, unsigned *level, struct error *error);
