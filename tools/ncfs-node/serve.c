#include "tools/ncfs-node/serve.h"

#include "fs/base/util.h"
#include "tools/ncfs-node/combine.h"

#include <errno.h>
#include <string.h>

#define BATCH_BYTES (256 * KIB)
/* A range that has begun may go on, so that a long one is read in few steps. */
#define BATCH_ROOM_BYTES (MIB + BATCH_BYTES)
#define PAGE_BYTES (4 * KIB)
#define BATCH_RANGES 64

static void reply_explain(struct session *session)
{
	const char *reason = session->feedback.reason;

	if (*reason)
		write_bytes(&session->reply, reason, strlen(reason));
}

static int serve_prepare(struct session *session)
{
	struct backend *dir = session->service->dir;
	struct error error = { "" };

	fence_tidy(session->service->fence);

	int rc = dir->ops->prepare(dir, session->request.flag, &error);

	if (rc)
		write_bytes(&session->reply, error.text,
			    strnlen(error.text, REPLY_BYTES_MAX));
	return rc;
}

static int serve_unprepare(struct session *session)
{
	struct backend *dir = session->service->dir;

	fence_tidy(session->service->fence);
	if (dir->ops->unprepare)
		dir->ops->unprepare(dir);
	return 0;
}

static int serve_claim(struct session *session)
{
	int refusal = 0;
	int rc = fence_claim(session->service->fence, &session->request,
			     &session->bond, &refusal);

	if (rc)
		return rc;
	write_u32(&session->reply, session->service->lease_ms);
	if (refusal) {
		write_u16(&session->reply, (uint16_t)status_encode(refusal));
		reply_explain(session);
	}
	return 0;
}

static int serve_renew(struct session *session)
{
	return fence_renew(session->service->fence, &session->request.ticket,
			   &session->bond);
}

static int serve_release(struct session *session)
{
	return fence_release(session->service->fence, &session->request.ticket);
}

/*
 * Takes ranges from `wanted` until the batch is full; `rest` is a split one.
 * Those that start on a page do so in `room` too, for direct I/O.
 */
static size_t batch_fill(struct reader *wanted, struct backend_range *rest,
			 struct backend_range *batch, uint8_t *room)
{
	size_t count = 0, len = 0;

	while (count < BATCH_RANGES && len < BATCH_BYTES &&
	       (rest->len || wanted->left)) {
		if (!rest->len) {
			rest->at = read_u64(wanted);
			rest->len = read_u32(wanted);
		}
		/* One that overlaps a split range would not be in order. */
		if (count && rest->at < batch[count - 1].at)
			break;
		if (rest->at % PAGE_BYTES == 0)
			len = roundup(len, PAGE_BYTES);

		size_t step = MIN(rest->len, BATCH_ROOM_BYTES - len);

		batch[count++] =
			(struct backend_range){ rest->at, step, room + len };
		rest->at += step;
		rest->len -= step;
		len += step;
	}
	return count;
}

/* Ranges that touch in memory share their frames. */
static int batch_send(struct link *link, const struct backend_range *batch,
		      size_t count)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < count;) {
		const uint8_t *start = batch[i].into, *end = start;

		for (; i < count && batch[i].into == end; i++)
			end += batch[i].len;
		rc = data_send(link, start, (size_t)(end - start));
	}
	return rc;
}

static int serve_read(struct session *session)
{
	struct backend *dir = session->service->dir;
	struct reader wanted = session->request.tail;
	struct buffer *room = buffer_new(BATCH_ROOM_BYTES);
	struct backend_range rest = { 0 }, batch[BATCH_RANGES];
	int rc;

	do {
		size_t count = batch_fill(&wanted, &rest, batch, room->data);

		rc = dir->ops->read(dir, session->request.name, batch, count);
		if (!rc)
			rc = batch_send(session->link, batch, count);
	} while (!rc && (rest.len || wanted.left));
	buffer_drop(room);
	return rc;
}

/* The large reads that would follow go past the host's cache. */
static int serve_prefetch(struct session *session)
{
	(void)session;
	return 0;
}

static int data_skip(struct stream *stream, uint64_t len)
{
	uint8_t bin[4096];
	int rc = 0;

	for (uint64_t at = 0; !rc && at < len; at += sizeof(bin))
		rc = stream_read(stream, bin, MIN(sizeof(bin), len - at));
	return rc;
}

/* Nothing is written until all of the data has come. */
static int serve_write(struct session *session)
{
	uint64_t len = session->request.len;
	struct stream stream = { .link = session->link };
	int rc = service_reserve(session->service, len);
	struct buffer *buffer = rc ? NULL : buffer_new(len);

	if ((buffer ? stream_read(&stream, buffer->data, len)
		    : data_skip(&stream, len)) ||
	    stream_has_rest(&stream))
		rc = link_fail(session->link, -EPROTO);
	if (!buffer)
		return rc;
	if (!rc)
		rc = session_store(session, buffer->data, len);
	buffer_drop(buffer);
	service_unreserve(session->service, len);
	return rc;
}

struct listing {
	struct link *link;
	struct writer entries;
};

static int listing_send(struct listing *listing)
{
	size_t len = listing->entries.len;

	listing->entries.len = 0;
	return data_send(listing->link, listing->entries.data, len);
}

static int listing_add(void *context, const char *name, uint64_t size)
{
	struct listing *listing = context;

	write_string(&listing->entries, name);
	write_u64(&listing->entries, size);
	return listing->entries.len < BATCH_BYTES ? 0 : listing_send(listing);
}

static int serve_list(struct session *session)
{
	struct backend *dir = session->service->dir;
	struct listing listing = { .link = session->link };
	int rc = dir->ops->list(dir, session->request.name, listing_add,
				&listing);

	if (!rc)
		rc = listing_send(&listing);
	free(listing.entries.data);
	return rc;
}

static int serve_space(struct session *session)
{
	struct backend *dir = session->service->dir;
	struct backend_space space;
	int rc = dir->ops->space(dir, &space);

	if (rc)
		return rc;
	write_u64(&session->reply, space.total_bytes);
	write_u64(&session->reply, space.free_bytes);
	write_u64(&session->reply, space.device);
	write_u64(&session->reply, wire_host_id());
	write_u8(&session->reply, space.unwritable == -EROFS);
	return 0;
}

static int (*const handlers[FRAME_REQUESTS_END])(struct session *) = {
	[FRAME_PREPARE] = serve_prepare,   [FRAME_UNPREPARE] = serve_unprepare,
	[FRAME_CLAIM] = serve_claim,	   [FRAME_RENEW] = serve_renew,
	[FRAME_RELEASE] = serve_release,   [FRAME_READ] = serve_read,
	[FRAME_PREFETCH] = serve_prefetch, [FRAME_PUT] = serve_write,
	[FRAME_APPEND] = serve_write,	   [FRAME_REMOVE] = serve_write,
	[FRAME_LIST] = serve_list,	   [FRAME_SPACE] = serve_space,
	[FRAME_COMBINE] = serve_combine,   [FRAME_BUILD] = serve_build,
};

static int request_receive(struct session *session, struct writer *body)
{
	uint8_t header[FRAME_HEADER_BYTES];
	struct frame frame;
	int rc = link_read(session->link, header, sizeof(header));

	if (rc || (rc = frame_parse(header, &frame)))
		return rc;
	body->len = 0;
	rc = link_read(session->link, writer_grow(body, frame.len), frame.len);
	if (rc)
		return rc;
	return request_parse(frame.type, body->data, frame.len,
			     &session->request);
}

static int request_serve(struct session *session)
{
	enum frame_type type = session->request.type;

	session->feedback = (struct feedback){ 0 };
	if (type != FRAME_BUILD)
		session_keep_alive(session);
	feedback_follow(&session->feedback);

	int status = handlers[type](session);

	feedback_follow(NULL);
	if (status && !session->reply.len)
		reply_explain(session);
	return status;
}

int serve_link(struct service *service, struct link *link)
{
	struct session session = { .service = service, .link = link };
	struct writer body = { 0 };
	int rc;

	writer_grow(&body, 1); /* so that it is never NULL */
	do {
		/* After an unreadable frame, the next cannot be found. */
		rc = request_receive(&session, &body);
		session.reply.len = 0;

		int status = rc ? rc : request_serve(&session);

		frame_send(link, FRAME_REPLY, status, session.reply.data,
			   session.reply.len);
		link_flush(link);
	} while (!rc && !(rc = link_failure(link)));
	fence_hang_up(service->fence, session.bond);
	free(session.reply.data);
	free(body.data);
	return rc;
}
