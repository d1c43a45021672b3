/*
 * Holds a member's listing against the records, both ways: a shard that should
 * be there and is not gets marked, and an object that the pool does not use is
 * removed. Only names that the store itself makes are ever removed.
 */
#include "fs/store/source.h"

#include <errno.h>
#include <string.h>

struct stock {
	struct store *store;
	int place;
	uint32_t member;
	struct listed *objects; /* by name */
	size_t count;
	bool *used;
	uint64_t settled_below; /* later segments may be newer than the listing
				 */
};

static int by_name(const void *a, const void *b)
{
	return strcmp(((const struct listed *)a)->name,
		      ((const struct listed *)b)->name);
}

/* Notes that the pool uses an object. NULL: it is not there. */
static const struct listed *tick_off(struct stock *stock, const char *name)
{
	struct listed wanted;

	memcpy(wanted.name, name, strlen(name) + 1);

	const struct listed *found =
		stock->count ? bsearch(&wanted, stock->objects, stock->count,
				       sizeof(wanted), by_name)
			     : NULL;

	if (found)
		stock->used[found - stock->objects] = true;
	return found;
}

static void check_segment(struct stock *stock, struct source *source)
{
	const struct segment *segment = &source->segment;

	for (unsigned p = 0; p < segment->width; p++) {
		char name[BACKEND_NAME_MAX];
		struct shard shard;

		if (segment->shards[p].member != stock->member)
			continue;
		shard_name(segment->id, p, segment->shards[p].tag, name);
		source_shard(source, p, &shard);

		const struct listed *found = tick_off(stock, name);

		if (segment->id < stock->settled_below &&
		    source->sound & BIT(p) &&
		    (!found || found->size < shard.bytes))
			source_mark(source, p,
				    found ? SHARD_DAMAGED : SHARD_ABSENT);
	}
}

static int check_segments(struct stock *stock)
{
	for (uint64_t id = 0;;) {
		struct source source;

		lock(stock->store);

		int rc = source_next(stock->store, id, &source);

		unlock(stock->store);
		if (rc)
			return rc == -ENOENT ? 0 : rc;
		id = source.segment.id;
		check_segment(stock, &source);
		source_close(&source);
	}
}

/* Under checkpoint_lock, from before the listing; locked. */
static void check_metadata(struct stock *stock, unsigned journals_before)
{
	const struct label *label = stock->store->label;
	char name[BACKEND_NAME_MAX];
	bool whole = true;

	for (uint32_t i = 0; i < label->checkpoint.parts; i++) {
		part_name(label->checkpoint.id, i, name);
		if (label->checkpoint.holders & BIT(stock->place))
			whole &= tick_off(stock, name) != NULL;
	}
	for (unsigned i = 0; i < label->journal_count; i++) {
		journal_name(label->journals[i].id, name);
		if (label->journals[i].holders & BIT(stock->place))
			whole &= tick_off(stock, name) || i >= journals_before;
	}
	stock->store->bad_metadata |= !whole;
}

/* With the gate shut. */
static int take_stock(struct store *store, int place, struct stock *stock)
{
	struct writer listing;

	pthread_mutex_lock(&store->checkpoint_lock);
	lock(store);
	*stock = (struct stock){ .store = store,
				 .place = place,
				 .member = store->label->members[place].id,
				 .settled_below = store->next_segment };
	for (struct draft *draft = store->drafts; draft; draft = draft->next)
		if (store->active)
			stock->settled_below =
				MIN(stock->settled_below, draft->id);

	unsigned journals = store->label->journal_count;

	unlock(store);

	int rc = object_list(store, place, "", &listing);

	stock->objects = (struct listed *)listing.data;
	stock->count = listing.len / sizeof(*stock->objects);
	stock->used = memory_new(stock->count, sizeof(*stock->used));
	if (stock->count)
		qsort(stock->objects, stock->count, sizeof(*stock->objects),
		      by_name);

	/* A journal that is being started is not yet in the label. */
	pthread_mutex_lock(&store->commit_lock);
	lock(store);
	if (!rc)
		check_metadata(stock, journals);
	unlock(store);
	pthread_mutex_unlock(&store->commit_lock);
	pthread_mutex_unlock(&store->checkpoint_lock);

	/* Likewise a shard that is being sealed is not yet in a record. */
	drafts_drain(store, false);
	return rc ? rc : check_segments(stock);
}

static void stock_free(struct stock *stock)
{
	free(stock->objects);
	free(stock->used);
}

static bool is_disposable(const char *name)
{
	char again[BACKEND_NAME_MAX];
	uint32_t position, tag;
	uint64_t id;
	char *end;

	if (shard_name_parse(name, &id, &position, &tag))
		return true;
	id = strtoull(name + strcspn(name, "-") + (strchr(name, '-') != NULL),
		      &end, 16);
	if (*end == '-')
		part_name(id, (uint32_t)strtoul(end + 1, NULL, 10), again);
	else
		journal_name(id, again);
	return strcmp(name, again) == 0;
}

static int sweep(struct store *store, int place)
{
	struct stock stock;

	lock(store);
	store->label->members[place].unswept = false;
	unlock(store);

	int rc = take_stock(store, place, &stock);

	/* No label that a later mount might find may name what goes. */
	if (!rc)
		rc = labels_update(store);
	lock(store);
	for (size_t i = 0; !rc && i < stock.count; i++)
		if (!stock.used[i] && is_disposable(stock.objects[i].name))
			trash_add(store, stock.member, stock.objects[i].name);
	unlock(store);

	/* Before the gate opens: a mend may want one of these names. */
	if (!rc)
		rc = MIN(trash_reap(store, true), 0);
	lock(store);
	if (rc) {
		store->label->members[place].unswept = true;
		trash_forget(store, stock.member);
	}
	unlock(store);
	stock_free(&stock);
	return rc;
}

static uint64_t find_unswept(struct store *store)
{
	uint64_t places = 0;

	lock(store);
	FOR_BITS (i, store->active && !store->broken ? store->online : 0)
		if (store->label->members[i].unswept)
			places |= BIT(i);
	unlock(store);
	return places;
}

int sweep_unswept(struct store *store)
{
	int rc = 0;

	if (!find_unswept(store))
		return 0;
	gate_shut(store);
	FOR_BITS (i, find_unswept(store)) {
		int one = sweep(store, (int)i);

		rc = rc || one == -ENOTCONN ? rc : one;
	}
	gate_open(store);
	return rc;
}

/* A power cut may undo a removal, even one made before a clean close. */
static void note_strays(const struct stock *stock)
{
	lock(stock->store);
	for (size_t i = 0; i < stock->count; i++)
		if (!stock->used[i] && is_disposable(stock->objects[i].name))
			stock->store->label->members[stock->place].unswept =
				true;
	unlock(stock->store);
}

int sweep_inventory(struct store *store, uint64_t places)
{
	int rc = 0;

	gate_shut(store);
	FOR_BITS (i, places) {
		struct stock stock;
		int one = take_stock(store, (int)i, &stock);

		rc = rc || one == -ENOTCONN || one == -ETIMEDOUT ? rc : one;
		if (!one)
			note_strays(&stock);
		stock_free(&stock);
	}
	gate_open(store);
	return rc;
}

int store_take_inventory(struct store *store)
{
	lock(store);

	uint64_t online = store->online;

	unlock(store);
	return sweep_inventory(store, online);
}

static bool is_label(const char *name)
{
	return strncmp(name, LABEL_PREFIX, strlen(LABEL_PREFIX)) == 0;
}

int sweep_empty(struct backend *backend, struct call *call)
{
	int rc = backend->ops->list(backend, "", listed_add, &call->items);
	const struct listed *objects = (const struct listed *)call->items.data;
	size_t count = call->items.len / sizeof(*objects);

	for (size_t i = 0; !rc && i < count; i++)
		if (is_disposable(objects[i].name) ||
		    strcmp(objects[i].name, BALLAST_NAME) == 0)
			rc = backend->ops->remove(backend, objects[i].name);
	if (!rc)
		rc = backend->ops->claim(backend, NULL);
	for (size_t i = 0; !rc && i < count; i++)
		if (is_label(objects[i].name))
			rc = backend->ops->remove(backend, objects[i].name);
	return rc;
}
