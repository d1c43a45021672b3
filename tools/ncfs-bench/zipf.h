/*
 * A seeded stream of reads in which the r-th most popular item has a share
 * proportional to 1 / r^alpha. It takes constant memory and time a read.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ZIPF_ALPHA_MAX 2

struct zipf_options {
	double alpha;
	uint64_t bytes;	     /* of all data */
	uint64_t item_bytes; /* what has one popularity; at most `bytes` */
	uint64_t
		request_bytes; /* falls anywhere in an item, and is no larger */
	bool clustered;	       /* items lie by rank, from a random place on */
	uint64_t shift_every;  /* reads between new hot sets; 0: never */
	uint64_t seed;
};

struct zipf {
	struct zipf_options options;
	uint64_t items;
	uint64_t random, hot_set, drawn;
	double area_low, area_high;
};

void zipf_start(struct zipf *zipf, const struct zipf_options *options);
/* The offset of the next read. */
uint64_t zipf_next(struct zipf *zipf);
