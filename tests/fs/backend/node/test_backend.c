/* A node keeps the contract of backend.h. */
#include "codec/random.h"
#include "fs/backend/node/remote.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "fs/base/workers.h"
#include "tests/fs/backend/node/rig.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static uint8_t *noise(uint64_t seed, size_t len)
{
	uint8_t *bytes = memory_new(len, 1);

	random_fill(&seed, bytes, len);
	return bytes;
}

static int count_entry(void *context, const char *name, uint64_t size)
{
	(void)name;
	(void)size;
	++*(unsigned *)context;
	return 0;
}

static unsigned count_of(struct backend *node, const char *prefix)
{
	unsigned count = 0;

	REQUIRE_EQUAL(node->ops->list(node, prefix, count_entry, &count), 0);
	return count;
}

static void objects_are_kept(void)
{
	struct rig rig = { 0 };
	struct backend_space space;
	struct error error;
	char byte;
	uint64_t size = 0;

	rig_start(&rig);

	struct backend *node = rig_writer(&rig);
	const struct backend_ops *ops = node->ops;
	struct backend_range beyond = { 5, 1, &byte };
	/* Version 0.1 sends these. */
	struct exchange hint = {
		.request = { .type = FRAME_PREFETCH, .name = "s00/a", .len = 5 }
	};

	REQUIRE_EQUAL(put_text(node, "s00/a", "hello"), 0);
	REQUIRE_EQUAL(put_text(node, "empty", ""), 0);
	REQUIRE_EQUAL(ops->append(node, "log", 0, "one ", 4), 0);
	REQUIRE_EQUAL(ops->append(node, "log", 4, "two", 3), 0);
	require_text(node, "s00/a", "hello");
	require_text(node, "log", "one two");
	REQUIRE_EQUAL(remote_exchange(remote_of(node), &hint), 0);
	REQUIRE_EQUAL(ops->read(node, "s00/a", &beyond, 1), -EIO);
	REQUIRE_EQUAL(ops->read(node, "absent", &beyond, 1), -ENOENT);
	REQUIRE_EQUAL(put_text(node, "../escape", "x"), -EINVAL);
	REQUIRE_EQUAL(backend_size(node, "s00/a", &size), 0);
	REQUIRE_EQUAL(size, 5);
	REQUIRE_EQUAL(count_of(node, ""), 3);
	REQUIRE_EQUAL(count_of(node, "s"), 1);

	REQUIRE_EQUAL(ops->prepare(node, false, &error), -ENOTEMPTY);
	REQUIRE(strstr(error.text, rig.address));
	REQUIRE_EQUAL(ops->space(node, &space), 0);
	REQUIRE(space.free_bytes && space.free_bytes <= space.total_bytes);

	REQUIRE_EQUAL(ops->remove(node, "s00/a"), 0);
	REQUIRE_EQUAL(ops->remove(node, "s00/a"), 0);
	REQUIRE_EQUAL(count_of(node, "s"), 0);
	ops->close(node);
	rig_stop(&rig);
}

/* More bytes than a frame holds, and more ranges than a request does. */
static void large_calls_are_split(void)
{
	enum {
		LEN = 5 * MIB + 77,
		RANGES = 9000,
		GAP = 500,
		PIECE = 333
	};
	struct rig rig = { 0 };
	uint8_t *sent = noise(1, LEN), *got = memory_new(LEN, 1);
	struct iovec parts[] = { { sent, 100 },
				 { sent, 0 },
				 { sent + 100, LEN - 100 } };
	struct backend_range whole = { 0, LEN, got };
	struct backend_range *ranges = memory_new(RANGES, sizeof(*ranges));

	rig_start(&rig);

	struct backend *node = rig_writer(&rig);

	REQUIRE_EQUAL(node->ops->put(node, "big", parts, 3), 0);
	for (size_t i = 0; i < RANGES; i++)
		ranges[i] =
			(struct backend_range){ i * GAP, PIECE, got + i * GAP };
	REQUIRE_EQUAL(node->ops->read(node, "big", ranges, RANGES), 0);
	for (size_t i = 0; i < RANGES; i++)
		REQUIRE(!memcmp(got + i * GAP, sent + i * GAP, PIECE));
	REQUIRE_EQUAL(node->ops->read(node, "big", &whole, 1), 0);
	REQUIRE(!memcmp(got, sent, LEN));

	/* An error after some of the data leaves the connection in step. */
	whole.at = 1;
	REQUIRE_EQUAL(node->ops->read(node, "big", &whole, 1), -EIO);
	REQUIRE_EQUAL(count_of(node, ""), 1);
	node->ops->close(node);
	rig_stop(&rig);
	free(ranges);
	free(got);
	free(sent);
}

struct caller {
	struct backend *node;
	uint64_t seed;
	unsigned failures;
	pthread_t thread;
};

static void *call_often(void *context)
{
	struct caller *caller = context;
	struct backend *node = caller->node;
	char name[32];

	snprintf(name, sizeof(name), "object-%u", (unsigned)caller->seed);
	for (unsigned i = 0; i < 8; i++) {
		size_t len =
			1 + random_below(&caller->seed, i % 4 ? 5000 : MIB);
		uint8_t *sent = noise(caller->seed, len),
			*got = memory_new(len, 1);
		struct iovec part = { sent, len };
		struct backend_range range = { 0, len, got };

		caller->failures += node->ops->put(node, name, &part, 1) ||
				    node->ops->read(node, name, &range, 1) ||
				    memcmp(got, sent, len) != 0;
		free(got);
		free(sent);
	}
	return NULL;
}

/* The node has room for a quarter of them, so most must share a connection. */
static void many_callers_are_pipelined(void)
{
	struct rig rig = { .options.connections = 10 };
	struct caller callers[40];

	rig_start(&rig);

	struct backend *node = rig_writer(&rig);

	for (unsigned i = 0; i < COUNT_OF(callers); i++) {
		callers[i] = (struct caller){ .node = node, .seed = i };
		callers[i].thread = thread_start(call_often, &callers[i]);
	}
	for (unsigned i = 0; i < COUNT_OF(callers); i++)
		pthread_join(callers[i].thread, NULL);
	for (unsigned i = 0; i < COUNT_OF(callers); i++)
		REQUIRE_EQUAL(callers[i].failures, 0);
	node->ops->close(node);
	rig_stop(&rig);
}

static void a_node_that_returns_works_again(void)
{
	struct rig rig = { 0 };

	rig_start(&rig);

	struct backend *node = rig_writer(&rig);

	REQUIRE_EQUAL(put_text(node, "a", "1"), 0);
	rig_stop(&rig);
	rig_start(&rig);
	REQUIRE_EQUAL(put_text(node, "a", "2"), 0);
	rig_stop(&rig);
	REQUIRE_EQUAL(put_text(node, "a", "3"), -ENOTCONN);
	REQUIRE_EQUAL(node->ops->claim(node, "a"), -ENOTCONN);
	rig_start(&rig);
	REQUIRE_EQUAL(node->ops->claim(node, "a"), 0);
	require_text(node, "a", "2");
	REQUIRE_EQUAL(put_text(node, "a", "4"), 0);
	node->ops->close(node);
	rig_stop(&rig);
}

/* TLS keys change after 65536 records, and each part here takes one. */
static void a_connection_outlives_its_first_keys(void)
{
	enum {
		PARTS = 70000
	};
	struct rig rig = { 0 };
	uint8_t *sent = noise(2, PARTS), *got = memory_new(PARTS, 1);
	struct iovec *parts = memory_new(PARTS, sizeof(*parts));
	struct backend_range whole = { 0, PARTS, got };

	for (size_t i = 0; i < PARTS; i++)
		parts[i] = (struct iovec){ sent + i, 1 };
	rig_start(&rig);

	struct backend *node = rig_writer(&rig);

	REQUIRE_EQUAL(node->ops->put(node, "a", parts, PARTS), 0);
	REQUIRE_EQUAL(node->ops->read(node, "a", &whole, 1), 0);
	REQUIRE(!memcmp(got, sent, PARTS));
	node->ops->close(node);
	rig_stop(&rig);
	free(parts);
	free(got);
	free(sent);
}

static void hosts_are_names_or_addresses(void)
{
	static const char *const hosts[] = { "localhost", "127.0.0.1", "::1" };

	for (size_t i = 0; i < COUNT_OF(hosts); i++) {
		struct rig rig = { 0 };

		snprintf(rig.options.listen.host, ENDPOINT_HOST_MAX, "%s",
			 hosts[i]);
		rig_start(&rig);

		struct backend *node = rig_writer(&rig);

		REQUIRE_EQUAL(put_text(node, "a", hosts[i]), 0);
		require_text(node, "a", hosts[i]);
		node->ops->close(node);
		rig_stop(&rig);
	}
}

static void malformed_addresses_are_refused(void)
{
	static const char *const bad[] = {
		"ncfs://",
		"ncfs://host",
		"ncfs://host:",
		"ncfs://:1",
		"ncfs://host:0",
		"ncfs://host:65536",
		"ncfs://host:1/x",
		"ncfs://host:-1",
		"ncfs://::1:7",
		"ncfs://[::1]",
		"ncfs://[::1:7",
		"ncfs://a b:7",
		"ncfs://u@host:7",
		"http://host:7",
		"ncfs://host:18446744073709551623",
	};
	struct backend *node;
	struct error error;

	for (size_t i = 0; i < COUNT_OF(bad); i++)
		REQUIRE_EQUAL(node_backend_new(bad[i], &rig_key, &node, &error),
			      -EINVAL);
}

static void keys_are_private_and_kept(void)
{
	char *paths[] = { memory_printf("%s/key-1", unit_scratch()),
			  memory_printf("%s/key-2", unit_scratch()) };
	struct node_key first, again, second;
	struct stat status;

	REQUIRE_EQUAL(node_key_load(paths[0], &first, NULL), -ENOENT);
	REQUIRE_EQUAL(node_key_generate(paths[0], NULL), 0);
	REQUIRE_EQUAL(node_key_generate(paths[1], NULL), 0);
	REQUIRE(!stat(paths[0], &status) && !(status.st_mode & 077));
	REQUIRE_EQUAL(node_key_load(paths[0], &first, NULL), 0);
	REQUIRE_EQUAL(node_key_generate(paths[0], NULL), -EEXIST);
	REQUIRE_EQUAL(node_key_load(paths[0], &again, NULL), 0);
	REQUIRE_EQUAL(node_key_load(paths[1], &second, NULL), 0);
	REQUIRE(!memcmp(&first, &again, sizeof(first)));
	REQUIRE(memcmp(&first, &second, sizeof(first)) != 0);

	FILE *file = fopen(paths[1], "a");

	REQUIRE(file && fputs("more", file) >= 0 && !fclose(file));
	REQUIRE_EQUAL(node_key_load(paths[1], &second, NULL), -EINVAL);
	REQUIRE_EQUAL(node_key_load("/dev/null", &second, NULL), -EINVAL);
	REQUIRE_EQUAL(node_key_load("/dev/zero", &second, NULL), -EINVAL);
	free(paths[0]);
	free(paths[1]);
}

UNIT_MAIN(UNIT(objects_are_kept), UNIT(large_calls_are_split),
	  UNIT(many_callers_are_pipelined),
	  UNIT(a_node_that_returns_works_again),
	  UNIT(a_connection_outlives_its_first_keys),
	  UNIT(hosts_are_names_or_addresses),
	  UNIT(malformed_addresses_are_refused),
	  UNIT(keys_are_private_and_kept))
