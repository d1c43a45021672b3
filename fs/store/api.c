/* Public calls that one floor, or a few together, do the work of. */
#include "fs/store/private.h"

#include <errno.h>

static int check_copies(struct store *store)
{
	mutex_lock(&store->lock);

	bool thin = journal_is_thin(store->journal);

	mutex_unlock(&store->lock);
	return thin ? -ENOSPC : 0;
}

int store_flush(struct store *store)
{
	int rc = journal_flush(store->journal);

	if (rc || !check_copies(store))
		return rc;
	space_refresh(store->roster, 0);
	if (checkpoint_if(store->journal, CHECKPOINT_JOURNAL_THIN) == 0)
		reclaim_trash(store->reclaim, true);
	return check_copies(store);
}

int store_make_room(struct store *store, uint64_t bytes)
{
	space_refresh(store->roster, 0);
	return cleaner_reclaim(store->reclaim, STORE_GROW, bytes);
}

uint64_t store_room(struct store *store)
{
	return space_available(store->segments);
}

uint32_t store_generation(struct store *store)
{
	return roster_generation(store->roster);
}

uint32_t store_untraced(struct store *store)
{
	return roster_label(store->roster)->untraced;
}

uint64_t store_memory_bytes(struct store *store)
{
	return store->options.memory_bytes;
}

void store_space(struct store *store, struct store_space *space)
{
	space_refresh(store->roster, store->options.manual ? 0 : 100);
	mutex_lock(&store->lock);
	space->used_bytes = segments_live_bytes(store->segments) +
			    segments_reserved_bytes(store->segments);
	space->free_bytes = space_free(store->segments);
	space->plain_bytes = usage_sealed_bytes(store->segments);
	space->saved_bytes = segments_saved_bytes(store->segments);
	if (roster_is_keyless(store->roster)) {
		space->used_bytes =
			roster_label(store->roster)->summary.used_bytes;
		space->free_bytes =
			roster_label(store->roster)->summary.free_bytes;
	}
	space->total_bytes = space->used_bytes + space->free_bytes;
	mutex_unlock(&store->lock);
}

int store_begin(struct store *store, enum store_intent intent,
		size_t data_bytes)
{
	if (intent != STORE_READ) {
		int rc = restore_finish(store);

		return rc ? rc
			  : admit_change(store->reclaim, intent, true,
					 data_bytes);
	}
	mutex_lock(&store->lock);
	map_begin(store->map);
	return 0;
}

void store_observe(struct store *store, const struct store_observer *observer)
{
	roster_observe(store->roster, observer);
}

void store_set_notes(struct store *store, const char *notes)
{
	roster_set_notes(store->roster, notes);
}

void store_hinder(struct store *store, const char *why)
{
	roster_hinder(store->roster, why);
}

void store_interrupt(struct store *store, int change)
{
	roster_interrupt(store->roster, change);
}

void store_probe(struct store *store)
{
	roster_probe(store->roster);
}

void store_set_reserved(struct store *store, uint64_t bytes)
{
	room_set_reserved(store->segments, bytes);
}

int record_get(struct store *store, const struct key *key, struct value *value)
{
	return versions_get(store->versions, key, value);
}

int record_seek(struct store *store, enum record_seek how, struct key *key,
		size_t prefix, struct value *value)
{
	return versions_seek(store->versions, how, key, prefix, NULL, value);
}

int record_seek_within(struct store *store, enum record_seek how,
		       struct key *key, size_t prefix, const struct key *bound,
		       struct value *value)
{
	return versions_seek(store->versions, how, key, prefix, bound, value);
}

void record_put(struct store *store, const struct key *key, const void *bytes,
		size_t len)
{
	versions_put(store->versions, key, bytes, len);
}

void record_delete(struct store *store, const struct key *key)
{
	versions_delete(store->versions, key);
}

void extents_write(struct store *store, uint64_t file, uint64_t at,
		   const void *bytes, size_t len, uint64_t *mapped)
{
	files_accept(store->files, file, at, bytes, len, mapped);
}

void extents_share(struct store *store, uint64_t source, uint64_t from,
		   uint64_t len, uint64_t file, uint64_t at, uint64_t *mapped)
{
	assert(features_get(store->roster) & BIT(FEATURE_CLONES));
	files_share(store->files, source, from, len, file, at, mapped);
}

uint64_t extents_unshared(struct store *store, uint64_t file, uint64_t from,
			  uint64_t to)
{
	return files_unshared(store->files, file, from, to, false);
}

uint64_t extents_room(struct store *store, uint64_t file, uint64_t from,
		      uint64_t to)
{
	return files_unshared(store->files, file, from, to, true);
}

bool extents_punch(struct store *store, uint64_t file, uint64_t from,
		   uint64_t to, unsigned limit, uint64_t *mapped)
{
	return files_punch(store->files, file, from, to, limit, mapped);
}

bool extents_next(struct store *store, uint64_t file, uint64_t at,
		  uint64_t *from, uint64_t *to)
{
	return files_next(store->files, file, at, from, to);
}

struct extents_read *extents_read_start(struct store *store, uint64_t file,
					uint64_t at, size_t len)
{
	return files_read_start(store->files, file, at, len);
}

int store_verify_metadata(struct store *store, struct mend_report *report)
{
	return journal_verify(store->journal, report);
}

int store_take_inventory(struct store *store)
{
	return sweep_all(store->reclaim);
}

int store_segment_health(struct store *store, uint64_t id,
			 struct segment_health *health)
{
	return repair_health(store->repair, id, health);
}

unsigned store_decode_width(struct store *store, uint64_t id)
{
	struct segment_view *view;

	if (view_open(store->segments, id, &view))
		return 0;

	unsigned width = view_decode_width(view);

	view_close(view);
	return width;
}

int store_mend(struct store *store, uint64_t id,
	       const struct mend_options *options, struct mend_report *report)
{
	return repair_mend(store->repair, id, options, report);
}

int store_verify(struct store *store, uint64_t id, struct mend_report *report)
{
	return repair_verify(store->repair, id, report);
}

int store_list_losses(struct store *store, mend_loss_fn *each, void *context)
{
	return repair_list_losses(store->repair, each, context);
}

int store_balance(struct store *store)
{
	return repair_balance(store->repair);
}

void store_give_way(struct store *store)
{
	mutex_give_way(&store->lock);
}

int store_end(struct store *store, int rc)
{
	store->visits++;
	return segments_end_change(store->segments, rc);
}
