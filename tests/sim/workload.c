#include "tests/sim/step.h"

#include "codec/random.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#define SHARING_ONE_IN 4

/* A name in a directory. */
struct place {
	struct node *dir;
	uint8_t *child;
	const char *name;
};

struct timespec workload_clock(void *context)
{
	return (struct timespec){ ((struct workload *)context)->now, 0 };
}

size_t draw(const struct step *step, uint64_t bound)
{
	return random_below(&step->workload->random, bound);
}

size_t draw_len(const struct step *step, size_t most)
{
	size_t len = 1 + draw(step, MAX(most >> draw(step, 8), 1));

	return draw(step, 4) ? len : MIN(roundup(len, 4096), most);
}

struct node *draw_node(const struct step *step, mode_t type)
{
	struct node *found = NULL;
	unsigned seen = 0;

	for (unsigned i = MODEL_ROOT; i < MODEL_NODES; i++)
		if ((step->model->nodes[i].mode & S_IFMT) == type &&
		    !draw(step, ++seen))
			found = &step->model->nodes[i];
	return found;
}

static struct place place_of(struct node *dir, size_t name)
{
	return (struct place){ dir, &dir->children[name], model_names[name] };
}

static struct place draw_place(const struct step *step)
{
	struct node *dir = draw_node(step, S_IFDIR);

	return place_of(dir, draw(step, MODEL_NAMES));
}

static void place_set(const struct step *step, struct place place, size_t child)
{
	struct node *old = &step->model->nodes[*place.child];

	if (child)
		step->model->nodes[child].names++;
	if (*place.child && --old->names == 0 && !old->held)
		node_clear(old);
	*place.child = (uint8_t)child;
	place.dir->mtime = step->workload->now;
}

static bool is_empty(const struct node *node)
{
	static const uint8_t none[MODEL_NAMES];

	return memcmp(node->children, none, sizeof(none)) == 0;
}

static bool contains(const struct model *model, const struct node *top,
		     const struct node *node)
{
	for (unsigned i = 0; i < MODEL_NAMES; i++)
		if (top->children[i] &&
		    contains(model, &model->nodes[top->children[i]], node))
			return true;
	return top == node;
}

uint8_t *file_edit(const struct step *step, struct node *file, size_t size)
{
	struct buffer *bytes = buffer_new(size);
	size_t kept = MIN(size, file->bytes->size);

	memcpy(bytes->data, file->bytes->data, kept);
	memset(bytes->data + kept, 0, size - kept);
	buffer_drop(file->bytes);
	file->bytes = bytes;
	file->mtime = step->workload->now;
	return bytes->data;
}

static int do_make(const struct step *step)
{
	static const mode_t types[] = { S_IFREG, S_IFREG, S_IFREG, S_IFREG,
					S_IFDIR, S_IFDIR, S_IFLNK };
	const struct tree_new what = {
		.mode = types[draw(step, COUNT_OF(types))] | 0777,
		.uid = (uid_t)draw(step, 1000),
		.target = "../some/where",
	};
	struct node *node = draw_node(step, 0);
	struct place place = draw_place(step);
	bool unnamed = S_ISREG(what.mode) && !draw(step, 6);
	struct tree_entry entry = { 0 };
	int rc;

	if (!node || *place.child)
		return SKIPPED;
	rc = tree_make(step->tree, place.dir->ino, unnamed ? NULL : place.name,
		       &what, &entry);
	*node = (struct node){ .mode = what.mode,
			       .ino = rc ? 0 : entry.stat.st_ino,
			       .uid = what.uid,
			       .held = unnamed,
			       .linkable = unnamed,
			       .mtime = step->workload->now,
			       .birth = step->workload->now,
			       .flags = S_ISLNK(what.mode) ? 0
							   : place.dir->flags };
	if (!rc && !unnamed)
		tree_forget(step->tree, node->ino, 1);
	if (!S_ISDIR(what.mode)) {
		size_t len = S_ISLNK(what.mode) ? strlen(what.target) : 0;

		node->bytes = buffer_new(len);
		memcpy(node->bytes->data, what.target, len);
	}
	if (!unnamed)
		place_set(step, place, node - step->model->nodes);
	describe(step, "make %ju, mode %o", (uintmax_t)node->ino, what.mode);
	return rc;
}

static int do_link(const struct step *step)
{
	struct node *file = draw_node(step, S_IFREG);
	struct place place = draw_place(step);
	struct tree_entry entry;
	int rc;

	if (!file || !(file->names || file->linkable) || *place.child)
		return SKIPPED;
	file->linkable = false;
	describe(step, "link %ju", (uintmax_t)file->ino);
	place_set(step, place, file - step->model->nodes);
	rc = tree_link(step->tree, file->ino, place.dir->ino, place.name,
		       &entry);
	if (!rc)
		tree_forget(step->tree, file->ino, 1);
	return rc;
}

static int remove_at(const struct step *step, struct place place)
{
	const struct node *node = &step->model->nodes[*place.child];
	bool is_dir = S_ISDIR(node->mode);

	if (!*place.child || !is_empty(node))
		return SKIPPED;
	describe(step, "remove %ju", (uintmax_t)node->ino);
	place_set(step, place, 0);
	return (is_dir ? tree_rmdir : tree_unlink)(step->tree, place.dir->ino,
						   place.name);
}

static int do_remove(const struct step *step)
{
	return remove_at(step, draw_place(step));
}

static int do_rename(const struct step *step)
{
	struct place from = draw_place(step), to = draw_place(step);
	uint8_t moved = *from.child, other = *to.child;
	struct node *a = &step->model->nodes[moved];
	struct node *b = &step->model->nodes[other];
	bool exchange = other && !draw(step, 3);

	if (!moved || moved == other || contains(step->model, a, to.dir) ||
	    (other && contains(step->model, b, from.dir)))
		return SKIPPED;
	if (other && !exchange &&
	    (S_ISDIR(a->mode) != S_ISDIR(b->mode) || !is_empty(b)))
		return SKIPPED;
	describe(step, "%s %ju and %ju", exchange ? "exchange" : "rename",
		 (uintmax_t)a->ino, (uintmax_t)b->ino);
	if (exchange) {
		*from.child = other;
		*to.child = moved;
		from.dir->mtime = to.dir->mtime = step->workload->now;
	} else {
		place_set(step, to, moved);
		place_set(step, from, 0);
	}
	return tree_rename(step->tree, from.dir->ino, from.name, to.dir->ino,
			   to.name, exchange ? RENAME_EXCHANGE : 0);
}

/* Leaves noise, or makes it one byte, a few, or a run that repeats. */
static void thin_out(const struct step *step, uint8_t *bytes, size_t len)
{
	static const uint8_t masks[] = { 0xff, 0xff, 0x3f, 0x03, 0 };
	uint8_t mask = masks[draw(step, COUNT_OF(masks))];
	size_t period = draw(step, 4) ? len : 1 + draw(step, 4096);

	for (size_t i = 0; i < len; i++)
		bytes[i] = bytes[i % period] & mask;
}

static int do_write(const struct step *step)
{
	struct node *file = draw_node(step, S_IFREG);
	size_t most = step->workload->file_bytes, len = draw_len(step, most);
	size_t at = draw_len(step, most + 1) - 1;
	uint8_t *bytes;

	if (!file)
		return SKIPPED;
	if (file->bytes->size < most && !draw(step, 3))
		at = file->bytes->size;
	describe(step, "write %ju at %zu, %zu bytes", (uintmax_t)file->ino, at,
		 len);
	bytes = file_edit(step, file, MAX(file->bytes->size, at + len)) + at;
	random_fill(&step->workload->random, bytes, len);
	if (step->workload->compressible)
		thin_out(step, bytes, len);
	memset(node_edit_uses(file, at + len) + at, USE_DATA, len);
	return tree_write(step->tree, file->ino, at, bytes, len);
}

static int do_truncate(const struct step *step)
{
	struct node *file = draw_node(step, S_IFREG);
	size_t size = draw_len(step, step->workload->file_bytes) - 1;
	struct stat stat = { .st_size = (off_t)size };

	if (!file || size == file->bytes->size)
		return SKIPPED;
	describe(step, "truncate %ju to %zu", (uintmax_t)file->ino, size);
	if (size < file->bytes->size) {
		uint8_t *uses = node_edit_uses(file, size);

		memset(uses + size, USE_HOLE, file->uses->size - size);
	}
	file_edit(step, file, size);
	return tree_setattr(step->tree, file->ino, TREE_SIZE, &stat);
}

struct node *draw_range(const struct step *step, size_t *at, size_t *len)
{
	struct node *file = draw_node(step, S_IFREG);

	if (!file || !file->bytes->size)
		return NULL;
	*at = draw(step, file->bytes->size);
	*len = draw_len(step, file->bytes->size - *at);
	return file;
}

static int do_punch(const struct step *step)
{
	size_t at, len;
	struct node *file = draw_range(step, &at, &len);

	if (!file)
		return SKIPPED;
	describe(step, "punch %ju at %zu, %zu bytes", (uintmax_t)file->ino, at,
		 len);
	memset(file_edit(step, file, file->bytes->size) + at, 0, len);
	memset(node_edit_uses(file, at + len) + at, USE_HOLE, len);
	return tree_allocate(step->tree, file->ino,
			     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at,
			     len);
}

static int do_reserve(const struct step *step)
{
	struct node *file = draw_node(step, S_IFREG);
	size_t most = step->workload->file_bytes, len = draw_len(step, most);
	size_t at = draw_len(step, most + 1) - 1;
	bool zero = !draw(step, 3), keep_size = draw(step, 2);

	if (!file)
		return SKIPPED;
	describe(step, "reserve %ju at %zu, %zu bytes", (uintmax_t)file->ino,
		 at, len);

	size_t size = MAX(file->bytes->size, keep_size ? 0 : at + len);
	uint8_t *bytes = file_edit(step, file, size);
	uint8_t *uses = node_edit_uses(file, at + len);

	for (size_t i = at; i < at + len; i++) {
		if (zero || uses[i] == USE_HOLE)
			uses[i] = USE_RESERVED;
		if (zero && i < size)
			bytes[i] = 0;
	}
	return tree_allocate(step->tree, file->ino,
			     (zero ? FALLOC_FL_ZERO_RANGE : 0) |
				     (keep_size ? FALLOC_FL_KEEP_SIZE : 0),
			     at, len);
}

/* The flags that lock are stored as these are, and would only stop the rest. */
static int do_flags(const struct step *step)
{
	struct node *node = draw_node(step, draw(step, 4) ? S_IFREG : S_IFDIR);

	if (!node)
		return SKIPPED;
	describe(step, "set the flags of %ju", (uintmax_t)node->ino);
	node->flags ^= draw(step, 2) ? TREE_NO_DUMP : TREE_NO_ATIME;
	return tree_setflags(step->tree, node->ino, node->flags);
}

static int do_read(const struct step *step)
{
	size_t at, len;
	struct node *file = draw_range(step, &at, &len);
	struct tree_data data;
	int rc;

	if (!file)
		return SKIPPED;
	describe(step, "read %ju at %zu, %zu bytes", (uintmax_t)file->ino, at,
		 len);
	rc = tree_read(step->tree, file->ino, at, len, &data);
	if (rc)
		return rc;
	if (data.len != len ||
	    memcmp(data.bytes, file->bytes->data + at, len) != 0)
		rc = -EBADMSG;
	buffer_drop(data.buffer);
	return rc;
}

static int do_chown(const struct step *step)
{
	struct node *node = draw_node(step, draw(step, 4) ? S_IFREG : S_IFDIR);
	struct stat stat = { 0 };

	if (!node)
		return SKIPPED;
	describe(step, "chown and chmod %ju", (uintmax_t)node->ino);
	stat.st_uid = node->uid = (uid_t)draw(step, 1000);
	stat.st_mode = node->mode = (node->mode & S_IFMT) | draw(step, 01000);
	return tree_setattr(step->tree, node->ino, TREE_MODE | TREE_UID, &stat);
}

static int do_xattr(const struct step *step)
{
	struct node *node = draw_node(step, draw(step, 4) ? S_IFREG : S_IFDIR);
	size_t x = draw(step, MODEL_XATTRS), len = draw_len(step, 2000) - 1;
	bool remove;

	if (!node)
		return SKIPPED;
	remove = node->xattrs[x] && draw(step, 2);
	describe(step, "%s an xattr of %ju", remove ? "remove" : "set",
		 (uintmax_t)node->ino);
	buffer_drop(node->xattrs[x]);
	node->xattrs[x] = remove ? NULL : buffer_new(len);
	if (remove)
		return tree_removexattr(step->tree, node->ino, model_xattrs[x]);
	random_fill(&step->workload->random, node->xattrs[x]->data, len);
	return tree_setxattr(step->tree, node->ino, model_xattrs[x],
			     node->xattrs[x]->data, len, 0);
}

static void release(const struct step *step, struct node *file)
{
	tree_forget(step->tree, file->ino, 1);
	file->held = false;
	if (!file->names)
		node_clear(file);
}

bool release_all(const struct step *step)
{
	bool any = false;

	for (unsigned i = 0; i < MODEL_NODES; i++) {
		struct node *node = &step->model->nodes[i];

		any |= node->held;
		if (node->held)
			release(step, node);
	}
	return any;
}

static int do_open_or_close(const struct step *step)
{
	struct node *file = draw_node(step, S_IFREG);
	struct tree_entry entry;

	if (!file)
		return SKIPPED;
	describe(step, "%s %ju", file->held ? "close" : "open",
		 (uintmax_t)file->ino);
	if (file->held) {
		release(step, file);
		return 0;
	}
	file->held = true;
	return tree_lookup(step->tree, file->ino, ".", &entry);
}

int workload_step(struct workload *workload, struct tree *tree,
		  struct model *model)
{
	static const struct {
		unsigned percent;
		int (*run)(const struct step *);
	} operations[] = {
		{ 36, do_write },  { 12, do_make },    { 10, do_read },
		{ 3, do_reserve }, { 1, do_flags },    { 10, do_remove },
		{ 9, do_rename },  { 4, do_truncate }, { 4, do_punch },
		{ 4, do_xattr },   { 2, do_link },     { 3, do_open_or_close },
		{ 2, do_chown },
	};
	const struct step step = { workload, tree, model };
	int rc = SKIPPED;

	workload->now++;
	if (workload->shares && !draw(&step, SHARING_ONE_IN))
		rc = do_sharing(&step);
	while (rc == SKIPPED) {
		size_t left = draw(&step, 100), i = 0;

		while (left >= operations[i].percent)
			left -= operations[i++].percent;
		rc = operations[i].run(&step);
	}
	return rc;
}

static int empty_dir(const struct step *step, struct node *dir)
{
	int rc = 0;

	for (unsigned i = 0; rc >= 0 && i < MODEL_NAMES; i++) {
		if (dir->children[i])
			rc = empty_dir(step,
				       &step->model->nodes[dir->children[i]]);
		if (rc >= 0)
			rc = remove_at(step, place_of(dir, i));
	}
	return MIN(rc, 0);
}

int workload_empty(struct workload *workload, struct tree *tree,
		   struct model *model)
{
	const struct step step = { workload, tree, model };
	int rc = delete_snapshots(&step);

	release_all(&step);
	return rc ? rc : empty_dir(&step, &model->nodes[MODEL_ROOT]);
}
