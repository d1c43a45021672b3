/* Monotonic time, and waiting by it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

uint64_t clock_ns(void);
uint64_t clock_ms(void);
void clock_sleep_ms(uint64_t ms);

/* Waits on `cond` until clock_ms() reaches `deadline_ms`. False: it has. */
bool clock_wait(pthread_cond_t *cond, pthread_mutex_t *lock,
		uint64_t deadline_ms);
