/*
 * Holds a member's listing against the records, both ways: a shard that should
 * be there and is not gets marked, and an object that the pool does not use is
 * removed. Only names that the store itself makes are ever removed.
 *
 * A large member is taken a folder at a time. The pool goes on meanwhile, so a
 * difference is only a suspicion, until it holds with the segment locked. What
 * was written since a listing began need not be in it.
 */
#include "fs/base/clock.h"
#include "fs/store/reclaim/private.h"

#include <errno.h>
#include <string.h>

/* A member with no more objects than this is listed in one piece. */
#define WHOLE_OBJECTS_MAX 8192
#define STRAYS_AT_ONCE 64

/* What one listing covers. */
struct piece {
	char prefix[BACKEND_NAME_MAX];
	size_t most; /* objects; 0: any number */
	bool parts, journals, shards;
	int folder; /* of those shards; -1: all */
};

enum sweep_scope {
	UNLISTED,
	DUE,
	ALL,
};

struct sweep {
	struct reclaim *reclaim;
	enum sweep_scope scope;
	int place;
	uint32_t member;
	bool removing;
	uint64_t until_ms;
	bool left_strays;
};

struct inventory {
	struct sweep *sweep;
	struct reclaim *reclaim;
	const struct piece *piece;
	struct listed *objects; /* by name */
	size_t count;
	bool *used;
	/* As the listing began. Later segments may be newer than it. */
	uint64_t settled_below;
	uint64_t checkpoint, next_frame, metadata_moves;
	struct writer rewritten; /* since then: ids of segments, in order */
};

static int by_name(const void *a, const void *b)
{
	return strcmp(((const struct listed *)a)->name,
		      ((const struct listed *)b)->name);
}

/* Notes that the pool uses an object. NULL: it is not there. */
static const struct listed *tick_off(struct inventory *inventory,
				     const char *name)
{
	struct listed wanted;

	memcpy(wanted.name, name, strlen(name) + 1);

	const struct listed *found =
		inventory->count
			? bsearch(&wanted, inventory->objects, inventory->count,
				  sizeof(wanted), by_name)
			: NULL;

	if (found)
		inventory->used[found - inventory->objects] = true;
	return found;
}

static int by_id(const void *a, const void *b)
{
	const uint64_t *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

/* With the segment locked: whether its shards are older than the listing. */
static bool is_settled(struct inventory *inventory, uint64_t id)
{
	struct writer *ids = &inventory->rewritten;

	mutex_lock(inventory->reclaim->lock);

	struct writer more = rebuild_watch(inventory->reclaim->segments, true);

	mutex_unlock(inventory->reclaim->lock);
	if (more.len) {
		write_bytes(ids, more.data, more.len);
		qsort(ids->data, ids->len / sizeof(id), sizeof(id), by_id);
	}
	free(more.data);
	return id < inventory->settled_below &&
	       !(ids->len && bsearch(&id, ids->data, ids->len / sizeof(id),
				     sizeof(id), by_id));
}

/* Returns whether a shard seems to be missing. Marks it if `marking`. */
static bool check_view(struct inventory *inventory, struct segment_view *view,
		       bool marking)
{
	const struct segment *segment = view_segment(view);
	bool lacking = false;

	for (unsigned p = 0; p < segment->width; p++) {
		char name[BACKEND_NAME_MAX];
		struct shard shard;

		if (segment->shards[p].member != inventory->sweep->member)
			continue;
		shard_name(segment->id, p, segment->shards[p].tag, name);
		view_shard(view, p, &shard);

		const struct listed *found = tick_off(inventory, name);

		if (!(view_sound(view) & BIT(p)) ||
		    (found && found->size >= shard.bytes))
			continue;
		lacking = true;
		if (marking)
			view_mark(view, p,
				  found ? SHARD_DAMAGED : SHARD_ABSENT);
	}
	return lacking;
}

/* With the segment locked. */
static int check_again(struct inventory *inventory, uint64_t id, bool marking)
{
	struct segment_view *view;
	int rc = view_open(inventory->reclaim->segments, id, &view);

	if (!rc) {
		check_view(inventory, view, marking);
		view_close(view);
	}
	return rc == -ENOENT ? 0 : rc;
}

static int mark_missing(struct inventory *inventory, uint64_t id)
{
	struct segment_hold hold;

	segment_lock(inventory->reclaim, &hold, id);

	int rc = is_settled(inventory, id) ? check_again(inventory, id, true)
					   : 0;

	segment_unlock(inventory->reclaim, &hold);
	return rc;
}

static int check_segments(struct inventory *inventory)
{
	int folder = inventory->piece->folder, rc = 0;

	/* A shard that is being sealed is not yet in a record. */
	drafts_drain(inventory->reclaim->segments, false);
	for (uint64_t id = 0; !rc;) {
		struct segment_view *view;

		if (folder >= 0)
			id = shard_folder_next(id + 1, (unsigned)folder) - 1;
		mutex_lock(inventory->reclaim->lock);
		rc = view_next(inventory->reclaim->segments, id, &view);
		mutex_unlock(inventory->reclaim->lock);
		if (rc)
			return rc == -ENOENT ? 0 : rc;
		id = view_segment(view)->id;

		bool lacking =
			(folder < 0 || (int)shard_folder(id) == folder) &&
			check_view(inventory, view, false);

		view_close(view);
		if (lacking)
			rc = mark_missing(inventory, id);
	}
	return rc;
}

static bool has_parts(struct inventory *inventory)
{
	const struct label_checkpoint *checkpoint =
		&roster_label(inventory->reclaim->roster)->checkpoint;
	char name[BACKEND_NAME_MAX];
	bool whole = true;

	for (uint32_t i = 0; i < checkpoint->parts; i++) {
		part_name(checkpoint->id, i, name);
		if (checkpoint->holders & BIT(inventory->sweep->place))
			whole &= tick_off(inventory, name) ||
				 checkpoint->id != inventory->checkpoint;
	}
	return whole;
}

static bool has_journals(struct inventory *inventory)
{
	const struct label *label = roster_label(inventory->reclaim->roster);
	char name[BACKEND_NAME_MAX];
	bool whole = true;

	for (unsigned i = 0; i < label->journal_count; i++) {
		journal_name(label->journals[i].id, name);
		if (label->journals[i].holders & BIT(inventory->sweep->place))
			whole &= tick_off(inventory, name) ||
				 label->journals[i].first >=
					 inventory->next_frame;
	}
	return whole;
}

static bool is_there(const struct sweep *sweep)
{
	struct roster *roster = sweep->reclaim->roster;

	assert(mutex_is_held(sweep->reclaim->lock));
	return roster_label(roster)->members[sweep->place].id ==
		       sweep->member &&
	       roster_readable(roster) & BIT(sweep->place);
}

static int check_metadata(struct inventory *inventory)
{
	struct reclaim *reclaim = inventory->reclaim;
	const struct piece *piece = inventory->piece;

	/* A checkpoint or journal that is being started is not in the label. */
	mutex_lock(journal_checkpoint_lock(reclaim->journal));
	mutex_lock(roster_commit_lock(reclaim->roster));
	mutex_lock(reclaim->lock);

	bool there = is_there(inventory->sweep);
	bool parts = !piece->parts || has_parts(inventory);
	bool journals = !piece->journals || has_journals(inventory);

	if (there && !(parts && journals) &&
	    inventory->metadata_moves == roots_moves(reclaim->roster))
		metadata_set_damaged(reclaim->roster, true);
	mutex_unlock(reclaim->lock);
	mutex_unlock(roster_commit_lock(reclaim->roster));
	mutex_unlock(journal_checkpoint_lock(reclaim->journal));
	return there ? 0 : -ENOTCONN;
}

static int list_piece(struct inventory *inventory)
{
	struct reclaim *reclaim = inventory->reclaim;
	const struct label *label = roster_label(reclaim->roster);
	struct writer listing;

	mutex_lock(reclaim->lock);
	inventory->settled_below = drafts_lowest_id(reclaim->segments);
	inventory->checkpoint = label->checkpoint.id;
	inventory->next_frame =
		label->journal_count
			? label->journals[label->journal_count - 1].first + 1
			: 0;
	inventory->metadata_moves = roots_moves(reclaim->roster);
	free(rebuild_watch(reclaim->segments, true).data);
	mutex_unlock(reclaim->lock);

	int rc = object_list(reclaim->roster, inventory->sweep->place,
			     inventory->piece->prefix, inventory->piece->most,
			     inventory->sweep->until_ms, &listing);

	inventory->objects = (struct listed *)listing.data;
	inventory->count = listing.len / sizeof(*inventory->objects);
	inventory->used =
		memory_new(inventory->count, sizeof(*inventory->used));
	if (inventory->count)
		qsort(inventory->objects, inventory->count,
		      sizeof(*inventory->objects), by_name);
	mutex_lock(reclaim->lock);
	if (!rc && !is_there(inventory->sweep))
		rc = -ENOTCONN;
	mutex_unlock(reclaim->lock);
	return rc;
}

static bool is_stray(const struct inventory *inventory, size_t i)
{
	return !inventory->used[i] &&
	       name_is_disposable(inventory->objects[i].name);
}

/* Their segments stay locked until they are gone: a mend may want the names. */
static int remove_shards(struct inventory *inventory, const size_t *strays,
			 struct segment_hold *holds, unsigned count)
{
	struct reclaim *reclaim = inventory->reclaim;
	int rc = 0;

	segment_lock_several(reclaim, holds, count);
	for (unsigned i = 0; !rc && i < count; i++)
		rc = check_again(inventory, holds[i].segment, false);
	mutex_lock(reclaim->lock);
	for (unsigned i = 0; !rc && i < count; i++)
		if (is_stray(inventory, strays[i]))
			trash_add(reclaim->map, inventory->sweep->member,
				  inventory->objects[strays[i]].name);
	mutex_unlock(reclaim->lock);
	if (!rc)
		rc = reclaim_trash(reclaim, true);
	mutex_lock(reclaim->lock);
	if (rc < 0)
		trash_forget(reclaim->map, inventory->sweep->member);
	mutex_unlock(reclaim->lock);
	for (unsigned i = 0; i < count; i++)
		segment_unlock(reclaim, &holds[i]);
	return MIN(rc, 0);
}

static int check_time(const struct sweep *sweep)
{
	/* That does the same and more, and someone is waiting for it. */
	if (sweep->scope != ALL && sweep->reclaim->inventories)
		return -ECANCELED;
	return (sweep->until_ms
			? clock_ms() < sweep->until_ms
			: !roster_is_interrupted(sweep->reclaim->roster))
		       ? 0
		       : -ECANCELED;
}

/*
 * Names sort the metadata first. That depends on no frame, and may be in the
 * journal's way.
 */
static int remove_strays(struct inventory *inventory)
{
	struct roster *roster = inventory->reclaim->roster;
	struct segment_hold holds[STRAYS_AT_ONCE];
	size_t strays[STRAYS_AT_ONCE];
	unsigned count = 0;
	/* No label that a later mount might find may name what goes. */
	int rc = labels_update(roster);

	for (size_t i = 0; !rc && i < inventory->count; i++) {
		const char *name = inventory->objects[i].name;
		uint32_t position, tag;

		if (!is_stray(inventory, i))
			continue;
		if (shard_name_parse(name, &holds[count].segment, &position,
				     &tag))
			strays[count++] = i;
		else
			object_remove(roster, BIT(inventory->sweep->place),
				      name);
		if (count < STRAYS_AT_ONCE)
			continue;
		rc = remove_shards(inventory, strays, holds, count);
		count = 0;
		if (!rc)
			rc = check_time(inventory->sweep);
	}
	return !rc && count ? remove_shards(inventory, strays, holds, count)
			    : rc;
}

static bool has_strays(const struct inventory *inventory)
{
	for (size_t i = 0; i < inventory->count; i++)
		if (is_stray(inventory, i))
			return true;
	return false;
}

/* A failure to remove is only noted in `*removal_rc`: the marks still count. */
static int sweep_piece(struct sweep *sweep, const struct piece *piece,
		       int *removal_rc)
{
	struct reclaim *reclaim = sweep->reclaim;
	struct inventory inventory = { .sweep = sweep,
				       .reclaim = reclaim,
				       .piece = piece };
	int rc = list_piece(&inventory);

	if (!rc && (piece->parts || piece->journals))
		rc = check_metadata(&inventory);
	if (!rc && piece->shards)
		rc = check_segments(&inventory);
	mutex_lock(reclaim->lock);
	free(rebuild_watch(reclaim->segments, false).data);
	mutex_unlock(reclaim->lock);
	if (!rc && has_strays(&inventory)) {
		if (sweep->removing && !*removal_rc)
			*removal_rc = remove_strays(&inventory);
		sweep->left_strays |= !sweep->removing;
	}
	free(inventory.objects);
	free(inventory.used);
	free(inventory.rewritten.data);
	return rc;
}

/* It starts anywhere, so that even short mounts come to each folder. */
static int sweep_folders(struct sweep *sweep, int *removal_rc)
{
	static const struct piece parts = { PART_PREFIX, .parts = true },
				  journals = { JOURNAL_PREFIX,
					       .journals = true };
	uint64_t start = roster_random(sweep->reclaim->roster) % SHARD_FOLDERS;
	int rc = 0;

	for (unsigned i = 0; !rc && i < SHARD_FOLDERS; i++) {
		struct piece piece = { .shards = true,
				       .folder = (int)((start + i) %
						       SHARD_FOLDERS) };

		shard_folder_name((unsigned)piece.folder, piece.prefix);
		rc = check_time(sweep);
		if (!rc)
			rc = sweep_piece(sweep, &piece, removal_rc);
	}
	/* Last, as these have to wait for a checkpoint that is being written.
	 */
	if (!rc)
		rc = sweep_piece(sweep, &journals, removal_rc);
	return rc ? rc : sweep_piece(sweep, &parts, removal_rc);
}

static int sweep_pieces(struct sweep *sweep, int *removal_rc)
{
	struct reclaim *reclaim = sweep->reclaim;
	const struct piece whole = {
		.most = store_scaled(reclaim->options, WHOLE_OBJECTS_MAX),
		.parts = true,
		.journals = true,
		.shards = true,
		.folder = -1,
	};

	mutex_lock(reclaim->lock);

	bool large = segments_sealed_count(reclaim->segments) > whole.most;

	mutex_unlock(reclaim->lock);

	int rc = large ? -E2BIG : sweep_piece(sweep, &whole, removal_rc);

	if (rc != -E2BIG)
		return rc;
	return sweep->until_ms ? -ECANCELED : sweep_folders(sweep, removal_rc);
}

static int sweep_member(struct reclaim *reclaim, int place,
			enum sweep_scope scope, uint64_t until_ms)
{
	struct roster *roster = reclaim->roster;
	int removal_rc = 0;

	assert(mutex_is_held(&reclaim->sweep_lock));
	mutex_lock(reclaim->lock);

	struct sweep sweep = {
		.reclaim = reclaim,
		.place = place,
		.member = roster_label(roster)->members[place].id,
		.scope = scope,
		.removing = scope != UNLISTED && roster_is_active(roster) &&
			    !roster_is_broken(roster) &&
			    roster_online(roster) & BIT(place),
		.until_ms = until_ms,
	};
	unsigned returns = roster_start_sweep(roster, place, sweep.removing);

	mutex_unlock(reclaim->lock);

	int rc = sweep_pieces(&sweep, &removal_rc);

	mutex_lock(reclaim->lock);
	if (!rc)
		roster_mark_listed(roster, place, returns);
	rc = rc ? rc : removal_rc;
	/* A power cut may undo even a removal made before a clean close. */
	if (roster_label(roster)->members[place].id == sweep.member &&
	    (sweep.removing ? rc != 0 : sweep.left_strays))
		roster_mark_unswept(roster, BIT(place));
	mutex_unlock(reclaim->lock);
	return rc;
}

static uint64_t find_members(struct reclaim *reclaim, enum sweep_scope scope)
{
	uint64_t places = 0;

	mutex_lock(reclaim->lock);

	uint64_t writable = roster_is_active(reclaim->roster) &&
					    !roster_refusal(reclaim->roster)
				    ? roster_online(reclaim->roster)
				    : 0;

	FOR_BITS (i, roster_is_broken(reclaim->roster)
			     ? 0
			     : roster_readable(reclaim->roster))
		if (scope == ALL || roster_unlisted(reclaim->roster) & BIT(i) ||
		    (scope == DUE && writable & BIT(i) &&
		     roster_label(reclaim->roster)->members[i].unswept))
			places |= BIT(i);
	mutex_unlock(reclaim->lock);
	return places;
}

/* Returns how many members were due. One that fails shows in the status. */
static int sweep_members(struct reclaim *reclaim, enum sweep_scope scope,
			 uint64_t until_ms)
{
	int due = (int)bits_count(find_members(reclaim, scope)), rc = 0;

	if (!due)
		return 0;
	reclaim->inventories += scope == ALL;
	mutex_lock(&reclaim->sweep_lock);
	reclaim->inventories -= scope == ALL;
	FOR_BITS (i, find_members(reclaim, scope)) {
		int one = sweep_member(reclaim, (int)i, scope, until_ms);

		if (one == -ECANCELED)
			break;
		rc = rc || one == -ENOTCONN || one == -ETIMEDOUT ? rc : one;
	}
	mutex_unlock(&reclaim->sweep_lock);
	return rc ? rc : due;
}

int sweep_due(struct reclaim *reclaim, uint64_t until_ms)
{
	return sweep_members(reclaim, DUE, until_ms);
}

int sweep_unattended(struct reclaim *reclaim)
{
	int rc = reclaim->options->manual ? sweep_due(reclaim, 0) : 0;

	return MIN(rc, 0);
}

void sweep_unlisted(struct reclaim *reclaim, uint64_t until_ms)
{
	sweep_members(reclaim, UNLISTED, until_ms);
}

int sweep_all(struct reclaim *reclaim)
{
	int rc = sweep_members(reclaim, ALL, 0);

	return MIN(rc, 0);
}
