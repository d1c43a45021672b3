#include "tests/sim/trial.h"

#include "codec/random.h"
#include "fs/store/keyring.h"
#include "fs/store/tiers.h"
#include "tests/sim/events.h"
#include "tests/sim/nonces.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define SMALL_DISK_BYTES (2 * MIB)
#define OPERATIONS_AN_EVENT 3
#define BALLAST_RECORDS_MAX 300
#define BALLAST_RECORD_BYTES 200

unsigned trial_draw(struct trial *trial, uint64_t bound)
{
	return (unsigned)random_below(&trial->random, bound);
}

static void print_line(struct trial *trial, const char *format, va_list args)
{
	fprintf(stderr, "step %u: ", trial->step);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
}

void trial_trace(struct trial *trial, const char *format, ...)
{
	va_list args;

	if (!getenv("NCFS_SIM_TRACE"))
		return;
	va_start(args, format);
	print_line(trial, format, args);
	va_end(args);
}

void trial_fail(struct trial *trial, const char *format, ...)
{
	va_list args;

	fprintf(stderr, "FAILED: %s on %u disks, ", trial->plan.shape.layout,
		trial->plan.shape.disks);
	va_start(args, format);
	print_line(trial, format, args);
	va_end(args);
	exit(1);
}

static void history_add(struct trial *trial)
{
	trial->history = memory_resize(trial->history, trial->history_count + 1,
				       sizeof(*trial->history));
	trial->history[trial->history_count++] = model_copy(trial->model);
}

static void history_clear(struct trial *trial)
{
	while (trial->history_count)
		model_free(trial->history[--trial->history_count]);
}

void trial_acknowledge(struct trial *trial)
{
	history_clear(trial);
	history_add(trial);
}

/* Three trials in seven have one. It draws apart, so the others are as without.
 */
static void choose_hot_layout(struct trial *trial)
{
	static const char *const mirrors[] = { "mirror:2", "mirror:2",
					       "mirror:3", "mirror:4" };
	uint64_t seed = trial->plan.seed;
	const char *const layouts[7] = {
		[1] = "raid1",
		[2] = mirrors[MIN(shape_tolerance(trial->plan.shape), 3)],
		[5] = seed % 2 ? "embr:2" : "rs:2+3",
	};

	trial->hot_random = ~seed;
	trial->rig->options.hot = (struct store_hot){ layouts[seed % 7], 0.5 };
}

static int move_segment(struct trial *trial,
			const struct segment_health *before)
{
	struct store *store = trial->rig->store;
	struct mend_report traffic = { 0 };
	struct segment_health after;
	int rc = store_retier(store, before->id, !before->hot, &traffic);

	trial_trace(trial, "segment %jx turns %s: %s", (uintmax_t)before->id,
		    before->hot ? "cold" : "hot", strerror(-rc));
	if (rc || store_segment_health(store, before->id, &after))
		return rc;

	struct store_status *status = store_status(store);

	if (after.hot == before->hot ||
	    (!after.damaged && after.margin < (int)status->tolerance))
		trial_fail(trial,
			   "a segment that moved survives %d losses, and is %s",
			   after.margin, after.hot ? "hot" : "cold");
	free(status);
	trial->counts->promotions += after.hot;
	trial->counts->demotions += !after.hot;
	return 0;
}

int trial_retier(struct trial *trial)
{
	struct segment_health health = { 0 };
	int rc = 0;

	if (!trial->rig->options.hot.layout ||
	    random_below(&trial->hot_random, 8))
		return 0;
	for (unsigned left = 4;
	     !rc && left &&
	     !store_segment_next(trial->rig->store, health.id, &health);)
		if (!health.outdated &&
		    !random_below(&trial->hot_random, health.hot ? 8 : 3)) {
			rc = move_segment(trial, &health);
			left--;
		}
	/* It may lack room, a backend or a sound segment. */
	return rc == -ENOSPC || rc == -ENOTCONN || rc == -EAGAIN ? 0 : rc;
}

/* A delta needs a map that is much larger than what changes. */
static void add_ballast(struct trial *trial)
{
	struct store *store = trial->rig->store;
	uint64_t random = trial->plan.seed;
	uint8_t bytes[BALLAST_RECORD_BYTES] = { 0 };

	for (uint64_t i = random_below(&random, BALLAST_RECORDS_MAX); i; i--) {
		struct key key = key_of_note("ballast");

		key_add_number(&key, i);
		if (store_begin(store, STORE_GROW, 0))
			trial_fail(trial, "no room for ballast");
		record_put(store, &key, bytes, sizeof(bytes));
		store_end(store, 0);
	}
}

/* The passphrase stays, so that whichever labels a cut leaves must open. */
int trial_rewrap(struct trial *trial)
{
	struct rig *rig = trial->rig;
	struct rewrap rewrap;
	struct wrap wrap;

	if (!store_wrap(rig->store, &wrap) || trial_draw(trial, 40))
		return 0;

	struct keyring *next =
		keyring_new(rig->passphrase, strlen(rig->passphrase), 1);
	int rc = keyring_rewrap(rig->options.keyring, &wrap, next, &rewrap,
				NULL);

	keyring_free(next);
	if (!rc)
		rc = store_rewrap(rig->store, &rewrap);
	trial_trace(trial, "a new wrap: %s", strerror(-rc));
	trial->counts->rewraps += !rc;
	/* The pool may be full, or in doubt about its journal. */
	return rc == -ENOSPC || rc == -EROFS ? 0 : rc;
}

void trial_start(struct trial *trial, const struct trial_plan *plan,
		 bool small_disks, struct trial_counts *counts)
{
	struct rig_shape *shape = &trial->plan.shape;
	struct rig *rig;
	uint64_t segment_bytes;

	*trial = (struct trial){ *plan, counts, .random = plan->seed };
	if (!shape->layout)
		*shape = rig_shapes[plan->seed % rig_shape_count];
	segment_bytes = SEGMENT_BYTES_MIN << trial_draw(trial, 3);
	trial->workload.random = random_next(&trial->random);
	trial->workload.file_bytes = 16 * KIB << trial_draw(trial, 3);
	trial->workload.shares = !plan->unshared && plan->seed % 7 >= 2;
	rig = trial->power.rig = trial->rig = rig_new(trial->random + 1);
	if (small_disks) {
		rig->disk_bytes = SMALL_DISK_BYTES;
		trial->workload.file_bytes *= 8;
	}
	rig->options.degraded = 2 * shape_tolerance(*shape) >= shape->disks;
	choose_hot_layout(trial);
	if (plan->encrypt) {
		nonces_watch(&counts->nonces);
		rig_use_passphrase(rig, RIG_PASSPHRASE);
	}
	trial->workload.compressible = plan->compress;
	trial->workload.may_fill = small_disks || plan->mishaps;
	trial->level_random = plan->seed * 3;
	rig->options.compress_level = plan->compress && plan->seed % 5;
	if (plan->shrink)
		rig->options.shrink = 9 + plan->seed % 4;
	rig->tree_options =
		(struct tree_options){ .references = true,
				       .clock = workload_clock,
				       .clock_context = &trial->workload };
	if (rig_create(rig, *shape, segment_bytes) || rig_open(rig) ||
	    store_flush(rig->store) ||
	    !(trial->model = model_read(rig->tree, &rig->error)))
		trial_fail(trial, "no pool: %s", rig->error.text);
	if (plan->shrink)
		add_ballast(trial);
	history_add(trial);
}

void trial_copy(struct trial *copy, struct trial *trial)
{
	*copy = (struct trial){ trial->plan, trial->counts,
				.random = random_next(&trial->random),
				.step = trial->step,
				.workload = trial->workload };
	copy->workload.random = random_next(&trial->random);
	copy->rig = copy->power.rig = rig_clone(trial->rig, trial->rig->disks);
	copy->rig->random = random_next(&trial->random);
	copy->rig->tree_options.clock_context = &copy->workload;
	copy->model = model_copy(trial->model);
	history_add(copy);
}

void trial_count_store(struct trial *trial)
{
	struct store_status *status;

	if (!trial->rig->store)
		return;
	status = store_status(trial->rig->store);
	trial_check_usage(trial);
	trial->counts->bytes_cleaned += status->bytes_moved;
	free(status);
}

void trial_end(struct trial *trial)
{
	faults_watch(trial->rig->faults, NULL, NULL);
	trial_count_store(trial);
	power_settle(&trial->power);
	rig_free(trial->rig);
	history_clear(trial);
	free(trial->history);
	model_free(trial->model);
}

bool trial_is_rolling_back(const struct trial *trial)
{
	return strstr(trial->workload.text, "roll back") ==
	       trial->workload.text;
}

static void count_sharing(struct trial *trial)
{
	struct trial_counts *counts = trial->counts;
	const char *text = trial->workload.text;

	counts->snapshots += strstr(text, "take the") == text;
	counts->deletions += strstr(text, "delete the") == text;
	counts->rollbacks += trial_is_rolling_back(trial);
	counts->clones += strstr(text, "clone") == text;
}

/* The pool may refuse it, and must then be as it was. */
static void add_event(struct trial *trial)
{
	if (trial->workload.now % OPERATIONS_AN_EVENT ||
	    event_make(trial->rig->store, trial->model->events + 1))
		return;
	trial->model->events++;
	history_add(trial);
}

int trial_operate(struct trial *trial)
{
	add_event(trial);

	struct model *before = model_copy(trial->model);
	int rc =
		workload_step(&trial->workload, trial->rig->tree, trial->model);

	trial_trace(trial, "%s: %s", trial->workload.text, strerror(-rc));
	trial->counts->operations++;
	trial->counts->refused += rc == -ENOSPC;
	if (!rc)
		count_sharing(trial);
	/* What was under way at a cut may have been done all the same. */
	if (!rc || faults_are_cut(trial->rig->faults))
		history_add(trial);
	model_free(rc ? trial->model : before);
	if (rc)
		trial->model = before;
	return rc;
}

int trial_delete_snapshot(struct trial *trial)
{
	const struct shot *shot = &trial->model->shots[0];
	int rc = tree_delete_snapshot(trial->rig->tree, shot->name);

	model_drop_shot(trial->model, shot);
	history_add(trial);
	return rc;
}

/* The first of those kinds that has a record with a number, or 0. */
static char kind_left(struct store *store, const char *kinds)
{
	struct value value;
	struct key key;

	for (; *kinds; kinds++) {
		key_start(&key, (enum key_kind) * kinds);
		if (record_seek(store, RECORD_AFTER, &key, 1, &value) !=
		    -ENOENT)
			break;
	}
	return *kinds;
}

void trial_expect_empty(struct trial *trial)
{
	static const char kinds[] = { KEY_BACKREF,
				      KEY_EXTENT,
				      KEY_SNAPSHOT,
				      KEY_SHARE,
				      KEY_USAGE,
				      KEY_VERSION,
				      KEY_EPOCH,
				      KEY_COOKIE,
				      KEY_ENTRY,
				      KEY_ORPHAN,
				      KEY_RESERVED,
				      KEY_TALLY,
				      0 };
	struct store *store = trial->rig->store;
	struct store_space space = { 0 };
	uint64_t inodes = 0;

	if (store_settle_snapshots(store) ||
	    tree_space(trial->rig->tree, &space, &inodes) ||
	    store_begin(store, STORE_READ, 0))
		trial_fail(trial, "an empty pool fails");

	char kind = kind_left(store, kinds);

	store_end(store, 0);
	if (kind || space.used_bytes || space.saved_bytes || inodes != 1)
		trial_fail(
			trial,
			"an empty pool has %ju bytes in use, %ju inodes, and "
			"records of the kind %c",
			(uintmax_t)space.used_bytes, (uintmax_t)inodes,
			kind ? kind : '-');
}

static bool state_equal(const struct model *got, const struct model *want,
			struct error *why)
{
	if (got->events == want->events)
		return model_equal(got, want, why);
	return error_set(why, false, "the history has %ju events, not %ju",
			 (uintmax_t)got->events, (uintmax_t)want->events);
}

int trial_locate(struct trial *trial, struct tree *tree, struct model **found,
		 struct error *why)
{
	struct model *got = model_read(tree, why);
	struct error newest = { "" }, oldest = { "" };
	unsigned count = trial->history_count;

	if (!got)
		return -1;
	for (unsigned back = 0; back < count; back++) {
		if (!state_equal(got, trial->history[count - 1 - back],
				 back ? &oldest : &newest))
			continue;
		if (found)
			*found = got;
		else
			model_free(got);
		return (int)back;
	}
	model_free(got);
	return error_set(why, -1,
			 "the tree is in none of the %u states since the last "
			 "flush (newest: %s; oldest: %s)",
			 count, newest.text, oldest.text);
}
