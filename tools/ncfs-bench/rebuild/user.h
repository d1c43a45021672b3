/*
 * The process that uses a benchmark's mount. It is not the one that serves the
 * mount, because a process that is killed while it waits for itself never ends.
 */
#pragma once

#include "tools/ncfs-bench/player.h"
#include "tools/ncfs-bench/zipf.h"

struct workload {
	struct zipf_options zipf; /* its `bytes` are the size of the data */
	/* If not NULL, its reads are played in a loop, folded into the data. */
	struct trace *trace;
	uint64_t warm_reads;
	unsigned clients;
	double rate;
	double seconds; /* of each USER_PLAY; 0: until user_stop() */
};

enum user_task {
	USER_OPEN, /* the data, which it writes first if there is none */
	USER_WARM, /* plays the first reads, as fast as it can */
	USER_PLAY, /* goes on from where the reads had got to */
	USER_CLOSE,
};

struct user;

/*
 * Forks, so call it with no store open. There is one user at a time. From now
 * on SIGINT, SIGTERM and SIGHUP end only the user, so that we can clean up.
 */
int user_new(const struct workload *workload, const char *dir,
	     struct user **user, struct error *error);
void user_free(struct user *user);

void user_begin(struct user *user, enum user_task task);
/* Lets no later read start. */
void user_stop(struct user *user);
/* `result` may be NULL. */
int user_await(struct user *user, struct play_result *result,
	       struct error *error);
/* Begins and awaits. */
int user_do(struct user *user, enum user_task task, struct error *error);

/* Whether one of those signals has come. */
bool user_is_interrupted(void);
