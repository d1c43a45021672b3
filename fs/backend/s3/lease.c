#include "fs/backend/s3/lease.h"

#include "fs/base/checksum.h"
#include "fs/base/clock.h"
#include "fs/base/memory.h"
#include "fs/base/workers.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define TERM_MS_DEFAULT 60000
#define FORMAT_VERSION 1
#define ID_BYTES 16

/* The object's contents. */
struct holder {
	uint32_t term_ms;
	uint8_t id[ID_BYTES];
	char host[64]; /* the boot and the network namespace; may be empty */
	uint64_t renewals; /* so that each renewal has a new ETag */
};

struct s3_lease {
	struct s3_client *client;
	/* On clock_boot_ms(); 0: not held. UINT64_MAX: never claimed. */
	_Atomic uint64_t valid_until_ms;

	pthread_mutex_t lock; /* held through requests */
	pthread_cond_t wake;
	struct holder self;	       /* lock */
	char anchor[BACKEND_NAME_MAX]; /* lock */
	int beacon;		       /* lock */
	int lost;      /* lock; the error that writes get until a claim */
	bool renewing; /* lock; the thread runs */
	bool stopping; /* lock */
	pthread_t thread;
};

/* Unlike the monotonic clock, this goes on while the host is suspended. */
static uint64_t clock_boot_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/*
 * A holder binds an abstract socket name, which the kernel frees when it ends
 * in any way. Nothing listens or connects. -1: the name is taken.
 */
static int beacon_bind(const uint8_t id[ID_BYTES])
{
	struct sockaddr_un name = { AF_UNIX, "\0ncfs-lease-" };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	hex_format(id, ID_BYTES, strchr(name.sun_path + 1, '\0'));
	if (fd < 0 || bind(fd, (struct sockaddr *)&name, sizeof(name)) == 0)
		return fd;
	close(fd);
	return -1;
}

static void beacon_light(struct s3_lease *lease)
{
	FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
	struct stat network;
	char boot[37];

	lease->beacon = beacon_bind(lease->self.id);
	if (lease->beacon >= 0 && file && fgets(boot, sizeof(boot), file) &&
	    stat("/proc/self/ns/net", &network) == 0)
		snprintf(lease->self.host, sizeof(lease->self.host), "%s/%ju",
			 boot, (uintmax_t)network.st_ino);
	if (file)
		fclose(file);
}

static bool has_ended(const struct s3_lease *lease, const struct holder *other)
{
	if (!other->host[0] || strcmp(other->host, lease->self.host) != 0)
		return false;

	int fd = beacon_bind(other->id);

	if (fd >= 0)
		close(fd);
	return fd >= 0;
}

/* What the server has. */
struct sighting {
	bool exists, is_ours, is_free;
	char condition[S3_ETAG_MAX + 16]; /* that it is still so */
};

static int look(struct s3_lease *lease, struct sighting *seen)
{
	struct s3_request request = s3_request_for("GET", S3_LEASE_KEY);
	struct s3_reply reply;
	int rc = s3_perform(lease->client, &request, &reply, NULL);

	*seen = (struct sighting){ .is_free = true,
				   .condition = "If-None-Match: *" };
	if (rc) {
		free(reply.body.data);
		return rc == -ENOENT ? 0 : rc;
	}

	struct reader reader = reader_of(reply.body.data, reply.body.len);
	struct holder other;
	uint32_t version = read_u32(&reader);

	other.term_ms = read_u32(&reader);
	read_bytes(&reader, other.id, ID_BYTES);
	read_string(&reader, other.host, sizeof(other.host));
	if (reader.bad || version != FORMAT_VERSION)
		other = (struct holder){ .term_ms = TERM_MS_DEFAULT };
	free(reply.body.data);

	/* Both times are rounded to seconds. */
	bool expired =
		reply.modified >= 0 &&
		(reply.date - reply.modified - 1) * 1000 >= other.term_ms;
	/* Ceph 16 compares the tag only without its quotes. */
	const char *tag = reply.etag + (reply.etag[0] == '"');

	seen->exists = true;
	seen->is_ours = memcmp(other.id, lease->self.id, ID_BYTES) == 0;
	seen->is_free = seen->is_ours || expired || has_ended(lease, &other);
	snprintf(seen->condition, sizeof(seen->condition), "If-Match: %.*s",
		 (int)strcspn(tag, "\""), tag);
	return 0;
}

/* -EBUSY: another was quicker. */
static int write_lease(struct s3_lease *lease, struct sighting *seen)
{
	struct s3_request request = s3_request_for("PUT", S3_LEASE_KEY);
	struct writer body = { 0 };

	write_u32(&body, FORMAT_VERSION);
	write_u32(&body, lease->self.term_ms);
	write_bytes(&body, lease->self.id, ID_BYTES);
	write_string(&body, lease->self.host);
	write_u64(&body, lease->self.renewals++);
	request.parts = &(struct iovec){ body.data, body.len };
	request.part_count = 1;
	request.condition = seen->condition;

	int rc = s3_perform(lease->client, &request, NULL, NULL);

	if (rc == -ENOTSUP) {
		request.condition = NULL;
		rc = s3_perform(lease->client, &request, NULL, NULL);
	}
	free(body.data);
	if (!rc && seen->is_ours)
		return 0;
	/*
	 * The server may have ignored the condition, or failed it because of
	 * our own first attempt, whose answer was lost.
	 */
	bool refused = rc == -EAGAIN;

	if (!rc || refused)
		rc = look(lease, seen);
	if (!rc && !seen->is_ours)
		return -EBUSY;
	/* What stands may be our previous renewal. */
	return !rc && refused ? -EAGAIN : rc;
}

static int take(struct s3_lease *lease, struct sighting *seen,
		uint64_t start_ms)
{
	int rc = write_lease(lease, seen);

	if (rc == -EAGAIN)
		rc = write_lease(lease, seen);
	/* A full bucket must still take removals. */
	if (rc == -ENOSPC && seen->is_ours)
		rc = 0;
	if (!rc)
		lease->valid_until_ms = start_ms + lease->self.term_ms / 2;
	return rc == -EAGAIN ? -EIO : rc;
}

static int find_anchor(struct s3_lease *lease, const char *anchor)
{
	uint64_t size;

	return *anchor ? s3_size(lease->client, anchor, &size) : 0;
}

static int renew(struct s3_lease *lease)
{
	uint64_t start_ms = clock_boot_ms();
	struct sighting seen;
	int rc = lease->lost ? lease->lost : find_anchor(lease, lease->anchor);

	if (rc == -ENOENT)
		rc = lease->lost = -ENOTCONN;
	if (!rc)
		rc = look(lease, &seen);
	/* If it is gone, another writer has been here meanwhile. */
	if (!rc)
		rc = seen.is_ours ? take(lease, &seen, start_ms) : -EBUSY;
	if (rc == -EBUSY)
		rc = lease->lost = -ESTALE;
	if (lease->lost)
		lease->valid_until_ms = 0;
	return rc;
}

static void *keep_renewing(void *context)
{
	struct s3_lease *lease = context;

	pthread_mutex_lock(&lease->lock);
	while (!lease->stopping) {
		uint64_t due_ms = clock_ms() + lease->self.term_ms / 4;

		while (!lease->stopping &&
		       clock_wait(&lease->wake, &lease->lock, due_ms))
			;
		if (!lease->stopping)
			renew(lease);
	}
	pthread_mutex_unlock(&lease->lock);
	return NULL;
}

int s3_lease_claim(struct s3_lease *lease, const char *anchor)
{
	uint64_t start_ms = clock_boot_ms();
	struct sighting seen;

	pthread_mutex_lock(&lease->lock);
	if (lease->beacon < 0)
		beacon_light(lease);
	snprintf(lease->anchor, sizeof(lease->anchor), "%s",
		 anchor ? anchor : "");

	int rc = find_anchor(lease, lease->anchor);

	if (!rc)
		rc = look(lease, &seen);
	if (!rc)
		rc = seen.is_free ? take(lease, &seen, start_ms) : -EBUSY;
	if (rc == -ENOENT)
		rc = -ENOTCONN;
	lease->lost = rc == -EBUSY ? -ESTALE : rc;
	if (rc)
		lease->valid_until_ms = 0;
	if (!rc && !lease->renewing) {
		lease->renewing = true;
		lease->thread = thread_start(keep_renewing, lease);
	}
	pthread_mutex_unlock(&lease->lock);
	return rc;
}

int s3_lease_check(struct s3_lease *lease)
{
	int rc = 0;

	if (clock_boot_ms() < lease->valid_until_ms)
		return 0;
	pthread_mutex_lock(&lease->lock);
	if (clock_boot_ms() >= lease->valid_until_ms)
		rc = renew(lease);
	pthread_mutex_unlock(&lease->lock);
	return rc;
}

struct s3_lease *s3_lease_new(struct s3_client *client, unsigned term_ms)
{
	struct s3_lease *lease = memory_new(1, sizeof(*lease));

	lease->client = client;
	lease->valid_until_ms = UINT64_MAX;
	lease->self.term_ms = term_ms ? term_ms : TERM_MS_DEFAULT;
	lease->beacon = -1;
	entropy_fill(lease->self.id, ID_BYTES);
	pthread_mutex_init(&lease->lock, NULL);
	pthread_cond_init(&lease->wake, NULL);
	return lease;
}

static void give_up(struct s3_lease *lease)
{
	struct s3_request request = s3_request_for("DELETE", S3_LEASE_KEY);
	struct sighting seen;

	pthread_mutex_lock(&lease->lock);
	lease->stopping = true;
	pthread_cond_signal(&lease->wake);
	pthread_mutex_unlock(&lease->lock);
	pthread_join(lease->thread, NULL);
	if (look(lease, &seen) == 0 && seen.is_ours)
		s3_perform(lease->client, &request, NULL, NULL);
}

void s3_lease_free(struct s3_lease *lease)
{
	if (lease->renewing)
		give_up(lease);
	if (lease->beacon >= 0)
		close(lease->beacon);
	pthread_cond_destroy(&lease->wake);
	pthread_mutex_destroy(&lease->lock);
	free(lease);
}
