/* POSIX ACLs, in the form that Linux gives them as extended attributes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

bool acl_is_valid(const uint8_t *acl, size_t len);

/* The rest take only valid ones. */

/* Whether it says more than a mode can. */
bool acl_is_extended(size_t len);
/* The nine permission bits that stand for it. */
mode_t acl_mode(const uint8_t *acl, size_t len);
void acl_set_mode(uint8_t *acl, size_t len, mode_t mode);
