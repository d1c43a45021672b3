/* Writes and reads the little-endian, length-checked fields of every format. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Grows as needed. Start from { 0 }; free(data) ends it. */
struct writer {
	uint8_t *data;
	size_t len;
	size_t size;
};

/* Adds `len` bytes for the caller to fill. */
uint8_t *writer_grow(struct writer *writer, size_t len);
void write_bytes(struct writer *writer, const void *bytes, size_t len);
void write_u8(struct writer *writer, uint8_t value);
void write_u16(struct writer *writer, uint16_t value);
void write_u32(struct writer *writer, uint32_t value);
void write_u64(struct writer *writer, uint64_t value);
/* A u16 length, then the bytes. */
void write_string(struct writer *writer, const char *text);

/* Reading past the end sets `bad` and gives zeros, so check once, at last. */
struct reader {
	const uint8_t *at;
	size_t left;
	bool bad;
};

static inline struct reader reader_of(const void *bytes, size_t len)
{
	return (struct reader){ bytes, len, false };
}

/* Points into the input. NULL: too few bytes are left. */
const uint8_t *read_span(struct reader *reader, size_t len);
void read_bytes(struct reader *reader, void *bytes, size_t len);
uint8_t read_u8(struct reader *reader);
uint16_t read_u16(struct reader *reader);
uint32_t read_u32(struct reader *reader);
uint64_t read_u64(struct reader *reader);
/* One that holds a NUL, or does not fit `size` with its own, is bad. */
void read_string(struct reader *reader, char *text, size_t size);

static inline void le_put(uint8_t *at, uint64_t value, unsigned width)
{
	for (unsigned i = 0; i < width; i++)
		at[i] = (uint8_t)(value >> 8 * i);
}

static inline uint64_t le_get(const uint8_t *at, unsigned width)
{
	uint64_t value = 0;

	for (unsigned i = 0; i < width; i++)
		value |= (uint64_t)at[i] << 8 * i;
	return value;
}

/* `text` takes 2 * len + 1 bytes. */
void hex_format(const void *bytes, size_t len, char *text);
/* Reads the first 2 * len characters. False: one is no hex digit. */
bool hex_parse(const char *text, void *bytes, size_t len);
