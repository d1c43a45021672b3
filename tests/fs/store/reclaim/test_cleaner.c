/* How many bytes the cleaner moves for each one that is overwritten. */
#include "codec/random.h"
#include "fs/store/members.h"
#include "tests/fs/store/fixture.h"

#include <stdlib.h>

#define BLOCK_BYTES (8 * KIB)

static uint64_t moved_bytes(struct fixture *f)
{
	struct store_status *status = store_status(f->store);
	uint64_t bytes = status->bytes_moved;

	free(status);
	return bytes;
}

/* Nine writes in ten go to a tenth of the blocks. */
static void overwrite(struct fixture *f, uint32_t blocks, uint32_t count,
		      uint64_t *random)
{
	for (uint32_t i = 0; i < count; i++) {
		uint64_t block = random_below(random, random_below(random, 10)
							      ? blocks / 10
							      : blocks);

		REQUIRE_EQUAL(fixture_write(f, 1, block * BLOCK_BYTES,
					    BLOCK_BYTES, 1),
			      0);
	}
}

static void data_that_lasts_is_seldom_moved(void)
{
	struct store_space space;
	struct fixture f;
	uint64_t random = 3;

	fixture_start(&f, "raid5", 3, 24 * MIB);
	store_space(f.store, &space);

	uint32_t blocks = (uint32_t)(space.free_bytes * 3 / 4 / BLOCK_BYTES);

	for (uint64_t i = 0; i < blocks; i++)
		REQUIRE_EQUAL(
			fixture_write(&f, 1, i * BLOCK_BYTES, BLOCK_BYTES, 1),
			0);
	overwrite(&f, blocks, 4 * blocks, &random);

	uint64_t before = moved_bytes(&f);

	overwrite(&f, blocks, blocks, &random);
	REQUIRE(moved_bytes(&f) > before);
	REQUIRE(moved_bytes(&f) - before < blocks * BLOCK_BYTES);
	fixture_reopen(&f);
	for (uint64_t i = 0; i < blocks; i++)
		REQUIRE_EQUAL(
			fixture_check(&f, 1, i * BLOCK_BYTES, BLOCK_BYTES, 1),
			0);
	fixture_end(&f);
}

UNIT_MAIN(UNIT(data_that_lasts_is_seldom_moved))
