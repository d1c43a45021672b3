/*
 * inih splits the lines into sections, names and values. Its defaults would cut
 * a line at 199 bytes, end a quoted path at " ;" and join an indented line to
 * the one before, all in silence, so those are turned off. The switches are
 * globals, set once.
 */
#include "tools/config/pool_syntax.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/config/address.h"
#include "tools/config/retention.h"
#include "tools/config/text.h"
#include "tools/config/units.h"
#include "tools/config/value.h"

#include <ctype.h>
#include <errno.h>
#include <ini.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

/* Room for the longest path with every byte escaped, and a comment. */
#define LINE_BYTES_MAX 32768
#define DEADLINE_MS_MAX ((uint64_t)24 * 3600 * 1000)
#define MEMORY_BYTES_MIN (16 * MIB)

struct parser {
	const struct pool_source *source;
	struct text *text;
	char *dir;
	struct pool_file *pool;
	struct pool_lines lines;
	bool in_s3;
	int rc;
	struct error *error;
	struct error cause; /* without the file and the line */
};

#define REFUSE(parser, ...) error_set(&(parser)->cause, -EINVAL, __VA_ARGS__)

static int id_set(struct parser *parser, const char *value, void *field)
{
	if (strlen(value) != 2 * POOL_ID_BYTES ||
	    !hex_parse(value, field, POOL_ID_BYTES))
		return REFUSE(parser,
			      "\"%.64s\" is not %d hexadecimal digits; ncfs "
			      "import writes a pool file with the right id",
			      value, 2 * POOL_ID_BYTES);
	parser->lines.id = text_line_number(parser->text);
	return 0;
}

/* The line that names an address already, or 0. */
static size_t address_line(const struct parser *parser, const char *address)
{
	int backend = pool_list_find(&parser->pool->backends, address);
	int spare = pool_list_find(&parser->pool->spares, address);

	if (backend >= 0)
		return parser->lines.backends[backend];
	return spare >= 0 ? parser->lines.spares[spare] : 0;
}

/* Some editors split an accented letter in two, which is another path. */
static void accents_check(const struct parser *parser, const char *address)
{
	if (parser->source->on_disk && strchr(address, '\xcc') &&
	    address_kind(address) == ADDRESS_DIR && access(address, F_OK))
		log_warning("%s:%zu: %s is not there; its accents are separate "
			    "characters (NFD), so if the directory's are not, "
			    "type the path again",
			    parser->source->name,
			    text_line_number(parser->text), address);
}

static int list_add(struct parser *parser, const char *value, void *field)
{
	struct pool_list *list = field;
	size_t *lines = list == &parser->pool->backends ? parser->lines.backends
							: parser->lines.spares;
	char *address;
	size_t earlier;
	int rc;

	if (list->count == POOL_LIST_MAX)
		return REFUSE(parser, "a pool file names at most %d",
			      POOL_LIST_MAX);
	rc = address_resolve(value, parser->dir, &address, &parser->cause);
	if (rc)
		return rc;
	accents_check(parser, address);
	earlier = address_line(parser, address);
	lines[list->count] = text_line_number(parser->text);
	list->addresses[list->count++] = address;
	if (earlier)
		return REFUSE(parser, "%.1000s is on line %zu too", address,
			      earlier);
	return 0;
}

static int path_set(struct parser *parser, const char *value, void *field)
{
	return path_resolve(value, parser->dir, field, &parser->cause);
}

static int string_set(struct parser *parser, const char *value, void *field)
{
	if (strlen(value) >= BACKEND_ADDRESS_MAX)
		return REFUSE(parser, "the limit is %d bytes",
			      BACKEND_ADDRESS_MAX - 1);
	*(char **)field = memory_string(value);
	return 0;
}

static int duration_set(struct parser *parser, const char *value, void *field)
{
	uint64_t *ms = field;
	int rc = duration_parse(value, ms, &parser->cause);

	return !rc && !*ms ? REFUSE(parser, "the least is 1ms") : rc;
}

static int deadline_set(struct parser *parser, const char *value, void *field)
{
	int rc = duration_set(parser, value, field);

	if (!rc && *(uint64_t *)field > DEADLINE_MS_MAX)
		return REFUSE(parser, "the most is 1d");
	return rc;
}

static int memory_set(struct parser *parser, const char *value, void *field)
{
	int rc = size_parse(value, field, &parser->cause);

	if (!rc && *(uint64_t *)field < MEMORY_BYTES_MIN)
		return REFUSE(parser, "the least is 16M");
	return rc;
}

static int capacity_set(struct parser *parser, const char *value, void *field)
{
	int rc = size_parse(value, field, &parser->cause);

	return !rc && !*(uint64_t *)field ? REFUSE(parser, "it cannot be 0")
					  : rc;
}

static int s3_address_set(struct parser *parser, const char *value, void *field)
{
	if (address_kind(value) != ADDRESS_S3)
		return REFUSE(parser, "\"%.64s\" is not s3://BUCKET/PREFIX",
			      value);
	return address_resolve(value, parser->dir, field, &parser->cause);
}

static int endpoint_set(struct parser *parser, const char *value, void *field)
{
	if (strchr(value, '@'))
		return REFUSE(parser, "a password does not belong here: name a "
				      "credentials file");
	return string_set(parser, value, field);
}

static int retention_set(struct parser *parser, const char *value, void *field)
{
	struct retention retention;
	int rc = retention_parse(value, &retention, &parser->cause);

	return rc ? rc : string_set(parser, value, field);
}

static int switch_set(struct parser *parser, const char *value, void *field)
{
	if (strcmp(value, "yes") != 0 && strcmp(value, "no") != 0)
		return REFUSE(parser, "\"%.40s\" is neither yes nor no", value);
	return string_set(parser, value, field);
}

static int compression_set(struct parser *parser, const char *value,
			   void *field)
{
	unsigned level;
	int rc = compression_parse(value, &level, &parser->cause);

	return rc ? rc : string_set(parser, value, field);
}

/* Whether it fits the pool shows only once that is open. */
static int layout_set(struct parser *parser, const char *value, void *field)
{
	if (strlen(value) >= LAYOUT_SPEC_MAX)
		return REFUSE(parser, "\"%.40s...\" is no layout", value);
	return string_set(parser, value, field);
}

static int share_set(struct parser *parser, const char *value, void *field)
{
	double share;
	int rc = share_parse(value, &share, &parser->cause);

	return rc ? rc : string_set(parser, value, field);
}

#define IN_POOL(kind, type, field)                                             \
	VALUE_##kind, SETTING_##type, false,                                   \
		.offset = offsetof(struct pool_file, field)
#define IN_S3(kind, type, field)                                               \
	VALUE_##kind, SETTING_##type, true,                                    \
		.offset = offsetof(struct pool_s3, field)

const struct setting settings[] = {
	{ "id", IN_POOL(WORD, ID, id), id_set },
	{ "backend", IN_POOL(PATH, BACKENDS, backends), list_add },
	{ "spare", IN_POOL(PATH, SPARES, spares), list_add, .live = true },
	{ "spare-after", IN_POOL(WORD, DURATION, spare_after_ms), duration_set,
	  "10m", .live = true },
	{ "key", IN_POOL(PATH, TEXT, key_file), path_set },
	{ "encrypted", IN_POOL(WORD, TEXT, encrypted), switch_set },
	{ "passphrase-file", IN_POOL(PATH, TEXT, passphrase_file), path_set },
	{ "deadline", IN_POOL(WORD, DURATION, deadline_ms), deadline_set,
	  "30s" },
	{ "memory", IN_POOL(WORD, SIZE, memory_bytes), memory_set, "128M" },
	{ "on-change", IN_POOL(COMMAND, TEXT, on_change), string_set,
	  .live = true },
	{ "hot-layout", IN_POOL(WORD, TEXT, hot_layout), layout_set,
	  .live = true },
	{ "hot-share", IN_POOL(WORD, TEXT, hot_share), share_set, "10%",
	  .live = true },
	{ "keep-snapshots", IN_POOL(WORD, TEXT, keep_snapshots), retention_set,
	  .live = true },
	{ "clones", IN_POOL(WORD, TEXT, clones), switch_set, .live = true },
	{ "compress", IN_POOL(WORD, TEXT, compress), compression_set, "none",
	  .live = true },
	{ "address", IN_S3(PATH, TEXT, address), s3_address_set },
	{ "endpoint", IN_S3(WORD, TEXT, endpoint), endpoint_set },
	{ "region", IN_S3(WORD, TEXT, region), string_set },
	{ "ca-file", IN_S3(PATH, TEXT, ca_file), path_set },
	{ "credentials", IN_S3(PATH, TEXT, credentials_file), path_set },
	{ "profile", IN_S3(WORD, TEXT, profile), string_set },
	{ "capacity", IN_S3(WORD, SIZE, capacity_bytes), capacity_set },
};

/* Blind to case, and to '-', '_' and blanks. */
static bool name_equal(const char *a, const char *b)
{
	for (;; a++, b++) {
		a += strspn(a, "-_ \t");
		b += strspn(b, "-_ \t");
		if (tolower((unsigned char)*a) != tolower((unsigned char)*b))
			return false;
		if (!*a)
			return true;
	}
}

static void name_refuse(const char *name, struct error *error)
{
	if (strcasestr(name, "secret") || strcasestr(name, "access") ||
	    strcasestr(name, "token") || strcasestr(name, "password")) {
		error_format(error, "the pool file holds no secret: name a "
				    "credentials file under [s3]");
		return;
	}

	struct error known = { "unknown setting; [pool] takes " };

	for (size_t i = 0; i < SETTING_COUNT; i++)
		error_format(&known, "%s%s%s", known.text,
			     !i ? ""
			     : settings[i].in_s3 == settings[i - 1].in_s3
				     ? ", "
				     : "; [s3] takes ",
			     settings[i].name);
	error_format(error, "%s", known.text);
}

const struct setting *setting_find(const char *name, struct error *error)
{
	for (size_t i = 0; i < SETTING_COUNT; i++)
		if (name_equal(settings[i].name, name))
			return &settings[i];
	name_refuse(name, error);
	return NULL;
}

int setting_check(const struct setting *setting, const char *value,
		  struct error *error)
{
	const struct pool_source source = { .path = "/" };
	struct pool_file pool = { .s3_count = 1 };
	struct parser parser = { &source, text_from_memory("", 0, ""),
				 .pool = &pool };
	char *base = setting->in_s3 ? (char *)pool.s3 : (char *)&pool;
	int rc = setting->kind == VALUE_COMMAND
			 ? value_check_command(value, &parser.cause)
			 : 0;

	if (!rc)
		rc = setting->set(&parser, value, base + setting->offset);
	if (rc)
		error_format(error, "%s: %s", setting->name, parser.cause.text);
	text_close(parser.text);
	pool_file_free(&pool);
	return rc;
}

/* Whether the value and what we took for a comment together name a file. */
static bool comment_is_path(const struct parser *parser, const char *raw,
			    const char *value)
{
	char *path;
	bool exists;

	if (!parser->source->on_disk || strcmp(raw, value) == 0 ||
	    path_resolve(raw, parser->dir, &path, NULL))
		return false;
	exists = access(path, F_OK) == 0;
	free(path);
	return exists;
}

static int setting_apply(struct parser *parser, const struct setting *setting,
			 const char *raw)
{
	struct pool_file *pool = parser->pool;
	size_t *line =
		&parser->lines.settings[parser->in_s3 ? pool->s3_count : 0]
				       [setting - settings];
	char *base, *value;
	int rc;

	if (setting->in_s3 != parser->in_s3)
		return REFUSE(parser, "it belongs under [%s]",
			      setting->in_s3 ? "s3" : "pool");
	if (*line && setting->set != list_add)
		return REFUSE(parser, "it is set twice");
	*line = text_line_number(parser->text);
	rc = value_read(raw, setting->kind, &value, &parser->cause);
	if (rc)
		return rc;
	base = setting->in_s3 ? (char *)&pool->s3[pool->s3_count - 1]
			      : (char *)pool;
	if (!*value)
		rc = REFUSE(parser, "it has no value");
	else if (setting->kind == VALUE_PATH &&
		 comment_is_path(parser, raw, value))
		rc = REFUSE(parser,
			    "is the path \"%.900s\" or \"%.900s\"? Put it in "
			    "quotes",
			    value, raw);
	else
		rc = setting->set(parser, value, base + setting->offset);
	free(value);
	return rc;
}

static void parser_fail(struct parser *parser, int rc)
{
	parser->rc =
		error_set(parser->error, rc, "%s:%zu: %s", parser->source->name,
			  text_line_number(parser->text), parser->cause.text);
}

static int on_value(void *context, const char *section, const char *name,
		    const char *raw)
{
	struct parser *parser = context;
	char *copy = memory_string(name);

	(void)section;
	name = text_trim(copy);

	const struct setting *setting = setting_find(name, &parser->cause);
	int rc = setting ? setting_apply(parser, setting, raw) : -EINVAL;

	if (rc) {
		error_format(&parser->cause, "%.64s: %s", name,
			     parser->cause.text);
		parser_fail(parser, rc);
	}
	free(copy);
	return !rc;
}

/* inih does not say when a section starts, and [s3] may come many times. */
static int section_start(struct parser *parser, char *line)
{
	char *end = strchr(line, ']'), *rest;

	if (!end)
		return REFUSE(parser, "the closing ] is missing");
	*end = '\0';
	rest = text_trim(end + 1);
	if (!strchr(";#", *rest))
		return REFUSE(parser, "%.40s follows the closing ]", rest);
	parser->in_s3 = name_equal(line + 1, "s3");
	if (!parser->in_s3 && !name_equal(line + 1, "pool"))
		return REFUSE(parser,
			      "unknown section [%.40s]; there are [pool] and "
			      "[s3]",
			      line + 1);
	if (!parser->in_s3)
		return 0;
	if (parser->pool->s3_count == POOL_LIST_MAX)
		return REFUSE(parser, "more than %d [s3] sections",
			      POOL_LIST_MAX);
	parser->pool->s3[parser->pool->s3_count].recorded =
		strcmp(rest, POOL_RECORDED_MARK) == 0;
	parser->lines.s3[parser->pool->s3_count++] =
		text_line_number(parser->text);
	return 0;
}

static char *on_read(char *into, int size, void *context)
{
	struct parser *parser = context;
	char *line;
	int rc;

	if (parser->rc)
		return NULL;
	rc = text_next(parser->text, &line, parser->error);
	if (rc <= 0) {
		parser->rc = rc;
		return NULL;
	}
	line = text_trim(line);
	if (snprintf(into, (size_t)size, "%s", line) >= size)
		rc = REFUSE(parser, "the line is longer than %d bytes",
			    size - 1);
	else if (*line == '[')
		rc = section_start(parser, line);
	if (rc < 0)
		parser_fail(parser, rc);
	return rc < 0 ? NULL : into;
}

static bool same_scope(const struct pool_s3 *a, const struct pool_s3 *b)
{
	if (a->recorded != b->recorded)
		return false;
	if (a->address && b->address)
		return strcmp(a->address, b->address) == 0;
	return a->address == b->address;
}

static int whole_check(const struct parser *parser)
{
	const struct pool_file *pool = parser->pool;
	const char *name = parser->source->name;

	for (unsigned i = 0; i < pool->s3_count; i++)
		for (unsigned j = 0; j < i; j++)
			if (same_scope(&pool->s3[i], &pool->s3[j]))
				return error_set(parser->error, -EINVAL,
						 "%s:%zu: the [s3] on line %zu "
						 "is for the same address",
						 name, parser->lines.s3[i],
						 parser->lines.s3[j]);
	if (parser->source->settings_only)
		return 0;
	if (!parser->lines.id || !pool->backends.count)
		return error_set(
			parser->error, -EINVAL,
			"%s has no \"%s =\" line; ncfs import writes a "
			"pool file from the backends",
			name, parser->lines.id ? "backend" : "id");
	return 0;
}

static void inih_configure(void)
{
	ini_max_line = LINE_BYTES_MAX;
	ini_allow_inline_comments = false;
	ini_allow_multiline = false;
	ini_stop_on_first_error = true;
}

int pool_parse(const struct pool_source *source, struct pool_file *pool,
	       struct pool_lines *lines, struct error *error)
{
	static pthread_once_t configured = PTHREAD_ONCE_INIT;
	struct parser parser = { source, .pool = pool, .error = error };
	const char *slash = strrchr(source->path, '/');

	*pool = (struct pool_file){ 0 };
	if (source->len > POOL_FILE_BYTES_MAX)
		return error_set(error, -EINVAL,
				 "%s is larger than 4 MiB: it is no pool file",
				 source->name);
	pthread_once(&configured, inih_configure);
	pool->path = memory_string(source->path);
	parser.dir = memory_printf(
		"%.*s", slash ? (int)(slash - source->path) : 0, source->path);
	parser.text =
		text_from_memory(source->bytes, source->len, source->name);
	if (ini_parse_stream(on_read, &parser, on_value, &parser) && !parser.rc)
		parser_fail(&parser,
			    REFUSE(&parser, "expected NAME = VALUE, such as "
					    "backend = /srv/disk1"));
	if (!parser.rc)
		parser.rc = whole_check(&parser);
	if (parser.rc)
		pool_file_free(pool);
	else if (lines)
		*lines = parser.lines;
	text_close(parser.text);
	free(parser.dir);
	return parser.rc;
}

int pool_file_parse(const void *bytes, size_t len, const char *path,
		    struct pool_file *pool, struct error *error)
{
	struct pool_source source = { bytes, len, path, .name = path };

	return pool_parse(&source, pool, NULL, error);
}
