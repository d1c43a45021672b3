#include "fs/backend/s3/client.h"

#include "fs/backend/s3/xml.h"
#include "fs/base/checksum.h"
#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <string.h>

#define RETRY_MS_DEFAULT 20000 /* below the store's deadline */
#define BACKOFF_MS_FIRST 40
#define BACKOFF_MS_MAX 4000
#define CONNECT_ATTEMPTS 4
#define IDLE_HANDLES_MAX 32
#define PARALLEL_REQUESTS 8

struct s3_client {
	char *address;
	struct s3_location location;
	struct s3_account given; /* by the settings */
	unsigned retry_ms;

	pthread_mutex_t lock;
	struct s3_account account;    /* lock */
	bool account_loaded;	      /* lock */
	CURL *idle[IDLE_HANDLES_MAX]; /* lock */
	unsigned idle_count;	      /* lock */
	uint32_t last_complaint;      /* lock; its checksum */
};

/* What came of one attempt. */
struct outcome {
	int rc;
	unsigned attempts_max; /* for a failure of this kind */
	struct error why;
};

int s3_client_new(const char *address, const struct s3_settings *settings,
		  struct s3_client **client, struct error *error)
{
	struct s3_client *made = memory_new(1, sizeof(*made));
	int rc = s3_account_init(address, settings, &made->location,
				 &made->given, error);

	if (rc) {
		free(made);
		return rc;
	}
	made->address = memory_string(address);
	made->retry_ms =
		settings->retry_ms ? settings->retry_ms : RETRY_MS_DEFAULT;
	pthread_mutex_init(&made->lock, NULL);
	*client = made;
	return 0;
}

void s3_client_free(struct s3_client *client)
{
	while (client->idle_count)
		curl_easy_cleanup(client->idle[--client->idle_count]);
	pthread_mutex_destroy(&client->lock);
	OPENSSL_cleanse(&client->account, sizeof(client->account));
	free(client->address);
	free(client);
}

static int borrow(struct s3_client *client, struct s3_account *account,
		  CURL **curl, struct error *error)
{
	int rc = 0;

	pthread_mutex_lock(&client->lock);
	if (!client->account_loaded) {
		client->account = client->given;
		rc = s3_account_load(&client->location, &client->account,
				     error);
		client->account_loaded = !rc;
	}
	if (!rc) {
		*account = client->account;
		*curl = client->idle_count ? client->idle[--client->idle_count]
					   : s3_http_new();
	}
	pthread_mutex_unlock(&client->lock);
	return rc;
}

static void give_back(struct s3_client *client, CURL *curl, bool reload)
{
	pthread_mutex_lock(&client->lock);
	if (reload)
		client->account_loaded = false;
	if (client->idle_count < IDLE_HANDLES_MAX)
		client->idle[client->idle_count++] = curl;
	else
		curl_easy_cleanup(curl);
	pthread_mutex_unlock(&client->lock);
}

static void judge_transport(const struct s3_reply *reply,
			    struct outcome *outcome)
{
	outcome->rc = error_set(&outcome->why, -ENOTCONN, "%s",
				reply->problem[0]
					? reply->problem
					: curl_easy_strerror(reply->result));
	switch (reply->result) {
	case CURLE_WRITE_ERROR:
		outcome->rc = error_set(&outcome->why, -EIO,
					"the server sent more than was asked");
		break;
	case CURLE_PEER_FAILED_VERIFICATION:
	case CURLE_SSL_CACERT_BADFILE:
	case CURLE_URL_MALFORMAT:
		break;
	case CURLE_COULDNT_CONNECT:
	case CURLE_COULDNT_RESOLVE_HOST:
	case CURLE_COULDNT_RESOLVE_PROXY:
	case CURLE_SSL_CONNECT_ERROR:
		outcome->attempts_max = CONNECT_ATTEMPTS;
		break;
	default:
		outcome->attempts_max = UINT_MAX;
	}
}

/* The first row that matches counts. A status of 0 or no code matches any. */
static const struct refusal {
	long status;
	const char *code;
	int rc;
	unsigned attempts_max;
	const char *hint;
} refusals[] = {
	{ 404, "NoSuchKey", -ENOENT, 1, "" },
	{ 404, "NoSuchBucket", -ENOTCONN, 1, ": the bucket does not exist" },
	{ 0, "QuotaExceeded", -ENOSPC, 1, "" },
	{ 507, NULL, -ENOSPC, 1, "" },
	{ 412, NULL, -EAGAIN, 1, "" },
	{ 501, NULL, -ENOTSUP, 1, "" },
	{ 416, NULL, -EIO, 1, ": the object is too short" },
	/* Damaged or stalled on its way, or in conflict with another. */
	{ 400, "XAmzContentSHA256Mismatch", -EIO, 4, "" },
	{ 400, "IncompleteBody", -EIO, UINT_MAX, "" },
	{ 400, "RequestTimeout", -EIO, UINT_MAX, "" },
	{ 408, NULL, -EIO, UINT_MAX, "" },
	{ 409, NULL, -EIO, UINT_MAX, "" },
	{ 429, NULL, -ENOTCONN, UINT_MAX, "" },
	{ 0, "RequestTimeTooSkewed", -ENOTCONN, 1,
	  ": check this host's clock" },
	{ 0, "AuthorizationHeaderMalformed", -ENOTCONN, 1,
	  ": check the region" },
	{ 301, NULL, -ENOTCONN, 1, ": check the region and the endpoint" },
	/* The second attempt reads the credentials again. */
	{ 0, "ExpiredToken", -ENOTCONN, 2, ": renew the credentials" },
	{ 403, NULL, -ENOTCONN, 2, ": check the credentials" },
	{ 500, NULL, -EIO, UINT_MAX, "" },
};

static void judge_refusal(const struct s3_reply *reply, struct outcome *outcome)
{
	struct refusal found = { .rc = -ENOTCONN,
				 .attempts_max =
					 reply->status >= 500 ? UINT_MAX : 1,
				 .hint = "" };
	char code[S3_CODE_MAX];

	/* The rest of the body may echo the key id and the token. */
	s3_code_parse(reply->body.data, reply->body.len, code);
	for (size_t i = COUNT_OF(refusals); i--;) {
		const struct refusal *row = &refusals[i];

		if ((!row->status || row->status == reply->status) &&
		    (!row->code || strcmp(row->code, code) == 0))
			found = *row;
	}
	outcome->attempts_max = found.attempts_max;
	outcome->rc = error_set(&outcome->why, found.rc,
				"the server answered %ld%s%s%s", reply->status,
				*code ? " " : "", code, found.hint);
}

static void judge(const struct s3_request *request,
		  const struct s3_reply *reply, struct s3_page *page,
		  struct outcome *outcome)
{
	if (reply->result != CURLE_OK) {
		judge_transport(reply, outcome);
	} else if (reply->status / 100 != 2) {
		judge_refusal(reply, outcome);
	} else if (request->range.len && !reply->range_filled) {
		outcome->rc =
			error_set(&outcome->why, -EIO,
				  "the server sent another range than "
				  "was asked, or the object is too short");
	} else if (page &&
		   !s3_page_parse(reply->body.data, reply->body.len, page)) {
		s3_page_free(page);
		outcome->attempts_max = 3;
		outcome->rc = error_set(&outcome->why, -EIO,
					"the server's listing is malformed");
	}
	if (outcome->rc == -ENOENT && strcmp(request->method, "DELETE") == 0)
		outcome->rc = 0;
	else if (outcome->rc == -ENOENT && request->condition)
		outcome->rc = -EAGAIN;
	else if (outcome->rc == -ENOENT && page)
		outcome->rc = -ENOTCONN;
	else if ((outcome->rc == -EAGAIN || outcome->rc == -ENOTSUP) &&
		 !request->condition)
		outcome->rc = -EIO;
}

static void attempt(struct s3_client *client, const struct s3_request *request,
		    struct s3_reply *reply, struct s3_page *page,
		    struct outcome *outcome)
{
	struct s3_account account;
	CURL *curl;

	outcome->rc = 0;
	outcome->attempts_max = 1;
	free(reply->body.data);
	reply->body = (struct writer){ 0 };
	if (borrow(client, &account, &curl, &outcome->why)) {
		outcome->rc = -ENOTCONN;
		return;
	}
	s3_http_exchange(curl, &client->location, &account, request, reply);
	judge(request, reply, page, outcome);
	give_back(client, curl, outcome->rc == -ENOTCONN);
	OPENSSL_cleanse(&account, sizeof(account));
}

static int complain(struct s3_client *client, int rc, const char *why,
		    struct error *error)
{
	if (error)
		return error_set(error, rc, "%s: %s", client->address, why);
	if (rc == -ENOENT || rc == -EAGAIN || rc == -ENOTSUP)
		return rc;

	/* libcurl's texts go on to say after how many milliseconds. */
	const char *timing = strstr(why, " after ");
	uint32_t complaint =
		checksum(0, why, timing ? (size_t)(timing - why) : strlen(why));

	pthread_mutex_lock(&client->lock);
	if (client->last_complaint != complaint)
		log_warning("%s: %s", client->address, why);
	client->last_complaint = complaint;
	pthread_mutex_unlock(&client->lock);
	return rc;
}

/* With `page`, the answer must be a listing. */
static int persist(struct s3_client *client, const struct s3_request *request,
		   struct s3_reply *reply, struct s3_page *page,
		   struct error *error)
{
	uint64_t deadline_ms = clock_ms() + client->retry_ms;
	uint64_t backoff_ms = BACKOFF_MS_FIRST;
	struct s3_reply last = { 0 };
	struct outcome outcome;

	for (unsigned attempts = 1;; attempts++) {
		attempt(client, request, &last, page, &outcome);
		if (attempts >= outcome.attempts_max ||
		    clock_ms() + backoff_ms > deadline_ms)
			break;
		clock_sleep_ms(backoff_ms - entropy_u64() % (backoff_ms / 2));
		backoff_ms = MIN(2 * backoff_ms, BACKOFF_MS_MAX);
	}
	if (reply)
		*reply = last;
	else
		free(last.body.data);
	return outcome.rc
		       ? complain(client, outcome.rc, outcome.why.text, error)
		       : 0;
}

int s3_perform(struct s3_client *client, const struct s3_request *request,
	       struct s3_reply *reply, struct error *error)
{
	return persist(client, request, reply, NULL, error);
}

struct s3_request s3_request_for(const char *method, const char *key)
{
	struct s3_request request = { .method = method };

	snprintf(request.key, sizeof(request.key), "%s", key);
	return request;
}

/* Replaces `page` with the one after it. */
static int next_page(struct s3_client *client, const char *prefix,
		     unsigned page_keys, struct s3_page *page,
		     struct error *error)
{
	char *previous = memory_string(page->next);
	char *token = s3_http_escape(previous);
	char *escaped = s3_http_escape(prefix);
	char *query = memory_printf("%s%s%slist-type=2&max-keys=%u&prefix=%s",
				    *token ? "continuation-token=" : "", token,
				    *token ? "&" : "", page_keys, escaped);
	struct s3_request request = { .method = "GET", .query = query };
	int rc = persist(client, &request, NULL, page, error);

	if (!rc && *previous && strcmp(previous, page->next) == 0)
		rc = complain(client, -EIO,
			      "the server's listing does not advance", error);
	free(query);
	free(escaped);
	free(token);
	free(previous);
	return rc;
}

int s3_list(struct s3_client *client, const char *prefix, unsigned page_keys,
	    s3_key_fn *each, void *context, struct error *error)
{
	char *whole = memory_printf("%s%s", client->location.prefix, prefix);
	size_t skip = strlen(client->location.prefix);
	struct s3_page page = { 0 };
	int rc;

	do {
		rc = next_page(client, whole, page_keys, &page, error);
		for (size_t i = 0; !rc && i < page.count; i++) {
			const struct s3_entry *entry = &page.entries[i];

			if (strncmp(entry->key, whole, strlen(whole)) == 0)
				rc = each(context, entry->key + skip,
					  entry->size);
		}
		s3_page_free(&page);
	} while (!rc && page.next[0]);
	free(whole);
	return rc;
}

struct first_key {
	const char *wanted;
	uint64_t *size;
};

static int take_first(void *context, const char *key, uint64_t size)
{
	const struct first_key *first = context;

	*first->size = size;
	return strcmp(key, first->wanted) == 0 ? 1 : -ENOENT;
}

/* The answer to HEAD would not tell a missing key from a missing bucket. */
int s3_size(struct s3_client *client, const char *key, uint64_t *size)
{
	struct first_key first = { key, size };
	int rc = s3_list(client, key, 1, take_first, &first, NULL);

	return rc > 0 ? 0 : rc ? rc : -ENOENT;
}

struct batch {
	struct s3_client *client;
	size_t count;
	void (*describe)(void *context, size_t index, struct s3_request *);
	void *context;
	atomic_size_t next;
	atomic_int rc;
};

static void *run_batch(void *context)
{
	struct batch *batch = context;

	for (size_t i = batch->next++; i < batch->count && !batch->rc;
	     i = batch->next++) {
		struct s3_request request = { 0 };

		batch->describe(batch->context, i, &request);

		int rc = s3_perform(batch->client, &request, NULL, NULL);

		if (rc)
			batch->rc = rc;
	}
	return NULL;
}

int s3_perform_all(struct s3_client *client, size_t count,
		   void (*describe)(void *context, size_t index,
				    struct s3_request *request),
		   void *context)
{
	struct batch batch = { client, count, describe, context, 0, 0 };
	pthread_t threads[PARALLEL_REQUESTS - 1];
	size_t started = 0;

	while (started < COUNT_OF(threads) && started + 1 < count)
		threads[started++] = thread_start(run_batch, &batch);
	run_batch(&batch);
	while (started)
		pthread_join(threads[--started], NULL);
	return batch.rc;
}
