/*
 * The index's file, as numbered pages. A page is found by a reference that also
 * holds its checksum, so one that is damaged, old or misplaced never passes.
 *
 * Pages are written to free places only. Those of the last saved tree, and of
 * the one that is being saved, do not count as free.
 */
#pragma once

#include "fs/base/bytes.h"

#define PAGE_BYTES 4096
/* At the end of each run of pages, for a cipher's use. */
#define PAGE_SPARE_BYTES 32

/* Works in place, and may be called from several threads at once. */
struct page_cipher {
	void *context;
	void (*seal)(void *context, uint8_t *page, size_t len);
	bool (*open)(void *context, uint8_t *page, size_t len);
};

struct page_ref {
	uint32_t first, count; /* 0 pages: nothing */
	uint64_t sum;
};

struct pager;

/*
 * Takes `fd` over. `used` has a bit for each page of the saved tree. `cipher`
 * may be NULL, and is copied.
 */
struct pager *pager_new(int fd, const struct page_cipher *cipher,
			const uint8_t *used, size_t used_bytes);
void pager_free(struct pager *pager);

/* -EBADMSG: they cannot be read, or are not what was written. */
int pager_read(struct pager *pager, struct page_ref ref, uint8_t *into);
/* They reach the file with a later write, or with pager_flush(). */
int pager_write(struct pager *pager, const uint8_t *bytes, uint32_t count,
		struct page_ref *ref);
int pager_flush(struct pager *pager);
void pager_release(struct pager *pager, struct page_ref ref);
/* Frees them all, those of saved trees too. */
void pager_clear(struct pager *pager);

/* Makes sure that the disk has given the file so many free pages. */
int pager_reserve(struct pager *pager, uint64_t count);
/* Cuts the free pages off the file's end. */
void pager_trim(struct pager *pager);

/* Keeps the pages that are now in use, and adds a bit for each to `used`. */
void pager_save_begin(struct pager *pager, struct writer *used);
/* Other calls may run beside this one. */
int pager_sync(const struct pager *pager);
/* With `saved`, frees what only earlier trees had. */
void pager_save_end(struct pager *pager, bool saved);

/* In bytes, since pager_new(). */
struct page_traffic {
	uint64_t read, written;
};

struct page_traffic pager_traffic(const struct pager *pager);
