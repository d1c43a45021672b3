#include "fs/store/codes.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <pthread.h>
#include <string.h>

#define CODES_MAX 64
#define ROUTES 2048
#define ROUTE_BYTES_MAX (24 * MIB)

enum route_kind {
	ROUTE_READ,
	ROUTE_REPAIR,
};

struct codes {
	pthread_mutex_t lock; /* all below, and each code's margins */
	struct code *list;    /* the last used first */
	uint64_t serial;
	struct route *routes[ROUTES];
	size_t route_bytes;
	unsigned hand; /* the next route to make way */
};

struct codes *codes_new(void)
{
	struct codes *codes = memory_new(1, sizeof(*codes));

	pthread_mutex_init(&codes->lock, NULL);
	return codes;
}

static void drop_list(struct code *code)
{
	while (code) {
		struct code *next = code->next;

		code_drop(code);
		code = next;
	}
}

void codes_free(struct codes *codes)
{
	for (unsigned i = 0; i < ROUTES; i++)
		route_drop(codes->routes[i]);
	drop_list(codes->list);
	pthread_mutex_destroy(&codes->lock);
	free(codes);
}

static struct code *code_new(const char *spec, unsigned width,
			     const uint8_t *params, size_t params_len)
{
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;

	if (layout_new(spec, width, params_len ? params : NULL, params_len,
		       &layout, why))
		return NULL;
	if (layout->width != width) {
		layout_free(layout);
		return NULL;
	}

	struct code *code = memory_new(1, sizeof(*code));

	code->layout = layout;
	code->owners = 1;
	for (unsigned i = 0; i < CODE_MARGINS; i++)
		code->margins[i].margin = -1; /* right for `up` of 0 */
	return code;
}

struct code *code_get(struct codes *codes, const char *spec, unsigned width,
		      const uint8_t *params, size_t params_len)
{
	struct code **link = &codes->list;

	pthread_mutex_lock(&codes->lock);
	for (unsigned seen = 0; *link; link = &(*link)->next) {
		const struct layout *layout = (*link)->layout;

		if (layout->width == width && strcmp(layout->spec, spec) == 0 &&
		    layout->params_len == params_len &&
		    (!params_len ||
		     memcmp(layout->params, params, params_len) == 0))
			break;
		if (++seen == CODES_MAX) {
			drop_list(*link);
			*link = NULL;
			break;
		}
	}

	struct code *code = *link;

	if (code) {
		*link = code->next;
	} else {
		code = code_new(spec, width, params, params_len);
		if (code)
			code->serial = ++codes->serial;
	}
	if (code) {
		code->next = codes->list;
		codes->list = code_hold(code);
	}
	pthread_mutex_unlock(&codes->lock);
	return code;
}

struct code *code_hold(struct code *code)
{
	atomic_fetch_add(&code->owners, 1);
	return code;
}

void code_drop(struct code *code)
{
	if (code && atomic_fetch_sub(&code->owners, 1) == 1) {
		layout_free(code->layout);
		free(code);
	}
}

int code_margin(struct codes *codes, struct code *code, uint64_t up)
{
	unsigned at = checksum(0, &up, sizeof(up)) % CODE_MARGINS;

	pthread_mutex_lock(&codes->lock);
	if (code->margins[at].up != up) {
		code->margins[at].up = up;
		code->margins[at].margin = layout_margin(code->layout, up);
	}

	int margin = code->margins[at].margin;

	pthread_mutex_unlock(&codes->lock);
	return margin;
}

void route_drop(struct route *route)
{
	if (route && atomic_fetch_sub(&route->owners, 1) == 1) {
		if (route->plan)
			plan_free(route->plan);
		free(route);
	}
}

static void evict(struct codes *codes, unsigned at)
{
	struct route *route = codes->routes[at];

	if (route && route->plan)
		codes->route_bytes -= plan_bytes(route->plan);
	route_drop(route);
	codes->routes[at] = NULL;
}

static void remember(struct codes *codes, unsigned at, struct route *route)
{
	pthread_mutex_lock(&codes->lock);
	evict(codes, at);
	while (codes->route_bytes > ROUTE_BYTES_MAX)
		evict(codes, codes->hand++ % ROUTES);
	route->owners++;
	codes->routes[at] = route;
	if (route->plan)
		codes->route_bytes += plan_bytes(route->plan);
	pthread_mutex_unlock(&codes->lock);
}

static struct route *route_new(const struct layout *layout,
			       const uint64_t key[4], uint64_t seed)
{
	struct route *route = memory_new(1, sizeof(*route));
	struct plan *plan = NULL;
	int rc = key[1] == ROUTE_READ
			 ? plan_read(layout, (unsigned)(key[2] >> 32),
				     (unsigned)key[2], key[3], NULL, &plan)
			 : plan_repair(layout, key[2], key[3], NULL, seed,
				       &plan);

	memcpy(route->key, key, sizeof(route->key));
	route->owners = 1;
	route->plan = rc ? NULL : plan;
	for (unsigned i = 0; !rc && i < plan->fetch_count; i++)
		route->positions |= BIT(plan->fetches[i].position);
	return route;
}

/* That there is no plan is remembered too. */
static struct route *route_get(struct codes *codes, const struct code *code,
			       enum route_kind kind, uint64_t wanted,
			       uint64_t up, uint64_t seed)
{
	const uint64_t key[4] = { code->serial, kind, wanted, up };
	unsigned at = checksum(0, key, sizeof(key)) % ROUTES;

	pthread_mutex_lock(&codes->lock);

	struct route *route = codes->routes[at];

	if (route && memcmp(route->key, key, sizeof(key)) == 0)
		route->owners++;
	else
		route = NULL;
	pthread_mutex_unlock(&codes->lock);
	if (!route) {
		route = route_new(code->layout, key, seed);
		remember(codes, at, route);
	}
	if (route->plan)
		return route;
	route_drop(route);
	return NULL;
}

struct route *route_read(struct codes *codes, const struct code *code,
			 unsigned first, unsigned count, uint64_t up)
{
	return route_get(codes, code, ROUTE_READ, (uint64_t)first << 32 | count,
			 up, 0);
}

struct route *route_repair(struct codes *codes, const struct code *code,
			   uint64_t lost, uint64_t up, uint64_t seed)
{
	return route_get(codes, code, ROUTE_REPAIR, lost, up, seed);
}
