#include "fs/mount/callers.h"

#include "fs/base/clock.h"
#include "fs/base/util.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#define PROC_PATH_BYTES 48
#define PROCESSOR_FIELD 39 /* of /proc/PID/stat */
#define ASLEEP_TRIES 100   /* a request may be here before its caller sleeps */

static FILE *proc_open(pid_t pid, const char *name)
{
	char path[PROC_PATH_BYTES];

	snprintf(path, sizeof(path), "/proc/%d/%s", (int)pid, name);
	return fopen(path, "re");
}

/* Reads a line of its status such as "CapEff:". False: there is none. */
static bool mask_read(pid_t pid, const char *label, uint64_t *mask)
{
	FILE *file = proc_open(pid, "status");
	char line[128];
	bool found = false;

	while (file && !found && fgets(line, sizeof(line), file))
		found = !strncmp(line, label, strlen(label));
	*mask = found ? strtoull(line + strlen(label), NULL, 16) : 0;
	if (file)
		fclose(file);
	return found;
}

bool caller_is_capable(pid_t pid, uid_t uid, unsigned capability, bool global)
{
	char path[PROC_PATH_BYTES];
	struct stat theirs, ours;
	uint64_t mask;

	if (!mask_read(pid, "CapEff:", &mask))
		return !uid;
	if (!(mask & BIT(capability)) || !global)
		return mask & BIT(capability);
	snprintf(path, sizeof(path), "/proc/%d/ns/user", (int)pid);
	if (stat(path, &theirs) || stat("/proc/self/ns/user", &ours))
		return !uid;
	return theirs.st_ino == ours.st_ino;
}

bool caller_is_dying(pid_t pid)
{
	uint64_t own, shared, caught, blocked;

	/* A fatal signal becomes SIGKILL, unless it would dump core. */
	if (!mask_read(pid, "SigPnd:", &own) || own & BIT(SIGKILL - 1))
		return own;
	mask_read(pid, "ShdPnd:", &shared);
	return (own | shared) & (BIT(SIGQUIT - 1) | BIT(SIGABRT - 1)) &&
	       mask_read(pid, "SigCgt:", &caught) &&
	       mask_read(pid, "SigBlk:", &blocked) &&
	       (own | shared) & ~(caught | blocked) &
		       (BIT(SIGQUIT - 1) | BIT(SIGABRT - 1));
}

int caller_processor(pid_t pid)
{
	FILE *file = proc_open(pid, "stat");
	char text[1024];

	if (!file)
		return -1;
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);

	/* The second field is its name, which may hold anything. */
	const char *at = strrchr(text, ')');

	for (unsigned field = 2; at && field < PROCESSOR_FIELD; field++)
		at = strchr(at + 1, ' ');
	return at ? (int)strtol(at, NULL, 10) : -1;
}

/* -1: that is hidden. */
static long system_call_of(pid_t pid)
{
	char line[32] = "running";

	for (unsigned i = 0; i < ASLEEP_TRIES && line[0] == 'r'; i++) {
		FILE *file = proc_open(pid, "syscall");

		if (!file || !fgets(line, sizeof(line), file))
			snprintf(line, sizeof(line), "-1");
		if (file)
			fclose(file);
		if (line[0] == 'r')
			clock_sleep_ms(1);
	}
	return line[0] == 'r' ? -1 : strtol(line, NULL, 10);
}

bool caller_sets_attributes(pid_t pid)
{
	long call = system_call_of(pid);

#ifdef SYS_chown
	if (call == SYS_chown || call == SYS_lchown || call == SYS_chmod)
		return true;
#endif
	return call == SYS_fchown || call == SYS_fchownat ||
	       call == SYS_fchmod || call == SYS_fchmodat;
}

bool caller_writes(pid_t pid)
{
	static const long calls[] = { SYS_write,	   SYS_writev,
				      SYS_pwrite64,	   SYS_pwritev,
				      SYS_pwritev2,	   SYS_fallocate,
				      SYS_copy_file_range, SYS_splice,
				      SYS_sendfile,	   SYS_io_submit };
	long call = system_call_of(pid);

	for (size_t i = 0; i < COUNT_OF(calls); i++)
		if (call == calls[i])
			return true;
	return false;
}

/* FROM-TO rw-s OFFSET MAJOR:MINOR INODE PATH */
static void mapping_parse(const char *line, dev_t device, mapping_fn *found,
			  void *context)
{
	const char *access = strchr(line, ' ');
	char *at;

	if (!access || strnlen(access, 5) < 5 || access[4] != 's')
		return;
	strtoull(access + 5, &at, 16);
	if (strtoul(at, &at, 16) == major(device) && *at == ':' &&
	    strtoul(at + 1, &at, 16) == minor(device))
		found(context, strtoull(at, NULL, 10));
}

/* Linux 6.11's PROCMAP_QUERY, which spares the kernel writing the text. */
struct map_query {
	uint64_t size, flags, address;
	uint64_t start, end, map_flags, page_size, offset, ino;
	uint32_t major, minor, name_size, build_id_size;
	uint64_t name, build_id;
};

#define MAP_QUERY _IOWR('f', 17, struct map_query)
#define MAP_QUERY_NEXT_SHARED_FILE 0x38

/* False: the kernel does not know that call. */
static bool mappings_query(int fd, dev_t device, mapping_fn *found,
			   void *context)
{
	struct map_query query = { .size = sizeof(query),
				   .flags = MAP_QUERY_NEXT_SHARED_FILE };

	for (; !ioctl(fd, MAP_QUERY, &query); query.address = query.end)
		if (makedev(query.major, query.minor) == device)
			found(context, query.ino);
	return errno == ENOENT;
}

bool caller_mappings(pid_t pid, dev_t device, mapping_fn *found, void *context)
{
	FILE *file = proc_open(pid, "maps");
	char *line = NULL;
	size_t size = 0;

	if (!file)
		return false;
	if (!mappings_query(fileno(file), device, found, context))
		while (getline(&line, &size, file) > 0)
			mapping_parse(line, device, found, context);
	free(line);
	fclose(file);
	return true;
}

void all_mappings(dev_t device, mapping_fn *found, void *context)
{
	DIR *proc = opendir("/proc");

	if (!proc)
		return;
	for (struct dirent *entry; (entry = readdir(proc));) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid > 0)
			caller_mappings(pid, device, found, context);
	}
	closedir(proc);
}
