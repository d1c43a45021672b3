/* Labels empty backends as a new pool. */
#include "fs/base/checksum.h"
#include "fs/store/roster/private.h"
#include "fs/store/scan/scan.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* By default the smallest backend has room for this many segments. */
#define SEGMENTS_A_BACKEND 32
#define SMALL_SEGMENT_BYTES (256 * KIB)

int format_check(const struct store_format *format, unsigned count,
		 struct layout **layout, struct error *error)
{
	uint64_t block = format->block_bytes, segment = format->segment_bytes;
	char why[LAYOUT_WHY_MAX];

	if (count > POOL_BACKENDS_MAX)
		return error_set(error, -EINVAL,
				 "a pool has at most %d backends, not %u",
				 POOL_BACKENDS_MAX, count);
	if (block > BLOCK_BYTES_MAX || block % BLOCK_BYTES_MIN)
		return error_set(
			error, -EINVAL,
			"the block size must be a multiple of 4K up to "
			"16M, not %" PRIu64,
			block);
	if (segment &&
	    (segment < SEGMENT_BYTES_MIN || segment > SEGMENT_BYTES_MAX))
		return error_set(
			error, -EINVAL,
			"the segment size must be from 16K to 64M, not "
			"%" PRIu64,
			segment);
	if (segment && block > segment)
		return error_set(error, -EINVAL,
				 "the block size, %" PRIu64 ", is larger than "
				 "the segment size, %" PRIu64,
				 block, segment);
	if (layout_new(format->layout, count, format->params,
		       format->params_len, layout, why))
		return error_set(error, -EINVAL, "%s", why);
	if (strlen(format->layout) < LAYOUT_SPEC_MAX)
		return 0;
	layout_free(*layout);
	*layout = NULL;
	return error_set(error, -EINVAL, "the layout's name is too long");
}

static int check_backends(struct backend *const *backends, unsigned count,
			  struct error *error)
{
	int rc = 0;

	for (unsigned i = 0; !rc && i < count; i++) {
		const char *address = backends[i]->address;

		if (strlen(address) >= BACKEND_ADDRESS_MAX)
			return error_set(error, -EINVAL,
					 "an address has at most %d bytes",
					 BACKEND_ADDRESS_MAX - 1);
		for (unsigned j = 0; j < i; j++)
			if (strcmp(address, backends[j]->address) == 0)
				return error_set(error, -EINVAL,
						 "%s is named twice", address);
		rc = scan_check_empty(backends[i], error);
	}
	return rc;
}

static uint32_t default_segment_bytes(struct backend *const *backends,
				      unsigned count)
{
	uint32_t bytes = SEGMENT_BYTES_DEFAULT;

	for (unsigned i = 0; i < count; i++) {
		struct backend_space space;

		if (backends[i]->ops->space(backends[i], &space))
			continue;
		while (bytes > SMALL_SEGMENT_BYTES &&
		       bytes > space.total_bytes / SEGMENTS_A_BACKEND)
			bytes /= 2;
	}
	return bytes;
}

static uint64_t first_room(struct backend *backend)
{
	struct backend_space space;

	return backend->ops->space(backend, &space) ? ROOM_UNKNOWN
						    : space.free_bytes;
}

static struct label *first_label(struct backend *const *backends,
				 unsigned count,
				 const struct store_format *format,
				 const struct layout *layout)
{
	struct label *label = memory_new(1, sizeof(*label));

	entropy_fill(label->pool, POOL_ID_BYTES);
	label->token = entropy_u64() | 1;
	label_advance(label, label->token);
	label_confirm(label);
	label->clean = label->modern = true;
	snprintf(label->wish, sizeof(label->wish), "%s", format->layout);
	label_set_layout(label, layout);
	label->block_bytes = format->block_bytes ? (uint32_t)format->block_bytes
						 : BLOCK_BYTES_DEFAULT;
	label->segment_bytes =
		format->segment_bytes
			? (uint32_t)format->segment_bytes
			: MAX(default_segment_bytes(backends, count),
			      (uint32_t)format->block_bytes);
	label->checkpoint.first = 1;
	label->features = format->keyring ? 1u << FEATURE_ENCRYPTION : 0;
	label->summary.margin = (int)layout->tolerance;
	for (unsigned i = 0; i < count; i++)
		label->members[i] = (struct label_member){
			.id = i + 1,
			.generation = 1,
			.rank = i,
			.address = memory_string(backends[i]->address),
			.stored = 1,
			.stored_era = label->era,
			.room_bytes = first_room(backends[i]),
		};
	return label;
}

static int put_labels(struct backend *backend, struct label *label,
		      const struct keyring *keyring, uint32_t member)
{
	char name[BACKEND_NAME_MAX];
	struct writer bytes = { 0 };
	int rc = 0;

	label->member = member;
	label_encode(label, keyring, &bytes);
	for (unsigned copy = 0; !rc && copy < LABEL_COPIES; copy++) {
		struct iovec part = { bytes.data, bytes.len };

		label_name(label->pool, member, copy, name);
		rc = backend->ops->put(backend, name, &part, 1);
	}
	free(bytes.data);
	return rc;
}

static void undo(struct backend *const *backends, unsigned count,
		 const struct label *label)
{
	char name[BACKEND_NAME_MAX];

	for (unsigned i = count; i-- > 0;) {
		for (unsigned copy = 0; label && copy < LABEL_COPIES; copy++) {
			label_name(label->pool, i + 1, copy, name);
			backends[i]->ops->remove(backends[i], name);
		}
		if (backends[i]->ops->unprepare)
			backends[i]->ops->unprepare(backends[i]);
	}
}

static int prepare(struct backend *backend, struct error *error)
{
	int rc = backend->ops->prepare(backend, true, error);

	if (rc)
		return rc;
	return scan_claim_new(backend, error);
}

int store_create(struct backend *const *backends, unsigned count,
		 const struct store_format *format, uint8_t id[POOL_ID_BYTES],
		 struct error *error)
{
	struct layout *layout = NULL;
	struct label *label = NULL;
	unsigned prepared = 0;
	int rc = format_check(format, count, &layout, error);

	if (rc)
		return rc;
	rc = check_backends(backends, count, error);
	while (!rc && prepared < count)
		rc = prepare(backends[prepared++], error);
	if (!rc) {
		label = first_label(backends, count, format, layout);
		memcpy(id, label->pool, POOL_ID_BYTES);
	}
	if (!rc && format->keyring)
		rc = keyring_generate(format->keyring, id, &label->wrap, error);
	for (unsigned i = 0; !rc && i < count; i++) {
		struct feedback feedback = { 0 };
		struct feedback *outer = feedback_follow(&feedback);

		rc = put_labels(backends[i], label, format->keyring, i + 1);
		feedback_follow(outer);
		if (rc)
			error_format(error, "cannot write a label to %s: %s",
				     backends[i]->address,
				     feedback_reason(&feedback, rc));
	}
	if (rc)
		undo(backends, prepared, label);
	label_free(label);
	layout_free(layout);
	return rc;
}

int store_forecast_new(struct backend *const *backends, unsigned count,
		       const struct store_format *format,
		       struct store_forecast *forecast, struct error *error)
{
	struct prospect prospect = { 0 };
	struct layout *layout = NULL;
	int rc = format_check(format, count, &layout, error);

	if (!rc)
		rc = check_backends(backends, count, error);
	if (!rc)
		rc = prospect_add(&prospect, backends, count, error);
	if (!rc) {
		struct roster *empty = memory_new(1, sizeof(*empty));
		struct mutex lock;

		prospect.layout = layout;
		empty->label = first_label(backends, count, format, layout);
		empty->lock = &lock;
		mutex_init(&lock);
		mutex_lock(&lock);
		prospect_weigh(empty, &prospect, forecast);
		mutex_unlock(&lock);
		label_free(empty->label);
		free(empty);
	}
	layout_free(layout);
	return rc;
}
