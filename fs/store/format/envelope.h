/*
 * What the master key is used for. Nothing is encrypted with it: each text gets
 * a key of its own, derived from a salt that is drawn for it. Ids and offsets
 * would not do, as they repeat after a crash and in a copy of the pool.
 *
 * An envelope is a salt and a MAC. It goes with a text that is encrypted whole:
 * a label's notes, a frame, a part, or a page of the index.
 */
#pragma once

#include "fs/base/cipher.h"
#include "fs/store/keyring.h"

#define ENVELOPE_BYTES (CIPHER_SALT_BYTES + CIPHER_MAC_BYTES)

void keyring_derive(const struct keyring *keyring,
		    const uint8_t salt[CIPHER_SALT_BYTES], const char *purpose,
		    uint8_t *out, size_t len);
bool keyring_approves(const struct keyring *keyring, const struct wrap *old,
		      const struct rewrap *rewrap);

/* An envelope opens only for the same purpose, and with the same `bytes`. */
struct binding {
	const char *purpose;
	const void *bytes;
	size_t len;
};

/* Encrypts the text in place, and fills the envelope. */
void envelope_close(const struct keyring *keyring, struct binding binding,
		    uint8_t envelope[ENVELOPE_BYTES], uint8_t *text,
		    size_t len);
/* `in` may be `out`. False: it is not authentic. */
bool envelope_open(const struct keyring *keyring, struct binding binding,
		   const uint8_t envelope[ENVELOPE_BYTES], const uint8_t *in,
		   uint8_t *out, size_t len);
