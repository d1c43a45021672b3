/* Messages for people: logged as things happen, or handed to the caller. */
#pragma once

#include <stdbool.h>

#define PRINTF_LIKE(n) __attribute__((format(printf, n, (n) + 1)))

enum log_level {
	LOG_LEVEL_ERROR,
	LOG_LEVEL_WARNING,
	LOG_LEVEL_INFO,
};

/* Both default to standard error only, at every level. */
void log_to_stderr(bool on);
void log_to_syslog(bool on);

/* Prints "PROGRAM: message". Control characters in it are escaped. */
PRINTF_LIKE(2) void log_message(enum log_level level, const char *format, ...);

#define log_error(...) log_message(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LOG_LEVEL_INFO, __VA_ARGS__)

/* Why a call failed. By custom, -EINVAL means that the input was at fault. */
struct error {
	char text[2048];
};

/* Takes a NULL error too. */
PRINTF_LIKE(2) void error_format(struct error *error, const char *format, ...);

/* Fills `error` and gives `code`: return error_set(error, -EIO, "..."); */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), (code))
