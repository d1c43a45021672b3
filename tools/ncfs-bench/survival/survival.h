/*
 * Does data outlive a chain of repairs? Four nodes hold two sums each of four
 * fragments. A random node fails, each of the others sends one block, and the
 * newcomer stores two sums of those; and so on.
 */
#pragma once

#include <stdint.h>

enum survival_repair {
	SURVIVAL_REPLICATION, /* two pairs of copies; no sums */
	SURVIVAL_UNCHECKED,   /* random sums, as they come */
	SURVIVAL_CHECKED,     /* the fmsr layout */
};

enum survival_measure {
	/*
	 * What the closed form describes: after each repair, two nodes hold
	 * fresh uniform sums of the data, and every time they must decode.
	 */
	SURVIVAL_MODEL,
	/* In a real chain from an MDS code: two random nodes decode. */
	SURVIVAL_TWO_NODES,
	/* In the same chain: all four together do, so nothing is lost yet. */
	SURVIVAL_ALL_NODES,
	SURVIVAL_MEASURES
};

struct survival {
	enum survival_repair repair;
	unsigned bits; /* the field is GF(2^bits) */
	unsigned repairs;
	uint64_t trials;
	/* [n]: the trials that succeed after n + 1 repairs. */
	uint64_t (*successes)[SURVIVAL_MEASURES];
};

/* A share, and its 95% Wilson interval. */
struct estimate {
	double share, low, high;
};

/* Fills `successes`; free it. Only unchecked repair has a model. */
int survival_simulate(struct survival *survival, uint64_t seed);

/* NAN for a measure that the repair does not have. */
struct estimate survival_estimate(const struct survival *survival,
				  unsigned repairs,
				  enum survival_measure measure);

/* The chance, in theory, that two random nodes decode. */
double survival_closed_form(const struct survival *survival, unsigned repairs);
