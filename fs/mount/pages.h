/*
 * A store to a shared mapping dirties a page in the kernel, and we hear nothing
 * until that is written back. Some answers would be wrong meanwhile. This keeps
 * track of the pages that the kernel may hold, and fetches them first.
 */
#pragma once

#include "fs/mount/served.h"
#include "fs/mount/wire.h"

struct pages;

/* `answer` serves a request that was put off. */
struct pages *pages_new(struct served *served,
			void (*answer)(void *context,
				       const struct fuse_buf *request));
/* Answers the requests that are put off, and puts off no more. */
void pages_finish(struct pages *pages);
void pages_free(struct pages *pages);

/* Call these before the kernel has its answer. */
void pages_read(struct pages *pages, uint64_t ino, uint64_t at, size_t len,
		bool holes);
void pages_written(struct pages *pages, uint64_t ino, size_t len, pid_t pid);
void pages_punched(struct pages *pages, uint64_t ino, uint64_t at,
		   uint64_t len);
/* The kernel would go on showing the bytes of a write that has failed. */
void pages_refused(struct pages *pages, uint64_t ino, uint64_t at, size_t len);
/* By an ACL. The kernel goes by the old one until it keeps new attributes. */
void pages_mode_changed(struct pages *pages, uint64_t ino);
/* Call it after tree_forget(). */
void pages_forgotten(struct pages *pages, uint64_t ino);

/* Whether the kernel may hold data where the file has a hole. */
bool pages_in_doubt(struct pages *pages, uint64_t ino);
/* Adds to st_blocks what is still in doubt. */
void pages_count_in(struct pages *pages, struct stat *stat);
/* True: the request needs pages first, and is answered once they are in. */
bool pages_put_off(struct pages *pages, const struct fuse_buf *request);

/* These wait for the dispatch, so its threads must not call them. */

/*
 * Fetches the pages of the files that some process is seen to have mapped, and
 * under the option writeback of those that are open for writing.
 */
void pages_fetch_mapped(struct pages *pages);
/* Fetches every page, which empties the kernel's cache. */
void pages_fetch_all(struct pages *pages);
