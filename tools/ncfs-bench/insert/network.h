/*
 * Hosts on one switch, each in a network namespace, with links of equal speed
 * each way. The namespaces have no names, so they end with their processes.
 */
#pragma once

#include "codec/layout.h"
#include "fs/base/log.h"

#define NETWORK_HOSTS_MAX (LAYOUT_WIDTH_MAX + 1)
#define NETWORK_ADDRESS_MAX 24

struct network {
	int hub;
	int hosts[NETWORK_HOSTS_MAX];
	unsigned count;
};

/*
 * Runs ip(8) and tc(8), and leaves the caller on host 0. Call it before there
 * is a second thread: an ordinary user gets a user namespace first.
 */
int network_start(struct network *network, unsigned hosts, uint64_t bytes_per_s,
		  struct error *error);
/* Also after a failure. */
void network_stop(struct network *network);

void network_address(unsigned host, char address[NETWORK_ADDRESS_MAX]);
/* What the caller's interface has sent, with all headers. */
uint64_t network_sent_bytes(void);
