#include "fs/base/clock.h"

#include <errno.h>
#include <time.h>

static struct timespec from_ms(uint64_t ms)
{
	return (struct timespec){ (time_t)(ms / 1000),
				  (long)(ms % 1000) * 1000000 };
}

uint64_t clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t clock_ms(void)
{
	return clock_ns() / 1000000;
}

void clock_sleep_ms(uint64_t ms)
{
	struct timespec left = from_ms(ms);

	while (nanosleep(&left, &left) && errno == EINTR)
		;
}

bool clock_wait(pthread_cond_t *cond, pthread_mutex_t *lock,
		uint64_t deadline_ms)
{
	struct timespec until = from_ms(deadline_ms);

	return pthread_cond_clockwait(cond, lock, CLOCK_MONOTONIC, &until) !=
	       ETIMEDOUT;
}
