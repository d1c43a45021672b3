/* The commands add, remove and convert. */
#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/shape.h"
#include "tools/pool/advice.h"
#include "tools/pool/order.h"
#include "tools/pool/places.h"

#include <stdlib.h>

static void print_shape(const json_t *result, const json_t *status)
{
	size_t count = json_array_size(json_object_get(status, "backends"));
	uint64_t written = json_get_count(result, "bytes_written");
	const json_t *space = json_object_get(status, "space");
	char *verdict = advice_verdict(status);

	if (written)
		printf("wrote %s in %s\n", human_bytes(written).text,
		       human_seconds(json_get_real(result, "seconds")).text);
	printf("%s on %zu %s, %s free: %s\n", json_get_text(status, "layout"),
	       count, plural(count, "backend", "backends"),
	       human_bytes(json_get_count(space, "free_bytes")).text, verdict);
	free(verdict);
}

/* `rc` and `error` are those of filling the request. */
static int reshape(const struct arguments *arguments, json_t *request, int rc,
		   struct error *error)
{
	json_t *result = NULL;

	if (rc)
		json_decref(request);
	else
		rc = order_place(arguments, false, request, &result, error);
	return order_conclude(arguments, rc, result, error, print_shape);
}

static int run_add(const struct arguments *arguments)
{
	json_t *request = request_new("add");
	struct pool_list list = { 0 };
	struct error error;
	int rc = pool_list_resolve(&list, arguments->operands + 1,
				   arguments->operand_count - 1, &error);

	json_object_set_new(request, "backends", pool_list_describe(&list));
	pool_list_free(&list);
	return reshape(arguments, request, rc, &error);
}

const struct command add_command = {
	.name = "add",
	.operands = "POOL BACKEND...",
	.operands_min = 2,
	.operands_max = OPERANDS_ANY,
	.summary = "Give a pool more backends.",
	.flags =
		(const struct flag[]){
			FLAG_KEY, FLAG_LIMIT, FLAG_DEGRADED, FLAG_JSON, { 0 } },
	.details = "A layout that spans all backends, such as raid6, widens, "
		   "and its data is\ncoded afresh. In any other, only enough "
		   "moves for the new room to be usable.\n",
	.run = run_add,
};

static int run_remove(const struct arguments *arguments)
{
	json_t *request = request_new("remove");
	struct error error;
	int rc = order_take_old(request, arguments->operands[1], &error);

	return reshape(arguments, request, rc, &error);
}

const struct command remove_command = {
	.name = "remove",
	.operands = "POOL BACKEND",
	.operands_min = 2,
	.operands_max = 2,
	.summary = "Move a backend's data to the others, and let it go.",
	.flags =
		(const struct flag[]){
			FLAG_LIMIT, FLAG_DEGRADED, FLAG_JSON, { 0 } },
	.run = run_remove,
};

/* The cost file is read here, since the mount's process may not see it. */
static int place_blocks(const struct arguments *arguments, struct shape *shape,
			struct error *error)
{
	json_t *status;
	int rc = order_place(arguments, true, request_new("status"), &status,
			     error);
	const json_t *backends = json_object_get(status, "backends");
	unsigned staying = 0;

	for (size_t i = 0; i < json_array_size(backends); i++)
		staying +=
			!json_get_bool(json_array_get(backends, i), "leaving");
	json_decref(status);
	return rc ? rc : shape_make(arguments, staying, shape, error);
}

static int run_convert(const struct arguments *arguments)
{
	json_t *request = request_new("convert");
	struct shape shape;
	struct error error;
	int rc = shape_read(arguments, &shape, &error);

	if (!rc && flag_given(arguments, "costs"))
		rc = place_blocks(arguments, &shape, &error);
	json_set_text(request, "layout", shape.format.layout);
	json_set_count(request, "block_size", shape.format.block_bytes);
	json_set_count(request, "segment_size", shape.format.segment_bytes);
	json_set_hex(request, "params", shape.format.params,
		     shape.format.params_len);
	json_set_hex(request, "costs", shape.costs.data, shape.costs.len);
	shape_free(&shape);
	return reshape(arguments, request, rc, &error);
}

const struct command convert_command = {
	.name = "convert",
	.operands = "POOL",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "Code all of a pool's data afresh, in another layout.",
	.flags = (const struct flag[]){ SHAPE_FLAGS,
					FLAG_LIMIT,
					FLAG_DEGRADED,
					FLAG_JSON,
					{ 0 } },
	.details = LAYOUTS_HELP,
	.run = run_convert,
};
