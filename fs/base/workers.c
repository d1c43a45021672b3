#include "fs/base/workers.h"

#include "fs/base/log.h"
#include "fs/base/memory.h"

#include <sched.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

struct workers {
	pthread_mutex_t lock; /* all below */
	pthread_cond_t wake;
	struct job *head;
	struct job **tail;
	unsigned queued, idle, started, running, limit;
	bool stopping;
	void (*done)(void *context); /* set when abandoned */
	void *context;
	pthread_t threads[];
};

/* Else it would inherit what its starter has set for itself alone. */
static void schedule_as_process(pthread_t thread)
{
	struct sched_param priority;
	cpu_set_t set;

	if (!sched_getparam(getpid(), &priority))
		pthread_setschedparam(thread, sched_getscheduler(getpid()),
				      &priority);
	if (!sched_getaffinity(getpid(), sizeof(set), &set))
		pthread_setaffinity_np(thread, sizeof(set), &set);
}

pthread_t thread_start(void *(*run)(void *context), void *context)
{
	sigset_t all, old;
	pthread_t thread;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);

	int rc = pthread_create(&thread, NULL, run, context);

	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (rc) {
		log_error("cannot start a thread: %s", strerror(rc));
		abort();
	}
	schedule_as_process(thread);
	return thread;
}

static void destroy(struct workers *workers)
{
	if (workers->done)
		workers->done(workers->context);
	pthread_cond_destroy(&workers->wake);
	pthread_mutex_destroy(&workers->lock);
	free(workers);
}

static void *work(void *context)
{
	struct workers *workers = context;

	pthread_mutex_lock(&workers->lock);
	while (workers->head || !workers->stopping) {
		struct job *job = workers->head;

		if (!job) {
			workers->idle++;
			pthread_cond_wait(&workers->wake, &workers->lock);
			workers->idle--;
			continue;
		}
		workers->head = job->next;
		if (!workers->head)
			workers->tail = &workers->head;
		workers->queued--;
		pthread_mutex_unlock(&workers->lock);
		job->run(job);
		pthread_mutex_lock(&workers->lock);
	}

	bool last = --workers->running == 0 && workers->done;

	pthread_mutex_unlock(&workers->lock);
	if (last)
		destroy(workers);
	return NULL;
}

struct workers *workers_new(unsigned limit)
{
	struct workers *workers =
		memory_new(1, sizeof(*workers) + limit * sizeof(pthread_t));

	pthread_mutex_init(&workers->lock, NULL);
	pthread_cond_init(&workers->wake, NULL);
	workers->tail = &workers->head;
	workers->limit = limit;
	return workers;
}

void workers_add(struct workers *workers, struct job *job)
{
	if (!workers->limit) {
		job->run(job);
		return;
	}
	job->next = NULL;
	pthread_mutex_lock(&workers->lock);
	*workers->tail = job;
	workers->tail = &job->next;
	if (++workers->queued > workers->idle &&
	    workers->started < workers->limit) {
		workers->threads[workers->started++] =
			thread_start(work, workers);
		workers->running++;
	}
	pthread_mutex_unlock(&workers->lock);
	pthread_cond_signal(&workers->wake);
}

void workers_free(struct workers *workers)
{
	pthread_mutex_lock(&workers->lock);
	workers->stopping = true;
	pthread_cond_broadcast(&workers->wake);
	/* A job may add another, and so start a thread. */
	for (unsigned i = 0; i < workers->started; i++) {
		pthread_mutex_unlock(&workers->lock);
		pthread_join(workers->threads[i], NULL);
		pthread_mutex_lock(&workers->lock);
	}
	pthread_mutex_unlock(&workers->lock);
	destroy(workers);
}

void workers_abandon(struct workers *workers, void (*done)(void *context),
		     void *context)
{
	pthread_mutex_lock(&workers->lock);
	workers->stopping = true;
	workers->done = done;
	workers->context = context;
	pthread_cond_broadcast(&workers->wake);
	for (unsigned i = 0; i < workers->started; i++)
		pthread_detach(workers->threads[i]);

	bool none = workers->running == 0;

	pthread_mutex_unlock(&workers->lock);
	if (none)
		destroy(workers);
}
