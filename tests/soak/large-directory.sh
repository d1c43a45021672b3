#!/bin/bash
# A directory of a million entries (or $ENTRIES), and the daemon's own memory.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

entries=${ENTRIES:-1000000}

memory_check() {
	local kib
	kib=$(awk '/^RssAnon/ { print $2 }' "/proc/$(daemon_pid mnt)/status")
	note "$1: $((kib / 1024)) MiB of anonymous memory, at $SECONDS s"
	expect_between "$kib / 1024" 0 256 "the daemon's memory in MiB"
}

names() {
	seq -f 'entry-%.0f' "$entries"
}

test_large_directory() {
	pool_create tank.conf raid6 d{1..6}
	pool_mount tank.conf mnt
	mkdir mnt/dir
	names | (cd mnt/dir && xargs touch)
	memory_check made
	pool_unmount mnt

	index_delete
	pool_mount tank.conf mnt
	memory_check "mounted with no index"
	find mnt/dir -type f -size 0 -printf '%f\n' | cmp - <(names)
	memory_check listed
	rm -r mnt/dir
	memory_check removed
	pool_unmount mnt

	pool_mount tank.conf mnt
	expect_equal $(($(df --output=iused mnt | tail -1))) 1 "the inodes in use"
	pool_unmount mnt
}

run_tests "$@"
