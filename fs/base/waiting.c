#include "fs/base/waiting.h"

#include "fs/base/clock.h"

#include <sched.h>
#include <stdatomic.h>

#define CROWDED_NS 500000 /* a yield this long ran another program */
#define CALM_NS 100000000 /* no spinning for so long after that */

static _Thread_local waiting_fn *own_listener;
static _Thread_local void *own_context;
static _Atomic uint64_t calm_until_ns;

void waiting_listen(waiting_fn *listener, void *context)
{
	own_listener = listener;
	own_context = context;
}

void waiting_announce(void)
{
	if (own_listener)
		own_listener(own_context, false);
}

bool waiting_spin(uint64_t until_ns)
{
	uint64_t before_ns = clock_ns();

	if (before_ns >= until_ns || before_ns < calm_until_ns)
		return false;
	if (own_listener)
		own_listener(own_context, true);
	sched_yield();

	uint64_t after_ns = clock_ns();

	if (after_ns - before_ns > CROWDED_NS)
		calm_until_ns = after_ns + CALM_NS;
	return true;
}
