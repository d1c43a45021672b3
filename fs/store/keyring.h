/*
 * The secret of an encrypted pool. A keyring starts with a passphrase, and gets
 * the pool's master key from store_create(), or from a wrap: that key under the
 * passphrase, as the labels have it. Both are kept in memory from secret_new().
 *
 * One thread changes it, and not while a store is using it.
 */
#pragma once

#include "fs/store/store.h"

#define PASSPHRASE_BYTES_MAX 8192
/* Trying a passphrase takes 2^cost KiB, and about 3 microseconds for each. */
#define KEYRING_COST_DEFAULT 17
#define KEYRING_COST_MAX 20

struct wrap {
	uint8_t cost;
	uint8_t salt[16];
	uint8_t mac[16];
	uint8_t key[32];
};

/* A wrap to replace another, from someone who knows the master key. */
struct rewrap {
	struct wrap wrap;
	uint8_t proof[16];
};

/* `cost` is that of the wraps that are made with this passphrase. */
struct keyring *keyring_new(const void *passphrase, size_t len, unsigned cost);
/* Wipes it. Takes NULL too. */
void keyring_free(struct keyring *keyring);

/* Draws a master key for a new pool. -ENOMEM. */
int keyring_generate(struct keyring *keyring, const uint8_t pool[POOL_ID_BYTES],
		     struct wrap *wrap, struct error *error);
/* Takes the master key. -EKEYREJECTED: the passphrase is wrong. -ENOMEM. */
int keyring_unwrap(struct keyring *keyring, const uint8_t pool[POOL_ID_BYTES],
		   const struct wrap *wrap, struct error *error);
/*
 * Wipes the passphrase, once it has opened the pool. The keyring can open that
 * pool again, whatever its wrap has become.
 */
void keyring_settle(struct keyring *keyring);

/* Wraps the master key of `keyring` in the passphrase of `next`. -ENOMEM. */
int keyring_rewrap(const struct keyring *keyring, const struct wrap *old,
		   const struct keyring *next, struct rewrap *rewrap,
		   struct error *error);

/* Whether it was opened with the option `keyless`, and needed that. */
bool store_is_keyless(struct store *store);
/* False: the pool is not encrypted. */
bool store_wrap(struct store *store, struct wrap *wrap);
/*
 * Changes the passphrase with one new label. -EKEYREJECTED: `rewrap` was not
 * made for the wrap that the pool has now.
 */
int store_rewrap(struct store *store, const struct rewrap *rewrap);
