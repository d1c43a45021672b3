/* A mutex that knows its owner, so a function can assert that it is held. */
#pragma once

#include "fs/base/clock.h"

/* A broken lock rule could damage a pool, so no build goes without these. */
#undef NDEBUG
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

struct mutex {
	pthread_mutex_t inner;
	_Atomic pthread_t owner; /* 0: none */
	atomic_uint waiters;
};

/* By this thread. */
static inline bool mutex_is_held(const struct mutex *mutex)
{
	return atomic_load_explicit(&mutex->owner, memory_order_relaxed) ==
	       pthread_self();
}

static inline void mutex_set_owner(struct mutex *mutex, pthread_t owner)
{
	atomic_store_explicit(&mutex->owner, owner, memory_order_relaxed);
}

static inline void mutex_init(struct mutex *mutex)
{
	pthread_mutex_init(&mutex->inner, NULL);
	mutex_set_owner(mutex, 0);
	mutex->waiters = 0;
}

static inline void mutex_lock(struct mutex *mutex)
{
	assert(!mutex_is_held(mutex));
	if (pthread_mutex_trylock(&mutex->inner)) {
		mutex->waiters++;
		pthread_mutex_lock(&mutex->inner);
		mutex->waiters--;
	}
	mutex_set_owner(mutex, pthread_self());
}

static inline void mutex_unlock(struct mutex *mutex)
{
	assert(mutex_is_held(mutex));
	mutex_set_owner(mutex, 0);
	pthread_mutex_unlock(&mutex->inner);
}

/*
 * It is not fair: a thread that locks it over and over keeps the others out.
 * Such a thread calls this in between.
 */
static inline void mutex_give_way(struct mutex *mutex)
{
	assert(!mutex_is_held(mutex));
	if (mutex->waiters)
		clock_sleep_ms(1);
}

/* Locks it unless this thread has. Give the result to mutex_restore(). */
static inline bool mutex_ensure(struct mutex *mutex)
{
	bool taking = !mutex_is_held(mutex);

	if (taking)
		mutex_lock(mutex);
	return taking;
}

static inline void mutex_restore(struct mutex *mutex, bool taken)
{
	if (taken)
		mutex_unlock(mutex);
}

static inline void mutex_wait(struct mutex *mutex, pthread_cond_t *cond)
{
	assert(mutex_is_held(mutex));
	pthread_cond_wait(cond, &mutex->inner);
	mutex_set_owner(mutex, pthread_self());
}

/* False: clock_ms() has reached the deadline. */
static inline bool mutex_wait_until(struct mutex *mutex, pthread_cond_t *cond,
				    uint64_t deadline_ms)
{
	assert(mutex_is_held(mutex));
	bool woken = clock_wait(cond, &mutex->inner, deadline_ms);

	mutex_set_owner(mutex, pthread_self());
	return woken;
}
