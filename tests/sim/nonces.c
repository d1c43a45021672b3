#include "tests/sim/nonces.h"

#include "fs/base/bytes.h"
#include "fs/base/checksum.h"
#include "fs/base/cipher.h"
#include "fs/base/hash_table.h"
#include "fs/base/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A stream is compared in pieces, however the calls divide it. */
#define PIECE_BYTES 1024

struct seen {
	uint64_t use; /* a digest of the key and the nonce */
	uint64_t text;
};

static uint64_t seen_key(const struct hash_table *table, const void *slot)
{
	(void)table;
	return ((const struct seen *)slot)->use;
}

static const struct hash_kind kind = { sizeof(struct seen), seen_key, NULL };
static struct hash_table table;
static uint64_t *uses;

static void note(const uint8_t *key, const uint8_t nonce[CIPHER_NONCE_BYTES],
		 uint64_t text)
{
	uint8_t both[CIPHER_KEY_BYTES + CIPHER_NONCE_BYTES], sum[DIGEST_BYTES];

	memcpy(mempcpy(both, key, CIPHER_KEY_BYTES), nonce, CIPHER_NONCE_BYTES);
	digest(both, sizeof(both), sum);

	uint64_t use = le_get(sum, 8) | 1;
	struct seen *seen = hash_table_add(&table, use);

	if (seen->use && seen->text != text) {
		fputs("FAILED: a key and a nonce have served two texts\n",
		      stderr);
		exit(1);
	}
	*seen = (struct seen){ use, text };
	++*uses;
}

static uint64_t sum_of(const void *bytes, size_t len)
{
	return (uint64_t)len << 32 | checksum(0, bytes, len);
}

static void watch(const struct cipher_use *use)
{
	if (use->nonce) {
		note(use->key, use->nonce,
		     sum_of(use->bound, use->bound_len) * 31 +
			     sum_of(use->text, use->len));
		return;
	}
	for (size_t done = 0, len; done < use->len; done += len) {
		uint8_t place[CIPHER_NONCE_BYTES] = { 0 };
		uint64_t at = use->at + done;

		len = MIN(use->len - done, PIECE_BYTES - at % PIECE_BYTES);
		le_put(place, at, 8);
		note(use->key, place,
		     sum_of((const uint8_t *)use->text + done, len));
	}
}

void nonces_watch(uint64_t *count)
{
	hash_table_init(&table, &kind);
	uses = count;
	cipher_watch(watch);
}
