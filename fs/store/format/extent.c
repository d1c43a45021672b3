#include "fs/store/format/extent.h"

#include "fs/base/bytes.h"

#include <errno.h>

#define SHARED_BYTES 13

enum encoding {
	ENCODING_PLAIN,
	ENCODING_SHARED,
};

void extent_key(struct key *key, uint64_t file, uint64_t at)
{
	key_make(key, KEY_EXTENT, file);
	key_add_number(key, at);
}

size_t extent_encode(const struct extent *extent,
		     uint8_t bytes[EXTENT_BYTES_MAX])
{
	if (extent->shared) {
		bytes[0] = ENCODING_SHARED;
		le_put(bytes + 1, extent->address, 8);
		le_put(bytes + 9, extent->len, 4);
		return SHARED_BYTES;
	}
	bytes[0] = ENCODING_PLAIN;
	le_put(bytes + 1, extent->segment, 8);
	le_put(bytes + 9, extent->offset, 4);
	le_put(bytes + 13, extent->len, 4);
	return EXTENT_BYTES_MAX;
}

int extent_decode(const struct key *key, struct value value,
		  struct extent *extent)
{
	const uint8_t *bytes = value.bytes;

	*extent = (struct extent){ .file = key_number(key, 0),
				   .at = key_number(key, 1) };
	if (value.len == EXTENT_BYTES_MAX && bytes[0] == ENCODING_PLAIN) {
		extent->segment = le_get(bytes + 1, 8);
		extent->offset = (uint32_t)le_get(bytes + 9, 4);
		extent->len = (uint32_t)le_get(bytes + 13, 4);
	} else if (value.len == SHARED_BYTES && bytes[0] == ENCODING_SHARED &&
		   extent->file != SHARED_FILE) {
		extent->shared = true;
		extent->address = le_get(bytes + 1, 8);
		extent->len = (uint32_t)le_get(bytes + 9, 4);
	}
	return extent->address + extent->len > extent->address ? 0 : -EBADMSG;
}

void backref_key(struct key *key, const struct extent *extent)
{
	key_make(key, KEY_BACKREF, extent->segment);
	key_add_number(key, extent->offset);
	key_add_number(key, extent->file);
}

void backref_encode(const struct extent *extent, uint8_t bytes[BACKREF_BYTES])
{
	le_put(bytes, extent->at, 8);
	le_put(bytes + 8, extent->len, 4);
}

int backref_decode(const struct key *key, struct value value,
		   struct extent *extent)
{
	if (value.len != BACKREF_BYTES)
		return -EBADMSG;
	*extent = (struct extent){
		.file = key_number(key, 2),
		.at = le_get(value.bytes, 8),
		.segment = key_number(key, 0),
		.offset = (uint32_t)key_number(key, 1),
		.len = (uint32_t)le_get(value.bytes + 8, 4),
	};
	return extent->len ? 0 : -EBADMSG;
}

void share_encode(const struct share *share, uint8_t bytes[SHARE_BYTES])
{
	le_put(bytes, share->to, 8);
	le_put(bytes + 8, share->count, 8);
}

int share_decode(const struct key *key, struct value value, struct share *share)
{
	if (value.len != SHARE_BYTES)
		return -EBADMSG;
	*share = (struct share){ key_number(key, 0), le_get(value.bytes, 8),
				 le_get(value.bytes + 8, 8) };
	return share->from < share->to && share->count ? 0 : -EBADMSG;
}
