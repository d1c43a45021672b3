/*
 * The workload runs once. At each write the disks are copied as a power cut
 * would leave them, once with the write whole and once torn, and each copy is
 * then opened on another host without each tolerated set of its disks. With
 * `shrink`, that host mostly has the index as it was at the write.
 */
#include "tests/sim/trial.h"

#include <string.h>

struct sweep {
	struct trial trial;
	unsigned tolerance;
	struct image **images; /* taken during the present step */
	unsigned image_count;
	uint64_t turn;
};

static void take_images(void *context, unsigned disk,
			const struct fault_write *write)
{
	struct sweep *sweep = context;
	struct trial *trial = &sweep->trial;

	power_note(&trial->power, disk, write);
	sweep->images = memory_resize(sweep->images, sweep->image_count + 2,
				      sizeof(*sweep->images));
	for (unsigned torn = 0; torn < 2; torn++)
		sweep->images[sweep->image_count++] =
			power_image(&trial->power, torn, &trial->random);
	trial->counts->deltas += power_is_delta(write);
	for (unsigned i = 1; trial->plan.shrink && i <= 2; i++)
		rig_copy_index(trial->rig,
			       &sweep->images[sweep->image_count - i]->index);
}

static void check_loss(struct trial *trial, const struct image *image,
		       uint64_t lost)
{
	struct rig *host = rig_clone(trial->rig, image->disks);
	int behind = -1;

	for (uint64_t left = lost; left; left &= left - 1)
		ram_disk_wipe(host->disks[bits_first(left)]);
	trial_trace(trial, "cut at %s, lost %#jx", image->text,
		    (uintmax_t)lost);
	if (trial->plan.shrink && trial_draw(trial, 4))
		rig_revert_index(host, &image->index, !trial_draw(trial, 4));
	if (!rig_open(host))
		behind = trial_locate(trial, host->tree, NULL, &host->error);
	if (behind < 0)
		trial_fail(trial, "cut at %s, without disks %#jx: %s",
			   image->text, (uintmax_t)lost, host->error.text);
	trial->counts->cuts++;
	trial->counts->quick_mounts += !host->built;
	trial->counts->cuts_that_undid += behind > 0;
	trial->counts->losses += bits_count(lost);
	rig_free(host);
}

/* The subsets of `all` in turn, ending with the empty one. */
static uint64_t next_loss(uint64_t lost, uint64_t all, unsigned most)
{
	do
		lost = (lost - all) & all;
	while (bits_count(lost) > most);
	return lost;
}

static void check_image(struct sweep *sweep, const struct image *image)
{
	unsigned left = sweep->trial.plan.loss_sets;
	uint64_t all = 0, first;

	for (unsigned i = 0; i < RIG_DISKS_MAX; i++)
		all |= image->disks[i] ? BIT(i) : 0;
	first = sweep->turn &= all;
	do {
		check_loss(&sweep->trial, image, sweep->turn);
		sweep->turn = next_loss(sweep->turn, all, sweep->tolerance);
	} while (sweep->turn != first && --left);
}

static void end_step(struct sweep *sweep, int rc, const char *what)
{
	if (rc)
		trial_fail(&sweep->trial, "%s: %s", what, strerror(-rc));
	power_settle(&sweep->trial.power);
	for (unsigned i = 0; i < sweep->image_count; i++) {
		check_image(sweep, sweep->images[i]);
		image_free(sweep->images[i]);
	}
	sweep->image_count = 0;
}

/* The disks must hold what was acknowledged with no further write. */
static void acknowledge(struct sweep *sweep)
{
	struct trial *trial = &sweep->trial;
	struct image *image = power_image(&trial->power, true, &trial->random);

	trial_acknowledge(trial);
	check_image(sweep, image);
	image_free(image);
}

static void remount(struct sweep *sweep)
{
	struct trial *trial = &sweep->trial;

	trial_count_store(trial);
	end_step(sweep, rig_close(trial->rig), "close");
	acknowledge(sweep);
	end_step(sweep, rig_open(trial->rig), "open");
	model_free(trial->model);
	if (trial_locate(trial, trial->rig->tree, &trial->model,
			 &trial->rig->error) < 0)
		trial_fail(trial, "remount: %s", trial->rig->error.text);
}

static void replace(struct sweep *sweep)
{
	struct rig *rig = sweep->trial.rig;
	struct store_status *status = store_status(rig->store);
	const struct store_replacement replacement = {
		rig_member(rig, status, 1),
		rig_backend(rig, rig_add_disk(rig)),
	};

	free(status);
	end_step(sweep,
		 store_replace(rig->store, &replacement, 1, false, &rig->error),
		 "replace");
	end_step(sweep, rig_repair(rig, NULL), "repair");
	sweep->trial.counts->reshapes++;
}

/* Deleting a snapshot goes on in the background, so its steps are cut too. */
static void empty(struct sweep *sweep)
{
	struct trial *trial = &sweep->trial;
	struct rig *rig = trial->rig;

	while (trial->model->shot_count) {
		end_step(sweep, trial_delete_snapshot(trial), "delete");
		for (unsigned i = 0; i < 3; i++)
			end_step(sweep, store_tick(rig->store), "tick");
		acknowledge(sweep);
	}
	faults_watch(rig->faults, NULL, NULL);
	rig_crash(rig);
	end_step(sweep, rig_open(rig), "open");
	end_step(sweep,
		 workload_empty(&trial->workload, rig->tree, trial->model),
		 "removing everything");
	trial_expect_empty(trial);
}

void sweep(const struct trial_plan *plan, struct trial_counts *counts)
{
	struct sweep sweep = { 0 };
	struct trial *trial = &sweep.trial;

	trial_start(trial, plan, false, counts);
	sweep.tolerance = shape_tolerance(trial->plan.shape);
	faults_watch(trial->rig->faults, take_images, &sweep);
	for (trial->step = 1; trial->step <= plan->steps; trial->step++) {
		end_step(&sweep, trial_operate(trial), trial->workload.text);
		end_step(&sweep, trial_retier(trial), "retier");
		end_step(&sweep, trial_recompress(trial), "recompress");
		end_step(&sweep, trial_rewrap(trial), "rewrap");
		if (!trial_draw(trial, 6)) {
			end_step(&sweep, store_flush(trial->rig->store),
				 "flush");
			acknowledge(&sweep);
		}
		/* Each does a step of a rollback, and makes that durable. */
		for (unsigned i = 0; trial_is_rolling_back(trial) && i < 4; i++)
			end_step(&sweep, store_tick(trial->rig->store), "tick");
		if (!trial_draw(trial, trial->plan.shrink ? 3 : 12))
			end_step(&sweep, store_tick(trial->rig->store), "tick");
		if (trial->step == plan->steps / 3)
			remount(&sweep);
		if (trial->step == plan->steps / 2)
			replace(&sweep);
	}
	remount(&sweep);
	empty(&sweep);
	free(sweep.images);
	trial_end(trial);
}
