/*
 * A pool on disks in memory, with recovery attached, and a model of what its
 * files hold. File n, from 0, starts as the whole of the n-th segment.
 */
#pragma once

#include "fs/backend/fault/fault.h"
#include "fs/backend/fault/ram.h"
#include "recovery/recovery.h"

#define FIXTURE_DISKS 12
#define FIXTURE_FILES 64
#define FIXTURE_BLOCK_BYTES 4096

struct fixture_options {
	const char *layout;
	unsigned backends;
	unsigned files;
	enum recovery_mode mode;
	enum repair_order order; /* of the background */
	struct store_hot hot;
	uint64_t disk_bytes; /* 0: plenty */
	bool first_come; /* no read is sent round, so calls can be counted */
};

struct fixture {
	struct fixture_options options;
	struct ram_disk *disks[FIXTURE_DISKS];
	unsigned disk_count;
	struct faults *faults;
	struct store *store;
	struct recovery *recovery;
	size_t file_bytes;
	uint8_t *model[FIXTURE_FILES];
	uint64_t mapped[FIXTURE_FILES];
	uint64_t segments[FIXTURE_FILES];
	uint64_t random;
	/* The files whose first segments were mended, in that order. */
	unsigned mended[4 * FIXTURE_FILES];
	_Atomic unsigned mended_count;
	/* Optional: called after each mend. */
	void (*after_mend)(struct fixture *fixture);
};

void fixture_start(struct fixture *fixture,
		   const struct fixture_options *options);
void fixture_end(struct fixture *fixture);
void fixture_open(struct fixture *fixture);
void fixture_close(struct fixture *fixture);
/* Cuts the power, and opens the pool again. */
void fixture_crash(struct fixture *fixture);

/* Takes a disk away until faults_clear(). */
void fixture_unplug(struct fixture *fixture, unsigned disk);
/* Replaces the member on `disk` with a new disk, whose index it returns. */
unsigned fixture_replace(struct fixture *fixture, unsigned disk);
/* Unplugs, wipes and replaces. */
unsigned fixture_swap(struct fixture *fixture, unsigned disk);
uint32_t fixture_member(struct fixture *fixture, unsigned disk);

/* One segment at a time unless `options` say otherwise. Takes the claim. */
int fixture_repair(struct fixture *fixture, struct repair_options options,
		   struct repair_report *report);
/* The same for one who has the claim. */
int fixture_repair_claimed(struct fixture *fixture,
			   struct repair_options options,
			   struct repair_report *report);
int fixture_margin(struct fixture *fixture);

void fixture_write(struct fixture *fixture, unsigned file, size_t at,
		   size_t len);
void fixture_delete(struct fixture *fixture, unsigned file);
/* Reads the whole file, which must match the model unless the read fails. */
int fixture_read(struct fixture *fixture, unsigned file);
/* The same for part of it. */
int fixture_read_part(struct fixture *fixture, unsigned file, size_t at,
		      size_t len);
void fixture_heat(struct fixture *fixture, unsigned file, unsigned reads);
void fixture_check(struct fixture *fixture);
