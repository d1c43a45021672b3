/*
 * The input is a run of operations on a tree, among them damage to its file. It
 * must answer as an array does, or say that it is damaged.
 */
#include "fs/store/index/btree.h"
#include "tests/support/fuzz.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#define KEYS 256
#define STEP_BYTES 4

enum action {
	PUT,
	PUT_RUN,
	DELETE,
	DELETE_RUN,
	SEEK,
	REOPEN,
	ROT,
	ACTIONS
};

struct trial {
	int fd;
	struct pager *pager;
	struct btree *tree;
	size_t len[KEYS];
	bool rotten;
};

static uint8_t filler[(1 << 16) + KEYS];

void fuzz_sample(struct writer *out, uint64_t *random)
{
	size_t len = STEP_BYTES * (1 + random_below(random, 400));

	random_fill(random, writer_grow(out, len), len);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): others change them */
void fuzz_seal(uint8_t *bytes, size_t len)
{
	(void)bytes, (void)len;
}

static struct key key_of(unsigned number)
{
	struct key key = { 1 + number * 37 % KEY_BYTES_MAX,
			   { (uint8_t)number } };

	return key;
}

static int set(struct trial *trial, unsigned number, size_t len)
{
	const struct key key = key_of(number);
	size_t old_len = 0;
	int rc = len == BTREE_ABSENT
			 ? btree_delete(trial->tree, &key, &old_len)
			 : btree_put(trial->tree, &key,
				     (struct value){ filler + number, len },
				     &old_len);

	EXPECT(rc || old_len == trial->len[number]);
	trial->len[number] = len;
	return rc;
}

static int seek(struct trial *trial, unsigned number, enum record_seek how)
{
	unsigned step = how < RECORD_UP_TO ? 1 : -1u;
	struct key key = key_of(number);
	struct value value;
	int rc = btree_seek(trial->tree, how, &key, 0, &value);

	if (how == RECORD_AFTER || how == RECORD_BEFORE)
		number += step;
	while (number < KEYS && trial->len[number] == BTREE_ABSENT)
		number += step;
	if (rc == -EBADMSG)
		return rc;
	EXPECT(number < KEYS ? !rc && key.bytes[0] == number &&
				       value.len == trial->len[number] &&
				       !memcmp(value.bytes, filler + number,
					       value.len)
			     : rc == -ENOENT);
	return 0;
}

static int reopen(struct trial *trial)
{
	struct page_ref root;

	EXPECT(!btree_write(trial->tree, &root));
	btree_free(trial->tree);
	return btree_open(trial->pager, root, 4 * PAGE_BYTES, &trial->tree);
}

static int act(struct trial *trial, const uint8_t step[STEP_BYTES])
{
	enum action action = step[0] % ACTIONS;
	size_t amount = le_get(step + 2, 2), len = amount >> step[0] / 32;
	unsigned end =
		step[1] + 1 +
		(action == PUT_RUN || action == DELETE_RUN) * (step[2] % 64);
	int rc = 0;

	if (action == SEEK)
		return seek(trial, step[1], step[2] % 4);
	if (action == REOPEN)
		return reopen(trial);
	if (action == ROT && step[1] < 16)
		trial->rotten |= pwrite(trial->fd, step, STEP_BYTES,
					(off_t)amount * 16) > 0;
	for (unsigned i = step[1]; !rc && action != ROT && i < MIN(end, KEYS);
	     i++)
		rc = set(trial, i,
			 action >= DELETE ? BTREE_ABSENT
			 : action == PUT  ? len
					  : len / 16);
	return rc;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct trial trial = { .fd = memfd_create("tree", MFD_CLOEXEC) };
	int rc = 0;

	random_fill(&(uint64_t){ 1 }, filler, sizeof(filler));
	memset(trial.len, 0xff, sizeof(trial.len));
	trial.pager = pager_new(trial.fd, NULL, NULL, 0);
	EXPECT(!btree_open(trial.pager, (struct page_ref){ 0 }, 4 * PAGE_BYTES,
			   &trial.tree));
	for (size_t at = 0; !rc && at + STEP_BYTES <= len; at += STEP_BYTES) {
		rc = act(&trial, bytes + at);
		if (!rc)
			btree_relax(trial.tree);
	}
	for (unsigned i = 0; !rc && i < KEYS; i++)
		rc = seek(&trial, i, RECORD_FROM);
	EXPECT(!rc || (rc == -EBADMSG && trial.rotten));
	btree_free(trial.tree);
	pager_free(trial.pager);
	return 0;
}
