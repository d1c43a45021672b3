#!/bin/bash
# The option writeback: what must still see the writes that the kernel holds, and
# what the option gives up.
# shellcheck source=tests/support/lib.sh
((EUID == 0)) || exec sudo -E env PATH="$PATH" "$0" "$@"
. "$(dirname "$0")/../../support/lib.sh"

start() {
	pool_create tank.conf raid5 d{1..3}
	pool_mount tank.conf mnt -o "${options:-writeback}"
}

# holding SCRIPT: runs it in Python while mnt/file is open as fd, with writes that
# nothing has sent. A child would send them as it closed its copy, so the script
# runs commands through shell(), in one that was started before.
holding() {
	seeded_bytes 1 30000 >want
	python3 - "$1" <<-'END'
		import os, subprocess, sys
		child = subprocess.Popen(["bash"], stdin=-1, stdout=-1, text=True, bufsize=1)

		def shell(command):
		    print("{", command, "; } >&2; echo $?", file=child.stdin)
		    assert child.stdout.readline() == "0\n", command

		want, fd = open("want", "rb").read(), os.open("mnt/file", os.O_WRONLY | os.O_CREAT)
		for at in range(0, len(want), 100):
		    os.write(fd, want[at:at + 100])
		exec(sys.argv[1])
		os._exit(0)
	END
}

# requests_for OPTIONS: sets $requests to those that 1,000 small writes take.
requests_for() {
	ncfs mount tank.conf mnt -f -o "$1,debug" 2>log &
	wait_until 30 mountpoint -q mnt
	dd if=/dev/zero of="mnt/$1" bs=100 count=1000 status=none
	pool_unmount mnt
	wait $!
	requests=$(grep -c 'opcode: ' log)
}

test_small_writes_take_one_request_each_or_share_them() {
	pool_create tank.conf raid5 d{1..3}
	mkdir mnt
	requests_for writeback
	expect_between "$requests" 1 50 requests
	kernel_has 5.11 KILLPRIV_V2 || return 0
	requests_for rw
	expect_between "$requests" 1000 1100 requests
}

test_a_snapshot_has_them() {
	start
	holding 'shell("ncfs snapshot create tank.conf now")'
	cmp want mnt/.ncfs/snapshot/now/file
	pool_unmount mnt
}

test_they_are_no_hole() {
	start
	holding 'assert os.fstat(fd).st_blocks
assert os.lseek(fd, 0, os.SEEK_HOLE) == len(want)
os.pwrite(fd, b"x", 1 << 20)
assert os.lseek(fd, 1 << 19, os.SEEK_DATA) == 1 << 20'
	pool_unmount mnt
}

test_sigterm_keeps_them() {
	local pid
	start
	pid=$(daemon_pid mnt)
	holding "shell('kill $pid; tail -s 0.05 --pid $pid -f /dev/null')"
	pool_mount tank.conf mnt
	cmp want mnt/file
	pool_unmount mnt
}

test_fsync_covers_its_own_file_only() {
	local pid
	start
	pid=$(daemon_pid mnt)
	holding "other = os.open('mnt/other', os.O_WRONLY | os.O_CREAT)
os.write(other, b'later')
os.fsync(other)
os.kill($pid, 9)"
	wait_until 30 has_ended "$pid"
	expect_status 0 ncfs mount tank.conf mnt
	expect_equal "$(<mnt/other)" later
	cmp -n "$(stat -c %s mnt/file)" want mnt/file
	pool_unmount mnt
}

test_a_full_pool_fails_fsync_and_close() {
	local disk
	for disk in d{1..3}; do
		tmpfs_mount 16M "$disk"
	done
	start
	touch mnt/other
	expect_error 1 'No space left' dd if=/dev/zero of=mnt/file bs=1M count=64 conv=fsync
	expect_error 1 'No space left' dd if=/dev/zero of=mnt/other bs=1M count=8
	rm mnt/{file,other}
	seeded_bytes 1 1M >want
	cp want mnt/file
	pool_unmount mnt
	pool_mount tank.conf mnt
	cmp want mnt/file
	pool_unmount mnt
}

test_an_append_only_file_takes_appends_and_nothing_else() {
	options=writeback,allow_other start
	echo one >mnt/log
	chmod 4777 mnt/log
	chattr +a mnt/log
	setpriv --reuid=11 --regid=11 --clear-groups sh -c 'echo two >>mnt/log'
	expect_equal "$(stat -c %a mnt/log)" 777
	expect_error 1 'not permitted' python3 -c 'import fcntl, os
fd = os.open("mnt/log", os.O_WRONLY | os.O_APPEND)
fcntl.fcntl(fd, fcntl.F_SETFL, 0)
os.pwrite(fd, b"x", 0)'
	expect_equal "$(xargs <mnt/log)" "one two"
	pool_unmount mnt
}

test_posix_behaviour_and_crashes() {
	export NCFS_TEST_OPTIONS=writeback
	"$source_root/tests/fs/mount/test_posix.sh" attributes_survive setuid_and_setgid >&2
	ROUNDS=1 "$source_root/tests/fs/store/journal/test_crash.sh" >&2
}

run_tests "$@"
