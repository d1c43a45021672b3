#include "fs/backend/node/term.h"

#include "fs/base/memory.h"

#include <errno.h>

unsigned term_inputs(const struct term *term)
{
	unsigned inputs = term->slot_count;

	for (unsigned i = 0; i < term->peer_count; i++)
		inputs += term->peers[i].rows;
	return inputs;
}

/* Most factors of a large code are 0, so only the others are sent. */
static void row_format(const uint8_t *row, unsigned inputs, struct writer *out)
{
	unsigned count = 0;

	for (unsigned i = 0; i < inputs; i++)
		count += row[i] != 0;
	write_u16(out, (uint16_t)count);
	for (unsigned i = 0; i < inputs; i++) {
		if (!row[i])
			continue;
		write_u16(out, (uint16_t)i);
		write_u8(out, row[i]);
	}
}

void term_format(const struct term *term, struct writer *out)
{
	unsigned inputs = term_inputs(term);

	write_u16(out, (uint16_t)term->rows);
	write_u32(out, term->slot_bytes);
	write_u32(out, term->slice_bytes);
	write_u8(out, (uint8_t)term->origin);
	if (term->origin == ORIGIN_SHARD) {
		write_string(out, term->name);
		write_bytes(out, term->digest, DIGEST_BYTES);
	}
	write_u16(out, (uint16_t)term->slot_count);
	for (unsigned i = 0; i < term->slot_count; i++)
		write_u16(out, term->slots[i]);
	write_u8(out, (uint8_t)term->peer_count);
	for (unsigned i = 0; i < term->peer_count; i++) {
		const struct term_peer *peer = &term->peers[i];

		write_string(out, peer->address);
		write_u32(out, (uint32_t)peer->term.left);
		write_bytes(out, peer->term.at, peer->term.left);
	}
	for (unsigned row = 0; row < term->rows; row++)
		row_format(term->matrix + (size_t)row * inputs, inputs, out);
}

static bool is_units(uint32_t bytes)
{
	return bytes && bytes % TERM_UNIT_BYTES == 0;
}

static bool origin_parse(struct reader *in, struct term *term)
{
	unsigned origin = read_u8(in);

	term->origin = origin;
	if (origin == ORIGIN_SHARD) {
		read_string(in, term->name, sizeof(term->name));
		read_bytes(in, term->digest, DIGEST_BYTES);
		if (in->bad || !backend_name_is_valid(term->name))
			return false;
	}
	term->slot_count = read_u16(in);
	if (origin > ORIGIN_UPLOAD || term->slot_count > TERM_ROWS_MAX ||
	    (origin == ORIGIN_NONE) != !term->slot_count)
		return false;
	for (unsigned i = 0; i < term->slot_count; i++) {
		term->slots[i] = read_u16(in);
		if (i && term->slots[i] <= term->slots[i - 1])
			return false;
	}
	return true;
}

static bool peer_parse(struct reader *in, const struct term *term,
		       struct term_peer *peer)
{
	struct endpoint endpoint;

	read_string(in, peer->address, sizeof(peer->address));

	uint32_t len = read_u32(in);
	const uint8_t *bytes = read_span(in, len);

	if (in->bad || endpoint_parse_address(peer->address, &endpoint, NULL))
		return false;

	struct reader nested = peer->term = reader_of(bytes, len);

	peer->rows = read_u16(&nested);
	return peer->rows && read_u32(&nested) == term->slot_bytes &&
	       read_u32(&nested) == term->slice_bytes;
}

static bool row_parse(struct reader *in, uint8_t *row, unsigned inputs)
{
	unsigned count = read_u16(in), lowest = 0;

	while (count--) {
		unsigned input = read_u16(in);
		uint8_t factor = read_u8(in);

		if (input < lowest || input >= inputs || !factor)
			return false;
		row[input] = factor;
		lowest = input + 1;
	}
	return true;
}

static bool shape_parse(struct reader *in, struct term *term)
{
	term->rows = read_u16(in);
	term->slot_bytes = read_u32(in);
	term->slice_bytes = read_u32(in);
	if (!term->rows || term->rows > TERM_ROWS_MAX ||
	    !is_units(term->slot_bytes) || !is_units(term->slice_bytes) ||
	    term->slice_bytes > FRAME_BYTES_MAX ||
	    (uint64_t)term->rows * term->slot_bytes > BACKEND_CALL_BYTES_MAX ||
	    !origin_parse(in, term))
		return false;
	term->peer_count = read_u8(in);
	if (term->peer_count > TERM_PEERS_MAX)
		return false;
	for (unsigned i = 0; i < term->peer_count; i++)
		if (!peer_parse(in, term, &term->peers[i]))
			return false;
	return term_inputs(term) <= TERM_INPUTS_MAX;
}

int term_parse(struct reader in, struct term *term)
{
	term->matrix = NULL;
	if (!shape_parse(&in, term))
		return -EPROTO;

	unsigned inputs = term_inputs(term);
	uint8_t *matrix = memory_new(term->rows, inputs);
	bool valid = true;

	for (unsigned row = 0; valid && row < term->rows; row++)
		valid = row_parse(&in, matrix + (size_t)row * inputs, inputs);
	if (!valid || in.bad || in.left) {
		free(matrix);
		return -EPROTO;
	}
	term->matrix = matrix;
	return 0;
}

void blueprint_format(const struct blueprint *blueprint, struct writer *out)
{
	write_u8(out, blueprint->digest != NULL);
	if (blueprint->digest)
		write_bytes(out, blueprint->digest, DIGEST_BYTES);
	write_u16(out, (uint16_t)blueprint->header_len);
	write_bytes(out, blueprint->header, blueprint->header_len);
}

void blueprint_parse(struct reader *in, struct blueprint *blueprint)
{
	unsigned has_digest = read_u8(in);

	in->bad |= has_digest > 1;
	blueprint->digest = has_digest ? read_span(in, DIGEST_BYTES) : NULL;
	blueprint->header_len = read_u16(in);
	blueprint->header = read_span(in, blueprint->header_len);
}
