#include "recovery/scrub/scrub.h"

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/text.h"
#include "fs/base/util.h"
#include "fs/tree/tree.h"

#include <errno.h>
#include <string.h>

/* Both notes have one form, which docs/reliability.md gives. */
#define NOTE_FINISHED "scrub"
#define NOTE_UNFINISHED "scrub-unfinished"
#define NOTE_VERSION 1

#define SAVE_EVERY_MS 5000
#define NAP_MS 100

#define UNCOUNTED UINT64_MAX

struct place {
	uint64_t cursor; /* every segment up to this id has been checked */
	uint64_t done; /* how many those are; release 0.1 leaves it UNCOUNTED */
};

struct scrub {
	struct store *store;
	struct scrub_options options;
	atomic_bool cancelled;
	struct place place;
	uint64_t last; /* later ones were written after this run began */
	uint64_t saved_ms;

	/* Only the scrubbing thread writes these, and then under the lock. */
	pthread_mutex_t lock;
	struct scrub_progress progress;
	uint64_t start_ms;
	uint64_t run_bytes, run_segments;
};

/* A note that does not parse is as good as none. */
static int note_parse(struct value value, struct scrub_summary *summary,
		      struct place *place)
{
	struct reader reader = reader_of(value.bytes, value.len);
	uint8_t version = read_u8(&reader);
	uint8_t outcome = read_u8(&reader);

	summary->outcome = outcome;
	summary->started = (int64_t)read_u64(&reader);
	summary->finished = (int64_t)read_u64(&reader);
	summary->bytes_checked = read_u64(&reader);
	summary->blocks_bad = read_u64(&reader);
	summary->blocks_healed = read_u64(&reader);
	summary->files_lost = read_u64(&reader);
	place->cursor = read_u64(&reader);
	place->done = reader.left ? read_u64(&reader) : UNCOUNTED;
	if (reader.bad || version != NOTE_VERSION || outcome > POOL_FAILED)
		return -ENOENT;
	return 0;
}

static int note_load(struct store *store, const char *name,
		     struct scrub_summary *summary, struct place *place)
{
	const struct key key = key_of_note(name);
	struct value value;
	int rc = store_begin(store, STORE_READ, 0);

	if (rc)
		return rc;
	rc = record_get(store, &key, &value);
	return store_end(store, rc ? rc : note_parse(value, summary, place));
}

/* The flush also makes durable what has been healed. */
static int note_save(struct scrub *scrub)
{
	const struct scrub_summary *summary = &scrub->progress.so_far;
	const struct key unfinished = key_of_note(NOTE_UNFINISHED);
	const struct key finished = key_of_note(NOTE_FINISHED);
	struct writer note = { 0 };
	int rc = store_begin(scrub->store, STORE_CHANGE, 0);

	scrub->saved_ms = clock_ms();
	if (rc)
		return rc == -EROFS || rc == -ENOSPC ? 0 : rc;
	write_u8(&note, NOTE_VERSION);
	write_u8(&note, (uint8_t)summary->outcome);
	write_u64(&note, (uint64_t)summary->started);
	write_u64(&note, (uint64_t)summary->finished);
	write_u64(&note, summary->bytes_checked);
	write_u64(&note, summary->blocks_bad);
	write_u64(&note, summary->blocks_healed);
	write_u64(&note, summary->files_lost);
	write_u64(&note, scrub->place.cursor);
	write_u64(&note, scrub->place.done);
	if (summary->finished)
		record_delete(scrub->store, &unfinished);
	record_put(scrub->store, summary->finished ? &finished : &unfinished,
		   note.data, note.len);
	free(note.data);
	rc = store_end(scrub->store, 0);
	return rc ? rc : store_flush(scrub->store);
}

int scrub_last(struct store *store, struct scrub_summary *summary)
{
	struct place place;

	return note_load(store, NOTE_FINISHED, summary, &place);
}

struct scrub *scrub_new(struct store *store,
			const struct scrub_options *options)
{
	struct scrub *scrub = memory_new(1, sizeof(*scrub));

	scrub->store = store;
	if (options)
		scrub->options = *options;
	pthread_mutex_init(&scrub->lock, NULL);
	scrub->start_ms = scrub->saved_ms = clock_ms();
	return scrub;
}

void scrub_free(struct scrub *scrub)
{
	if (scrub->cancelled)
		store_interrupt(scrub->store, -1);
	pthread_mutex_destroy(&scrub->lock);
	free(scrub);
}

void scrub_cancel(struct scrub *scrub)
{
	if (!atomic_exchange(&scrub->cancelled, true))
		store_interrupt(scrub->store, 1);
}

void scrub_progress(struct scrub *scrub, struct scrub_progress *progress)
{
	uint64_t left;

	pthread_mutex_lock(&scrub->lock);
	*progress = scrub->progress;
	left = minus(progress->segments_total, progress->segments_done);
	progress->seconds = (double)(clock_ms() - scrub->start_ms) / 1000;
	progress->seconds_left = -1;
	if (scrub->run_segments && progress->seconds > 0) {
		progress->bytes_s =
			(double)scrub->run_bytes / progress->seconds;
		progress->seconds_left = progress->seconds * (double)left /
					 (double)scrub->run_segments;
	}
	pthread_mutex_unlock(&scrub->lock);
}

static bool resume(struct scrub *scrub, struct scrub_summary *summary)
{
	int64_t now = time(NULL);

	if (!scrub->options.restart &&
	    !note_load(scrub->store, NOTE_UNFINISHED, summary, &scrub->place) &&
	    summary->started <= now &&
	    summary->started > now - SCRUB_RESUME_SECONDS)
		return true;
	*summary = (struct scrub_summary){ .started = now };
	scrub->place = (struct place){ 0 };
	return false;
}

static uint64_t count_up_to(struct store *store, uint64_t last)
{
	struct segment_health health = { 0 };
	uint64_t count = 0;

	while (!store_segment_next(store, health.id, &health) &&
	       health.id <= last)
		count++;
	return count;
}

static void start(struct scrub *scrub)
{
	struct scrub_progress progress = { 0 };

	store_probe(scrub->store);
	progress.resumed = resume(scrub, &progress.so_far);
	if (scrub->place.done == UNCOUNTED)
		scrub->place.done =
			count_up_to(scrub->store, scrub->place.cursor);

	struct store_status *status = store_status(scrub->store);

	scrub->last = status->newest_segment;
	progress.segments_total = status->segments;
	progress.segments_done = MIN(scrub->place.done, status->segments);
	free(status);
	pthread_mutex_lock(&scrub->lock);
	scrub->progress = progress;
	scrub->start_ms = clock_ms();
	pthread_mutex_unlock(&scrub->lock);
}

static void count(struct scrub *scrub, const struct mend_report *found,
		  bool healed, unsigned segments)
{
	struct scrub_summary *summary = &scrub->progress.so_far;

	pthread_mutex_lock(&scrub->lock);
	summary->bytes_checked += found->bytes_checked;
	summary->blocks_bad += found->blocks_bad;
	summary->blocks_healed += healed ? found->blocks_bad : 0;
	scrub->progress.segments_done =
		MIN(scrub->progress.segments_done + segments,
		    scrub->progress.segments_total);
	scrub->run_bytes += found->bytes_checked;
	scrub->run_segments += segments;
	pthread_mutex_unlock(&scrub->lock);
}

/* What cannot be healed shows in the store's status at the end. */
static int check_metadata(struct scrub *scrub)
{
	struct mend_report found = { 0 };
	int rc = store_verify_metadata(scrub->store, &found);

	count(scrub, &found, !store_mend_metadata(scrub->store), 0);
	return !rc && scrub->cancelled ? -ECANCELED : rc;
}

static int check_segment(struct scrub *scrub, uint64_t id)
{
	static const struct mend_options options = { 0 };
	struct mend_report found = { 0 }, mended = { 0 };
	struct segment_health health;
	int rc = store_verify(scrub->store, id, &found);
	bool healed = false;

	if (!rc)
		rc = store_segment_health(scrub->store, id, &health);
	/* If it is whole already, the background repair was quicker. */
	if (!rc && !health.damaged)
		healed = true;
	else if (!rc && health.mendable)
		healed = !store_mend(scrub->store, id, &options, &mended);
	count(scrub, &found, healed, 1);
	return rc == -ENOENT ? 0 : rc;
}

static void keep_to_limit(struct scrub *scrub)
{
	uint64_t limit = scrub->options.limit_bytes_s;
	uint64_t due_ms = scrub->start_ms;

	if (limit)
		due_ms += scrub->run_bytes * 1000 / limit;
	while (!scrub->cancelled && clock_ms() < due_ms)
		clock_sleep_ms(MIN(NAP_MS, minus(due_ms, clock_ms())));
}

static int check_segments(struct scrub *scrub)
{
	struct segment_health health;
	int rc;

	while (!(rc = store_segment_next(scrub->store, scrub->place.cursor,
					 &health)) &&
	       health.id <= scrub->last) {
		keep_to_limit(scrub);
		if (scrub->cancelled)
			return -ECANCELED;
		rc = check_segment(scrub, health.id);
		if (rc)
			return rc;
		scrub->place.cursor = health.id;
		scrub->place.done++;
		/* A pool that takes no note is still worth checking. */
		if (clock_ms() - scrub->saved_ms >= SAVE_EVERY_MS)
			(void)note_save(scrub);
	}
	return rc == -ENOENT ? 0 : rc;
}

static void add_loss(void *context, const struct holders *holders,
		     uint64_t bytes)
{
	struct writer *losses = context;
	const size_t size = sizeof(*holders);

	(void)bytes;
	if (!losses->len ||
	    memcmp(losses->data + losses->len - size, holders, size) != 0)
		write_bytes(losses, holders, size);
}

static void add_path(void *context, const struct snapshot *in, const char *path)
{
	strings_add(context,
		    in->base ? memory_printf(TREE_SNAPSHOTS_PATH "/%s%s",
					     in->name, path)
			     : memory_string(path));
}

static int compare_losses(const void *a, const void *b)
{
	const struct holders *x = a, *y = b;

	return (x->file > y->file) - (x->file < y->file);
}

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

static uint64_t count_files(struct holders *losses, size_t count)
{
	uint64_t files = 0;

	if (count)
		qsort(losses, count, sizeof(*losses), compare_losses);
	for (size_t i = 0; i < count; i++)
		files += !i || losses[i].file != losses[i - 1].file;
	return files;
}

/* Goes by the marks on all segments, so it covers the runs before this one. */
static int list_losses(struct store *store, struct scrub_report *report)
{
	struct writer list = { 0 };
	struct strings paths = { 0 };
	int rc = store_list_losses(store, add_loss, &list);
	struct holders *losses = (struct holders *)list.data;
	size_t count = list.len / sizeof(*losses);

	report->summary.files_lost = count_files(losses, count);
	if (!rc)
		rc = tree_paths(store, losses, count, add_path, &paths);
	if (paths.count)
		qsort(paths.items, paths.count, sizeof(char *), compare_paths);
	report->paths = paths.items;
	report->path_count = paths.count;
	free(losses);
	return rc;
}

static int finish(struct scrub *scrub, struct scrub_report *report)
{
	struct scrub_summary *summary = &scrub->progress.so_far;
	/* A backend that cannot be listed shows in the status. */
	store_take_inventory(scrub->store);

	/* Counts that were wrong have been put right, and logged. */
	int rc = store_check_counts(scrub->store);

	if (scrub->cancelled)
		return -ECANCELED;
	if (!rc || rc == -EUCLEAN || rc == -ECANCELED)
		rc = list_losses(scrub->store, report);
	if (rc)
		return rc;

	struct store_status *status = store_status(scrub->store);

	pthread_mutex_lock(&scrub->lock);
	summary->finished = time(NULL);
	summary->files_lost = report->summary.files_lost;
	summary->outcome = status->health;
	scrub->progress.segments_done = scrub->progress.segments_total;
	pthread_mutex_unlock(&scrub->lock);
	free(status);
	return 0;
}

int scrub_run(struct scrub *scrub, struct scrub_report *report,
	      struct error *error)
{
	start(scrub);
	*report = (struct scrub_report){ .resumed = scrub->progress.resumed };

	int rc = check_metadata(scrub), saved;

	if (!rc)
		rc = check_segments(scrub);
	if (!rc)
		rc = finish(scrub, report);
	saved = note_save(scrub);
	report->summary = scrub->progress.so_far;
	if (rc == -ECANCELED)
		return error_set(error, rc,
				 "the scrub was interrupted: the next one "
				 "goes on from here");
	if (rc)
		return error_set(error, rc, "the scrub could not go on: %s",
				 strerror(-rc));
	if (saved)
		return error_set(error, saved,
				 "the scrub could not save its result: %s",
				 strerror(-saved));
	return 0;
}

void scrub_report_free(struct scrub_report *report)
{
	for (size_t i = 0; i < report->path_count; i++)
		free(report->paths[i]);
	free(report->paths);
	report->paths = NULL;
	report->path_count = 0;
}
