#include "tests/sim/rig.h"

#include "codec/random.h"
#include "fs/store/keyring.h"
#include "tests/sim/forge.h"
#include "tests/support/unit.h"

#include <assert.h>
#include <fcntl.h>
#include <fts.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

const struct rig_shape rig_shapes[] = {
	{ "raid5", 3 },	   { "raid6", 5 },     { "raid6", 4 },
	{ "rs:3+2", 7 },   { "rs:4+3", 7 },    { "mirror:2", 3 },
	{ "raid1", 2 },	   { "raid1", 3 },     { "raid0", 2 },
	{ "embr", 4 },	   { "embr:3", 5 },    { "fr", 5 },
	{ "lrc:7,3", 7 },  { "lrc:4+2+1", 7 }, { "src:3+2", 5 },
	{ "clay:3+2", 5 }, { "fmsr", 5 },
};
const unsigned rig_shape_count = COUNT_OF(rig_shapes);

unsigned shape_tolerance(struct rig_shape shape)
{
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;
	unsigned tolerance;

	if (layout_new(shape.layout, shape.disks, NULL, 0, &layout, why))
		return 0;
	tolerance = layout->tolerance;
	layout_free(layout);
	return tolerance;
}

struct rig *rig_new(uint64_t seed)
{
	struct rig *rig = memory_new(1, sizeof(*rig));
	/* The index is rebuilt thousands of times, so keep it off the disk. */
	const char *parent = access("/dev/shm", W_OK) ? P_tmpdir : "/dev/shm";

	log_to_stderr(getenv("NCFS_SIM_TRACE") != NULL);
	rig->random = seed;
	rig->faults = faults_new(random_next(&rig->random));
	rig->scratch = memory_printf("%s/ncfs-sim.XXXXXX", parent);
	if (!mkdtemp(rig->scratch))
		abort();
	rig->options.holder = "a test";
	rig->options.manual = true;
	return rig;
}

void rig_use_passphrase(struct rig *rig, const char *passphrase)
{
	keyring_free(rig->options.keyring);
	rig->passphrase = passphrase;
	rig->options.keyring =
		passphrase ? keyring_new(passphrase, strlen(passphrase), 1)
			   : NULL;
}

struct rig *rig_clone(const struct rig *rig, struct ram_disk *const *disks)
{
	struct rig *clone = rig_new(rig->random + 1);

	for (unsigned i = 0; i < RIG_DISKS_MAX; i++)
		clone->disks[i] = disks[i] ? ram_disk_clone(disks[i]) : NULL;
	clone->disks_made = rig->disks_made;
	clone->disk_bytes = rig->disk_bytes;
	memcpy(clone->id, rig->id, sizeof(rig->id));
	clone->options = rig->options;
	clone->options.keyring = NULL;
	rig_use_passphrase(clone, rig->passphrase);
	clone->tree_options = rig->tree_options;
	return clone;
}

void rig_free(struct rig *rig)
{
	rig_crash(rig);
	unit_remove(rig->scratch);
	for (unsigned i = 0; i < RIG_DISKS_MAX; i++)
		ram_disk_free(rig->disks[i]);
	faults_free(rig->faults);
	keyring_free(rig->options.keyring);
	index_copy_free(&rig->index_copy);
	free(rig->scratch);
	free(rig);
}

uint64_t rig_disk_mask(const struct rig *rig)
{
	uint64_t mask = 0;

	for (unsigned i = 0; i < RIG_DISKS_MAX; i++)
		mask |= rig->disks[i] ? BIT(i) : 0;
	return mask;
}

unsigned rig_add_disk(struct rig *rig)
{
	unsigned disk = bits_first(~rig_disk_mask(rig));
	char address[32];

	assert(disk < RIG_DISKS_MAX);
	snprintf(address, sizeof(address), "/disk%u", rig->disks_made++);
	rig->disks[disk] = ram_disk_new(address, rig->disk_bytes);
	if (random_below(&rig->random, 2))
		ram_disk_pad(rig->disks[disk], 8 * KIB);
	return disk;
}

struct backend *rig_backend(struct rig *rig, unsigned disk)
{
	return faults_wrap(rig->faults, disk,
			   ram_backend_new(rig->disks[disk]));
}

uint32_t rig_member(struct rig *rig, const struct store_status *status,
		    unsigned disk)
{
	struct backend *backend = ram_backend_new(rig->disks[disk]);
	uint32_t id = 0;

	for (unsigned i = 0; i < status->member_count; i++)
		if (strcmp(status->members[i].address, backend->address) == 0)
			id = status->members[i].id;
	backend->ops->close(backend);
	return id;
}

int rig_create(struct rig *rig, struct rig_shape shape, uint64_t segment_bytes)
{
	const struct store_format format = { .layout = shape.layout,
					     .block_bytes = BLOCK_BYTES_MIN,
					     .segment_bytes = segment_bytes,
					     .keyring = rig->options.keyring };
	struct backend *backends[RIG_DISKS_MAX] = { 0 };
	int rc;

	for (unsigned i = 0; i < shape.disks; i++)
		backends[i] = rig_backend(rig, rig_add_disk(rig));
	rc = store_create(backends, shape.disks, &format, rig->id, &rig->error);
	for (unsigned i = 0; i < shape.disks; i++)
		backends[i]->ops->close(backends[i]);
	return rc;
}

static char *cache_dir(struct rig *rig)
{
	snprintf(rig->cache_dir, sizeof(rig->cache_dir), "%s/host%u",
		 rig->scratch, rig->host);
	return rig->cache_dir;
}

static void note_building(void *context, uint64_t done, uint64_t total)
{
	struct rig *rig = context;

	assert(done <= total);
	rig->built = true;
}

int rig_open(struct rig *rig)
{
	const struct recovery_options recovery = {
		.mode = rig->options.manual ? RECOVERY_MANUAL
					    : RECOVERY_BACKGROUND,
	};
	struct backend *backends[RIG_DISKS_MAX] = { 0 };
	struct store *store;
	unsigned count = 0;
	int rc;

	for (uint64_t left = rig_disk_mask(rig); left; left &= left - 1) {
		uint64_t at = random_below(&rig->random, count + 1);

		backends[count++] = backends[at];
		backends[at] = rig_backend(rig, bits_first(left));
	}
	rig_use_passphrase(rig, rig->passphrase); /* as a new process would */
	rig->options.cache_dir = cache_dir(rig);
	rig->options.progress = note_building;
	rig->options.progress_context = rig;
	rig->built = false;
	rig->options.seed = random_next(&rig->random) | 1;
	rc = store_open(backends, count, rig->id, &rig->options, &store,
			&rig->error);
	if (rc)
		return rc;
	rc = tree_open(store, &rig->tree_options, &rig->tree, &rig->error);
	if (rc) {
		store_abandon(store);
		return rc;
	}
	rig->store = store;
	rig->recovery = recovery_new(store, &recovery);
	return 0;
}

static struct store *detach(struct rig *rig)
{
	struct store *store = rig->store;

	store_wind_up(store);
	recovery_free(rig->recovery);
	tree_close(rig->tree);
	rig->store = NULL;
	rig->tree = NULL;
	rig->recovery = NULL;
	return store;
}

int rig_close(struct rig *rig)
{
	return store_close(detach(rig));
}

void rig_crash(struct rig *rig)
{
	faults_cut(rig->faults);
	if (rig->store)
		store_abandon(detach(rig));
	faults_clear(rig->faults);
}

int rig_repair(struct rig *rig, struct repair_report *report)
{
	static const struct repair_options options = { 0 };
	struct repair_report unused;
	int rc = recovery_claim(rig->recovery, &rig->error);

	if (rc)
		return rc;
	rc = recovery_repair(rig->recovery, &options, report ? report : &unused,
			     &rig->error);
	recovery_release(rig->recovery);
	return rc;
}

int rig_scrub(struct rig *rig, struct scrub_report *report)
{
	static const struct scrub_options options = { .restart = true };
	struct scrub *scrub = scrub_new(rig->store, &options);
	int rc = scrub_run(scrub, report, &rig->error);

	scrub_free(scrub);
	return rc;
}

void rig_rot(struct rig *rig, unsigned disk, const char *prefix, unsigned count)
{
	struct ram_disk *ram = rig->disks[disk];
	char name[BACKEND_NAME_MAX];

	while (count--) {
		uint64_t index =
			random_below(&rig->random, ram_disk_count(ram, prefix));
		uint64_t damage = random_below(&rig->random, RAM_DAMAGE_KINDS);

		if (!ram_disk_name(ram, prefix, (unsigned)index, name))
			return;
		/* With no label left it would be a missing disk, not rot. */
		if (damage == RAM_DELETE && name[0] == 'l')
			damage = RAM_SHORTEN;
		ram_disk_damage(ram, name, damage, &rig->random);
		if (rig->passphrase && random_below(&rig->random, 2))
			forge_checksums(ram, name);
	}
}

void rig_delete_index(struct rig *rig)
{
	unit_remove(cache_dir(rig));
}

static void damage_file(const char *path, uint64_t size, uint64_t *random)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	uint64_t hits = random_below(random, 4) * 20;
	bool done = fd >= 0;

	if (!hits)
		done &= ftruncate(fd, (off_t)random_below(random, size)) == 0;
	while (hits--) {
		uint8_t byte = (uint8_t)random_next(random);

		done &= pwrite(fd, &byte, 1,
			       (off_t)random_below(random, size)) == 1;
	}
	if (!done)
		abort();
	close(fd);
}

void rig_damage_index(struct rig *rig)
{
	char *roots[] = { cache_dir(rig), NULL };
	FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
	uint64_t seed = random_next(&rig->random);

	for (FTSENT *entry; walk && (entry = fts_read(walk));) {
		uint64_t random = seed + entry->fts_namelen;

		if (entry->fts_info == FTS_F && entry->fts_statp->st_size &&
		    random_below(&random, 3))
			damage_file(entry->fts_path, entry->fts_statp->st_size,
				    &random);
	}
	if (walk)
		fts_close(walk);
}

static int open_index_file(struct rig *rig, unsigned which, int flags)
{
	static const char *const names[RIG_INDEX_FILES] = { "index", "stamp.0",
							    "stamp.1" };
	char hex[2 * POOL_ID_BYTES + 1];

	hex_format(rig->id, POOL_ID_BYTES, hex);

	char *folder = memory_printf("%s/%s", cache_dir(rig), hex);
	char *path = memory_printf("%s/%s", folder, names[which]);

	if (flags & O_CREAT) {
		mkdir(cache_dir(rig), 0700);
		mkdir(folder, 0700);
	}

	int fd = open(path, flags | O_CLOEXEC, 0600);

	free(folder);
	free(path);
	return fd;
}

void index_copy_free(struct index_copy *copy)
{
	for (unsigned i = 0; i < RIG_INDEX_FILES; i++)
		free(copy->files[i].data);
}

void rig_copy_index(struct rig *rig, struct index_copy *copy)
{
	for (unsigned i = 0; i < RIG_INDEX_FILES; i++) {
		int fd = open_index_file(rig, i, O_RDONLY);
		off_t len = fd < 0 ? 0 : lseek(fd, 0, SEEK_END);

		copy->files[i].len = 0;
		if (len > 0 &&
		    pread(fd, writer_grow(&copy->files[i], len), len, 0) != len)
			abort();
		if (fd >= 0)
			close(fd);
	}
}

void rig_revert_index(struct rig *rig, const struct index_copy *copy, bool torn)
{
	const size_t sector = 512u << random_below(&rig->random, 5);
	const uint64_t one_in = torn ? 2u << random_below(&rig->random, 4) : 1;

	for (unsigned i = 0; i < RIG_INDEX_FILES; i++) {
		const struct writer *file = &copy->files[i];
		int fd = open_index_file(
			rig, i, O_WRONLY | O_CREAT | (torn ? 0 : O_TRUNC));

		for (size_t at = 0; fd >= 0 && at < file->len; at += sector)
			if (!random_below(&rig->random, one_in) &&
			    pwrite(fd, file->data + at,
				   MIN(sector, file->len - at), (off_t)at) < 0)
				abort();
		if (fd >= 0)
			close(fd);
	}
}
