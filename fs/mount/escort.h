/*
 * A program that makes one quick request after another sleeps for each. If we
 * answer from another processor, its own goes idle and has to be woken, which
 * takes longer than the request. So the thread that answers moves to the
 * program's processor, and they take turns. Where it may, it also takes the
 * idle policy, or the kernel would move the program to a processor that is
 * free.
 *
 * A thread in that state can starve, perhaps with a lock held. So another frees
 * it when 2 ms pass with no request, and then none escorts for a while.
 */
#pragma once

#include <sys/types.h>

struct escort;

struct escort *escort_new(void);
/* Once every thread has left. */
void escort_free(struct escort *escort);

/* Before each quick request, by the one thread that reads them. */
void escort_follow(struct escort *escort, pid_t caller);
/* This thread is about to sleep, to do something long, or to end. */
void escort_leave(struct escort *escort);
