/*
 * Finds the master key. Until then no label can be believed, so each wrap that
 * any of them has is tried: a forged one only costs time.
 */
#include "fs/store/scan/scan.h"

#include <string.h>

struct wraps {
	uint8_t pool[POOL_ID_BYTES];
	unsigned labels, count;
	struct offer {
		struct wrap wrap;
		unsigned votes;
	} * offers;
};

static void add_wrap(struct wraps *wraps, const struct label *label)
{
	unsigned i = 0;

	while (i < wraps->count && memcmp(&wraps->offers[i].wrap, &label->wrap,
					  sizeof(label->wrap)) != 0)
		i++;
	if (i == wraps->count) {
		wraps->offers = memory_resize(wraps->offers, ++wraps->count,
					      sizeof(*wraps->offers));
		wraps->offers[i] = (struct offer){ label->wrap, 0 };
	}
	wraps->offers[i].votes++;
	memcpy(wraps->pool, label->pool, POOL_ID_BYTES);
}

static int by_votes(const void *a, const void *b)
{
	return (int)((const struct offer *)b)->votes -
	       (int)((const struct offer *)a)->votes;
}

static struct wraps find_wraps(const struct batch *batch)
{
	struct wraps wraps = { .count = 0 };

	for (const struct call *c = batch_calls(batch); c; c = c->next)
		for (unsigned copy = 0;
		     scan_has_copies(c) && copy < LABEL_COPIES; copy++) {
			struct label *label;

			wraps.labels +=
				!scan_decode(scan_of(c), copy, NULL, &label);
			if (label && label_is_encrypted(label))
				add_wrap(&wraps, label);
			label_free(label);
		}
	if (wraps.count)
		qsort(wraps.offers, wraps.count, sizeof(*wraps.offers),
		      by_votes);
	return wraps;
}

/* The error is that of the wrap that most labels have. */
static int try_wraps(const struct wraps *wraps, struct keyring *keyring,
		     struct error *error)
{
	if (!wraps->count)
		return error_set(
			error, -EKEYREJECTED,
			"the pool is not encrypted, so it takes no passphrase; "
			"if it was created so, its labels have been replaced");

	int rc = keyring_unwrap(keyring, wraps->pool, &wraps->offers[0].wrap,
				error);

	for (unsigned i = 1; rc && i < wraps->count; i++)
		if (!keyring_unwrap(keyring, wraps->pool,
				    &wraps->offers[i].wrap, NULL))
			rc = 0;
	return rc;
}

int unlock_labels(struct batch *batch, const struct store_options *options,
		  struct error *error)
{
	struct wraps wraps = find_wraps(batch);
	int rc = 0;

	if (options->keyring && wraps.labels) {
		rc = try_wraps(&wraps, options->keyring, error);
		for (struct call *c = batch_calls(batch); !rc && c; c = c->next)
			scan_authenticate(c, options->keyring);
	} else if (wraps.count && !(options->keyless && options->read_only)) {
		rc = error_set(
			error, -ENOKEY,
			"the pool is encrypted, and needs its passphrase");
	}
	free(wraps.offers);
	return rc;
}

int unlock_confirm(const struct label *label,
		   const struct store_options *options, struct error *error)
{
	if (!options->keyring)
		return 0;

	int rc = keyring_unwrap(options->keyring, label->pool, &label->wrap,
				error);

	if (rc == -EKEYREJECTED)
		error_format(error,
			     "wrong passphrase: it has been changed since");
	if (!rc)
		keyring_settle(options->keyring);
	return rc;
}
