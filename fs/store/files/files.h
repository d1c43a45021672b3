/* The extents of numbered files, and the way back from a segment to them. */
#pragma once

#include "fs/store/extents.h"
#include "fs/store/format/extent.h"
#include "fs/store/segments/segments.h"
#include "fs/store/versions/versions.h"

struct files;

/* A run of a segment with live bytes in it, or with NULL, one that is lost. */
typedef int live_fn(void *context, const struct extent *window,
		    const uint8_t *bytes);

/* These take the state lock themselves, or do without it. */

struct files *files_new(struct mutex *lock, struct roster *roster,
			struct map *map, struct versions *versions,
			struct segments *segments);

/* Ends with the first result that is not 0. -EAGAIN: open the view again. */
int live_walk(struct files *files, struct segment_view *view, live_fn *each,
	      void *context);

/* These need the state lock. */

/* As extents_punch(). */
bool files_punch(struct files *files, uint64_t file, uint64_t from, uint64_t to,
		 unsigned limit, uint64_t *mapped);
/* As extents_write(). */
void files_accept(struct files *files, uint64_t file, uint64_t at,
		  const uint8_t *bytes, size_t len, uint64_t *mapped);
/* As extents_share(). */
void files_share(struct files *files, uint64_t source, uint64_t from,
		 uint64_t len, uint64_t file, uint64_t at, uint64_t *mapped);
/* Writes anew what is still live of a window's bytes. Returns how much. */
uint32_t files_move(struct files *files, const struct extent *window,
		    const uint8_t *bytes);
/* Adds to `draft` what that would, and changes nothing. */
void files_rehearse_move(struct files *files, const struct extent *window,
			 const uint8_t *bytes, struct writer *draft);
/* As extents_next(). */
bool files_next(struct files *files, uint64_t file, uint64_t at, uint64_t *from,
		uint64_t *to);
/* Where the first bytes from `at` on are stored. -ENOENT: there are none. */
int files_locate(struct files *files, uint64_t file, uint64_t at,
		 struct extent *piece);
/* As extents_unshared(), or with `stored` as extents_room(). */
uint64_t files_unshared(struct files *files, uint64_t file, uint64_t from,
			uint64_t to, bool stored);

/* These two fail the index if the record is malformed. */
int extent_parse(struct files *files, const struct key *key, struct value value,
		 struct extent *extent);
int files_parse_version(struct files *files, const struct key *key,
			struct value value, struct extent *extent);
/* Where the bytes from `at` on are stored, as far as they lie together. */
int extent_locate(struct files *files, const struct extent *extent, uint64_t at,
		  struct extent *piece);
/* The run that holds this address, which an extent points to. */
int share_at(struct files *files, uint64_t at, struct share *share);

/* A version of an extent is about to go, and its hold on the bytes does. */
void files_drop_version(struct files *files, const struct key *key,
			struct value value);
/* Makes the live record what a version is, or with NULL removes it. */
void files_restore(struct files *files, const struct key *key,
		   const struct value *version);

/* As extents_read_start(). */
struct extents_read *files_read_start(struct files *files, uint64_t file,
				      uint64_t at, size_t len);

/* Single values. They need the state lock, unless nothing can change them. */

/* From users, since the store was opened. */
uint64_t files_accepted_bytes(const struct files *files);
