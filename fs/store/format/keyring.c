#include "fs/base/checksum.h"
#include "fs/base/secret.h"
#include "fs/base/util.h"
#include "fs/store/format/envelope.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

static_assert(sizeof(struct wrap) == 65, "labels store it as it is");

struct keyring {
	uint8_t passphrase[PASSPHRASE_BYTES_MAX];
	size_t passphrase_len;
	unsigned cost;
	bool has_key, settled;
	uint8_t master[CIPHER_KEY_BYTES];
	uint8_t pool[POOL_ID_BYTES];
	struct wrap opened; /* what the passphrase was last found to fit */
};

struct keyring *keyring_new(const void *passphrase, size_t len, unsigned cost)
{
	struct keyring *keyring = secret_new(sizeof(*keyring));

	assert(len <= PASSPHRASE_BYTES_MAX && cost && cost <= KEYRING_COST_MAX);
	memcpy(keyring->passphrase, passphrase, len);
	keyring->passphrase_len = len;
	keyring->cost = cost;
	return keyring;
}

void keyring_free(struct keyring *keyring)
{
	secret_free(keyring, sizeof(*keyring));
}

static int stretch(const struct keyring *keyring, const struct wrap *wrap,
		   uint8_t key[CIPHER_KEY_BYTES], struct error *error)
{
	assert(!keyring->settled);
	if (cipher_stretch(keyring->passphrase, keyring->passphrase_len,
			   wrap->salt, wrap->cost, key))
		return error_set(error, -ENOMEM,
				 "out of memory: a passphrase takes %" PRIu64
				 " MiB for a moment",
				 BIT(wrap->cost) / KIB);
	return 0;
}

static int wrap_make(const struct keyring *keyring, const struct keyring *by,
		     struct wrap *wrap, struct error *error)
{
	uint8_t key[CIPHER_KEY_BYTES];

	assert(keyring->has_key);
	wrap->cost = (uint8_t)by->cost;
	entropy_fill(wrap->salt, sizeof(wrap->salt));

	int rc = stretch(by, wrap, key, error);

	if (!rc)
		cipher_lock(key, keyring->pool, POOL_ID_BYTES, keyring->master,
			    wrap->key, CIPHER_KEY_BYTES, wrap->mac);
	explicit_bzero(key, sizeof(key));
	return rc;
}

int keyring_generate(struct keyring *keyring, const uint8_t pool[POOL_ID_BYTES],
		     struct wrap *wrap, struct error *error)
{
	entropy_fill(keyring->master, sizeof(keyring->master));
	memcpy(keyring->pool, pool, POOL_ID_BYTES);
	keyring->has_key = true;

	int rc = wrap_make(keyring, keyring, wrap, error);

	keyring->opened = *wrap;
	return rc;
}

static int refuse(struct error *error)
{
	return error_set(error, -EKEYREJECTED, "wrong passphrase");
}

int keyring_unwrap(struct keyring *keyring, const uint8_t pool[POOL_ID_BYTES],
		   const struct wrap *wrap, struct error *error)
{
	uint8_t key[CIPHER_KEY_BYTES], master[CIPHER_KEY_BYTES];

	if (keyring->has_key && !memcmp(pool, keyring->pool, POOL_ID_BYTES) &&
	    (keyring->settled ||
	     !memcmp(wrap, &keyring->opened, sizeof(*wrap))))
		return 0;
	/* Anyone who holds a backend may have made it up. */
	if (keyring->settled || !wrap->cost || wrap->cost > KEYRING_COST_MAX)
		return refuse(error);

	int rc = stretch(keyring, wrap, key, error);

	if (!rc && !cipher_unlock(key, pool, POOL_ID_BYTES, wrap->key, master,
				  sizeof(master), wrap->mac))
		rc = refuse(error);
	if (!rc) {
		memcpy(keyring->master, master, sizeof(master));
		memcpy(keyring->pool, pool, POOL_ID_BYTES);
		keyring->opened = *wrap;
		keyring->has_key = true;
	}
	explicit_bzero(key, sizeof(key));
	explicit_bzero(master, sizeof(master));
	return rc;
}

void keyring_settle(struct keyring *keyring)
{
	assert(keyring->has_key);
	explicit_bzero(keyring->passphrase, sizeof(keyring->passphrase));
	keyring->passphrase_len = 0;
	keyring->settled = true;
}

void keyring_derive(const struct keyring *keyring,
		    const uint8_t salt[CIPHER_SALT_BYTES], const char *purpose,
		    uint8_t *out, size_t len)
{
	assert(keyring->has_key);
	cipher_derive(keyring->master, salt, purpose, out, len);
}

/* The proof is the MAC of both wraps, under a key from the new one's salt. */
#define REWRAP_PURPOSE "ncfs rewrap"

int keyring_rewrap(const struct keyring *keyring, const struct wrap *old,
		   const struct keyring *next, struct rewrap *rewrap,
		   struct error *error)
{
	uint8_t key[CIPHER_KEY_BYTES];
	int rc = wrap_make(keyring, next, &rewrap->wrap, error);

	if (rc)
		return rc;

	const struct wrap both[] = { *old, rewrap->wrap };

	keyring_derive(keyring, rewrap->wrap.salt, REWRAP_PURPOSE, key,
		       sizeof(key));
	cipher_lock(key, both, sizeof(both), NULL, NULL, 0, rewrap->proof);
	explicit_bzero(key, sizeof(key));
	return 0;
}

bool keyring_approves(const struct keyring *keyring, const struct wrap *old,
		      const struct rewrap *rewrap)
{
	const struct wrap both[] = { *old, rewrap->wrap };
	uint8_t key[CIPHER_KEY_BYTES];

	keyring_derive(keyring, rewrap->wrap.salt, REWRAP_PURPOSE, key,
		       sizeof(key));

	bool good = cipher_unlock(key, both, sizeof(both), NULL, NULL, 0,
				  rewrap->proof);

	explicit_bzero(key, sizeof(key));
	return good;
}
