#include "tools/config/units.h"

#include "fs/base/util.h"
#include "fs/store/store.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct unit {
	uint64_t scale;
	const char *names[5]; /* the first is the one that we write */
};

struct quantity {
	const char *what;
	const char *examples;
	const struct unit *units; /* falling, then a scale of 0 */
};

static const struct unit size_units[] = {
	{ BIT(50), { "P", "PB", "PiB", "Pi" } },
	{ BIT(40), { "T", "TB", "TiB", "Ti" } },
	{ GIB, { "G", "GB", "GiB", "Gi" } },
	{ MIB, { "M", "MB", "MiB", "Mi" } },
	{ KIB, { "K", "KB", "KiB", "Ki" } },
	{ 1, { "", "B", "byte", "bytes" } },
	{ 0 },
};

static const struct unit time_units[] = {
	{ 86400000, { "d", "day", "days" } },
	{ 3600000, { "h", "hour", "hours" } },
	{ 60000, { "m", "min", "minute", "minutes" } },
	{ 1000, { "s", "", "sec", "second", "seconds" } },
	{ 1, { "ms" } },
	{ 0 },
};

static const struct unit percent_units[] = { { 10000, { "%", "" } }, { 0 } };

static const struct quantity percentage = { "share", "10% or 2.5%",
					    percent_units };
static const struct quantity size = { "size", "4096, 64K or 2GiB", size_units };
static const struct quantity rate = { "rate", "500K or 20M/s", size_units };
static const struct quantity duration = { "duration", "250ms, 30s or 10m",
					  time_units };

static uint64_t unit_scale(const struct unit *unit, const char *name,
			   size_t len)
{
	for (; unit->scale; unit++)
		for (size_t i = 0; i < COUNT_OF(unit->names); i++)
			if (unit->names[i] && strlen(unit->names[i]) == len &&
			    strncasecmp(unit->names[i], name, len) == 0)
				return unit->scale;
	return 0;
}

/* False: the value does not fit. */
static bool digits_value(const char *digits, size_t len, uint64_t *value)
{
	*value = 0;
	for (size_t i = 0; i < len; i++)
		if (__builtin_mul_overflow(*value, 10, value) ||
		    __builtin_add_overflow(*value, digits[i] - '0', value))
			return false;
	return true;
}

static size_t digits_len(const char *text)
{
	return strspn(text, "0123456789");
}

/* Looks at the first `len` bytes of `text`, which hold all of its digits. */
static int quantity_parse(const struct quantity *quantity, const char *text,
			  size_t len, uint64_t *value, struct error *error)
{
	const char *whole = text + strspn(text, " \t");
	size_t whole_len = digits_len(whole);
	const char *fraction = whole + whole_len + (whole[whole_len] == '.');
	size_t fraction_len = digits_len(fraction);
	const char *name = fraction + fraction_len;
	const char *end = text + len;
	uint64_t scale, total, part = 0;

	while (name < end && isblank((unsigned char)*name))
		name++;
	while (end > name && isblank((unsigned char)end[-1]))
		end--;
	scale = unit_scale(quantity->units, name, (size_t)(end - name));
	if (!scale || whole_len + fraction_len == 0)
		return error_set(error, -EINVAL,
				 "\"%.64s\" is not a %s such as %s", text,
				 quantity->what, quantity->examples);
	/* From the last digit, so that the rounding is exact. */
	while (fraction_len--)
		part = (part + (fraction[fraction_len] - '0') * scale) / 10;
	if (!digits_value(whole, whole_len, &total) ||
	    __builtin_mul_overflow(total, scale, &total) ||
	    __builtin_add_overflow(total, part, &total))
		return error_set(error, -EINVAL,
				 "\"%.64s\" is too large for a %s", text,
				 quantity->what);
	*value = total;
	return 0;
}

int share_parse(const char *text, double *share, struct error *error)
{
	uint64_t millionths;
	int rc = quantity_parse(&percentage, text, strlen(text), &millionths,
				error);

	if (!rc && (!millionths || millionths > 100 * percent_units->scale))
		return error_set(error, -EINVAL,
				 "\"%.64s\" is not above 0%% and up to 100%%",
				 text);
	if (!rc)
		*share = (double)millionths / 1e6;
	return rc;
}

int size_parse(const char *text, uint64_t *bytes, struct error *error)
{
	return quantity_parse(&size, text, strlen(text), bytes, error);
}

int rate_parse(const char *text, uint64_t *bytes_per_s, struct error *error)
{
	size_t len = strlen(text);

	if (len >= 2 && strcasecmp(text + len - 2, "/s") == 0)
		len -= 2;
	return quantity_parse(&rate, text, len, bytes_per_s, error);
}

int duration_parse(const char *text, uint64_t *ms, struct error *error)
{
	return quantity_parse(&duration, text, strlen(text), ms, error);
}

int count_parse(const char *text, uint64_t min, uint64_t max, uint64_t *count,
		struct error *error)
{
	size_t len = digits_len(text);
	uint64_t value;

	if (!len || text[len] || !digits_value(text, len, &value) ||
	    value < min || value > max)
		return error_set(error, -EINVAL,
				 "\"%.64s\" is not a whole number from %" PRIu64
				 " to %" PRIu64,
				 text, min, max);
	*count = value;
	return 0;
}

static const char *spell(const struct unit *unit, uint64_t value, char *text)
{
	while (unit->scale > 1 && (!value || value % unit->scale))
		unit++;
	snprintf(text, UNITS_TEXT_MAX, "%" PRIu64 "%s", value / unit->scale,
		 unit->names[0]);
	return text;
}

const char *size_spell(uint64_t bytes, char text[UNITS_TEXT_MAX])
{
	return spell(size_units, bytes, text);
}

const char *duration_spell(uint64_t ms, char text[UNITS_TEXT_MAX])
{
	return spell(time_units, ms, text);
}

int compression_parse(const char *text, unsigned *level, struct error *error)
{
	uint64_t number = strcasecmp(text, "none") ? COMPRESS_LEVEL_DEFAULT : 0;

	if (number && strcasecmp(text, "zstd") != 0 &&
	    (strncasecmp(text, "zstd:", 5) != 0 ||
	     count_parse(text + 5, 1, COMPRESS_LEVEL_MAX, &number, NULL)))
		return error_set(error, -EINVAL,
				 "\"%.40s\" is no compression: give zstd, "
				 "zstd:1 to zstd:%d, or none",
				 text, COMPRESS_LEVEL_MAX);
	*level = (unsigned)number;
	return 0;
}
