#include "tools/common/json.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"

#include <math.h>
#include <string.h>

json_t *json_text(const char *text)
{
	char *valid = memory_new(strlen(text) + 1, 3);

	for (char *out = valid; *text;) {
		size_t len = utf8_length(text);

		out = len ? mempcpy(out, text, len) : stpcpy(out, "\uFFFD");
		text += len ? len : 1;
	}

	json_t *string = json_string(valid);

	free(valid);
	return string;
}

void json_set_count(json_t *object, const char *key, uint64_t count)
{
	json_object_set_new(object, key,
			    json_integer((json_int_t)MIN(count, INT64_MAX)));
}

void json_set_real(json_t *object, const char *key, double real)
{
	json_object_set_new(object, key,
			    isfinite(real) ? json_real(real) : json_null());
}

void json_set_bool(json_t *object, const char *key, bool value)
{
	json_object_set_new(object, key, json_boolean(value));
}

void json_set_text(json_t *object, const char *key, const char *text)
{
	json_object_set_new(object, key, text ? json_text(text) : json_null());
}

void json_set_hex(json_t *object, const char *key, const void *bytes,
		  size_t len)
{
	char *hex = memory_new(len + 1, 2);

	hex_format(bytes, len, hex);
	json_set_text(object, key, hex);
	free(hex);
}

void json_set_path(json_t *object, const char *key, const char *path)
{
	json_set_text(object, key, path);
	if (!path || !strcmp(json_get_text(object, key), path))
		return;

	char *hex_key = memory_printf("%s_hex", key);

	json_set_hex(object, hex_key, path, strlen(path));
	free(hex_key);
}

uint64_t json_get_count(const json_t *object, const char *key)
{
	json_int_t count = json_integer_value(json_object_get(object, key));

	return count > 0 ? (uint64_t)count : 0;
}

double json_get_real(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

bool json_get_bool(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

const char *json_get_text(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

void *json_get_hex(const json_t *object, const char *key, size_t *len)
{
	const char *hex = json_get_text(object, key);
	char *bytes;

	*len = hex ? strlen(hex) / 2 : 0;
	if (!*len)
		return NULL;
	bytes = memory_new(*len + 1, 1);
	if (hex_parse(hex, bytes, *len))
		return bytes;
	free(bytes);
	*len = 0;
	return NULL;
}

char *json_get_path(const json_t *object, const char *key)
{
	char *hex_key = memory_printf("%s_hex", key);
	const char *text = json_get_text(object, key);
	size_t len;
	char *path = json_get_hex(object, hex_key, &len);

	free(hex_key);
	return path || !text ? path : memory_string(text);
}

char *json_get_quoted(const json_t *object, const char *key)
{
	char *path = json_get_path(object, key);
	char *word = shell_quote(path ? path : "");

	free(path);
	return word;
}

void json_print(json_t *value)
{
	json_dumpf(value, stdout,
		   JSON_INDENT(2) | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
	putchar('\n');
	json_decref(value);
}
