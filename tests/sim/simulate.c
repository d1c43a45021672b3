/*
 * The simulator keeps its own account of what the pool must survive. A disk is
 * suspect from the moment anything is done to it until a repair and a scrub
 * have finished, and no more are suspect at once than the layout tolerates.
 * Within that bound every call must work, and nothing may be lost.
 */
#include "fs/store/tiers.h"
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>

#define MEMBERS_MOST 9
#define STEPS_A_MISHAP 20
/* What an empty pool may keep on a disk: labels, checkpoint and journal. */
#define EMPTY_DISK_BYTES (256 * KIB)

unsigned sim_draw(struct sim *sim, uint64_t bound)
{
	return trial_draw(&sim->trial, bound);
}

unsigned sim_draw_disk(struct sim *sim, uint64_t mask)
{
	for (unsigned skip = sim_draw(sim, bits_count(mask)); skip; skip--)
		mask &= mask - 1;
	return bits_first(mask);
}

void sim_cut_now(struct sim *sim)
{
	sim->image = power_image(&sim->trial.power, true, &sim->trial.random);
	sim->writes_to_cut = 0;
	faults_cut(sim->rig->faults);
	trial_trace(&sim->trial, "CUT at %s", sim->image->text);
}

static void note_frame(struct sim *sim, unsigned disk,
		       const struct fault_write *write)
{
	if (strcmp(sim->journal, write->name) != 0 ||
	    sim->frame_at != write->at)
		sim->frame_disks = 0;
	memcpy(sim->journal, write->name, strlen(write->name) + 1);
	sim->frame_at = write->at;
	sim->frame_len = write->parts[0].iov_len;
	sim->frame_disks |= BIT(disk);
}

static void watch(void *context, unsigned disk, const struct fault_write *write)
{
	struct sim *sim = context;

	trial_trace(&sim->trial, "    disk %u %s %s", disk,
		    write->call == FAULT_REMOVE ? "removes" : "writes",
		    write->name);
	if (power_is_delta(write))
		sim->trial.counts->deltas++;
	else if (write->call == FAULT_APPEND)
		note_frame(sim, disk, write);
	if (!sim->writes_to_cut || sim->dead & BIT(disk))
		return;
	power_note(&sim->trial.power, disk, write);
	if (--sim->writes_to_cut == 0)
		sim_cut_now(sim);
}

void sim_watch(struct sim *sim)
{
	faults_watch(sim->rig->faults, watch, sim);
}

/* Whether a call may fail so, provided that the status says as much. */
static bool is_excused(struct sim *sim, int rc, const char *what)
{
	if (!rc || sim->image ||
	    !(sim->starved || (sim->squeezed && rc == -ENOSPC)))
		return false;
	owner_expect_warning(sim, rc, what);
	return true;
}

bool sim_worked(struct sim *sim, int rc, const char *what)
{
	power_settle(&sim->trial.power);
	if (rc && !sim->image)
		trial_fail(&sim->trial, "%s: %s (%s)", what, strerror(-rc),
			   sim->rig->error.text);
	sim->rig->error.text[0] = 0;
	return !sim->image;
}

/* To remove what a snapshot holds frees nothing, and needs room. */
static bool must_fit(const struct trial *trial)
{
	const char *text = trial->workload.text;

	return strstr(text, "delete the snapshot") == text ||
	       (strstr(text, "remove") == text && !trial->model->shot_count);
}

static void expect_nothing_borrowed(struct sim *sim)
{
	struct store_tiers tiers;

	store_tiers(sim->rig->store, &tiers);
	if (tiers.hot_bytes)
		trial_fail(&sim->trial, "%s is refused with %ju bytes hot",
			   sim->trial.workload.text,
			   (uintmax_t)tiers.hot_bytes);
}

void sim_operate(struct sim *sim)
{
	int rc = trial_operate(&sim->trial);

	if (rc == -EBADMSG)
		trial_fail(&sim->trial, "%s: a wrong answer",
			   sim->trial.workload.text);
	if (rc == -ENOSPC && sim->rig->disk_bytes && !sim->squeezed &&
	    !must_fit(&sim->trial)) {
		if (!sim->image && sim->trial.plan.mishaps)
			owner_expect_warning(sim, rc, sim->trial.workload.text);
		if (!sim->image && !sim->suspect &&
		    !strncmp(sim->trial.workload.text, "write", 5))
			expect_nothing_borrowed(sim);
		rc = 0;
	}
	if (!is_excused(sim, rc, sim->trial.workload.text))
		sim_worked(sim, rc, sim->trial.workload.text);
	/* The next change would finish it, and no cut would find it half done.
	 */
	if (trial_is_rolling_back(&sim->trial))
		for (unsigned n = sim_draw(sim, 5); n && !sim->image; n--)
			sim_tick(sim);
}

void sim_flush(struct sim *sim)
{
	int rc = store_flush(sim->rig->store);

	if (!is_excused(sim, rc, "flush") && sim_worked(sim, rc, "flush"))
		trial_acknowledge(&sim->trial);
}

void sim_tick(struct sim *sim)
{
	int rc = store_tick(sim->rig->store);

	if (!is_excused(sim, rc, "tick"))
		sim_worked(sim, rc, "tick");
}

void sim_mend_a_little(struct sim *sim)
{
	for (unsigned left = 1 + sim_draw(sim, 8); left && !sim->image; left--)
		recovery_step(sim->rig->recovery);
}

static void plan_cut(struct sim *sim)
{
	if (!sim_draw(sim, 8))
		sim_cut_now(sim);
	else if (!sim->writes_to_cut)
		sim->writes_to_cut =
			1 + sim_draw(sim, BIT(2 + sim_draw(sim, 5)));
}

void sim_reset_faults(struct sim *sim)
{
	faults_clear(sim->rig->faults);
	sim->rules = 2;
	if (sim->away)
		faults_add(
			sim->rig->faults,
			&(struct fault){ FAULT_GONE, .backends = sim->away });
	if (sim->read_only)
		faults_add(sim->rig->faults,
			   &(struct fault){
				   FAULT_ERROR, .backends = sim->read_only,
				   .calls = FAULT_WRITES, .error = -EROFS });
}

static void add_fault(struct sim *sim, unsigned disk, enum fault_kind kind)
{
	static const char *const prefixes[] = { "",	 "",	    "s",
						"label", "journal", "check" };
	struct fault fault = { kind, .backends = BIT(disk) };

	fault.skip = sim_draw(sim, 12);
	if (kind != FAULT_GONE) {
		fault.prefix = prefixes[sim_draw(sim, COUNT_OF(prefixes))];
		fault.count = 1 + sim_draw(sim, 3);
		fault.tear = sim_draw(sim, TEAR_KINDS);
	}
	if (sim->rules++ < FAULT_RULES_MAX)
		faults_add(sim->rig->faults, &fault);
}

static void harm(struct sim *sim)
{
	static const enum fault_kind kinds[] = { FAULT_ERROR, FAULT_ERROR,
						 FAULT_FLIP, FAULT_MISPLACE,
						 FAULT_LOSE };
	static const char *const prefixes[] = { "", "label", "journal",
						"check" };
	bool spare = bits_count(sim->suspect) < sim->tolerance;
	uint64_t choice = spare ? rig_disk_mask(sim->rig) : sim->suspect;
	unsigned disk, how = sim_draw(sim, 8);

	if (!choice)
		return;
	disk = sim_draw_disk(sim, choice);
	sim->trial.counts->losses += !(sim->suspect & BIT(disk));
	sim->suspect |= BIT(disk);
	trial_trace(&sim->trial, "disk %u %s", disk,
		    how == 0  ? "dies"
		    : how < 3 ? "goes away"
		    : how < 5 ? "rots"
			      : "misbehaves");
	if (how == 0) {
		sim->dead |= BIT(disk);
		ram_disk_wipe(sim->rig->disks[disk]);
	} else if (how < 3) {
		sim->away |= BIT(disk);
		add_fault(sim, disk, FAULT_GONE);
	} else if (how < 5) {
		const char *prefix =
			prefixes[sim_draw(sim, COUNT_OF(prefixes))];

		rig_rot(sim->rig, disk, prefix, 1 + sim_draw(sim, 10));
	} else {
		add_fault(sim, disk, kinds[sim_draw(sim, COUNT_OF(kinds))]);
	}
}

static void bring_back(struct sim *sim)
{
	sim->away &= sim_draw(sim, BIT(RIG_DISKS_MAX));
	trial_trace(&sim->trial, "away: %#jx", (uintmax_t)sim->away);
	sim_reset_faults(sim);
	store_probe(sim->rig->store);
}

static void trouble_index(struct sim *sim)
{
	unsigned how = sim_draw(sim, 8);

	trial_trace(&sim->trial, "index trouble %u", how);
	if (how == 0)
		rig_delete_index(sim->rig);
	else if (how == 1)
		rig_damage_index(sim->rig);
	else if (how == 2)
		sim->rig->host ^= 1;
	else if (how < 5 && sim->trial.plan.shrink)
		rig_revert_index(sim->rig, &sim->rig->index_copy, how == 3);
	sim->trial.counts->index_troubles +=
		how == 1 || (how == 3 && sim->trial.plan.shrink);
	if (sim->trial.plan.shrink && sim_draw(sim, 2))
		rig_copy_index(sim->rig, &sim->rig->index_copy);
}

/* More checkpoints and saves, and an index that rots while it is in use. */
static void act_large(struct sim *sim)
{
	unsigned how = sim_draw(sim, 40);

	if (how < 4) {
		trial_trace(&sim->trial, "tick");
		sim_tick(sim);
	} else if (how == 4) {
		trial_trace(&sim->trial, "the index rots");
		rig_damage_index(sim->rig);
		sim->trial.counts->index_troubles++;
	}
}

/* What the tree shows after it has been opened must not be undone either. */
void sim_take_tree(struct sim *sim)
{
	struct trial *trial = &sim->trial;
	struct model *found = NULL;
	int behind =
		trial_locate(trial, sim->rig->tree, &found, &sim->rig->error);

	if (!sim_worked(sim, behind < 0 ? -EUCLEAN : 0, "after opening")) {
		model_free(found);
		return;
	}
	trial->counts->cuts_that_undid += behind > 0;
	model_free(trial->model);
	trial->model = found;
	trial_acknowledge(trial);
}

void sim_reopen(struct sim *sim)
{
	trouble_index(sim);
	sim_reset_faults(sim);
	while (!sim_draw(sim, 3))
		harm(sim);
	sim->rig->options.degraded = 2 * sim->tolerance >= sim->members;
	if (sim_worked(sim, owner_open(sim), "open"))
		sim_take_tree(sim);
	else
		sim->trial.counts->cuts_in_recovery++;
}

void sim_remount(struct sim *sim)
{
	trial_count_store(&sim->trial);
	if (!sim_worked(sim, rig_close(sim->rig), "close"))
		return;
	trial_acknowledge(&sim->trial);
	sim_reopen(sim);
}

static void restart(struct sim *sim)
{
	struct image *image = sim->image;

	sim->trial.counts->cuts++;
	trial_count_store(&sim->trial);
	rig_crash(sim->rig);
	power_settle(&sim->trial.power);
	for (unsigned i = 0; i < RIG_DISKS_MAX; i++) {
		struct ram_disk *old = sim->rig->disks[i];

		sim->rig->disks[i] = image->disks[i];
		image->disks[i] = old;
	}
	image_free(image);
	sim->image = NULL;
	if (!sim_draw(sim, 4))
		sim->writes_to_cut = 1 + sim_draw(sim, 6 * sim->members);
	sim_reopen(sim);
	sim->trial.counts->quick_mounts += sim->rig->store && !sim->rig->built;
}

void sim_recover(struct sim *sim)
{
	power_settle(&sim->trial.power);
	while (sim->image)
		restart(sim);
}

int sim_replace(struct sim *sim, uint64_t disks)
{
	struct store_status *status = store_status(sim->rig->store);
	struct store_replacement list[RIG_DISKS_MAX];
	unsigned count = 0;

	for (; disks; disks &= disks - 1) {
		uint32_t id = rig_member(sim->rig, status, bits_first(disks));

		for (unsigned i = 0; i < status->member_count; i++) {
			if (status->members[i].id != id ||
			    status->members[i].leaving)
				continue;
			list[count].old = id;
			list[count].backend =
				rig_backend(sim->rig, rig_add_disk(sim->rig));
			trial_trace(&sim->trial, "replace %s by %s",
				    status->members[i].address,
				    list[count].backend->address);
			count++;
		}
	}
	free(status);
	if (!count)
		return 0;
	return store_replace(sim->rig->store, list, count, false,
			     &sim->rig->error);
}

static int scrub_to_health(struct sim *sim)
{
	struct scrub_report report;
	int rc = rig_scrub(sim->rig, &report);

	scrub_report_free(&report);
	if (!rc && report.summary.outcome != POOL_HEALTHY)
		return error_set(&sim->rig->error, -EUCLEAN, "it ends %s",
				 report.summary.outcome == POOL_FAILED
					 ? "with files lost"
					 : "degraded");
	return rc;
}

static void take_stock(struct sim *sim)
{
	struct store_status *status = store_status(sim->rig->store);

	if (status->margin < (int)status->tolerance || status->read_only ||
	    status->segments_outdated)
		trial_fail(&sim->trial,
			   "after a repair: margin %d of %u, %ju outdated %s",
			   status->margin, status->tolerance,
			   (uintmax_t)status->segments_outdated,
			   status->why_read_only.text);
	for (uint64_t left = rig_disk_mask(sim->rig); left; left &= left - 1) {
		unsigned disk = bits_first(left);

		if (rig_member(sim->rig, status, disk))
			continue;
		ram_disk_free(sim->rig->disks[disk]);
		sim->rig->disks[disk] = NULL;
		if (disk == sim->old_disk) {
			ram_disk_free(sim->old_image);
			sim->old_image = NULL;
		}
	}
	sim->members = status->member_count;
	sim->tolerance = status->tolerance;
	sim->suspect = sim->dead = sim->read_only = sim->rolled_back = 0;
	sim->reshaping = false;
	sim_reset_faults(sim);
	free(status);
}

uint64_t sim_empty_disks(struct sim *sim)
{
	uint64_t empty = 0;

	for (uint64_t left = rig_disk_mask(sim->rig); left; left &= left - 1)
		if (!ram_disk_count(sim->rig->disks[bits_first(left)], ""))
			empty |= BIT(bits_first(left));
	return empty;
}

/* Rot shows in the status only once a scrub has met it. */
static void heal_as_advised(struct sim *sim)
{
	struct scrub_report report;

	owner_follow_advice(sim);
	if (sim->image || !sim->suspect)
		return;
	sim_worked(sim, rig_scrub(sim->rig, &report), "scrub");
	scrub_report_free(&report);
	owner_follow_advice(sim);
}

void sim_heal(struct sim *sim)
{
	uint64_t empty = sim_empty_disks(sim);

	if (sim->dead & ~empty)
		trial_fail(&sim->trial, "an empty disk was written to");
	/* Each attempt that is cut short uses up some disks. */
	if (bits_count(rig_disk_mask(sim->rig)) > RIG_DISKS_MAX / 2)
		sim->writes_to_cut = 0;
	sim->away = 0;
	sim_reset_faults(sim);
	store_probe(sim->rig->store);
	if (sim->trial.plan.mishaps)
		heal_as_advised(sim);
	else if (sim_worked(sim, 0, "probe") &&
		 sim_worked(sim, sim_replace(sim, empty), "replace"))
		sim_worked(sim, rig_repair(sim->rig, NULL), "repair");
	if (sim->image || !sim_worked(sim, scrub_to_health(sim), "scrub"))
		return;
	sim->trial.counts->heals++;
	take_stock(sim);
	if (sim->rig->options.degraded != (2 * sim->tolerance >= sim->members))
		sim_remount(sim);
}

void sim_settle(struct sim *sim)
{
	sim->writes_to_cut = 0;
	/* A remount may harm another disk. */
	while (sim->suspect || sim->reshaping)
		sim_heal(sim);
}

/* Until the change is complete, the weaker of the two shapes counts. */
void sim_expect_shape(struct sim *sim, const char *layout, unsigned members)
{
	struct rig_shape shape = { layout, members };

	trial_trace(&sim->trial, "reshape to %s on %u", layout, members);
	sim->tolerance = MIN(sim->tolerance, shape_tolerance(shape));
	if (members < sim->members)
		sim->tolerance = MIN(sim->tolerance, (members - 1) / 2);
}

static int change_shape(struct sim *sim, const struct store_status *status)
{
	struct rig *rig = sim->rig;
	struct store_format format = { 0 };
	struct backend *backend;

	switch (sim_draw(sim, 4)) {
	case 0:
		return sim_replace(sim,
				   BIT(sim_draw_disk(sim, rig_disk_mask(rig))));
	case 1:
		if (sim->members >= MEMBERS_MOST)
			return 0;
		sim_expect_shape(sim, status->layout, sim->members + 1);
		backend = rig_backend(rig, rig_add_disk(rig));
		return store_add(rig->store, &backend, 1, false, &rig->error);
	case 2:
		sim_expect_shape(sim, status->layout, sim->members - 1);
		return store_remove(
			rig->store,
			status->members[sim_draw(sim, sim->members)].id, false,
			&rig->error);
	default:
		format.layout =
			rig_shapes[sim_draw(sim, rig_shape_count)].layout;
		sim_expect_shape(sim, format.layout, sim->members);
		return store_convert(rig->store, &format, false, &rig->error);
	}
}

void sim_reshape(struct sim *sim)
{
	unsigned tolerance = sim->tolerance;
	struct store_status *status;
	int rc;

	if (sim->suspect || sim->reshaping || sim->rig->disk_bytes)
		return;
	status = store_status(sim->rig->store);
	sim->reshaping = true;
	rc = change_shape(sim, status);
	free(status);
	if (rc == -EINVAL && !sim->image) /* the layout does not fit */
		sim->tolerance = tolerance;
	else if (sim_worked(sim, rc, "reshape"))
		sim->trial.counts->reshapes++;
}

static const struct {
	unsigned permille;
	const char *name;
	void (*run)(struct sim *);
} events[] = {
	{ 710, NULL, sim_operate },
	{ 90, "flush", sim_flush },
	{ 40, "tick", sim_tick },
	{ 60, NULL, plan_cut },
	{ 20, NULL, harm },
	{ 10, NULL, bring_back },
	{ 20, "mend", sim_mend_a_little },
	{ 20, "heal", sim_heal },
	{ 15, "remount", sim_remount },
	{ 15, NULL, sim_reshape },
};

static void expect_right_counts(struct sim *sim)
{
	if (sim->rig->store && store_check_counts(sim->rig->store) == -EUCLEAN)
		trial_fail(&sim->trial, "the counts differ from a full count");
}

void sim_run_event(struct sim *sim)
{
	unsigned left = sim_draw(sim, 1000), i = 0;

	while (left >= events[i].permille)
		left -= events[i++].permille;
	if (events[i].name)
		trial_trace(&sim->trial, "%s", events[i].name);
	events[i].run(sim);
	if (!sim->image && !sim->starved)
		sim_worked(sim, trial_retier(&sim->trial), "retier");
	if (!sim->image && !sim->starved)
		sim_worked(sim, trial_recompress(&sim->trial), "recompress");
	if (!sim->image && !sim->starved)
		sim_worked(sim, trial_rewrap(&sim->trial), "rewrap");
	if (sim->trial.plan.shrink && !sim->image && !sim->starved)
		act_large(sim);
	/* In half of the trials the power is hardly ever on for long. */
	if (sim->trial.plan.seed % 2 && !sim->image && !sim_draw(sim, 2))
		plan_cut(sim);
	expect_right_counts(sim);
	sim_recover(sim);
}

static void run_mishap(struct sim *sim)
{
	static const struct {
		const char *name;
		void (*run)(struct sim *);
	} mishaps[] = {
		{ "audit", owner_audit },
		{ "read-only", mishap_read_only },
		{ "roll-back", mishap_roll_back },
		{ "roll-back", mishap_roll_back },
		{ "call-off", mishap_call_off },
		{ "small-replacement", mishap_small_replacement },
		{ "index", mishap_index },
		{ "descriptors", mishap_descriptors },
		{ "convert-full", mishap_convert_full },
		{ "other-program", mishap_other_program },
		{ "journal-tail", mishap_journal_tail },
		{ "copy", twins_copy },
		{ "use-copy", twins_use_copy },
		{ "exchange", twins_exchange },
		{ "exchange", twins_exchange },
	};
	unsigned i = sim_draw(sim, COUNT_OF(mishaps));

	for (unsigned tried = 1;
	     !strstr(mishaps[i].name, sim->trial.plan.mishaps); tried++) {
		if (tried == COUNT_OF(mishaps))
			trial_fail(&sim->trial, "no mishap has that name");
		i = (i + 1) % COUNT_OF(mishaps);
	}
	trial_trace(&sim->trial, "MISHAP %s", mishaps[i].name);
	mishaps[i].run(sim);
	sim->trial.counts->mishaps++;
	expect_right_counts(sim);
	sim_recover(sim);
}

/* No crash may have leaked space: with everything deleted, little is left. */
static void check_for_leaks(struct sim *sim)
{
	struct trial *trial = &sim->trial;
	struct rig *rig = sim->rig;

	sim->writes_to_cut = 0;
	sim_heal(sim);
	sim_worked(sim,
		   workload_empty(&trial->workload, rig->tree, trial->model),
		   "removing everything");
	trial_expect_empty(trial);
	for (unsigned i = 0; i < 4; i++)
		sim_tick(sim);
	sim_worked(sim, rig_close(rig), "close");
	for (uint64_t left = rig_disk_mask(rig) & ~sim->suspect; left;
	     left &= left - 1) {
		struct ram_disk *disk = rig->disks[bits_first(left)];
		char name[BACKEND_NAME_MAX];

		if (ram_disk_name(disk, "s", 0, name))
			trial_fail(trial, "disk %u keeps %s, with no file left",
				   bits_first(left), name);
		if (ram_disk_used(disk) > EMPTY_DISK_BYTES)
			trial_fail(trial, "an empty pool keeps %ju bytes",
				   (uintmax_t)ram_disk_used(disk));
	}
}

void simulate(const struct trial_plan *plan, struct trial_counts *counts)
{
	struct sim sim = { 0 };
	struct trial *trial = &sim.trial;

	trial_start(trial, plan, plan->seed % (plan->mishaps ? 3 : 5) == 0,
		    counts);
	sim.rig = trial->rig;
	sim.members = trial->plan.shape.disks;
	sim.tolerance = shape_tolerance(trial->plan.shape);
	sim_watch(&sim);
	for (trial->step = 1; trial->step <= plan->steps; trial->step++)
		if (plan->mishaps && !sim_draw(&sim, STEPS_A_MISHAP))
			run_mishap(&sim);
		else
			sim_run_event(&sim);
	twins_end(&sim);
	ram_disk_free(sim.old_image);
	sim.old_image = NULL;
	check_for_leaks(&sim);
	trial_end(trial);
}
