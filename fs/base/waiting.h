/*
 * Waits that are shorter than it takes to wake a thread, and a way for a thread
 * to hear that code far below it has begun to wait.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* `briefly`: it spins, and will call again. Otherwise it is about to sleep. */
typedef void waiting_fn(void *context, bool briefly);

/* For this thread only. NULL: nobody listens. */
void waiting_listen(waiting_fn *listener, void *context);
/* Says that this thread is about to sleep. */
void waiting_announce(void);
/*
 * One turn of a spin. False: sleep instead, because clock_ns() has reached
 * `until_ns`, or because other programs want the processor, and then a sleeper
 * gets it back sooner.
 */
bool waiting_spin(uint64_t until_ns);
