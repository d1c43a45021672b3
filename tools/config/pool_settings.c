/* Looks things up in a parsed pool file, adds to it, and frees it. */
#include "tools/config/pool_syntax.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/config/address.h"
#include "tools/config/units.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

int pool_list_find(const struct pool_list *list, const char *address)
{
	for (unsigned i = 0; i < list->count; i++)
		if (strcmp(list->addresses[i], address) == 0)
			return (int)i;
	return -1;
}

bool pool_list_has(const struct pool_list *list, const char *address)
{
	return pool_list_find(list, address) >= 0;
}

void pool_list_add(struct pool_list *list, char *address)
{
	assert(list->count < POOL_LIST_MAX);
	list->addresses[list->count++] = address;
}

void pool_list_free(struct pool_list *list)
{
	while (list->count)
		free(list->addresses[--list->count]);
}

int pool_list_resolve(struct pool_list *list, const char *const *texts,
		      unsigned count, struct error *error)
{
	if (count > POOL_LIST_MAX - list->count)
		return error_set(
			error, -EINVAL,
			"%u backends are too many: a pool has up to %d", count,
			POOL_BACKENDS_MAX);
	for (unsigned i = 0; i < count; i++) {
		char *address;
		int rc = address_resolve(texts[i], NULL, &address, error);

		if (rc)
			return rc;
		pool_list_add(list, address);
	}
	return 0;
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
	pool_list_free(&pool->backends);
	pool_list_free(&pool->spares);
	free(pool->key_file);
	free(pool->encrypted);
	free(pool->passphrase_file);
	free(pool->on_change);
	free(pool->hot_layout);
	free(pool->hot_share);
	free(pool->keep_snapshots);
	free(pool->clones);
	free(pool->compress);
	free(pool->path);
	*pool = (struct pool_file){ 0 };
}

bool pool_file_is_encrypted(const struct pool_file *pool)
{
	return pool->encrypted && strcmp(pool->encrypted, "yes") == 0;
}

struct store_hot pool_file_hot(const struct pool_file *pool)
{
	struct store_hot hot = { .layout = pool->hot_layout };

	if (hot.layout && strcasecmp(hot.layout, "none") == 0)
		hot.layout = NULL;
	if (pool->hot_share)
		share_parse(pool->hot_share, &hot.share, NULL);
	return hot;
}

unsigned pool_file_compression(const struct pool_file *pool)
{
	unsigned level = 0;

	if (pool->compress)
		compression_parse(pool->compress, &level, NULL);
	return level;
}

struct strings setting_values(const struct setting *setting,
			      const void *section)
{
	const void *field = (const char *)section + setting->offset;
	const struct pool_list *list = field;
	const uint64_t *number = field;
	const char *const *string = field;
	char text[MAX(UNITS_TEXT_MAX, 2 * POOL_ID_BYTES + 1)] = "";
	struct strings values = { 0 };

	switch (setting->type) {
	case SETTING_ID:
		hex_format(field, POOL_ID_BYTES, text);
		break;
	case SETTING_BACKENDS:
	case SETTING_SPARES:
		for (unsigned i = 0; i < list->count; i++)
			strings_add(&values, memory_string(list->addresses[i]));
		break;
	case SETTING_TEXT:
		if (*string)
			strings_add(&values, memory_string(*string));
		break;
	case SETTING_DURATION:
		if (*number)
			duration_spell(*number, text);
		break;
	case SETTING_SIZE:
		if (*number)
			size_spell(*number, text);
		break;
	}
	if (*text)
		strings_add(&values, memory_string(text));
	return values;
}

/* Whether `scope` is the address itself, or a bucket or prefix above it. */
static bool scope_covers(const char *scope, const char *address)
{
	size_t len = strlen(scope);

	return strncmp(scope, address, len) == 0 && strchr("/?", address[len]);
}

static const struct pool_s3 *best_section(const struct pool_file *pool,
					  const char *address, bool recorded)
{
	static const struct pool_s3 none;
	const struct pool_s3 *best = &none;
	size_t best_len = 0;

	for (unsigned i = 0; i < pool->s3_count; i++) {
		const char *scope = pool->s3[i].address;
		size_t len = scope ? strlen(scope) : 0;

		if (pool->s3[i].recorded == recorded && len >= best_len &&
		    (!scope || scope_covers(scope, address))) {
			best = &pool->s3[i];
			best_len = len;
		}
	}
	return best;
}

const struct pool_s3 *pool_file_s3(const struct pool_file *pool,
				   const char *address)
{
	return best_section(pool, address, false);
}

static char *either(char *first, char *second)
{
	return first ? first : second;
}

struct pool_s3 pool_file_s3_settings(const struct pool_file *pool,
				     const char *address)
{
	const struct pool_s3 *own = pool_file_s3(pool, address);
	const struct pool_s3 *found = best_section(pool, address, true);

	return (struct pool_s3){
		.endpoint = either(own->endpoint, found->endpoint),
		.region = either(own->region, found->region),
		.ca_file = either(own->ca_file, found->ca_file),
		.credentials_file =
			either(own->credentials_file, found->credentials_file),
		.profile = either(own->profile, found->profile),
		.capacity_bytes = own->capacity_bytes ? own->capacity_bytes
						      : found->capacity_bytes,
	};
}

void pool_s3_add(struct pool_file *pool, const struct pool_s3 *s3)
{
	if (pool->s3_count == POOL_LIST_MAX)
		return;
	pool->s3[pool->s3_count++] = (struct pool_s3){
		.address = memory_string_or_null(s3->address),
		.endpoint = memory_string_or_null(s3->endpoint),
		.region = memory_string_or_null(s3->region),
		.ca_file = memory_string_or_null(s3->ca_file),
		.credentials_file = memory_string_or_null(s3->credentials_file),
		.profile = memory_string_or_null(s3->profile),
		.capacity_bytes = s3->capacity_bytes,
		.recorded = s3->recorded,
	};
}

/*
 * An ncfs that does not know the mark uses the new section alone, and refuses
 * two for one address. So it repeats the owner's settings, and an owner's
 * section for this very address is left to stand by itself.
 */
void pool_file_record(struct pool_file *pool, const char *address,
		      const char *endpoint, const char *region)
{
	struct pool_s3 s3 = pool_file_s3_settings(pool, address);

	if (s3.endpoint || (!endpoint && (s3.region || !region)))
		return;
	for (unsigned i = 0; i < pool->s3_count; i++)
		if (pool->s3[i].address &&
		    strcmp(pool->s3[i].address, address) == 0)
			return;
	s3.address = (char *)address;
	s3.endpoint = (char *)endpoint;
	s3.region = either(s3.region, (char *)region);
	s3.recorded = true;
	pool_s3_add(pool, &s3);
}
