#include "tools/ncfs-bench/insert/network.h"

#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define INTERFACE "uplink"
/* The bucket holds one offloaded packet; the queue, enough to drop none. */
#define SHAPE "root tbf rate %" PRIu64 "bps burst 72k limit 16m"

void network_address(unsigned host, char address[NETWORK_ADDRESS_MAX])
{
	snprintf(address, NETWORK_ADDRESS_MAX, "192.0.2.%u", host + 1);
}

static bool text_write(const char *path, char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	bool done = fd >= 0 && write(fd, text, strlen(text)) > 0;

	if (fd >= 0)
		close(fd);
	free(text);
	return done;
}

static bool become_root(void)
{
	uid_t user = geteuid();
	gid_t group = getegid();

	return !user ||
	       (!unshare(CLONE_NEWUSER) &&
		text_write("/proc/self/setgroups", memory_string("deny")) &&
		text_write("/proc/self/uid_map",
			   memory_printf("0 %u 1", user)) &&
		text_write("/proc/self/gid_map",
			   memory_printf("0 %u 1", group)));
}

static int namespace_new(void)
{
	if (unshare(CLONE_NEWNET))
		return -1;
	return open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
}

/* Runs one command in a namespace, and frees it. It is split at spaces. */
static bool run_in(int namespace, char *command)
{
	int status = -1;
	pid_t child = fork();

	if (!child) {
		char *words[24] = { 0 }, *rest = command;

		for (size_t i = 0; i < COUNT_OF(words) - 1; i++)
			words[i] = strsep(&rest, " ");
		if (setns(namespace, CLONE_NEWNET))
			_exit(1);
		execvp(command, words);
		/* An ordinary user's PATH may lack it. */
		execv(memory_printf("/usr/sbin/%s", command), words);
		_exit(1);
	}
	if (child > 0)
		waitpid(child, &status, 0);
	free(command);
	return !status;
}

#define RUN(namespace, ...) run_in(namespace, memory_printf(__VA_ARGS__))

static bool host_connect(const struct network *network, unsigned index,
			 uint64_t rate)
{
	char address[NETWORK_ADDRESS_MAX];
	int hub = network->hub, host = network->hosts[index];

	network_address(index, address);
	return RUN(hub,
		   "ip link add port%u up master hub type veth peer "
		   "name " INTERFACE " netns /proc/%d/fd/%d",
		   index, getpid(), host) &&
	       RUN(hub, "tc qdisc add dev port%u " SHAPE, index, rate) &&
	       RUN(host, "tc qdisc add dev " INTERFACE " " SHAPE, rate) &&
	       RUN(host, "ip address add %s/24 dev " INTERFACE, address) &&
	       RUN(host, "ip link set " INTERFACE " up");
}

int network_start(struct network *network, unsigned hosts, uint64_t bytes_per_s,
		  struct error *error)
{
	network->count = 0;
	network->hub = become_root() ? namespace_new() : -1;

	int last = network->hub;

	while (last >= 0 && network->count < hosts &&
	       (last = namespace_new()) >= 0)
		network->hosts[network->count++] = last;
	if (last < 0 || setns(network->hosts[0], CLONE_NEWNET))
		return error_set(error, -EPERM,
				 "cannot make network namespaces: %s; run as "
				 "root, or without --rate",
				 strerror(errno));

	bool done = RUN(network->hub, "ip link add hub up type bridge");

	for (unsigned i = 0; done && i < hosts; i++)
		done = host_connect(network, i, bytes_per_s);
	if (!done)
		return error_set(error, -EIO,
				 "cannot shape the links: that takes ip and tc "
				 "from iproute2, and a kernel with veth, "
				 "bridge and tbf");
	return 0;
}

void network_stop(struct network *network)
{
	while (network->count)
		close(network->hosts[--network->count]);
	if (network->hub >= 0)
		close(network->hub);
}

uint64_t network_sent_bytes(void)
{
	FILE *file = fopen("/proc/thread-self/net/dev", "re");
	char line[512];
	uint64_t bytes = 0;

	while (file && fgets(line, sizeof(line), file)) {
		char *at = strstr(line, INTERFACE ":");

		/* Eight counts of what was received come first. */
		for (unsigned i = 0; at && i < 9; i++)
			bytes = strtoull(i ? at : at + sizeof(INTERFACE), &at,
					 10);
	}
	if (file)
		fclose(file);
	return bytes;
}
