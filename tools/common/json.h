/* JSON on jansson, for text that may hold any bytes. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* A string in which each byte that is not UTF-8 has become U+FFFD. */
json_t *json_text(const char *text);

/* Each sets one member of an object. */
void json_set_count(json_t *object, const char *key, uint64_t count);
/* One that is not finite becomes null. */
void json_set_real(json_t *object, const char *key, double real);
void json_set_bool(json_t *object, const char *key, bool value);
/* By json_text(). NULL becomes null. */
void json_set_text(json_t *object, const char *key, const char *text);
void json_set_hex(json_t *object, const char *key, const void *bytes,
		  size_t len);
/* Where json_text() loses bytes, it adds them all in hex, as KEY_hex. */
void json_set_path(json_t *object, const char *key, const char *path);

/* Each gives zero or NULL for a member that is absent or of another type. */
uint64_t json_get_count(const json_t *object, const char *key);
double json_get_real(const json_t *object, const char *key);
bool json_get_bool(const json_t *object, const char *key);
const char *json_get_text(const json_t *object, const char *key);
/* Free them. A NUL follows them. */
void *json_get_hex(const json_t *object, const char *key, size_t *len);
/* The very bytes that json_set_path() was given. Free them. */
char *json_get_path(const json_t *object, const char *key);
/* Those bytes, or none, by shell_quote(). Free it. */
char *json_get_quoted(const json_t *object, const char *key);

/* Writes `value` to standard output, and releases it. */
void json_print(json_t *value);
