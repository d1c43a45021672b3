/*
 * What the disks would hold if the power failed now.
 *
 * A `manual` store makes its writes one by one, where a threaded one sends them
 * to all backends at once. So consecutive writes of one thing to different
 * disks count as being in flight together, and a cut may tear each in its own
 * way.
 */
#pragma once

#include "tests/sim/rig.h"

#define POWER_BATCH_MAX 128

struct image {
	struct index_copy index; /* empty, unless the caller fills it */
	struct ram_disk *disks[RIG_DISKS_MAX];
	/* Where the cut fell, and what reached each disk: a tear's initial. */
	char text[2 * POWER_BATCH_MAX];
};

struct flight {
	struct ram_disk *before; /* NULL: no write is in flight */
	struct fault_write write;
	char name[BACKEND_NAME_MAX];
	struct iovec bytes;
};

struct power {
	struct rig *rig;
	char batch[POWER_BATCH_MAX];
	struct flight flights[RIG_DISKS_MAX];
};

/* Call it before each write. */
void power_note(struct power *power, unsigned disk,
		const struct fault_write *write);
/* Call it when the store returns: nothing is in flight then. */
void power_settle(struct power *power);

/* Unless `torn`, every write that was noted is whole. */
struct image *power_image(struct power *power, bool torn, uint64_t *random);
bool power_is_delta(const struct fault_write *write);
void image_free(struct image *image);
