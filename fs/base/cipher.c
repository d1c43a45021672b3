#include "fs/base/cipher.h"

#include "fs/base/log.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <endian.h>
#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/modes.h>
#include <pthread.h>
#include <string.h>

#define AES_BYTES 16
#define SCRYPT_R 8

struct cipher {
	EVP_CIPHER_CTX *context;
	GCM128_CONTEXT *gmac;	       /* of a signer, over that context */
	uint8_t key[CIPHER_KEY_BYTES]; /* only for the watcher */
};

static const uint8_t zero_nonce[CIPHER_NONCE_BYTES];
static void (*watch)(const struct cipher_use *use);
/* Looking these up takes longer than encrypting a page. */
static pthread_once_t fetched = PTHREAD_ONCE_INIT;
static EVP_CIPHER *ctr, *ecb, *gcm;
static EVP_KDF *hkdf;

static void need(bool done)
{
	if (done)
		return;
	log_error("OpenSSL cannot encrypt: %s",
		  ERR_error_string(ERR_get_error(), NULL));
	abort();
}

static void fetch(void)
{
	ctr = EVP_CIPHER_fetch(NULL, "AES-256-CTR", NULL);
	ecb = EVP_CIPHER_fetch(NULL, "AES-256-ECB", NULL);
	gcm = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
	hkdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
	need(ctr && ecb && gcm && hkdf);
}

void cipher_watch(void (*watcher)(const struct cipher_use *use))
{
	watch = watcher;
}

static OSSL_PARAM octets(const char *name, const void *bytes, size_t len)
{
	return OSSL_PARAM_construct_octet_string(name, (void *)bytes, len);
}

void cipher_derive(const uint8_t key[CIPHER_KEY_BYTES],
		   const uint8_t salt[CIPHER_SALT_BYTES], const char *purpose,
		   uint8_t *out, size_t len)
{
	const OSSL_PARAM params[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST,
						 (char *)"SHA256", 0),
		octets(OSSL_KDF_PARAM_KEY, key, CIPHER_KEY_BYTES),
		octets(OSSL_KDF_PARAM_SALT, salt, CIPHER_SALT_BYTES),
		octets(OSSL_KDF_PARAM_INFO, purpose, strlen(purpose)),
		OSSL_PARAM_END,
	};

	pthread_once(&fetched, fetch);

	EVP_KDF_CTX *context = EVP_KDF_CTX_new(hkdf);

	need(context && EVP_KDF_derive(context, out, len, params) == 1);
	EVP_KDF_CTX_free(context);
}

int cipher_stretch(const void *passphrase, size_t len,
		   const uint8_t salt[CIPHER_SALT_BYTES], unsigned cost,
		   uint8_t out[CIPHER_KEY_BYTES])
{
	if (EVP_PBE_scrypt(passphrase, len, salt, CIPHER_SALT_BYTES, BIT(cost),
			   SCRYPT_R, 1, BIT(cost) * KIB + MIB, out,
			   CIPHER_KEY_BYTES) == 1)
		return 0;
	ERR_clear_error();
	return -ENOMEM;
}

/* With no `out`, the bytes are only covered by the MAC. */
static void feed(EVP_CIPHER_CTX *context, const uint8_t *in, uint8_t *out,
		 size_t len)
{
	for (size_t at = 0; at < len; at += GIB) {
		int done;

		need(EVP_CipherUpdate(context, out ? out + at : NULL, &done,
				      in + at, (int)MIN(len - at, GIB)));
	}
}

static bool finish(EVP_CIPHER_CTX *context)
{
	uint8_t none[AES_BYTES];
	int done;

	return EVP_CipherFinal_ex(context, none, &done) == 1;
}

/* `*mode` may be yet to be fetched. */
static EVP_CIPHER_CTX *context_new(EVP_CIPHER *const *mode, const uint8_t *key,
				   bool encrypting)
{
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();

	pthread_once(&fetched, fetch);
	need(context && EVP_CipherInit_ex2(context, *mode, key,
					   mode == &gcm ? zero_nonce : NULL,
					   encrypting, NULL));
	return context;
}

void cipher_lock(const uint8_t key[CIPHER_KEY_BYTES], const void *bound,
		 size_t bound_len, const uint8_t *in, uint8_t *out, size_t len,
		 uint8_t mac[CIPHER_MAC_BYTES])
{
	EVP_CIPHER_CTX *context = context_new(&gcm, key, true);

	if (watch)
		watch(&(struct cipher_use){ key, zero_nonce, 0, bound, in,
					    bound_len, len });
	feed(context, bound, NULL, bound_len);
	feed(context, in, out, len);
	need(finish(context) &&
	     EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG,
				 CIPHER_MAC_BYTES, mac) == 1);
	EVP_CIPHER_CTX_free(context);
}

bool cipher_unlock(const uint8_t key[CIPHER_KEY_BYTES], const void *bound,
		   size_t bound_len, const uint8_t *in, uint8_t *out,
		   size_t len, const uint8_t mac[CIPHER_MAC_BYTES])
{
	EVP_CIPHER_CTX *context = context_new(&gcm, key, false);

	feed(context, bound, NULL, bound_len);
	feed(context, in, out, len);
	need(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG,
				 CIPHER_MAC_BYTES, (void *)mac) == 1);

	bool good = finish(context);

	if (!good && len)
		memset(out, 0, len);
	EVP_CIPHER_CTX_free(context);
	return good;
}

static struct cipher *cipher_new(EVP_CIPHER *const *mode, const uint8_t *key)
{
	struct cipher *cipher = memory_new(1, sizeof(*cipher));

	cipher->context = context_new(mode, key, true);
	if (watch)
		memcpy(cipher->key, key, CIPHER_KEY_BYTES);
	return cipher;
}

struct cipher *cipher_new_stream(const uint8_t key[CIPHER_KEY_BYTES])
{
	return cipher_new(&ctr, key);
}

static void encrypt_block(const unsigned char in[AES_BYTES],
			  unsigned char out[AES_BYTES], const void *context)
{
	feed((EVP_CIPHER_CTX *)context, in, out, AES_BYTES);
}

/* Through EVP, a new nonce for each page would take a quarter longer. */
struct cipher *cipher_new_signer(const uint8_t key[CIPHER_KEY_BYTES])
{
	struct cipher *signer = cipher_new(&ecb, key);

	signer->gmac = CRYPTO_gcm128_new(signer->context, encrypt_block);
	need(signer->gmac);
	return signer;
}

void cipher_free(struct cipher *cipher)
{
	if (!cipher)
		return;
	CRYPTO_gcm128_release(cipher->gmac);
	EVP_CIPHER_CTX_free(cipher->context);
	explicit_bzero(cipher, sizeof(*cipher));
	free(cipher);
}

static void stream_apply(struct cipher *stream, uint64_t at, const uint8_t *in,
			 uint8_t *out, size_t len)
{
	const uint64_t counter[2] = { 0, htobe64(at / AES_BYTES) };
	uint8_t skipped[AES_BYTES] = { 0 };

	need(EVP_EncryptInit_ex2(stream->context, NULL, NULL,
				 (const uint8_t *)counter, NULL));
	feed(stream->context, skipped, skipped, at % AES_BYTES);
	feed(stream->context, in, out, len);
}

void cipher_encrypt(struct cipher *stream, uint64_t at, const uint8_t *in,
		    uint8_t *out, size_t len)
{
	if (watch)
		watch(&(struct cipher_use){ stream->key, .at = at, .text = in,
					    .len = len });
	stream_apply(stream, at, in, out, len);
}

void cipher_decrypt(struct cipher *stream, uint64_t at, uint8_t *bytes,
		    size_t len)
{
	stream_apply(stream, at, bytes, bytes, len);
}

static void compute_mac(struct cipher *signer, const uint8_t *nonce,
			const uint8_t *bytes, size_t len, uint8_t *mac)
{
	CRYPTO_gcm128_setiv(signer->gmac, nonce, CIPHER_NONCE_BYTES);
	need(CRYPTO_gcm128_aad(signer->gmac, bytes, len) == 0);
	CRYPTO_gcm128_tag(signer->gmac, mac, CIPHER_MAC_BYTES);
}

void cipher_sign(struct cipher *signer, const uint8_t nonce[CIPHER_NONCE_BYTES],
		 const uint8_t *bytes, size_t len,
		 uint8_t mac[CIPHER_MAC_BYTES])
{
	if (watch)
		watch(&(struct cipher_use){ signer->key, nonce, .bound = bytes,
					    .bound_len = len });
	compute_mac(signer, nonce, bytes, len, mac);
}

bool cipher_verify(struct cipher *signer,
		   const uint8_t nonce[CIPHER_NONCE_BYTES],
		   const uint8_t *bytes, size_t len,
		   const uint8_t mac[CIPHER_MAC_BYTES])
{
	uint8_t right[CIPHER_MAC_BYTES];

	compute_mac(signer, nonce, bytes, len, right);
	return CRYPTO_memcmp(right, mac, sizeof(right)) == 0;
}
