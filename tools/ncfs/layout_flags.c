#include "tools/ncfs/layout_flags.h"

#include "tools/config/cost_layout.h"
#include "tools/config/units.h"

#include <errno.h>
#include <stdlib.h>

int layout_choice_read(const struct arguments *arguments,
		       struct layout_choice *choice, struct error *error)
{
	struct flag_reader in = { arguments, error, 0 };
	unsigned level;

	*choice = (struct layout_choice){ 0 };
	if (flag_given(arguments, "tolerate") &&
	    !flag_given(arguments, "costs"))
		flags_refuse(&in, "--tolerate needs --costs");
	if (!in.rc && cost_file_choose(arguments, &choice->cost_file, error))
		in.rc = -EINVAL;
	if (!in.rc && flag_given(arguments, "compress"))
		in.rc = compression_parse(flag_value(arguments, "compress"),
					  &level, error);
	choice->format.layout = flag_value(arguments, "layout");
	choice->format.block_bytes = flag_size(&in, "block-size");
	choice->format.segment_bytes = flag_size(&in, "segment-size");
	return in.rc;
}

static int place_by_costs(const struct arguments *arguments, unsigned backends,
			  struct layout_choice *choice, struct error *error)
{
	struct cost_layout placed;
	struct flag_reader in = { arguments, error, 0 };
	unsigned tolerate =
		flag_number(&in, "tolerate", 1, POOL_BACKENDS_MAX, 0);
	int rc = in.rc ? in.rc
		       : cost_layout_new(&choice->cost_file,
					 choice->format.layout, backends,
					 tolerate, &placed, error);

	if (rc)
		return rc;
	if (placed.advice.text[0])
		log_warning("%s", placed.advice.text);
	costs_encode(&placed.costs, &choice->costs);
	choice->cost = placed.cost;
	choice->layout = placed.layout;
	choice->format.layout = placed.layout->spec;
	choice->format.params = placed.layout->params;
	choice->format.params_len = placed.layout->params_len;
	costs_free(&placed.costs);
	return 0;
}

int layout_choice_make(const struct arguments *arguments, unsigned backends,
		       struct layout_choice *choice, struct error *error)
{
	char why[LAYOUT_WHY_MAX];

	if (backends > POOL_BACKENDS_MAX)
		return error_set(
			error, -EINVAL,
			"%u backends are too many: a pool has up to %d",
			backends, POOL_BACKENDS_MAX);
	if (flag_given(arguments, "costs"))
		return place_by_costs(arguments, backends, choice, error);
	if (layout_alias(choice->format.layout, backends, choice->alias))
		choice->format.layout = choice->alias;

	int rc = layout_new(choice->format.layout, backends, NULL, 0,
			    &choice->layout, why);

	return rc ? error_set(error, rc, "%s", why) : 0;
}

void layout_choice_free(struct layout_choice *choice)
{
	layout_free(choice->layout);
	free(choice->costs.data);
}
