/*
 * A disk in memory, for tests and simulations. It outlives the backends made
 * on it, so a pool can be closed, damaged, copied and opened again. Every call
 * is safe from any thread.
 */
#pragma once

#include "fs/backend/backend.h"

struct ram_disk;

/* An empty disk that holds up to `limit_bytes`. 0: a tebibyte. */
struct ram_disk *ram_disk_new(const char *address, uint64_t limit_bytes);
/* The same contents, unclaimed. Bytes are shared until either side writes. */
struct ram_disk *ram_disk_clone(struct ram_disk *disk);
/* Backends on it stay valid until they are closed. Takes NULL too. */
void ram_disk_free(struct ram_disk *disk);

/* A new backend on the disk, as another process would make one. */
struct backend *ram_backend_new(struct ram_disk *disk);

/* It may be less than is in use: then nothing can grow. */
void ram_disk_limit(struct ram_disk *disk, uint64_t limit_bytes);
/* Makes appends show zeros past their end, up to a multiple of `bytes`. */
void ram_disk_pad(struct ram_disk *disk, size_t bytes);
uint64_t ram_disk_used(struct ram_disk *disk);
/* Drops every object, which leaves what an unmounted disk looks like. */
void ram_disk_wipe(struct ram_disk *disk);
/* As after a power cut: some of the objects removed lately are back. */
void ram_disk_restart(struct ram_disk *disk, uint64_t *random);

/* Damage, done behind the back of whoever has claimed the disk. */

unsigned ram_disk_count(struct ram_disk *disk, const char *prefix);
/* The index-th name that starts with `prefix`, in order. False: too few. */
bool ram_disk_name(struct ram_disk *disk, const char *prefix, unsigned index,
		   char name[BACKEND_NAME_MAX]);
/* A copy for the caller to free. NULL: no such object. */
uint8_t *ram_disk_get(struct ram_disk *disk, const char *name, size_t *len);
/* Makes these bytes the object, whatever the limit. NULL removes it. */
void ram_disk_set(struct ram_disk *disk, const char *name, const void *bytes,
		  size_t len);

enum ram_damage {
	RAM_FLIP_BIT,
	RAM_SCRIBBLE, /* random bytes over a random range */
	RAM_ZERO,     /* zeros over a random range */
	RAM_MISPLACE, /* 4 KiB from elsewhere on the disk */
	RAM_SWAP,     /* the whole of another object of its kind */
	RAM_SHORTEN,
	RAM_DELETE,
	RAM_DAMAGE_KINDS,
};

/* Returns whether the object changed. */
bool ram_disk_damage(struct ram_disk *disk, const char *name,
		     enum ram_damage damage, uint64_t *random);
