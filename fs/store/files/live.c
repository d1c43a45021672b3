/*
 * Reads the bytes of a segment that files still use, around any that are lost.
 */
#include "fs/store/files/private.h"

#include <errno.h>
#include <string.h>

#define WINDOW_BYTES STORE_WRITE_BYTES_MAX
/* Reading through this much dead data costs less than another call. */
#define GAP_BYTES (256 * KIB)

/* The next run of live bytes. Careful: one unit of one extent. */
static int next_window(struct files *files, uint64_t id, uint32_t from,
		       bool careful, struct extent *window)
{
	int rc = extent_in_segment(files, id, from, window);
	struct extent next = { 0 };

	assert(mutex_is_held(files->lock));
	if (rc)
		return rc;

	uint32_t most =
		careful ? SHARD_UNIT_BYTES - window->offset % SHARD_UNIT_BYTES
			: WINDOW_BYTES;

	while (!careful && window->len < most &&
	       !extent_in_segment(files, id, window->offset + window->len,
				  &next) &&
	       next.offset - window->offset <
		       MIN(window->len + GAP_BYTES, most))
		window->len = next.offset + next.len - window->offset;
	window->len = MIN(window->len, most);
	return 0;
}

int live_walk(struct files *files, struct segment_view *view, live_fn *each,
	      void *context)
{
	uint32_t from = 0, careful_until = 0;

	for (;;) {
		struct extent window = { 0 };
		bool careful = from < careful_until;
		struct buffer *buffer;
		size_t skip;

		mutex_lock(files->lock);

		int rc = next_window(files, view_segment(view)->id, from,
				     careful, &window);

		mutex_unlock(files->lock);
		if (rc)
			return rc == -ENOENT ? 0 : rc;
		rc = view_read_afresh(view, window.offset, window.len, &buffer,
				      &skip);
		if (rc && view_is_outdated(view))
			return -EAGAIN;
		if (rc && rc != -EIO)
			return rc;
		if (rc && !careful) {
			careful_until = window.offset + window.len;
			continue;
		}
		rc = each(context, &window, rc ? NULL : buffer->data + skip);
		buffer_drop(buffer);
		if (rc)
			return rc;
		from = window.offset + window.len;
	}
}

void files_rehearse_move(struct files *files, const struct extent *window,
			 const uint8_t *bytes, struct writer *draft)
{
	uint32_t end = window->offset + window->len;
	struct extent live = { .offset = window->offset };

	while (!extent_in_segment(files, window->segment,
				  live.offset + live.len, &live) &&
	       live.offset < end) {
		size_t len = MIN(live.len, end - live.offset);
		size_t gap = draft_place(draft->len, len) - draft->len;

		if (gap)
			memset(writer_grow(draft, gap), 0, gap);
		write_bytes(draft, bytes + (live.offset - window->offset), len);
	}
}
