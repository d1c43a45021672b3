#include "fs/base/bytes.h"

#include "fs/base/memory.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <string.h>

uint8_t *writer_grow(struct writer *writer, size_t len)
{
	if (!writer->data || len > writer->size - writer->len) {
		writer->size = 2 * writer->size + len + 128;
		writer->data = memory_resize(writer->data, writer->size, 1);
	}
	writer->len += len;
	return writer->data + writer->len - len;
}

void write_bytes(struct writer *writer, const void *bytes, size_t len)
{
	if (len)
		memcpy(writer_grow(writer, len), bytes, len);
}

void write_u8(struct writer *writer, uint8_t value)
{
	*writer_grow(writer, 1) = value;
}

void write_u16(struct writer *writer, uint16_t value)
{
	le_put(writer_grow(writer, 2), value, 2);
}

void write_u32(struct writer *writer, uint32_t value)
{
	le_put(writer_grow(writer, 4), value, 4);
}

void write_u64(struct writer *writer, uint64_t value)
{
	le_put(writer_grow(writer, 8), value, 8);
}

void write_string(struct writer *writer, const char *text)
{
	size_t len = strlen(text);

	assert(len <= UINT16_MAX);
	write_u16(writer, (uint16_t)len);
	write_bytes(writer, text, len);
}

const uint8_t *read_span(struct reader *reader, size_t len)
{
	if (reader->bad || len > reader->left) {
		reader->bad = true;
		reader->left = 0;
		return NULL;
	}

	const uint8_t *span = reader->at;

	if (len) {
		reader->at += len;
		reader->left -= len;
	}
	return span;
}

void read_bytes(struct reader *reader, void *bytes, size_t len)
{
	const uint8_t *span = read_span(reader, len);

	if (span)
		memcpy(bytes, span, len);
	else
		memset(bytes, 0, len);
}

static uint64_t read_number(struct reader *reader, unsigned width)
{
	const uint8_t *span = read_span(reader, width);

	return span ? le_get(span, width) : 0;
}

uint8_t read_u8(struct reader *reader)
{
	return (uint8_t)read_number(reader, 1);
}

uint16_t read_u16(struct reader *reader)
{
	return (uint16_t)read_number(reader, 2);
}

uint32_t read_u32(struct reader *reader)
{
	return (uint32_t)read_number(reader, 4);
}

uint64_t read_u64(struct reader *reader)
{
	return read_number(reader, 8);
}

void read_string(struct reader *reader, char *text, size_t size)
{
	size_t len = read_u16(reader);
	const uint8_t *span = read_span(reader, len);

	text[0] = '\0';
	if (!span || len >= size || memchr(span, 0, len)) {
		reader->bad = true;
		return;
	}
	memcpy(text, span, len);
	text[len] = '\0';
}

void hex_format(const void *bytes, size_t len, char *text)
{
	text[0] = '\0';
	for (size_t i = 0; i < len; i++)
		sprintf(text + 2 * i, "%02x", ((const uint8_t *)bytes)[i]);
}

bool hex_parse(const char *text, void *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++) {
		int high = OPENSSL_hexchar2int((unsigned char)text[2 * i]);

		if (high < 0)
			return false;

		int low = OPENSSL_hexchar2int((unsigned char)text[2 * i + 1]);

		if (low < 0)
			return false;
		((uint8_t *)bytes)[i] = (uint8_t)(high << 4 | low);
	}
	return true;
}
