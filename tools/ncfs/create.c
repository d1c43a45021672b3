/* The commands create and keygen. */
#include "fs/backend/node/node.h"
#include "fs/base/memory.h"
#include "fs/store/tiers.h"
#include "tools/common/human.h"
#include "tools/config/setting.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/draft.h"
#include "tools/ncfs/layout_flags.h"
#include "tools/pool/advice.h"
#include "tools/pool/backends.h"
#include "tools/pool/cli.h"
#include "tools/pool/narrate.h"
#include "tools/pool/note.h"
#include "tools/pool/overlap.h"

#include <errno.h>
#include <string.h>
#include <time.h>

static int gather_name(void *names, const char *name, uint64_t size)
{
	(void)size;
	strings_add(names, memory_string(name));
	return 0;
}

/* The backends were empty a moment ago, so all that they hold is ours. */
static void unlabel(struct backend *const *backends, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		struct backend *backend = backends[i];
		struct strings names = { 0 };

		backend->ops->claim(backend, NULL);
		backend->ops->list(backend, "", gather_name, &names);
		for (size_t n = 0; n < names.count; n++)
			backend->ops->remove(backend, names.items[n]);
		if (backend->ops->unprepare)
			backend->ops->unprepare(backend);
		strings_free(&names);
	}
}

static void warn_of_sharing(struct backend *const *backends, unsigned count,
			    unsigned tolerance)
{
	uint64_t devices[POOL_LIST_MAX] = { 0 };

	for (unsigned i = 0; i < count; i++) {
		struct backend_space space;

		if (!backends[i]->ops->space(backends[i], &space))
			devices[i] = space.device;
	}

	char *warning =
		advice_sharing(devices_most_alike(devices, count), tolerance);

	if (warning)
		log_warning("warning: %s", warning);
	free(warning);
}

static void warn(const struct layout *layout, struct backend *const *backends,
		 unsigned count)
{
	fflush(stdout);
	if (!layout->tolerance)
		log_warning(
			"warning: %s has no redundancy: the loss of any one "
			"backend destroys data",
			layout->spec);
	else
		warn_of_sharing(backends, count, layout->tolerance);
}

static void announce(const char *pool, const struct layout_choice *choice,
		     unsigned count)
{
	const struct layout *layout = choice->layout;
	char *word = shell_quote(pool);

	printf("created %s: %s on %u %s, survives %u %s, stores %.2f bytes for "
	       "each one\n",
	       word, layout->spec, count, plural(count, "backend", "backends"),
	       layout->tolerance, plural(layout->tolerance, "loss", "losses"),
	       (double)layout->first[layout->width] / layout->data);
	if (choice->costs.len)
		printf("repairing each backend in turn costs %g\n",
		       choice->cost);
	printf("to use it: ncfs mount %s MOUNTPOINT\n", word);
	free(word);
}

static int label(const char *pool, struct pool_file *file,
		 const struct layout_choice *choice,
		 struct backend *const *backends, struct error *error)
{
	struct store_format format = choice->format;
	unsigned count = file->backends.count;
	int rc = file->encrypted ? passphrase_get(file, PASSPHRASE_NEW,
						  &format.keyring, error)
				 : 0;

	if (!rc)
		rc = store_create(backends, count, &format, file->id, error);
	if (rc)
		return rc;
	rc = pool_file_create(pool, file, error);
	if (rc)
		unlabel(backends, count);
	else
		announce(pool, choice, count);
	return rc;
}

static int rehearse(const struct arguments *arguments,
		    const struct layout_choice *choice,
		    struct backend *const *backends, unsigned count,
		    struct error *error)
{
	struct store_forecast forecast;
	int rc = store_forecast_new(backends, count, &choice->format, &forecast,
				    error);

	if (rc)
		return rc;
	cli_print_forecast(arguments, &forecast);
	free(forecast.layout);
	return 0;
}

/*
 * The pool is complete without these. The placement is in its labels, and the
 * costs only let a dry run put prices to it.
 */
static void write_first_records(const struct pool_file *file,
				const struct layout_choice *choice)
{
	const struct pool_access access = { .holder = "being created" };
	const struct writer *costs = &choice->costs;
	struct error words = { "ncfs create --layout" }, error;
	struct store *store;

	if (pool_open_store(file, file->id, &access, &store, &error)) {
		log_warning("the pool's history%s not kept: %s",
			    costs->len ? " and costs are" : " is", error.text);
		return;
	}
	words_add(&words, choice->layout->spec);
	for (unsigned i = 0; i < file->backends.count; i++)
		words_add(&words, file->backends.addresses[i]);
	events_append(store, &(struct event){ time(NULL), words.text });
	if (costs->len &&
	    note_write(store, NOTE_COSTS, costs->data, costs->len))
		log_warning("the costs could not be kept in the pool");
	store_close(store);
}

static int create(const struct arguments *arguments, struct pool_file *file,
		  const struct layout_choice *choice, struct error *error)
{
	struct backend *backends[POOL_LIST_MAX];
	unsigned count = file->backends.count;
	bool dry_run = flag_given(arguments, "dry-run");
	int rc = backends_new(file, &file->backends, backends, error);

	if (rc)
		return rc;
	rc = dry_run ? rehearse(arguments, choice, backends, count, error)
		     : label(arguments->operands[0], file, choice, backends,
			     error);
	if (!rc)
		warn(choice->layout, backends, count);
	if (!rc && file->encrypted)
		log_warning("warning: if the passphrase is lost, all data in "
			    "the pool is lost: nobody can recover it");
	backends_close(backends, count);
	if (!rc && !dry_run)
		write_first_records(file, choice);
	return rc;
}

/* The pool file of an earlier try is in the way too, and goes the same way. */
static void name_way_out(const char *pool, const struct pool_list *backends,
			 struct error *error)
{
	struct pool_file old;

	if (pool_file_load(pool, &old, NULL))
		return;

	char *word = shell_quote(pool);
	bool reused = false;

	for (unsigned i = 0; i < backends->count; i++)
		reused |= pool_list_has(&old.backends, backends->addresses[i]);
	if (reused)
		error_format(
			error,
			"%s exists already, and its pool has these backends; "
			"to erase all of that pool: ncfs destroy %s --yes",
			pool, word);
	free(word);
	pool_file_free(&old);
}

static int take_hot(const struct arguments *arguments,
		    const struct layout *pool, unsigned backends,
		    struct pool_file *file, struct error *error)
{
	const char *layout = flag_value(arguments, "hot-layout");
	const char *share = flag_value(arguments, "hot-share");
	int rc = 0;

	if (share && !layout)
		return error_set(error, -EINVAL,
				 "--hot-share needs --hot-layout");
	if (share)
		rc = setting_check(setting_find("hot-share", NULL), share,
				   error);
	if (!rc && layout)
		rc = store_hot_check(layout, pool->spec, pool->tolerance,
				     backends, error);
	file->hot_layout = memory_string_or_null(layout);
	file->hot_share = memory_string_or_null(share);
	return rc;
}

static int run_create(const struct arguments *arguments)
{
	unsigned count = arguments->operand_count - 1;
	struct pool_file file = { 0 };
	struct layout_choice choice;
	struct error error;

	if (flag_given(arguments, "json") && !flag_given(arguments, "dry-run"))
		return program_misuse("--json needs --dry-run");
	if (flag_given(arguments, "encrypt"))
		file.encrypted = memory_string("yes");
	else if (flag_given(arguments, "passphrase-file"))
		return program_misuse("--passphrase-file needs --encrypt");

	int rc = layout_choice_read(arguments, &choice, &error);

	if (!rc)
		rc = layout_choice_make(arguments, count, &choice, &error);
	if (!rc)
		rc = take_hot(arguments, choice.layout, count, &file, &error);
	file.compress =
		memory_string_or_null(flag_value(arguments, "compress"));
	if (!rc)
		rc = draft_start(arguments, &file, &error);
	if (!rc)
		rc = pool_list_resolve(&file.backends, arguments->operands + 1,
				       count, &error);
	if (!rc)
		rc = draft_finish(arguments, &file, &error);
	if (rc == -EEXIST)
		name_way_out(arguments->operands[0], &file.backends, &error);
	if (!rc)
		rc = overlap_check_other_pools(&file.backends, &error);
	if (!rc)
		rc = create(arguments, &file, &choice, &error);
	layout_choice_free(&choice);
	pool_file_free(&file);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static const struct flag create_flags[] = {
	LAYOUT_FLAGS(true),
	{ "hot-layout", "LAYOUT",
	  .help = "for the data that is read most, such as mirror:3" },
	{ "hot-share", "PERCENT",
	  .help = "of the data that may have it; default 10%" },
	{ "encrypt", .help = "encrypt all that is stored, with a passphrase" },
	FLAG_PASSPHRASE,
	FLAG_KEY,
	FLAG_DRY_RUN,
	{ "json", .help = "with --dry-run: print the result as JSON" },
	{ 0 },
};

const struct command create_command = {
	.name = "create",
	.operands = "POOL BACKEND...",
	.summary = "Make a pool on empty backends, and write its pool file.",
	.flags = create_flags,
	.details = "A BACKEND is a directory, ncfs://HOST:PORT or "
		   "s3://BUCKET/PREFIX.\n\n" LAYOUTS_HELP,
	.run = run_create,
};

static int run_keygen(const struct arguments *arguments)
{
	struct error error;
	int rc = node_key_generate(arguments->operands[0], &error);

	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

const struct command keygen_command = {
	.name = "keygen",
	.operands = "FILE",
	.summary = "Write a new key for a pool and its nodes to share.",
	.run = run_keygen,
};
