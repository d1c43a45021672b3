/*
 * The one way to fetch a page is to have the kernel drop it, for it writes a
 * dirty one back first. That costs the cache, so it is done as narrowly as
 * these allow:
 *
 * 1. The kernel holds only pages that it has read, or written whole.
 * 2. So it holds a page of a hole only if it has read the hole, or if the hole
 *    was punched up to that page.
 * 3. It writes a file's pages back when a mapping of it ends.
 */
#include "fs/mount/pages.h"

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/util.h"
#include "fs/base/waiting.h"
#include "fs/base/workers.h"
#include "fs/mount/callers.h"
#include "fs/mount/dispatch.h"

#include <linux/fs.h>
#include <search.h>
#include <unistd.h>

#define WRITERS 64
#define REFUSAL_WAIT_MS 20

enum note {
	NOTE_READ = 1,
	NOTE_WRITTEN = 2,
	NOTE_NEW_MODE = 4
};

/* The part of a file in whose holes the kernel may hold pages. */
struct doubt {
	uint64_t ino, from, to;
};

struct pages {
	struct served *served;
	void (*answer)(void *context, const struct fuse_buf *request);
	/* By inode: who wrote a file last, until another file takes the place.
	 */
	_Atomic uint64_t writers[WRITERS];
	pthread_mutex_t lock;	/* after the store's, before the tree's */
	struct workers *worker; /* lock: NULL once finished */
	void *doubts;		/* lock: a tsearch() tree */
	_Atomic size_t count;	/* of those, with the one below */
	uint64_t settling; /* lock: the inode that the worker has taken out */
	uint64_t refusals, refusals_done; /* lock */
	pthread_cond_t refusal_done;
};

struct put_off {
	struct job job;
	struct pages *pages;
	struct fuse_buf request;
};

struct refusal {
	struct job job;
	struct pages *pages;
	uint64_t ino, at, len;
};

/* How the kernel has come by pages of a file. 0: it has none. */
static unsigned cached(struct pages *pages, uint64_t ino)
{
	return tree_note(pages->served->tree, ino, 0, 0) &
	       (NOTE_READ | NOTE_WRITTEN);
}

static int ino_compare(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

static struct doubt *doubt_find(struct pages *pages, uint64_t ino)
{
	struct doubt **found = tfind(&ino, &pages->doubts, ino_compare);

	return found ? *found : NULL;
}

static void doubt_add(struct pages *pages, uint64_t ino, uint64_t from,
		      uint64_t to)
{
	pthread_mutex_lock(&pages->lock);

	struct doubt *doubt = doubt_find(pages, ino);

	if (doubt) {
		doubt->from = MIN(doubt->from, from);
		doubt->to = MAX(doubt->to, to);
	} else {
		const struct doubt first = { ino, from, to };

		if (!tsearch(memory_copy(&first, sizeof(first)), &pages->doubts,
			     ino_compare))
			abort(); /* out of memory */
		pages->count++;
	}
	pthread_mutex_unlock(&pages->lock);
	/* So that it asks before it next shows st_blocks. */
	if (!doubt)
		fuse_lowlevel_notify_inval_inode(pages->served->session, ino,
						 -1, 0);
}

void pages_read(struct pages *pages, uint64_t ino, uint64_t at, size_t len,
		bool holes)
{
	tree_note(pages->served->tree, ino, NOTE_READ, 0);
	if (holes)
		doubt_add(pages, ino, at, at + len);
}

static uint64_t writer_of(uint64_t ino, pid_t pid)
{
	return ino << 32 | (uint32_t)pid;
}

void pages_written(struct pages *pages, uint64_t ino, size_t len, pid_t pid)
{
	if (len < TREE_BLOCK_BYTES)
		return;
	tree_note(pages->served->tree, ino, NOTE_WRITTEN, 0);
	pages->writers[ino % WRITERS] = writer_of(ino, pid);
}

void pages_punched(struct pages *pages, uint64_t ino, uint64_t at, uint64_t len)
{
	if ((at | len) % (uint64_t)getpagesize() && cached(pages, ino))
		doubt_add(pages, ino, at - at % TREE_BLOCK_BYTES, at + len);
}

void pages_mode_changed(struct pages *pages, uint64_t ino)
{
	tree_note(pages->served->tree, ino, NOTE_NEW_MODE, 0);
}

void pages_forgotten(struct pages *pages, uint64_t ino)
{
	if (!pages->count)
		return;
	pthread_mutex_lock(&pages->lock);

	struct doubt *doubt = doubt_find(pages, ino);

	if (doubt && !cached(pages, ino)) {
		tdelete(doubt, &pages->doubts, ino_compare);
		free(doubt);
		pages->count--;
	}
	pthread_mutex_unlock(&pages->lock);
}

bool pages_in_doubt(struct pages *pages, uint64_t ino)
{
	if (!pages->count)
		return false;
	pthread_mutex_lock(&pages->lock);

	bool doubt = (ino && pages->settling == ino) || doubt_find(pages, ino);

	pthread_mutex_unlock(&pages->lock);
	return doubt;
}

void pages_count_in(struct pages *pages, struct stat *stat)
{
	if (!pages->count || pages->served->untouched)
		return;
	pthread_mutex_lock(&pages->lock);

	const struct doubt *doubt = doubt_find(pages, stat->st_ino);
	uint64_t stored = (uint64_t)stat->st_blocks * S_BLKSIZE;
	uint64_t holes = minus(
		roundup((uint64_t)stat->st_size, TREE_BLOCK_BYTES), stored);

	if (doubt)
		holes = MIN(holes,
			    roundup(doubt->to - doubt->from, TREE_BLOCK_BYTES));
	if (doubt || pages->settling == stat->st_ino)
		stat->st_blocks += (blkcnt_t)(holes / S_BLKSIZE);
	pthread_mutex_unlock(&pages->lock);
}

/* A `len` of 0 goes to the end. */
static void fetch(struct pages *pages, uint64_t ino, uint64_t at, uint64_t len)
{
	fuse_lowlevel_notify_inval_inode(pages->served->session, ino, (off_t)at,
					 (off_t)len);
}

static void refusal_run(struct job *job)
{
	struct refusal *refusal = CONTAINER_OF(job, struct refusal, job);
	struct pages *pages = refusal->pages;

	fetch(pages, refusal->ino, refusal->at, refusal->len);
	free(refusal);
	pthread_mutex_lock(&pages->lock);
	pages->refusals_done++;
	pthread_cond_broadcast(&pages->refusal_done);
	pthread_mutex_unlock(&pages->lock);
}

/*
 * Dropping a page that the kernel holds until the answer would never end: one
 * that it writes back, or a last one that it has not read. So the wait is
 * bounded.
 */
void pages_refused(struct pages *pages, uint64_t ino, uint64_t at, size_t len)
{
	const struct refusal refusal = {
		{ refusal_run, NULL }, pages, ino, at, len
	};
	uint64_t deadline_ms = clock_ms() + REFUSAL_WAIT_MS;

	waiting_announce();
	pthread_mutex_lock(&pages->lock);
	if (pages->worker) {
		uint64_t number = ++pages->refusals;

		workers_add(pages->worker,
			    memory_copy(&refusal, sizeof(refusal)));
		while (pages->refusals_done < number &&
		       clock_wait(&pages->refusal_done, &pages->lock,
				  deadline_ms))
			;
	}
	pthread_mutex_unlock(&pages->lock);
}

static void holes_fetch(struct pages *pages, const struct doubt *doubt)
{
	struct tree *tree = pages->served->tree;

	for (uint64_t at = doubt->from; at < doubt->to;) {
		uint64_t hole = at;

		if (tree_seek(tree, doubt->ino, true, &hole))
			hole = at;
		at = hole;
		if (tree_seek(tree, doubt->ino, false, &at))
			at = doubt->to;
		at = MIN(at, doubt->to);
		/* The last block of a file is data to its end. */
		hole = roundup(hole, TREE_BLOCK_BYTES);
		if (hole < at)
			fetch(pages, doubt->ino, hole, at - hole);
	}
}

static void doubt_settle(struct pages *pages, uint64_t ino)
{
	pthread_mutex_lock(&pages->lock);

	struct doubt *doubt = doubt_find(pages, ino);

	if (doubt) {
		tdelete(doubt, &pages->doubts, ino_compare);
		pages->settling = ino;
	}
	pthread_mutex_unlock(&pages->lock);
	if (!doubt)
		return;
	holes_fetch(pages, doubt);
	dispatch_await_pages(pages->served->dispatch);
	free(doubt);
	pthread_mutex_lock(&pages->lock);
	pages->settling = 0;
	pages->count--;
	pthread_mutex_unlock(&pages->lock);
}

static void inos_fetch(struct pages *pages, const uint64_t *inos, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!i || inos[i] != inos[i - 1])
			fetch(pages, inos[i], 0, 0);
	dispatch_await_pages(pages->served->dispatch);
}

static void ino_gather(void *context, uint64_t ino)
{
	write_bytes(context, &ino, sizeof(ino));
}

void pages_fetch_mapped(struct pages *pages)
{
	struct writer inos = { 0 };

	all_mappings(pages->served->device, ino_gather, &inos);
	writers_list(&pages->served->writers, ino_gather, &inos);

	size_t count = inos.len / sizeof(uint64_t);

	if (count)
		qsort(inos.data, count, sizeof(uint64_t), ino_compare);
	inos_fetch(pages, (const uint64_t *)inos.data, count);
	free(inos.data);
}

void pages_fetch_all(struct pages *pages)
{
	size_t count;
	uint64_t *inos = tree_noted(pages->served->tree, &count);

	inos_fetch(pages, inos, count);
	free(inos);
}

static void ino_strike(void *context, uint64_t ino)
{
	uint64_t *sought = context;

	if (*sought == ino)
		*sought = 0;
}

/*
 * A page that came in later would stamp the file anew. Programs that unpack set
 * the time of each file that they have written, and those keep their cache.
 */
static bool time_is_at_risk(struct pages *pages,
			    const struct fuse_in_header *header)
{
	const struct fuse_setattr_in *set = wire_body(header);
	uint64_t sought = header->nodeid;

	/*
	 * During a truncate the kernel holds pages back. Under the option
	 * writeback it has sent them itself.
	 */
	if (pages->served->flags.writeback ||
	    (set->valid & (FATTR_MTIME | FATTR_MTIME_NOW | FATTR_SIZE)) !=
		    FATTR_MTIME)
		return false;

	unsigned notes = cached(pages, header->nodeid);

	if (notes != NOTE_WRITTEN ||
	    pages->writers[sought % WRITERS] !=
		    writer_of(sought, (pid_t)header->pid))
		return notes;
	return !caller_mappings((pid_t)header->pid, pages->served->device,
				ino_strike, &sought) ||
	       !sought;
}

static bool needs_pages(struct pages *pages,
			const struct fuse_in_header *header)
{
	const struct fuse_ioctl_in *ioctl = wire_body(header);

	switch (header->opcode) {
	case FUSE_GETATTR:
	case OPCODE_STATX:
		/* After a fetch the kernel shows the answer, but does not keep
		 * it. */
		return !(tree_note(pages->served->tree, header->nodeid, 0,
				   NOTE_NEW_MODE) &
			 NOTE_NEW_MODE) &&
		       pages_in_doubt(pages, header->nodeid);
	case FUSE_LSEEK:
		return pages_in_doubt(pages, header->nodeid) ||
		       writers_have(&pages->served->writers, header->nodeid);
	case FUSE_SETATTR:
		return time_is_at_risk(pages, header);
	case FUSE_IOCTL: /* the file may take no page afterwards */
		return (ioctl->cmd == FS_IOC_SETFLAGS ||
			ioctl->cmd == FS_IOC_FSSETXATTR) &&
		       cached(pages, header->nodeid);
	default:
		return header->opcode == OPCODE_SYNCFS;
	}
}

static void put_off_run(struct job *job)
{
	struct put_off *put_off = CONTAINER_OF(job, struct put_off, job);
	const struct fuse_in_header *header = put_off->request.mem;
	struct pages *pages = put_off->pages;

	if (header->opcode == OPCODE_SYNCFS)
		pages_fetch_mapped(pages);
	else if (header->opcode == FUSE_SETATTR ||
		 header->opcode == FUSE_IOCTL ||
		 (header->opcode == FUSE_LSEEK &&
		  writers_have(&pages->served->writers, header->nodeid)))
		inos_fetch(pages, &header->nodeid, 1);
	else
		doubt_settle(pages, header->nodeid);
	pages->answer(pages->served, &put_off->request);
	free(put_off->request.mem);
	free(put_off);
}

bool pages_put_off(struct pages *pages, const struct fuse_buf *request)
{
	if (pages->served->untouched || !needs_pages(pages, request->mem))
		return false;
	pthread_mutex_lock(&pages->lock);

	bool taken = pages->worker;

	if (taken) {
		struct put_off *put_off = memory_new(1, sizeof(*put_off));

		put_off->job.run = put_off_run;
		put_off->pages = pages;
		put_off->request.size = request->size;
		put_off->request.mem = memory_copy(request->mem, request->size);
		workers_add(pages->worker, &put_off->job);
	}
	pthread_mutex_unlock(&pages->lock);
	return taken;
}

struct pages *pages_new(struct served *served,
			void (*answer)(void *context,
				       const struct fuse_buf *request))
{
	struct pages *pages = memory_new(1, sizeof(*pages));

	pages->served = served;
	pages->answer = answer;
	pages->worker = workers_new(1);
	pthread_mutex_init(&pages->lock, NULL);
	pthread_cond_init(&pages->refusal_done, NULL);
	return pages;
}

void pages_finish(struct pages *pages)
{
	pthread_mutex_lock(&pages->lock);

	struct workers *worker = pages->worker;

	pages->worker = NULL;
	pthread_mutex_unlock(&pages->lock);
	workers_free(worker);
}

void pages_free(struct pages *pages)
{
	tdestroy(pages->doubts, free);
	pthread_cond_destroy(&pages->refusal_done);
	pthread_mutex_destroy(&pages->lock);
	free(pages);
}
