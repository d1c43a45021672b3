#include "fs/store/format/slices.h"

#include "fs/base/util.h"
#include "fs/store/store.h"

#include <errno.h>
#include <string.h>
#include <zstd.h>

#define ENTRY_BYTES 2
/* What must be saved, as 1 / n, for compression to be worth its reads. */
#define SLICE_GAIN_MIN 16
#define SEGMENT_GAIN_MIN 64

#define SAMPLE_RUNS 32
#define SAMPLE_RUN_BYTES 16
#define SAMPLE_BYTES (SAMPLE_RUNS * SAMPLE_RUN_BYTES)
/* Of slices that look like noise, one in so many is tried all the same. */
#define NOISE_TRIAL_EVERY 64

size_t slices_table_bytes(const struct slices *slices)
{
	return ENTRY_BYTES * howmany((size_t)slices->plain_bytes, SLICE_BYTES);
}

static uint32_t stored_len(const struct slices *slices, uint32_t index)
{
	const uint8_t *entry = slices->table + (size_t)index * ENTRY_BYTES;

	return entry[0] | (uint32_t)entry[1] << 8;
}

static struct slice slice_from(const struct slices *slices, uint32_t plain_at,
			       uint32_t at)
{
	uint32_t len = MIN(SLICE_BYTES, slices->plain_bytes - plain_at);

	return (struct slice){ plain_at, len, at,
			       len ? stored_len(slices, plain_at / SLICE_BYTES)
				   : 0 };
}

struct slice slice_next(const struct slices *slices, const struct slice *slice)
{
	return slice_from(slices, slice->plain_at + slice->plain_len,
			  slice->at + slice->len);
}

struct slice slice_at(const struct slices *slices, uint32_t plain_at)
{
	uint32_t index = plain_at < slices->plain_bytes
				 ? plain_at / SLICE_BYTES
				 : howmany(slices->plain_bytes, SLICE_BYTES);
	uint32_t at = 0;

	for (uint32_t i = 0; i < index; i++)
		at += stored_len(slices, i);
	return slice_from(slices, MIN(index * SLICE_BYTES, slices->plain_bytes),
			  at);
}

uint32_t slices_project(const struct slices *slices, uint32_t plain_at)
{
	if (!slices->level)
		return plain_at;

	struct slice slice = slice_at(slices, plain_at);

	return slice.at + (plain_at - slice.plain_at) * slice.len /
				  MAX(slice.plain_len, 1);
}

void slices_encode(const struct slices *slices, struct writer *out)
{
	write_u8(out, slices->level);
	write_u32(out, slices->plain_bytes);
	write_bytes(out, slices->table, slices_table_bytes(slices));
}

bool slices_decode(struct reader *in, uint32_t stored_bytes,
		   struct slices *slices)
{
	slices->level = read_u8(in);
	slices->plain_bytes = read_u32(in);
	slices->table = read_span(in, slices_table_bytes(slices));
	if (in->bad || !slices->level || slices->level > COMPRESS_LEVEL_MAX ||
	    slices->plain_bytes > SEGMENT_BYTES_MAX)
		return false;

	struct slice slice = slice_from(slices, 0, 0);

	for (; slice.plain_len; slice = slice_next(slices, &slice))
		if (!slice.len || slice.len > slice.plain_len)
			return false;
	return slice.at == stored_bytes;
}

/*
 * Counts the pairs of equal bytes in a sample. Noise has one in 256, and no
 * code for single bytes gains much until there are a quarter more.
 */
static bool looks_like_noise(const uint8_t *bytes, uint32_t len)
{
	uint16_t seen[256] = { 0 };
	uint32_t pairs = 0;

	if (len < SLICE_BYTES)
		return false;
	for (unsigned run = 0; run < SAMPLE_RUNS; run++) {
		/* Out of step with records and pages, and so their headers. */
		const uint8_t *sample =
			bytes + (size_t)run * (SLICE_BYTES / SAMPLE_RUNS + 29);

		for (unsigned i = 0; i < SAMPLE_RUN_BYTES; i++)
			pairs += seen[sample[i]]++;
	}
	return pairs < SAMPLE_BYTES * SAMPLE_BYTES / 2 / 256 * 5 / 4;
}

struct compressor {
	ZSTD_CCtx *zstd;
	unsigned untried; /* slices to take for noise before the next trial */
};

/* Returns the length, or 0 if it is to stay plain. */
static uint32_t squeeze(struct compressor *compressor, const uint8_t *plain,
			uint32_t len, uint8_t *out)
{
	/* The sample cannot see noise that repeats itself. */
	if (compressor->untried && looks_like_noise(plain, len)) {
		compressor->untried--;
		return 0;
	}

	size_t got =
		ZSTD_compress2(compressor->zstd, out,
			       len - howmany(len, SLICE_GAIN_MIN), plain, len);

	if (!ZSTD_isError(got))
		return (uint32_t)got;
	if (looks_like_noise(plain, len))
		compressor->untried = NOISE_TRIAL_EVERY - 1;
	return 0;
}

/* A plain slice is not copied here, as all may turn out so. Returns the sum. */
static uint32_t squeeze_all(ZSTD_CCtx *zstd, const uint8_t *plain,
			    uint32_t bytes, uint8_t *out, uint8_t *table)
{
	struct compressor compressor = { .zstd = zstd };
	uint32_t at = 0;

	for (uint32_t from = 0; from < bytes; from += SLICE_BYTES) {
		uint32_t whole = MIN(SLICE_BYTES, bytes - from);
		uint32_t len =
			squeeze(&compressor, plain + from, whole, out + at);

		le_put(table, len ? len : whole, ENTRY_BYTES);
		table += ENTRY_BYTES;
		at += len ? len : whole;
	}
	return at;
}

struct packed slices_compress(struct buffer *plain, uint32_t bytes,
			      unsigned level)
{
	ZSTD_CCtx *zstd = level ? ZSTD_createCCtx() : NULL;

	if (!zstd)
		return (struct packed){ buffer_hold(plain), .bytes = bytes };

	struct packed packed = { buffer_new(plain->size),
				 .slices = { .level = (uint8_t)level,
					     .plain_bytes = bytes } };
	uint8_t *table = memory_new(1, slices_table_bytes(&packed.slices));

	ZSTD_CCtx_setParameter(zstd, ZSTD_c_compressionLevel, (int)level);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_checksumFlag, 1);
	packed.slices.table = table;
	packed.bytes =
		squeeze_all(zstd, plain->data, bytes, packed.data->data, table);
	ZSTD_freeCCtx(zstd);
	if (bytes - packed.bytes <= bytes / SEGMENT_GAIN_MIN) {
		packed_free(&packed);
		return (struct packed){ buffer_hold(plain), .bytes = bytes };
	}
	for (struct slice slice = slice_at(&packed.slices, 0); slice.len;
	     slice = slice_next(&packed.slices, &slice))
		if (slice.len == slice.plain_len)
			memcpy(packed.data->data + slice.at,
			       plain->data + slice.plain_at, slice.len);
	return packed;
}

void packed_free(struct packed *packed)
{
	buffer_drop(packed->data);
	free((void *)packed->slices.table);
}

struct inflater *inflater_new(void)
{
	ZSTD_DCtx *zstd = ZSTD_createDCtx();

	if (!zstd)
		abort(); /* as any allocation: see memory.h */
	return (struct inflater *)zstd;
}

void inflater_free(struct inflater *inflater)
{
	ZSTD_freeDCtx((ZSTD_DCtx *)inflater);
}

/* In one pass zstd needs no window, so no header can make it allocate one. */
int slice_inflate(struct inflater *inflater, const struct slice *slice,
		  const uint8_t *stored, uint8_t *plain)
{
	if (slice->len == slice->plain_len) {
		memcpy(plain, stored, slice->len);
		return 0;
	}
	/* The decoders of zstd's early formats do allocate. */
	if (slice->len < 4 || le_get(stored, 4) != ZSTD_MAGICNUMBER ||
	    ZSTD_findFrameCompressedSize(stored, slice->len) != slice->len)
		return -EBADMSG;
	return ZSTD_decompressDCtx((ZSTD_DCtx *)inflater, plain,
				   slice->plain_len, stored,
				   slice->len) == slice->plain_len
		       ? 0
		       : -EBADMSG;
}
