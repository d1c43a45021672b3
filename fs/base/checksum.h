/* Checksums, digests and unguessable ids. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define DIGEST_BYTES 16

/* CRC32C. Start with seed 0; pass a result as the seed to go on from it. */
uint32_t checksum(uint32_t seed, const void *bytes, size_t len);

/* The first DIGEST_BYTES of SHA-256. */
void digest(const void *bytes, size_t len, uint8_t out[DIGEST_BYTES]);

/* From the system's secure generator. */
void entropy_fill(void *bytes, size_t len);
uint64_t entropy_u64(void);
