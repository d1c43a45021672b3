#include "fs/mount/newer.h"

#include "fs/mount/opens.h"
#include "fs/mount/pages.h"

#include <sys/sysmacros.h>

/* The kernel's fuse_statx is laid out as statx(2) has it. */
struct statx_out {
	uint64_t attr_valid;
	uint32_t attr_valid_nsec, flags;
	uint64_t spare[2];
	struct statx stat;
};

_Static_assert(sizeof(struct statx_out) == 288, "the size on the wire");

static struct statx_timestamp stamp_of(struct timespec time)
{
	return (struct statx_timestamp){ .tv_sec = time.tv_sec,
					 .tv_nsec = (uint32_t)time.tv_nsec };
}

static void on_statx(struct served *served, int fd,
		     const struct fuse_in_header *header)
{
	struct timespec birth = { 0 };
	struct stat stat = { 0 };
	int rc = tree_getattr(served->tree, header->nodeid, &stat);
	bool born = !rc && !tree_birth(served->tree, header->nodeid, &birth);

	if (!rc)
		pages_count_in(served->pages, &stat);

	unsigned seconds = served_show(served, &stat);
	const struct statx_out out = {
		.attr_valid = seconds,
		.stat = {
			.stx_mask = STATX_BASIC_STATS | (born ? STATX_BTIME : 0),
			.stx_blksize = (uint32_t)stat.st_blksize,
			.stx_nlink = (uint32_t)stat.st_nlink,
			.stx_uid = stat.st_uid,
			.stx_gid = stat.st_gid,
			.stx_mode = (uint16_t)stat.st_mode,
			.stx_ino = stat.st_ino,
			.stx_size = stat.st_size,
			.stx_blocks = stat.st_blocks,
			.stx_atime = stamp_of(stat.st_atim),
			.stx_btime = stamp_of(birth),
			.stx_ctime = stamp_of(stat.st_ctim),
			.stx_mtime = stamp_of(stat.st_mtim),
			.stx_rdev_major = major(stat.st_rdev),
			.stx_rdev_minor = minor(stat.st_rdev),
		},
	};

	wire_reply(fd, header->unique, rc, &out, sizeof(out));
}

static void on_tmpfile(struct served *served, int fd,
		       const struct fuse_in_header *header)
{
	const struct fuse_create_in *in = wire_body(header);
	const struct tree_new what = { .mode = S_IFREG | (in->mode & ALLPERMS),
				       .umask = in->umask,
				       .uid = header->uid,
				       .gid = header->gid };
	struct tree_entry entry = { 0 };
	int rc = tree_make(served->tree, header->nodeid, NULL, &what, &entry);
	unsigned seconds = served_show(served, &entry.stat);
	uint64_t handle = rc ? 0 : opens_note_writer(served, entry.stat.st_ino);
	const struct {
		struct fuse_entry_out entry;
		struct fuse_open_out open;
	} out = {
		{ .nodeid = entry.stat.st_ino,
		  .generation = entry.generation,
		  .entry_valid = CACHE_SECONDS,
		  .attr_valid = seconds,
		  .attr = wire_attr(&entry.stat) },
		{ .fh = handle, .open_flags = FOPEN_KEEP_CACHE },
	};

	if (wire_reply(fd, header->unique, rc, &out, sizeof(out)) && !rc) {
		opens_end(served, entry.stat.st_ino, handle);
		tree_forget(served->tree, entry.stat.st_ino, 1);
	}
}

bool newer_answer(struct served *served, const struct fuse_in_header *header)
{
	if (header->opcode < OPCODE_SYNCFS || header->opcode > OPCODE_STATX)
		return false;

	int fd = fuse_session_fd(served->session);

	if (header->opcode == OPCODE_STATX)
		on_statx(served, fd, header);
	else if (header->opcode == OPCODE_TMPFILE)
		on_tmpfile(served, fd, header);
	else
		wire_reply(fd, header->unique, store_flush(served->store), NULL,
			   0);
	return true;
}
