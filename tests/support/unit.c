#include "tests/support/unit.h"

#include <CUnit/Basic.h>
#include <ftw.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static char scratch[PATH_MAX];

void unit_pass(void)
{
	CU_PASS();
}

void unit_fail(const char *text, const char *file, unsigned line)
{
	CU_assertImplementation(CU_FALSE, line, text, file, "", CU_TRUE);
	abort();
}

void unit_differ(long long got, long long want, const char *text,
		 const char *file, unsigned line)
{
	char message[512];

	snprintf(message, sizeof(message), "%s is %lld, not %lld", text, got,
		 want);
	unit_fail(message, file, line);
}

static int remove_entry(const char *path, const struct stat *st, int type,
			struct FTW *walk)
{
	(void)st, (void)type, (void)walk;
	return remove(path);
}

void unit_remove(const char *path)
{
	nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

const char *unit_scratch(void)
{
	const char *parent = getenv("TMPDIR");

	if (scratch[0])
		return scratch;
	snprintf(scratch, sizeof(scratch), "%s/ncfs-test.XXXXXX",
		 parent ? parent : "/tmp");
	REQUIRE(mkdtemp(scratch));
	return scratch;
}

static bool is_chosen(const char *name, int argc, char **argv)
{
	for (int i = 1; i < argc; i++)
		if (strcmp(argv[i], name) == 0)
			return true;
	return argc == 1;
}

int unit_main(int argc, char **argv, const struct unit_test *tests,
	      size_t count)
{
	if (CU_initialize_registry() != CUE_SUCCESS)
		return 1;

	CU_pSuite suite = CU_add_suite(basename(argv[0]), NULL, NULL);

	for (size_t i = 0; i < count; i++)
		if (is_chosen(tests[i].name, argc, argv))
			CU_add_test(suite, tests[i].name, tests[i].run);
	CU_basic_set_mode(CU_BRM_VERBOSE);
	CU_basic_run_tests();

	bool passed = CU_get_number_of_failures() == 0 &&
		      CU_get_number_of_asserts() > 0;

	CU_cleanup_registry();
	if (scratch[0])
		unit_remove(scratch);
	return passed ? 0 : 1;
}
