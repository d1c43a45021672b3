#include "fs/store/format/frame.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <isa-l/igzip_lib.h>
#include <string.h>

#define PART_MAGIC "ncfc"
#define MAGIC_BYTES 4

static void write_key(struct writer *out, enum change_kind kind,
		      const struct key *key)
{
	write_u8(out, (uint8_t)kind);
	write_u16(out, (uint16_t)key->len);
	write_bytes(out, key->bytes, key->len);
}

void change_put(struct writer *out, const struct key *key, const void *bytes,
		size_t len)
{
	write_key(out, CHANGE_PUT, key);
	write_u32(out, (uint32_t)len);
	write_bytes(out, bytes, len);
}

void change_delete(struct writer *out, const struct key *key)
{
	write_key(out, CHANGE_DELETE, key);
}

void change_data(struct writer *out, uint64_t segment, uint32_t at,
		 const void *bytes, size_t len)
{
	write_u8(out, CHANGE_DATA);
	write_u64(out, segment);
	write_u32(out, at);
	write_u32(out, (uint32_t)len);
	write_bytes(out, bytes, len);
}

int change_next(struct reader *in, struct change *change)
{
	size_t most = VALUE_BYTES_MAX;

	if (!in->left)
		return 0;
	change->kind = read_u8(in);
	if (change->kind == CHANGE_DATA) {
		change->segment = read_u64(in);
		change->at = read_u32(in);
		if (change->at > SEGMENT_BYTES_MAX)
			return -EBADMSG;
		most = SEGMENT_BYTES_MAX - change->at;
	} else if (change->kind == CHANGE_PUT ||
		   change->kind == CHANGE_DELETE) {
		change->key.len = read_u16(in);
		if (!change->key.len || change->key.len > KEY_BYTES_MAX)
			return -EBADMSG;
		read_bytes(in, change->key.bytes, change->key.len);
	} else {
		return -EBADMSG;
	}
	change->value.len = change->kind == CHANGE_DELETE ? 0 : read_u32(in);
	change->value.bytes = read_span(in, change->value.len);
	return in->bad || change->value.len > most ? -EBADMSG : 1;
}

static uint32_t bound_sum(uint64_t id, const uint8_t *bytes, size_t len)
{
	uint8_t start[8];

	le_put(start, id, sizeof(start));
	return checksum(checksum(0, start, sizeof(start)), bytes, len);
}

#define BOUND_BYTES 16

static struct binding binding_of(const char *magic, uint64_t id, uint64_t own,
				 uint8_t bytes[BOUND_BYTES])
{
	le_put(bytes, id, 8);
	le_put(bytes + 8, own, 8);
	return (struct binding){ strcmp(magic, FRAME_MAGIC) == 0 ? "ncfs frame"
								 : "ncfs part",
				 bytes, BOUND_BYTES };
}

/*
 * Frames and parts share one header: the magic, the length after the header,
 * 8 bytes of their own, the checksum of what follows and that of the header.
 */
static void seal(const struct keyring *keyring, uint8_t *header,
		 const char *magic, size_t len, uint64_t id, uint64_t own)
{
	size_t body = len - FRAME_HEADER_BYTES,
	       head = frame_head_bytes(keyring);
	uint8_t bound[BOUND_BYTES];

	if (keyring)
		envelope_close(keyring, binding_of(magic, id, own, bound),
			       header + FRAME_HEADER_BYTES, header + head,
			       len - head);
	memcpy(header, magic, MAGIC_BYTES);
	le_put(header + 4, body, 4);
	le_put(header + 8, own, 8);
	le_put(header + 16, bound_sum(id, header + FRAME_HEADER_BYTES, body),
	       4);
	le_put(header + 20, bound_sum(id, header, 20), 4);
}

static size_t header_length(const uint8_t *header, const char *magic,
			    uint64_t id, uint64_t *own)
{
	size_t body = le_get(header + 4, 4);

	*own = le_get(header + 8, 8);
	if (memcmp(header, magic, MAGIC_BYTES) != 0 || body > FRAME_BYTES_MAX ||
	    le_get(header + 20, 4) != bound_sum(id, header, 20))
		return 0;
	return FRAME_HEADER_BYTES + body;
}

static bool is_whole(const uint8_t *bytes, size_t len, const char *magic,
		     uint64_t id, uint64_t *own)
{
	return len >= FRAME_HEADER_BYTES &&
	       header_length(bytes, magic, id, own) == len &&
	       le_get(bytes + 16, 4) == bound_sum(id,
						  bytes + FRAME_HEADER_BYTES,
						  len - FRAME_HEADER_BYTES);
}

static const uint8_t *unseal(const struct keyring *keyring,
			     const uint8_t *bytes, size_t len,
			     const char *magic, uint64_t id, uint64_t *own,
			     struct writer *scratch)
{
	size_t head = frame_head_bytes(keyring);
	uint8_t bound[BOUND_BYTES];

	if (len < head || !is_whole(bytes, len, magic, id, own))
		return NULL;
	if (!keyring)
		return bytes;
	scratch->len = 0;

	uint8_t *plain = memcpy(writer_grow(scratch, len), bytes, head);

	return envelope_open(keyring, binding_of(magic, id, *own, bound),
			     bytes + FRAME_HEADER_BYTES, bytes + head,
			     plain + head, len - head)
		       ? plain
		       : NULL;
}

void frame_seal(const struct keyring *keyring, uint8_t *frame, size_t len,
		uint64_t journal, uint64_t number)
{
	seal(keyring, frame, FRAME_MAGIC, len, journal, number);
}

size_t frame_length(const uint8_t header[FRAME_HEADER_BYTES], uint64_t journal,
		    uint64_t *number)
{
	return header_length(header, FRAME_MAGIC, journal, number);
}

const uint8_t *frame_open(const struct keyring *keyring, const uint8_t *frame,
			  size_t len, uint64_t journal, struct writer *scratch)
{
	uint64_t number;

	return unseal(keyring, frame, len, FRAME_MAGIC, journal, &number,
		      scratch);
}

int part_pack(const struct keyring *keyring, uint64_t checkpoint,
	      uint32_t number, const uint8_t *changes, size_t len,
	      struct writer *out)
{
	struct isal_zstream *stream = memory_new(1, sizeof(*stream));
	size_t room = len + len / 8 + 1024;

	out->len = 0;
	writer_grow(out, frame_head_bytes(keyring) + room);
	isal_deflate_stateless_init(stream);
	stream->level = 1;
	stream->level_buf_size = ISAL_DEF_LVL1_DEFAULT;
	stream->level_buf = memory_new(stream->level_buf_size, 1);
	stream->end_of_stream = 1;
	stream->next_in = (uint8_t *)changes;
	stream->avail_in = (uint32_t)len;
	stream->next_out = out->data + frame_head_bytes(keyring);
	stream->avail_out = (uint32_t)room;

	int rc = isal_deflate_stateless(stream) == COMP_OK ? 0 : -EIO;

	out->len -= stream->avail_out;
	seal(keyring, out->data, PART_MAGIC, out->len, checkpoint,
	     (uint64_t)len << 32 | number);
	free(stream->level_buf);
	free(stream);
	return rc;
}

static int inflate_part(const uint8_t *packed, size_t len, uint32_t plain_len,
			struct writer *out)
{
	struct inflate_state *state = memory_new(1, sizeof(*state));

	out->len = 0;
	isal_inflate_init(state);
	state->next_in = (uint8_t *)packed;
	state->avail_in = (uint32_t)len;
	state->avail_out = plain_len;
	state->next_out = writer_grow(out, state->avail_out);

	bool good = isal_inflate_stateless(state) == ISAL_DECOMP_OK &&
		    state->avail_out == 0;

	free(state);
	return good ? 0 : -EBADMSG;
}

int part_unpack(const struct keyring *keyring, uint64_t checkpoint,
		uint32_t number, const uint8_t *part, size_t len,
		struct writer *out)
{
	size_t head = frame_head_bytes(keyring);
	struct writer scratch = { 0 };
	uint64_t own = 0;
	int rc = -EBADMSG;

	part = len > PART_BYTES_MAX ? NULL
				    : unseal(keyring, part, len, PART_MAGIC,
					     checkpoint, &own, &scratch);
	if (part && (uint32_t)own == number && own >> 32 <= PART_BYTES_MAX)
		rc = inflate_part(part + head, len - head,
				  (uint32_t)(own >> 32), out);
	free(scratch.data);
	return rc;
}

void changes_shrink(struct writer *writer)
{
	if (!writer->len && writer->size > 16 * MIB) {
		free(writer->data);
		*writer = (struct writer){ 0 };
	}
}
