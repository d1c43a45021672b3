/*
 *	fio 2	FILE ACTION [OFFSET LENGTH]		after a line that names
 *	fio 3	MICROSECONDS FILE ACTION [OFFSET LENGTH]	the version
 *	MSR	100 NS, HOST, DISK, Read|Write, OFFSET, LENGTH, RESPONSE TIME
 *	SPC	UNIT, 512-BYTE SECTOR, LENGTH, r|w, SECONDS, ...
 */
#include "tools/ncfs-bench/trace.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/config/csv.h"
#include "tools/config/units.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <search.h>
#include <string.h>
#include <unistd.h>

#define OFFSET_MAX BIT(60)
#define SPC_SECTOR_BYTES 512
#define SECONDS_MAX 1e10

struct loader {
	struct trace *trace;
	/* Fills in the request; one of no length is passed over. */
	int (*parse)(struct loader *, struct request *);
	struct csv_row row;
	void *by_name; /* a tsearch() tree of the files */
	unsigned fio_version;
	uint64_t waited_ns, first_ns;
	struct error cause;
};

static bool is_one_of(const char *word, const char *const *words)
{
	while (*words && strcasecmp(*words, word) != 0)
		words++;
	return *words;
}

#define IS(word, ...)                                                          \
	is_one_of(word, (const char *const[]){ __VA_ARGS__, NULL })

static int cell_number(struct loader *loader, size_t cell, const char *what,
		       uint64_t max, uint64_t *number)
{
	struct error why;

	if (count_parse(loader->row.cells[cell], 0, max, number, &why))
		return error_set(&loader->cause, -EINVAL, "%s: %s", what,
				 why.text);
	return 0;
}

static int cells_expect(struct loader *loader, size_t min, size_t max,
			const char *fields)
{
	if (loader->row.count >= min && loader->row.count <= max)
		return 0;
	return error_set(&loader->cause, -EINVAL,
			 "expected %s, but found %zu field%s", fields,
			 loader->row.count, loader->row.count == 1 ? "" : "s");
}

static int file_compare(const void *a, const void *b)
{
	return strcmp(((const struct trace_file *)a)->name,
		      ((const struct trace_file *)b)->name);
}

/* A trace may name any path, such as /dev/sda: it is taken to be relative. */
static int file_choose(struct loader *loader, char *name,
		       struct request *request)
{
	struct trace_file key = { .name = name + strspn(name, "/") };
	struct trace_file **found = tfind(&key, &loader->by_name, file_compare);
	struct trace *trace = loader->trace;

	if (found) {
		request->file = (*found)->index;
		return 0;
	}

	char *framed = memory_printf("/%s/", key.name);
	bool bad = !*key.name || strstr(framed, "/../") ||
		   strlen(name) >= PATH_MAX;

	free(framed);
	if (bad)
		return error_set(&loader->cause, -EINVAL,
				 "'%.200s' is not the name of a file inside "
				 "the directory",
				 name);
	if (trace->file_count == TRACE_FILES_MAX)
		return error_set(&loader->cause, -EINVAL,
				 "a trace may name at most %d files",
				 TRACE_FILES_MAX);
	key.name = memory_string(key.name);
	request->file = key.index = (uint16_t)trace->file_count++;
	trace->files = memory_resize(trace->files, trace->file_count,
				     sizeof(*trace->files));
	trace->files[key.index] = memory_copy(&key, sizeof(key));
	if (!tsearch(trace->files[key.index], &loader->by_name, file_compare))
		abort();
	return 0;
}

static int range_parse(struct loader *loader, size_t cell, uint64_t unit,
		       struct request *request)
{
	uint64_t len;

	if (cell_number(loader, cell, "the offset", OFFSET_MAX / unit,
			&request->at) ||
	    cell_number(loader, cell + 1, "the length", REQUEST_BYTES_MAX,
			&len))
		return -EINVAL;
	request->at *= unit;
	request->len = (uint32_t)len;
	return 0;
}

static int direction_parse(struct loader *loader, const char *word,
			   struct request *request)
{
	request->write = IS(word, "write", "w");
	if (request->write || IS(word, "read", "r"))
		return 0;
	return error_set(&loader->cause, -EINVAL,
			 "'%.80s' is neither a read nor a write", word);
}

static int time_parse(struct loader *loader, size_t cell, uint64_t unit_ns,
		      uint64_t *ns)
{
	int rc =
		cell_number(loader, cell, "the time", UINT64_MAX / unit_ns, ns);

	*ns *= unit_ns;
	loader->trace->timed = true;
	return rc;
}

static int fio_parse(struct loader *loader, struct request *request)
{
	size_t first = loader->fio_version == 3;
	char **cells = loader->row.cells + first;
	const char *fields =
		first ? "a time, a file, an action, an offset and a length"
		      : "a file, an action, an offset and a length";

	request->time_ns = loader->waited_ns;
	if (cells_expect(loader, first + 2, first + 4, fields) ||
	    (first && time_parse(loader, 0, 1000, &request->time_ns)))
		return -EINVAL;
	if (IS(cells[1], "add", "open", "close", "sync", "datasync", "trim"))
		return 0;
	if (!first && loader->row.count > 2 && IS(cells[1], "wait")) {
		int rc = time_parse(loader, 2, 1000, &request->time_ns);

		loader->waited_ns += request->time_ns;
		return rc;
	}
	if (direction_parse(loader, cells[1], request) ||
	    cells_expect(loader, first + 4, first + 4, fields) ||
	    range_parse(loader, first + 2, 1, request))
		return -EINVAL;
	return request->len ? file_choose(loader, cells[0], request) : 0;
}

/* In the tables, a file stands for a numbered disk. */
static int disk_choose(struct loader *loader, const char *host, size_t cell,
		       struct request *request)
{
	uint64_t disk;

	if (cell_number(loader, cell, "the disk", UINT32_MAX, &disk))
		return -EINVAL;

	char *name = memory_printf("%s.%u", host, (unsigned)disk);
	int rc = request->len ? file_choose(loader, name, request) : 0;

	free(name);
	return rc;
}

static int msr_parse(struct loader *loader, struct request *request)
{
	if (cells_expect(loader, 7, 7,
			 "a time, a host, a disk, Read or Write, an offset, a "
			 "length and a response time") ||
	    time_parse(loader, 0, 100, &request->time_ns) ||
	    direction_parse(loader, loader->row.cells[3], request) ||
	    range_parse(loader, 4, 1, request))
		return -EINVAL;
	return disk_choose(loader, loader->row.cells[1], 2, request);
}

static int spc_parse(struct loader *loader, struct request *request)
{
	if (cells_expect(loader, 5, SIZE_MAX,
			 "a unit, a sector, a length, r or w, and a time") ||
	    range_parse(loader, 1, SPC_SECTOR_BYTES, request) ||
	    direction_parse(loader, loader->row.cells[3], request))
		return -EINVAL;

	char *text = loader->row.cells[4], *end;
	char *comma = strchr(text, ',');

	if (comma)
		*comma = '.';

	double seconds = strtod(text, &end);

	if (end == text || *end || !(seconds >= 0 && seconds < SECONDS_MAX))
		return error_set(&loader->cause, -EINVAL,
				 "the time: '%.80s' is not a number of seconds",
				 text);
	request->time_ns = (uint64_t)(seconds * 1e9 + 0.5);
	loader->trace->timed = true;
	return disk_choose(loader, "asu", 0, request);
}

static bool is_digits(const char *text)
{
	return *text && !text[strspn(text, "0123456789")];
}

/* 1: the row is also the first request. 0: it is only a heading. */
static int format_detect(struct loader *loader)
{
	char **cells = loader->row.cells;
	size_t count = loader->row.count;
	struct trace *trace = loader->trace;

	if (count == 4 && IS(cells[0], "fio") && IS(cells[2], "2", "3")) {
		loader->fio_version = (unsigned)(*cells[2] - '0');
		loader->parse = fio_parse;
		trace->format = "fio";
		return 0;
	}
	if (count < 5 || !(IS(cells[0], "timestamp", "asu") ||
			   IS(cells[3], "read", "write", "r", "w")))
		return error_set(&loader->cause, -EINVAL,
				 "this starts neither a fio iolog of version 2 "
				 "or 3, nor an MSR Cambridge or SPC table");

	bool msr = IS(cells[0], "timestamp") ||
		   (count == 7 && !IS(cells[0], "asu") &&
		    (strlen(cells[3]) > 1 || !is_digits(cells[1])));

	loader->parse = msr ? msr_parse : spc_parse;
	trace->format = msr ? "msr" : "spc";
	if (!IS(cells[0], "timestamp", "asu"))
		return 1;
	if (IS(cells[msr ? 4 : 1], "offset", "lba"))
		return 0;
	return error_set(&loader->cause, -EINVAL, "the columns must be %s",
			 msr ? "Timestamp, Hostname, DiskNumber, Type, Offset, "
			       "Size, ResponseTime"
			     : "ASU, LBA, Size, Opcode, Timestamp");
}

static int row_take(struct loader *loader)
{
	struct trace *trace = loader->trace;
	struct request request;
	int rc = loader->parse ? 1 : format_detect(loader);

	if (rc <= 0)
		return rc;
	memset(&request, 0, sizeof(request)); /* its padding is written too */
	rc = loader->parse(loader, &request);
	if (rc || !request.len)
		return rc;
	if (!trace->reads && !trace->writes)
		loader->first_ns = request.time_ns;
	request.time_ns = minus(request.time_ns, loader->first_ns);

	struct trace_file *file = trace->files[request.file];

	file->bytes = MAX(file->bytes, request.at + request.len);
	trace->len_max = MAX(trace->len_max, request.len);
	trace->writes += request.write;
	trace->reads += !request.write;
	fwrite(&request, sizeof(request), 1, trace->spool);
	return 0;
}

static const char *spool_dir(void)
{
	const char *dir = getenv("TMPDIR");

	return dir && *dir ? dir : "/tmp";
}

static FILE *spool_open(void)
{
	char *path = memory_printf("%s/ncfs-trace.XXXXXX", spool_dir());
	int fd = mkostemp(path, O_CLOEXEC);

	if (fd >= 0)
		unlink(path);
	free(path);
	return fd < 0 ? NULL : fdopen(fd, "w+");
}

static int rows_take(struct loader *loader, struct csv *csv, const char *name,
		     struct error *error)
{
	struct trace *trace = loader->trace;
	int rc = 0;

	trace->spool = spool_open();
	while (trace->spool && !ferror(trace->spool) &&
	       (rc = csv_next(csv, &loader->row, error)) > 0)
		if (row_take(loader))
			return error_set(error, -EINVAL, "%s, line %zu: %s",
					 name, loader->row.line,
					 loader->cause.text);
	if (rc < 0)
		return rc;
	if (!trace->spool || ferror(trace->spool) || fflush(trace->spool))
		return error_set(
			error, -EIO,
			"cannot keep the trace in %s: %s; TMPDIR names "
			"another place",
			spool_dir(), strerror(errno));
	if (!trace->reads && !trace->writes)
		return error_set(error, -EINVAL, "%s holds no read or write",
				 name);
	trace_rewind(trace);
	return 0;
}

static void leave_be(void *file)
{
	(void)file;
}

int trace_load(const char *path, struct trace **trace, struct error *error)
{
	struct text *text;
	int rc = text_open(path, &text, error);

	if (rc)
		return rc;

	struct loader loader = { .trace = memory_new(1, sizeof(**trace)) };
	const char *name = text_name(text);
	struct csv *csv = csv_new(text);

	rc = rows_take(&loader, csv, name, error);
	csv_free(csv);
	tdestroy(loader.by_name, leave_be);
	if (rc)
		trace_free(loader.trace);
	else
		*trace = loader.trace;
	return rc;
}

void trace_free(struct trace *trace)
{
	if (!trace)
		return;
	for (unsigned i = 0; i < trace->file_count; i++) {
		free(trace->files[i]->name);
		free(trace->files[i]);
	}
	if (trace->spool)
		fclose(trace->spool);
	free(trace->files);
	free(trace);
}

bool trace_next(struct trace *trace, struct request *request)
{
	return fread(request, sizeof(*request), 1, trace->spool) == 1;
}

void trace_rewind(struct trace *trace)
{
	rewind(trace->spool);
}

void request_wrap(struct request *request, uint64_t bytes)
{
	request->len = (uint32_t)MIN(request->len, bytes);
	request->at = MIN(request->at % bytes, bytes - request->len);
}
