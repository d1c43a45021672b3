/* Read-ahead, by the calls and bytes that reach the backends. */
#include "codec/random.h"
#include "fs/base/clock.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "fs/store/compression.h"
#include "fs/store/extents.h"
#include "tests/recovery/fixture.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <string.h>

#define FILES 60
#define STEP_BYTES 1000

static struct fixture pool;

static void start(const char *layout)
{
	fixture_start(&pool,
		      &(struct fixture_options){ layout, 6, FILES,
						 .mode = RECOVERY_ON_COMMAND,
						 .first_come = true });
}

static uint64_t calls(void)
{
	return faults_calls(pool.faults, FAULT_READ);
}

static uint64_t bytes_read(void)
{
	struct store_status *status = store_status(pool.store);
	uint64_t bytes = 0;

	for (unsigned i = 0; i < pool.options.backends; i++)
		bytes += status->members[i].bytes_read;
	free(status);
	return bytes;
}

static void read_in_steps(unsigned from, unsigned to)
{
	for (unsigned file = from; file < to; file++)
		for (size_t at = 0; at < pool.file_bytes; at += STEP_BYTES)
			REQUIRE_EQUAL(
				fixture_read_part(
					&pool, file, at,
					MIN(STEP_BYTES, pool.file_bytes - at)),
				0);
}

static void small_reads_in_order_share_their_calls(void)
{
	start("raid6");

	uint64_t data = FILES * pool.file_bytes;

	/* The second pass costs as much, for nothing is cached. */
	for (int pass = 0; pass < 2; pass++) {
		uint64_t calls_before = calls(), bytes_before = bytes_read();

		read_in_steps(0, FILES);
		REQUIRE(calls() - calls_before < data / STEP_BYTES / 8);
		REQUIRE(bytes_read() - bytes_before >= data);
		REQUIRE(bytes_read() - bytes_before < data + data / 8);
	}
	fixture_end(&pool);
}

static void random_reads_fetch_only_themselves(void)
{
	uint64_t random = 7;

	start("raid6");

	uint64_t before = calls();

	for (unsigned i = 0; i < 2000; i++)
		REQUIRE_EQUAL(
			fixture_read_part(
				&pool,
				random_below(&random, i < 1000 ? FILES : 1),
				random_below(&random,
					     pool.file_bytes /
						     FIXTURE_BLOCK_BYTES) *
					FIXTURE_BLOCK_BYTES,
				FIXTURE_BLOCK_BYTES),
			0);
	REQUIRE_EQUAL(calls() - before, 2000);
	fixture_end(&pool);
}

static void a_stream_sees_writes_and_outlives_disks(void)
{
	start("raid6");
	read_in_steps(0, 10);
	fixture_write(&pool, 11, 5000, 9000);
	read_in_steps(10, 15);
	fixture_unplug(&pool, 1);
	faults_add(pool.faults, &(struct fault){ FAULT_FLIP, BIT(4), FAULT_READ,
						 .prefix = "s" });
	read_in_steps(15, FILES);
	faults_clear(pool.faults);
	fixture_end(&pool);
}

static void a_chunk_that_fails_costs_only_the_lost_bytes(void)
{
	unsigned lost = 0, blocks = 0;

	start("raid0");
	read_in_steps(0, 1);
	fixture_unplug(&pool, 2);
	for (unsigned file = FILES / 2; file < FILES; file++)
		for (size_t at = 0; at < pool.file_bytes;
		     at += FIXTURE_BLOCK_BYTES, blocks++)
			lost += fixture_read_part(&pool, file, at,
						  FIXTURE_BLOCK_BYTES) == -EIO;
	REQUIRE(lost && lost <= blocks / 6);
	faults_clear(pool.faults);
	fixture_crash(&pool);
	fixture_end(&pool);
}

#define PIECE_BYTES (32 * KIB)
#define PIECES 16

static void *read_in_quarters(void *context)
{
	for (unsigned i = 0; i < 2; i++) {
		struct extents_read *read;
		struct buffer *buffer;
		const uint8_t *bytes;

		if (i)
			faults_add(pool.faults,
				   &(struct fault){ FAULT_HANG,
						    .calls = FAULT_READ,
						    .prefix = "s" });
		*(_Atomic uint64_t *)context = i ? calls() : 0;
		REQUIRE_EQUAL(store_begin(pool.store, STORE_READ, 0), 0);
		read = extents_read_start(pool.store, FILES + 1,
					  i * PIECES / 4 * PIECE_BYTES,
					  PIECES / 4 * PIECE_BYTES);
		REQUIRE_EQUAL(store_end(pool.store, 0), 0);
		REQUIRE_EQUAL(extents_read_finish(read, &buffer, &bytes), 0);
		for (size_t at = 0; at < PIECES / 4 * PIECE_BYTES; at++)
			REQUIRE_EQUAL(bytes[at],
				      i * PIECES / 4 + at / PIECE_BYTES);
		buffer_drop(buffer);
	}
	return NULL;
}

/* Each piece lies on four backends. */
static void pieces_are_fetched_together_with_those_that_follow(void)
{
	static uint8_t bytes[PIECE_BYTES];
	_Atomic uint64_t before = 0;
	uint64_t mapped = 0;

	start("raid6");
	for (unsigned i = PIECES; i--;) {
		memset(bytes, (int)i, sizeof(bytes));
		REQUIRE_EQUAL(
			store_begin(pool.store, STORE_GROW, sizeof(bytes)), 0);
		extents_write(pool.store, FILES + 1, i * sizeof(bytes), bytes,
			      sizeof(bytes), &mapped);
		REQUIRE_EQUAL(store_end(pool.store, 0), 0);
	}
	fixture_close(&pool);
	fixture_open(&pool);

	pthread_t reader = thread_start(read_in_quarters, (void *)&before);

	while (!before || calls() < before + 4 * PIECES / 2)
		clock_sleep_ms(1);
	faults_clear(pool.faults);
	pthread_join(reader, NULL);
	fixture_end(&pool);
}

static void recompress(unsigned level)
{
	struct segment_health health = { 0 };
	struct mend_report report = { 0 };

	store_set_compression(pool.store, level);
	while (!store_segment_next(pool.store, health.id, &health))
		REQUIRE(store_recompress(pool.store, health.id, &report) >= 0);
}

static void a_chunk_does_not_outlive_the_form_of_its_segment(void)
{
	start("raid6");
	for (unsigned file = 0; file < FILES; file++) {
		for (size_t at = 0; at < pool.file_bytes; at++)
			pool.model[file][at] &= 7;
		REQUIRE_EQUAL(
			store_begin(pool.store, STORE_GROW, pool.file_bytes),
			0);
		extents_write(pool.store, file + 1, 0, pool.model[file],
			      pool.file_bytes, &pool.mapped[file]);
		REQUIRE_EQUAL(store_end(pool.store, 0), 0);
	}
	fixture_close(&pool);
	fixture_open(&pool);
	recompress(1);
	read_in_steps(0, 10);
	recompress(0);
	read_in_steps(10, 30);
	recompress(1);
	read_in_steps(30, FILES);
	fixture_end(&pool);
}

static void *read_a_third(void *context)
{
	unsigned first = *(unsigned *)context;

	read_in_steps(first, first + FILES / 3);
	return NULL;
}

static void streams_run_side_by_side(void)
{
	unsigned firsts[] = { 0, 0, FILES / 3, FILES / 3 * 2 };
	pthread_t threads[COUNT_OF(firsts)];

	start("embr");
	for (size_t i = 0; i < COUNT_OF(firsts); i++)
		threads[i] = thread_start(read_a_third, &firsts[i]);
	for (size_t i = 0; i < COUNT_OF(firsts); i++)
		pthread_join(threads[i], NULL);
	fixture_end(&pool);
}

UNIT_MAIN(UNIT(small_reads_in_order_share_their_calls),
	  UNIT(random_reads_fetch_only_themselves),
	  UNIT(a_stream_sees_writes_and_outlives_disks),
	  UNIT(a_chunk_that_fails_costs_only_the_lost_bytes),
	  UNIT(a_chunk_does_not_outlive_the_form_of_its_segment),
	  UNIT(pieces_are_fetched_together_with_those_that_follow),
	  UNIT(streams_run_side_by_side))
