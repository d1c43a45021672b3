/* A thread that has moved to its caller's processor always gets away again. */
#include "fs/base/clock.h"
#include "fs/base/workers.h"
#include "fs/mount/escort.h"
#include "tests/support/unit.h"

#include <sched.h>
#include <semaphore.h>
#include <unistd.h>

static int processors(pid_t thread)
{
	cpu_set_t set;

	REQUIRE_EQUAL(sched_getaffinity(thread, sizeof(set), &set), 0);
	return CPU_COUNT(&set);
}

static bool is_free(void)
{
	return processors(0) == processors(getpid()) &&
	       sched_getscheduler(0) == sched_getscheduler(getpid());
}

static void begin(struct escort *escort)
{
	while (is_free())
		escort_follow(escort, getpid());
}

static sem_t started;

static void *require_free(void *context)
{
	while (sem_wait(&started))
		;
	REQUIRE(is_free());
	return context;
}

static void *escort_the_main_thread(void *escort)
{
	begin(escort);
	escort_leave(escort);
	REQUIRE(is_free());

	begin(escort);
	escort_follow(escort, getppid());
	REQUIRE(is_free());
	for (int i = 0; i < 1000; i++) {
		escort_follow(escort, i % 2 ? getppid() : getpid());
		REQUIRE(is_free());
	}

	begin(escort);

	pthread_t child = thread_start(require_free, NULL);

	sem_post(&started);
	pthread_join(child, NULL);

	/* As if it starved: the rescuer alone can end this. */
	escort_leave(escort);
	begin(escort);
	while (!is_free())
		clock_sleep_ms(1);
	escort_leave(escort);
	return NULL;
}

static void it_ends_by_itself_by_another_caller_or_by_rescue(void)
{
	if (processors(0) < 2 || sched_getscheduler(0) != SCHED_OTHER)
		return;

	struct escort *escort = escort_new();

	sem_init(&started, 0, 0);
	pthread_join(thread_start(escort_the_main_thread, escort), NULL);
	escort_free(escort);
}

UNIT_MAIN(UNIT(it_ends_by_itself_by_another_caller_or_by_rescue))
