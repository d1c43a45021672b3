#include "fs/store/index/stamp.h"

#include "fs/base/checksum.h"
#include "fs/store/records.h"

#include <errno.h>
#include <string.h>

/* Pages are in the host's byte order. The digit counts changes to them. */
#define MAGIC                                                                  \
	(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? "ncfsidx1" : "ncfsIDX1")
#define MAGIC_BYTES 8
#define HEADER_BYTES 16 /* the magic, the length and the checksum */
#define ROOT_PAGES_MAX (VALUE_BYTES_MAX / PAGE_BYTES + 1)

void stamp_encode(const struct stamp *stamp, struct writer *out)
{
	out->len = 0;
	write_bytes(out, MAGIC, MAGIC_BYTES);
	write_u64(out, 0);
	write_u64(out, stamp->serial);
	write_u8(out, (uint8_t)stamp->place.kind);
	write_u64(out, stamp->place.anchor);
	write_u64(out, stamp->place.frame);
	write_u64(out, stamp->place.at);
	write_u64(out, stamp->place.checkpoint);
	write_u64(out, stamp->place.checkpointed_bytes);
	write_u32(out, stamp->root.first);
	write_u32(out, stamp->root.count);
	write_u64(out, stamp->root.sum);
	write_u64(out, stamp->record_bytes);
	write_bytes(out, stamp->used, stamp->used_bytes);

	size_t body = out->len - HEADER_BYTES;

	le_put(out->data + 8, body, 4);
	le_put(out->data + 12, checksum(0, out->data + HEADER_BYTES, body), 4);
}

int stamp_decode(const uint8_t *bytes, size_t len, struct stamp *stamp)
{
	if (len < HEADER_BYTES || memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
		return -EBADMSG;

	struct reader in =
		reader_of(bytes + HEADER_BYTES, le_get(bytes + 8, 4));

	if (in.left > len - HEADER_BYTES ||
	    le_get(bytes + 12, 4) != checksum(0, in.at, in.left))
		return -EBADMSG;
	stamp->serial = read_u64(&in);

	uint8_t kind = read_u8(&in);

	stamp->place.kind = kind;
	stamp->place.anchor = read_u64(&in);
	stamp->place.frame = read_u64(&in);
	stamp->place.at = read_u64(&in);
	stamp->place.checkpoint = read_u64(&in);
	stamp->place.checkpointed_bytes = read_u64(&in);
	stamp->root.first = read_u32(&in);
	stamp->root.count = read_u32(&in);
	stamp->root.sum = read_u64(&in);
	stamp->record_bytes = read_u64(&in);
	stamp->used = in.at;
	stamp->used_bytes = in.left;
	return in.bad || kind == PLACE_NONE || kind > PLACE_WITHIN ||
			       !stamp->root.count ||
			       stamp->root.count > ROOT_PAGES_MAX
		       ? -EBADMSG
		       : 0;
}
