/* The roster's part in opening the store, beginning to write, and closing. */
#include "codec/random.h"
#include "fs/base/checksum.h"
#include "fs/base/clock.h"
#include "fs/store/roster/private.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Above any generation that the absent members can have heard of from us. */
#define FORCED_GENERATION_STEP 2

struct roster *roster_new(struct mutex *lock,
			  const struct store_options *options,
			  struct layout_cache *layouts)
{
	struct roster *roster = memory_new(1, sizeof(*roster));

	roster->lock = lock;
	roster->options = options;
	roster->layouts = layouts;
	mutex_init(&roster->membership_lock);
	mutex_init(&roster->commit_lock);
	pthread_rwlock_init(&roster->observer_lock, NULL);
	pthread_cond_init(&roster->claim_ended, NULL);
	pthread_cond_init(&roster->wake, NULL);
	return roster;
}

uint64_t roster_random(struct roster *roster)
{
	uint64_t state = roster->options->manual && roster->options->seed
				 ? atomic_fetch_add(&roster->random, 1)
				 : entropy_u64();
	uint64_t value = random_next(&state);

	return value ? value : 1;
}

void roster_set_notes(struct roster *roster, const char *notes)
{
	mutex_lock(roster->lock);
	if (roster->active && strcmp(roster->label->notes, notes) != 0) {
		snprintf(roster->label->notes, sizeof(roster->label->notes),
			 "%s", notes);
		roster->relabel = true;
	}
	mutex_unlock(roster->lock);
}

int roster_load_layout(struct roster *roster, struct error *error)
{
	const struct label *label = roster->label;

	/* Nothing is changed before this label has been written again. */
	roster->features = label->features;
	roster->cached =
		layout_cache_get(roster->layouts, label->spec, label->width,
				 label->params, label->params_len);
	if (!roster->cached ||
	    bits_count(roster_staying(roster)) < label->width)
		return error_set(error, -EPROTONOSUPPORT,
				 "the pool has the layout %s, which this ncfs "
				 "does not have",
				 label->spec);
	mutex_lock(roster->lock);
	hot_wish(roster, &roster->options->hot);
	hot_fit(roster, bits_count(roster_staying(roster)));
	mutex_unlock(roster->lock);
	return 0;
}

void roster_mark_active(struct roster *roster, uint64_t end_at)
{
	struct label *label = roster->label;
	unsigned present = bits_count(roster->online & roster->voters);

	assert(mutex_is_held(roster->lock));
	if (2 * present <= bits_count(roster->voters))
		label->generation += FORCED_GENERATION_STEP;
	FOR_BITS (i, label->clean ? 0 : roster->known)
		label->members[i].unswept = true;

	const struct label_journal *last =
		&label->journals[MAX(label->journal_count, 1) - 1];

	FOR_BITS (i, end_at ? last->holders : 0) {
		label->members[i].end_journal = last->id;
		label->members[i].end_at = end_at;
	}

	FOR_BITS (i, roster_staying(roster) & ~roster->online)
		if (label->members[i].room_bytes == ROOM_UNKNOWN)
			log_warning("the size of %s is not known: if it is "
				    "smaller than the others, "
				    "df offers more than can be made redundant",
				    label->members[i].address);
	label->clean = false;
	snprintf(label->holder, sizeof(label->holder), "%s",
		 roster->options->holder);
	if (roster->options->notes)
		snprintf(label->notes, sizeof(label->notes), "%s",
			 roster->options->notes);
	roster->relabel = true;
}

int roster_check_view(struct roster *roster, int rc, struct error *error)
{
	uint64_t hidden = roster_staying(roster) & ~roster->readable;

	assert(mutex_is_held(roster->lock));
	if (roster->starved)
		return error_set(error, roster->starved_rc,
				 "cannot read the pool, as this host is at a "
				 "limit: %s",
				 roster->starved_cause);
	if (rc ? rc != -ENODEV : health_could_go_on(roster, roster->readable))
		return rc;
	FOR_BITS (i, hidden)
		if (roster->members[i].trouble == TROUBLE_DENIED)
			return error_set(error, -EACCES, "cannot open %s: %s",
					 roster->label->members[i].address,
					 roster->members[i].cause);
	return rc;
}

void roster_interrupt(struct roster *roster, int change)
{
	roster->interruptions += change;
}

bool roster_is_interrupted(struct roster *roster)
{
	return roster->interruptions || !roster_rest(roster, 0, false);
}

bool roster_rest(struct roster *roster, uint64_t ms, bool wakeful)
{
	uint64_t until = clock_ms() + ms;

	mutex_lock(roster->lock);
	while (!roster->stopping && ms &&
	       mutex_wait_until(roster->lock, &roster->wake, until) && !wakeful)
		;

	bool going = !roster->stopping;

	mutex_unlock(roster->lock);
	return going;
}

void roster_set_index(struct roster *roster, struct index *index)
{
	roster->index = index;
}

void roster_set_doubted(struct roster *roster, uint64_t places)
{
	assert(mutex_is_held(roster->lock));
	roster->doubted = places;
}

void roster_set_active(struct roster *roster, int rc)
{
	assert(mutex_is_held(roster->lock));
	if (!rc) {
		roster->generation = roster->label->generation;
		roster->active = true;
	}
	roster->activation_rc = rc;
	roster_update(roster);
}

void roster_set_broken(struct roster *roster)
{
	assert(mutex_is_held(roster->lock));
	if (roster->broken)
		return;
	roster->broken = true;
	roster_update(roster);
	log_error("%s", roster->why.text);
}

void roster_fence(struct roster *roster)
{
	mutex_lock(roster->lock);
	roster->fenced = true;
	roster_update(roster);
	mutex_unlock(roster->lock);
}

void roster_stop(struct roster *roster)
{
	mutex_lock(roster->lock);
	roster->stopping = true;
	pthread_cond_broadcast(&roster->wake);
	mutex_unlock(roster->lock);
}

void roster_free(struct roster *roster)
{
	for (struct endpoint *endpoint = roster->endpoints, *next; endpoint;
	     endpoint = next) {
		next = endpoint->next;
		link_destroy(endpoint->link);
		free(endpoint);
	}
	cached_layout_drop(roster->cached);
	cached_layout_drop(roster->hot);
	label_free(roster->label);
	free(roster);
}
