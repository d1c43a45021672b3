/*
 * The pool's members: who is there, how much room each has, and whether the
 * pool may be written. It owns the label, which nothing else changes or stores.
 *
 * A member is named by its place in the label, and a set of them is a mask.
 */
#pragma once

#include "fs/base/bits.h"
#include "fs/base/mutex.h"
#include "fs/store/format/label.h"
#include "fs/store/format/segment.h"
#include "fs/store/index/index.h"
#include "fs/store/io/io.h"
#include "fs/store/layouts/layouts.h"
#include "fs/store/tiers.h"

/* After this long, whoever can goes on without a backend: within 2 s in all. */
#define PATIENCE_MS 1800
/* For work that no user waits for: it leaves no slow member behind. */
#define PATIENCE_ENDLESS UINT32_MAX
#define JOURNAL_BYTES_MIN (64 * KIB)
#define SPACE_AGE_MS 1000
/* What deleting needs on a member, and nothing else may take. */
#define LAST_ROOM_BYTES (128 * KIB)

struct roster;

/* Sums over segments with the same layout, members and shard states. */
struct cohort {
	uint64_t segments, bytes;
	struct cohort_shards {
		uint64_t bytes, room; /* as shard_room_bytes() */
	} shards[LAYOUT_WIDTH_MAX];
};

enum room_use {
	ROOM_ADMITTED, /* a draft, whose bytes were let in as they came */
	ROOM_NEEDED,   /* restores redundancy, or gives as much back */
	ROOM_SPARE,    /* must leave what the metadata and repairs will need */
};

/* These take the state lock themselves, or do without it. */

struct roster *roster_new(struct mutex *lock,
			  const struct store_options *options,
			  struct layout_cache *layouts);
/* Never 0. */
uint64_t roster_random(struct roster *roster);
/* As store_set_notes(). */
void roster_set_notes(struct roster *roster, const char *notes);
/* -EPROTONOSUPPORT. */
int roster_load_layout(struct roster *roster, struct error *error);
/*
 * Sleeps. False: the store is closing. With `wakeful`, news ends the wait
 * early.
 */
bool roster_rest(struct roster *roster, uint64_t ms, bool wakeful);
/* As store_interrupt(). */
void roster_interrupt(struct roster *roster, int change);
/* Whether long work is to end: for that, or as the store is closing. */
bool roster_is_interrupted(struct roster *roster);
/* From here on, the roster weighs the index's size and its failure. */
void roster_set_index(struct roster *roster, struct index *index);
/* Nothing more is written to any backend. */
void roster_fence(struct roster *roster);
/* Ends every roster_rest(), and every listing that has no time limit. */
void roster_stop(struct roster *roster);
void roster_free(struct roster *roster);

/* Takes over a backend, which may be a member or become one. */
struct endpoint *endpoint_add(struct roster *roster, struct backend *backend);
/* Under membership_lock. Closes the endpoints to an address. */
void endpoints_retire(struct roster *roster, const char *address);
/* Finds the pool's label and the members. */
int survey_open(struct roster *roster, const uint8_t *id, struct error *error);

/* As store_hinder(). */
void roster_hinder(struct roster *roster, const char *why);

/* Asks the backends, unless it did in the last `age_ms`. */
void space_refresh(struct roster *roster, uint64_t age_ms);

/* As roster_write(), leaving a member behind after `patience_ms`. */
uint64_t roster_write_within(struct roster *roster, struct batch *batch,
			     unsigned patience_ms, uint64_t *full);
/*
 * Runs and drops a batch of writes. The masks are of each call's `index`;
 * `full` are those that are sound, but had no room or met a limit of the host.
 */
uint64_t roster_write(struct roster *roster, struct batch *batch,
		      uint64_t *full);

/* These three work under the state lock too, to rebuild the index. */
int object_size(struct roster *roster, int place, const char *name,
		uint64_t *size);
int object_read(struct roster *roster, int place, const char *name, uint64_t at,
		size_t len, struct buffer **buffer);
/* Sizes and reads it. -EIO: it is larger than `most`. */
int object_load(struct roster *roster, int place, const char *name, size_t most,
		struct buffer **buffer);
/*
 * Gives a struct listed for each object with the prefix. -E2BIG: there are more
 * than `most`, unless that is 0. -ECANCELED: clock_ms() reached `until_ms`, or
 * if that is 0, the store began to close.
 */
int object_list(struct roster *roster, int place, const char *prefix,
		size_t most, uint64_t until_ms, struct writer *listing);
/* Removes at once an object that no label names or will. */
uint64_t object_remove(struct roster *roster, uint64_t places,
		       const char *name);

/* Writes one copy of the label as it is to `places`; returns those that did. */
uint64_t labels_put(struct roster *roster, uint64_t places, uint64_t *full);
/* Under commit_lock. Writes the label to every online member. */
int labels_write(struct roster *roster);
/* Takes commit_lock, and writes it if labels_are_behind(). */
int labels_update(struct roster *roster);
/* As store_features() and store_require(). */
unsigned features_get(const struct roster *roster);
int features_require(struct roster *roster, enum store_feature feature);
/* As store_rewrap(). */
int roster_rewrap(struct roster *roster, const struct rewrap *rewrap);
/* It is encrypted, and was opened without its key. */
bool roster_is_keyless(const struct roster *roster);
/* Ties each new member's backend to its label. */
void labels_anchor(struct roster *roster, uint64_t places);

/* Removes at once the copies on `places`, which no label names. */
void roots_remove_checkpoint(struct roster *roster,
			     const struct label_checkpoint *which,
			     uint64_t places);
/* Under commit_lock. Gives up a checkpoint's spare copy. Returns whose. */
uint64_t roots_release_copy(struct roster *roster);
/* Asks the backends how large the journals are. */
void roots_measure_journals(struct roster *roster);
/* Before the store is used: the size of the records in the checkpoint. */
void roots_note_loaded(struct roster *roster, uint64_t bytes);

/* Takes back members that have returned; `all` ignores the backoff. */
void returns_take(struct roster *roster, bool all);
/* As store_probe(). */
void roster_probe(struct roster *roster);

/* A node of the first release lists in silence, however long that takes. */
#define EMPTYING_DEADLINES 20
/* Removes every object of the pool from a backend that has left it. */
int call_empty(struct backend *backend, struct call *call);

/* The bytes of users' data in a full segment. */
uint32_t space_segment_bytes(const struct roster *roster);

/* Gives up a member's ballast. False: it has none. */
bool ballast_release(struct roster *roster, int place);
/* Gives ballast to the members that lack it and have room. */
void ballast_keep(struct roster *roster);

/* Checks the sizes, and makes the layout for a pool of `count`. -EINVAL. */
int format_check(const struct store_format *format, unsigned count,
		 struct layout **layout, struct error *error);

/* A pool as it might be: with `staying` of its members, and new ones. */
struct prospect {
	const struct layout *layout;
	uint64_t block_bytes, segment_bytes; /* 0: as they are */
	uint64_t staying;
	unsigned new_count;
	struct backend_space new[MEMBERS_MAX];
};

/* Asks each backend, which has to be fit for prepare(), for its room. */
int prospect_add(struct prospect *prospect, struct backend *const *backends,
		 unsigned count, struct error *error);

/* As store_observe(). */
void roster_observe(struct roster *roster,
		    const struct store_observer *observer);
void notify_read(struct roster *roster, const struct store_read_event *event);
/* False: nobody listens. */
bool notify_bad_read(struct roster *roster, uint64_t segment);
void notify_moved(struct roster *roster, uint64_t from, uint64_t to,
		  double part);
void notify_damaged(struct roster *roster, uint64_t segment);
void notify_freed(struct roster *roster, uint64_t segment);
void notify_members_changed(struct roster *roster);

/* These need the state lock. */

/* For the next label. */
void roster_set_summary(struct roster *roster,
			const struct label_summary *summary);

/*
 * Readies the label for writing. `end_at`: where replay found the open journal
 * to end, or 0.
 */
void roster_mark_active(struct roster *roster, uint64_t end_at);
/*
 * Weighs the result of loading the records. What the host or the caller's
 * rights kept from view is not lost.
 */
int roster_check_view(struct roster *roster, int rc, struct error *error);
/* These holders of the journal may have a synced frame more. */
void roster_set_doubted(struct roster *roster, uint64_t places);
/* Takes the result of the attempt to begin writing. */
void roster_set_active(struct roster *roster, int rc);
/* The index has failed: the store takes no more changes. */
void roster_set_broken(struct roster *roster);

/* Whether `present` are enough to write. */
bool roster_has_quorum(const struct roster *roster, uint64_t present);
/* The places in `mask` in the pool's order. Returns how many. */
unsigned roster_sort(const struct roster *roster, uint64_t mask, int *places);
/* Who will take over a member's shards: itself, a successor, or -1. */
int roster_heir(const struct roster *roster, int place);
/* Adds a call to each online member in `mask`; `index` is its place. */
void roster_call(struct roster *roster, struct batch *batch, uint64_t mask,
		 call_fn *run, const char *name);
/* -ENOSPC becomes the host's error, where that is what was short. */
int roster_shortage(const struct roster *roster, int rc);
/* How many copies of the journal the pool's promise needs. */
unsigned roster_copies(const struct roster *roster);
/* The online members with room for `bytes` more. */
uint64_t roster_roomy(const struct roster *roster, uint64_t bytes);
/* Picks `count` of `among` to hold metadata, `preferred` first. */
uint64_t roster_choose(const struct roster *roster, uint64_t among,
		       uint64_t preferred, unsigned count, uint64_t bytes);
/* NULL: its label has not been found. */
struct link *roster_link(const struct roster *roster, int place);
/* On its disk, as last heard. */
uint64_t roster_free_bytes(const struct roster *roster, int place);
/* Whether reads should go round a member that can be read. */
bool roster_is_slow(const struct roster *roster, int place);
/* The members that may lack shards which the records give them. */
uint64_t roster_unlisted(const struct roster *roster);
/* These members may hold objects that the pool no longer uses. */
void roster_mark_unswept(struct roster *roster, uint64_t places);
/* A sweep begins. Returns what roster_mark_listed() wants. */
unsigned roster_start_sweep(struct roster *roster, int place, bool removing);
/* One that was away meanwhile has to be listed again. */
void roster_mark_listed(struct roster *roster, int place, unsigned returns);

/* What keeps a store from writing, whatever it was asked to be; or 0. */
int health_obstacle(struct roster *roster, struct error *why);
/* Works out again who is there, and whether the pool may be written. */
void roster_update(struct roster *roster);
/* Fills in all but the bytes of its shards. */
void roster_describe(const struct roster *roster, int place,
		     struct member_status *out);
/* Whether the members or the host make writes fail. Sets `why`. */
bool health_hindrance(struct roster *roster, struct error *why);
/* One that is leaving counts by the shards that still depend on it. */
bool health_is_reduced(const struct roster *roster);
/* Whether opening the store again would let it write. */
bool health_needs_reopening(struct roster *roster);

/* Stops writing to a member, and unless `readable`, reading from it. */
void roster_fail(struct roster *roster, int place, enum member_trouble trouble,
		 bool readable, const char *cause);
/* Takes note of how each read of a batch went. */
void roster_note_reads(struct roster *roster, const struct batch *batch);
/* Counts blocks or objects that failed their checks. */
void roster_note_damage(struct roster *roster, int place, unsigned count);

/* Fails the members that have been silent for the deadline. */
void roster_keep_deadlines(struct roster *roster);

/* Under commit_lock. Starts the generation that new members get first. */
void labels_advance(struct roster *roster);

/* How many a checkpoint should have. */
unsigned checkpoint_copies(const struct roster *roster);
uint64_t metadata_holders(const struct roster *roster);
/* The losses among `present` that it survives. */
int metadata_margin(const struct roster *roster, uint64_t present);
/* A copy is bad, or there are fewer than there could be. */
bool metadata_is_damaged(struct roster *roster);
/*
 * Under commit_lock. Names a new journal in the label, after the one that it
 * ends.
 */
void roots_add_journal(struct roster *roster,
		       const struct label_journal *target);
/* Whether a copy of the metadata has failed its checks. */
void metadata_set_damaged(struct roster *roster, bool damaged);
bool metadata_has_bad_copy(const struct roster *roster);
/* Counts the room that a frame has taken in the last journal. */
void roots_count_frame(struct roster *roster, uint64_t bytes);
/* Under commit_lock. Puts `into` in place of the journals `from` up to `to`. */
void roots_replace_journals(struct roster *roster, unsigned from, unsigned to,
			    const struct label_journal *into);
/*
 * Under commit_lock. Names a new checkpoint. Gives the journals that it ends,
 * and returns how many they are.
 */
unsigned roots_set_checkpoint(struct roster *roster,
			      const struct label_checkpoint *next,
			      struct label_journal *ended);
/*
 * Under commit_lock. The pool is closed, and its journal ends with
 * `last_frame`.
 */
void roots_mark_clean(struct roster *roster, uint64_t last_frame);

/* What a replacement on `device` needs: the old one's shards, and a reserve. */
uint64_t roster_room_to_replace(const struct roster *roster, int place,
				uint64_t device);
/*
 * Under commit_lock. Takes over a backend, to replace the member `old` unless
 * that is -1. Returns its place.
 */
int roster_add(struct roster *roster, struct backend *backend, int old,
	       const struct backend_space *space);
/* For new segments. The ledger is then to be counted afresh. */
void roster_set_layout(struct roster *roster, const struct layout *layout);
/* The member that `place` is replacing, one that works first; or -1. */
int roster_find_replaced(const struct roster *roster, int place);
/* Turns a replacement round, so that what has moved moves back. */
int roster_call_off(struct roster *roster, int old, int new, bool check_only,
		    struct error *error);
/* Lets a member go, and adds the call that empties it to `batch`. */
void roster_drop(struct roster *roster, unsigned place, struct batch *batch);
/* Keeps the layout's name as the user gave it, and the sizes but 0. */
void roster_set_format(struct roster *roster,
		       const struct store_format *format);
/* With no successor. roster_update() is to follow. */
void roster_set_leaving(struct roster *roster, int place);

/* As if it were empty, and with only the bytes that balancing would move. */
void prospect_weigh(const struct roster *roster,
		    const struct prospect *prospect,
		    struct store_forecast *forecast);

/* Notes what is asked for. hot_fit() is to follow. */
void hot_wish(struct roster *roster, const struct store_hot *hot);
/*
 * Fits the hot layout to the pool's layout and backends, or goes without. True:
 * it has changed, so the segments must be counted again.
 */
bool hot_fit(struct roster *roster, unsigned backends);
/* Refuses a new shape of the pool that the hot layout would not fit. */
int hot_check_shape(const struct roster *roster, const struct layout *pool,
		    unsigned backends, struct error *error);
/* Fills in all that the roster knows. */
void hot_describe(const struct roster *roster, struct store_tiers *tiers);
bool roster_is_hot(const struct roster *roster, const struct layout *layout);
/* As in struct store_tiers. */
bool roster_is_steady(const struct roster *roster);
/* What space_room_bytes() would fall by, at most, if `bytes` became hot. */
uint64_t space_hot_price(const struct roster *roster, uint32_t bytes);

/* Whether it is neither the pool's layout nor the hot one. */
bool ledger_is_outdated(const struct roster *roster,
			const struct layout *layout);
/* Counts in segments that are like this one, or with a sign of -1 out. */
void ledger_count(struct roster *roster, const struct segment *segment,
		  const struct cohort *cohort, int sign);
/* What the records give a member, there or not. */
uint64_t ledger_bytes(const struct roster *roster, int place);
/* Counts every segment out. */
void ledger_clear(struct roster *roster);

/* The room that a segment of `bytes` takes on a member, at most. */
uint64_t space_shard_bytes(const struct roster *roster,
			   const struct layout *layout, uint32_t bytes);
/* The data that `places` could take in `layout`, if they were emptied. */
uint64_t space_capacity(const struct roster *roster,
			const struct layout *layout, uint64_t places);
/* The data that fits if all is used but the room that deleting needs. */
uint64_t space_utmost(const struct roster *roster);
/*
 * A member is away, and the others have taken so much of its share that any
 * more would leave a conversion unable to end, even with it back.
 */
bool space_is_lopsided(const struct roster *roster);
/* The members that have room which the layout cannot use. */
uint64_t space_wasted(const struct roster *roster);
/* Whether objects that no record names are waiting to be removed. */
void space_note_trash(struct roster *roster, bool has_trash);
/* Works out again how much data fits. */
void space_update(struct roster *roster);
/* Chooses a member for each position of a new segment. */
void space_place(struct roster *roster, const struct layout *layout,
		 uint64_t id, int *places);
/* How large the journal gets before a checkpoint. */
uint64_t space_journal_limit(const struct roster *roster);

bool room_allows(const struct roster *roster, int place, uint64_t bytes,
		 enum room_use use);
/* Whether records may grow so much, and leave all that is kept and owed. */
bool room_allows_records(const struct roster *roster, uint64_t bytes);
/* Holds room for a shard until room_release(). False: it may not have it. */
bool room_claim(struct roster *roster, int place, uint64_t bytes,
		enum room_use use);
void room_release(struct roster *roster, int place, uint64_t bytes);
/* If any room is claimed, waits until some is released. */
void room_wait_for_release(struct roster *roster);

/* Single values. They need the state lock, unless nothing can change them. */

/* Its roots hold still under commit_lock too. */
const struct label *roster_label(const struct roster *roster);
/* NULL: the pool is not encrypted. */
const struct keyring *roster_keyring(const struct roster *roster);
const uint8_t *roster_pool_id(const struct roster *roster);
/* Of new segments. */
const struct layout *roster_layout(const struct roster *roster);
struct cached_layout *roster_cached_layout(const struct roster *roster);
/* Sets of members, as masks of their places in the label. */
uint64_t roster_known(const struct roster *roster);
uint64_t roster_online(const struct roster *roster);
uint64_t roster_readable(const struct roster *roster);
uint64_t roster_leaving(const struct roster *roster);
/* Known, and not leaving. */
uint64_t roster_staying(const struct roster *roster);
uint64_t roster_voters(const struct roster *roster);
/* Replacements that are not yet full. */
uint64_t roster_filling(const struct roster *roster);
/* See roster_set_doubted(). */
uint64_t roster_doubted(const struct roster *roster);
/* Those whose last call failed at a limit of this host, and how. */
uint64_t roster_starved(const struct roster *roster);
int roster_starved_rc(const struct roster *roster);
/* It has begun to write; takes no more changes; writes nothing more. */
bool roster_is_active(const struct roster *roster);
bool roster_is_broken(const struct roster *roster);
bool roster_is_fenced(const struct roster *roster);
/* 0 while changes are taken; otherwise the error, and the reason. */
int roster_refusal(const struct roster *roster);
const struct error *roster_why(const struct roster *roster);
/* See store_hinder(). */
const struct error *roster_hindered(const struct roster *roster);
int roster_activation_rc(const struct roster *roster);
uint32_t roster_generation(const struct roster *roster);
/* The label has changed since the backends were sent it. */
bool labels_are_behind(const struct roster *roster);
/* How often the roots dropped objects, other than by a checkpoint. */
uint64_t roots_moves(const struct roster *roster);
/* Since the whole checkpoint; and index_bytes() at that time. */
uint64_t roots_journal_bytes(const struct roster *roster);
uint64_t roots_checkpointed_bytes(const struct roster *roster);
/* Users' data that still fits, and that is stored in an earlier layout. */
uint64_t space_room_bytes(const struct roster *roster);
uint64_t ledger_outdated_bytes(const struct roster *roster);
uint64_t ledger_hot_bytes(const struct roster *roster);
/* What the room would gain if no segment were hot. */
uint64_t space_lent_bytes(const struct roster *roster);
/* NULL: there is none. */
struct cached_layout *roster_hot_layout(const struct roster *roster);
/* For floors above whose work spans several calls. These need no lock. */
struct mutex *roster_membership_lock(struct roster *roster);
struct mutex *roster_commit_lock(struct roster *roster);
