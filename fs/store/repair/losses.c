/*
 * Finds the files that lost bytes belong to. Nothing leads back from shared
 * bytes to their files, so it reads every extent, and only if some are lost.
 */
#include "fs/store/repair/private.h"

#include <errno.h>

/* Bytes of a segment. The cleaner cannot move them, so they stay there. */
struct gap {
	uint64_t segment;
	uint32_t from, to;
};

static int note_gap(void *context, const struct extent *window,
		    const uint8_t *bytes)
{
	struct writer *gaps = context;
	struct gap gap = { window->segment, window->offset,
			   window->offset + window->len };
	struct gap *last =
		gaps->len ? (struct gap *)(gaps->data + gaps->len) - 1 : NULL;

	if (bytes)
		return 0;
	if (last && last->segment == gap.segment && last->to == gap.from)
		last->to = gap.to;
	else
		write_bytes(gaps, &gap, sizeof(gap));
	return 0;
}

static int find_gaps(struct repair *repair, uint64_t id, struct writer *gaps)
{
	struct segment_view *view;
	size_t before = gaps->len;
	int rc = -EAGAIN;

	while (rc == -EAGAIN) {
		gaps->len = before;
		rc = view_open(repair->segments, id, &view);
		if (rc)
			break;
		rc = live_walk(repair->files, view, note_gap, gaps);
		view_close(view);
	}
	return rc == -ENOENT ? 0 : rc;
}

static uint64_t lost_of_piece(const struct writer *list,
			      const struct extent *piece)
{
	const struct gap *gaps = (const struct gap *)list->data;
	size_t count = list->len / sizeof(*gaps), low = 0, high = count;
	uint32_t end = piece->offset + piece->len;
	uint64_t bytes = 0;

	while (low < high) {
		const struct gap *middle = &gaps[low + (high - low) / 2];

		if (middle->segment == piece->segment
			    ? middle->to <= piece->offset
			    : middle->segment < piece->segment)
			low = (size_t)(middle - gaps) + 1;
		else
			high = (size_t)(middle - gaps);
	}
	for (; low < count && gaps[low].segment == piece->segment &&
	       gaps[low].from < end;
	     low++)
		bytes += MIN(gaps[low].to, end) -
			 MAX(gaps[low].from, piece->offset);
	return bytes;
}

/* As record_scan(), and counts the extent's lost bytes. */
static int next_extent(struct repair *repair, const struct writer *gaps,
		       struct key *cursor, struct holders *holders,
		       uint64_t *bytes)
{
	struct extent extent, piece = { 0 };
	struct value value;
	struct key key;
	int rc = versions_scan(repair->versions, cursor, &key, &value, holders);

	*bytes = 0;
	if (rc <= 0 || holders->file == SHARED_FILE)
		return rc;
	rc = extent_parse(repair->files, &key, value, &extent);
	for (uint64_t at = extent.at; !rc && at < extent.at + extent.len;
	     at += piece.len)
		if (!(rc = extent_locate(repair->files, &extent, at, &piece)))
			*bytes += lost_of_piece(gaps, &piece);
	return rc;
}

static int name_files(struct repair *repair, const struct writer *gaps,
		      mend_loss_fn *each, void *context)
{
	struct key cursor;
	int rc = 0;

	key_start(&cursor, KEY_EXTENT);
	while (rc >= 0) {
		struct holders holders;
		uint64_t bytes;

		mutex_lock(repair->lock);
		rc = next_extent(repair, gaps, &cursor, &holders, &bytes);
		mutex_unlock(repair->lock);
		if (bytes)
			each(context, &holders, bytes);
	}
	return rc;
}

int repair_list_losses(struct repair *repair, mend_loss_fn *each, void *context)
{
	const struct segment_query lost = { .kind = SEGMENTS_LOST };
	struct segment_health health = { 0 };
	struct writer gaps = { 0 };
	int rc = 0;

	while (!rc && !(rc = repair_find(repair, lost, health.id, &health)))
		rc = find_gaps(repair, health.id, &gaps);
	if (rc == -ENOENT && gaps.len)
		rc = name_files(repair, &gaps, each, context);
	free(gaps.data);
	return rc == -ENOENT ? 0 : rc;
}
