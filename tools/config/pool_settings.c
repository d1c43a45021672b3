/* Looks things up in a parsed pool file, and frees it. */
#include "tools/config/pool_syntax.h"

#include <stdlib.h>
#include <string.h>

int pool_list_find(const struct pool_list *list, const char *address)
{
	for (unsigned i = 0; i < list->count; i++)
		if (strcmp(list->addresses[i], address) == 0)
			return (int)i;
	return -1;
}

static void list_free(struct pool_list *list)
{
	for (unsigned i = 0; i < list->count; i++)
		free(list->addresses[i]);
}

void pool_file_free(struct pool_file *pool)
{
	for (unsigned i = 0; i < pool->s3_count; i++) {
		struct pool_s3 *s3 = &pool->s3[i];

		free(s3->address);
		free(s3->endpoint);
		free(s3->region);
		free(s3->ca_file);
		free(s3->credentials_file);
		free(s3->profile);
	}
	list_free(&pool->backends);
	list_free(&pool->spares);
	free(pool->key_file);
	free(pool->on_change);
	free(pool->path);
	*pool = (struct pool_file){ 0 };
}

/* Whether `scope` is the address itself, or a bucket or prefix above it. */
static bool scope_covers(const char *scope, const char *address)
{
	size_t len = strlen(scope);

	return strncmp(scope, address, len) == 0 && strchr("/?", address[len]);
}

const struct pool_s3 *pool_file_s3(const struct pool_file *pool,
				   const char *address)
{
	static const struct pool_s3 none;
	const struct pool_s3 *best = &none;
	size_t best_len = 0;

	for (unsigned i = 0; i < pool->s3_count; i++) {
		const char *scope = pool->s3[i].address;
		size_t len = scope ? strlen(scope) : 0;

		if (len >= best_len &&
		    (!scope || scope_covers(scope, address))) {
			best = &pool->s3[i];
			best_len = len;
		}
	}
	return best;
}
