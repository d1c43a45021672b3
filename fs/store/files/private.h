/* What the files of files/ share. */
#pragma once

#include "fs/store/files/files.h"

struct files {
	struct mutex *lock;
	struct roster *roster;
	struct map *map;
	struct versions *versions;
	struct segments *segments;
	/* Under the state lock. */
	uint64_t accepted_bytes;
	uint64_t scattered_file, scattered_end; /* the last read in pieces */
};

void extent_cut_front(struct extent *extent, uint32_t len);

/* These need the state lock. */

/* These two keep a version if need be, but count no bytes. */
void extent_save(struct files *files, const struct extent *extent);
void extent_erase(struct files *files, const struct extent *extent);
/* The same bytes are elsewhere, for the snapshots that have the record too. */
void extent_repoint(struct files *files, const struct extent *old,
		    const struct extent *new);
/* Whether a snapshot has this very record of a live file. */
bool extent_is_held(struct files *files, const struct extent *extent);

/* The extent of a file that holds `at`. */
int extent_at(struct files *files, uint64_t file, uint64_t at,
	      struct extent *extent);
/* The first that has bytes from `from` up to `to`. */
int extent_within(struct files *files, uint64_t file, uint64_t from,
		  uint64_t to, struct extent *extent);
/* The plain extent that holds this offset of a segment, or else the next. */
int backref_from(struct files *files, uint64_t segment, uint32_t offset,
		 struct extent *extent);
/* The same, without what it has before the offset. */
int extent_in_segment(struct files *files, uint64_t segment, uint32_t offset,
		      struct extent *extent);

/* Counts one extent for new bytes after all others. Returns their address. */
uint64_t shares_append(struct files *files, uint32_t len);
/* Changes the count of the first run in the range, and gives what it changed.
 */
int shares_change(struct files *files, uint64_t from, uint64_t to, int change,
		  struct share *changed);
