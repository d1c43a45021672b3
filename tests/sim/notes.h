/* For unit tests on a rig: numbered records, whose bytes follow from a version.
 */
#pragma once

#include "tests/sim/rig.h"

#define NOTE_BYTES 100

/* Sets `count` of them, from `first` on and `step` apart. Version 0 deletes. */
void notes_set(struct rig *rig, uint64_t first, uint64_t step, uint64_t count,
	       uint64_t version);
/* The version of one, or 0. */
uint64_t note_version(struct rig *rig, uint64_t number);
/* A hash of them all. */
uint64_t notes_sum(struct rig *rig);
/* Requires a host with no index to find the same notes, after a cut. */
void notes_survive(struct rig *rig, uint64_t lost_disks);
/* From all backends, since the store was opened. */
uint64_t rig_bytes_read(struct rig *rig);
