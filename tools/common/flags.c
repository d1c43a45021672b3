/* Reads the values of a command's flags. */
#include "tools/common/program.h"

#include "tools/config/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct flag_use *last_use(const struct arguments *arguments,
				       const char *name)
{
	for (unsigned i = arguments->use_count; i-- > 0;)
		if (!strcmp(arguments->uses[i].flag->name, name))
			return &arguments->uses[i];
	return NULL;
}

bool flag_given(const struct arguments *arguments, const char *name)
{
	return last_use(arguments, name) != NULL;
}

const char *flag_value(const struct arguments *arguments, const char *name)
{
	const struct flag_use *use = last_use(arguments, name);

	return use ? use->values[0] : NULL;
}

int flag_number(const struct arguments *arguments, const char *name,
		uint64_t min, uint64_t max, uint64_t *number,
		struct error *error)
{
	const char *text = flag_value(arguments, name);
	char *end;

	if (!text)
		return 0;
	errno = 0;

	uint64_t value = strtoull(text, &end, 10);

	if (!isdigit((unsigned char)*text) || *end || errno || value < min ||
	    value > max)
		return error_set(error, -EINVAL,
				 "--%s takes a whole number from %" PRIu64
				 " to %" PRIu64 ", not '%s'",
				 name, min, max, text);
	*number = value;
	return 0;
}

int flag_real(const struct arguments *arguments, const char *name, double min,
	      double max, double *real, struct error *error)
{
	const char *text = flag_value(arguments, name);
	char *end;

	if (!text)
		return 0;

	double value = strtod(text, &end);

	if (end == text || *end || !(value >= min && value <= max))
		return error_set(error, -EINVAL,
				 "--%s takes a number from %g to %g, not '%s'",
				 name, min, max, text);
	*real = value;
	return 0;
}

static int flag_amount(const struct arguments *arguments, const char *name,
		       int (*parse)(const char *, uint64_t *, struct error *),
		       uint64_t *amount, struct error *error)
{
	const char *text = flag_value(arguments, name);
	struct error cause;
	uint64_t value;

	if (!text)
		return 0;
	if (parse(text, &value, &cause))
		return error_set(error, -EINVAL, "--%s: %s", name, cause.text);
	if (!value)
		return error_set(error, -EINVAL, "--%s must be more than 0",
				 name);
	*amount = value;
	return 0;
}

int flag_size(const struct arguments *arguments, const char *name,
	      uint64_t *bytes, struct error *error)
{
	return flag_amount(arguments, name, size_parse, bytes, error);
}

int flag_rate(const struct arguments *arguments, const char *name,
	      uint64_t *bytes_s, struct error *error)
{
	return flag_amount(arguments, name, rate_parse, bytes_s, error);
}

int flag_choice(const struct arguments *arguments, const char *name,
		const char *const *choices, unsigned *choice,
		struct error *error)
{
	const char *text = flag_value(arguments, name);
	struct error list;

	if (!text)
		return 0;
	for (unsigned i = 0; choices[i]; i++) {
		if (!strcasecmp(text, choices[i])) {
			*choice = i;
			return 0;
		}
	}
	error_format(&list, "%s", choices[0]);
	for (unsigned i = 1; choices[i]; i++)
		error_format(&list, "%s%s%s", list.text,
			     choices[i + 1] ? ", " : " or ", choices[i]);
	return error_set(error, -EINVAL, "--%s takes %s, not '%s'", name,
			 list.text, text);
}

int flags_exclude(const struct arguments *arguments, const char *one,
		  const char *other, struct error *error)
{
	if (flag_given(arguments, one) && flag_given(arguments, other))
		return error_set(error, -EINVAL,
				 "--%s and --%s cannot be used together", one,
				 other);
	return 0;
}
