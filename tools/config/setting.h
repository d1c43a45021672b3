/* The keys of the pool file, for those who read or change one by its name. */
#pragma once

#include "fs/base/text.h"
#include "tools/config/value.h"

#define SETTING_COUNT 22

enum setting_type {
	SETTING_ID,
	SETTING_BACKENDS,
	SETTING_SPARES,
	SETTING_TEXT,
	SETTING_DURATION,
	SETTING_SIZE,
};

struct parser;

struct setting {
	const char *name;
	enum value_kind kind;
	enum setting_type type;
	bool in_s3;
	size_t offset; /* in struct pool_s3 if so, else in struct pool_file */
	int (*set)(struct parser *, const char *value, void *field);
	const char *usual; /* the default, or NULL */
	bool live;	   /* a mount takes it up as it runs */
};

extern const struct setting settings[SETTING_COUNT];

/* As the pool file may spell it. NULL: `error` lists those that there are. */
const struct setting *setting_find(const char *name, struct error *error);
/* Whether the pool file could hold this value. -EINVAL. */
int setting_check(const struct setting *setting, const char *value,
		  struct error *error);
/* None, if its struct pool_file or pool_s3 leaves it out. Free them. */
struct strings setting_values(const struct setting *setting,
			      const void *section);
