/* Changes the layout of new segments, and lets members go. */
#include "fs/store/private.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define SEGMENTS_AT_ONCE 256

/* The layout that the user named, for a pool of `count`; or NULL. */
static struct layout *layout_for(const struct store *store, unsigned count,
				 char why[LAYOUT_WHY_MAX])
{
	struct layout *layout = NULL;

	assert(mutex_is_held(&store->lock));
	if (roster_layout(store->roster)->pinned)
		snprintf(why, LAYOUT_WHY_MAX,
			 "its blocks were placed by cost, for these backends");
	else if (layout_new(roster_label(store->roster)->wish, count, NULL, 0,
			    &layout, why))
		layout = NULL;
	return layout;
}

uint64_t reshape_share(const struct store *store, unsigned count)
{
	const struct label *label = roster_label(store->roster);
	char why[LAYOUT_WHY_MAX];
	struct layout *layout = layout_for(store, count, why);
	uint64_t share = 0;

	if (layout && layout->width == count && count != label->width) {
		uint32_t data = segment_capacity(layout, label->block_bytes,
						 label->segment_bytes);

		share = howmany(segments_stored_bytes(store->segments), data) *
			space_shard_bytes(store->roster, layout, data);
	}
	if (layout)
		layout_free(layout);
	return share;
}

void reshape_follow(struct store *store, uint64_t staying, struct layout *made)
{
	char why[LAYOUT_WHY_MAX];
	struct layout *layout =
		made ? made : layout_for(store, bits_count(staying), why);

	assert(mutex_is_held(&store->lock));

	bool changed =
		layout && layout->width != roster_label(store->roster)->width;

	if (changed)
		roster_set_layout(store->roster, layout);
	if (layout && !made)
		layout_free(layout);
	if (hot_fit(store->roster, bits_count(staying)) || changed)
		segments_recount(store->segments);
	roster_update(store->roster);
}

static int check_writable(struct store *store, bool check_only,
			  struct error *error)
{
	if (!roster_refusal(store->roster) ||
	    (check_only && store->options.read_only))
		return 0;
	return error_set(error, roster_refusal(store->roster),
			 "the pool is read-only: %s",
			 roster_why(store->roster)->text);
}

static int check_fit(struct store *store, const struct layout *layout,
		     uint64_t staying, struct error *error)
{
	int rc = hot_check_shape(store->roster, layout, bits_count(staying),
				 error);

	if (rc)
		return rc;

	uint64_t have = space_capacity(store->roster, layout, staying);
	uint64_t need = segments_stored_bytes(store->segments) +
			segments_draft_bytes(store->segments) +
			segments_reserved_bytes(store->segments);

	assert(mutex_is_held(&store->lock));
	if (need <= have)
		return 0;
	return error_set(
		error, -ENOSPC,
		"the data would not fit: %s on %u backends holds %.1f "
		"MiB of it, which is %.1f MiB short; nothing was changed",
		layout->spec, bits_count(staying), (double)have / MIB,
		(double)(need - have) / MIB);
}

/* Makes a change durable, and waits for the seals that did not see it. */
static int publish(struct store *store, struct error *error)
{
	int rc = labels_update(store->roster);

	drafts_drain(store->segments, false);
	notify_members_changed(store->roster);
	return rc ? error_set(error, rc, "cannot write the labels: %s",
			      strerror(-rc))
		  : 0;
}

static void measure(struct store *store)
{
	reclaim_all(store->reclaim, 0);
	drafts_drain(store->segments, false);
	space_refresh(store->roster, 0);
}

static int start_removal(struct store *store, int place, bool check_only,
			 struct error *error)
{
	uint64_t staying = roster_staying(store->roster) & ~BIT(place);
	const char *address =
		roster_label(store->roster)->members[place].address;
	char why[LAYOUT_WHY_MAX];
	struct layout *made = layout_for(store, bits_count(staying), why);
	const struct layout *layout =
		made ? made : roster_layout(store->roster);
	int rc;

	assert(mutex_is_held(&store->lock));
	if (!made && (layout->pinned || layout->width > bits_count(staying)))
		return error_set(error, -EINVAL,
				 "the pool cannot do without %s: %s; ncfs "
				 "convert changes the layout",
				 address, why);
	if (bits_count(staying & roster_online(store->roster)) < layout->width)
		rc = error_set(
			error, -ENOTCONN,
			"without %s too few backends are present; repair "
			"the pool first",
			address);
	else
		rc = check_fit(store, layout, staying, error);
	if (!rc && !check_only) {
		roster_set_leaving(store->roster, place);
		reshape_follow(store, staying, made);
	}
	if (made)
		layout_free(made);
	return rc;
}

int store_remove(struct store *store, uint32_t id, bool check_only,
		 struct error *error)
{
	mutex_lock(roster_membership_lock(store->roster));
	/* A shard that moves back must not meet its own name in the trash. */
	segment_lock_all(store->reclaim);
	measure(store);
	mutex_lock(&store->lock);

	int place = label_find(roster_label(store->roster), id);
	int rc = place < 0 ? error_set(error, -EINVAL,
				       "the pool has no such backend")
			   : check_writable(store, check_only, error);

	if (!rc && place >= 0 &&
	    !(roster_leaving(store->roster) & BIT(place))) {
		int old = roster_find_replaced(store->roster, place);

		rc = old < 0 ? start_removal(store, place, check_only, error)
			     : roster_call_off(store->roster, old, place,
					       check_only, error);
		if (!rc && !check_only && old >= 0) {
			trash_forget(
				store->map,
				roster_label(store->roster)->members[old].id);
			roster_mark_unswept(store->roster, BIT(old));
		}
	}
	mutex_unlock(&store->lock);
	segment_unlock_all(store->reclaim);
	if (!rc && !check_only)
		rc = publish(store, error);
	mutex_unlock(roster_membership_lock(store->roster));
	return rc;
}

static int start_conversion(struct store *store,
			    const struct store_format *format, bool check_only,
			    struct error *error)
{
	uint64_t staying = roster_staying(store->roster);
	const struct label *label = roster_label(store->roster);
	struct layout *layout = NULL;
	int rc = format_check(format, bits_count(staying), &layout, error);

	assert(mutex_is_held(&store->lock));
	if (rc)
		return rc;
	rc = check_writable(store, check_only, error);
	if (!rc && staying & ~roster_online(store->roster))
		rc = error_set(
			error, -ENOTCONN,
			"%s is not present; repair the pool first",
			label->members[bits_first(
					       staying &
					       ~roster_online(store->roster))]
				.address);
	if (!rc)
		rc = check_fit(store, layout, staying, error);
	if (!rc && !check_only) {
		roster_set_format(store->roster, format);
		roster_set_layout(store->roster, layout);
		hot_fit(store->roster, bits_count(staying));
		segments_recount(store->segments);
		roster_update(store->roster);
	}
	layout_free(layout);
	return rc;
}

int store_convert(struct store *store, const struct store_format *format,
		  bool check_only, struct error *error)
{
	mutex_lock(roster_membership_lock(store->roster));
	measure(store);
	mutex_lock(&store->lock);

	int rc = start_conversion(store, format, check_only, error);

	mutex_unlock(&store->lock);
	if (!rc && !check_only)
		rc = publish(store, error);
	mutex_unlock(roster_membership_lock(store->roster));
	return rc;
}

/* Returns the bytes that the removed member would hand to the others. */
static uint64_t plan_members(struct store *store, const struct store_plan *plan,
			     struct prospect *prospect)
{
	int place = label_find(roster_label(store->roster), plan->removed);

	assert(mutex_is_held(&store->lock));
	prospect->staying = roster_staying(store->roster);
	if (place < 0)
		return 0;

	int old = roster_find_replaced(store->roster, place);

	if (old >= 0 && prospect->staying & BIT(place))
		prospect->staying |= BIT(old);
	prospect->staying &= ~BIT(place);
	return ledger_bytes(store->roster, place);
}

static int weigh_plan(struct store *store, const struct store_plan *plan,
		      struct prospect *prospect,
		      struct store_forecast *forecast, struct error *error)
{
	uint64_t handed = plan_members(store, plan, prospect);
	unsigned count = bits_count(prospect->staying) + prospect->new_count;
	char why[LAYOUT_WHY_MAX];
	struct layout *made = NULL;

	assert(mutex_is_held(&store->lock));
	if (count > POOL_BACKENDS_MAX)
		return error_set(error, -EINVAL,
				 "a pool has at most %d backends",
				 POOL_BACKENDS_MAX);
	if (!plan->format)
		made = layout_for(store, count, why);
	else if (format_check(plan->format, count, &made, error))
		return -EINVAL;

	const struct layout *layout =
		made ? made : roster_layout(store->roster);
	bool recodes = ledger_is_outdated(store->roster, layout);
	uint64_t recoded =
		recodes ? segments_stored_bytes(store->segments) +
				  segments_draft_bytes(store->segments)
			: ledger_outdated_bytes(store->roster);

	prospect->layout = layout;
	prospect_weigh(store->roster, prospect, forecast);
	forecast->free_bytes =
		minus(forecast->usable_bytes,
		      segments_live_bytes(store->segments) +
			      segments_reserved_bytes(store->segments));
	forecast->moving_bytes =
		recodes ? 0 : MAX(forecast->moving_bytes, handed);
	forecast->moving_bytes +=
		recoded / layout->data * layout->first[layout->width];
	layout_free(made);
	return 0;
}

int store_forecast(struct store *store, const struct store_plan *plan,
		   struct store_forecast *forecast, struct error *error)
{
	struct prospect prospect = {
		.block_bytes = plan->format ? plan->format->block_bytes : 0,
		.segment_bytes = plan->format ? plan->format->segment_bytes : 0,
	};
	int rc = prospect_add(&prospect, plan->added, plan->added_count, error);

	if (rc)
		return rc;
	space_refresh(store->roster, 0);
	mutex_lock(&store->lock);
	rc = weigh_plan(store, plan, &prospect, forecast, error);
	mutex_unlock(&store->lock);
	return rc;
}

/*
 * The members that are leaving and have no shard. They are about to be wiped,
 * so the counts are not taken at their word: every record is read.
 */
static uint64_t find_emptied(struct store *store)
{
	struct segment_view *view;
	uint64_t empty = 0, id = 0;
	int rc = 0;

	mutex_lock(&store->lock);
	FOR_BITS (i, roster_leaving(store->roster))
		empty |= ledger_bytes(store->roster, (int)i) ? 0 : BIT(i);
	for (unsigned i = 1;
	     empty && !(rc = view_next(store->segments, id, &view)); i++) {
		id = view_segment(view)->id;
		for (unsigned p = 0; p < view_layout(view)->width; p++)
			if (view_place(view, p) >= 0)
				empty &= ~BIT(view_place(view, p));
		view_close(view);
		if (i % SEGMENTS_AT_ONCE == 0)
			map_give_way(store->map);
	}
	mutex_unlock(&store->lock);
	return rc == -ENOENT ? empty : 0;
}

static int drop_empty(struct store *store, struct batch *batch)
{
	int rc = reclaim_all(store->reclaim, 0);

	assert(segment_all_are_locked(store->reclaim));
	drafts_drain(store->segments, false);

	uint64_t empty = find_emptied(store);

	if (!rc)
		rc = checkpoint_if(store->journal, CHECKPOINT_HOLDER_LEAVING);
	if (!rc)
		rc = journal_flush(store->journal);
	mutex_lock(journal_checkpoint_lock(store->journal));
	mutex_lock(roster_commit_lock(store->roster));
	mutex_lock(&store->lock);
	if (!rc && roster_is_broken(store->roster))
		rc = -EIO;
	FOR_BITS (i, rc ? 0 : empty)
		roster_drop(store->roster, i, batch);
	mutex_unlock(&store->lock);
	mutex_unlock(roster_commit_lock(store->roster));
	mutex_unlock(journal_checkpoint_lock(store->journal));
	return rc ? rc : labels_update(store->roster);
}

int store_settle(struct store *store)
{
	struct batch *batch = batch_new();
	int rc = 0;

	mutex_lock(roster_membership_lock(store->roster));
	mutex_lock(&store->lock);

	uint64_t leaving = roster_is_active(store->roster)
				   ? roster_leaving(store->roster)
				   : 0;

	mutex_unlock(&store->lock);
	if (leaving) {
		segment_lock_all(store->reclaim);
		rc = drop_empty(store, batch);
		segment_unlock_all(store->reclaim);
	}
	if (!rc)
		batch_run(batch,
			  EMPTYING_DEADLINES * store->options.deadline_ms);
	for (struct call *call = batch_calls(batch); call; call = call->next)
		endpoints_retire(store->roster, link_address(call->link));
	batch_drop(batch);
	mutex_lock(&store->lock);

	bool changed = leaving && leaving != roster_leaving(store->roster);

	mutex_unlock(&store->lock);
	mutex_unlock(roster_membership_lock(store->roster));
	if (changed)
		notify_members_changed(store->roster);
	return rc;
}
