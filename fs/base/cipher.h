/*
 * AES-256 as CTR, GCM and GMAC, HKDF and scrypt, all from OpenSSL. Whoever
 * calls sees to it that no key and nonce serve two texts.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CIPHER_KEY_BYTES 32
#define CIPHER_SALT_BYTES 16
#define CIPHER_NONCE_BYTES 12
#define CIPHER_MAC_BYTES 16

/* HKDF with SHA-256. */
void cipher_derive(const uint8_t key[CIPHER_KEY_BYTES],
		   const uint8_t salt[CIPHER_SALT_BYTES], const char *purpose,
		   uint8_t *out, size_t len);
/* scrypt with N = 2^cost, r = 8 and p = 1. It takes N KiB. -ENOMEM. */
int cipher_stretch(const void *passphrase, size_t len,
		   const uint8_t salt[CIPHER_SALT_BYTES], unsigned cost,
		   uint8_t out[CIPHER_KEY_BYTES]);

/*
 * GCM with a nonce of zeros, for a key that serves once. The MAC covers `bound`
 * too. `in` may be `out`. After a failure, `out` holds zeros.
 */
void cipher_lock(const uint8_t key[CIPHER_KEY_BYTES], const void *bound,
		 size_t bound_len, const uint8_t *in, uint8_t *out, size_t len,
		 uint8_t mac[CIPHER_MAC_BYTES]);
bool cipher_unlock(const uint8_t key[CIPHER_KEY_BYTES], const void *bound,
		   size_t bound_len, const uint8_t *in, uint8_t *out,
		   size_t len, const uint8_t mac[CIPHER_MAC_BYTES]);

/* A key that is set up for many calls, by one thread at a time. */
struct cipher;

struct cipher *cipher_new_stream(const uint8_t key[CIPHER_KEY_BYTES]);
struct cipher *cipher_new_signer(const uint8_t key[CIPHER_KEY_BYTES]);
/* Wipes it. Takes NULL too. */
void cipher_free(struct cipher *cipher);

/* CTR, from any byte `at` of a stream whose counter starts at zero. */
void cipher_encrypt(struct cipher *stream, uint64_t at, const uint8_t *in,
		    uint8_t *out, size_t len);
void cipher_decrypt(struct cipher *stream, uint64_t at, uint8_t *bytes,
		    size_t len);

/* GMAC. */
void cipher_sign(struct cipher *signer, const uint8_t nonce[CIPHER_NONCE_BYTES],
		 const uint8_t *bytes, size_t len,
		 uint8_t mac[CIPHER_MAC_BYTES]);
bool cipher_verify(struct cipher *signer,
		   const uint8_t nonce[CIPHER_NONCE_BYTES],
		   const uint8_t *bytes, size_t len,
		   const uint8_t mac[CIPHER_MAC_BYTES]);

/* A text that is being locked, encrypted or signed. */
struct cipher_use {
	const uint8_t *key;
	const uint8_t *nonce; /* NULL: it is at byte `at` of a stream */
	uint64_t at;
	const void *bound, *text;
	size_t bound_len, len;
};

/* For a simulation to hear of each. Call it before any key is in use. */
void cipher_watch(void (*watcher)(const struct cipher_use *use));
