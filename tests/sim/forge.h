/* What someone who holds a disk can do, knowing the format but not the key. */
#pragma once

#include "fs/backend/fault/ram.h"

/*
 * Makes the checksums of a shard, a label, a journal or a part fit whatever it
 * holds now, as far as its headers can still be read.
 */
void forge_checksums(struct ram_disk *disk, const char *name);
/* Changes five bytes, so that no CRC-32C over them changes. */
void forge_unseen(uint8_t *bytes);
