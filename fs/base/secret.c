#include "fs/base/secret.h"

#include "fs/base/log.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

void *secret_new(size_t size)
{
	static atomic_flag warned = ATOMIC_FLAG_INIT;
	void *secret = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	/* The limit binds no dump to a pipe, the flag none by suid_dumpable. */
	if (secret == MAP_FAILED || madvise(secret, size, MADV_DONTDUMP) ||
	    madvise(secret, size, MADV_WIPEONFORK) ||
	    setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 }) ||
	    prctl(PR_SET_DUMPABLE, 0)) {
		log_error("cannot get memory for a key: %s", strerror(errno));
		abort();
	}
	/* The owner must get at the data all the same. */
	if (mlock(secret, size) && !atomic_flag_test_and_set(&warned))
		log_warning("cannot lock the keys in memory (ulimit -l), so "
			    "they may be swapped out: %s",
			    strerror(errno));
	return secret;
}

void secret_free(void *secret, size_t size)
{
	if (!secret)
		return;
	explicit_bzero(secret, size);
	munmap(secret, size);
}
