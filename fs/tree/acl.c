/*
 * An ACL is a u32 version, then entries of a u16 tag, u16 permissions and a u32
 * id, in the order of their tags. So the owner is first and "other" last, and
 * before that is the mask or, with no mask, the group: the three that a mode
 * shows.
 */
#include "fs/tree/acl.h"

#include "fs/base/bytes.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#define HEAD_BYTES 4
#define ENTRY_BYTES 8
#define PERMISSIONS_AT 2

#define TAGS_NEEDED (ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER)
#define TAGS_NAMED (ACL_USER | ACL_GROUP)

bool acl_is_valid(const uint8_t *acl, size_t len)
{
	struct reader reader = reader_of(acl, len);
	unsigned seen = 0, last = 0;

	if (read_u32(&reader) != POSIX_ACL_XATTR_VERSION)
		return false;
	while (reader.left) {
		unsigned tag = read_u16(&reader);
		unsigned permissions = read_u16(&reader);

		read_u32(&reader);
		if (reader.bad || permissions > 7 || tag > ACL_OTHER ||
		    __builtin_popcount(tag) != 1 || tag < last ||
		    (tag == last && !(tag & TAGS_NAMED)))
			return false;
		seen |= tag;
		last = tag;
	}
	return (seen & TAGS_NEEDED) == TAGS_NEEDED &&
	       (seen & ACL_MASK || !(seen & TAGS_NAMED));
}

bool acl_is_extended(size_t len)
{
	return len > HEAD_BYTES + 3 * ENTRY_BYTES;
}

/* Where the permissions of a mode's digit are: 0 is "other", 2 the owner. */
static size_t digit_at(size_t len, unsigned digit)
{
	return PERMISSIONS_AT +
	       (digit == 2 ? HEAD_BYTES : len - (digit + 1) * ENTRY_BYTES);
}

mode_t acl_mode(const uint8_t *acl, size_t len)
{
	mode_t mode = 0;

	for (unsigned digit = 0; digit < 3; digit++)
		mode |= (mode_t)acl[digit_at(len, digit)] << 3 * digit;
	return mode;
}

void acl_set_mode(uint8_t *acl, size_t len, mode_t mode)
{
	for (unsigned digit = 0; digit < 3; digit++)
		acl[digit_at(len, digit)] = mode >> 3 * digit & 7;
}
