/*
 * A command at work on an open pool: a function from a JSON request to a JSON
 * result, on a thread of its own. It prints nothing, for it may be running in
 * the mount's process. Paths in a request are absolute, and set by
 * json_set_path(). A result that is not empty gains the pool's "status".
 */
#pragma once

#include "tools/common/json.h"
#include "tools/pool/pool.h"

struct task;

struct task_kind {
	const char *command;
	const char *title;    /* "a scrub" */
	const char *activity; /* "scrubbing" */
	bool sole;	      /* it runs with no other that is */
	int (*run)(struct task *task);
};

struct task {
	const struct task_kind *kind;
	const json_t *request;
	pid_t client;
	struct pool *pool;
	pthread_t thread;
	atomic_bool cancelled;
	/* The thread's, until task_wait() says that it has ended. */
	json_t *result;
	struct error error;
	int rc;
};

/* NULL: no such command. The request must outlive the task. */
struct task *task_new(const json_t *request, pid_t client);
void task_start(struct task *task, struct pool *pool);
/* Whether it has ended. Call it until it has. */
bool task_wait(struct task *task, unsigned timeout_ms);
/* For a sole task, repeat it until the task ends. */
void task_cancel(struct task *task);
/* {label, done, total, counts}, or NULL while there is nothing to show. */
json_t *task_progress(struct task *task);
void task_free(struct task *task);

int status_run(struct task *task);
/* {restart, limit} */
int scrub_task_run(struct task *task);
/* {backends: [{address}], key, limit} */
int add_run(struct task *task);
/* {old, old_text, limit} */
int remove_run(struct task *task);
/* {layout, params, costs, block_size, segment_size, limit} */
int convert_run(struct task *task);
/* {replace: [{old, old_text, new, same}], key, sequential, tandem, limit} */
int repair_run(struct task *task);
/* Likewise, for --dry-run. */
int preview_run(struct task *task);
