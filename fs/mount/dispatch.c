/*
 * Most requests take less time than waking a thread does, and the next one
 * follows at once. libfuse's own loop wakes a different thread for each. Here:
 *
 * 1. One thread at a time is the reader. It tries the device for a moment
 *    before it sleeps, so a busy caller finds it awake.
 * 2. It lays that role down to answer a request, and takes it up again after.
 *    It wakes a successor only for a request that is likely to take long, or
 *    once it sleeps for a backend, or spins for one while a request waits.
 * 3. While requests flow, one idle thread is the watcher. It takes the role if
 *    that has lain free for a whole tick, so no request holds up the others.
 * 4. The reader moves to the processor of a busy caller: see escort.h.
 *
 * With no requests, every thread sleeps without a timer.
 */
#include "fs/mount/dispatch.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/waiting.h"
#include "fs/base/workers.h"
#include "fs/mount/escort.h"
#include "fs/mount/stalls.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define THREADS_MAX STALL_SLOTS
#define SPIN_NS 50000
#define TICK_MS 2
#define PAGES_WAIT_MS 1000 /* for a gap in other programs' requests */
#define SMALL_READ_BYTES (16 * KIB)
#define LARGE_REQUEST_BYTES (128 * KIB)

struct dispatch {
	struct fuse_session *session;
	struct dispatch_calls calls;
	struct stalls *stalls;
	struct escort *escort;
	atomic_uint slots; /* of the stalls, that threads have taken */
	atomic_bool
		taking; /* the reader may have a request that is not counted */
	_Atomic uint64_t pages_begun,
		pages_done; /* writes from the page cache */
	int stop_fd;	    /* readable for good once we are stopping */
	atomic_bool stopping;
	atomic_int failure;

	pthread_mutex_t lock;
	pthread_cond_t wanted;
	bool reading;	   /* lock: a thread has the role */
	bool watching;	   /* lock */
	bool handing_over; /* lock: the role is for the first that sees it */
	uint64_t requests; /* lock */
	unsigned idle;	   /* lock: threads that wait, or are starting */
	unsigned count;	   /* lock */
	pthread_t threads[THREADS_MAX];
};

static void stop(struct dispatch *dispatch)
{
	dispatch->stopping = true;
	eventfd_write(dispatch->stop_fd, 1);
}

static bool writes_pages(const struct fuse_buf *request)
{
	const struct fuse_in_header *header = request->mem;
	const struct fuse_write_in *write = wire_body(header);

	return header->opcode == FUSE_WRITE &&
	       write->write_flags & FUSE_WRITE_CACHE;
}

/* False: there will be no more requests. */
static bool receive(struct dispatch *dispatch, struct fuse_buf *request)
{
	struct pollfd fds[] = {
		{ .fd = fuse_session_fd(dispatch->session), .events = POLLIN },
		{ .fd = dispatch->stop_fd, .events = POLLIN },
	};
	uint64_t sleep_ns = clock_ns() + SPIN_NS;

	while (!dispatch->stopping) {
		dispatch->taking = true;

		int rc = fuse_session_receive_buf(dispatch->session, request);

		if (rc > 0 && writes_pages(request))
			dispatch->pages_begun++;
		dispatch->taking = false;
		if (rc > 0)
			return true;
		if (rc != -EAGAIN && rc != -EINTR) {
			dispatch->failure = rc; /* 0: unmounted */
			stop(dispatch);
			dispatch->calls.ended(dispatch->calls.context);
		} else if (!waiting_spin(sleep_ns)) {
			escort_leave(dispatch->escort);
			poll(fds, COUNT_OF(fds), -1);
		}
	}
	return false;
}

static bool likely_to_take_long(const struct fuse_buf *request)
{
	const struct fuse_in_header *header = request->mem;
	const struct fuse_read_in *read = wire_body(header);

	switch (header->opcode) {
	case FUSE_READ:
		return read->size > SMALL_READ_BYTES;
	case FUSE_FSYNC:
	case FUSE_FSYNCDIR:
	case FUSE_COPY_FILE_RANGE:
		return true;
	default:
		return request->size >= LARGE_REQUEST_BYTES;
	}
}

/* True: the role has lain free for a tick. False: look again. */
static bool watch(struct dispatch *dispatch, uint64_t *seen)
{
	*seen = dispatch->requests;
	dispatch->watching = true;

	bool woken = clock_wait(&dispatch->wanted, &dispatch->lock,
				clock_ms() + TICK_MS);

	dispatch->watching = false;
	return !woken && !dispatch->reading && dispatch->requests == *seen;
}

/* Waits, counted as idle, until the role is this thread's to take. */
static void stand_by(struct dispatch *dispatch)
{
	uint64_t seen = UINT64_MAX;

	while (!dispatch->stopping && !dispatch->handing_over) {
		bool quiet = dispatch->reading && dispatch->requests == seen;

		if (dispatch->watching || quiet)
			pthread_cond_wait(&dispatch->wanted, &dispatch->lock);
		else if (watch(dispatch, &seen))
			break;
	}
	dispatch->idle--;
}

static void *serve(void *context);

static void thread_wake(struct dispatch *dispatch)
{
	if (dispatch->idle) {
		pthread_cond_signal(&dispatch->wanted);
	} else if (dispatch->count < THREADS_MAX && !dispatch->stopping) {
		dispatch->idle++;
		dispatch->threads[dispatch->count++] =
			thread_start(serve, dispatch);
	}
}

static void role_lay_down(struct dispatch *dispatch, bool hand_over)
{
	pthread_mutex_lock(&dispatch->lock);
	dispatch->reading = false;
	dispatch->handing_over = hand_over;
	dispatch->requests++;
	if (hand_over || !dispatch->watching)
		thread_wake(dispatch);
	pthread_mutex_unlock(&dispatch->lock);
}

/* `idle`: a new thread, which is counted so already. */
static void role_take(struct dispatch *dispatch, bool idle)
{
	pthread_mutex_lock(&dispatch->lock);
	if (idle || dispatch->reading) {
		escort_leave(dispatch->escort);
		dispatch->idle += !idle;
		stand_by(dispatch);
	}
	dispatch->reading = true;
	dispatch->handing_over = false;
	pthread_mutex_unlock(&dispatch->lock);
}

/* A request that was not thought to take long is waiting for a backend. */
static void on_waiting(void *context, bool briefly)
{
	struct dispatch *dispatch = context;
	struct pollfd device = { .fd = fuse_session_fd(dispatch->session),
				 .events = POLLIN };

	if (briefly && poll(&device, 1, 0) <= 0)
		return;
	waiting_listen(NULL, NULL);
	escort_leave(dispatch->escort);
	pthread_mutex_lock(&dispatch->lock);
	if (!dispatch->reading && !dispatch->handing_over) {
		dispatch->handing_over = true;
		thread_wake(dispatch);
	}
	pthread_mutex_unlock(&dispatch->lock);
}

static void *serve(void *context)
{
	struct dispatch *dispatch = context;
	struct fuse_buf request = { 0 };
	unsigned slot = dispatch->slots++;

	role_take(dispatch, true);
	while (receive(dispatch, &request)) {
		bool hand_over = likely_to_take_long(&request);

		const struct fuse_in_header *header = request.mem;

		if (hand_over)
			escort_leave(dispatch->escort);
		else
			escort_follow(dispatch->escort, (pid_t)header->pid);
		role_lay_down(dispatch, hand_over);
		waiting_listen(hand_over ? NULL : on_waiting, dispatch);
		stalls_enter(dispatch->stalls, slot, request.mem);
		dispatch->calls.answer(dispatch->calls.context, &request);
		stalls_leave();
		if (writes_pages(&request))
			dispatch->pages_done++;
		waiting_listen(NULL, NULL);
		role_take(dispatch, false);
	}
	escort_leave(dispatch->escort);
	free(request.mem);
	return NULL;
}

int dispatch_new(struct fuse_session *session,
		 const struct dispatch_calls *calls, struct dispatch **made)
{
	int stop_fd = eventfd(0, EFD_CLOEXEC);

	if (stop_fd < 0)
		return -errno;

	struct dispatch *dispatch = memory_new(1, sizeof(*dispatch));

	dispatch->session = session;
	dispatch->calls = *calls;
	dispatch->stop_fd = stop_fd;
	dispatch->escort = escort_new();
	pthread_mutex_init(&dispatch->lock, NULL);
	pthread_cond_init(&dispatch->wanted, NULL);
	dispatch->stalls = stalls_new(fuse_session_fd(session), calls->pause,
				      calls->context);
	*made = dispatch;
	return 0;
}

void dispatch_start(struct dispatch *dispatch)
{
	role_lay_down(dispatch, true);
}

/*
 * Before Linux 6.16 a page counts as written back once it is queued. A page is
 * in the device, or with the reader, or counted, in this order.
 */
void dispatch_await_pages(struct dispatch *dispatch)
{
	struct pollfd device = { .fd = fuse_session_fd(dispatch->session),
				 .events = POLLIN };
	uint64_t deadline_ms = clock_ms() + PAGES_WAIT_MS;
	uint64_t due = UINT64_MAX; /* once the deadline has passed */

	while (!dispatch->stopping) {
		uint64_t done = dispatch->pages_done;

		if (done >= due ||
		    (poll(&device, 1, 0) <= 0 && !dispatch->taking &&
		     dispatch->pages_begun == done))
			return;
		if (due == UINT64_MAX && clock_ms() >= deadline_ms)
			due = dispatch->pages_begun;
		usleep(due == UINT64_MAX ? SPIN_NS / 1000 : TICK_MS * 1000);
	}
}

int dispatch_free(struct dispatch *dispatch)
{
	stop(dispatch);
	pthread_mutex_lock(&dispatch->lock);
	pthread_cond_broadcast(&dispatch->wanted);

	unsigned count = dispatch->count;

	pthread_mutex_unlock(&dispatch->lock);
	for (unsigned i = 0; i < count; i++)
		pthread_join(dispatch->threads[i], NULL);

	int rc = dispatch->failure;

	stalls_free(dispatch->stalls);
	escort_free(dispatch->escort);
	close(dispatch->stop_fd);
	pthread_cond_destroy(&dispatch->wanted);
	pthread_mutex_destroy(&dispatch->lock);
	free(dispatch);
	return rc;
}
