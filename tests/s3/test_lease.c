/* One writer at a time, against the real gateway. */
#include "fs/base/clock.h"
#include "fs/base/workers.h"
#include "tests/s3/fixture.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define TERM_MS 1000

static struct backend *brief_at(const char *place, const char *url_variable)
{
	struct s3_settings settings = settings_at(url_variable);

	settings.lease_ms = TERM_MS;
	settings.retry_ms = 1;
	return backend_with(place, settings);
}

static void a_killed_writer_frees_it_at_once(void)
{
	int status;

	fflush(NULL);

	pid_t child = fork();
	struct backend *s3 = backend_at("one-c/killed");

	if (child == 0) {
		if (s3->ops->claim(s3, NULL) == 0)
			raise(SIGKILL);
		_exit(1);
	}
	REQUIRE(waitpid(child, &status, 0) == child && WIFSIGNALED(status));
	REQUIRE_EQUAL(count_keys("one-c/killed"), 1);
	REQUIRE_EQUAL(s3->ops->prepare(s3, false, NULL), 0);
	REQUIRE_EQUAL(s3->ops->claim(s3, NULL), 0);
	s3->ops->close(s3);
}

static void a_second_writer_is_refused(void)
{
	struct backend *first = backend_at("one-c/second");
	struct backend *second = backend_at("one-c/second");

	REQUIRE_EQUAL(first->ops->claim(first, NULL), 0);
	REQUIRE_EQUAL(first->ops->claim(first, NULL), 0);
	REQUIRE_EQUAL(count_names(second, ""), 0);
	REQUIRE_EQUAL(second->ops->claim(second, NULL), -EBUSY);
	REQUIRE_EQUAL(put_text(second, "x", "x"), -ESTALE);
	first->ops->close(first);
	REQUIRE_EQUAL(second->ops->claim(second, NULL), 0);
	REQUIRE_EQUAL(put_text(second, "x", "x"), 0);
	second->ops->close(second);
}

static atomic_int winners, losers;

static void *contend(void *context)
{
	struct backend *s3 = context;
	int rc = s3->ops->claim(s3, NULL);

	winners += rc == 0;
	losers += rc == -EBUSY;
	return NULL;
}

static void one_of_many_contenders_wins(void)
{
	struct backend *all[6];
	pthread_t threads[6];

	for (int round = 1; round <= 10; round++) {
		for (int i = 0; i < 6; i++)
			all[i] = backend_at("one-c/race");
		for (int i = 0; i < 6; i++)
			threads[i] = thread_start(contend, all[i]);
		for (int i = 0; i < 6; i++)
			pthread_join(threads[i], NULL);
		for (int i = 0; i < 6; i++)
			all[i]->ops->close(all[i]);
		REQUIRE_EQUAL(winners, round);
		REQUIRE_EQUAL(losers, 5 * round);
	}
}

static void a_writer_that_was_cut_off_stays_out(void)
{
	struct backend *old = brief_at("one-c/cut", "S3_FAULTY_URL");
	struct backend *new = backend_at("one-c/cut");

	REQUIRE_EQUAL(old->ops->claim(old, NULL), 0);
	inject("slow-down", "ANY", 1000000);
	for (int i = 0; new->ops->claim(new, NULL); i++) {
		REQUIRE(i < 600);
		clock_sleep_ms(100);
	}
	inject("none", "ANY", 0);
	REQUIRE_EQUAL(put_text(old, "x", "stale"), -ESTALE);
	REQUIRE_EQUAL(append_text(old, "x", 0, "stale"), -ESTALE);
	REQUIRE_EQUAL(old->ops->remove(old, "x"), -ESTALE);
	old->ops->close(old);
	/* Nothing was written, and the new lease still stands. */
	REQUIRE_EQUAL(count_keys("one-c/cut"), 1);
	REQUIRE_EQUAL(count_names(new, ""), 0);
	new->ops->close(new);
}

static void renewal_keeps_it_past_its_term(void)
{
	struct s3_settings settings = settings_at("S3_URL");

	settings.lease_ms = 3 * TERM_MS;

	struct backend *first = backend_with("one-c/renew", settings);
	struct backend *second = backend_at("one-c/renew");

	REQUIRE_EQUAL(first->ops->claim(first, NULL), 0);
	clock_sleep_ms(settings.lease_ms + 2100);
	REQUIRE_EQUAL(second->ops->claim(second, NULL), -EBUSY);
	first->ops->close(first);
	second->ops->close(second);
}

static void writes_stop_without_the_anchor(void)
{
	struct backend *s3 = brief_at("one-c/anchor", "S3_URL");
	struct backend *other = backend_at("one-c/anchor");

	REQUIRE_EQUAL(s3->ops->claim(s3, "label-0"), -ENOTCONN);
	REQUIRE_EQUAL(put_text(s3, "x", "x"), -ENOTCONN);
	REQUIRE_EQUAL(count_keys("one-c/anchor"), 0);
	REQUIRE_EQUAL(put_text(other, "label-0", "label"), 0);
	REQUIRE_EQUAL(s3->ops->claim(s3, "label-0"), 0);
	REQUIRE_EQUAL(put_text(s3, "x", "x"), 0);
	REQUIRE_EQUAL(other->ops->remove(other, "label-0"), 0);
	clock_sleep_ms(TERM_MS);
	REQUIRE_EQUAL(put_text(s3, "y", "y"), -ENOTCONN);
	s3->ops->close(s3);
	other->ops->close(other);
}

static void survives_a_lost_answer_and_a_plain_server(void)
{
	static const char *const faults[] = { "lose-answer", "no-conditions" };

	for (int i = 0; i < 2; i++) {
		struct backend *s3 = backend_with("one-c/faults",
						  settings_at("S3_FAULTY_URL"));

		for (int claims = 0; claims < 2; claims++) {
			inject(faults[i], "PUT", 1);
			REQUIRE_EQUAL(s3->ops->claim(s3, NULL), 0);
			REQUIRE_EQUAL(inject("none", "ANY", 0), 0);
		}
		REQUIRE_EQUAL(count_keys("one-c/faults"), 1);
		s3->ops->close(s3);
	}
}

UNIT_MAIN(UNIT(a_killed_writer_frees_it_at_once),
	  UNIT(a_second_writer_is_refused), UNIT(one_of_many_contenders_wins),
	  UNIT(a_writer_that_was_cut_off_stays_out),
	  UNIT(renewal_keeps_it_past_its_term),
	  UNIT(writes_stop_without_the_anchor),
	  UNIT(survives_a_lost_answer_and_a_plain_server))
