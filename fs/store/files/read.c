/*
 * Reads of files. A segment is not pinned while it is read: if it is freed or
 * recoded meanwhile, its shards fail to read, and the caller starts again.
 */
#include "fs/store/files/private.h"

#include <errno.h>
#include <string.h>

/* Two are usually a stream that crosses into the next segment. */
#define SCATTERED_SPANS 3
#define EXPECTED_SPANS_MAX 32
/* For less, a thread costs more than it saves on a fast disk. */
#define EXPECTED_BYTES_MIN (32 * KIB)

struct span {
	uint64_t segment;
	uint32_t offset, len;
	uint32_t out;
	struct buffer *draft; /* if the segment is still in memory */
};

struct extents_read {
	struct files *files;
	size_t len;
	struct writer spans;
	struct writer later; /* those of the read that is likely to follow */
	int rc;
};

int files_locate(struct files *files, uint64_t file, uint64_t at,
		 struct extent *piece)
{
	struct extent extent = { 0 };
	int rc = extent_within(files, file, at, UINT64_MAX, &extent);

	return rc ? rc
		  : extent_locate(files, &extent, MAX(at, extent.at), piece);
}

static size_t span_count(const struct writer *spans)
{
	return spans->len / sizeof(struct span);
}

static int spans_find(struct files *files, uint64_t file, uint64_t at,
		      size_t len, struct writer *spans)
{
	struct extent extent = { 0 }, piece = { 0 };
	uint64_t end = at + len;

	for (uint64_t from = at; from < end; from = piece.at + piece.len) {
		int rc = from < extent.at + extent.len
				 ? 0
				 : extent_within(files, file, from, end,
						 &extent);

		if (!rc)
			rc = extent_locate(files, &extent, MAX(from, extent.at),
					   &piece);
		if (rc)
			return rc == -EIO ? rc : 0;

		struct span span = {
			.segment = piece.segment,
			.offset = piece.offset,
			.len = (uint32_t)MIN(piece.len, end - piece.at),
			.out = (uint32_t)(piece.at - at),
		};

		write_bytes(spans, &span, sizeof(span));
	}
	return 0;
}

struct extents_read *files_read_start(struct files *files, uint64_t file,
				      uint64_t at, size_t len)
{
	struct extents_read *read = memory_new(1, sizeof(*read));

	assert(mutex_is_held(files->lock));
	read->files = files;
	read->len = len;
	read->rc = spans_find(files, file, at, len, &read->spans);

	struct span *spans = (struct span *)read->spans.data;
	size_t count = span_count(&read->spans);

	for (size_t i = 0; i < count; i++)
		spans[i].draft =
			drafts_hold(files->segments, spans[i].segment,
				    (uint64_t)spans[i].offset + spans[i].len);
	if (read->rc || count < SCATTERED_SPANS)
		return read;
	/* No stream through the segments shows where such a reader goes next.
	 */
	if (file == files->scattered_file && at == files->scattered_end &&
	    len / count >= EXPECTED_BYTES_MIN)
		read->rc = spans_find(files, file, at + len, len, &read->later);
	files->scattered_file = file;
	files->scattered_end = at + len;
	return read;
}

static int open_segment(struct files *files, uint64_t id,
			struct segment_view **view)
{
	mutex_lock(files->lock);

	int rc = view_load(files->segments, id, view);

	if (rc == -ENOENT)
		rc = usage_get(files->segments, id) ? -EIO : -EAGAIN;
	mutex_unlock(files->lock);
	return rc;
}

/* Of its share of the stored bytes, so reads in order still adjoin. */
static bool announce(const struct segment_view *view, const struct span *span)
{
	const struct slices *slices = &view_segment(view)->slices;
	uint32_t from = slices_project(slices, span->offset);
	uint32_t to = slices_project(slices, span->offset + span->len);

	return view_announce_read(view, from, MAX(to - from, 1));
}

static int read_span_of(struct files *files, const struct span *span,
			struct buffer **buffer, size_t *skip)
{
	struct segment_view *view;

	if (span->draft) {
		*buffer = buffer_hold(span->draft);
		*skip = span->offset;
		return 0;
	}

	int rc = open_segment(files, span->segment, &view);

	if (!rc && announce(view, span)) {
		view_close(view);
		rc = open_segment(files, span->segment, &view);
	}
	if (rc)
		return rc;
	rc = view_read_plain(view, span->offset, span->len, buffer, skip);
	if (rc && view_is_outdated(view))
		rc = -EAGAIN;
	view_close(view);
	return rc;
}

/* Has threads fetch them together. A draft has no view, and needs none. */
static void expect(struct files *files, const struct writer *list)
{
	const struct span *spans = (const struct span *)list->data;
	struct segment_view *view;

	for (size_t i = 0; i < MIN(span_count(list), EXPECTED_SPANS_MAX); i++)
		if (spans[i].len >= EXPECTED_BYTES_MIN &&
		    !view_open(files->segments, spans[i].segment, &view))
			view_expect_plain(view, spans[i].offset, spans[i].len);
}

static int assemble(const struct extents_read *read, const struct span *spans,
		    size_t count, uint8_t *out)
{
	size_t filled = 0;

	if (count >= SCATTERED_SPANS) {
		expect(read->files, &read->spans);
		expect(read->files, &read->later);
	}
	for (size_t i = 0; i < count; i++) {
		struct buffer *part;
		size_t skip;
		int rc = read_span_of(read->files, &spans[i], &part, &skip);

		if (rc)
			return rc;
		memset(out + filled, 0, spans[i].out - filled);
		memcpy(out + spans[i].out, part->data + skip, spans[i].len);
		filled = spans[i].out + spans[i].len;
		buffer_drop(part);
	}
	memset(out + filled, 0, read->len - filled);
	return 0;
}

int extents_read_finish(struct extents_read *read, struct buffer **buffer,
			const uint8_t **bytes)
{
	const struct span *spans = (const struct span *)read->spans.data;
	size_t count = span_count(&read->spans);
	struct buffer *result = NULL;
	size_t skip = 0;
	int rc = read->rc;

	if (!rc && count == 1 && spans->len == read->len) {
		rc = read_span_of(read->files, spans, &result, &skip);
	} else if (!rc) {
		result = buffer_new(read->len);
		rc = assemble(read, spans, count, result->data);
	}
	for (size_t i = 0; i < count; i++)
		buffer_drop(spans[i].draft);
	free(read->spans.data);
	free(read->later.data);
	free(read);
	if (rc)
		buffer_drop(result);
	*buffer = rc ? NULL : result;
	*bytes = rc ? NULL : result->data + skip;
	return rc;
}
