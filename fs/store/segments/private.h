/* What the files of segments/ share. */
#pragma once

#include "fs/store/format/segment_key.h"
#include "fs/store/segments/census.h"

#define PIECES_MAX 5

enum draft_state {
	DRAFT_OPEN,
	DRAFT_CLOSED, /* waits to be handed to a sealer */
	DRAFT_SEALING,
	DRAFT_SEALED, /* off the list, and kept only for a commit */
	DRAFT_STUCK,  /* could not be stored; the journal takes its bytes */
};

/* A segment that is still in memory. Bytes below `fill` never change. */
struct draft {
	struct segments *segments;
	uint64_t id;
	enum draft_state state;
	struct buffer *buffer;
	uint32_t fill;
	unsigned level;	    /* of compression, once it is sealed */
	atomic_bool packed; /* a sealer has compressed it */
	uint32_t logged;    /* how much of it the journal holds */
	/* While a commit depends on the first `awaited` bytes. */
	uint32_t awaited;
	uint64_t awaited_live; /* its usage then, if it is to be compressed */
	struct draft *next_awaited;
	struct writer
		records; /* what sealing it has changed, for that commit */
	struct job job;
	struct draft *next;
};

struct ahead;

/* A field that names no lock is under the state lock, or never changes. */
struct segments {
	struct mutex *lock;
	const struct store_options *options;
	struct layout_cache *layouts;
	struct roster *roster;
	struct map *map;
	struct workers *sealers;
	unsigned sealer_count;
	pthread_cond_t progress; /* a draft was sealed, stuck or discarded */

	struct draft *drafts; /* oldest first */
	struct draft *open[DRAFT_SOURCES];
	struct draft *awaited; /* by the frame that is being made */
	uint64_t next_segment, appended_segment;
	unsigned closed_count, stuck_count; /* the first with those sealing */
	bool undispatched;

	unsigned level;			 /* for new drafts */
	struct slice_cache *slice_cache; /* its own lock */

	uint64_t draft_bytes, reserved_bytes;
	struct census census;

	uint64_t rebuilds;
	bool listing; /* see rebuild_watch() */
	struct writer rewritten;

	/* Earned by reads, and spent on sending late ones round: see pace.c. */
	atomic_int detour_debt;

	struct ahead *ahead;
};

/* The masks are of positions. */
struct segment_view {
	struct segments *segments;
	struct segment segment;
	struct cached_layout *cached;
	const struct layout *layout;
	int places[LAYOUT_WIDTH_MAX]; /* -1: no member any more */
	struct link *links[LAYOUT_WIDTH_MAX];
	uint64_t up;		 /* on a member that can be read */
	uint64_t sound;		 /* up, and not known to be bad */
	uint64_t slow;		 /* up, but late with a call */
	uint64_t filling;	 /* on a replacement that is not yet full */
	struct segment_key *key; /* see view_key() */
	int host_error;
	struct mend_report traffic;
	enum urgency urgency;
	uint64_t turn;
	bool hot, tiered; /* it has the hot layout; there is one */
	bool ahead; /* nobody waits for it yet, so it tries only the quick way
		     */
	bool detoured; /* a late read has been sent round already */
};

/* A plan, the bytes of each block that it runs on, and where results go. */
struct piece {
	struct route *route;
	unsigned first, count; /* the data blocks, for a read */
	uint32_t stripe, stripes;
	uint32_t at, len; /* whole units; whole blocks if stripes > 1 */
	size_t out, stripe_step, block_step;
};

/* A segment's shards in memory. */
struct shard_set {
	struct segments *segments;
	struct segment *segment;
	struct shard shards[LAYOUT_WIDTH_MAX];
	uint8_t *heads[LAYOUT_WIDTH_MAX], *macs[LAYOUT_WIDTH_MAX];
	struct segment_key *key;	       /* NULL: it is not encrypted */
	struct writer parts[LAYOUT_WIDTH_MAX]; /* of each shard, as iovecs */
	struct buffer *buffers[3];	       /* where they point */
	enum urgency urgency;
	uint64_t turn;
};

/* These take the state lock themselves, or do without it. */

/* NULL: the segment is not encrypted. */
struct segment_key *view_key(struct segment_view *view);
/* Adds a call on the shard at `position`, which becomes its `index`. */
struct call *view_call(const struct segment_view *view, struct batch *batch,
		       unsigned position, call_fn *run);
/* Takes note of a read that view_run() made. False: it failed. */
bool view_note_read(struct segment_view *view, const struct call *call);
void view_note_bad(struct segment_view *view, unsigned position,
		   unsigned blocks);
/* Tells the roster how a batch of view_call() reads went. */
void view_note_reads(const struct segment_view *view, struct batch *batch);
/* Runs such a batch first. */
void view_run(const struct segment_view *view, struct batch *batch,
	      unsigned timeout_ms);

/*
 * Fetches, checks and combines. -EAGAIN: the positions in `*failed` let it
 * down, and the view now knows more.
 */
int gather(struct segment_view *view, const struct piece *pieces,
	   unsigned count, size_t out_bytes, unsigned timeout_ms,
	   struct buffer **out, uint64_t *failed);

/* Sets the pieces' routes, to read from `usable`. False, and none: no plan. */
bool pieces_plan(const struct segment_view *view, struct piece *pieces,
		 unsigned count, uint64_t usable);
void pieces_drop(struct piece *pieces, unsigned count);
uint64_t pieces_positions(const struct piece *pieces, unsigned count);

/* Changes the pieces' routes for any within `usable` that should be quicker. */
void pace_improve(const struct segment_view *view, struct piece *pieces,
		  unsigned count, uint64_t usable);
/* The same for a repair. It takes the route over. */
struct route *pace_improve_repair(const struct segment_view *view,
				  struct route *route, uint64_t lost,
				  uint64_t usable, uint64_t seed);
/*
 * Starts the pieces' batch, and waits as long as it should take, within
 * `timeout_ms`. True: the calls that are out are best read round.
 */
bool pace_gives_up(struct segment_view *view, struct batch *batch,
		   const struct piece *pieces, unsigned count,
		   unsigned timeout_ms);
/* The positions that are far slower than the rest for now. */
uint64_t pace_lagging(const struct segment_view *view);
/* Whether small reads are known to be too quick to involve a seek. */
bool pace_is_seekless(const struct segment_view *view);

struct ahead *ahead_new(uint64_t bytes_max);
void ahead_free(struct ahead *ahead);
/* view_expect_plain(), for stored bytes. */
void view_expect(struct segment_view *view, uint32_t at, uint32_t len);
struct slice_cache *slice_cache_new(void);
void slice_cache_free(struct slice_cache *cache);

void draft_set_state(struct draft *draft, enum draft_state state);
void draft_free(struct draft *draft);
/* Hands closed drafts to the sealers. */
void drafts_dispatch(struct segments *segments);

struct seal_options {
	enum room_use use;
	bool hot; /* in that layout, and not the pool's */
	enum urgency urgency;
	uint64_t turn;
};

/*
 * Stores `bytes` of `data`, and fills in the record, whose id is set. The
 * caller drops `*cached`, which holds the record's params.
 */
int seal_segment(struct segments *segments, struct buffer *data, uint32_t bytes,
		 const struct seal_options *options, struct segment *segment,
		 struct cached_layout **cached, uint64_t *bytes_written);

/*
 * Each sets the digests in `segment`, whose shape and tags are set. `data` is
 * plain, and stays so.
 */
int shard_set_from_data(struct shard_set *set, struct segments *segments,
			struct segment *segment, const struct layout *layout,
			struct buffer *data);
/* `blocks` holds those of the shards at `positions`, one after another. */
void shard_set_from_blocks(struct shard_set *set, struct segments *segments,
			   struct segment *segment, const struct layout *layout,
			   uint64_t positions, struct buffer *blocks);
/* To a member that can be written, or NULL. */
struct link *segments_link(struct segments *segments, uint32_t member);
/* Adds a call on the shard at `position`, its `index`. With no link, NULL. */
struct call *shard_call(struct batch *batch, struct link *link, call_fn *run,
			const struct segment *segment, unsigned position);
/* Stores shards on the members that the segment names. Returns those done. */
uint64_t shard_set_put(const struct shard_set *set, uint64_t positions,
		       unsigned patience_ms, uint64_t *full);
/* To shards that nodes have made. Returns whether all have them now. */
bool shard_set_append_macs(const struct shard_set *set, uint64_t positions);
void shard_set_free(struct shard_set *set);

/*
 * For shards that nodes have rebuilt from others, which may have been forged:
 * reads them back, and adds their MACs if the record vouches for them.
 */
bool signing_endorse(const struct segment_view *view,
		     const struct segment *next, uint64_t positions);

/* These need the state lock. */

/* It points into the index. -ENOENT or -EIO. */
int segment_load(struct segments *segments, uint64_t id,
		 struct segment *segment);
void segment_save(struct segments *segments, const struct segment *segment);
/* Those of its record, until the next change. A draft has none. */
struct slices segment_slices(struct segments *segments, uint64_t id);
/* A segment has been stored anew. `old` is NULL if it was a draft. */
void usage_restate(struct segments *segments, const struct segment *old,
		   const struct segment *segment);
/* Adds the change that sets its usage record to what it is now. */
void usage_log(struct segments *segments, uint64_t segment,
	       struct writer *changes);
/* A level of compression, or 0 while the labels do not allow any. */
unsigned level_allowed(const struct segments *segments, unsigned level);
/* Whether a draft has too much for the journal, so is worth a segment. */
bool draft_is_sizeable(const struct segments *segments, uint32_t bytes);

struct draft *draft_new(struct segments *segments, uint64_t id,
			size_t capacity);
struct draft *draft_find(const struct segments *segments, uint64_t id);
void draft_discard(struct segments *segments, struct draft *draft);
