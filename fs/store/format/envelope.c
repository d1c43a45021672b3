#include "fs/store/format/envelope.h"

#include "fs/base/checksum.h"

#include <string.h>

void envelope_close(const struct keyring *keyring, struct binding binding,
		    uint8_t envelope[ENVELOPE_BYTES], uint8_t *text, size_t len)
{
	uint8_t key[CIPHER_KEY_BYTES];

	entropy_fill(envelope, CIPHER_SALT_BYTES);
	keyring_derive(keyring, envelope, binding.purpose, key, sizeof(key));
	cipher_lock(key, binding.bytes, binding.len, text, text, len,
		    envelope + CIPHER_SALT_BYTES);
	explicit_bzero(key, sizeof(key));
}

bool envelope_open(const struct keyring *keyring, struct binding binding,
		   const uint8_t envelope[ENVELOPE_BYTES], const uint8_t *in,
		   uint8_t *out, size_t len)
{
	uint8_t key[CIPHER_KEY_BYTES];

	keyring_derive(keyring, envelope, binding.purpose, key, sizeof(key));

	bool good = cipher_unlock(key, binding.bytes, binding.len, in, out, len,
				  envelope + CIPHER_SALT_BYTES);

	explicit_bzero(key, sizeof(key));
	return good;
}
