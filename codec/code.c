/* Puts a code together, and indexes where its blocks are. */
#include "codec/code.h"

#include "codec/support.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void code_name(struct code *code, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(code->layout.spec, sizeof(code->layout.spec), format, args);
	va_end(args);
}

void code_shape(struct code *code, unsigned width, unsigned data,
		unsigned blocks, unsigned enough)
{
	code->layout.width = width;
	code->layout.data = data;
	code->layout.blocks = blocks;
	code->enough = enough;
	code->blocks = codec_alloc(blocks, sizeof(*code->blocks));
	if (!code->family->no_matrix)
		code->parity = codec_alloc((size_t)(blocks - data) * data, 1);
}

void code_hold(struct code *code, unsigned block, unsigned position)
{
	code->copies = codec_grow(code->copies, &code->copy_room,
				  code->copy_count + 1, sizeof(*code->copies));
	code->copies[code->copy_count++] = (struct copy){ block, position, 0 };
	code->blocks[block].holders |= mask_of(position);
	code->blocks[block].copy_count++;
}

void code_shape_plain(struct code *code, unsigned data, unsigned width)
{
	code_shape(code, width, data, width, data);
	for (unsigned position = 0; position < width; position++)
		code_hold(code, position, position);
}

void code_group(struct code *code, const unsigned *blocks, unsigned count)
{
	code->groups =
		codec_grow(code->groups, &code->groups_room,
			   code->groups_len + 1 + count, sizeof(*code->groups));
	code->groups[code->groups_len++] = count;
	memcpy(code->groups + code->groups_len, blocks,
	       count * sizeof(*blocks));
	code->groups_len += count;
}

void code_keep_params(struct code *code, const uint8_t *params, size_t len)
{
	code->params = memcpy(codec_alloc(len, 1), params, len);
	code->layout.params = code->params;
	code->layout.params_len = len;
}

/* Within a position, slots follow the order of code_hold(). */
static void slots_number(struct code *code)
{
	unsigned width = code->layout.width;
	unsigned next[LAYOUT_WIDTH_MAX];

	code->first = codec_alloc(width + 1, sizeof(*code->first));
	code->holds = codec_alloc(code->copy_count, sizeof(*code->holds));
	for (unsigned i = 0; i < code->copy_count; i++)
		code->first[code->copies[i].position + 1]++;
	for (unsigned position = 0; position < width; position++)
		code->first[position + 1] += code->first[position];
	memcpy(next, code->first, width * sizeof(*next));
	for (unsigned i = 0; i < code->copy_count; i++) {
		struct copy *copy = &code->copies[i];

		copy->slot = next[copy->position]++;
		code->holds[copy->slot] = copy->block;
	}
	code->layout.first = code->first;
	code->layout.holds = code->holds;
}

static void copies_sort_by_block(struct code *code)
{
	struct copy *sorted = codec_alloc(code->copy_count, sizeof(*sorted));
	struct copy *next = sorted;

	for (unsigned b = 0; b < code->layout.blocks; b++) {
		code->blocks[b].copies = next;
		next += code->blocks[b].copy_count;
		code->blocks[b].copy_count = 0;
	}
	for (unsigned i = 0; i < code->copy_count; i++) {
		struct block *block = &code->blocks[code->copies[i].block];

		block->copies[block->copy_count++] = code->copies[i];
	}
	free(code->copies);
	code->copies = sorted;
}

struct housing {
	struct code *code;
	unsigned loads[LAYOUT_WIDTH_MAX];
	unsigned capacity;
	uint64_t full; /* no chain of moves from these ends at spare room */
};

/* An augmenting path: homes a block, moving others on if that makes room. */
static bool home_find(struct housing *housing, struct block *block)
{
	const struct code *code = housing->code;

	for (unsigned i = 0; i < block->copy_count; i++) {
		unsigned position = block->copies[i].position;

		if (housing->loads[position] < housing->capacity) {
			housing->loads[position]++;
			block->home = &block->copies[i];
			return true;
		}
	}
	for (unsigned i = 0; i < block->copy_count; i++) {
		unsigned position = block->copies[i].position;

		if (mask_has(housing->full, position))
			continue;
		housing->full |= mask_of(position);
		for (unsigned slot = code->first[position];
		     slot < code->first[position + 1]; slot++) {
			struct block *other = &code->blocks[code->holds[slot]];

			if (other->home && other->home->slot == slot &&
			    home_find(housing, other)) {
				block->home = &block->copies[i];
				return true;
			}
		}
	}
	return false;
}

/* Raising the capacity one block at a time gives the most even loads. */
static void homes_choose(struct code *code)
{
	struct housing housing = { .code = code };
	bool homeless = true;

	if (code->copy_count <= code->layout.blocks)
		return;
	while (homeless) {
		homeless = false;
		housing.capacity++;
		housing.full = 0;
		for (unsigned b = 0; b < code->layout.data; b++) {
			struct block *block = &code->blocks[b];

			if (block->home || !block->copy_count)
				continue;
			if (home_find(&housing, block))
				housing.full = 0;
			else
				homeless = true;
		}
	}
}

void code_index(struct code *code)
{
	slots_number(code);
	copies_sort_by_block(code);
	homes_choose(code);
}
