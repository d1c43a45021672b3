/*
 * Segments in memory. Writes fill the open draft. It is closed when full, or
 * when a flush finds too much in it for the journal, and a sealer then stores
 * it while the next one fills. Until then, reads are served from it.
 */
#include "fs/store/segments/private.h"

#include <errno.h>
#include <string.h>

/* Writes this large start on a unit, so that reading a page reads one unit. */
#define ALIGNED_BYTES_MIN (256 * KIB)
#define SLOW_LEVEL 10

struct draft *draft_new(struct segments *segments, uint64_t id, size_t capacity)
{
	struct draft *draft = memory_new(1, sizeof(*draft));
	struct draft **link = &segments->drafts;

	assert(mutex_is_held(segments->lock));
	draft->segments = segments;
	draft->id = id;
	draft->level = segments->level;
	draft->buffer = buffer_new(capacity);
	while (*link)
		link = &(*link)->next;
	*link = draft;
	return draft;
}

struct draft *draft_find(const struct segments *segments, uint64_t id)
{
	struct draft *draft = segments->drafts;

	assert(mutex_is_held(segments->lock));
	while (draft && draft->id != id)
		draft = draft->next;
	return draft;
}

void draft_set_state(struct draft *draft, enum draft_state state)
{
	struct segments *segments = draft->segments;

	segments->closed_count -=
		draft->state == DRAFT_CLOSED || draft->state == DRAFT_SEALING;
	segments->stuck_count -= draft->state == DRAFT_STUCK;
	draft->state = state;
	for (unsigned i = 0; i < DRAFT_SOURCES; i++)
		if (segments->open[i] == draft)
			segments->open[i] = NULL;
	segments->closed_count +=
		state == DRAFT_CLOSED || state == DRAFT_SEALING;
	segments->stuck_count += state == DRAFT_STUCK;
	segments->undispatched |= state == DRAFT_CLOSED;
}

void draft_free(struct draft *draft)
{
	buffer_drop(draft->buffer);
	free(draft->records.data);
	free(draft);
}

void draft_discard(struct segments *segments, struct draft *draft)
{
	struct draft **link = &segments->drafts;

	assert(mutex_is_held(segments->lock));
	while (*link != draft)
		link = &(*link)->next;
	*link = draft->next;
	assert(segments->draft_bytes >= draft->fill);
	segments->draft_bytes -= draft->fill;
	draft_set_state(draft, DRAFT_SEALED);
	buffer_drop(draft->buffer);
	draft->buffer = NULL;
	if (!draft->awaited)
		draft_free(draft);
}

void drafts_close_one(struct segments *segments, enum draft_source source)
{
	assert(mutex_is_held(segments->lock));
	if (segments->open[source])
		draft_set_state(segments->open[source], DRAFT_CLOSED);
}

void drafts_close(struct segments *segments)
{
	for (unsigned i = 0; i < DRAFT_SOURCES; i++)
		drafts_close_one(segments, i);
}

void drafts_prune(struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	for (struct draft *draft = segments->drafts, *next; draft;
	     draft = next) {
		next = draft->next;
		if (draft->state != DRAFT_SEALING && !draft->awaited &&
		    !usage_get(segments, draft->id) &&
		    !roster_is_broken(segments->roster))
			draft_discard(segments, draft);
	}
	pthread_cond_broadcast(&segments->progress);
}

size_t draft_place(size_t fill, size_t len)
{
	return len < ALIGNED_BYTES_MIN ? fill : roundup(fill, SHARD_UNIT_BYTES);
}

size_t drafts_append(struct segments *segments, enum draft_source source,
		     const void *bytes, size_t len, uint64_t *segment,
		     uint32_t *at)
{
	assert(mutex_is_held(segments->lock));
	if (!segments->open[source])
		segments->open[source] =
			draft_new(segments, segments->next_segment++,
				  space_segment_bytes(segments->roster));

	struct draft *draft = segments->open[source];
	size_t capacity = draft->buffer->size;
	size_t start = draft_place(draft->fill, len);

	if (start >= capacity)
		start = draft->fill;
	assert(draft->state == DRAFT_OPEN && start < capacity);
	len = MIN(len, capacity - start);
	memset(draft->buffer->data + draft->fill, 0, start - draft->fill);
	memcpy(draft->buffer->data + start, bytes, len);
	*segment = segments->appended_segment = draft->id;
	*at = (uint32_t)start;
	segments->draft_bytes += start + len - draft->fill;
	draft->fill = (uint32_t)(start + len);
	if (draft->fill == capacity)
		draft_set_state(draft, DRAFT_CLOSED);
	return len;
}

unsigned level_allowed(const struct segments *segments, unsigned level)
{
	return features_get(segments->roster) & BIT(FEATURE_COMPRESSION) ? level
									 : 0;
}

unsigned drafts_level(const struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	return segments->level;
}

void drafts_set_level(struct segments *segments, unsigned level)
{
	assert(mutex_is_held(segments->lock));
	if (level != segments->level)
		drafts_close(segments);
	segments->level = level;
}

void drafts_inherit(struct segments *segments, uint64_t id, uint64_t from)
{
	struct draft *draft = draft_find(segments, id);
	unsigned level = segment_slices(segments, from).level;

	draft->level = MAX(draft->level, level);
}

bool draft_is_sizeable(const struct segments *segments, uint32_t bytes)
{
	return bytes >
	       MIN(LOGGED_BYTES_MAX, space_segment_bytes(segments->roster) / 4);
}

/* For the commit that awaits it. */
static void draft_keep_records(struct draft *draft,
			       const struct segment *segment)
{
	struct writer record = { 0 };
	struct key key;

	key_make(&key, KEY_SEGMENT, draft->id);
	segment_encode(segment, &record);
	change_put(&draft->records, &key, record.data, record.len);
	free(record.data);
	/* The frame ends before any later change of its usage. */
	if (segment->slices.level && draft->awaited == draft->fill &&
	    draft->awaited_live == usage_get(draft->segments, draft->id))
		usage_log(draft->segments, draft->id, &draft->records);
}

static void finish(struct draft *draft, const struct segment *segment)
{
	struct segments *segments = draft->segments;
	uint64_t id = draft->id;

	assert(mutex_is_held(draft->segments->lock));
	assert(segment->id == id &&
	       segment_plain_bytes(segment) == draft->fill);
	segment_save(segments, segment);
	usage_restate(segments, NULL, segment);
	if (draft->awaited)
		draft_keep_records(draft, segment);
	draft_discard(segments, draft);
	for (unsigned p = 0; p < segment->width; p++)
		if (segment->shards[p].state != SHARD_GOOD) {
			notify_damaged(segments->roster, id);
			break;
		}
}

static void seal(struct job *job)
{
	struct draft *draft = CONTAINER_OF(job, struct draft, job);
	struct segments *segments = draft->segments;
	struct packed packed =
		slices_compress(draft->buffer, draft->fill,
				level_allowed(segments, draft->level));
	struct segment segment = { .id = draft->id, .slices = packed.slices };
	struct cached_layout *cached;
	uint64_t written = 0;

	draft->packed = true;

	int rc = seal_segment(segments, packed.data, packed.bytes,
			      &(struct seal_options){ .use = ROOM_ADMITTED },
			      &segment, &cached, &written);

	mutex_lock(segments->lock);
	map_begin(segments->map);
	/* A broken store logs no record, so the journal must take the bytes. */
	if (!rc && roster_is_broken(segments->roster))
		rc = -EIO;
	if (rc)
		draft_set_state(draft, DRAFT_STUCK);
	else
		finish(draft, &segment);
	pthread_cond_broadcast(&segments->progress);
	segments_end_change(segments, 0);
	cached_layout_drop(cached);
	packed_free(&packed);
}

void drafts_dispatch(struct segments *segments)
{
	for (;;) {
		mutex_lock(segments->lock);

		struct draft *draft = roster_is_active(segments->roster)
					      ? segments->drafts
					      : NULL;

		while (draft && draft->state != DRAFT_CLOSED)
			draft = draft->next;
		if (draft)
			draft_set_state(draft, DRAFT_SEALING);
		else
			segments->undispatched = false;
		mutex_unlock(segments->lock);
		if (!draft)
			return;
		draft->job.run = seal;
		workers_add(segments->sealers, &draft->job);
	}
}

static bool is_sealing_below(const struct segments *segments, uint64_t end)
{
	for (struct draft *draft = segments->drafts; draft; draft = draft->next)
		if (draft->state == DRAFT_SEALING && draft->id < end)
			return true;
	return false;
}

void drafts_drain(struct segments *segments, bool retry)
{
	mutex_lock(segments->lock);

	uint64_t end = segments->next_segment;

	if (retry && segments->stuck_count)
		drafts_prune(segments);
	for (struct draft *draft = segments->drafts; draft; draft = draft->next)
		if (retry && draft->state == DRAFT_STUCK)
			draft_set_state(draft, DRAFT_CLOSED);
	mutex_unlock(segments->lock);
	drafts_dispatch(segments);
	mutex_lock(segments->lock);
	while (is_sealing_below(segments, end))
		mutex_wait(segments->lock, &segments->progress);
	mutex_unlock(segments->lock);
}

int segments_end_change(struct segments *segments, int rc)
{
	assert(mutex_is_held(segments->lock));
	census_mend(segments);
	rc = map_end(segments->map, rc);
	bool dispatch = segments->undispatched;

	mutex_unlock(segments->lock);
	if (dispatch)
		drafts_dispatch(segments);
	return rc;
}

bool drafts_shed(struct segments *segments)
{
	uint64_t before = segments->draft_bytes;

	assert(mutex_is_held(segments->lock));
	drafts_prune(segments);

	bool closed = false;

	for (unsigned i = 0; i < DRAFT_SOURCES; i++) {
		struct draft *open = segments->open[i];

		if (open &&
		    (minus(open->fill, usage_get(segments, open->id)) * 4 >=
			     open->fill ||
		     (open->level &&
		      draft_is_sizeable(segments, open->fill)))) {
			draft_set_state(open, DRAFT_CLOSED);
			closed = true;
		}
	}
	return closed || segments->draft_bytes < before;
}

struct buffer *drafts_hold(struct segments *segments, uint64_t id, uint64_t end)
{
	struct draft *draft = draft_find(segments, id);

	assert(mutex_is_held(segments->lock));
	return draft && end <= draft->fill ? buffer_hold(draft->buffer) : NULL;
}

bool drafts_throttle(struct segments *segments)
{
	/* The journal may have to take those that wait: see logged.c. */
	unsigned most = segments->level < SLOW_LEVEL
				? segments->sealer_count
				: howmany(segments->sealer_count, 2);

	assert(mutex_is_held(segments->lock));
	if (segments->closed_count <= most)
		return false;
	mutex_unlock(segments->lock);
	drafts_dispatch(segments);
	mutex_lock(segments->lock);
	if (segments->closed_count > most)
		mutex_wait(segments->lock, &segments->progress);
	return true;
}

uint64_t drafts_latest_id(const struct segments *segments)
{
	assert(mutex_is_held(segments->lock));
	return segments->appended_segment;
}

uint32_t segment_age(const struct segments *segments, uint64_t id)
{
	assert(mutex_is_held(segments->lock));
	return MAX((uint32_t)(segments->next_segment - id) & INT32_MAX, 1);
}

uint64_t drafts_lowest_id(const struct segments *segments)
{
	uint64_t id = segments->next_segment;

	assert(mutex_is_held(segments->lock));
	for (struct draft *draft = segments->drafts; draft; draft = draft->next)
		if (roster_is_active(segments->roster))
			id = MIN(id, draft->id);
	return id;
}

void drafts_set_generation(struct segments *segments, uint32_t generation)
{
	assert(mutex_is_held(segments->lock));
	segments->next_segment = (uint64_t)generation << 32 |
				 (segments->next_segment & INT32_MAX);
}
