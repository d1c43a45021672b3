/*
 * Where a command gets a pool's passphrase. The first of these counts: its
 * --passphrase-file, the pool file's, a credential of systemd, the terminal.
 *
 * A process deals with one pool. It keeps the keyring until it ends, so nobody
 * is asked twice. Only its first thread comes here.
 */
#pragma once

#include "fs/store/keyring.h"
#include "tools/config/pool_file.h"

/* clang-format off */
#define FLAG_PASSPHRASE { "passphrase-file", "FILE", \
	.help = "holds the passphrase of an encrypted pool", \
	.take = passphrase_name_file }
/* clang-format on */

void passphrase_name_file(const char *path);

enum passphrase_need {
	PASSPHRASE_IF_AT_HAND,	/* nobody is asked, and there may be none */
	PASSPHRASE_IF_EXPECTED, /* by the pool file, or as a file is named */
	PASSPHRASE_NEEDED,
	PASSPHRASE_NEW, /* for a pool that is yet to be made */
};

/* `*keyring` may be NULL, as `need` allows. -ENOKEY: there is none to be had.
 */
int passphrase_get(const struct pool_file *file, enum passphrase_need need,
		   struct keyring **keyring, struct error *error);

/* Another one, from `path` or with NULL from the terminal. Free it. */
int passphrase_get_next(const char *path, struct keyring **keyring,
			struct error *error);
