#include "tools/ncfs-bench/commands.h"

#include "tools/config/units.h"

#include <errno.h>

int flag_size_within(const struct arguments *arguments, const char *name,
		     uint64_t min, uint64_t max, uint64_t *bytes,
		     struct error *error)
{
	char low[UNITS_TEXT_MAX], high[UNITS_TEXT_MAX];
	int rc = flag_size(arguments, name, bytes, error);

	if (rc || !flag_given(arguments, name) ||
	    (*bytes >= min && *bytes <= max))
		return rc;
	return error_set(error, -EINVAL,
			 "--%s takes a size from %s to %s, not '%s'", name,
			 size_spell(min, low), size_spell(max, high),
			 flag_value(arguments, name));
}
