/*
 * An open costs two requests, so the kernel is told to send none, unless access
 * times or writeback were asked for, or the pool has flags to enforce. It
 * cannot be told otherwise later.
 *
 * The kernel keeps no access times for FUSE, and reads from its cache without a
 * word. So an open drops the cache of a file whose access time is due. Under
 * strictatime it also keeps no attributes, and asks for them before each read.
 */
#pragma once

#include "fs/mount/served.h"

void opens_file(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file);
void opens_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file);
/* Of an open for writing. Returns bits for its handle, for opens_end(). */
uint64_t opens_note_writer(struct served *served, fuse_ino_t ino);
void opens_end(struct served *served, fuse_ino_t ino, uint64_t handle);
void opens_directory(fuse_req_t req, fuse_ino_t ino,
		     struct fuse_file_info *file);
/* Stamps the access time if it is due. `file` is NULL for a symlink. */
void opens_note_read(struct served *served, fuse_ino_t ino,
		     const struct fuse_file_info *file);
