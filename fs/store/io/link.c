#include "fs/store/io/queue.h"

#include "fs/base/clock.h"
#include "fs/base/util.h"
#include "fs/base/waiting.h"

#include <errno.h>
#include <stdio.h>

/* A fast disk answers a small read sooner than two threads can be woken. */
#define SPIN_NS 200000
#define NEAR_NS                                                                \
	400000 /* the same for one that needs a thread, as a node does */
#define SPIN_BYTES_MAX (32 * KIB)
/* A spin in vain adds so much to a link's debt, and each read pays one off. */
#define SPIN_DEBT 16
#define SPIN_DEBT_MAX 64
/* A backend that moves is left behind only if it is this much slower. */
#define STRAGGLER_RATIO 8
/* How often a batch that yields asks whether its turn has come. */
#define TURN_LOOK_MS 50

/* Lock order: a batch's, then a link's or its queue's. */
struct link {
	char *address;
	struct queue *queue;
	_Atomic uint64_t progress_ms; /* when a call last returned */
	_Atomic uint64_t moved_ms;    /* when one last said that it moves */
	_Atomic uint64_t late_since_ms;
	_Atomic uint64_t excused_ms; /* until then it is only behind */
	atomic_uint spin_debt;	     /* a lost update does no harm */
	pthread_mutex_t lock;
	struct backend *backend;   /* lock */
	unsigned load;		   /* lock */
	unsigned late;		   /* lock */
	bool closed;		   /* lock */
	struct member_calls calls; /* lock */
};

/* A call, with what only its batch and its link see. */
struct errand {
	struct call call;
	struct batch *batch;
	struct ticket ticket;
	int result;
	uint64_t queued_ns, started_ms;
	bool done, abandoned, late;
};

#define FOR_ERRANDS(each, batch)                                               \
	for (struct errand * (each) = errand_of((batch)->calls); (each);       \
	     (each) = errand_of((each)->call.next))

struct batch {
	pthread_mutex_t lock; /* `pending`, and its errands' own fields */
	pthread_cond_t finished;
	atomic_uint pending; /* a spin reads it with no lock */
	atomic_uint owners;
	bool started;
	enum urgency urgency;
	uint64_t turn;
	uint64_t started_ms, answered_ms; /* the last call that returned */
	struct call *calls, **tail;
	struct writer buffers;
};

static struct errand *errand_of(struct call *call)
{
	return call ? CONTAINER_OF(call, struct errand, call) : NULL;
}

struct link *link_open(struct backend *backend, enum link_mode mode)
{
	struct link *link = memory_new(1, sizeof(*link));

	link->address = memory_string(backend->address);
	link->queue = queue_new(mode);
	link->backend = backend;
	pthread_mutex_init(&link->lock, NULL);
	return link;
}

/* Unlocks, and closes the backend if its time has come. */
static void unlock_and_close(struct link *link)
{
	struct backend *backend =
		link->closed && !link->load ? link->backend : NULL;

	if (backend)
		link->backend = NULL;
	pthread_mutex_unlock(&link->lock);
	if (backend)
		backend->ops->close(backend);
}

void link_close(struct link *link)
{
	queue_flush(link->queue);
	pthread_mutex_lock(&link->lock);
	link->closed = true;
	unlock_and_close(link);
}

static void destroy(void *context)
{
	struct link *link = context;

	pthread_mutex_destroy(&link->lock);
	free(link->address);
	free(link);
}

void link_destroy(struct link *link)
{
	queue_flush(link->queue);
	/* Give calls that nobody waits for any more a moment. */
	for (int i = 0;
	     i < 1000 && link_load(link) && !link_late_since_ms(link); i++)
		clock_sleep_ms(1);
	link_close(link);
	if (link_load(link)) {
		queue_abandon(link->queue, destroy, link);
		return;
	}
	queue_free(link->queue);
	destroy(link);
}

const char *link_address(const struct link *link)
{
	return link->address;
}

struct backend *link_enter(struct link *link)
{
	pthread_mutex_lock(&link->lock);

	struct backend *backend = link->closed ? NULL : link->backend;

	link->load += backend != NULL;
	pthread_mutex_unlock(&link->lock);
	return backend;
}

void link_leave(struct link *link)
{
	pthread_mutex_lock(&link->lock);
	link->load--;
	unlock_and_close(link);
}

/* link_leave(), for a call that has returned after `ns`. */
static void leave_counting(const struct call *call, uint64_t ns)
{
	struct link *link = call->link;

	pthread_mutex_lock(&link->lock);
	if (call->run == call_read) {
		link->calls.reads++;
		link->calls.read_ns += ns;
	} else if (call->run == call_put || call->run == call_append) {
		link->calls.writes++;
		link->calls.write_ns += ns;
	}
	link->load--;
	unlock_and_close(link);
}

struct member_calls link_calls(struct link *link)
{
	pthread_mutex_lock(&link->lock);

	struct member_calls calls = link->calls;

	calls.queue = link->load;
	pthread_mutex_unlock(&link->lock);
	return calls;
}

unsigned link_load(struct link *link)
{
	return link_calls(link).queue;
}

uint64_t link_late_since_ms(const struct link *link)
{
	uint64_t since_ms = link->late_since_ms, moved_ms = link->moved_ms;

	return since_ms && clock_ms() >= link->excused_ms
		       ? MAX(since_ms, moved_ms)
		       : 0;
}

struct link_pace link_pace(const struct link *link)
{
	struct link_pace pace = queue_pace(link->queue);

	pace.behind = link->late_since_ms;
	return pace;
}

void link_work_begin(struct link *link)
{
	queue_work_begin(link->queue);
}

void link_work_end(struct link *link)
{
	queue_work_end(link->queue);
}

/* `since_ms`: from when the call was silent; 0: it has returned. */
static void count_late(struct link *link, uint64_t since_ms,
		       unsigned patience_ms)
{
	pthread_mutex_lock(&link->lock);
	if (since_ms &&
	    (!link->late || since_ms + patience_ms < link->excused_ms))
		link->excused_ms = since_ms + patience_ms;
	link->late += since_ms ? 1 : -1;
	if (!link->late)
		link->late_since_ms = 0;
	else if (!link->late_since_ms)
		link->late_since_ms = since_ms;
	pthread_mutex_unlock(&link->lock);
}

struct batch *batch_new(void)
{
	struct batch *batch = memory_new(1, sizeof(*batch));

	pthread_mutex_init(&batch->lock, NULL);
	pthread_cond_init(&batch->finished, NULL);
	batch->owners = 1;
	batch->tail = &batch->calls;
	return batch;
}

void batch_drop(struct batch *batch)
{
	if (atomic_fetch_sub(&batch->owners, 1) != 1)
		return;

	struct buffer **buffers = (struct buffer **)batch->buffers.data;

	for (size_t i = 0; i < batch->buffers.len / sizeof(*buffers); i++)
		buffer_drop(buffers[i]);
	for (struct call *call = batch->calls, *next; call; call = next) {
		next = call->next;
		if (call->free_data)
			call->free_data(call->data);
		free(call->items.data);
		free(errand_of(call));
	}
	pthread_cond_destroy(&batch->finished);
	pthread_mutex_destroy(&batch->lock);
	free(buffers);
	free(batch);
}

static void run_call(struct job *job)
{
	struct errand *errand = CONTAINER_OF(job, struct errand, ticket.job);
	struct call *call = &errand->call;
	struct batch *batch = errand->batch;
	struct link *link = call->link;

	pthread_mutex_lock(&batch->lock);

	bool wanted = !errand->abandoned;

	errand->started_ms = clock_ms();
	pthread_mutex_unlock(&batch->lock);

	/* The backend stays while this call counts in the link's load. */
	struct feedback *outer = feedback_follow(&call->feedback);
	int rc = wanted ? call->run(link->backend, call) : -ETIMEDOUT;

	feedback_follow(outer);
	queue_done(link->queue, &errand->ticket);

	uint64_t now_ns = clock_ns();

	link->progress_ms = now_ns / NS_A_MS;
	leave_counting(call, now_ns - errand->queued_ns);
	pthread_mutex_lock(&batch->lock);
	errand->result = rc == -ETIMEDOUT ? -ENOTCONN : rc;
	errand->done = true;
	batch->answered_ms = now_ns / NS_A_MS;
	if (errand->late)
		count_late(link, 0, 0);

	bool last = --batch->pending == 0;

	pthread_mutex_unlock(&batch->lock);
	if (last)
		pthread_cond_signal(&batch->finished);
	batch_drop(batch);
}

bool call_is_abandoned(struct call *call)
{
	struct errand *errand = errand_of(call);

	pthread_mutex_lock(&errand->batch->lock);

	bool abandoned = errand->abandoned;

	pthread_mutex_unlock(&errand->batch->lock);
	return abandoned;
}

struct call *batch_add(struct batch *batch, struct link *link, call_fn *run,
		       const char *name)
{
	struct errand *errand = memory_new(1, sizeof(*errand));
	struct call *call = &errand->call;

	snprintf(call->name, sizeof(call->name), "%s", name);
	call->link = link;
	call->feedback.shared_heard_ms = &link->moved_ms;
	call->run = run;
	errand->batch = batch;
	*batch->tail = call;
	batch->tail = &call->next;
	return call;
}

void batch_yield(struct batch *batch, enum urgency urgency, uint64_t turn)
{
	batch->urgency = urgency;
	batch->turn = turn;
}

void batch_keep(struct batch *batch, struct buffer *buffer)
{
	buffer_hold(buffer);
	write_bytes(&batch->buffers, &buffer, sizeof(buffer));
}

struct call *batch_calls(const struct batch *batch)
{
	return batch->calls;
}

static int try_cached(struct call *call, uint64_t since_ns, bool spin)
{
	struct backend *backend = link_enter(call->link);

	if (!backend)
		return -EAGAIN;

	uint64_t until_ns = spin ? since_ns + SPIN_NS : 0;
	int rc = call_read_cached(backend, call, until_ns);

	if (rc)
		link_leave(call->link);
	else
		leave_counting(call, clock_ns() - since_ns);
	if (!rc)
		queue_note_cached(call->link->queue);
	errand_of(call)->done = rc == 0;
	if (rc == -EINPROGRESS && until_ns)
		call->link->spin_debt += SPIN_DEBT;
	return rc;
}

/* A slow disk soon runs up the debt, and then gets one spin in many reads. */
static bool worth_a_spin(struct call *call)
{
	unsigned debt = call->link->spin_debt;

	if (debt)
		call->link->spin_debt = debt - 1;
	return debt < SPIN_DEBT_MAX && call_range_bytes(call) <= SPIN_BYTES_MAX;
}

bool batch_try_cached(struct batch *batch)
{
	uint64_t since_ns = clock_ns();
	bool spin = true;

	/* Every disk is started before the first spin. */
	for (struct call *call = batch->calls; call; call = call->next) {
		spin &= worth_a_spin(call);

		int rc = try_cached(call, since_ns, spin && !call->next);

		spin &= !rc || (rc == -EINPROGRESS && call->next);
	}
	for (struct call *call = batch->calls; spin && call; call = call->next)
		spin = errand_of(call)->done ||
		       !try_cached(call, since_ns, true);
	FOR_ERRANDS (errand, batch)
		if (!errand->done)
			return false;
	return true;
}

static struct ticket ticket_for(const struct batch *batch,
				const struct call *call)
{
	struct ticket ticket = { .job.run = run_call,
				 .kind = TICKET_OTHER,
				 .urgency = batch->urgency,
				 .turn = batch->turn };

	if (call->run == call_read) {
		ticket.kind = TICKET_READ;
		ticket.bytes = call_range_bytes(call);
	} else if (call->run == call_put || call->run == call_append) {
		ticket.kind = TICKET_WRITE;
		ticket.bytes = call_part_bytes(call);
	}
	return ticket;
}

void batch_start(struct batch *batch)
{
	if (batch->started)
		return;
	batch->started = true;
	batch->started_ms = clock_ms();
	FOR_ERRANDS (errand, batch) {
		struct link *link = errand->call.link;

		if (errand->done)
			continue;
		if (!link_enter(link)) {
			errand->result = -ENOTCONN;
			errand->done = true;
			continue;
		}
		errand->ticket = ticket_for(batch, &errand->call);
		pthread_mutex_lock(&batch->lock);
		errand->queued_ns = clock_ns();
		batch->pending++;
		batch->owners++;
		pthread_mutex_unlock(&batch->lock);
		queue_add(link->queue, &errand->ticket);
	}
}

static uint64_t heard_ms(const struct link *link)
{
	uint64_t progress_ms = link->progress_ms, moved_ms = link->moved_ms;

	return MAX(progress_ms, moved_ms);
}

/* Waiting in the queue of a backend that keeps answering does not count. */
static uint64_t silent_since_ms(const struct errand *errand)
{
	uint64_t own_ms = errand->call.feedback.heard_ms,
		 any_ms = heard_ms(errand->call.link);

	return errand->started_ms ? MAX(errand->started_ms, own_ms)
				  : MAX(errand->queued_ns / NS_A_MS, any_ms);
}

static uint64_t last_deadline_ms(const struct batch *batch, unsigned timeout_ms)
{
	uint64_t since = 0;

	FOR_ERRANDS (errand, batch)
		if (!errand->done)
			since = MAX(since, silent_since_ms(errand));
	return since + timeout_ms;
}

/* One long call of a user's must not keep these from their floor. */
static bool look_for_turn(struct batch *batch)
{
	bool waiting = false;

	FOR_ERRANDS (errand, batch)
		if (batch->urgency && !errand->done && !errand->started_ms) {
			queue_look(errand->call.link->queue);
			waiting = true;
		}
	return waiting;
}

/* Waits awake for small reads of backends that are near. True: they are done.
 */
static bool spin_for(struct batch *batch)
{
	uint64_t until_ns = 0;

	FOR_ERRANDS (errand, batch) {
		uint64_t usual_ns =
			queue_pace(errand->call.link->queue).usual_us *
			UINT64_C(1000);

		if (!errand->queued_ns)
			continue;
		if (batch->urgency || errand->call.run != call_read ||
		    errand->ticket.bytes > SPIN_BYTES_MAX || !usual_ns ||
		    usual_ns > NEAR_NS)
			return false;
		until_ns = errand->queued_ns + NEAR_NS;
	}
	while (batch->pending)
		if (!waiting_spin(until_ns))
			return false;
	return true;
}

/* Returns how many calls are out. */
static unsigned wait_until(struct batch *batch, unsigned timeout_ms,
			   uint64_t until_ms)
{
	batch_start(batch);
	if (!spin_for(batch))
		FOR_ERRANDS (errand, batch)
			if (errand->queued_ns) {
				waiting_announce();
				break;
			}
	pthread_mutex_lock(&batch->lock);
	while (batch->pending) {
		uint64_t deadline_ms = last_deadline_ms(batch, timeout_ms);
		uint64_t now_ms = clock_ms();

		deadline_ms = MIN(deadline_ms, until_ms);
		if (now_ms >= deadline_ms)
			break;
		if (look_for_turn(batch))
			deadline_ms = MIN(deadline_ms, now_ms + TURN_LOOK_MS);
		clock_wait(&batch->finished, &batch->lock, deadline_ms);
	}

	unsigned pending = batch->pending;

	pthread_mutex_unlock(&batch->lock);
	return pending;
}

unsigned batch_wait(struct batch *batch, unsigned timeout_ms)
{
	return wait_until(batch, timeout_ms, UINT64_MAX);
}

bool batch_wait_briefly(struct batch *batch, unsigned timeout_ms,
			unsigned most_ms)
{
	uint64_t until_ms = clock_ms() + most_ms;

	return wait_until(batch, timeout_ms, until_ms) &&
	       clock_ms() >= until_ms;
}

static bool is_straggling(const struct batch *batch, const struct call *call,
			  unsigned patience_ms)
{
	uint64_t now_ms = clock_ms(), any_ms = heard_ms(call->link);
	uint64_t late_ms = link_late_since_ms(call->link);
	uint64_t since_ms = MAX(batch->started_ms, batch->answered_ms);
	uint64_t others_ms = minus(batch->answered_ms, batch->started_ms);

	/* Someone has waited for it already. */
	if (late_ms)
		since_ms = MIN(since_ms, late_ms);
	if (now_ms >= MAX(since_ms, any_ms) + patience_ms)
		return true;
	return batch->answered_ms &&
	       others_ms * STRAGGLER_RATIO < patience_ms &&
	       now_ms >= batch->started_ms + patience_ms;
}

unsigned batch_stragglers(struct batch *batch, unsigned patience_ms,
			  struct link **links, unsigned most)
{
	unsigned count = 0;
	bool all = true;

	pthread_mutex_lock(&batch->lock);
	for (struct call *call = batch->calls; all && call; call = call->next) {
		if (errand_of(call)->done ||
		    (count && links[count - 1] == call->link))
			continue;
		all = count < most && is_straggling(batch, call, patience_ms);
		if (all)
			links[count++] = call->link;
	}
	pthread_mutex_unlock(&batch->lock);
	return all ? count : 0;
}

uint64_t batch_out(struct batch *batch)
{
	uint64_t out = 0;

	pthread_mutex_lock(&batch->lock);
	FOR_ERRANDS (errand, batch)
		out |= errand->done ? 0 : BIT(errand->call.index);
	pthread_mutex_unlock(&batch->lock);
	return out;
}

void batch_leave(struct batch *batch, unsigned patience_ms)
{
	pthread_mutex_lock(&batch->lock);
	FOR_ERRANDS (errand, batch) {
		errand->call.rc = errand->done ? errand->result : -ETIMEDOUT;
		errand->abandoned = errand->late = !errand->done;
		if (errand->late)
			count_late(errand->call.link, silent_since_ms(errand),
				   patience_ms);
	}
	pthread_mutex_unlock(&batch->lock);
}

void batch_run(struct batch *batch, unsigned timeout_ms)
{
	batch_wait(batch, timeout_ms);
	batch_leave(batch, 0);
}

void batch_cancel(struct batch *batch)
{
	pthread_mutex_lock(&batch->lock);
	FOR_ERRANDS (errand, batch)
		errand->abandoned = !errand->done;
	pthread_mutex_unlock(&batch->lock);
}
