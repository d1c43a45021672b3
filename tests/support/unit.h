/* Runs a table of CUnit tests. */
#pragma once

#include <CUnit/CUnit.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

struct unit_test {
	const char *name;
	void (*run)(void);
};

/* clang-format off */
#define UNIT(function) { #function, function }
/* clang-format on */

/* Arguments name the tests to run; with none, all run. */
#define UNIT_MAIN(...)                                                         \
	int main(int argc, char **argv)                                        \
	{                                                                      \
		static const struct unit_test tests[] = { __VA_ARGS__ };       \
		return unit_main(argc, argv, tests,                            \
				 sizeof(tests) / sizeof(tests[0]));            \
	}

/* Ends the test when false, in a way that the static analyser can follow. */
#define REQUIRE(condition)                                                     \
	((condition) ? unit_pass() : unit_fail(#condition, __FILE__, __LINE__))

/* Ends the test, showing both values, when two integers differ. */
#define REQUIRE_EQUAL(got, want)                                               \
	unit_equal((long long)(got), (long long)(want), #got, __FILE__,        \
		   __LINE__)

int unit_main(int argc, char **argv, const struct unit_test *tests,
	      size_t count);
void unit_pass(void);
_Noreturn void unit_fail(const char *text, const char *file, unsigned line);
_Noreturn void unit_differ(long long got, long long want, const char *text,
			   const char *file, unsigned line);

static inline void unit_equal(long long got, long long want, const char *text,
			      const char *file, unsigned line)
{
	if (got != want)
		unit_differ(got, want, text, file, line);
	unit_pass();
}

/* A directory under $TMPDIR that is removed when the test program ends. */
const char *unit_scratch(void);
/* Removes a file or a tree. */
void unit_remove(const char *path);
