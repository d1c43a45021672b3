/* The store's life: making its parts, opening and closing. */
#include "fs/base/clock.h"
#include "fs/store/format/envelope.h"
#include "fs/store/private.h"

#include <errno.h>

#define MEMORY_BYTES_DEFAULT (128 * MIB)
#define INDEX_SHARE 3 /* one part in so many of that */
/* What takes longer is left to the next mount. */
#define CLOSING_SWEEP_MS 5000

static struct store *store_new(const struct store_options *options)
{
	struct store *store = memory_new(1, sizeof(*store));

	store->options = *options;
	store->options.holder =
		memory_string(options->holder ? options->holder : "");
	store->options.notes =
		options->notes ? memory_string(options->notes) : NULL;
	if (!options->deadline_ms)
		store->options.deadline_ms = DEADLINE_MS_DEFAULT;
	if (!options->memory_bytes)
		store->options.memory_bytes = MEMORY_BYTES_DEFAULT;
	mutex_init(&store->lock);
	store->layouts = layout_cache_new();
	store->roster =
		roster_new(&store->lock, &store->options, store->layouts);
	return store;
}

static void store_free(struct store *store)
{
	if (store->index) {
		free(store->repair);
		free(store->reclaim);
		journal_free(store->journal);
		free(store->files);
		segments_free(store->segments);
		versions_free(store->versions);
		map_free(store->map);
		index_close(store->index, !roster_is_broken(store->roster));
	}
	roster_free(store->roster);
	layout_cache_free(store->layouts);
	free((char *)store->options.holder);
	free((char *)store->options.notes);
	free(store);
}

static const struct binding page_binding = { "ncfs index", NULL, 0 };

static void page_seal(void *keyring, uint8_t *page, size_t len)
{
	len -= ENVELOPE_BYTES;
	envelope_close(keyring, page_binding, page + len, page, len);
}

static bool page_open(void *keyring, uint8_t *page, size_t len)
{
	len -= ENVELOPE_BYTES;
	return envelope_open(keyring, page_binding, page + len, page, page,
			     len);
}

static int load_records(struct store *store, struct error *error)
{
	/* With no key there are no records, and the index is left alone. */
	bool keyless = roster_is_keyless(store->roster);
	const struct page_cipher cipher = { store->options.keyring, page_seal,
					    page_open };
	const struct index_options options = {
		.cache_dir = keyless ? NULL : store->options.cache_dir,
		.pool = roster_pool_id(store->roster),
		.memory_bytes =
			store_scaled(&store->options,
				     store->options.memory_bytes / INDEX_SHARE),
		.cipher = store->options.keyring ? &cipher : NULL,
		.fits = journal_fits,
		.context = store->roster,
	};
	struct index_place place;
	int rc = index_open(&options, &store->index, &place, error);

	if (rc)
		return rc;
	roster_set_index(store->roster, store->index);
	store->map = map_new(&store->lock, store->index, store->roster);
	store->versions = versions_new(&store->lock, store->map);
	store->segments =
		segments_new(&store->lock, &store->options, store->layouts,
			     store->roster, store->map);
	store->files = files_new(&store->lock, store->roster, store->map,
				 store->versions, store->segments);
	store->journal =
		journal_new(&store->lock, &store->options, store->index,
			    store->roster, store->map, store->segments);
	store->reclaim =
		reclaim_new(&store->lock, &store->options, store->index,
			    store->roster, store->map, store->versions,
			    store->segments, store->files, store->journal);
	store->repair =
		repair_new(&store->lock, store->roster, store->versions,
			   store->segments, store->files, store->reclaim);
	rc = keyless ? 0 : journal_load(store->journal, &place, error);
	mutex_lock(&store->lock);
	if (!rc &&
	    (census_load(store->segments) || versions_load(store->versions)))
		rc = error_set(error, -EIO,
			       "cannot read the pool's records: %s",
			       index_failure(store->index));
	mutex_unlock(&store->lock);
	if (rc)
		return rc;
	mutex_lock(&store->lock);
	drafts_recover(store->segments);
	roster_update(store->roster);
	mutex_unlock(&store->lock);
	return 0;
}

int store_open(struct backend *const *backends, unsigned count,
	       const uint8_t *id, const struct store_options *options,
	       struct store **opened, struct error *error)
{
	struct store *store = store_new(options);
	struct error obstacle;

	for (unsigned i = 0; i < count; i++)
		endpoint_add(store->roster, backends[i]);

	int rc = survey_open(store->roster, id, error);

	if (!rc)
		rc = roster_load_layout(store->roster, error);
	if (!rc) {
		rc = load_records(store, error);
		mutex_lock(&store->lock);
		rc = roster_check_view(store->roster, rc, error);
		mutex_unlock(&store->lock);
	}
	if (rc) {
		store_free(store);
		return rc;
	}
	mutex_lock(&store->lock);

	bool writable = !options->read_only &&
			!health_obstacle(store->roster, &obstacle);

	mutex_unlock(&store->lock);
	if (writable && journal_activate(store->journal) == 0) {
		compression_require(store);
		drafts_drain(store->segments, false);
	}
	sweep_unlisted(store->reclaim, clock_ms() + PATIENCE_MS);
	if (!options->manual)
		memory_release();
	upkeep_start(store);
	*opened = store;
	return 0;
}

/* Returns 1 if it left the pool clean. */
static int wind_down(struct store *store)
{
	mutex_lock(&store->lock);
	drafts_prune(store->segments);
	drafts_close(store->segments);
	mutex_unlock(&store->lock);
	reclaim_trash(store->reclaim, drafts_are_stuck(store->segments));
	drafts_drain(store->segments, true);

	int rc = journal_flush(store->journal);

	if (rc || roster_is_broken(store->roster))
		return rc ? rc : -EIO;
	/* The journal keeps a draft that no backend had room for. */
	if (drafts_exist(store->segments))
		return store_flush(store);

	/* From here on all is durable: a failure only leaves work behind. */
	reclaim_all(store->reclaim, clock_ms() + CLOSING_SWEEP_MS);
	space_refresh(store->roster, 0);
	sweep_due(store->reclaim, clock_ms() + CLOSING_SWEEP_MS);
	checkpoint_on_close(store->journal);
	reclaim_trash(store->reclaim, true);
	rc = store_flush(store);
	summary_save(store);
	return rc ? rc : journal_mark_clean(store->journal) == 0;
}

void store_wind_up(struct store *store)
{
	roster_stop(store->roster);
}

int store_close(struct store *store)
{
	upkeep_stop(store);
	segments_stop_reading_ahead(store->segments);

	int rc = roster_is_active(store->roster)
			 ? wind_down(store)
			 : roster_label(store->roster)->clean;

	if (rc > 0)
		journal_save_on_close(store->journal);
	store_free(store);
	return MIN(rc, 0);
}

void store_abandon(struct store *store)
{
	roster_fence(store->roster);
	upkeep_stop(store);
	store_free(store);
}
