#include "fs/backend/backend.h"

#include <errno.h>
#include <string.h>

static const char *skip_part(const char *part)
{
	size_t len = strspn(part, "abcdefghijklmnopqrstuvwxyz0123456789.-");

	return len && part[0] != '.' ? part + len : NULL;
}

bool backend_name_is_valid(const char *name)
{
	const char *end = skip_part(name);

	if (end && *end == '/')
		end = skip_part(end + 1);
	return end && !*end && end - name < BACKEND_NAME_MAX;
}

struct size_query {
	const char *name;
	uint64_t *size;
};

static int match_size(void *context, const char *name, uint64_t size)
{
	const struct size_query *query = context;

	if (strcmp(name, query->name) != 0)
		return 0;
	*query->size = size;
	return 1;
}

int backend_size(struct backend *backend, const char *name, uint64_t *size)
{
	struct size_query query = { name, size };
	int rc = backend->ops->list(backend, name, match_size, &query);

	return rc > 0 ? 0 : rc ? rc : -ENOENT;
}
