#include "recovery/placement/costs.h"

#include "fs/base/memory.h"

#include <errno.h>
#include <string.h>

#define COSTS_VERSION 1

struct costs costs_new(unsigned nodes, unsigned blocks)
{
	return (struct costs){
		.nodes = nodes,
		.blocks = blocks,
		.values = memory_new((size_t)nodes * blocks, sizeof(double)),
		.names = memory_new(nodes, sizeof(char *)),
	};
}

void costs_free(struct costs *costs)
{
	for (unsigned i = 0; i < costs->nodes; i++)
		free(costs->names[i]);
	free(costs->names);
	free(costs->values);
	*costs = (struct costs){ 0 };
}

void costs_encode(const struct costs *costs, struct writer *writer)
{
	write_u8(writer, COSTS_VERSION);
	write_u16(writer, (uint16_t)costs->nodes);
	write_u16(writer, (uint16_t)costs->blocks);
	for (size_t i = 0; i < (size_t)costs->nodes * costs->blocks; i++) {
		uint64_t bits;

		memcpy(&bits, &costs->values[i], sizeof(bits));
		write_u64(writer, bits);
	}
}

int costs_decode(const void *bytes, size_t len, struct costs *costs)
{
	struct reader reader = reader_of(bytes, len);
	unsigned version = read_u8(&reader);
	unsigned nodes = read_u16(&reader);
	unsigned blocks = read_u16(&reader);
	uint64_t cells = (uint64_t)nodes * blocks;

	*costs = (struct costs){ 0 };
	if (version != COSTS_VERSION || !cells || reader.left != 8 * cells)
		return -EINVAL;
	*costs = costs_new(nodes, blocks);
	for (size_t i = 0; i < cells; i++) {
		uint64_t bits = read_u64(&reader);

		memcpy(&costs->values[i], &bits, sizeof(bits));
		if (!(costs->values[i] >= 0 && costs->values[i] <= COST_MAX)) {
			costs_free(costs);
			return -EINVAL;
		}
	}
	return 0;
}
