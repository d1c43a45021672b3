/* The commands get and set. */
#include "fs/backend/node/node.h"
#include "fs/base/memory.h"
#include "fs/store/tiers.h"
#include "tools/common/human.h"
#include "tools/common/json.h"
#include "tools/config/address.h"
#include "tools/config/setting.h"
#include "tools/ncfs/commands.h"
#include "tools/ncfs/spares.h"
#include "tools/pool/backends.h"
#include "tools/pool/cli.h"
#include "tools/pool/narrate.h"

#include <errno.h>
#include <string.h>

/* What both commands start from. */
struct subject {
	struct pool_file file;
	char *address; /* from --s3, or NULL */
};

static int subject_load(const struct arguments *arguments,
			struct subject *subject, struct error *error)
{
	const char *text = flag_value(arguments, "s3");

	*subject = (struct subject){ 0 };
	if (text && address_kind(text) != ADDRESS_S3)
		return error_set(error, -EINVAL,
				 "--s3 takes s3://BUCKET[/PREFIX], not '%s'",
				 text);

	int rc = text ? address_resolve(text, NULL, &subject->address, error)
		      : 0;

	return rc ? rc
		  : pool_find_file(arguments->operands[0], &subject->file,
				   error);
}

static void subject_free(struct subject *subject)
{
	pool_file_free(&subject->file);
	free(subject->address);
}

static int find(const char *name, const struct setting **setting,
		struct error *error)
{
	*setting = setting_find(name, error);
	if (*setting && !strcmp((*setting)->name, "address"))
		return error_set(
			error, -EINVAL,
			"address: give --s3 ADDRESS to choose a section");
	if (*setting)
		return 0;
	return error_set(error, -EINVAL, "%.64s: %s", name, error->text);
}

/* Prints to standard output, unless `json` is there to take it. */
static void show(const struct subject *subject, const struct setting *setting,
		 bool alone, json_t *json)
{
	const struct pool_s3 s3 = pool_file_s3_settings(
		&subject->file, subject->address ? subject->address : "");
	struct strings values = setting_values(
		setting, setting->in_s3 ? (const void *)&s3 : &subject->file);
	bool usual = !values.count && setting->usual;
	bool many = setting->type == SETTING_BACKENDS ||
		    setting->type == SETTING_SPARES;

	if (usual)
		strings_add(&values, memory_string(setting->usual));
	if (json && many)
		json_set_paths(json, setting->name, &values);
	else if (json)
		json_set_path(json, setting->name,
			      values.count ? values.items[0] : NULL);
	for (size_t i = 0; !json && i < values.count; i++) {
		if (!alone)
			printf("%-14s %-8s ", setting->name,
			       usual ? "default" : "file");
		print_line(values.items[i]);
	}
	if (!json && !alone && !values.count && !setting->in_s3)
		printf("%-14s unset\n", setting->name);
	strings_free(&values);
}

static int run_get(const struct arguments *arguments)
{
	const char *name = arguments->operands[1];
	const struct setting *only = NULL;
	struct subject subject;
	struct error error;
	int rc = subject_load(arguments, &subject, &error);

	if (!rc && name)
		rc = find(name, &only, &error);

	json_t *json =
		!rc && flag_given(arguments, "json") ? json_object() : NULL;

	if (!rc && !json && !only)
		printf("%-14s %-8s VALUE\n", "KEY", "SOURCE");
	for (const struct setting *s = settings;
	     !rc && s < settings + SETTING_COUNT; s++)
		if (only ? s == only : strcmp(s->name, "address") != 0)
			show(&subject, s, only, json);
	if (json)
		json_print(json);
	subject_free(&subject);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

/* What the words of one set command come to. */
struct wishes {
	bool given[SETTING_COUNT];
	char *values[SETTING_COUNT]; /* NULL: back to the default */
	struct pool_list spares;
	bool sets_spares;
};

static int take_value(struct wishes *wishes, const struct setting *setting,
		      const char *text, struct error *error)
{
	char **value = &wishes->values[setting - settings];
	int rc = 0;

	if (setting->type == SETTING_SPARES) {
		wishes->sets_spares = true;
		return *text ? pool_list_resolve(&wishes->spares, &text, 1,
						 error)
			     : 0;
	}
	if (wishes->given[setting - settings])
		return error_set(error, -EINVAL, "%s is given twice",
				 setting->name);
	wishes->given[setting - settings] = true;
	if (*text && setting->kind == VALUE_PATH)
		rc = path_resolve(text, NULL, value, error);
	else if (*text)
		*value = memory_string(text);
	if (!rc && *value && !strcmp(setting->name, "key"))
		rc = node_key_load(*value, &(struct node_key){ 0 }, error);
	return rc || !*value ? rc : setting_check(setting, *value, error);
}

static int take_word(struct wishes *wishes, const char *word,
		     struct error *error)
{
	const char *equals = strchr(word, '=');
	const struct setting *setting;

	if (!equals)
		return error_set(error, -EINVAL,
				 "expected KEY=VALUE, not '%s'; KEY= takes a "
				 "setting out",
				 word);

	char *name = memory_printf("%.*s", (int)(equals - word), word);
	int rc = find(name, &setting, error);

	free(name);
	if (rc)
		return rc;
	if (setting->type == SETTING_ID)
		return error_set(error, -EINVAL,
				 "a pool keeps its id for life");
	if (strcmp(setting->name, "encrypted") == 0)
		return error_set(error, -EINVAL,
				 "only ncfs create --encrypt encrypts a pool, "
				 "and for life: copy the files to a new one");
	if (setting->type == SETTING_BACKENDS)
		return error_set(
			error, -EINVAL,
			"backends change with ncfs add, remove and "
			"replace; for one that has moved, edit the pool file");
	return take_value(wishes, setting, equals + 1, error);
}

/* A pool that cannot be looked at has it checked at its next mount. */
static int check_hot(const struct pool_file *file, const struct wishes *wishes,
		     struct error *error)
{
	const struct pool_request request = { REQUEST_STATUS, .passive = true };
	const struct pool_file wished = {
		.hot_layout = wishes->values[setting_find("hot-layout", NULL) -
					     settings]
	};
	const char *layout = pool_file_hot(&wished).layout;
	struct pool_status *status = NULL;
	unsigned staying = 0;
	int rc = 0;

	if (layout && !pool_look(file->path, &request, &status, error) &&
	    status->opened) {
		for (size_t i = 0; i < status->backend_count; i++)
			staying += !status->backends[i].leaving;
		rc = store_hot_check(layout, status->layout,
				     status->layout_tolerance, staying, error);
	}
	status_free(status);
	return rc;
}

static int grant(struct subject *subject, const struct wishes *wishes,
		 struct error *error)
{
	struct pool_edit edits[SETTING_COUNT + 2 * POOL_LIST_MAX];
	struct pool_file *file = &subject->file;
	unsigned count = 0;
	int rc = spares_check(file, &wishes->spares, error);

	for (unsigned i = 0; i < SETTING_COUNT; i++)
		if (wishes->given[i])
			edits[count++] = (struct pool_edit){
				POOL_SET, .value = wishes->values[i],
				settings[i].name, subject->address
			};
	for (unsigned i = 0; wishes->sets_spares && i < file->spares.count; i++)
		edits[count++] = (struct pool_edit){
			POOL_DROP_SPARE, .value = file->spares.addresses[i]
		};
	for (unsigned i = 0; i < wishes->spares.count; i++)
		edits[count++] = (struct pool_edit){
			POOL_ADD_SPARE, .value = wishes->spares.addresses[i]
		};
	backends_record_servers(file, &wishes->spares);
	return rc ? rc
		  : pool_file_edit_found(file->path, edits, count, file, error);
}

static void report(const struct arguments *arguments,
		   const struct wishes *wishes, bool mounted)
{
	json_t *waiting = json_array();
	bool json = flag_given(arguments, "json");

	for (unsigned i = 0; i < SETTING_COUNT; i++) {
		const struct setting *setting = &settings[i];
		bool waits = mounted && !setting->live;

		if (!wishes->given[i] &&
		    !(setting->type == SETTING_SPARES && wishes->sets_spares))
			continue;
		if (waits)
			json_array_append_new(waiting,
					      json_string(setting->name));
		if (!json)
			printf("%s is set%s\n", setting->name,
			       waits ? ", and needs a remount to take effect"
			       : mounted ? ", and in effect"
					 : ", for the next mount");
	}
	if (json)
		json_print(json_pack("{sbsO}", "applied", mounted,
				     "needs_remount", waiting));
	json_decref(waiting);
}

static int run_set(const struct arguments *arguments)
{
	struct wishes wishes = { 0 };
	struct subject subject;
	struct error error;
	int rc = subject_load(arguments, &subject, &error);

	for (unsigned i = 1; !rc && i < arguments->operand_count; i++)
		rc = take_word(&wishes, arguments->operands[i], &error);
	if (!rc)
		rc = check_hot(&subject.file, &wishes, &error);
	if (!rc)
		rc = grant(&subject, &wishes, &error);
	if (!rc) {
		struct error command = { "ncfs set" };

		words_add(&command, subject.address ? "--s3" : NULL);
		words_add(&command, subject.address);
		report(arguments, &wishes,
		       cli_reload(subject.file.path, command.text,
				  arguments->operands + 1,
				  arguments->operand_count - 1));
	}
	for (unsigned i = 0; i < SETTING_COUNT; i++)
		free(wishes.values[i]);
	pool_list_free(&wishes.spares);
	subject_free(&subject);
	return rc ? program_fail(rc, &error) : EXIT_DONE;
}

static const struct flag flags[] = {
	{ "s3", "ADDRESS",
	  .help = "keys of [s3] are for this bucket or prefix, "
		  "and not for all" },
	FLAG_PASSPHRASE,
	FLAG_JSON,
	{ 0 },
};

#define KEYS_HELP                                                              \
	"Keys, as in man ncfs.conf:\n"                                         \
	"  spare spare-after on-change key deadline memory keep-snapshots "    \
	"clones\n"                                                             \
	"  hot-layout hot-share compress passphrase-file\n"                    \
	"  endpoint region ca-file credentials profile capacity\n"

const struct command get_command = {
	.name = "get",
	.operands = "POOL [KEY]",
	.summary = "Show the settings of a pool file, or the value of "
		   "one.",
	.flags = flags,
	.details = KEYS_HELP "  id encrypted backend\n",
	.run = run_get,
};

const struct command set_command = {
	.name = "set",
	.operands = "POOL KEY=VALUE...",
	.summary = "Change settings in a pool file, and tell its mount.",
	.flags = flags,
	.details = "KEY= takes a setting out. Give spare= once for each spare "
		   "that there is to be.\n\n" KEYS_HELP,
	.run = run_set,
};
