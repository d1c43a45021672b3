#include "fs/store/index/pager.h"

#include "fs/backend/file.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <isa-l/crc64.h>
#include <string.h>
#include <unistd.h>

/* Neighbours are written with one call, up to so many. */
#define STAGED_PAGES_MAX 64
#define GROWTH_PAGES_MIN 16
#define GROWTH_PAGES_MAX 2048

/* A bit for each of 64 pages. */
struct group {
	uint64_t used, saved, saving;
};

struct pager {
	int fd;
	struct page_cipher cipher;
	struct group *groups;
	uint64_t count, taken; /* the file's pages, and those not free */
	uint64_t next;	       /* where the search for a free one goes on */
	struct writer staged;
	uint64_t staged_first;
	struct page_traffic traffic;
};

static size_t group_count(const struct pager *pager)
{
	return howmany(pager->count, 64);
}

static uint64_t taken_of(const struct group *group)
{
	return group->used | group->saved | group->saving;
}

static bool is_taken(const struct pager *pager, uint64_t page)
{
	return taken_of(&pager->groups[page / 64]) & BIT(page % 64);
}

static void count_taken(struct pager *pager)
{
	pager->taken = 0;
	for (size_t i = 0; i < group_count(pager); i++)
		pager->taken += bits_count(taken_of(&pager->groups[i]));
}

static void widen(struct pager *pager, uint64_t count)
{
	size_t before = group_count(pager);

	pager->count = MAX(pager->count, count);
	pager->groups = memory_resize(pager->groups, group_count(pager) + 1,
				      sizeof(*pager->groups));
	memset(pager->groups + before, 0,
	       (group_count(pager) - before) * sizeof(*pager->groups));
}

static uint64_t file_pages(const struct pager *pager)
{
	struct stat status;

	return fstat(pager->fd, &status)
		       ? 0
		       : MIN((uint64_t)status.st_size / PAGE_BYTES, UINT32_MAX);
}

struct pager *pager_new(int fd, const struct page_cipher *cipher,
			const uint8_t *used, size_t used_bytes)
{
	struct pager *pager = memory_new(1, sizeof(*pager));

	pager->fd = fd;
	if (cipher)
		pager->cipher = *cipher;
	while (used_bytes && !used[used_bytes - 1])
		used_bytes--;
	/* The file may have been cut short. */
	if (used_bytes)
		widen(pager, 8 * (used_bytes - 1) + 32 -
				     __builtin_clz(used[used_bytes - 1]));
	widen(pager, file_pages(pager));
	for (size_t i = 0; i < used_bytes; i++) {
		struct group *group = &pager->groups[i / 8];

		group->saved = group->used |= (uint64_t)used[i] << i % 8 * 8;
	}
	count_taken(pager);
	return pager;
}

void pager_free(struct pager *pager)
{
	close(pager->fd);
	free(pager->groups);
	free(pager->staged.data);
	free(pager);
}

static uint64_t sum_of(const uint8_t *bytes, size_t len)
{
	return crc64_ecma_refl(0, bytes, len);
}

static uint64_t staged_end(const struct pager *pager)
{
	return pager->staged_first + pager->staged.len / PAGE_BYTES;
}

int pager_read(struct pager *pager, struct page_ref ref, uint8_t *into)
{
	size_t len = (size_t)ref.count * PAGE_BYTES;

	if (ref.first >= pager->staged_first &&
	    (uint64_t)ref.first + ref.count <= staged_end(pager))
		memcpy(into,
		       pager->staged.data +
			       (ref.first - pager->staged_first) * PAGE_BYTES,
		       len);
	else if (pread(pager->fd, into, len, (off_t)ref.first * PAGE_BYTES) !=
		 (ssize_t)len)
		return -EBADMSG;
	pager->traffic.read += len;
	return sum_of(into, len) == ref.sum &&
			       (!pager->cipher.open ||
				pager->cipher.open(pager->cipher.context, into,
						   len))
		       ? 0
		       : -EBADMSG;
}

int pager_flush(struct pager *pager)
{
	for (size_t at = 0; at < pager->staged.len;) {
		ssize_t put =
			pwrite(pager->fd, pager->staged.data + at,
			       pager->staged.len - at,
			       (off_t)(pager->staged_first * PAGE_BYTES + at));

		if (put < 0 && errno != EINTR)
			return -errno;
		at += MAX(put, 0);
	}
	pager->staged.len = 0;
	return 0;
}

static int grow(struct pager *pager, uint64_t count)
{
	if (pager->count + count > UINT32_MAX)
		return -EFBIG;

	int rc = -posix_fallocate(pager->fd, (off_t)pager->count * PAGE_BYTES,
				  (off_t)count * PAGE_BYTES);

	if (!rc)
		widen(pager, pager->count + count);
	return rc;
}

int pager_reserve(struct pager *pager, uint64_t count)
{
	uint64_t lacking = minus(count, pager->count - pager->taken);
	uint64_t more =
		MIN(MAX(pager->count / 16, GROWTH_PAGES_MIN), GROWTH_PAGES_MAX);

	return lacking ? grow(pager, lacking + more) : 0;
}

/* The first run of free pages from `page` on, or the file's end. */
static uint64_t find_free(const struct pager *pager, uint64_t page,
			  uint32_t count)
{
	for (uint32_t run = 0; page < pager->count; page++) {
		if (taken_of(&pager->groups[page / 64]) == UINT64_MAX)
			page |= 63;
		run = is_taken(pager, page) ? 0 : run + 1;
		if (run == count)
			return page + 1 - count;
	}
	return pager->count;
}

static int find_place(struct pager *pager, uint32_t count, uint64_t *first)
{
	*first = find_free(pager, pager->next, count);
	if (*first == pager->count)
		*first = find_free(pager, 0, count);
	return *first < pager->count ? 0
				     : grow(pager, count + GROWTH_PAGES_MIN);
}

int pager_write(struct pager *pager, const uint8_t *bytes, uint32_t count,
		struct page_ref *ref)
{
	size_t len = (size_t)count * PAGE_BYTES;
	uint64_t first;
	int rc = find_place(pager, count, &first);

	if (!rc && (first != staged_end(pager) ||
		    pager->staged.len / PAGE_BYTES >= STAGED_PAGES_MAX))
		rc = pager_flush(pager);
	if (rc)
		return rc;
	if (!pager->staged.len)
		pager->staged_first = first;

	uint8_t *copy = memcpy(writer_grow(&pager->staged, len), bytes, len);

	if (pager->cipher.seal)
		pager->cipher.seal(pager->cipher.context, copy, len);
	*ref = (struct page_ref){ (uint32_t)first, count, sum_of(copy, len) };
	pager->next = first + count;
	for (uint64_t page = first; page < pager->next; page++)
		pager->groups[page / 64].used |= BIT(page % 64);
	pager->taken += count;
	pager->traffic.written += len;
	return 0;
}

void pager_release(struct pager *pager, struct page_ref ref)
{
	uint64_t end = MIN((uint64_t)ref.first + ref.count, pager->count);

	for (uint64_t page = ref.first; page < end; page++) {
		bool was_taken = is_taken(pager, page);

		pager->groups[page / 64].used &= ~BIT(page % 64);
		pager->taken -= was_taken && !is_taken(pager, page);
	}
}

void pager_clear(struct pager *pager)
{
	pager->count = pager->taken = pager->next = pager->staged.len = 0;
	widen(pager, file_pages(pager));
}

void pager_trim(struct pager *pager)
{
	uint64_t count = pager->count;

	while (count && !is_taken(pager, count - 1))
		count--;
	if (count < pager->count &&
	    ftruncate(pager->fd, (off_t)count * PAGE_BYTES) == 0)
		pager->count = count;
}

void pager_save_begin(struct pager *pager, struct writer *used)
{
	uint8_t *bits = writer_grow(used, 8 * group_count(pager));

	for (size_t i = 0; i < group_count(pager); i++) {
		pager->groups[i].saving = pager->groups[i].used;
		le_put(bits + 8 * i, pager->groups[i].used, 8);
	}
}

int pager_sync(const struct pager *pager)
{
	return fdatasync(pager->fd) ? -errno : 0;
}

void pager_save_end(struct pager *pager, bool saved)
{
	for (size_t i = 0; i < group_count(pager); i++) {
		struct group *group = &pager->groups[i];

		if (saved)
			group->saved = group->saving;
		group->saving = 0;
	}
	count_taken(pager);
}

struct page_traffic pager_traffic(const struct pager *pager)
{
	return pager->traffic;
}
