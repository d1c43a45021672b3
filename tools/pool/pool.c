#include "tools/pool/pool_private.h"

#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/store/compression.h"
#include "fs/store/features.h"
#include "fs/store/tiers.h"
#include "tools/common/progress.h"
#include "tools/config/address.h"
#include "tools/pool/backends.h"
#include "tools/pool/passphrase.h"

#include <errno.h>
#include <limits.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

/* Someone is waiting for a look at the pool, and loses nothing by a timeout. */
#define LOOK_DEADLINE_MS 10000
#define BUILDING_QUIET_MS 500

const struct member_status *member_at(const struct store_status *status,
				      const char *address)
{
	const struct member_status *found = NULL;

	for (unsigned i = 0; i < status->member_count; i++)
		if (!strcmp(status->members[i].address, address) &&
		    (!found || found->leaving))
			found = &status->members[i];
	return found;
}

const struct member_status *member_with_id(const struct store_status *status,
					   uint32_t id)
{
	for (unsigned i = 0; i < status->member_count; i++)
		if (status->members[i].id == id)
			return &status->members[i];
	return NULL;
}

bool member_is_replacing(const struct store_status *status,
			 const struct member_status *member)
{
	for (unsigned i = 0; !member->leaving && i < status->member_count; i++)
		if (status->members[i].successor == member->id &&
		    strcmp(status->members[i].address, member->address) != 0)
			return true;
	return false;
}

static void note_members(struct pool *pool, const struct store_status *status)
{
	if (!access_is_look(&pool->access))
		history_compare(pool->history, status);
}

int pool_prune(struct pool *pool, struct error *error)
{
	struct pool_edit edits[MEMBERS_MAX];
	unsigned count = 0;

	pthread_mutex_lock(&pool->change_lock);

	struct store_status *status = store_status(pool->store);

	for (unsigned i = 0; i < pool->known->member_count; i++) {
		const struct member_status *member = &pool->known->members[i];

		if (!member_with_id(status, member->id) &&
		    !member_at(status, member->address))
			edits[count++] =
				(struct pool_edit){ POOL_DROP_BACKEND,
						    .value = member->address };
	}

	int rc = count ? pool_file_edit(pool->path, edits, count, error) : 0;

	note_members(pool, status);
	free(rc ? status : pool->known);
	if (!rc)
		pool->known = status;
	pthread_mutex_unlock(&pool->change_lock);
	return rc;
}

int pool_reload(const struct pool *pool, struct pool_file *file,
		struct error *error)
{
	int rc = pool_file_load(pool->path, file, error);

	if (rc || !memcmp(file->id, pool->id, POOL_ID_BYTES))
		return rc;
	pool_file_free(file);
	return error_set(error, -ESTALE, "%s now describes another pool",
			 pool->path);
}

bool pool_scrub_progress(struct pool *pool, struct scrub_progress *progress)
{
	pthread_mutex_lock(&pool->scrub_lock);

	bool running = pool->scrub;

	if (running)
		scrub_progress(pool->scrub, progress);
	pthread_mutex_unlock(&pool->scrub_lock);
	return running;
}

static const char *home_find(void)
{
	const char *home = getenv("HOME");
	const struct passwd *user;

	if (home && *home == '/')
		return home;
	user = getpwuid(geteuid());
	return user ? user->pw_dir : NULL;
}

int cache_dir_find(char **path, struct error *error)
{
	const char *own = getenv("NCFS_CACHE_DIR");
	const char *xdg = getenv("XDG_CACHE_HOME");
	const char *home;

	if (own && *own)
		return path_resolve(own, NULL, path, error);
	if (xdg && *xdg == '/')
		*path = memory_printf("%s/ncfs", xdg);
	else if (!geteuid())
		*path = memory_string("/var/cache/ncfs");
	else if ((home = home_find()))
		*path = memory_printf("%s/.cache/ncfs", home);
	else
		return error_set(error, -ENOENT,
				 "there is no home directory for the index: "
				 "set NCFS_CACHE_DIR");
	return 0;
}

static enum passphrase_need need_of(const struct pool_access *access)
{
	return access->keyless ? PASSPHRASE_IF_AT_HAND : PASSPHRASE_IF_EXPECTED;
}

int pool_prepare(const struct pool_file *file, const struct pool_access *access,
		 struct error *error)
{
	struct keyring *keyring;

	return passphrase_get(file, need_of(access), &keyring, error);
}

static int open_backends(const struct pool_file *file, const uint8_t *id,
			 const struct store_options *options,
			 struct store **store, struct error *error)
{
	struct backend *backends[POOL_LIST_MAX];
	int rc = backends_new(file, &file->backends, backends, error);

	return rc ? rc
		  : store_open(backends, file->backends.count, id, options,
			       store, error);
}

static int open_unlocking(const struct pool_file *file, const uint8_t *id,
			  enum passphrase_need need,
			  struct store_options *options, struct store **store,
			  struct error *error)
{
	int rc = passphrase_get(file, need, &options->keyring, error);

	if (rc)
		return rc;
	rc = open_backends(file, id, options, store, error);
	if (rc != -ENOKEY)
		return rc;
	rc = passphrase_get(file, PASSPHRASE_NEEDED, &options->keyring, error);
	return rc ? rc : open_backends(file, id, options, store, error);
}

static void show_building(void *context, uint64_t done, uint64_t total)
{
	struct progress_bar *bar = context;

	if (done == total)
		progress_bar_clear(bar);
	else if (clock_ms() > bar->since_ms + BUILDING_QUIET_MS)
		progress_bar_tell(bar, done, total);
}

int pool_open_store(const struct pool_file *file, const uint8_t *id,
		    const struct pool_access *access, struct store **store,
		    struct error *error)
{
	char notes[POOL_NOTES_MAX];
	struct progress_bar bar = { .label = "building the index",
				    .since_ms = clock_ms() };
	struct store_options options = {
		.notes = access->read_only ? NULL : notes,
		.read_only = access->read_only,
		.degraded = access->degraded,
		.keyless = access->keyless,
		.deadline_ms = (unsigned)file->deadline_ms,
		.memory_bytes = file->memory_bytes,
		.hot = pool_file_hot(file),
		.compress_level = pool_file_compression(file),
		.progress = show_building,
		.progress_context = &bar,
	};
	char *cache_dir;
	int rc = cache_dir_find(&cache_dir, error);

	if (rc)
		return rc;

	char host[HOST_NAME_MAX + 1] = "";

	gethostname(host, sizeof(host) - 1);

	/* Others are told: "the pool is in use by ..." */
	char *holder = memory_printf("the host %s, where it is %s", host,
				     access->holder);

	options.cache_dir = cache_dir;
	options.holder = holder;
	if (access->given_up) {
		options.given_up =
			(const char *const *)access->given_up->addresses;
		options.given_up_count = access->given_up->count;
	}
	if (access_is_look(access) && !options.deadline_ms)
		options.deadline_ms = LOOK_DEADLINE_MS;
	if (pool_file_notes(file, notes) && options.notes)
		log_warning("the settings in %s are too long for the labels: "
			    "import will not restore them all",
			    file->path);

	struct pool_file timed = *file; /* it borrows the strings */

	timed.deadline_ms = options.deadline_ms;
	rc = open_unlocking(&timed, id, need_of(access), &options, store,
			    error);
	progress_bar_clear(&bar);
	free(holder);
	free(cache_dir);
	return rc;
}

static void note_change(void *context)
{
	struct pool *pool = context;

	pool->members_changed = true;
}

static enum store_cloning cloning_of(const struct pool_file *file)
{
	if (!file->clones)
		return CLONING_DEFAULT;
	return strcmp(file->clones, "yes") == 0 ? CLONING_YES : CLONING_NO;
}

/* Commands go on without a hot layout that does not fit: a repair may be due.
 */
static int check_hot(const struct pool_file *file, struct store *store,
		     struct error *error)
{
	struct store_tiers tiers;

	store_tiers(store, &tiers);
	if (!*tiers.unfit.text)
		return 0;
	store_close(store);
	return error_set(error, -EINVAL, "%s: %s", file->path,
			 tiers.unfit.text);
}

int pool_open(const struct pool_file *file, const struct pool_access *access,
	      struct pool **opened, struct error *error)
{
	uint64_t opened_ns = clock_ns();
	struct store *store;
	int rc = pool_open_store(file, file->id, access, &store, error);

	if (!rc && access->mountpoint && !access->read_only)
		rc = check_hot(file, store, error);
	if (rc)
		return rc;

	struct pool *pool = memory_new(1, sizeof(*pool));
	const struct recovery_options options = {
		.mode = access->mountpoint && !access->read_only
				? RECOVERY_BACKGROUND
				: RECOVERY_ON_COMMAND,
		.members_changed = note_change,
		.context = pool,
	};

	pool->path = memory_string(file->path);
	memcpy(pool->id, file->id, POOL_ID_BYTES);
	pool->access = *access;
	pool->store = store;
	pthread_mutex_init(&pool->change_lock, NULL);
	store_set_cloning(store, cloning_of(file));
	pthread_mutex_init(&pool->tree_lock, NULL);
	pthread_mutex_init(&pool->scrub_lock, NULL);
	pool->known = store_status(store);
	pool->history = history_new(store);
	pool->opened_ns = opened_ns;
	note_members(pool, pool->known);
	pool->recovery = recovery_new(store, &options);
	*opened = pool;
	return 0;
}

struct store *pool_store(const struct pool *pool)
{
	return pool->store;
}

void pool_set_mount(struct pool *pool, struct mount *mount)
{
	pthread_mutex_lock(&pool->tree_lock);
	pool->mount = mount;
	pthread_mutex_unlock(&pool->tree_lock);
}

void pool_set_mounted_read_only(struct pool *pool, bool read_only)
{
	pool->mounted_read_only = read_only;
}

void pool_save_settings(struct pool *pool, const struct pool_file *file)
{
	const struct store_hot hot = pool_file_hot(file);
	char notes[POOL_NOTES_MAX];
	struct error error;

	if (store_set_hot(pool->store, &hot, &error))
		log_warning("%s: %s", pool->path, error.text);
	pool_file_notes(file, notes);
	store_set_notes(pool->store, notes);
	store_set_cloning(pool->store, cloning_of(file));
	store_set_compression(pool->store, pool_file_compression(file));
}

int pool_close(struct pool *pool, struct error *error)
{
	struct pool_file file;
	struct error pruning;

	store_wind_up(pool->store);
	recovery_free(pool->recovery);
	if (pool_prune(pool, &pruning))
		log_warning("%s", pruning.text);
	if (!pool->access.read_only && !pool_reload(pool, &file, NULL)) {
		pool_save_settings(pool, &file);
		pool_file_free(&file);
	}
	history_free(pool->history);

	int rc = store_close(pool->store);

	free(pool->known);
	pthread_mutex_destroy(&pool->change_lock);
	pthread_mutex_destroy(&pool->tree_lock);
	pthread_mutex_destroy(&pool->scrub_lock);
	free(pool->path);
	free(pool);
	if (!rc)
		return 0;
	return error_set(error, -EIO,
			 "the pool did not close cleanly (%s): what was synced "
			 "is safe, but later changes may be lost",
			 strerror(-rc));
}
