/* What a server or a network does wrong, injected before the real gateway. */
#include "fs/base/util.h"
#include "tests/s3/fixture.h"

#include <errno.h>
#include <string.h>

static struct backend *faulty_at(const char *place, unsigned retry_ms)
{
	struct s3_settings settings = settings_at("S3_FAULTY_URL");

	settings.retry_ms = retry_ms;
	return backend_with(place, settings);
}

static int faults_left(void)
{
	return inject("none", "ANY", 0);
}

static void passing_faults_are_outlasted(void)
{
	static const char *const kinds[] = { "internal", "slow-down",
					     "throttle", "timeout",
					     "lose-answer" };
	struct backend *s3 = faulty_at("one-d/passing", 0);

	for (size_t i = 0; i < COUNT_OF(kinds); i++) {
		inject(kinds[i], "PUT", 3);
		REQUIRE_EQUAL(put_text(s3, "x", kinds[i]), 0);
		REQUIRE_EQUAL(inject(kinds[i], "GET", 2), 0);
		REQUIRE(holds_text(s3, "x", kinds[i]));
		REQUIRE_EQUAL(inject(kinds[i], "DELETE", 2), 0);
		REQUIRE_EQUAL(s3->ops->remove(s3, "x"), 0);
		REQUIRE_EQUAL(faults_left(), 0);
		REQUIRE_EQUAL(count_names(s3, ""), 0);
	}
	s3->ops->close(s3);
}

static void damage_on_the_way_is_caught(void)
{
	struct backend *s3 = faulty_at("one-d/damage", 0);
	char got[8] = "";

	inject("flip", "PUT", 2);
	REQUIRE_EQUAL(put_text(s3, "x", "0123456789"), 0);
	REQUIRE_EQUAL(inject("cut", "GET", 2), 0);
	REQUIRE_EQUAL(read_at(s3, "x", 0, got, 7), 0);
	REQUIRE(strcmp(got, "0123456") == 0);
	REQUIRE_EQUAL(inject("no-range", "GET", 1), 0);
	REQUIRE_EQUAL(read_at(s3, "x", 2, got, 3), -EIO);
	s3->ops->close(s3);
}

static void a_bad_listing_is_never_a_short_one(void)
{
	struct backend *s3 = faulty_at("one-d/listing", 0);

	REQUIRE_EQUAL(put_text(s3, "x", "x"), 0);
	inject("bad-xml", "GET", 2);
	REQUIRE_EQUAL(count_names(s3, ""), 1);
	inject("bad-xml", "GET", 100);
	REQUIRE_EQUAL(count_names(s3, ""), -EIO);
	inject("endless", "GET", 100);
	REQUIRE_EQUAL(count_names(s3, ""), -EIO);
	REQUIRE_EQUAL(faults_left(), 98);
	s3->ops->close(s3);
}

static void backs_off_gives_up_and_comes_back(void)
{
	struct backend *s3 = faulty_at("one-d/down", 500);

	inject("slow-down", "ANY", 1000);
	REQUIRE_EQUAL(put_text(s3, "x", "x"), -ENOTCONN);
	REQUIRE(faults_left() >= 1000 - 6);
	REQUIRE_EQUAL(put_text(s3, "x", "x"), 0);
	s3->ops->close(s3);
}

static void a_refusal_is_quick_and_shows_no_key(void)
{
	struct backend *s3 = faulty_at("one-d/refusal", 0);
	struct error error;

	inject("denied", "ANY", 10);
	REQUIRE_EQUAL(s3->ops->prepare(s3, false, &error), -ENOTCONN);
	REQUIRE(strstr(error.text, "AccessDenied"));
	REQUIRE(!strstr(error.text, "Credential="));
	REQUIRE_EQUAL(inject("redirect", "ANY", 10), 8);
	REQUIRE_EQUAL(s3->ops->prepare(s3, false, &error), -ENOTCONN);
	REQUIRE_EQUAL(faults_left(), 9);
	s3->ops->close(s3);
}

static void a_failed_append_does_not_show_through(void)
{
	struct backend *s3 = faulty_at("one-d/append", 1);
	struct backend *reader = backend_at("one-d/append");

	REQUIRE_EQUAL(s3->ops->claim(s3, NULL), 0);
	REQUIRE_EQUAL(append_text(s3, "j", 0, "kept "), 0);
	inject("lose-answer", "PUT", 10);
	REQUIRE(append_text(s3, "j", 5, "stored but failed") < 0);
	faults_left();
	REQUIRE(holds_text(reader, "j", "kept stored but failed"));
	REQUIRE_EQUAL(append_text(s3, "j", 5, "new"), 0);
	REQUIRE(holds_text(reader, "j", "kept new"));
	s3->ops->close(s3);
	reader->ops->close(reader);
}

static void a_merge_that_stops_halfway_loses_nothing(void)
{
	static const char text[] = "abcdefghijklmnopqrstuvwxyz012345";
	struct backend *s3 = faulty_at("one-d/merge", 1);
	struct backend *reader = backend_at("one-d/merge");

	REQUIRE_EQUAL(s3->ops->claim(s3, NULL), 0);
	for (size_t i = 0; i < strlen(text); i++) {
		if (i == 31)
			inject("internal", "DELETE", 1);
		REQUIRE_EQUAL(s3->ops->append(s3, "j", i, text + i, 1), 0);
	}
	REQUIRE_EQUAL(faults_left(), 0);
	REQUIRE(count_keys("one-d/merge") > 2);
	REQUIRE(holds_text(s3, "j", text) && holds_text(reader, "j", text));
	REQUIRE_EQUAL(append_text(s3, "j", 32, "!"), 0);
	REQUIRE_EQUAL(count_keys("one-d/merge"), 3);
	s3->ops->close(s3);
	reader->ops->close(reader);
}

UNIT_MAIN(UNIT(passing_faults_are_outlasted), UNIT(damage_on_the_way_is_caught),
	  UNIT(a_bad_listing_is_never_a_short_one),
	  UNIT(backs_off_gives_up_and_comes_back),
	  UNIT(a_refusal_is_quick_and_shows_no_key),
	  UNIT(a_failed_append_does_not_show_through),
	  UNIT(a_merge_that_stops_halfway_loses_nothing))
