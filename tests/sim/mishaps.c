/* What operators and their hosts do to one pool. */
#include "codec/random.h"
#include "fs/store/extents.h"
#include "tests/sim/sim.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define FILLER_BYTES (8 * KIB)
/* The files' inodes count from 1. */
#define FILLER_FILE (BIT(40))

static bool make_suspect(struct sim *sim, unsigned disk)
{
	if (bits_count(sim->suspect | BIT(disk)) > sim->tolerance ||
	    sim->dead & BIT(disk))
		return false;
	sim->suspect |= BIT(disk);
	return true;
}

static void work(struct sim *sim, unsigned steps)
{
	static void (*const kinds[])(struct sim *) = {
		sim_operate, sim_operate,	sim_operate, sim_operate,
		sim_flush,   sim_mend_a_little, sim_tick,    owner_audit,
	};

	while (steps-- && !sim->image)
		kinds[sim_draw(sim, COUNT_OF(kinds))](sim);
}

void mishap_read_only(struct sim *sim)
{
	unsigned disk = sim_draw_disk(sim, rig_disk_mask(sim->rig));

	if (sim->reshaping || !make_suspect(sim, disk))
		return;
	sim->read_only |= BIT(disk);
	sim_reset_faults(sim);
}

/* Takes an image of a disk the first time, and puts it back the second. */
void mishap_roll_back(struct sim *sim)
{
	struct rig *rig = sim->rig;
	unsigned disk = sim->old_disk;

	if (!sim->old_image) {
		sim->old_disk = sim_draw_disk(sim, rig_disk_mask(rig));
		if (!(sim->suspect & BIT(sim->old_disk)))
			sim->old_image =
				ram_disk_clone(rig->disks[sim->old_disk]);
		return;
	}
	if (sim->reshaping || !make_suspect(sim, disk))
		return;
	sim_cut_now(sim);
	ram_disk_free(sim->image->disks[disk]);
	sim->image->disks[disk] = sim->old_image;
	sim->old_image = NULL;
	sim->rolled_back |= BIT(disk);
}

static uint32_t member_on(struct sim *sim, unsigned disk)
{
	struct store_status *status = store_status(sim->rig->store);
	uint32_t id = rig_member(sim->rig, status, disk);

	free(status);
	return id;
}

void mishap_call_off(struct sim *sim)
{
	struct rig *rig = sim->rig;

	sim_settle(sim);

	uint64_t disks = rig_disk_mask(rig);
	unsigned old = sim_draw_disk(sim, disks), members = sim->members;
	uint32_t id = member_on(sim, old);

	sim->reshaping = true;
	sim_worked(sim, sim_replace(sim, BIT(old)), "replace");
	work(sim, sim_draw(sim, 12));
	if (!sim_draw(sim, 3)) {
		sim_cut_now(sim);
		sim_recover(sim);
		sim->writes_to_cut = 0;
	}
	/* Unless it is complete already. */
	if (sim->suspect || !member_on(sim, old))
		return;

	uint32_t new = member_on(sim, bits_first(rig_disk_mask(rig) & ~disks));

	sim_worked(sim, store_remove(rig->store, new, false, &rig->error),
		   "calling the replacement off");
	work(sim, sim_draw(sim, 6));
	sim_worked(sim, rig_repair(rig, NULL), "moving back");

	struct store_status *status = store_status(rig->store);
	bool kept = rig_member(rig, status, old) == id &&
		    status->member_count == members;

	free(status);
	if (!kept)
		trial_fail(&sim->trial, "the disk that was to stay is gone");
}

/* Is refused, or else can be finished. */
void mishap_small_replacement(struct sim *sim)
{
	struct rig *rig = sim->rig;

	sim_settle(sim);

	unsigned old = sim_draw_disk(sim, rig_disk_mask(rig));
	uint64_t usual = rig->disk_bytes, used = ram_disk_used(rig->disks[old]);
	struct store_replacement replacement = { .old = member_on(sim, old) };

	rig->disk_bytes =
		1 + sim_draw(sim, roundup(used, 64 * KIB) + 512 * KIB);

	unsigned new = rig_add_disk(rig);

	rig->disk_bytes = usual;
	replacement.backend = rig_backend(rig, new);

	int rc = store_replace(rig->store, &replacement, 1, false, &rig->error);

	if (rc == -ENOSPC && ram_disk_count(rig->disks[new], ""))
		trial_fail(&sim->trial, "a refused disk was written to");
	if (rc != -ENOSPC && sim_worked(sim, rc, "replace"))
		sim_worked(sim, rig_repair(rig, NULL), "filling a small disk");
	ram_disk_limit(rig->disks[new], usual);
	sim->reshaping = true;
	sim_settle(sim);
}

void mishap_index(struct sim *sim)
{
	struct store *store = sim->rig->store;
	uint64_t mapped = 0;
	struct key key;

	sim->writes_to_cut = 0;
	if (store_begin(store, STORE_CHANGE, 0))
		return;
	/* To the store, an index that gives this back is damaged. */
	key_make(&key, KEY_EXTENT, FILLER_FILE);
	key_add_number(&key, 0);
	record_put(store, &key, "?", 1);
	extents_punch(store, FILLER_FILE, 0, UINT64_MAX, 0, &mapped);
	if (store_end(store, 0) != -EIO)
		trial_fail(&sim->trial, "the index did not fail");
	owner_expect_warning(sim, -EIO, "the index");
	sim->away = 0;
	sim_reset_faults(sim);
	if (!strstr(owner_look(sim).text, "ncfs umount"))
		trial_fail(&sim->trial, "no new mount is advised");
	rig_close(sim->rig);
	sim_reopen(sim);
}

static void expect_none_blamed(struct sim *sim)
{
	struct store_status *status = store_status(sim->rig->store);

	for (unsigned i = 0; i < status->member_count; i++)
		if (status->members[i].state != MEMBER_ONLINE)
			trial_fail(&sim->trial, "%s is blamed",
				   status->members[i].address);
	if (status->segments_damaged)
		trial_fail(&sim->trial, "shards are taken for damaged");
	free(status);
}

void mishap_descriptors(struct sim *sim)
{
	struct fault fault = { FAULT_ERROR, .error = -EMFILE };

	sim_settle(sim);
	sim_reset_faults(sim);
	if (sim_draw(sim, 2))
		fault.backends = sim_draw(sim, BIT(RIG_DISKS_MAX));
	faults_add(sim->rig->faults, &fault);
	sim->starved = true;
	work(sim, 1 + sim_draw(sim, 30));
	expect_none_blamed(sim);
	sim->starved = false;
	sim_reset_faults(sim);
	/* A rotten index can be built again only while the backends answer. */
	if (sim->trial.plan.shrink &&
	    strstr(owner_look(sim).text, "could not be built again")) {
		rig_close(sim->rig);
		sim_reopen(sim);
		sim_settle(sim);
	}
	/* The threads of a mount would try again by themselves. */
	store_probe(sim->rig->store);
	sim_tick(sim);
	if (!owner_look(sim).healthy)
		trial_fail(&sim->trial, "the host's limit has left its mark");
}

/* Writes beside the tree until `spare` of what df offers is left. */
static void fill(struct sim *sim, uint64_t spare)
{
	struct store *store = sim->rig->store;
	static uint8_t bytes[4 * FILLER_BYTES];
	struct store_space space;
	uint64_t mapped = 0;

	for (store_space(store, &space); space.free_bytes > spare;
	     store_space(store, &space)) {
		if (store_begin(store, STORE_GROW, sizeof(bytes)))
			return;
		if (sim->trial.plan.compress)
			random_fill(&sim->trial.random, bytes,
				    sizeof(bytes) -
					    sim_draw(sim, FILLER_BYTES));
		extents_write(store, FILLER_FILE, sim->filled, bytes,
			      sizeof(bytes), &mapped);
		sim->filled += sizeof(bytes);
		store_end(store, 0);
	}
}

static void empty(struct sim *sim)
{
	struct store *store = sim->rig->store;
	uint64_t mapped = 0;

	sim_worked(sim, store_begin(store, STORE_FREE, 0), "deleting");
	extents_punch(store, FILLER_FILE, 0, UINT64_MAX, 0, &mapped);
	sim_worked(sim, store_end(store, 0), "deleting");
	sim->filled = 0;
	sim_flush(sim);
}

/* What df offers during a conversion leaves room for it, and for a repair. */
void mishap_convert_full(struct sim *sim)
{
	struct rig *rig = sim->rig;
	struct store_format format = {
		.layout = rig_shapes[sim_draw(sim, rig_shape_count)].layout
	};
	struct store_space space;

	if (!rig->disk_bytes)
		return;
	sim_settle(sim);
	store_space(rig->store, &space);
	fill(sim, sim_draw(sim, space.free_bytes + 1));

	int rc = store_convert(rig->store, &format, false, &rig->error);

	if (rc != -EINVAL && rc != -ENOSPC && sim_worked(sim, rc, "convert")) {
		unsigned disk = sim_draw_disk(sim, rig_disk_mask(rig));

		sim_expect_shape(sim, format.layout, sim->members);
		sim->reshaping = true;
		sim_mend_a_little(sim);
		fill(sim, 0);
		sim_flush(sim);
		if (sim_draw(sim, 2) && make_suspect(sim, disk)) {
			sim->dead |= BIT(disk);
			ram_disk_wipe(rig->disks[disk]);
		}
		sim_settle(sim);
	}
	empty(sim);
}

/* Sets records that do not compress, or with no `len` deletes them. */
static int put_notes(struct sim *sim, unsigned count, size_t len,
		     enum store_intent intent)
{
	struct store *store = sim->rig->store;
	uint8_t bytes[FILLER_BYTES];
	int rc = 0;

	for (unsigned i = 0; !rc && i < count; i++) {
		struct key key;

		key_make(&key, KEY_NOTE, i);
		random_fill(&sim->trial.random, bytes, len);
		rc = store_begin(store, intent, 0);
		if (rc)
			break;
		if (len)
			record_put(store, &key, bytes, len);
		else
			record_delete(store, &key);
		rc = store_end(store, 0);
	}
	if (rc != -ENOSPC || intent == STORE_FREE)
		sim_worked(sim, rc, "changing a record");
	return rc;
}

/* For a while there is room for the journal, but for no checkpoint. */
static void crowd_out_checkpoints(struct sim *sim, uint64_t slack)
{
	for (unsigned i = 0; i < slack / FILLER_BYTES * 2 / 3; i++)
		put_notes(sim, 1, FILLER_BYTES, STORE_CHANGE);
	for (unsigned i = 0; i < 140; i++) {
		put_notes(sim, 1, FILLER_BYTES / 128, STORE_CHANGE);
		sim_tick(sim);
	}
}

void mishap_other_program(struct sim *sim)
{
	struct rig *rig = sim->rig;
	bool crowded = !rig->disk_bytes && !sim_draw(sim, 3);
	uint64_t slack = crowded ? 256 * KIB : sim_draw(sim, 3) * 100 * KIB;
	unsigned notes = crowded ? 40 : 0;

	sim_settle(sim);
	put_notes(sim, notes, FILLER_BYTES, STORE_GROW);
	sim_tick(sim);

	uint64_t disks = rig_disk_mask(rig);

	if (!crowded && sim_draw(sim, 2))
		disks &= sim_draw(sim, BIT(RIG_DISKS_MAX));
	for (uint64_t left = disks; left; left &= left - 1) {
		struct ram_disk *disk = rig->disks[bits_first(left)];

		ram_disk_limit(disk, ram_disk_used(disk) + slack);
	}
	sim->squeezed = true;
	store_probe(rig->store);
	if (crowded)
		crowd_out_checkpoints(sim, slack);
	work(sim, sim_draw(sim, 40));
	if (!sim_draw(sim, 3)) {
		rig_crash(rig);
		sim_reset_faults(sim);
		if (sim_worked(sim, owner_open(sim), "open"))
			sim_take_tree(sim);
		work(sim, sim_draw(sim, 10));
	}
	for (uint64_t left = disks; left; left &= left - 1)
		ram_disk_limit(rig->disks[bits_first(left)], rig->disk_bytes);
	store_probe(rig->store);
	sim->squeezed = false;
	sim_tick(sim);
	sim->reshaping = true;
	sim_settle(sim);
	put_notes(sim, notes + crowded, 0, STORE_FREE);
	sim_flush(sim);
}

static void rot_last_frame(struct sim *sim, struct ram_disk *disk)
{
	size_t len;
	uint8_t *bytes = ram_disk_get(disk, sim->journal, &len);
	uint64_t at = sim->frame_at + sim_draw(sim, sim->frame_len);

	bytes[at] ^= (uint8_t)BIT(sim_draw(sim, 8));
	ram_disk_set(disk, sim->journal, bytes,
		     at > sim->frame_at && sim_draw(sim, 2) ? at : len);
	free(bytes);
}

/* For one mount, the only copy of the last synced frame is a rotten one. */
void mishap_journal_tail(struct sim *sim)
{
	struct rig *rig = sim->rig;

	sim_settle(sim);
	if (!sim->tolerance)
		return;
	for (unsigned i = 0; i < 2; i++) {
		sim_operate(sim);
		sim_flush(sim);
	}

	unsigned rotten =
		sim_draw_disk(sim, sim->frame_disks | !sim->frame_disks);

	if (!sim->frame_disks || !rig->disks[rotten] ||
	    !ram_disk_count(rig->disks[rotten], sim->journal))
		return;
	rig_crash(rig);
	rot_last_frame(sim, rig->disks[rotten]);
	sim->suspect = BIT(rotten);
	sim->away = sim->frame_disks & ~BIT(rotten);
	sim_reset_faults(sim);
	rig->options.degraded = false;
	if (rig_open(rig) == 0) {
		if (owner_look(sim).healthy)
			trial_fail(&sim->trial, "healthy with disks away");
		store_tick(rig->store);
		rig_close(rig);
	}
	sim->away = 0;
	sim_reopen(sim);
}
