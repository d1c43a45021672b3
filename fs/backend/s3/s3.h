/*
 * The backend that keeps its objects under a prefix of an S3 bucket:
 *
 *	s3://BUCKET[/PREFIX][?profile=NAME]
 *
 * Each setting is taken from the first of these that has it: `s3_settings`; the
 * AWS_* variables, unless a profile is named; the profile in the AWS
 * credentials and config files. No instance metadata service is ever asked.
 */
#pragma once

#include "fs/backend/backend.h"

#define S3_SCHEME "s3://"

/* NULL and 0 leave a field unset. None is a secret. */
struct s3_settings {
	const char *endpoint; /* http[s]://HOST[:PORT] */
	const char *region;
	const char *ca_file;
	const char *credentials_file; /* in the format of ~/.aws/credentials */
	const char *profile;
	uint64_t capacity_bytes; /* what the pool may store there */
};

/* -EINVAL: not an address of the form above. */
int s3_address_check(const char *address, struct error *error);

/*
 * Does no I/O: credentials are read when first needed. It copies `settings`,
 * which may be NULL. -EINVAL: a malformed address or setting.
 */
int s3_backend_new(const char *address, const struct s3_settings *settings,
		   struct backend **backend, struct error *error);
