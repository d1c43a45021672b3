/* Caches of the codec's answers: layouts, margins and plans. */
#pragma once

#include "codec/planner.h"

#include <stdatomic.h>

#define SCHEME_MARGINS 16

struct schemes;

/* A layout that several segments share. */
struct scheme {
	struct layout *layout;
	/* The cache's own. */
	uint64_t serial;
	atomic_uint owners;
	struct scheme *next;
	struct {
		uint64_t up;
		int margin;
	} margins[SCHEME_MARGINS];
};

/* A plan, and what it was made for. */
struct route {
	struct plan *plan;
	uint64_t positions; /* that it fetches from */
	/* The cache's own. */
	uint64_t key[4];
	atomic_uint owners;
};

struct schemes *schemes_new(void);
void schemes_free(struct schemes *schemes);

/* NULL: no such layout. */
struct scheme *scheme_get(struct schemes *schemes, const char *spec,
			  unsigned width, const uint8_t *params,
			  size_t params_len);
struct scheme *scheme_hold(struct scheme *scheme);
void scheme_drop(struct scheme *scheme);
int scheme_margin(struct schemes *schemes, struct scheme *scheme, uint64_t up);

/* As plan_read() and plan_repair(). NULL: there is no plan. */
struct route *route_read(struct schemes *schemes, const struct scheme *scheme,
			 unsigned first, unsigned count, uint64_t up);
struct route *route_repair(struct schemes *schemes, const struct scheme *scheme,
			   uint64_t lost, uint64_t up, uint64_t seed);
void route_drop(struct route *route);
