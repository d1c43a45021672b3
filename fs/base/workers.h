/* Threads that run jobs in the order given. They start when first needed. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Embed it in what the job works on. */
struct job {
	void (*run)(struct job *job);
	struct job *next;
};

struct workers;

/* With a limit of 0 threads, workers_add() runs the job itself. */
struct workers *workers_new(unsigned limit);
void workers_add(struct workers *workers, struct job *job);
/* Waits for every job. */
void workers_free(struct workers *workers);
/* Does not wait: the last thread to finish calls done(context) and frees. */
void workers_abandon(struct workers *workers, void (*done)(void *context),
		     void *context);

/* Starts a joinable thread that takes no signals. Cannot fail. */
pthread_t thread_start(void *(*run)(void *context), void *context);
