/*
 * A request at work on an open pool, on a thread of its own. It prints nothing,
 * for it may be running in the mount's process.
 */
#pragma once

#include "tools/pool/pool_private.h"
#include "tools/pool/protocol.h"

struct task {
	const struct pool_request *request;
	pid_t client;
	struct pool *pool;
	pthread_t thread;
	atomic_bool cancelled;
	atomic_bool preempted; /* another command wants it cancelled */
	_Atomic uint64_t segments_done, segments_total; /* of recompressing */
	/* The thread's, until task_wait() says that it has ended. */
	struct pool_result result;
	struct error error;
	int rc;
	bool narrated;
};

/* "a scrub", for a task that runs with no other such; or else NULL. */
const char *task_sole_title(const struct task *task);

/* Set the request, of a known kind and no cancelling, and the client first. */
void task_start(struct task *task, struct pool *pool);
/* Whether it has ended. Call it until it has. */
bool task_wait(struct task *task, unsigned timeout_ms);
/* For a sole task, repeat it until the task ends. */
void task_cancel(struct task *task);
struct task_progress task_progress(struct task *task);
