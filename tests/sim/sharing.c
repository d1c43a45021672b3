/* The workload's operations on snapshots and clones. */
#include "fs/base/util.h"
#include "fs/store/mend.h"
#include "fs/tree/inode.h"
#include "tests/sim/changes.h"
#include "tests/sim/step.h"

#include <errno.h>
#include <string.h>

static const struct shot *draw_shot(const struct step *step)
{
	const struct model *model = step->model;

	return model->shot_count ? &model->shots[draw(step, model->shot_count)]
				 : NULL;
}

static int find(const struct step *step, const struct shot *shot,
		struct snapshot *snapshot)
{
	struct store *store = step->tree->store;
	int rc = store_begin(store, STORE_READ, 0);

	return rc ? rc
		  : store_end(store,
			      snapshot_by_name(store, shot->name, snapshot));
}

/* Only in the model. Returns its name. */
static const char *shoot(const struct step *step)
{
	char name[SHOT_NAME_BYTES];

	snprintf(name, sizeof(name), "at %u", (unsigned)step->workload->now);
	return model_shoot(step->model, name)->name;
}

static int do_snapshot(const struct step *step)
{
	if (step->model->shot_count == MODEL_SHOTS)
		return SKIPPED;

	const char *name = shoot(step);

	describe(step, "take the snapshot %s", name);
	return tree_snapshot(step->tree, name, false);
}

static int delete_shot(const struct step *step, const struct shot *shot)
{
	char name[SHOT_NAME_BYTES];

	memcpy(name, shot->name, sizeof(name));
	describe(step, "delete the snapshot %s", name);
	model_drop_shot(step->model, shot);
	return tree_delete_snapshot(step->tree, name);
}

static int do_delete(const struct step *step)
{
	const struct shot *shot = draw_shot(step);

	return shot ? delete_shot(step, shot) : SKIPPED;
}

/* Of data. The room that is withheld for reservations is none. */
static uint64_t bytes_used(struct tree *tree)
{
	struct store_space space;

	store_space(tree->store, &space);
	return space.used_bytes - reserved_margin(tree, 0);
}

/* What is live in a compressed segment counts as a byte at least. */
static uint64_t rounding_of(const struct step *step)
{
	struct segment_health health = { 0 };
	uint64_t count = 0;

	while (step->workload->compressible &&
	       !store_segment_next(step->tree->store, health.id, &health))
		count++;
	return count;
}

/* Deleting a snapshot must free just what the list has promised. */
static int do_delete_and_weigh(const struct step *step)
{
	struct store *store = step->tree->store;
	const struct shot *shot = draw_shot(step);
	struct snapshot snapshot = { 0 };
	uint64_t promised = 0;

	if (!shot || step->tree->orphans_stalled.len)
		return SKIPPED;
	describe(step, "weigh the snapshot %s", shot->name);

	int rc = store_settle_snapshots(store);
	uint64_t before = bytes_used(step->tree), rounding = rounding_of(step);

	if (!rc)
		rc = find(step, shot, &snapshot);
	if (!rc)
		rc = store_snapshot_bytes(store, snapshot.id, &promised);
	if (!rc)
		rc = delete_shot(step, shot);
	if (rc || store_settle_snapshots(store))
		return rc;

	uint64_t freed = before - bytes_used(step->tree);

	/* Bytes that the cleaner has written off go with their segment. */
	if (step->workload->compressible && step->workload->may_fill)
		freed = MIN(freed, promised);
	return MAX(freed, promised) - MIN(freed, promised) <= rounding
		       ? 0
		       : -EBADMSG;
}

static int do_roll_back(const struct step *step)
{
	const struct shot *shot = draw_shot(step);

	if (!shot || step->model->shot_count == MODEL_SHOTS)
		return SKIPPED;
	describe(step, "close all files");
	if (release_all(step))
		return 0;

	const char *undo_name = shoot(step);

	describe(step, "roll back to %s, from %s", shot->name, undo_name);
	model_roll_back(step->model, shot);
	return tree_roll_back(step->tree, shot->name, undo_name);
}

static void clone_in_model(const struct step *step, const struct node *source,
			   size_t from, struct node *target, size_t to,
			   size_t len)
{
	struct buffer *bytes = buffer_hold(source->bytes);
	struct buffer *uses = source->uses ? buffer_hold(source->uses) : NULL;
	uint8_t *new_uses = node_edit_uses(target, to + len) + to;

	memcpy(file_edit(step, target, MAX(target->bytes->size, to + len)) + to,
	       bytes->data + from, len);
	for (size_t i = 0; i < len; i++)
		if (uses && from + i < uses->size &&
		    uses->data[from + i] == USE_DATA)
			new_uses[i] = USE_DATA;
		else if (new_uses[i] == USE_DATA)
			new_uses[i] = USE_HOLE;
	buffer_drop(bytes);
	buffer_drop(uses);
}

static int do_clone(const struct step *step)
{
	const struct shot *shot = draw(step, 3) ? NULL : draw_shot(step);
	const struct step in = { step->workload, step->tree,
				 shot ? shot->tree : step->model };
	struct snapshot snapshot = { 0 };
	size_t from, len, to = draw_len(step, step->workload->file_bytes) - 1;
	const struct node *source = draw_range(&in, &from, &len);
	struct node *target = draw_node(step, S_IFREG);

	if (source && !draw(step, 3)) {
		from = to = 0;
		len = source->bytes->size;
	}
	if (!source || !target || to + len > 4 * step->workload->file_bytes ||
	    (source == target && from < to + len && to < from + len))
		return SKIPPED;
	describe(step, "clone %ju %s at %zu to %ju at %zu, %zu bytes",
		 (uintmax_t)source->ino, shot ? shot->name : "now", from,
		 (uintmax_t)target->ino, to, len);

	uint64_t done = len;
	int rc = shot ? find(step, shot, &snapshot) : 0;

	clone_in_model(step, source, from, target, to, len);
	if (!rc)
		rc = tree_clone(step->tree, snapshot.base + source->ino, from,
				target->ino, to, &done);
	return rc || done == len ? rc : -EBADMSG;
}

static int do_compare(const struct step *step)
{
	const struct shot *old = draw_shot(step);
	const struct shot *new = draw(step, 2) ? draw_shot(step) : NULL;
	struct snapshot sides[2] = { 0 };
	struct tree_diff diff;

	if (!old)
		return SKIPPED;
	describe(step, "compare %s with %s", old->name,
		 new ? new->name : "now");

	int rc = find(step, old, &sides[0]);

	if (!rc && new)
		rc = find(step, new, &sides[1]);
	if (!rc)
		rc = tree_compare(step->tree->store, &sides[0],
				  new ? &sides[1] : NULL, &diff);
	if (rc)
		return rc;
	if (!changes_are_right(old->tree, new ? new->tree : step->model, &diff))
		rc = -EBADMSG;
	tree_diff_free(&diff);
	return rc;
}

int do_sharing(const struct step *step)
{
	static int (*const operations[])(const struct step *) = {
		do_snapshot,  do_snapshot,  do_snapshot,
		do_delete,    do_delete,    do_delete_and_weigh,
		do_roll_back, do_roll_back, do_clone,
		do_clone,     do_clone,	    do_clone,
		do_compare,   do_compare,
	};

	return operations[draw(step, COUNT_OF(operations))](step);
}

/* The newest first, as they may leave no room to restore an older one. */
int delete_snapshots(const struct step *step)
{
	const struct model *model = step->model;
	int rc = 0;

	while (!rc && model->shot_count)
		rc = delete_shot(step, &model->shots[model->shot_count - 1]);
	return rc;
}
