#include "fs/mount/escort.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "fs/mount/callers.h"

#include <sched.h>
#include <semaphore.h>
#include <unistd.h>

/* Requests of one caller in a row, before each look at where it runs. */
#define RUN_REQUESTS 24
#define TICK_MS 2
/* The pause after a rescue doubles, unless the escort had outlasted the least.
 */
#define PAUSE_MS_MIN 8
#define PAUSE_MS_MAX 2048

/* It has no lock, for a thread that starves could be holding that. */
struct escort {
	pthread_t rescuer;
	sem_t begun;
	atomic_bool may_idle, stopping;
	_Atomic pid_t caller;
	atomic_uint run, requests;
	_Atomic pid_t thread; /* or 0, which only that thread sets */
	atomic_int processor; /* -1: it has been rescued */
	_Atomic uint64_t since_ms, paused_until_ms;
};

static pid_t own_id(void)
{
	static _Thread_local pid_t id;

	if (!id)
		id = gettid();
	return id;
}

static bool policy_set(pid_t thread, int policy)
{
	return !sched_setscheduler(thread, policy, &(struct sched_param){ 0 });
}

static void release(pid_t thread)
{
	cpu_set_t set;

	policy_set(thread, SCHED_OTHER);
	if (!sched_getaffinity(getpid(), sizeof(set), &set))
		sched_setaffinity(thread, sizeof(set), &set);
}

/* Watches until no thread escorts. Returns the next pause. */
static uint64_t watch(struct escort *escort, uint64_t pause_ms)
{
	while (escort->thread) {
		unsigned seen = escort->requests;

		clock_sleep_ms(TICK_MS);

		pid_t thread = escort->thread;
		uint64_t now_ms = clock_ms();

		if (!thread || escort->requests != seen)
			continue;
		if (atomic_exchange(&escort->processor, -1) >= 0) {
			pause_ms = now_ms - escort->since_ms > PAUSE_MS_MIN
					   ? PAUSE_MS_MIN
					   : MIN(2 * pause_ms, PAUSE_MS_MAX);
			escort->paused_until_ms = now_ms + pause_ms;
		}
		release(thread);
	}
	return pause_ms;
}

static void *rescue(void *context)
{
	struct escort *escort = context;
	uint64_t pause_ms = PAUSE_MS_MIN;

	while (!escort->stopping)
		if (!sem_wait(&escort->begun))
			pause_ms = watch(escort, pause_ms);
	return NULL;
}

/* Anyone may take the idle policy, but leaving it is a privilege. */
static void *try_idling(void *context)
{
	struct escort *escort = context;

	escort->may_idle =
		policy_set(0, SCHED_IDLE) && policy_set(0, SCHED_OTHER);
	return NULL;
}

struct escort *escort_new(void)
{
	struct escort *escort = memory_new(1, sizeof(*escort));

	sem_init(&escort->begun, 0, 0);
	pthread_join(thread_start(try_idling, escort), NULL);
	escort->rescuer = thread_start(rescue, escort);
	return escort;
}

void escort_free(struct escort *escort)
{
	escort->stopping = true;
	sem_post(&escort->begun);
	pthread_join(escort->rescuer, NULL);
	sem_destroy(&escort->begun);
	free(escort);
}

/* What the owner has set for the process comes first. */
static bool may_run_on(int processor)
{
	cpu_set_t set;

	return processor >= 0 && processor < CPU_SETSIZE &&
	       sched_getscheduler(getpid()) == SCHED_OTHER &&
	       !sched_getaffinity(getpid(), sizeof(set), &set) &&
	       CPU_COUNT(&set) > 1 && CPU_ISSET(processor, &set);
}

static void join(struct escort *escort, int processor)
{
	pid_t thread = 0;
	cpu_set_t set;

	if (atomic_compare_exchange_strong(&escort->thread, &thread,
					   own_id())) {
		escort->since_ms = clock_ms();
		sem_post(&escort->begun);
	} else if (thread != own_id()) {
		return;
	}
	escort->processor = processor;
	CPU_ZERO(&set);
	CPU_SET(processor, &set);
	sched_setaffinity(0, sizeof(set), &set);
	if (escort->may_idle)
		policy_set(0, SCHED_IDLE);
}

void escort_follow(struct escort *escort, pid_t caller)
{
	escort->requests++;
	if (escort->thread && escort->processor < 0)
		escort_leave(escort);
	if (caller && atomic_exchange(&escort->caller, caller) != caller)
		escort_leave(escort);
	if (!caller || ++escort->run % RUN_REQUESTS ||
	    clock_ms() < escort->paused_until_ms)
		return;

	int processor = caller_processor(caller);

	if (escort->thread && processor == escort->processor)
		return;
	if (may_run_on(processor))
		join(escort, processor);
	else
		escort_leave(escort);
}

void escort_leave(struct escort *escort)
{
	escort->run = 0;
	if (escort->thread != own_id())
		return;
	release(0);
	escort->thread = 0;
}
