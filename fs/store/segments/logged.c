/* Bytes that are not yet sealed go into the journal, and come back from it. */
#include "fs/store/format/frame.h"
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

/* The highest levels take seconds for a draft, which a commit cannot spare. */
#define PACKING_PATIENCE_MS 1000

static bool may_overtake(const struct segments *segments,
			 const struct draft *draft)
{
	/* Their shards will want that room too. */
	uint64_t bytes = 3 * segments->draft_bytes + LAST_ROOM_BYTES;

	return draft->level && !draft->packed &&
	       roster_roomy(segments->roster, bytes) ==
		       roster_online(segments->roster);
}

/* Adds a draft's records to the frame, or else its bytes. */
static void cover(struct segments *segments, struct draft *draft,
		  struct writer *frame, uint64_t deadline_ms)
{
	assert(mutex_is_held(segments->lock));
	while (draft->state == DRAFT_SEALING) {
		if (!may_overtake(segments, draft))
			mutex_wait(segments->lock, &segments->progress);
		else if (clock_ms() >= deadline_ms)
			break;
		else
			mutex_wait_until(segments->lock, &segments->progress,
					 deadline_ms);
	}
	if (draft->state == DRAFT_SEALED) {
		write_bytes(frame, draft->records.data, draft->records.len);
		draft_free(draft);
		return;
	}
	assert(draft->logged < draft->awaited && draft->awaited <= draft->fill);
	change_data(frame, draft->id, draft->logged,
		    draft->buffer->data + draft->logged,
		    draft->awaited - draft->logged);
	draft->logged = draft->awaited;
	draft->awaited = 0;
}

int drafts_replay(struct segments *segments, const struct change *change)
{
	struct draft *draft = draft_find(segments, change->segment);
	size_t end = change->at + change->value.len;

	assert(mutex_is_held(segments->lock));
	if (!draft)
		draft = draft_new(segments, change->segment, end);
	if (change->at > draft->fill)
		return -EBADMSG;
	if (end > draft->buffer->size) {
		struct buffer *larger = buffer_new(2 * end);

		memcpy(larger->data, draft->buffer->data, draft->fill);
		buffer_drop(draft->buffer);
		draft->buffer = larger;
	}
	if (change->value.len)
		memcpy(draft->buffer->data + change->at, change->value.bytes,
		       change->value.len);
	segments->draft_bytes += minus(end, draft->fill);
	draft->logged = draft->fill = MAX(draft->fill, (uint32_t)end);
	return 0;
}

void drafts_recover(struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	drafts_prune(segments);
	for (struct draft *draft = segments->drafts; draft;
	     draft = draft->next) {
		segments->next_segment =
			MAX(segments->next_segment, draft->id + 1);
		/* It may hold what the cleaner took from a compressed one. */
		draft->level = MAX(draft->level, level_allowed(segments, 1));
		draft_set_state(draft, DRAFT_CLOSED);
	}
}

void drafts_await(struct segments *segments, bool all)
{
	assert(mutex_is_held(segments->lock));
	assert(!segments->awaited);
	if (all)
		drafts_prune(segments);
	for (struct draft *draft = segments->drafts; draft;
	     draft = draft->next) {
		if (all)
			draft->logged = 0;
		if (draft->logged == draft->fill)
			continue;
		draft->awaited = draft->fill;
		draft->awaited_live =
			draft->level ? usage_get(segments, draft->id) : 0;
		draft->next_awaited = segments->awaited;
		segments->awaited = draft;
	}
	for (unsigned i = 0; i < DRAFT_SOURCES && !segments->stuck_count; i++) {
		struct draft *open = segments->open[i];

		if (open &&
		    draft_is_sizeable(segments, open->fill - open->logged))
			draft_set_state(open, DRAFT_CLOSED);
	}
}

void drafts_cover(struct segments *segments, struct writer *frame)
{
	assert(mutex_is_held(segments->lock));
	if (segments->undispatched) {
		mutex_unlock(segments->lock);
		drafts_dispatch(segments);
		mutex_lock(segments->lock);
	}

	uint64_t deadline_ms = clock_ms() + store_scaled(segments->options,
							 PACKING_PATIENCE_MS);

	while (segments->awaited) {
		struct draft *draft = segments->awaited;

		segments->awaited = draft->next_awaited;
		cover(segments, draft, frame, deadline_ms);
	}
}

void drafts_forget(struct segments *segments, uint64_t id)
{
	struct draft *draft = draft_find(segments, id);

	assert(mutex_is_held(segments->lock));
	if (draft)
		draft_discard(segments, draft);
}
