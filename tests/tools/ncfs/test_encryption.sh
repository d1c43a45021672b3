#!/bin/bash
# Encrypted pools, through the programs.
# shellcheck source=tests/support/pools.sh
. "$(dirname "$0")/../../support/pools.sh"
# shellcheck source=tests/fs/backend/node/nodes.sh
. "$source_root/tests/fs/backend/node/nodes.sh"

secret='correct horse battery staple'

# locked_pool LAYOUT [OPTION | BACKEND]...: ./pass has its passphrase.
locked_pool() {
	echo "$secret" >pass
	small_pool "$1" --encrypt --passphrase-file pass "${@:2}"
}

# Sets $daemon. Only root could find it in /proc, as it may not be dumped.
mount_as_job() {
	mkdir -p mnt
	ncfs mount tank.conf mnt -f "$@" 2>>mount.log &
	daemon=$!
	wait_until 60 mountpoint -q mnt
}

crash_job() {
	kill_job "$daemon"
	fusermount3 -uz mnt
}

# Text in contents, names, a link, an attribute and a snapshot's name; a size.
plant() {
	mkdir "mnt/PLANTED-folder-$1"
	seq -f "PLANTED line %g" 40000 >"mnt/PLANTED-folder-$1/PLANTED-long"
	ln -s PLANTED-target "mnt/link-$1"
	truncate -s $((0x7a1b2c3d4e)) "mnt/sparse-$1"
	ncfs snapshot create tank.conf "PLANTED-$1" >/dev/null
	echo PLANTED-short >"mnt/short-$1"
	setfattr -n user.PLANTED -v PLANTED-value "mnt/short-$1"
	sync "mnt/short-$1"
}

# Prints the files that show any of it, or the passphrase.
leaks() {
	grep -rlaP "PLANTED|\x4e\x3d\x2c\x1b\x7a\x00\x00\x00|$secret" "$@" || true
}

# Leaves segments, a checkpoint, an index that was saved, and a journal.
plant_and_crash() {
	mount_as_job "$@"
	plant 1
	pool_unmount mnt
	wait "$daemon"
	mount_as_job "$@"
	plant 2
	crash_job
}

test_nothing_is_left_readable() {
	export NCFS_CACHE_DIR=$PWD/cache TMPDIR=$PWD/tmp
	mkdir tmp plain
	nodes_start 1
	locked_pool raid5 --key key d1 d2 "${nodes[0]}"
	plant_and_crash --passphrase-file pass
	[[ $(find cache -type f -size +0) ]] || fail "there is no index to search"
	expect_equal "$(leaks d1 d2 node-* cache tmp mount.log tank.conf)" ""
	pool_mount tank.conf mnt --passphrase-file pass
	expect_equal "$(<mnt/short-2)" PLANTED-short
	pool_unmount mnt
	expect_equal "$(leaks d1 d2 node-* cache tmp)" ""
	nodes_stop

	# The search finds what there is to find.
	cd plain
	NCFS_CACHE_DIR=$PWD/cache
	small_pool raid5 d{1..3}
	plant_and_crash
	expect_match "$(leaks d? cache)" "/s../.*cache/"
	expect_match "$(leaks d?)" journal-
	NCFS_CACHE_DIR=$scratch/cache TMPDIR=$scratch
}

read_apart() {
	/usr/bin/python3 -B "$source_root/tests/fs/store/format/reader.py" pass "$1" d?
}

test_another_reader_decrypts_it() {
	mkdir source
	seeded_bytes 1 1500000 >source/noise
	seq 200000 >source/text
	echo "only in the journal" >source/late
	echo "$secret" >pass
	pool_create tank.conf raid5 --segment-size 1M --compress zstd \
		--encrypt --passphrase-file pass d{1..3}
	mount_as_job --passphrase-file pass
	mkdir mnt/dir
	cp source/noise source/text mnt/dir
	pool_unmount mnt
	wait "$daemon"
	mount_as_job --passphrase-file pass
	cp source/late mnt/dir
	sync mnt/dir/late
	crash_job
	for name in noise text late; do
		read_apart "dir/$name" | cmp - "source/$name"
	done
	echo wrong >pass
	expect_error 1 InvalidTag read_apart dir/text
}

test_where_the_passphrase_comes_from() {
	: >empty
	expect_refusal 1 "no terminal.*--passphrase-file" \
		ncfs create tank.conf --layout raid1 --encrypt d1 d2 </dev/null
	expect_refusal 2 "empty" \
		ncfs create tank.conf --layout raid1 --encrypt --passphrase-file empty d1 d2
	expect_refusal 2 "needs --encrypt" \
		ncfs create tank.conf --layout raid1 --passphrase-file empty d1 d2
	locked_pool raid1 d1 d2
	expect_match "$stderr" "passphrase is lost, all data"
	mkdir mnt credentials
	echo other >wrong
	expect_refusal 1 "wrong passphrase" ncfs mount tank.conf mnt --passphrase-file wrong
	expect_refusal 1 "cannot read.*absent" ncfs scrub tank.conf --passphrase-file absent
	expect_refusal 1 "encrypted.*no terminal" ncfs-repair tank.conf </dev/null

	pool_mount tank.conf mnt -o ro --passphrase-file <(printf %s "$secret")
	expect_status 0 ncfs scrub tank.conf </dev/null
	if ((EUID == 0)); then
		expect_status 0 ncfs mount tank.conf mnt -o remount,rw </dev/null
		echo written >mnt/file
	fi
	pool_unmount mnt
	cp pass credentials/ncfs.passphrase
	CREDENTIALS_DIRECTORY=$PWD/credentials expect_status 0 ncfs history tank.conf
	pool_set passphrase-file pass
	expect_status 0 ncfs snapshot list tank.conf
}

# typing COMMAND... <LINES: answers each prompt on a terminal, and shows that.
typing() {
	python3 -c '
import os, pty, sys
pid, fd = pty.fork()
if not pid:
    os.execvp(sys.argv[1], sys.argv[1:])
try:
    while text := os.read(fd, 4096):
        os.write(1, text)
        if text.endswith((b"hrase: ", b"again: ")):
            os.write(fd, sys.stdin.buffer.readline())
except OSError:
    pass
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))' "$@"
}

test_the_terminal_is_asked() {
	local create=(ncfs create tank.conf --layout raid1 --encrypt d1 d2)
	expect_status 1 typing "${create[@]}" <<<$'first\nfrist'
	expect_match "$stdout" differ
	expect_status 0 typing "${create[@]}" <<<$'first\nfirst'
	expect_status 0 typing ncfs passphrase tank.conf <<<$'first\nsecond\nsecond'
	[[ $stdout != *first* && $stdout != *second* ]] || fail "it was echoed"
	mkdir mnt
	expect_status 0 typing ncfs mount tank.conf mnt <<<second
	pool_unmount mnt
}

test_changing_it_and_importing() {
	local shards
	locked_pool raid5 d{1..3}
	seeded_tree 1 source 8 1M
	pool_mount tank.conf mnt --passphrase-file pass
	cp -a source mnt/data
	sync mnt/data
	echo second >second
	echo third >third
	expect_error 1 "wrong passphrase" \
		ncfs passphrase mnt --passphrase-file third --new-passphrase-file second
	expect_status 0 ncfs passphrase mnt --passphrase-file pass --new-passphrase-file second
	ncfs set tank.conf memory=77M >/dev/null
	pool_unmount mnt
	shards=$(cksum d?/s??/*)
	mv d3 away
	expect_error 0 "d3 is back.*old passphrase" \
		ncfs passphrase tank.conf --passphrase-file second --new-passphrase-file third
	mv away d3
	expect_equal "$(cksum d?/s??/*)" "$shards" "the shards"
	! grep -q 77M d?/label* || fail "the notes can be read"

	rm tank.conf
	index_delete
	expect_error 1 "encrypted" ncfs import tank.conf d{1..3} </dev/null
	expect_error 1 "wrong passphrase" ncfs import tank.conf d{1..3} --passphrase-file pass
	expect_error 1 "changed since" ncfs import tank.conf d{1..3} --passphrase-file second
	expect_status 0 ncfs import tank.conf d{1..3} --passphrase-file third
	expect_equal "$(ncfs get tank.conf memory) $(ncfs get tank.conf encrypted)" "77M yes"
	pool_mount tank.conf mnt --passphrase-file third
	expect_same source mnt/data
	pool_unmount mnt
	expect_status 0 ncfs destroy tank.conf --yes </dev/null
}

test_a_plain_pool_cannot_pose_as_one() {
	small_pool raid1 d1 d2
	expect_pool .encrypted false
	echo "$secret" >pass
	mkdir mnt
	expect_error 1 "not encrypted" ncfs passphrase tank.conf </dev/null
	expect_refusal 2 "create --encrypt" ncfs set tank.conf encrypted=yes
	pool_set encrypted yes
	pool_set passphrase-file pass
	expect_refusal 1 "not encrypted" ncfs mount tank.conf mnt
}

test_status_needs_none() {
	local seen='"\(.state) \(.tolerates) \(.encrypted) \(.locked)"' full
	locked_pool raid6 d{1..4}
	pool_mount tank.conf mnt --passphrase-file pass
	seeded_bytes 1 1000001 >mnt/file
	expect_pool "$seen" "healthy 2 true false"
	pool_unmount mnt
	full=$(ncfs status tank.conf --json --passphrase-file pass |
		jq -c '[.segments, .features]')
	expect_pool "$seen" "healthy 2 true true"
	expect_field '[.segments, .features]' "$full"
	expect_field .space.used_bytes 1048576

	mv d1 away
	expect_pool "$seen" "degraded 1 true true"
	mount_as_job --passphrase-file pass
	seeded_bytes 2 1M >mnt/more
	sync mnt/more
	crash_job
	mv away d1
	expect_pool "$seen" "degraded 1 true true"
	expect_status 0 ncfs-repair tank.conf --passphrase-file pass
	expect_pool "$seen" "healthy 2 true true"
	rm -r d{1..3}
	expect_pool .state failed
}

test_keys_are_locked_and_never_dumped() {
	locked_pool raid1 d1 d2
	ulimit -Sc hard
	mount_as_job --passphrase-file pass
	expect_match "$(grep 'core file' "/proc/$daemon/limits")" "size +0 +0 "
	# A sanitizer makes mlock() do nothing, and has too much memory to read.
	if ! ldd "$(command -v ncfs)" | grep -q san && ! grep -qa __sanitizer "$(command -v ncfs)"; then
		expect_match "$(as_root grep VmFlags "/proc/$daemon/smaps")" " lo [a-z ]*dd"
		as_root python3 - "$daemon" "$secret" <<-'EOF'
			import sys
			pid, secret = sys.argv[1], sys.argv[2].encode()
			seen = b''
			with open(f'/proc/{pid}/mem', 'rb', 0) as memory:
			    for line in open(f'/proc/{pid}/maps'):
			        span, mode = line.split()[:2]
			        start, end = (int(x, 16) for x in span.split('-'))
			        if mode == 'rw-p':
			            memory.seek(start)
			            seen += memory.read(end - start)
			assert b'tank.conf' in seen and secret not in seen
		EOF
	fi
	pool_unmount mnt
}

# forge DIRECTORY: changes a block of each shard so that its CRC stays.
forge() {
	python3 - "$1"/s??/* <<-'EOF'
		import sys
		for path in sys.argv[1:]:
		    with open(path, 'r+b') as file:
		        at = file.seek(0, 2) // 2 // 64 * 64
		        file.seek(at)
		        word = int.from_bytes(file.read(5), 'little') ^ 0x105ec76f1
		        file.seek(at)
		        file.write(word.to_bytes(5, 'little'))
	EOF
}

node_repair() {
	expect_status 0 ncfs-repair tank.conf --topology tandem --json --replace "$@"
	[[ $stderr != *"through this host"* ]] || fail "the nodes did not code"
}

test_nodes_code_without_the_key() {
	local layout size
	seeded_tree 1 source 8 2M
	for layout in lrc:7,3 rs:4+3; do
		nodes_start 9
		locked_pool $layout --key key "${nodes[@]:0:7}"
		pool_set passphrase-file pass
		pool_mount tank.conf mnt
		cp -a source mnt/data
		pool_unmount mnt
		pool_mount tank.conf mnt
		size=$(node_bytes "${nodes[0]}")
		backend_lose "${nodes[0]}"
		node_repair "${nodes[0]}" "${nodes[7]}"
		expect_equal "$(node_bytes "${nodes[7]}")" "$size" "what was rebuilt"
		# The host has read what the node made, and none of what went into it.
		expect_pool "[.backends[] | select(.address == \"${nodes[7]}\") |
			.bytes_read > 0.9 * $size][0]" true
		expect_json .blocks_bad 0 ncfs scrub tank.conf --json

		# The nodes cannot tell, and sum the forged blocks into the new shards.
		forge "${node_dir[${nodes[2]}]}"
		backend_lose "${nodes[1]}"
		node_repair "${nodes[1]}" "${nodes[8]}"
		expect_status 0 ncfs scrub tank.conf
		expect_pool "[.backends[] | select(.checksum_errors > 0) | .address] |
			join(\" \")" "${nodes[2]}"
		pool_unmount mnt
		node_stop "${nodes[2]}"
		node_stop "${nodes[3]}"
		node_stop "${nodes[4]}"
		pool_check tank.conf source
		nodes_stop
		rm tank.conf
	done
}

run_tests "$@"
