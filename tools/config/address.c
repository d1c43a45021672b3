#include "tools/config/address.h"

#include "fs/backend/backend.h"
#include "fs/base/memory.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#define NODE_SCHEME "ncfs://"
#define S3_SCHEME "s3://"

enum address_kind address_kind(const char *address)
{
	if (strncasecmp(address, NODE_SCHEME, strlen(NODE_SCHEME)) == 0)
		return ADDRESS_NODE;
	if (strncasecmp(address, S3_SCHEME, strlen(S3_SCHEME)) == 0)
		return ADDRESS_S3;
	return ADDRESS_DIR;
}

/* Hands `text` to the caller, or frees it. */
static int length_check(char *text, char **result, struct error *error)
{
	size_t len = strlen(text);

	if (len < BACKEND_ADDRESS_MAX) {
		*result = text;
		return 0;
	}
	error_format(error, "%.60s... has %zu bytes; the limit is %d", text,
		     len, BACKEND_ADDRESS_MAX - 1);
	free(text);
	return -EINVAL;
}

/*
 * A ".." undoes only a part of the base. After a part that the user named it
 * stays, since that part may be a link.
 */
static char *path_join(const char *base, const char *text)
{
	char *path = memory_new(strlen(base) + strlen(text) + 3, 1);
	char *end = stpcpy(path, strcmp(base, "/") == 0 ? "" : base);
	bool in_base = true;

	while (*(text += strspn(text, "/"))) {
		size_t len = strcspn(text, "/");

		if (in_base && len == 2 && memcmp(text, "..", 2) == 0) {
			while (end > path && *--end != '/')
				continue;
		} else if (len != 1 || *text != '.') {
			*end++ = '/';
			end = mempcpy(end, text, len);
			in_base = false;
		}
		text += len;
	}
	if (end == path)
		*end++ = '/';
	*end = '\0';
	return path;
}

int path_resolve(const char *text, const char *base, char **path,
		 struct error *error)
{
	char *working = NULL, *joined;

	if (!*text)
		return error_set(error, -EINVAL, "the path is empty");
	if (*text == '/')
		base = "/";
	if (!base && !(base = working = getcwd(NULL, 0)))
		return error_set(error, -ENOENT,
				 "cannot find the working directory: %m");
	joined = path_join(base, text);
	free(working);
	return length_check(joined, path, error);
}

/* The length of "scheme" in "scheme://...", or 0. */
static size_t scheme_len(const char *text)
{
	size_t len = 0;

	while (isalnum((unsigned char)text[len]))
		len++;
	return strncmp(text + len, "://", 3) == 0 ? len : 0;
}

int address_resolve(const char *text, const char *base, char **address,
		    struct error *error)
{
	size_t scheme = scheme_len(text), len = strcspn(text, "?");
	const char *query = text + len;
	enum address_kind kind = address_kind(text);
	size_t folded;
	char *url;

	if (!scheme)
		return path_resolve(text, base, address, error);
	if (kind == ADDRESS_DIR)
		return error_set(error, -EINVAL,
				 "%.*s:// is no kind of backend: give a "
				 "directory, ncfs://HOST:PORT or "
				 "s3://BUCKET/PREFIX",
				 (int)scheme, text);
	while (len > scheme + 3 && text[len - 1] == '/')
		len--;
	if (len == scheme + 3)
		return error_set(error, -EINVAL, "%s names no %s", text,
				 kind == ADDRESS_S3 ? "bucket" : "host");
	/* Host names are case-blind. IPv6 zones and S3 prefixes are not. */
	url = memory_printf("%.*s%s", (int)len, text, query);
	folded = kind == ADDRESS_NODE ? strcspn(url, "%") : scheme;
	for (size_t i = 0; i < folded; i++)
		url[i] = (char)tolower((unsigned char)url[i]);
	return length_check(url, address, error);
}
