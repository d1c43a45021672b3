#include "fs/base/checksum.h"

#include "fs/base/log.h"
#include "fs/base/util.h"

#include <isa-l/crc.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

uint32_t checksum(uint32_t seed, const void *bytes, size_t len)
{
	/* ISA-L takes an int length, and leaves both inversions to us. */
	unsigned char *at = (unsigned char *)bytes;
	uint32_t crc = ~seed;

	while (len) {
		size_t step = MIN(len, GIB);

		crc = crc32_iscsi(at, (int)step, crc);
		at += step;
		len -= step;
	}
	return ~crc;
}

void digest(const void *bytes, size_t len, uint8_t out[DIGEST_BYTES])
{
	uint8_t whole[SHA256_DIGEST_LENGTH];

	if (!SHA256(bytes, len, whole)) {
		log_error("OpenSSL cannot compute SHA-256");
		abort();
	}
	memcpy(out, whole, DIGEST_BYTES);
}

void entropy_fill(void *bytes, size_t len)
{
	if (RAND_bytes(bytes, (int)len) != 1) {
		log_error("OpenSSL has no source of random numbers");
		abort();
	}
}

uint64_t entropy_u64(void)
{
	uint64_t value;

	entropy_fill(&value, sizeof(value));
	return value;
}
