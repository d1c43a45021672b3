/* One signed exchange with a bucket, on libcurl. */
#pragma once

#include "fs/backend/s3/account.h"
#include "fs/base/bytes.h"

#include <curl/curl.h>
#include <time.h>

#define S3_ETAG_MAX 128

struct s3_request {
	const char *method;
	char key[S3_KEY_MAX];  /* below the prefix */
	const char *query;     /* for the bucket itself; encoded and sorted */
	const char *condition; /* a header, or NULL */
	const struct iovec *parts; /* the body */
	size_t part_count;
	struct backend_range range; /* unless its length is 0 */
};

struct s3_reply {
	CURLcode result;
	char problem[CURL_ERROR_SIZE];
	long status;
	struct writer body; /* unless it went into the range */
	bool range_filled;
	char etag[S3_ETAG_MAX];
	time_t date, modified; /* by the server's clock; -1: not given */
};

/* A handle keeps its connection, and serves one thread at a time. */
CURL *s3_http_new(void);

/* Fills `reply` afresh; free its body. */
void s3_http_exchange(CURL *curl, const struct s3_location *location,
		      const struct s3_account *account,
		      const struct s3_request *request, struct s3_reply *reply);

/* Percent-encodes as signing demands. Free the result. */
char *s3_http_escape(const char *text);
