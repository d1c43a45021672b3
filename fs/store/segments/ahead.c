/*
 * Read-ahead across backends. Data lies in segments in the order it was
 * written, so one large file and a tree of small ones look alike here: reads
 * that follow each other. The longer such a run, the more is read ahead of it,
 * on into the next segments.
 */
#include "fs/store/segments/chunks.h"
#include "fs/store/segments/private.h"

#define STREAMS 32
#define RUN_BYTES_MIN (48 * KIB)
#define NEAR_BYTES (32 * KIB)
/* The kernel sends several such reads at once, so they come out of turn. */
#define LARGE_READ_BYTES (256 * KIB)
#define CHUNK_BYTES_MIN (128 * KIB)
#define CHUNK_BYTES_MAX (4 * MIB)
#define CHUNKS_AT_ONCE 16
#define WINDOW_BYTES_MAX (32 * MIB)
/* For so long after its last read, a stream keeps its place and its share. */
#define ACTIVE_MS 1000

struct position {
	uint64_t segment;
	uint32_t at;
};

/* A reader that is going through segments in order. */
struct stream {
	uint64_t id, used_ms;
	struct position next;  /* the end of its furthest read */
	struct position ahead; /* of its chunks */
	uint64_t run_bytes;
	uint64_t gained_bytes; /* how far those reads have taken it */
	bool flowing;
	bool extending; /* a thread is adding chunks for it */
};

struct ahead {
	struct chunks *chunks;
	uint64_t bytes_max;
	struct mutex lock; /* all below; before that of the chunks */
	uint64_t last_id;
	struct stream streams[STREAMS];
};

struct ahead *ahead_new(uint64_t bytes_max)
{
	struct ahead *ahead = memory_new(1, sizeof(*ahead));

	ahead->chunks = chunks_new(bytes_max);
	ahead->bytes_max = bytes_max;
	mutex_init(&ahead->lock);
	return ahead;
}

void segments_stop_reading_ahead(struct segments *segments)
{
	chunks_stop(segments->ahead->chunks);
}

void ahead_free(struct ahead *ahead)
{
	chunks_free(ahead->chunks);
	free(ahead);
}

static bool is_before(struct position a, struct position b)
{
	return a.segment == b.segment ? a.at < b.at : a.segment < b.segment;
}

static bool follows(const struct stream *stream, const struct segment *segment,
		    uint32_t at, uint32_t len)
{
	uint64_t slack = NEAR_BYTES + MIN(stream->run_bytes, 4 * (uint64_t)len);
	struct position next = stream->next;

	if (segment->id == next.segment)
		return MAX(at, next.at) - MIN(at, next.at) <= slack;
	if (segment->id == next.segment + 1)
		return at <= slack && stream->run_bytes >= RUN_BYTES_MIN;
	return segment->id + 1 == next.segment && next.at <= slack &&
	       at + slack >= segment->bytes;
}

/* Readers of one hot spot follow each other too, but get nowhere. */
static void stream_step(struct stream *stream, uint64_t segment, uint32_t at,
			uint32_t len)
{
	struct position end = { segment, at + len };
	bool onward = is_before(stream->next, end);
	uint32_t from = segment == stream->next.segment ? stream->next.at : 0;

	if (segment == stream->next.segment && end.at == stream->next.at)
		return; /* as for each small file in a compressed frame */

	bool astray =
		len < LARGE_READ_BYTES && (!onward || at > from + NEAR_BYTES);

	if (!astray) {
		stream->run_bytes += len;
		stream->gained_bytes += onward ? end.at - from : 0;
	}
	if (astray || stream->run_bytes > 2 * WINDOW_BYTES_MAX) {
		stream->run_bytes /= 2;
		stream->gained_bytes /= 2;
	}
	if (onward)
		stream->next = end;
	stream->flowing =
		stream->run_bytes >= MAX(RUN_BYTES_MIN, 3 * (uint64_t)len) &&
		stream->gained_bytes >= stream->run_bytes / 4 * 3;
}

static bool is_active(const struct stream *stream, uint64_t now_ms)
{
	return stream->flowing && now_ms < stream->used_ms + ACTIVE_MS;
}

/* Random reads start a stream each, and must not push out those that flow. */
static bool yields_to(const struct stream *a, const struct stream *b,
		      uint64_t now_ms)
{
	bool active = is_active(a, now_ms);

	if (active != is_active(b, now_ms))
		return !active;
	return a->used_ms == b->used_ms ? a->id < b->id
					: a->used_ms < b->used_ms;
}

static struct stream *stream_for(struct ahead *ahead,
				 const struct segment *segment, uint32_t at,
				 uint32_t len, uint64_t now_ms)
{
	struct stream *least = ahead->streams;

	for (struct stream *s = least; s < ahead->streams + STREAMS; s++) {
		if (s->id && follows(s, segment, at, len)) {
			stream_step(s, segment->id, at, len);
			return s;
		}
		if (yields_to(s, least, now_ms))
			least = s;
	}
	*least = (struct stream){ .id = ++ahead->last_id,
				  .next = { segment->id, at + len },
				  .run_bytes = len,
				  .gained_bytes = len };
	return least;
}

static uint64_t window_of(const struct ahead *ahead,
			  const struct stream *stream, uint64_t now_ms)
{
	unsigned active = 0;

	for (unsigned i = 0; i < STREAMS; i++)
		active += is_active(&ahead->streams[i], now_ms);

	/* A chunk keeps its room until the reader has left it. */
	uint64_t share = ahead->bytes_max / 4 * 3 / MAX(active, 1);

	return MIN(MIN(4 * stream->run_bytes, WINDOW_BYTES_MAX), share);
}

/* Adds chunks from `from` on, for about `bytes`. Returns where they end. */
static struct position extend(struct segments *segments, uint64_t reader,
			      struct position from, uint64_t bytes,
			      uint32_t chunk_bytes)
{
	for (unsigned i = 0; bytes && i < CHUNKS_AT_ONCE; i++) {
		struct segment_view *view;

		if (view_open(segments, from.segment, &view))
			break;

		uint32_t left = (uint32_t)minus(view->segment.bytes, from.at);
		uint32_t len = MIN(left, chunk_bytes - from.at % chunk_bytes);

		if (!len)
			view_close(view);
		else if (!chunks_add(segments->ahead->chunks, reader, view,
				     from.at, len))
			break;
		bytes = minus(bytes, len);
		from = len == left ? (struct position){ from.segment + 1, 0 }
				   : (struct position){ from.segment,
							from.at + len };
	}
	return from;
}

/* A power of two, so that chunks end where stripes and large reads do. */
static uint32_t chunk_bytes_for(uint64_t window)
{
	uint32_t bytes = CHUNK_BYTES_MIN;

	while (bytes < CHUNK_BYTES_MAX && (uint64_t)bytes * 8 <= window)
		bytes *= 2;
	return bytes;
}

static void note_read(struct segment_view *view, uint32_t at, uint32_t len)
{
	struct ahead *ahead = view->segments->ahead;
	uint64_t now_ms = clock_ms(), window = 0, lead = 0;

	mutex_lock(&ahead->lock);

	struct stream *stream =
		stream_for(ahead, &view->segment, at, len, now_ms);

	stream->used_ms = now_ms;
	if (stream->flowing && !stream->extending) {
		window = window_of(ahead, stream, now_ms);
		lead = chunks_pass(ahead->chunks, stream->id,
				   stream->next.segment, stream->next.at);
	}

	uint32_t chunk_bytes = chunk_bytes_for(window);
	uint64_t id = stream->id;
	struct position from = is_before(stream->ahead, stream->next)
				       ? stream->next
				       : stream->ahead;
	bool due = lead + chunk_bytes <= window;

	stream->extending |= due;
	mutex_unlock(&ahead->lock);
	if (!due)
		return;
	from = extend(view->segments, id, from, window - lead - chunk_bytes + 1,
		      chunk_bytes);
	mutex_lock(&ahead->lock);
	if (stream->id == id) {
		stream->ahead = from;
		stream->extending = false;
	}
	mutex_unlock(&ahead->lock);
}

int view_read_ahead(struct segment_view *view, uint32_t at, uint32_t len,
		    struct buffer **out, size_t *skip)
{
	if (!view->segments->options->manual)
		note_read(view, at, len);
	return chunks_read(view->segments->ahead->chunks, view, at, len, out,
			   skip);
}

void view_expect(struct segment_view *view, uint32_t at, uint32_t len)
{
	if (view->segments->options->manual)
		view_close(view);
	else
		chunks_expect(view->segments->ahead->chunks, view, at, len);
}
