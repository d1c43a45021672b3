/* Caches of the codec's answers: layouts, margins and plans. */
#pragma once

#include "codec/planner.h"

#include <stdatomic.h>

#define CODE_MARGINS 16

struct codes;

struct code {
	struct layout *layout;
	/* The cache's own. */
	uint64_t serial;
	atomic_uint owners;
	struct code *next;
	struct {
		uint64_t up;
		int margin;
	} margins[CODE_MARGINS];
};

/* A plan, and what it was made for. */
struct route {
	struct plan *plan;
	uint64_t positions; /* that it fetches from */
	/* The cache's own. */
	uint64_t key[4];
	atomic_uint owners;
};

struct codes *codes_new(void);
void codes_free(struct codes *codes);

/* NULL: no such layout. */
struct code *code_get(struct codes *codes, const char *spec, unsigned width,
		      const uint8_t *params, size_t params_len);
struct code *code_hold(struct code *code);
void code_drop(struct code *code);
int code_margin(struct codes *codes, struct code *code, uint64_t up);

/* As plan_read() and plan_repair(). NULL: there is no plan. */
struct route *route_read(struct codes *codes, const struct code *code,
			 unsigned first, unsigned count, uint64_t up);
struct route *route_repair(struct codes *codes, const struct code *code,
			   uint64_t lost, uint64_t up, uint64_t seed);
void route_drop(struct route *route);
