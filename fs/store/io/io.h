/*
 * A link is a backend with threads of its own, so that calls to several run
 * side by side and one that hangs can be left behind.
 *
 * Calls go in batches. A batch owns all that its calls touch, and lives until
 * its caller has dropped it and its last call has returned. A call that is left
 * behind may still write to its buffers: never use them afterwards.
 */
#pragma once

#include "fs/backend/backend.h"
#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/workers.h"
#include "fs/store/members.h"

/* Who waits for a call. From the second on, each has a higher floor. */
enum urgency {
	URGENCY_CALLER, /* a user, who comes first */
	URGENCY_UPKEEP, /* scrub, cleaning and other moves */
	URGENCY_REPAIR,
	URGENCY_LAST_COPY, /* a repair of data that survives no further loss */
};

enum link_mode {
	LINK_UNTHREADED,    /* calls run in the caller, and have no deadline */
	LINK_READERS_FIRST, /* see queue.h */
	LINK_FIRST_COME,
};

/* How a backend is doing just now. */
struct link_pace {
	unsigned out,
		held; /* reads and writes: at the backend, and kept back */
	/* What a small read takes when it is alone. 0: none has been seen. */
	uint32_t usual_us, last_us;
	uint64_t last_ms; /* when the last one returned */
	bool behind;	  /* a call that was left behind is still out */
};

struct link;
struct batch;
struct call;

typedef int call_fn(struct backend *backend, struct call *call);

/* A request and its result: plain data. */
struct call {
	/* Set by the caller, as `run` needs them. */
	char name[BACKEND_NAME_MAX];
	uint64_t at;
	struct writer items; /* ranges, parts, names or a listing */
	void *data;
	void (*free_data)(void *data);
	unsigned index; /* the caller's own */

	/* After batch_run(). With -ETIMEDOUT, look at nothing else. */
	int rc;
	struct backend_space space;
	struct feedback feedback;

	/* As batch_add() set them. */
	struct link *link;
	call_fn *run;
	struct call *next; /* in its batch, in the order added */
};

struct link *link_open(struct backend *backend, enum link_mode mode);
/* Closes the backend, once no call is in flight. Later calls fail. */
void link_close(struct link *link);
void link_destroy(struct link *link);
const char *link_address(const struct link *link);
/* Borrows the backend, for a call that keeps its own time. NULL: closed. */
struct backend *link_enter(struct link *link);
void link_leave(struct link *link);
/*
 * Around background work that a borrowed backend does, so that it is counted
 * like a call. A batch of call_nothing waits for its turn first.
 */
void link_work_begin(struct link *link);
void link_work_end(struct link *link);
struct link_pace link_pace(const struct link *link);
/* Calls in flight or waiting. */
unsigned link_load(struct link *link);
/* Those of batches. The time in the queue counts. */
struct member_calls link_calls(struct link *link);
/* While a call that was left behind is out: since when it is silent. Or 0. */
uint64_t link_late_since_ms(const struct link *link);

/* For a long call to ask: nobody waits for it any more. */
bool call_is_abandoned(struct call *call);

struct batch *batch_new(void);
struct call *batch_add(struct batch *batch, struct link *link, call_fn *run,
		       const char *name);
/* Before it starts: its calls yield to callers', and go by rising turn. */
void batch_yield(struct batch *batch, enum urgency urgency, uint64_t turn);
void batch_keep(struct batch *batch, struct buffer *buffer);
struct call *batch_calls(const struct batch *batch);
/*
 * Answers from the backends' caches what call_read can, with no thread. For
 * small reads from fast disks, it spins until the cache has them. True: that
 * was all of them.
 */
bool batch_try_cached(struct batch *batch);
void batch_start(struct batch *batch);
/* Starts the calls and waits. Returns how many fell silent for so long. */
unsigned batch_wait(struct batch *batch, unsigned timeout_ms);
/*
 * The calls that hold up a batch: their backends have been silent for
 * `patience_ms` since the others answered, or are far slower than those.
 * Returns how many, and 0 unless every call that is out is one of them.
 */
unsigned batch_stragglers(struct batch *batch, unsigned patience_ms,
			  struct link **links, unsigned most);
/* As batch_wait(), but no longer than `most_ms`. True: that cut it short. */
bool batch_wait_briefly(struct batch *batch, unsigned timeout_ms,
			unsigned most_ms);
/* batch_wait(), then gives up on those, and sets each `rc`. */
void batch_run(struct batch *batch, unsigned timeout_ms);
/* The indices of the calls that are out, as a mask. */
uint64_t batch_out(struct batch *batch);
/*
 * As batch_run() with no wait, but a link counts as late only once its call has
 * been silent for `patience_ms`.
 */
void batch_leave(struct batch *batch, unsigned patience_ms);
/* Loses interest in the calls that are out, which does not make them late. */
void batch_cancel(struct batch *batch);
void batch_drop(struct batch *batch);

/* An entry of a listing. */
struct listed {
	char name[BACKEND_NAME_MAX];
	uint64_t size;
};

void call_add_range(struct call *call, uint64_t at, void *into, size_t len);
/* Joins the part to the one before, if they touch. */
void call_add_part(struct writer *parts, const void *bytes, size_t len);
/* The bytes that a call_read asks for, and those that a write carries. */
uint64_t call_range_bytes(const struct call *call);
uint64_t call_part_bytes(const struct call *call);

/* `items` are ranges, in any order. */
call_fn call_read;
int call_read_cached(struct backend *backend, struct call *call,
		     uint64_t until_ns);
/* `items` are parts. A put that works also fills `space`, if it can. */
call_fn call_put, call_append;
/* `items` are names of BACKEND_NAME_MAX bytes each. */
call_fn call_remove;
/*
 * `name` is the prefix. Fills `items` with struct listed, and stops at one more
 * than `at`, unless that is 0.
 */
call_fn call_list;
/* Sets `at` to the object's size. */
call_fn call_size;
call_fn call_space, call_nothing;
/* `name` is the anchor, or empty. */
call_fn call_claim;

/* A backend_list_fn that adds a struct listed to the writer `context`. */
int listed_add(void *context, const char *name, uint64_t size);
