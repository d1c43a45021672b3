/* Writes a pool file's text, and the notes that carry it through the labels. */
#include "tools/config/pool_syntax.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "tools/config/units.h"
#include "tools/config/value.h"

#include <errno.h>
#include <string.h>

void draft_open(struct draft *draft)
{
	draft->out = open_memstream(&draft->text, &draft->len);
	if (!draft->out)
		abort(); /* no memory: as in memory.h */
}

char *draft_close(struct draft *draft)
{
	if (fclose(draft->out))
		abort();
	return draft->text;
}

void pool_line_write(FILE *out, const char *name, const char *value)
{
	if (!value)
		return;
	fprintf(out, "%s = ", name);
	value_write(out, value);
	fputc('\n', out);
}

static void list_write(FILE *out, const char *name,
		       const struct pool_list *list)
{
	for (unsigned i = 0; i < list->count; i++)
		pool_line_write(out, name, list->addresses[i]);
}

static void duration_write(FILE *out, const char *name, uint64_t ms)
{
	char text[UNITS_TEXT_MAX];

	if (ms)
		pool_line_write(out, name, duration_spell(ms, text));
}

static void size_write(FILE *out, const char *name, uint64_t bytes)
{
	char text[UNITS_TEXT_MAX];

	if (bytes)
		pool_line_write(out, name, size_spell(bytes, text));
}

void pool_s3_write(FILE *out, const struct pool_s3 *s3)
{
	fprintf(out, "\n[s3]%s\n", s3->recorded ? " " POOL_RECORDED_MARK : "");
	pool_line_write(out, "address", s3->address);
	pool_line_write(out, "endpoint", s3->endpoint);
	pool_line_write(out, "region", s3->region);
	pool_line_write(out, "ca-file", s3->ca_file);
	pool_line_write(out, "credentials", s3->credentials_file);
	pool_line_write(out, "profile", s3->profile);
	size_write(out, "capacity", s3->capacity_bytes);
}

static void settings_write(FILE *out, const struct pool_file *pool)
{
	duration_write(out, "deadline", pool->deadline_ms);
	size_write(out, "memory", pool->memory_bytes);
	duration_write(out, "spare-after", pool->spare_after_ms);
	pool_line_write(out, "key", pool->key_file);
	pool_line_write(out, "passphrase-file", pool->passphrase_file);
	if (pool->on_change)
		fprintf(out, "on-change = %s\n", pool->on_change);
	pool_line_write(out, "hot-layout", pool->hot_layout);
	pool_line_write(out, "hot-share", pool->hot_share);
	pool_line_write(out, "keep-snapshots", pool->keep_snapshots);
	pool_line_write(out, "clones", pool->clones);
	pool_line_write(out, "compress", pool->compress);
	list_write(out, "spare", &pool->spares);
	for (unsigned i = 0; i < pool->s3_count; i++)
		pool_s3_write(out, &pool->s3[i]);
}

static void head_write(FILE *out, const struct pool_file *pool)
{
	char id[2 * POOL_ID_BYTES + 1];

	hex_format(pool->id, POOL_ID_BYTES, id);
	fputs("# An ncfs pool: see ncfs.conf(5). If this file is lost,\n"
	      "# ncfs import writes it again from the backends.\n"
	      "[pool]\n",
	      out);
	pool_line_write(out, "id", id);
	pool_line_write(out, "encrypted", pool->encrypted);
	list_write(out, "backend", &pool->backends);
}

char *pool_file_format(const struct pool_file *pool)
{
	struct draft draft;

	draft_open(&draft);
	head_write(draft.out, pool);
	settings_write(draft.out, pool);
	return draft_close(&draft);
}

int pool_file_notes(const struct pool_file *pool, char notes[POOL_NOTES_MAX])
{
	struct draft draft;
	char *text, *end;

	draft_open(&draft);
	settings_write(draft.out, pool);
	text = draft_close(&draft);
	if (draft.len >= POOL_NOTES_MAX) {
		/* Keep whole lines, and of the sections only whole ones. */
		text[POOL_NOTES_MAX - 1] = '\0';
		end = strrchr(text, '\n');
		for (char *at = text; (at = strstr(at, "\n[s3]")); at++)
			end = at;
		*(end ? end + 1 : text) = '\0';
	}
	snprintf(notes, POOL_NOTES_MAX, "%s", text);
	free(text);
	return draft.len < POOL_NOTES_MAX ? 0 : -E2BIG;
}

static void comment_write(FILE *out, const char *lines)
{
	while (*lines) {
		size_t len = strcspn(lines, "\r\n");

		fprintf(out, "# %.*s\n", (int)len, lines);
		lines += len + (lines[len] != '\0');
	}
}

static void owners_add(struct pool_file *to, const struct pool_file *from)
{
	for (unsigned i = 0; i < from->s3_count; i++)
		if (!from->s3[i].recorded)
			pool_s3_add(to, &from->s3[i]);
}

/* Where the backends were found just now counts for more than the notes. */
static void sections_merge(struct pool_file *sections,
			   const struct pool_file *own,
			   const struct pool_file *noted)
{
	owners_add(sections, own);
	if (!sections->s3_count)
		owners_add(sections, noted);
	for (unsigned i = 0; i < noted->s3_count; i++) {
		struct pool_s3 s3 = noted->s3[i];
		struct pool_s3 now = pool_file_s3_settings(
			own, s3.address ? s3.address : "");

		if (now.endpoint) {
			s3.endpoint = now.endpoint;
			s3.region = now.region;
		}
		if (s3.recorded)
			pool_s3_add(sections, &s3);
	}
	for (const struct pool_s3 *s3 = own->s3; s3 < own->s3 + own->s3_count;
	     s3++)
		if (s3->recorded && s3->address)
			pool_file_record(sections, s3->address, s3->endpoint,
					 s3->region);
}

/* `merged` borrows its strings from both. */
static void settings_merge(struct pool_file *merged,
			   const struct pool_file *noted)
{
	bool own_spares = merged->spares.count;

	if (!merged->spare_after_ms)
		merged->spare_after_ms = noted->spare_after_ms;
	if (!merged->deadline_ms)
		merged->deadline_ms = noted->deadline_ms;
	if (!merged->memory_bytes)
		merged->memory_bytes = noted->memory_bytes;
	if (!merged->hot_layout)
		merged->hot_layout = noted->hot_layout;
	if (!merged->hot_share)
		merged->hot_share = noted->hot_share;
	if (!merged->keep_snapshots)
		merged->keep_snapshots = noted->keep_snapshots;
	if (!merged->clones)
		merged->clones = noted->clones;
	if (!merged->compress)
		merged->compress = noted->compress;
	if (!merged->passphrase_file && pool_file_is_encrypted(merged))
		merged->passphrase_file = noted->passphrase_file;
	if (!merged->key_file)
		merged->key_file = noted->key_file;
	for (unsigned i = 0; !own_spares && i < noted->spares.count; i++) {
		char *spare = noted->spares.addresses[i];

		if (pool_list_find(&merged->backends, spare) < 0)
			merged->spares.addresses[merged->spares.count++] =
				spare;
	}
}

char *pool_format_imported(const char *path, const struct pool_file *pool,
			   const char *notes)
{
	struct pool_source source = { notes, strlen(notes), "/",
				      .name = "the settings in the labels",
				      .settings_only = true };
	struct pool_file merged = *pool, noted, sections = { 0 };
	struct draft draft;
	struct error error;

	draft_open(&draft);
	head_write(draft.out, pool);
	if (pool_parse(&source, &noted, NULL, &error)) {
		log_warning("%s; they are comments in %s", error.text, path);
		comment_write(draft.out, notes);
	}
	if (noted.on_change && !pool->on_change) {
		log_warning("the pool had an on-change command; check it in %s "
			    "and remove the # before it",
			    path);
		fprintf(draft.out, "# on-change = %s\n", noted.on_change);
	}
	settings_merge(&merged, &noted);
	sections_merge(&sections, pool, &noted);
	merged.s3_count = sections.s3_count;
	memcpy(merged.s3, sections.s3, sizeof(merged.s3));
	settings_write(draft.out, &merged);
	pool_file_free(&sections);
	pool_file_free(&noted);
	return draft_close(&draft);
}
