#include "fs/store/io/io.h"

#include <errno.h>
#include <stdio.h>

void call_add_range(struct call *call, uint64_t at, void *into, size_t len)
{
	struct backend_range range = { at, len, into };

	write_bytes(&call->items, &range, sizeof(range));
}

void call_add_part(struct writer *parts, const void *bytes, size_t len)
{
	struct iovec part = { (void *)bytes, len };

	if (parts->len) {
		struct iovec *last =
			(struct iovec *)(parts->data + parts->len) - 1;

		if ((char *)last->iov_base + last->iov_len == bytes) {
			last->iov_len += len;
			return;
		}
	}
	write_bytes(parts, &part, sizeof(part));
}

static struct backend_range *ranges_of(const struct call *call, size_t *count)
{
	*count = call->items.len / sizeof(struct backend_range);
	return (struct backend_range *)call->items.data;
}

static int by_offset(const void *a, const void *b)
{
	uint64_t left = ((const struct backend_range *)a)->at;
	uint64_t right = ((const struct backend_range *)b)->at;

	return (left > right) - (left < right);
}

static struct backend_range *sorted_ranges(struct call *call, size_t *count)
{
	struct backend_range *ranges = ranges_of(call, count);

	qsort(ranges, *count, sizeof(*ranges), by_offset);
	return ranges;
}

uint64_t call_range_bytes(const struct call *call)
{
	size_t count;
	const struct backend_range *ranges = ranges_of(call, &count);
	uint64_t bytes = 0;

	for (size_t i = 0; i < count; i++)
		bytes += ranges[i].len;
	return bytes;
}

uint64_t call_part_bytes(const struct call *call)
{
	const struct iovec *parts = (const struct iovec *)call->items.data;
	uint64_t bytes = 0;

	if (call->run != call_put && call->run != call_append)
		return 0;
	for (size_t i = 0; i < call->items.len / sizeof(*parts); i++)
		bytes += parts[i].iov_len;
	return bytes;
}

int call_read(struct backend *backend, struct call *call)
{
	size_t count;
	const struct backend_range *ranges = sorted_ranges(call, &count);

	return backend->ops->read(backend, call->name, ranges, count);
}

int call_read_cached(struct backend *backend, struct call *call,
		     uint64_t until_ns)
{
	if (!backend->ops->read_cached)
		return -EAGAIN;

	size_t count;
	const struct backend_range *ranges = sorted_ranges(call, &count);

	return backend->ops->read_cached(backend, call->name, ranges, count,
					 until_ns);
}

int call_put(struct backend *backend, struct call *call)
{
	int rc = backend->ops->put(backend, call->name,
				   (const struct iovec *)call->items.data,
				   call->items.len / sizeof(struct iovec));

	if (!rc && call_space(backend, call))
		call->space.total_bytes = 0;
	return rc;
}

int call_append(struct backend *backend, struct call *call)
{
	const struct iovec *part = (const struct iovec *)call->items.data;

	return backend->ops->append(backend, call->name, call->at,
				    part->iov_base, part->iov_len);
}

int call_remove(struct backend *backend, struct call *call)
{
	int rc = 0;

	for (size_t at = 0; !rc && at < call->items.len;
	     at += BACKEND_NAME_MAX) {
		rc = backend->ops->remove(backend,
					  (const char *)call->items.data + at);
		feedback_moving();
	}
	return rc;
}

int listed_add(void *context, const char *name, uint64_t size)
{
	struct listed entry = { .size = size };

	snprintf(entry.name, sizeof(entry.name), "%s", name);
	write_bytes(context, &entry, sizeof(entry));
	feedback_moving();
	return 0;
}

static bool has_listed_enough(const struct call *call)
{
	return call->at && call->items.len > call->at * sizeof(struct listed);
}

static int list_one(void *context, const char *name, uint64_t size)
{
	struct call *call = context;

	return call_is_abandoned(call) || has_listed_enough(call)
		       ? -ECANCELED
		       : listed_add(&call->items, name, size);
}

int call_list(struct backend *backend, struct call *call)
{
	int rc = backend->ops->list(backend, call->name, list_one, call);

	return has_listed_enough(call) ? 0 : rc;
}

int call_size(struct backend *backend, struct call *call)
{
	return backend_size(backend, call->name, &call->at);
}

int call_space(struct backend *backend, struct call *call)
{
	return backend->ops->space(backend, &call->space);
}

int call_claim(struct backend *backend, struct call *call)
{
	return backend->ops->claim(backend, call->name[0] ? call->name : NULL);
}

int call_nothing(struct backend *backend, struct call *call)
{
	(void)backend, (void)call;
	return 0;
}
