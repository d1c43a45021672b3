#include "tests/sim/power.h"

#include "codec/random.h"
#include "fs/store/format/label.h"
#include "fs/store/format/shard.h"

#include <stdio.h>
#include <string.h>

void power_settle(struct power *power)
{
	for (unsigned i = 0; i < RIG_DISKS_MAX; i++) {
		ram_disk_free(power->flights[i].before);
		free(power->flights[i].bytes.iov_base);
	}
	*power = (struct power){ .rig = power->rig };
}

/* The same text for the writes that go out together. */
static void name_batch(const struct fault_write *write, struct writer bytes,
		       char batch[POWER_BATCH_MAX])
{
	uint32_t position, tag;
	struct label *label;
	uint64_t segment;

	if (write->call == FAULT_REMOVE)
		snprintf(batch, POWER_BATCH_MAX, "removing %s", write->name);
	else if (shard_name_parse(write->name, &segment, &position, &tag))
		snprintf(batch, POWER_BATCH_MAX, "segment %jx-%x",
			 (uintmax_t)segment, tag);
	else if (label_decode(bytes.data, bytes.len, NULL, &label, NULL))
		snprintf(batch, POWER_BATCH_MAX, "%s at %ju", write->name,
			 (uintmax_t)write->at);
	else {
		snprintf(batch, POWER_BATCH_MAX, "label %u, confirmed %u",
			 label->generation, label->confirmed);
		label_free(label);
	}
}

void power_note(struct power *power, unsigned disk,
		const struct fault_write *write)
{
	struct flight *flight = &power->flights[disk];
	char batch[POWER_BATCH_MAX];
	struct writer bytes = { 0 };

	for (size_t i = 0; i < write->count; i++)
		write_bytes(&bytes, write->parts[i].iov_base,
			    write->parts[i].iov_len);
	name_batch(write, bytes, batch);
	if (flight->before || strcmp(power->batch, batch) != 0)
		power_settle(power);
	memcpy(power->batch, batch, sizeof(batch));
	snprintf(flight->name, sizeof(flight->name), "%s", write->name);
	flight->before = ram_disk_clone(power->rig->disks[disk]);
	flight->bytes = (struct iovec){ bytes.data, bytes.len };
	flight->write = (struct fault_write){ write->call, flight->name,
					      write->at, &flight->bytes, 1 };
}

static struct ram_disk *land(const struct flight *flight, enum fault_tear tear,
			     uint64_t *random)
{
	struct ram_disk *left = ram_disk_clone(flight->before);
	struct backend *backend = ram_backend_new(left);

	(void)fault_write_torn(backend, &flight->write, tear, random);
	backend->ops->close(backend);
	return left;
}

struct image *power_image(struct power *power, bool torn, uint64_t *random)
{
	struct image *image = memory_new(1, sizeof(*image));
	char fates[RIG_DISKS_MAX + 1] = "";

	for (unsigned i = 0; i < RIG_DISKS_MAX; i++) {
		enum fault_tear tear = TEAR_WHOLE;

		if (!power->rig->disks[i])
			continue;
		if (!power->flights[i].before) {
			image->disks[i] = ram_disk_clone(power->rig->disks[i]);
			fates[strlen(fates)] = '-';
		} else {
			tear = torn ? random_below(random, TEAR_KINDS) : tear;
			image->disks[i] =
				land(&power->flights[i], tear, random);
			fates[strlen(fates)] = "npmw"[tear];
		}
		if (torn)
			ram_disk_restart(image->disks[i], random);
	}
	snprintf(image->text, sizeof(image->text), "%s [%s]",
		 power->batch[0] ? power->batch : "no write", fates);
	return image;
}

bool power_is_delta(const struct fault_write *write)
{
	return write->call == FAULT_APPEND &&
	       journal_is_delta(strtoull(write->name + strlen(JOURNAL_PREFIX),
					 NULL, 16));
}

void image_free(struct image *image)
{
	index_copy_free(&image->index);
	for (unsigned i = 0; i < RIG_DISKS_MAX; i++)
		ram_disk_free(image->disks[i]);
	free(image);
}
