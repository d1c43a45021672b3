/*
 * Segments: filling them in memory as drafts, sealing them, reading them back,
 * writing their shards again, and counting how much of each is live.
 */
#pragma once

#include "fs/store/format/frame.h"
#include "fs/store/map/map.h"
#include "fs/store/mend.h"

/* More data than this is flushed as a short segment, not in the journal. */
#define LOGGED_BYTES_MAX (512 * KIB)
/* A segment is cleaned only if at least this fraction, as 1 / n, is dead. */
#define CLEAN_GAIN_MIN 32
#define BAND_DEAD CLEAN_GAIN_MIN

struct segments;

/*
 * A copy of a sealed segment's record, and of how its members stood. It is the
 * caller's own until view_close(), and is used with no lock held.
 */
struct segment_view;

/*
 * Each has a draft of its own. What the cleaner moves has lasted, and will:
 * among fresh writes it would soon be moved again.
 */
enum draft_source {
	DRAFT_WRITES,
	DRAFT_MOVES,
	DRAFT_SOURCES,
};

/* What a segment needs written, and where. */
struct segment_needs {
	struct segment_health health;
	uint64_t wanted;		    /* the positions to write */
	uint32_t targets[LAYOUT_WIDTH_MAX]; /* member ids; 0 in a dry run */
	uint64_t claims[LAYOUT_WIDTH_MAX];  /* bytes, by need_claim() */
	bool recode;
	bool homeless; /* some shard has no member to go to */
	bool given_up; /* no member that it lacks is expected back */
};

/* These take the state lock themselves, or do without it. */

struct segments *segments_new(struct mutex *lock,
			      const struct store_options *options,
			      struct layout_cache *layouts,
			      struct roster *roster, struct map *map);
/* Waits for the seals that have begun. */
void segments_free(struct segments *segments);

/* view_load(), taking the lock. */
int view_open(struct segments *segments, uint64_t id,
	      struct segment_view **view);
void view_close(struct segment_view *view);
const struct segment *view_segment(const struct segment_view *view);
const struct layout *view_layout(const struct segment_view *view);
/* Of the member that holds a position. -1: it is no member any more. */
int view_place(const struct segment_view *view, unsigned position);
/* The positions on a member that can be read. */
uint64_t view_up(const struct segment_view *view);
/* Of those, the ones not known to be bad, and the ones late with a call. */
uint64_t view_sound(const struct segment_view *view);
uint64_t view_slow(const struct segment_view *view);
/* Every position is sound. */
bool view_is_whole(const struct segment_view *view);
/* How many more losses it survives. Negative: some of it is lost. */
int view_margin(const struct segment_view *view);
/* As store_decode_width(). */
unsigned view_decode_width(const struct segment_view *view);
/* Not 0 if a read failed at a limit of the host, and so proves nothing. */
int view_host_error(const struct segment_view *view);
/* Adds what was read and written through it. */
void view_add_traffic(const struct segment_view *view,
		      struct mend_report *report);
/* From now on its calls are background work, as with batch_yield(). */
void view_yield(struct segment_view *view, enum urgency urgency, uint64_t turn);
void view_shard(const struct segment_view *view, unsigned position,
		struct shard *shard);
/* Records what a shard was found to be, unless it has been replaced since. */
void view_mark(struct segment_view *view, unsigned position,
	       enum shard_state state);
/* Whether the segment has been freed, or any shard moved or replaced. */
bool view_is_outdated(const struct segment_view *view);
/* Reads whole shards, and checks them. Those that pass are in `shards`. */
uint64_t view_load_shards(struct segment_view *view, uint64_t positions,
			  struct buffer **shards);

/*
 * The stored bytes are at `*skip` in `*out`. -EIO: they cannot be decoded. Any
 * other error is the host's.
 */
int view_read(struct segment_view *view, uint32_t at, uint32_t len,
	      struct buffer **out, size_t *skip);
/* The same for the plain bytes, which extents point to. */
int view_read_plain(struct segment_view *view, uint32_t at, uint32_t len,
		    struct buffer **out, size_t *skip);
/* Has a thread fetch what such a read will need. It takes the view over. */
void view_expect_plain(struct segment_view *view, uint32_t at, uint32_t len);
/* As view_read_plain(), but all from the backends, so that it finds what is
 * lost. */
int view_read_afresh(struct segment_view *view, uint32_t at, uint32_t len,
		     struct buffer **out, size_t *skip);
/*
 * Tells the observer of a read of stored bytes, and whether it meets a lost
 * backend. True: the observer has acted on that, so the view is best loaded
 * again.
 */
bool view_announce_read(const struct segment_view *view, uint32_t at,
			uint32_t len);

/* view_read() for a user: where reads follow each other, it reads ahead. */
int view_read_ahead(struct segment_view *view, uint32_t at, uint32_t len,
		    struct buffer **out, size_t *skip);
/* For good. It waits for the reads that are out. */
void segments_stop_reading_ahead(struct segments *segments);

/* Waits for those closed so far, trying stuck ones again with `retry`. */
void drafts_drain(struct segments *segments, bool retry);

/* Rebuilds `lost` on their targets. -EAGAIN: assess it afresh. */
int rebuild_shards(struct segment_view *view, const struct segment_needs *need,
		   uint64_t lost, const struct mend_options *options);
/* The same by decoding all of the data, which gets round scattered rot. */
int rebuild_from_data(struct segment_view *view,
		      const struct segment_needs *need);
/* Copies a sound shard to its target. -EAGAIN as above. `options` may be NULL.
 */
int rebuild_copy(struct segment_view *view, const struct segment_needs *need,
		 unsigned position, const struct mend_options *options);
/* Counts the traffic that `need` would make, and writes nothing. */
int rebuild_estimate(struct segment_view *view,
		     const struct segment_needs *need,
		     const struct mend_options *options);
/* Stores the segment again, in the hot layout or the pool's. */
int rebuild_recoded(struct segment_view *view, bool hot);
/* As store_recompress(), to this level. */
int rebuild_recompressed(struct segment_view *view, unsigned level);

/* Deletes some of the segments that no file uses. Returns how many. */
int segments_free_dead(struct segments *segments);
/* As store_check_counts(). */
int census_check(struct segments *segments);

/* These need the state lock. */

/* -ENOENT or -EIO. */
int view_load(struct segments *segments, uint64_t id,
	      struct segment_view **view);
/* The segment with the lowest id above `after`. */
int view_next(struct segments *segments, uint64_t after,
	      struct segment_view **view);

/* Ends the open drafts, so that they are sealed. */
void drafts_close(struct segments *segments);
void drafts_close_one(struct segments *segments, enum draft_source source);
/* Where `len` bytes start in a draft that has `fill`, and the room. */
size_t draft_place(size_t fill, size_t len);
/* Discards those that hold nothing live. */
void drafts_prune(struct segments *segments);
/* Copies what fits into an open draft, and says where. Returns how much. */
size_t drafts_append(struct segments *segments, enum draft_source source,
		     const void *bytes, size_t len, uint64_t *segment,
		     uint32_t *at);
/* A draft has taken bytes of a segment, which must not grow by the move. */
void drafts_inherit(struct segments *segments, uint64_t id, uint64_t from);
/* The level of compression for new drafts; 0: none. */
void drafts_set_level(struct segments *segments, unsigned level);
unsigned drafts_level(const struct segments *segments);
/* Ends a change and unlocks, as store_end(). Seals what it has filled. */
int segments_end_change(struct segments *segments, int rc);
/* Sealing a draft lets the cleaner at what is dead in it, and may shrink it. */
bool drafts_shed(struct segments *segments);
/*
 * The memory that holds a segment up to `end`, for the caller to drop. NULL: it
 * is sealed.
 */
struct buffer *drafts_hold(struct segments *segments, uint64_t id,
			   uint64_t end);
/*
 * If too many wait for a sealer, unlocks and waits a while. False: there was no
 * need.
 */
bool drafts_throttle(struct segments *segments);
/* How many segments have been begun since this one, which counts too. */
uint32_t segment_age(const struct segments *segments, uint64_t id);
/* The segment that bytes were last appended to. */
uint64_t drafts_latest_id(const struct segments *segments);
/* No segment with a lower id is still to be sealed. */
uint64_t drafts_lowest_id(const struct segments *segments);
/* An id holds its generation, so a crash cannot reuse one. */
void drafts_set_generation(struct segments *segments, uint32_t generation);

/* Takes back bytes from the journal. -EBADMSG. */
int drafts_replay(struct segments *segments, const struct change *change);
/* Closes those that replay made. */
void drafts_recover(struct segments *segments);
/*
 * Marks the bytes that the next frame needs: with `all`, even those that
 * earlier frames hold. drafts_cover() is to follow.
 */
void drafts_await(struct segments *segments, bool all);
/*
 * Adds them to the frame, or their segments' records. It unlocks while it waits
 * for seals.
 */
void drafts_cover(struct segments *segments, struct writer *frame);
/* Replay has met the segment's record, so its bytes are not needed. */
void drafts_forget(struct segments *segments, uint64_t id);

/*
 * Starts or stops listing the ids of the segments that are rebuilt. Returns the
 * list so far, for the caller to free.
 */
struct writer rebuild_watch(struct segments *segments, bool watching);

/* How many of its plain bytes are live. */
uint64_t usage_get(struct segments *segments, uint64_t segment);
/* Their share of its stored bytes. */
uint64_t usage_stored(struct segments *segments, const struct segment *segment);
/* The share of one range. */
uint32_t usage_weigh(struct segments *segments, uint64_t segment, uint32_t at,
		     uint32_t len);
/* For bytes of a draft. */
void usage_add(struct segments *segments, uint64_t segment, uint32_t len);
void usage_drop(struct segments *segments, uint64_t segment, uint32_t at,
		uint32_t len);
/* From now on all that a segment stores counts as live. */
void usage_write_off(struct segments *segments, uint64_t segment);
/* The plain bytes that are live in all sealed segments. */
uint64_t usage_sealed_bytes(struct segments *segments);

/* Takes the totals from the index, or counts them if it is new. */
int census_load(struct segments *segments);
/* Brings the index up to date, before it is kept for another opening. */
void census_save(struct segments *segments);
/* Around each change that replay makes: with -1 before it, and 1 after. */
void census_replay(struct segments *segments, const struct key *key, int sign);
/* Makes the ledger afresh, as the pool's layout has changed. */
void segments_recount(struct segments *segments);
/* Of those that are sealed, or 0. */
uint64_t segments_newest_id(struct segments *segments);

/*
 * Calls `each` with one segment of every cohort: those with the same layout,
 * members and shard states. `used_only` leaves out the segments no file uses.
 * It unlocks after each thousand.
 */
typedef void cohort_fn(void *context, const struct segment_view *view,
		       const struct cohort *cohort);
void cohorts_each(struct segments *segments, bool used_only, cohort_fn *each,
		  void *context);
/*
 * As view_next(), among those that pass a test that a cohort passes as one. It
 * may unlock.
 */
typedef bool view_test_fn(void *context, const struct segment_view *view);
int view_find(struct segments *segments, uint64_t after, view_test_fn *test,
	      void *context, struct segment_view **view);
/*
 * The oldest segment above `after` of which `band` / BAND_DEAD is dead, rounded
 * down; or 0. Band 0 is not kept. Values given out end here.
 */
uint64_t band_next(struct segments *segments, unsigned band, uint64_t after);
/* segments_free_dead() has work. Values given out end here too. */
bool segments_have_dead(struct segments *segments);

/* Whether the journal is down to the room that deleting needs. */
bool room_is_last(const struct segments *segments);
/* Whether a change may begin now; `bytes` is its data, or 1. */
bool room_admits(const struct segments *segments, enum store_intent intent,
		 uint64_t bytes);
/* The same for bytes that the cleaner moves. */
bool room_admits_move(const struct segments *segments, uint64_t bytes);
/* Whether a segment of `bytes` may borrow the room to become hot. */
bool room_lends(const struct segments *segments, uint32_t bytes);
/* Free at once, and not reserved. */
uint64_t space_available(const struct segments *segments);
/* Stored, but used by no file. */
uint64_t space_dead(const struct segments *segments);
/* As df shows it: with what the cleaner can win back. */
uint64_t space_free(const struct segments *segments);
/* As store_set_reserved(). */
void room_set_reserved(struct segments *segments, uint64_t bytes);

/* Single values. They need the state lock, unless nothing can change them. */

uint64_t segments_sealed_count(const struct segments *segments);
/* Of users' data, as it is stored. A draft counts as plain. */
uint64_t segments_stored_bytes(const struct segments *segments);
uint64_t segments_draft_bytes(const struct segments *segments);
uint64_t segments_live_bytes(const struct segments *segments);
/* How much more is live as plain bytes. */
uint64_t segments_saved_bytes(const struct segments *segments);
uint64_t segments_reserved_bytes(const struct segments *segments);
/* Whether there are any; some could not be stored; some await a sealer. */
bool drafts_exist(const struct segments *segments);
bool drafts_are_stuck(const struct segments *segments);
bool drafts_await_dispatch(const struct segments *segments);
/* How many rebuilds have reached a record. */
uint64_t rebuild_count(const struct segments *segments);
