#include "fs/base/memory.h"
#include "tools/common/human.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/draft.h"
#include "tools/ncfs/search.h"
#include "tools/pool/backends.h"
#include "tools/pool/cli.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

static bool find_id(struct pool_file *file)
{
	struct backend *backends[POOL_LIST_MAX];
	bool found = false;

	if (backends_new(file, &file->backends, backends, NULL))
		return false;
	for (unsigned i = 0; !found && i < file->backends.count; i++)
		found = backend_has_label(backends[i], file->id);
	backends_close(backends, file->backends.count);
	return found;
}

/* The pool's holder may be closing it, after a plain unmount. */
static int await_holder(const struct pool_file *file,
			const struct pool_access *access, struct error *error)
{
	struct reach reach;
	int rc = pool_reach(file, access, &reach, error);

	if (rc)
		return rc;
	if (reach.server) {
		pool_close(reach.pool, NULL);
		return server_close(reach.server, error);
	}
	channel_free(reach.holder.channel);
	return error_set(error, -EBUSY, "the pool is already %s",
			 reach.holder.description.text);
}

static int read_labels(struct pool_file *file, struct store_status **status,
		       struct error *error)
{
	const struct pool_access access = { .read_only = true,
					    .holder = "being imported" };
	struct store *store;
	int rc = pool_open_store(file, NULL, &access, &store, error);

	if (rc == -EBUSY && find_id(file) &&
	    !(rc = await_holder(file, &access, error)))
		rc = pool_open_store(file, NULL, &access, &store, error);
	if (rc)
		return rc;
	*status = store_status(store);
	if (store_wrap(store, &(struct wrap){ 0 }))
		file->encrypted = memory_string("yes");
	store_close(store);
	return 0;
}

static bool is_of_pool(const struct pool_file *file, const char *address,
		       const uint8_t *id)
{
	const struct pool_list list = { 1, { (char *)address } };
	uint8_t found[POOL_ID_BYTES];
	struct backend *backend;

	if (backends_new(file, &list, &backend, NULL))
		return false;

	bool same = backend_has_label(backend, found) &&
		    !memcmp(found, id, POOL_ID_BYTES);

	backends_close(&backend, 1);
	return same;
}

/* The labels know the backends that are away too, where they last were. */
static void list_members(struct pool_file *file,
			 const struct store_status *status)
{
	struct pool_list members = { 0 };
	bool moved = false;

	for (unsigned i = 0; i < status->member_count; i++)
		moved |= status->members[i].moved;
	for (unsigned i = 0; i < status->member_count; i++) {
		const char *address = status->members[i].address;

		if (moved && !pool_list_has(&file->backends, address) &&
		    is_of_pool(file, address, status->id))
			log_warning(
				"%s is left out: it is still in its old place, "
				"so the backends that were named may be a copy",
				address);
		else if (!pool_list_has(&members, address))
			pool_list_add(&members, memory_string(address));
	}
	for (unsigned i = 0; i < file->backends.count; i++)
		if (!pool_list_has(&members, file->backends.addresses[i]))
			log_warning("%s is not in this pool, and is left out",
				    file->backends.addresses[i]);
	pool_list_free(&file->backends);
	file->backends = members;
	memcpy(file->id, status->id, POOL_ID_BYTES);
}

static void announce_import(const char *pool, const struct store_status *status)
{
	char *word = shell_quote(pool);
	unsigned found = 0;

	for (unsigned i = 0; i < status->member_count; i++)
		found += status->members[i].readable;
	printf("imported %s: %s, with %u of its %u %s\n", word, status->layout,
	       found, status->member_count,
	       plural(status->member_count, "backend", "backends"));
	printf("to use it: ncfs mount %s MOUNTPOINT\n", word);
	fflush(stdout);
	if (found < status->member_count)
		log_warning("the pool file names the others where they last "
			    "were; see: ncfs status %s",
			    word);
	free(word);
}

static void print_imported(const struct pool_file *file,
			   const struct store_status *status)
{
	json_t *json = json_object(), *backends = json_array();

	for (unsigned i = 0; i < status->member_count; i++) {
		const struct member_status *member = &status->members[i];
		json_t *backend = json_object();

		json_set_path(backend, "address", member->address);
		json_set_bool(backend, "found", member->readable);
		json_array_append_new(backends, backend);
	}
	json_set_path(json, "pool_file", file->path);
	json_object_set_new(json, "id", json_hex(file->id, POOL_ID_BYTES));
	json_set_text(json, "layout", status->layout);
	json_object_set_new(json, "backends", backends);
	json_print(json);
}

static int import(const struct arguments *arguments, struct pool_file *file,
		  struct error *error)
{
	const char *pool = arguments->operands[0];
	struct store_status *status = NULL;
	int rc = draft_finish(arguments, file, error);

	if (!rc)
		rc = read_labels(file, &status, error);
	if (!rc) {
		list_members(file, status);
		rc = pool_file_import(pool, file, status->notes, error);
	}
	if (!rc && flag_given(arguments, "json"))
		print_imported(file, status);
	else if (!rc)
		announce_import(pool, status);
	free(status);
	return rc;
}

/* With no POOL before the places, it only lists what it finds. */
static int scan(const struct arguments *arguments, struct pool_file *file,
		struct error *error)
{
	struct stat status;
	bool listing = arguments->operand_count == 1 ||
		       (!stat(arguments->operands[0], &status) &&
			S_ISDIR(status.st_mode));
	struct search *search = search_new(file, flag_value(arguments, "id"));
	int rc = listing ? 0
			 : pool_file_check_new(arguments->operands[0], error);

	for (unsigned i = !listing; !rc && i < arguments->operand_count; i++)
		rc = search_place(search, arguments->operands[i], error);
	if (!rc && (listing || search_pool_count(search) > 1))
		search_print(search, flag_given(arguments, "json"));
	if (!rc && (!listing || !search_pool_count(search)))
		rc = search_choose(search, &file->backends, error);
	search_free(search);
	return rc || listing ? rc : import(arguments, file, error);
}

static int run_import(const struct arguments *arguments)
{
	bool scanning = flag_given(arguments, "scan");
	struct pool_file file = { 0 };
	struct error error;

	if (!scanning && arguments->operand_count < 2)
		return program_misuse("too few arguments: expected POOL "
				      "BACKEND..., or POOL --scan DIR...");
	if (!scanning && flag_given(arguments, "id"))
		return program_misuse("--id needs --scan");

	int rc = draft_start(arguments, &file, &error);

	if (!rc && !scanning)
		rc = pool_list_resolve(&file.backends, arguments->operands + 1,
				       arguments->operand_count - 1, &error);
	if (!rc)
		rc = (scanning ? scan : import)(arguments, &file, &error);
	pool_file_free(&file);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static const struct flag import_flags[] = {
	{ "scan", .help = "look for the backends in the directories given, and "
			  "three levels below; with no POOL, only list them" },
	{ "id", "ID", .help = "with --scan: only the pool whose id starts so" },
	FLAG_PASSPHRASE,
	FLAG_KEY,
	FLAG_JSON,
	{ 0 },
};

const struct command import_command = {
	.name = "import",
	.operands = "POOL [BACKEND...]",
	.summary =
		"Write a new pool file from a pool's backends, given or found.",
	.flags = import_flags,
	.run = run_import,
};
