#include "fs/backend/node/remote.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <string.h>

#define CONNECTIONS 8
#define RANGES_PER_REQUEST 4096

static int on_object(struct backend *backend, const char *name,
		     struct exchange *exchange)
{
	if (!backend_name_is_valid(name))
		return -EINVAL;
	if (exchange->request.len > BACKEND_CALL_BYTES_MAX)
		return -EFBIG;
	memcpy(exchange->request.name, name, strlen(name) + 1);
	return remote_exchange(remote_of(backend), exchange);
}

static int node_prepare(struct backend *backend, bool make, struct error *error)
{
	struct exchange exchange = {
		.request = { .type = FRAME_PREPARE, .flag = make },
		.error = error,
	};

	client_retry_now(remote_of(backend)->data);
	return remote_exchange(remote_of(backend), &exchange);
}

static void node_unprepare(struct backend *backend)
{
	struct exchange exchange = { .request.type = FRAME_UNPREPARE };

	remote_exchange(remote_of(backend), &exchange);
}

static int node_read(struct backend *backend, const char *name,
		     const struct backend_range *ranges, size_t count)
{
	struct writer tail = { 0 };
	size_t done = 0;
	int rc;

	do {
		struct exchange exchange = {
			.request.type = FRAME_READ,
			.ranges = done ? ranges + done : ranges,
			.range_count = MIN(count - done, RANGES_PER_REQUEST),
		};

		tail.len = 0;
		for (size_t i = 0; i < exchange.range_count; i++, done++) {
			write_u64(&tail, ranges[done].at);
			write_u32(&tail,
				  (uint32_t)MIN(ranges[done].len, UINT32_MAX));
		}
		exchange.request.tail = reader_of(tail.data, tail.len);
		rc = on_object(backend, name, &exchange);
	} while (!rc && done < count);
	free(tail.data);
	return rc;
}

static int node_put(struct backend *backend, const char *name,
		    const struct iovec *parts, size_t count)
{
	struct exchange exchange = { .request.type = FRAME_PUT,
				     .parts = parts,
				     .part_count = count };

	for (size_t i = 0; i < count; i++)
		exchange.request.len += parts[i].iov_len;
	return on_object(backend, name, &exchange);
}

static int node_append(struct backend *backend, const char *name, uint64_t at,
		       const void *bytes, size_t len)
{
	struct iovec part = { (void *)bytes, len };
	struct exchange exchange = {
		.request = { .type = FRAME_APPEND, .at = at, .len = len },
		.parts = &part,
		.part_count = 1,
	};

	return on_object(backend, name, &exchange);
}

static int node_remove(struct backend *backend, const char *name)
{
	struct exchange exchange = { .request.type = FRAME_REMOVE };

	return on_object(backend, name, &exchange);
}

/* The connection is free again before the first callback. */
static int node_list(struct backend *backend, const char *prefix,
		     backend_list_fn *each, void *context)
{
	struct writer listing = { 0 };
	struct exchange exchange = { .request.type = FRAME_LIST,
				     .listing = &listing };

	if (strlen(prefix) >= BACKEND_NAME_MAX)
		return 0;
	memcpy(exchange.request.name, prefix, strlen(prefix) + 1);

	int rc = remote_exchange(remote_of(backend), &exchange);
	struct reader entries = reader_of(listing.data, listing.len);

	while (!rc && entries.left) {
		char name[BACKEND_NAME_MAX];

		read_string(&entries, name, sizeof(name));

		uint64_t size = read_u64(&entries);

		rc = entries.bad || !backend_name_is_valid(name)
			     ? feedback_fail(-EIO, "its listing is malformed")
			     : each(context, name, size);
	}
	free(listing.data);
	return rc;
}

static int node_space(struct backend *backend, struct backend_space *space)
{
	struct exchange exchange = { .request.type = FRAME_SPACE };
	int rc = remote_exchange(remote_of(backend), &exchange);

	if (rc)
		return rc;
	if (remote_of(backend)->ousted)
		return feedback_fail(-ESTALE, "another writer took it over");
	space->breaks = remote_of(backend)->breaks;
	space->total_bytes = read_u64(&exchange.reply);
	space->free_bytes = read_u64(&exchange.reply);

	uint64_t device = read_u64(&exchange.reply);
	uint64_t host = read_u64(&exchange.reply);

	/* The first release does not send this. */
	space->unwritable =
		exchange.reply.left && read_u8(&exchange.reply) ? -EROFS : 0;
	/* A node on this host may share a disk with a directory backend. */
	space->device = device && host ? device ^ host ^ wire_host_id() : 0;
	return exchange.reply.bad ? -EIO : 0;
}

static void node_close(struct backend *backend)
{
	struct remote *remote = remote_of(backend);

	remote_release(remote);
	client_free(remote->control);
	client_free(remote->data);
	link_context_free(remote->context);
	pthread_mutex_destroy(&remote->claim_lock);
	free(backend->address);
	free(remote);
}

static const struct backend_coding node_coding = {
	.repair = remote_repair,
	.insert = remote_insert,
	.backlog = remote_backlog,
};

static const struct backend_ops node_ops = {
	.prepare = node_prepare,
	.unprepare = node_unprepare,
	.claim = remote_claim,
	.read = node_read,
	.put = node_put,
	.append = node_append,
	.remove = node_remove,
	.list = node_list,
	.space = node_space,
	.space_needs_anchor = true,
	.close = node_close,
	.coding = &node_coding,
};

int node_backend_new(const char *address, const struct node_key *key,
		     struct backend **backend, struct error *error)
{
	struct endpoint endpoint;
	int rc = endpoint_parse_address(address, &endpoint, error);

	if (rc)
		return rc;

	struct remote *remote = memory_new(1, sizeof(*remote));

	remote->backend.ops = &node_ops;
	remote->backend.address = memory_string(address);
	remote->context = link_context_new(key);
	remote->data = client_new(&endpoint, remote->context, CONNECTIONS);
	/* One for a claim that waits, and one for the renewals meanwhile. */
	remote->control = client_new(&endpoint, remote->context, 2);
	entropy_fill(remote->writer, sizeof(remote->writer));
	pthread_mutex_init(&remote->claim_lock, NULL);
	*backend = &remote->backend;
	return 0;
}
