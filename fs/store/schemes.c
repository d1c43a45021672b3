#include "fs/store/schemes.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <pthread.h>
#include <string.h>

#define SCHEMES_MAX 64
#define ROUTES 2048
#define ROUTE_BYTES_MAX (24 * MIB)

enum route_kind {
	ROUTE_READ,
	ROUTE_REPAIR,
};

struct schemes {
	pthread_mutex_t lock; /* all below, and each scheme's margins */
	struct scheme *list;  /* the last used first */
	uint64_t serial;
	struct route *routes[ROUTES];
	size_t route_bytes;
	unsigned hand; /* the next route to make way */
};

struct schemes *schemes_new(void)
{
	struct schemes *schemes = memory_new(1, sizeof(*schemes));

	pthread_mutex_init(&schemes->lock, NULL);
	return schemes;
}

static void drop_list(struct scheme *scheme)
{
	while (scheme) {
		struct scheme *next = scheme->next;

		scheme_drop(scheme);
		scheme = next;
	}
}

void schemes_free(struct schemes *schemes)
{
	for (unsigned i = 0; i < ROUTES; i++)
		route_drop(schemes->routes[i]);
	drop_list(schemes->list);
	pthread_mutex_destroy(&schemes->lock);
	free(schemes);
}

static struct scheme *scheme_new(const char *spec, unsigned width,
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

	struct scheme *scheme = memory_new(1, sizeof(*scheme));

	scheme->layout = layout;
	scheme->owners = 1;
	for (unsigned i = 0; i < SCHEME_MARGINS; i++)
		scheme->margins[i].margin = -1; /* right for `up` of 0 */
	return scheme;
}

struct scheme *scheme_get(struct schemes *schemes, const char *spec,
			  unsigned width, const uint8_t *params,
			  size_t params_len)
{
	struct scheme **link = &schemes->list;

	pthread_mutex_lock(&schemes->lock);
	for (unsigned seen = 0; *link; link = &(*link)->next) {
		const struct layout *layout = (*link)->layout;

		if (layout->width == width && strcmp(layout->spec, spec) == 0 &&
		    layout->params_len == params_len &&
		    (!params_len ||
		     memcmp(layout->params, params, params_len) == 0))
			break;
		if (++seen == SCHEMES_MAX) {
			drop_list(*link);
			*link = NULL;
			break;
		}
	}

	struct scheme *scheme = *link;

	if (scheme) {
		*link = scheme->next;
	} else {
		scheme = scheme_new(spec, width, params, params_len);
		if (scheme)
			scheme->serial = ++schemes->serial;
	}
	if (scheme) {
		scheme->next = schemes->list;
		schemes->list = scheme_hold(scheme);
	}
	pthread_mutex_unlock(&schemes->lock);
	return scheme;
}

struct scheme *scheme_hold(struct scheme *scheme)
{
	atomic_fetch_add(&scheme->owners, 1);
	return scheme;
}

void scheme_drop(struct scheme *scheme)
{
	if (scheme && atomic_fetch_sub(&scheme->owners, 1) == 1) {
		layout_free(scheme->layout);
		free(scheme);
	}
}

int scheme_margin(struct schemes *schemes, struct scheme *scheme, uint64_t up)
{
	unsigned at = checksum(0, &up, sizeof(up)) % SCHEME_MARGINS;

	pthread_mutex_lock(&schemes->lock);
	if (scheme->margins[at].up != up) {
		scheme->margins[at].up = up;
		scheme->margins[at].margin = layout_margin(scheme->layout, up);
	}

	int margin = scheme->margins[at].margin;

	pthread_mutex_unlock(&schemes->lock);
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

static void evict(struct schemes *schemes, unsigned at)
{
	struct route *route = schemes->routes[at];

	if (route && route->plan)
		schemes->route_bytes -= plan_bytes(route->plan);
	route_drop(route);
	schemes->routes[at] = NULL;
}

static void remember(struct schemes *schemes, unsigned at, struct route *route)
{
	pthread_mutex_lock(&schemes->lock);
	evict(schemes, at);
	while (schemes->route_bytes > ROUTE_BYTES_MAX)
		evict(schemes, schemes->hand++ % ROUTES);
	route->owners++;
	schemes->routes[at] = route;
	if (route->plan)
		schemes->route_bytes += plan_bytes(route->plan);
	pthread_mutex_unlock(&schemes->lock);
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
static struct route *route_get(struct schemes *schemes,
			       const struct scheme *scheme,
			       enum route_kind kind, uint64_t wanted,
			       uint64_t up, uint64_t seed)
{
	const uint64_t key[4] = { scheme->serial, kind, wanted, up };
	unsigned at = checksum(0, key, sizeof(key)) % ROUTES;

	pthread_mutex_lock(&schemes->lock);

	struct route *route = schemes->routes[at];

	if (route && memcmp(route->key, key, sizeof(key)) == 0)
		route->owners++;
	else
		route = NULL;
	pthread_mutex_unlock(&schemes->lock);
	if (!route) {
		route = route_new(scheme->layout, key, seed);
		remember(schemes, at, route);
	}
	if (route->plan)
		return route;
	route_drop(route);
	return NULL;
}

struct route *route_read(struct schemes *schemes, const struct scheme *scheme,
			 unsigned first, unsigned count, uint64_t up)
{
	return route_get(schemes, scheme, ROUTE_READ,
			 (uint64_t)first << 32 | count, up, 0);
}

struct route *route_repair(struct schemes *schemes, const struct scheme *scheme,
			   uint64_t lost, uint64_t up, uint64_t seed)
{
	return route_get(schemes, scheme, ROUTE_REPAIR, lost, up, seed);
}
