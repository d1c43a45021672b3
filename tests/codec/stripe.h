/* A coded stripe in memory, to run plans against. */
#pragma once

#include "codec/planner.h"
#include "codec/support.h"
#include "fs/base/util.h"
#include "tests/support/unit.h"

struct stripe {
	struct layout *layout;
	size_t len;	 /* of a block */
	uint64_t all;	 /* the mask of every position */
	uint8_t *blocks; /* one after another */
	uint8_t *slots;	 /* what the shards hold */
};

/* A layout's name, and how many backends to make it for. */
struct shape {
	const char *spec;
	unsigned backends;
};

/* Ends the test if the layout is refused. */
struct layout *layout_make(const char *spec, unsigned backends);

/* Takes over the layout, and encodes seeded data. */
struct stripe stripe_make(struct layout *layout, size_t len);
/* Encodes the identity, so that each block is its row of the generator. */
struct stripe stripe_make_generator(struct layout *layout);
void stripe_free(struct stripe *stripe);

/* Runs a plan, which may fetch only from `up`. Free what it yields. */
uint8_t *stripe_run(const struct stripe *stripe, const struct plan *plan,
		    uint64_t up);

/* These return the plan's error, and end the test on any wrong byte. */
int stripe_read(const struct stripe *stripe, unsigned first, unsigned count,
		uint64_t up);
int stripe_read_all(const struct stripe *stripe, uint64_t up);
/* Stores the rebuilt shards, and moves to the new params if there are any. */
int stripe_repair(struct stripe *stripe, uint64_t lost, uint64_t up,
		  uint64_t seed);

/* `count` random positions out of a mask. */
uint64_t mask_draw(uint64_t from, unsigned count, uint64_t *seed);
