/* One spelling for each path and backend address, so strcmp() compares them. */
#pragma once

#include "fs/base/log.h"

enum address_kind {
	ADDRESS_DIR,
	ADDRESS_NODE, /* ncfs://HOST:PORT */
	ADDRESS_S3,   /* s3://BUCKET/PREFIX */
};

/* Of an address that address_resolve() gave. */
enum address_kind address_kind(const char *address);

/*
 * Makes `text` absolute, from `base` or with NULL from the working directory,
 * and drops "." and doubled and trailing slashes. It follows no symbolic link,
 * and `base` must hold none. Free the result. -EINVAL: empty or too long.
 */
int path_resolve(const char *text, const char *base, char **path,
		 struct error *error);

/* Likewise for a directory or a URL. -EINVAL also for an unknown scheme. */
int address_resolve(const char *text, const char *base, char **address,
		    struct error *error);
