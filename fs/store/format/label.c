#include "fs/store/format/label.h"

#include "fs/base/checksum.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/format/envelope.h"
#include "fs/store/format/shard.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define MAGIC "ncfslabl"
#define MAGIC_BYTES 8
#define HEADER_BYTES 16 /* the magic, the length and the checksum */
#define VERSION 1
/* A label that keeps its size is rewritten in place, even on a full disk. */
#define PAD_BYTES 4096

#define FEATURE_REQUIRED 1
#define FEATURE_ANCESTRY "ancestry"
#define ERA_BYTES 12
#define LABEL_CLEAN 1
#define LABEL_MODERN 2
#define MEMBER_LEAVING 1
#define MEMBER_UNSWEPT 2
#define DELTA_MARK 0xcccc

const char *const feature_names[FEATURE_COUNT] = {
	[FEATURE_SNAPSHOTS] = "snapshots",
	[FEATURE_CLONES] = "clones",
	[FEATURE_COMPRESSION] = "compression",
	[FEATURE_ENCRYPTION] = "encryption",
};

static void encode_features(const struct label *label, struct writer *out)
{
	write_u8(out, (uint8_t)(1 + bits_count(label->features)));
	write_u8(out, 0);
	write_string(out, FEATURE_ANCESTRY);
	for (unsigned i = 0; i < FEATURE_COUNT; i++) {
		if (!(label->features & BIT(i)))
			continue;
		write_u8(out, FEATURE_REQUIRED);
		write_string(out, feature_names[i]);
	}
}

static void encode_members(const struct label *label, struct writer *out)
{
	unsigned count = 0;

	for (unsigned i = 0; i < MEMBERS_MAX; i++)
		count += label->members[i].id != 0;
	write_u8(out, (uint8_t)count);
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		const struct label_member *member = &label->members[i];

		if (!member->id)
			continue;
		write_u8(out, (uint8_t)i);
		write_u32(out, member->id);
		write_u32(out, member->successor);
		write_u32(out, member->generation);
		write_u32(out, member->rank);
		write_u8(out, (member->leaving ? MEMBER_LEAVING : 0) |
				      (member->unswept ? MEMBER_UNSWEPT : 0));
		write_string(out, member->address);
	}
}

static void encode_roots(const struct label *label, struct writer *out)
{
	write_u64(out, label->checkpoint.id);
	write_u64(out, label->checkpoint.holders);
	write_u32(out, label->checkpoint.parts);
	write_u64(out, label->checkpoint.first);
	write_u64(out, label->checkpoint.last);
	write_u64(out, label->checkpoint.bytes);
	write_u8(out, (uint8_t)label->journal_count);
	for (unsigned i = 0; i < label->journal_count; i++) {
		write_u64(out, label->journals[i].id);
		write_u64(out, label->journals[i].holders);
		write_u64(out, label->journals[i].first);
		write_u64(out, label->journals[i].last);
	}
}

static void encode_ancestry(const struct label *label, struct writer *out)
{
	write_u64(out, label->era);
	write_u64(out, label->confirmed_era);
	write_u32(out, label->untraced);
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		const struct label_member *member = &label->members[i];

		if (!member->id)
			continue;
		write_u32(out, member->stored);
		write_u64(out, member->stored_era);
		write_u64(out, member->room_bytes);
		write_u64(out, member->end_journal);
		write_u64(out, member->end_at);
	}
	write_u8(out, (uint8_t)label->era_count);
	for (unsigned i = 0; i < label->era_count; i++) {
		write_u64(out, label->eras[i].token);
		write_u32(out, label->eras[i].last);
	}
}

static void encode_encryption(const struct label *label, struct writer *out)
{
	const struct label_summary *summary = &label->summary;

	write_bytes(out, &label->wrap, sizeof(label->wrap));
	write_u64(out, summary->segments);
	write_u64(out, summary->damaged);
	write_u64(out, summary->lost);
	write_u64(out, summary->outdated);
	write_u64(out, summary->used_bytes);
	write_u64(out, summary->free_bytes);
	write_u8(out, (uint8_t)(summary->margin + 1));
	write_u64(out, summary->wanting);
}

/*
 * An encrypted label ends in an envelope, its notes, and their length. So it
 * is known to be authentic before any of its fields is believed.
 */
static size_t tail_bytes(size_t notes_len)
{
	return ENVELOPE_BYTES + notes_len + 2;
}

static struct binding binding_of(const uint8_t *body, const uint8_t *envelope)
{
	return (struct binding){ "ncfs label", body,
				 (size_t)(envelope - body) };
}

static void tail_close(const struct keyring *keyring, const char *notes,
		       struct writer *out)
{
	size_t len = strlen(notes);
	uint8_t *envelope = out->data + out->len - tail_bytes(len);

	assert(keyring);
	le_put(mempcpy(envelope + ENVELOPE_BYTES, notes, len), len, 2);
	envelope_close(keyring, binding_of(out->data + HEADER_BYTES, envelope),
		       envelope, envelope + ENVELOPE_BYTES, len);
}

static bool tail_open(const struct keyring *keyring, const uint8_t *body,
		      size_t body_len, char notes[POOL_NOTES_MAX])
{
	size_t len = body_len < 2 ? 0 : le_get(body + body_len - 2, 2);

	if (len >= POOL_NOTES_MAX || tail_bytes(len) > body_len)
		return false;

	const uint8_t *envelope = body + body_len - tail_bytes(len);

	notes[len] = '\0';
	return envelope_open(keyring, binding_of(body, envelope), envelope,
			     envelope + ENVELOPE_BYTES, (uint8_t *)notes, len);
}

void label_encode(const struct label *label, const struct keyring *keyring,
		  struct writer *out)
{
	bool encrypted = label_is_encrypted(label);

	out->len = 0;
	write_bytes(out, MAGIC, MAGIC_BYTES);
	write_u64(out, 0);
	write_u32(out, VERSION);
	encode_features(label, out);
	write_bytes(out, label->pool, POOL_ID_BYTES);
	write_u32(out, label->member);
	write_u32(out, label->generation);
	write_u32(out, label->confirmed);
	write_u64(out, label->token);
	write_u8(out, (label->clean ? LABEL_CLEAN : 0) |
			      (label->modern ? LABEL_MODERN : 0));
	write_string(out, label->holder);
	write_string(out, encrypted ? "" : label->notes);
	write_string(out, label->wish);
	write_string(out, label->spec);
	write_u8(out, (uint8_t)label->width);
	write_u16(out, (uint16_t)label->params_len);
	write_bytes(out, label->params, label->params_len);
	write_u32(out, label->block_bytes);
	write_u32(out, label->segment_bytes);
	encode_members(label, out);
	encode_roots(label, out);
	encode_ancestry(label, out);
	if (encrypted)
		encode_encryption(label, out);

	/* Each mount adds an era, and must not need room for it. */
	size_t later = (size_t)(LABEL_ERAS_MAX - label->era_count) * ERA_BYTES;
	size_t tail = encrypted ? tail_bytes(strlen(label->notes)) : 0;
	size_t pad = roundup(out->len + later + tail, PAD_BYTES) - out->len;

	memset(writer_grow(out, pad), 0, pad);
	if (encrypted)
		tail_close(keyring, label->notes, out);

	size_t body = out->len - HEADER_BYTES;

	le_put(out->data + 8, body, 4);
	le_put(out->data + 12, checksum(0, out->data + HEADER_BYTES, body), 4);
}

/* Its bit, or 0. */
static unsigned feature_named(const char *name)
{
	for (unsigned i = 0; i < FEATURE_COUNT; i++)
		if (strcmp(name, feature_names[i]) == 0)
			return (unsigned)BIT(i);
	return 0;
}

static int check_format(struct reader *in, bool *traced, unsigned *features,
			struct error *error)
{
	uint32_t version = read_u32(in);

	if (!in->bad && version != VERSION)
		return error_set(error, -EPROTONOSUPPORT,
				 "format version %u, and this ncfs reads "
				 "version %u",
				 version, VERSION);
	for (unsigned left = read_u8(in); left; left--) {
		uint8_t flags = read_u8(in);
		char name[256];

		read_string(in, name, sizeof(name));
		if (!in->bad && strcmp(name, FEATURE_ANCESTRY) == 0)
			*traced = true;
		else if (!in->bad && feature_named(name))
			*features |= feature_named(name);
		else if (!in->bad && flags & FEATURE_REQUIRED)
			return error_set(error, -EPROTONOSUPPORT,
					 "the feature \"%s\", which this ncfs "
					 "does not have",
					 name);
	}
	return 0;
}

static bool decode_members(struct reader *in, struct label *label)
{
	char address[BACKEND_ADDRESS_MAX];

	for (unsigned left = read_u8(in); left; left--) {
		unsigned place = read_u8(in);
		uint32_t id = read_u32(in);

		if (place >= MEMBERS_MAX || label->members[place].id || !id ||
		    label_find(label, id) >= 0)
			return false;

		struct label_member *member = &label->members[place];

		member->id = id;
		member->successor = read_u32(in);
		member->generation = read_u32(in);
		member->rank = read_u32(in);

		uint8_t flags = read_u8(in);

		member->leaving = flags & MEMBER_LEAVING;
		member->unswept = flags & MEMBER_UNSWEPT;
		read_string(in, address, sizeof(address));
		member->address = memory_string(address);
	}
	return label_find(label, label->member) >= 0;
}

static bool decode_roots(struct reader *in, struct label *label)
{
	label->checkpoint.id = read_u64(in);
	label->checkpoint.holders = read_u64(in);
	label->checkpoint.parts = read_u32(in);
	label->checkpoint.first = read_u64(in);
	label->checkpoint.last = read_u64(in);
	label->checkpoint.bytes = read_u64(in);
	label->journal_count = read_u8(in);
	if (label->journal_count > LABEL_JOURNALS_MAX)
		return false;

	uint64_t next = label->checkpoint.first;

	for (unsigned i = 0; i < label->journal_count; i++) {
		struct label_journal *journal = &label->journals[i];

		journal->id = read_u64(in);
		journal->holders = read_u64(in);
		journal->first = read_u64(in);
		journal->last = read_u64(in);
		if (journal->first != next ||
		    (journal->last ? journal->last < journal->first
				   : i + 1 < label->journal_count))
			return false;
		next = journal->last + 1;
	}
	return label->checkpoint.first != 0;
}

static bool decode_body(struct reader *in, struct label *label)
{
	read_bytes(in, label->pool, POOL_ID_BYTES);
	label->member = read_u32(in);
	label->generation = read_u32(in);
	label->confirmed = read_u32(in);
	label->token = read_u64(in);

	uint8_t flags = read_u8(in);

	label->clean = flags & LABEL_CLEAN;
	label->modern = flags & LABEL_MODERN;
	read_string(in, label->holder, sizeof(label->holder));
	read_string(in, label->notes, sizeof(label->notes));
	read_string(in, label->wish, sizeof(label->wish));
	read_string(in, label->spec, sizeof(label->spec));
	label->width = read_u8(in);
	label->params_len = read_u16(in);
	if (label->params_len > sizeof(label->params))
		return false;
	read_bytes(in, label->params, label->params_len);
	label->block_bytes = read_u32(in);
	label->segment_bytes = read_u32(in);
	return label->block_bytes >= BLOCK_BYTES_MIN &&
	       label->block_bytes <= BLOCK_BYTES_MAX &&
	       label->block_bytes % BLOCK_BYTES_MIN == 0 &&
	       label->segment_bytes >= SEGMENT_BYTES_MIN &&
	       label->segment_bytes <= SEGMENT_BYTES_MAX &&
	       decode_members(in, label) && decode_roots(in, label) && !in->bad;
}

static bool decode_ancestry(struct reader *in, struct label *label)
{
	label->era = read_u64(in);
	label->confirmed_era = read_u64(in);
	label->untraced = read_u32(in);
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		struct label_member *member = &label->members[i];

		if (!member->id)
			continue;
		member->stored = read_u32(in);
		member->stored_era = read_u64(in);
		member->room_bytes = read_u64(in);
		member->end_journal = read_u64(in);
		member->end_at = read_u64(in);
	}
	label->era_count = read_u8(in);
	if (label->era_count > LABEL_ERAS_MAX)
		return false;
	for (unsigned i = 0; i < label->era_count; i++) {
		label->eras[i].token = read_u64(in);
		label->eras[i].last = read_u32(in);
	}
	return !in->bad;
}

static bool decode_encryption(struct reader *in, struct label *label)
{
	struct label_summary *summary = &label->summary;

	read_bytes(in, &label->wrap, sizeof(label->wrap));
	summary->segments = read_u64(in);
	summary->damaged = read_u64(in);
	summary->lost = read_u64(in);
	summary->outdated = read_u64(in);
	summary->used_bytes = read_u64(in);
	summary->free_bytes = read_u64(in);
	summary->margin = read_u8(in) - 1;
	summary->wanting = read_u64(in);
	return !in->bad && !label->notes[0];
}

/* A label with no ancestry is an era of one generation, named by its token. */
static bool infer_ancestry(struct label *label)
{
	bool confirmed = label->confirmed == label->generation;

	label->era = label->token;
	label->confirmed_era = confirmed ? label->token : 0;
	label->untraced = label->generation - confirmed;
	label->eras[label->era_count++] =
		(struct label_era){ label->token, label->generation };
	for (unsigned i = 0; i < MEMBERS_MAX; i++) {
		struct label_member *member = &label->members[i];

		member->room_bytes = ROOM_UNKNOWN;
		/* The second round begins once all have stored the first. */
		if (confirmed && member->generation == label->generation) {
			member->stored = label->generation;
			member->stored_era = label->era;
		} else if (member->generation < label->generation) {
			/* It left at that label, or after it. */
			member->stored = (uint32_t)minus(member->generation, 1);
		}
	}
	return true;
}

int label_decode(const uint8_t *bytes, size_t len,
		 const struct keyring *keyring, struct label **label,
		 struct error *error)
{
	*label = NULL;
	if (len < HEADER_BYTES || memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
		return -EBADMSG;

	size_t body = le_get(bytes + 8, 4);
	char notes[POOL_NOTES_MAX];

	if (body > len - HEADER_BYTES ||
	    le_get(bytes + 12, 4) != checksum(0, bytes + HEADER_BYTES, body) ||
	    (keyring && !tail_open(keyring, bytes + HEADER_BYTES, body, notes)))
		return -EBADMSG;

	struct reader in = reader_of(bytes + HEADER_BYTES, body);
	bool traced = false;
	unsigned features = 0;
	int rc = check_format(&in, &traced, &features, error);

	if (rc)
		return rc;
	*label = memory_new(1, sizeof(**label));
	(*label)->features = features;
	if (decode_body(&in, *label) &&
	    (traced ? decode_ancestry(&in, *label) : infer_ancestry(*label)) &&
	    (!label_is_encrypted(*label) || decode_encryption(&in, *label))) {
		if (keyring)
			snprintf((*label)->notes, POOL_NOTES_MAX, "%s", notes);
		return 0;
	}
	label_free(*label);
	*label = NULL;
	return -EBADMSG;
}

void label_free(struct label *label)
{
	for (unsigned i = 0; label && i < MEMBERS_MAX; i++)
		free(label->members[i].address);
	free(label);
}

bool label_is_newer(const struct label *a, const struct label *b)
{
	if (!a || !b)
		return a != NULL;
	if (a->confirmed != b->confirmed)
		return a->confirmed > b->confirmed;
	return a->generation > b->generation;
}

int label_find(const struct label *label, uint32_t id)
{
	for (int i = 0; id && i < MEMBERS_MAX; i++)
		if (label->members[i].id == id)
			return i;
	return -1;
}

void label_set_layout(struct label *label, const struct layout *layout)
{
	memcpy(label->spec, layout->spec, sizeof(label->spec));
	label->width = layout->width;
	label->params_len = layout->params_len;
	if (layout->params_len)
		memcpy(label->params, layout->params, layout->params_len);
}

void label_name(const uint8_t pool[POOL_ID_BYTES], uint32_t member,
		unsigned copy, char name[BACKEND_NAME_MAX])
{
	char hex[2 * POOL_ID_BYTES + 1];

	hex_format(pool, POOL_ID_BYTES, hex);
	snprintf(name, BACKEND_NAME_MAX, LABEL_PREFIX "%s-%08x.%u", hex, member,
		 copy);
}

bool label_name_parse(const char *name, uint8_t pool[POOL_ID_BYTES],
		      uint32_t *member, unsigned *copy)
{
	const size_t pool_at = sizeof(LABEL_PREFIX) - 1;
	const size_t member_at = pool_at + 2 * POOL_ID_BYTES + 1;
	char again[BACKEND_NAME_MAX];

	if (strlen(name) != member_at + 10 ||
	    !hex_parse(name + pool_at, pool, POOL_ID_BYTES))
		return false;
	*member = (uint32_t)strtoul(name + member_at, NULL, 16);
	*copy = name[member_at + 9] == '1';
	label_name(pool, *member, *copy, again);
	return strcmp(name, again) == 0;
}

bool journal_is_delta(uint64_t id)
{
	return id >> 48 == DELTA_MARK;
}

uint64_t journal_id(uint64_t random, bool delta)
{
	if (delta)
		return (uint64_t)DELTA_MARK << 48 | random >> 16;
	return journal_is_delta(random) ? ~random : random;
}

void journal_name(uint64_t id, char name[BACKEND_NAME_MAX])
{
	snprintf(name, BACKEND_NAME_MAX, JOURNAL_PREFIX "%016" PRIx64, id);
}

void part_name(uint64_t checkpoint, uint32_t part, char name[BACKEND_NAME_MAX])
{
	snprintf(name, BACKEND_NAME_MAX, PART_PREFIX "%016" PRIx64 "-%u",
		 checkpoint, part);
}

bool name_is_disposable(const char *name)
{
	char again[BACKEND_NAME_MAX];
	uint32_t position, tag;
	uint64_t id;
	char *end;

	if (shard_name_parse(name, &id, &position, &tag))
		return true;
	id = strtoull(name + strcspn(name, "-") + (strchr(name, '-') != NULL),
		      &end, 16);
	if (*end == '-')
		part_name(id, (uint32_t)strtoul(end + 1, NULL, 10), again);
	else
		journal_name(id, again);
	return strcmp(name, again) == 0;
}
