#include "fs/store/scan/scan.h"

#include "fs/base/util.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct identity {
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;
	unsigned copy;
};

static int take_first(void *context, const char *name, uint64_t size)
{
	struct identity *identity = context;

	(void)size;
	return label_name_parse(name, identity->pool, &identity->member,
				&identity->copy);
}

static int identify(struct backend *backend, struct identity *identity)
{
	int rc =
		backend->ops->list(backend, LABEL_PREFIX, take_first, identity);

	return rc > 0 ? 0 : rc ? rc : -ENOENT;
}

int scan_identify(struct backend *backend, uint8_t pool[POOL_ID_BYTES],
		  uint32_t *member)
{
	struct identity identity = { 0 };
	int rc = identify(backend, &identity);

	memcpy(pool, identity.pool, POOL_ID_BYTES);
	*member = identity.member;
	return rc;
}

int scan_check_empty(struct backend *backend, struct error *error)
{
	struct identity identity = { 0 };
	char hex[2 * POOL_ID_BYTES + 1];
	int rc = backend->ops->prepare(backend, false, error);

	if (rc != -ENOTEMPTY || identify(backend, &identity))
		return rc;
	hex_format(identity.pool, POOL_ID_BYTES, hex);
	return error_set(error, -EEXIST,
			 "%s already belongs to the pool %s; to erase all of "
			 "that pool: ncfs destroy POOL --yes",
			 backend->address, hex);
}

static int read_copy(struct backend *backend, struct label_scan *scan,
		     unsigned copy)
{
	char name[BACKEND_NAME_MAX];
	uint64_t size = 0;

	label_name(scan->pool, scan->member, copy, name);

	int rc = backend_size(backend, name, &size);

	if (!rc && size) {
		struct buffer *bytes = buffer_new(MIN(size, LABEL_BYTES_MAX));
		struct backend_range range = { 0, bytes->size, bytes->data };

		rc = backend->ops->read(backend, name, &range, 1);
		if (rc)
			buffer_drop(bytes);
		else
			scan->copies[copy] = bytes;
	}
	return rc == -ENOENT || rc == -EIO || rc == -EBADMSG ? 0 : rc;
}

int scan_decode(struct label_scan *scan, unsigned copy,
		const struct keyring *keyring, struct label **label)
{
	const struct buffer *bytes = scan->copies[copy];

	*label = NULL;

	int rc = bytes ? label_decode(bytes->data, bytes->size, keyring, label,
				      &scan->unsupported)
		       : -EBADMSG;

	if (rc || ((*label)->member == scan->member &&
		   memcmp((*label)->pool, scan->pool, POOL_ID_BYTES) == 0))
		return rc;
	label_free(*label);
	*label = NULL;
	return -EBADMSG;
}

/* Takes the newer of the copies that are sound. -EPROTONOSUPPORT. */
static int choose_copy(struct label_scan *scan, const struct keyring *keyring)
{
	int refusal = 0;

	label_free(scan->label);
	scan->label = NULL;
	scan->older_copy = 0;
	scan->bad_copy = false;
	for (unsigned copy = 0; copy < LABEL_COPIES; copy++) {
		struct label *label;
		int rc = scan_decode(scan, copy, keyring, &label);

		if (label_is_newer(label, scan->label)) {
			label_free(scan->label);
			scan->label = label;
			scan->older_copy = copy ^ 1;
		} else {
			label_free(label);
		}
		refusal = rc == -EPROTONOSUPPORT ? rc : refusal;
		scan->bad_copy |= rc != 0;
	}
	return refusal;
}

void scan_authenticate(struct call *call, const struct keyring *keyring)
{
	if (scan_has_copies(call))
		call->rc = choose_copy(scan_of(call), keyring);
}

static int find(struct backend *backend, struct call *call)
{
	struct label_scan *scan = call->data;
	struct identity identity = { 0 };
	char anchor[BACKEND_NAME_MAX];
	int rc = identify(backend, &identity);

	if (rc)
		return rc;
	memcpy(scan->pool, identity.pool, POOL_ID_BYTES);
	scan->member = identity.member;
	if (!scan->any_pool &&
	    memcmp(scan->pool, scan->wanted, POOL_ID_BYTES) != 0)
		return -EXDEV;
	label_name(identity.pool, identity.member, identity.copy, anchor);

	int claim = backend->ops->claim(backend, anchor);

	if (claim == -EROFS || claim == -EACCES || claim == -EPERM) {
		scan->unwritable = claim;
		claim = 0;
	}
	if (claim && claim != -EBUSY)
		return claim;

	char reason[REASON_BYTES_MAX];

	memcpy(reason, call->feedback.reason, sizeof(reason));
	for (unsigned copy = 0; !rc && copy < LABEL_COPIES; copy++)
		rc = read_copy(backend, scan, copy);
	if (!claim && !rc && call_space(backend, call))
		call->space = (struct backend_space){ 0 };
	if (!rc)
		memcpy(call->feedback.reason, reason, sizeof(reason));

	int refusal = choose_copy(scan, NULL);

	return claim ? claim : rc ? rc : refusal;
}

static void scan_free(void *data)
{
	struct label_scan *scan = data;

	for (unsigned copy = 0; copy < LABEL_COPIES; copy++)
		buffer_drop(scan->copies[copy]);
	label_free(scan->label);
	free(scan);
}

struct call *scan_add(struct batch *batch, struct link *link,
		      const uint8_t *pool)
{
	struct label_scan *scan = memory_new(1, sizeof(*scan));
	struct call *call = batch_add(batch, link, find, "");

	scan->any_pool = !pool;
	if (pool)
		memcpy(scan->wanted, pool, POOL_ID_BYTES);
	call->data = scan;
	call->free_data = scan_free;
	return call;
}

int scan_claim_new(struct backend *backend, struct error *error)
{
	struct feedback feedback = { 0 };
	struct feedback *outer = feedback_follow(&feedback);
	int rc = backend->ops->claim(backend, NULL);

	feedback_follow(outer);
	if (rc)
		error_format(error, "cannot use %s: %s", backend->address,
			     rc == -EBUSY ? "it is in use, or named twice"
					  : feedback_reason(&feedback, rc));
	return rc;
}

enum member_trouble trouble_of(int rc)
{
	if (blame_of(rc) != BLAME_BACKEND)
		return blame_of(rc) == BLAME_HOST ? TROUBLE_HOST
						  : TROUBLE_DENIED;
	switch (-rc) {
	case ENOENT:
	case ENOTCONN:
	case EXDEV:
		return TROUBLE_ABSENT;
	case EROFS:
		return TROUBLE_READ_ONLY;
	case EREMOTEIO:
		return TROUBLE_SERVER;
	case EMLINK:
		return TROUBLE_APART;
	case EBUSY:
	case ESTALE:
		return TROUBLE_HELD;
	default:
		return TROUBLE_ERRORS;
	}
}

const char *cause_of(const struct feedback *feedback, int rc)
{
	switch (-rc) {
	case ETIMEDOUT: /* the call may still be writing its feedback */
		return "it does not answer";
	case ENOENT:
		return CAUSE_NO_LABEL;
	case EXDEV:
		return "it belongs to another pool";
	case EMLINK:
		return "it was written apart from this pool";
	case EBUSY:
		return "another process holds it";
	case ENOTCONN:
		return feedback->reason[0] ? feedback->reason : CAUSE_NO_LABEL;
	case EROFS:
		return feedback->reason[0] ? feedback->reason
					   : "it has turned read-only";
	default:
		return feedback_reason(feedback, rc);
	}
}

const char *call_cause(const struct call *call)
{
	return cause_of(&call->feedback, call->rc);
}

void backend_examine(struct backend *backend, struct member_status *status)
{
	struct feedback feedback = { 0 };
	struct feedback *outer = feedback_follow(&feedback);
	struct identity identity = { 0 };
	int rc = identify(backend, &identity);

	feedback_follow(outer);
	status->trouble = rc ? trouble_of(rc) : TROUBLE_NONE;
	status->state = trouble_state(status->trouble);
	snprintf(status->cause, sizeof(status->cause), "%s",
		 rc ? cause_of(&feedback, rc) : "");
}
