#include "tests/recovery/fixture.h"

#include "codec/random.h"
#include "fs/base/util.h"
#include "fs/store/extents.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define STRIPES_A_SEGMENT 4

static struct backend *backend_new(struct fixture *fixture, unsigned disk)
{
	return faults_wrap(fixture->faults, disk,
			   ram_backend_new(fixture->disks[disk]));
}

static unsigned disk_add(struct fixture *fixture)
{
	unsigned disk = fixture->disk_count++;
	char address[16];

	REQUIRE(disk < FIXTURE_DISKS);
	snprintf(address, sizeof(address), "ram%u", disk);
	fixture->disks[disk] =
		ram_disk_new(address, fixture->options.disk_bytes);
	return disk;
}

static void on_mended(void *context, uint64_t segment, int rc)
{
	struct fixture *fixture = context;
	unsigned file = 0;

	(void)rc;
	while (file < FIXTURE_FILES && fixture->segments[file] != segment)
		file++;
	if (fixture->mended_count < COUNT_OF(fixture->mended))
		fixture->mended[fixture->mended_count] = file;
	fixture->mended_count++;
	if (fixture->after_mend)
		fixture->after_mend(fixture);
}

void fixture_open(struct fixture *fixture)
{
	struct backend *backends[FIXTURE_DISKS];
	struct store_options options = {
		.first_come = fixture->options.first_come,
		.cache_dir = unit_scratch(),
		.manual = fixture->options.mode == RECOVERY_MANUAL,
		.degraded = true,
		.hot = fixture->options.hot,
	};
	struct recovery_options recovery = {
		.mode = fixture->options.mode,
		.background = { .order = fixture->options.order,
				.mended = on_mended,
				.context = fixture },
	};
	struct error error;
	unsigned count = 0;

	for (unsigned i = 0; i < fixture->disk_count; i++)
		if (ram_disk_count(fixture->disks[i], "label-"))
			backends[count++] = backend_new(fixture, i);
	if (store_open(backends, count, NULL, &options, &fixture->store,
		       &error))
		unit_fail(error.text, __FILE__, __LINE__);
	fixture->recovery = recovery_new(fixture->store, &recovery);
}

void fixture_close(struct fixture *fixture)
{
	recovery_free(fixture->recovery);
	REQUIRE_EQUAL(store_close(fixture->store), 0);
}

void fixture_crash(struct fixture *fixture)
{
	faults_cut(fixture->faults);
	recovery_free(fixture->recovery);
	store_abandon(fixture->store);
	faults_clear(fixture->faults);
	fixture_open(fixture);
}

static void pool_create(struct fixture *fixture)
{
	const struct fixture_options *options = &fixture->options;
	struct backend *backends[FIXTURE_DISKS];
	uint8_t id[POOL_ID_BYTES];
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;

	REQUIRE_EQUAL(layout_new(options->layout, options->backends, NULL, 0,
				 &layout, why),
		      0);
	fixture->file_bytes =
		(size_t)STRIPES_A_SEGMENT * layout->data * FIXTURE_BLOCK_BYTES;
	layout_free(layout);

	struct store_format format = { .layout = options->layout,
				       .block_bytes = FIXTURE_BLOCK_BYTES,
				       .segment_bytes = fixture->file_bytes };

	for (unsigned i = 0; i < options->backends; i++)
		backends[i] = backend_new(fixture, disk_add(fixture));
	REQUIRE_EQUAL(
		store_create(backends, options->backends, &format, id, NULL),
		0);
	for (unsigned i = 0; i < options->backends; i++)
		backends[i]->ops->close(backends[i]);
}

void fixture_start(struct fixture *fixture,
		   const struct fixture_options *options)
{
	struct segment_health health = { 0 };

	log_to_stderr(getenv("NCFS_TEST_LOG"));
	*fixture = (struct fixture){ .options = *options,
				     .faults = faults_new(1),
				     .random = 1 };
	pool_create(fixture);
	fixture_open(fixture);
	for (unsigned i = 0; i < FIXTURE_FILES; i++)
		fixture->model[i] = memory_new(1, fixture->file_bytes);
	for (unsigned i = 0; i < options->files; i++)
		fixture_write(fixture, i, 0, fixture->file_bytes);
	fixture_close(fixture);
	fixture_open(fixture);
	for (unsigned i = 0; i < options->files; i++) {
		REQUIRE_EQUAL(
			store_segment_next(fixture->store, health.id, &health),
			0);
		fixture->segments[i] = health.id;
	}
	REQUIRE_EQUAL(store_segment_next(fixture->store, health.id, &health),
		      -ENOENT);
}

void fixture_end(struct fixture *fixture)
{
	fixture_close(fixture);
	faults_free(fixture->faults);
	for (unsigned i = 0; i < fixture->disk_count; i++)
		ram_disk_free(fixture->disks[i]);
	for (unsigned i = 0; i < FIXTURE_FILES; i++)
		free(fixture->model[i]);
}

uint32_t fixture_member(struct fixture *fixture, unsigned disk)
{
	struct store_status *status = store_status(fixture->store);
	uint32_t id = 0;
	char address[16];

	snprintf(address, sizeof(address), "ram%u", disk);
	for (unsigned i = 0; i < status->member_count; i++)
		if (!strcmp(status->members[i].address, address))
			id = status->members[i].id;
	free(status);
	return id;
}

void fixture_unplug(struct fixture *fixture, unsigned disk)
{
	faults_add(fixture->faults,
		   &(struct fault){ FAULT_ERROR, .backends = BIT(disk),
				    .error = -ENOTCONN });
	store_probe(fixture->store);
}

unsigned fixture_replace(struct fixture *fixture, unsigned disk)
{
	unsigned spare = disk_add(fixture);
	struct store_replacement replacement = { fixture_member(fixture, disk),
						 backend_new(fixture, spare) };
	struct error error;

	if (store_replace(fixture->store, &replacement, 1, false, &error))
		unit_fail(error.text, __FILE__, __LINE__);
	return spare;
}

unsigned fixture_swap(struct fixture *fixture, unsigned disk)
{
	fixture_unplug(fixture, disk);
	ram_disk_wipe(fixture->disks[disk]);
	return fixture_replace(fixture, disk);
}

int fixture_repair_claimed(struct fixture *fixture,
			   struct repair_options options,
			   struct repair_report *report)
{
	options.workers = MAX(options.workers, 1);
	options.mended = on_mended;
	options.context = fixture;
	fixture->mended_count = 0;
	return recovery_repair(fixture->recovery, &options, report, NULL);
}

int fixture_repair(struct fixture *fixture, struct repair_options options,
		   struct repair_report *report)
{
	REQUIRE_EQUAL(recovery_claim(fixture->recovery, NULL), 0);

	int rc = fixture_repair_claimed(fixture, options, report);

	recovery_release(fixture->recovery);
	return rc;
}

int fixture_margin(struct fixture *fixture)
{
	struct store_status *status = store_status(fixture->store);
	int margin = status->margin;

	free(status);
	return margin;
}

void fixture_write(struct fixture *fixture, unsigned file, size_t at,
		   size_t len)
{
	uint8_t *bytes = fixture->model[file] + at;

	random_fill(&fixture->random, bytes, len);
	REQUIRE_EQUAL(store_begin(fixture->store, STORE_GROW, len), 0);
	extents_write(fixture->store, file + 1, at, bytes, len,
		      &fixture->mapped[file]);
	REQUIRE_EQUAL(store_end(fixture->store, 0), 0);
}

void fixture_delete(struct fixture *fixture, unsigned file)
{
	memset(fixture->model[file], 0, fixture->file_bytes);
	REQUIRE_EQUAL(store_begin(fixture->store, STORE_CHANGE, 0), 0);
	extents_punch(fixture->store, file + 1, 0, fixture->file_bytes, 0,
		      &fixture->mapped[file]);
	REQUIRE_EQUAL(store_end(fixture->store, 0), 0);
}

int fixture_read_part(struct fixture *fixture, unsigned file, size_t at,
		      size_t len)
{
	struct buffer *buffer;
	const uint8_t *bytes;
	int rc;

	do {
		REQUIRE_EQUAL(store_begin(fixture->store, STORE_READ, 0), 0);

		struct extents_read *read =
			extents_read_start(fixture->store, file + 1, at, len);

		REQUIRE_EQUAL(store_end(fixture->store, 0), 0);
		rc = extents_read_finish(read, &buffer, &bytes);
	} while (rc == -EAGAIN);
	if (rc)
		return rc;
	REQUIRE(!memcmp(bytes, fixture->model[file] + at, len));
	buffer_drop(buffer);
	return 0;
}

int fixture_read(struct fixture *fixture, unsigned file)
{
	return fixture_read_part(fixture, file, 0, fixture->file_bytes);
}

void fixture_heat(struct fixture *fixture, unsigned file, unsigned reads)
{
	while (reads--)
		REQUIRE_EQUAL(fixture_read(fixture, file), 0);
}

void fixture_check(struct fixture *fixture)
{
	for (unsigned i = 0; i < FIXTURE_FILES; i++)
		REQUIRE_EQUAL(fixture_read(fixture, i), 0);
}
