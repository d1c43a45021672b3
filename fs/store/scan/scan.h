/* What the labels on one backend say. */
#pragma once

#include "fs/store/format/label.h"
#include "fs/store/io/io.h"

#include <errno.h>

struct label_scan {
	/* Asked: claim the backend only if it is this pool's. */
	bool any_pool;
	uint8_t wanted[POOL_ID_BYTES];

	/* From the labels' names. */
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;
	struct buffer *copies[LABEL_COPIES]; /* NULL: it could not be read */
	/* NULL: no copy is sound. */
	struct label *label;
	unsigned older_copy;
	bool bad_copy;
	int unwritable; /* why it can only be read; the call has the reason */
	struct error unsupported;
};

static inline struct label_scan *scan_of(const struct call *call)
{
	return call->data;
}

/* Whether it got as far as to judge them. */
static inline bool scan_has_copies(const struct call *call)
{
	return !call->rc || call->rc == -EPROTONOSUPPORT;
}

/*
 * Adds a call that claims the backend and reads its labels; its `data` is the
 * scan. -ENOENT: it has none. -EXDEV: they are another pool's. -EBUSY, with
 * the label if it can be read. -EPROTONOSUPPORT.
 */
struct call *scan_add(struct batch *batch, struct link *link,
		      const uint8_t *pool);

/* As label_decode(), and the label must be that of its name. */
int scan_decode(struct label_scan *scan, unsigned copy,
		const struct keyring *keyring, struct label **label);
/* Judges a scan that has ended afresh: a copy that is forged is a bad one. */
void scan_authenticate(struct call *call, const struct keyring *keyring);

/*
 * Gives the options' keyring the master key from any label of a batch of scans,
 * and authenticates them all. -ENOKEY and -EKEYREJECTED, as store_open().
 */
int unlock_labels(struct batch *batch, const struct store_options *options,
		  struct error *error);
/* Once that has led to the pool's label: the passphrase must be its own. */
int unlock_confirm(const struct label *label,
		   const struct store_options *options, struct error *error);

/* Finds, with no claim, whose a backend is. -ENOENT: nobody's. */
int scan_identify(struct backend *backend, uint8_t pool[POOL_ID_BYTES],
		  uint32_t *member);

/* As prepare(), but a backend that has a label is refused as such: -EEXIST. */
int scan_check_empty(struct backend *backend, struct error *error);

/* Claims a backend that prepare() has made ready. */
int scan_claim_new(struct backend *backend, struct error *error);

/* Why a backend is of no use, after a call to it gave `rc`. */
enum member_trouble trouble_of(int rc);
const char *cause_of(const struct feedback *feedback, int rc);
/* The same for a call that failed, or one that was left behind. */
const char *call_cause(const struct call *call);

/*
 * Picks from a batch of scans the label that may overrule all the others. A
 * backend whose history the owner has given up gets the result -EMLINK.
 * `*newest` is NULL if no label was read. -EMLINK: the owner has to choose.
 */
int history_elect(struct batch *batch, const struct store_options *options,
		  const struct call **newest, struct error *error);

/* Whether a backend holds what `label` does not follow from. */
bool history_is_apart(const struct label *label, const struct label_scan *scan);
/* Whether it lacks a label that, by `label`, it has stored. */
bool history_is_denied(const struct label *label,
		       const struct label_scan *scan);
