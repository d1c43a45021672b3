/* The index against a sorted array: through saves, crashes, rot and full disks.
 */
#include "codec/random.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/store/index/index.h"
#include "tests/support/syncs.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define KEYS 6000
#define ABSENT UINT32_MAX
#define MEMORY_BYTES (64 * KIB)

/* The length and the seed of each key's value. */
struct model {
	uint32_t len[KEYS], seed[KEYS];
};

static struct model now, saved;
static struct index *subject;
static const struct page_cipher *cipher;
static uint8_t bytes[VALUE_BYTES_MAX];
static uint64_t random_state, saves;

/* They sort by number, and some are as long as keys get. */
static struct key key_of(unsigned number)
{
	struct key key;

	key_make(&key, "BEIe"[number * 4 / KEYS], number);
	while (key.len < (number % 5 ? 9 + number % 13 : 9 + number % 292))
		key_add_bytes(&key, "name", 1);
	return key;
}

static int store(unsigned number)
{
	const struct key key = key_of(number);

	if (now.len[number] == ABSENT)
		return index_delete(subject, &key);

	uint8_t *value = memory_new(now.len[number] + 1, 1);

	random_fill(&(uint64_t){ now.seed[number] }, value, now.len[number]);

	int rc = index_put(subject, &key, value, now.len[number]);

	free(value);
	return rc;
}

static int rebuild(void *context)
{
	int rc = 0;

	(void)context;
	for (unsigned number = 0; !rc && number < KEYS; number++)
		rc = store(number);
	return rc;
}

static bool fits(const void *context, const struct index_place *place)
{
	return place->frame <= *(const uint64_t *)context;
}

static const char *path_of(const char *name)
{
	static char path[1024];

	snprintf(path, sizeof(path), "%s/%032d/%s", unit_scratch(), 0, name);
	return path;
}

/* Returns the number of the save that it found, which is at most `newest`. */
static uint64_t start(uint64_t newest)
{
	const struct index_options options = {
		unit_scratch(), (uint8_t[POOL_ID_BYTES]){ 0 },
		MEMORY_BYTES,	cipher,
		fits,		&newest
	};
	struct index_place place;

	log_to_stderr(false);
	REQUIRE_EQUAL(index_open(&options, &subject, &place, NULL), 0);
	if (place.kind == PLACE_NONE)
		memset(&saved, 0xff, sizeof(saved));
	now = saved;
	return place.frame;
}

static void save(void)
{
	struct index_save *under_way = index_save_begin(subject);
	const struct index_place place = { PLACE_AFTER, .frame = ++saves };

	REQUIRE(under_way);
	REQUIRE_EQUAL(index_save_write(under_way, &place), 0);
	index_save_end(subject, under_way);
	saved = now;
}

static void set(unsigned number, uint32_t len)
{
	now.len[number] = len;
	now.seed[number] = (uint32_t)random_next(&random_state);
	REQUIRE_EQUAL(store(number), 0);
	REQUIRE_EQUAL(index_relax(subject), 0);
}

static void require_value(unsigned number, struct value value)
{
	REQUIRE_EQUAL(value.len, now.len[number]);
	random_fill(&(uint64_t){ now.seed[number] }, bytes, value.len);
	REQUIRE(memcmp(bytes, value.bytes, value.len) == 0);
}

static void require_seek(unsigned number, enum record_seek how, size_t prefix)
{
	int step = how == RECORD_UP_TO || how == RECORD_BEFORE ? -1 : 1;
	unsigned at =
		number + (how == RECORD_AFTER || how == RECORD_BEFORE) * step;
	struct key key = key_of(number);
	struct value value;

	while (at < KEYS && now.len[at] == ABSENT)
		at += step;
	if (at >= KEYS || (prefix && key_of(at).bytes[0] != key.bytes[0])) {
		REQUIRE_EQUAL(index_seek(subject, how, &key, prefix, &value),
			      -ENOENT);
		REQUIRE_EQUAL(key_number(&key, 0), number);
		return;
	}
	REQUIRE_EQUAL(index_seek(subject, how, &key, prefix, &value), 0);
	REQUIRE_EQUAL(key_number(&key, 0), at);
	REQUIRE_EQUAL(key.len, key_of(at).len);
	require_value(at, value);
}

static void require_all(void)
{
	const struct key *key;
	struct value value;
	uint64_t total = 0;

	index_scan_start(subject);
	for (unsigned number = 0; number < KEYS; number++) {
		if (now.len[number] == ABSENT)
			continue;
		REQUIRE_EQUAL(index_scan_next(subject, &key, &value), 0);
		REQUIRE_EQUAL(key_number(key, 0), number);
		require_value(number, value);
		total += key->len + value.len;
	}
	REQUIRE_EQUAL(index_scan_next(subject, &key, &value), -ENOENT);
	REQUIRE_EQUAL(index_bytes(subject), total);
}

static uint32_t draw_len(void)
{
	uint64_t kind = random_below(&random_state, 1000);

	return (uint32_t)random_below(&random_state, kind < 900	  ? 100
						     : kind < 990 ? 5000
								  : 20000);
}

/* A run of neighbours, rising, falling or scattered, is set or deleted. */
static void change(unsigned deletions_in_ten)
{
	unsigned number = (unsigned)random_below(&random_state, KEYS);
	unsigned step = (unsigned[]){ 1, KEYS - 1,
				      2741 }[random_below(&random_state, 3)];
	bool deleting = random_below(&random_state, 10) < deletions_in_ten;

	for (uint64_t left = random_below(&random_state, 400); left; left--) {
		number = (number + step) % KEYS;
		set(number, deleting ? ABSENT : draw_len());
		require_seek((number + left % 3 * left) % KEYS, left % 4,
			     left / 4 % 2);
	}
}

static void it_is_an_ordered_map_and_a_crash_leaves_the_last_save(void)
{
	REQUIRE_EQUAL(start(0), 0);
	save();
	for (unsigned round = 0; round < 600; round++) {
		change(round / 100 % 2 ? 10 : 2);
		if (round % 13 == 0)
			save();
		if (round % 23)
			continue;
		require_all();
		index_close(subject, true);
		REQUIRE_EQUAL(start(saves), saves);
		require_all();
	}
	for (unsigned number = 0; number < KEYS; number++)
		set(number, number == 7 ? VALUE_BYTES_MAX : ABSENT);
	save();
	index_close(subject, true);
	start(saves);
	require_all();
	set(7, ABSENT);
	require_all();
	index_close(subject, false);
}

static void changes_during_a_save_stay_out_of_it(void)
{
	start(0);
	for (unsigned i = 0; i < 30; i++)
		change(1);

	struct index_save *under_way = index_save_begin(subject);

	saved = now;
	for (unsigned i = 0; i < 30; i++)
		change(5);
	REQUIRE_EQUAL(
		index_save_write(under_way,
				 &(struct index_place){ .kind = PLACE_AFTER,
							.frame = 1 }),
		0);
	index_save_end(subject, under_way);
	for (unsigned i = 0; i < 30; i++)
		change(5);
	index_close(subject, true);
	REQUIRE_EQUAL(start(1), 1);
	require_all();
	index_close(subject, false);
}

static void fill(void)
{
	start(0);
	for (unsigned number = 0; number < KEYS; number++)
		set(number, 100);
	save();
}

static uint64_t file_bytes(void)
{
	struct stat status;

	REQUIRE(!stat(path_of("index"), &status));
	return status.st_size;
}

static void opening_and_saving_cost_what_changed(void)
{
	fill();
	index_close(subject, true);

	uint64_t full = file_bytes();

	start(saves);
	REQUIRE_EQUAL(index_traffic(subject).read, PAGE_BYTES);
	/* Keys that come in order fill the pages. */
	REQUIRE(full < index_bytes(subject) * 5 / 4);
	for (unsigned i = 0; i < 50; i++) {
		set(i * 2741 % KEYS, 100);
		save();
	}
	REQUIRE(index_traffic(subject).written <= 50 * 3 * PAGE_BYTES);
	REQUIRE(file_bytes() < full + full / 4);
	index_close(subject, false);
}

static void the_newest_save_that_fits_is_taken(void)
{
	fill();

	const struct model older = now;

	change(5);
	save();
	index_close(subject, true);
	saved = older;
	REQUIRE_EQUAL(start(saves - 1), saves - 1);
	require_all();
	index_close(subject, true);
	REQUIRE_EQUAL(start(saves - 2), 0);
	require_all();
	index_close(subject, true);
	REQUIRE(access(path_of("index"), F_OK));
}

/* Each page in turn is as it was some saves ago, as after a lost write. */
static void an_old_or_rotten_page_is_never_believed(void)
{
	uint8_t page[PAGE_BYTES];
	unsigned noticed = 0;

	fill();

	size_t len = file_bytes();
	uint8_t *old = memory_new(len, 1);
	int fd = open(path_of("index"), O_RDWR | O_CLOEXEC);

	REQUIRE_EQUAL(pread(fd, old, len, 0), len);
	close(fd);
	for (size_t at = 0; at + PAGE_BYTES <= len; at += 5 * PAGE_BYTES) {
		change(1);
		save();
		index_close(subject, true);
		fd = open(path_of("index"), O_RDWR | O_CLOEXEC);
		if (at % (2 * PAGE_BYTES) ||
		    pread(fd, page, PAGE_BYTES, (off_t)at) != PAGE_BYTES)
			memcpy(page, old + at, PAGE_BYTES);
		else
			page[random_below(&random_state, PAGE_BYTES)] ^= 1;
		REQUIRE_EQUAL(pwrite(fd, page, PAGE_BYTES, (off_t)at),
			      PAGE_BYTES);
		close(fd);
		start(saves);
		index_set_rebuilder(subject, rebuild, NULL);
		change(3);
		require_all();
		noticed += index_rebuilds(subject);
	}
	REQUIRE(noticed > 10);
	free(old);
	index_close(subject, false);
}

static void damage_that_cannot_be_mended_ends_the_index(void)
{
	const struct key key = key_of(0);
	struct value value;

	fill();
	index_close(subject, true);
	start(saves);
	REQUIRE(!truncate(path_of("index"), 0));
	REQUIRE_EQUAL(index_get(subject, &key, &value), -EIO);
	REQUIRE_EQUAL(index_admit(subject), -EIO);
	REQUIRE(strstr(index_failure(subject), "damaged"));
	REQUIRE(!index_save_begin(subject));
	index_close(subject, true);
	REQUIRE(access(path_of("index"), F_OK));
}

static void limit_files(rlim_t soft)
{
	struct rlimit limit;

	REQUIRE(!getrlimit(RLIMIT_FSIZE, &limit));
	limit.rlim_cur = MIN(soft, limit.rlim_max);
	REQUIRE(!setrlimit(RLIMIT_FSIZE, &limit));
}

static void a_file_that_cannot_grow_loses_nothing(void)
{
	unsigned count = 0;

	signal(SIGXFSZ, SIG_IGN);
	limit_files(2 * MIB + 100);
	start(0);
	while (count < KEYS && !index_admit(subject))
		set(count++, 1000);
	REQUIRE_EQUAL(index_admit(subject), -ENOSPC);
	REQUIRE(strstr(index_failure(subject), unit_scratch()));
	REQUIRE(strstr(index_failure(subject), strerror(EFBIG)));
	while (count < KEYS)
		set(count++, 1000);
	set(0, ABSENT);
	REQUIRE_EQUAL(index_admit(subject), -ENOSPC);
	REQUIRE(!index_save_begin(subject));
	require_all();

	limit_files(RLIM_INFINITY);
	REQUIRE_EQUAL(index_admit(subject), 0);
	save();
	index_close(subject, true);
	REQUIRE_EQUAL(start(saves), saves);
	require_all();
	index_close(subject, false);
}

static void a_save_survives_a_power_cut_of_the_host(void)
{
	char folder[1024];

	snprintf(folder, sizeof(folder), "%s", path_of("."));
	fill();
	for (unsigned i = 0; i < 3; i++) {
		REQUIRE(syncs_keep(folder, "index"));
		REQUIRE(syncs_keep(folder, i % 2 ? "stamp.0" : "stamp.1"));
		change(1);
		save();
	}

	/* Pages that did not sync get no stamp. */
	change(1);
	syncs_fail(1, EIO);

	struct index_save *under_way = index_save_begin(subject);

	REQUIRE_EQUAL(
		index_save_write(under_way,
				 &(struct index_place){ .kind = PLACE_AFTER }),
		-EIO);
	index_save_end(subject, under_way);
	change(1);
	index_close(subject, true);
	REQUIRE_EQUAL(start(saves), saves);
	require_all();
	index_close(subject, false);
}

static void invert(void *context, uint8_t *page, size_t len)
{
	(void)context;
	for (size_t i = 0; i < len; i++)
		page[i] = i < len - PAGE_SPARE_BYTES ? (uint8_t)~page[i] : 0x55;
}

static bool revert(void *context, uint8_t *page, size_t len)
{
	invert(context, page, len);
	return true;
}

static void a_cipher_covers_every_page(void)
{
	cipher = &(struct page_cipher){ NULL, invert, revert };
	fill();
	for (unsigned i = 0; i < 20; i++)
		change(1);
	save();
	index_close(subject, true);

	size_t len = file_bytes();
	uint8_t *all = memory_new(len, 1);
	int fd = open(path_of("index"), O_RDONLY | O_CLOEXEC);

	REQUIRE_EQUAL(read(fd, all, len), len);
	close(fd);
	REQUIRE(!memmem(all, len, "nnnnnnnn", 8));
	free(all);
	start(saves);
	require_all();
	index_close(subject, false);
	cipher = NULL;
}

UNIT_MAIN(UNIT(it_is_an_ordered_map_and_a_crash_leaves_the_last_save),
	  UNIT(changes_during_a_save_stay_out_of_it),
	  UNIT(opening_and_saving_cost_what_changed),
	  UNIT(the_newest_save_that_fits_is_taken),
	  UNIT(an_old_or_rotten_page_is_never_believed),
	  UNIT(damage_that_cannot_be_mended_ends_the_index),
	  UNIT(a_file_that_cannot_grow_loses_nothing),
	  UNIT(a_save_survives_a_power_cut_of_the_host),
	  UNIT(a_cipher_covers_every_page))
