#!/bin/bash
# This build and version 0.1, which it builds from the history, take turns with
# one pool. And it frees the pools that version 0.1 leaves stuck.

# shellcheck source=tests/support/pools.sh
. "$(dirname "$0")/../support/pools.sh"

release=e87e94eeb4d0bfa5c71eb2f25d36eebfadf06fcc
mkdir "$scratch/release"
git -C "$source_root" archive $release | tar -x -C "$scratch/release"
meson setup -Dtests=disabled "$scratch/release"{/build,} >/dev/null
ninja -C "$scratch/release/build" >/dev/null

# released COMMAND...: with the programs of version 0.1.
released() {
	local tools=$scratch/release/build/tools
	PATH=$tools/ncfs:$tools/ncfs-repair:$PATH "$@"
}

# take_turn NAME END: checks the files so far, adds one, and ends the mount.
take_turn() {
	pool_mount tank.conf mnt
	expect_same source mnt/data
	seeded_bytes "$1" 300K | tee "source/turn$1" >"mnt/data/turn$1"
	sync "mnt/data/turn$1"
	"$2" mnt
}

test_it_refuses_a_feature_by_name() {
	released filled_pool raid6 d{1..5}
	released pool_unmount mnt
	pool_mount tank.conf mnt
	cp mnt/data/big mnt/copy
	pool_unmount mnt
	released pool_check tank.conf source
	expect_status 0 ncfs snapshot create tank.conf first
	expect_refusal 1 'feature "snapshots"' released ncfs mount tank.conf mnt
	pool_check tank.conf source

	mkdir new && cd new
	filled_pool raid5 d{1..3}
	cp mnt/data/big mnt/clone
	pool_unmount mnt
	expect_refusal 1 'feature "clones"' released ncfs mount tank.conf mnt
}

test_both_write_one_pool_in_turn() {
	local turn=0 end away
	released filled_pool raid6 d{1..5}
	released pool_unmount mnt
	for away in "" d2 d4; do
		for end in pool_unmount pool_crash; do
			[[ ! $away ]] || mv "$away" away
			take_turn $((++turn)) $end
			[[ ! $away ]] || mv away "$away"
			released take_turn $((++turn)) $end
			[[ ! $away ]] || mv "$away" away
			released take_turn $((++turn)) $end
			[[ ! $away ]] || mv away "$away"
			take_turn $((++turn)) $end
		done
	done
	expect_status 0 ncfs-repair tank.conf --replace d1 d6
	expect_status 0 ncfs convert tank.conf --layout raid5
	expect_status 0 released ncfs scrub tank.conf
	released pool_check tank.conf source
}

test_it_reads_deltas_and_leaves_no_index_to_mistake() {
	local turn end
	released filled_pool raid6 d{1..5}
	mkdir source/many mnt/data/many
	touch {source,mnt/data}/many/{1..6000}
	released pool_unmount mnt
	for end in pool_unmount pool_crash; do
		for turn in {1..9}; do
			pool_mount tank.conf mnt
			rm -f {source,mnt/data}/many/"$turn"1?
			pool_unmount mnt
			take_turn "$turn" $end
		done
		compgen -G 'd1/journal-cccc*' >/dev/null || fail "there is no delta"
		released take_turn 10 $end
		take_turn 11 pool_unmount
	done
	expect_status 0 released ncfs scrub tank.conf
	released pool_check tank.conf source
}

test_each_keeps_the_other_out() {
	small_pool raid5 d{1..3}
	cp tank.conf other.conf
	mkdir second
	pool_mount tank.conf mnt
	expect_error 1 "already|in use" released ncfs mount other.conf second
	pool_unmount mnt
	released pool_mount tank.conf mnt
	expect_error 1 "already|in use" ncfs mount other.conf second
}

test_it_carries_the_history_and_knows_the_layout() {
	filled_pool raidz1 d{1..3}
	expect_status 0 ncfs scrub mnt
	pool_crash mnt
	released take_turn 1 pool_unmount
	expect_status 0 released ncfs add tank.conf d4
	expect_pool .width 4
	index_delete
	expect_status 0 ncfs history tank.conf
	expect_match "$stdout" "ncfs create.*ncfs scrub"
}

test_new_commands_meet_its_mount() {
	local command
	released filled_pool raid5 d{1..4}
	expect_json '.pools[0].state' healthy ncfs list --json
	expect_status 0 ncfs status
	expect_status 0 ncfs status mnt --watch --count 2 --interval 0.1
	expect_match "$stdout" "no map"
	expect_json '.backends[0] | [.read_bytes_per_second, .queue]' '[0,null]' \
		ncfs iostat mnt --json
	sync mnt
	for command in history "scrub --cancel" "repair --cancel" "add d9 --dry-run" \
		"remove d1 --dry-run" "convert --layout raid6 --dry-run"; do
		read -ra command <<<"$command"
		expect_refusal 1 "too old" ncfs "${command[0]}" mnt "${command[@]:1}"
	done
	expect_refusal 1 "mounted" ncfs destroy mnt --yes
	cp tank.conf alias.conf
	expect_refusal 1 "in use" ncfs destroy alias.conf --yes
	expect_error 0 "remount" ncfs set mnt spare-after=1h
	expect_error 0 "remount" ncfs add mnt --spare spare
	expect_status 0 ncfs convert mnt --layout raidz2

	ncfs replace mnt d1 d5 --limit 1M &
	wait_until 30 pool_is '.rebuild.segments_done > 0'
	expect_error 1 "too old" ncfs replace mnt --cancel
	wait $!
	expect_members d2 d3 d4 d5
	pool_unmount mnt
	expect_survives source
}

test_a_copy_that_it_mounted_does_not_overrule() {
	local i
	released filled_pool raid5 d{1..3}
	released pool_unmount mnt
	for i in 1 2 3; do cp -a "d$i" "k$i"; done
	released ncfs import copy.conf k{1..3}
	released take_turn 1 pool_unmount
	for i in 1 2 3; do
		released pool_mount copy.conf mnt
		released pool_unmount mnt
	done
	expect_error 1 "two histories" ncfs import mixed.conf d1 k2 d3
}

# Metadata that does not compress, and then changes until they fail.
crowd() {
	python3 -c '
import os
for i in range(3500): os.symlink(os.urandom(2000).hex(), "mnt/l%d" % i)'
}

touch_until_stuck() {
	python3 -c '
import errno, os
log = os.open("mnt/log", os.O_WRONLY)
for i in range(60000):
    try:
        os.utime("mnt/log", (i, i))
        if i > 15000: os.write(log, b"x")
        if i % 200 == 0: os.fsync(log)
    except OSError as error:
        if error.errno != errno.ENOSPC: break'
}

test_a_label_full_of_journals_is_freed() {
	local disk
	tmpfs_mount 32M d{1..3}
	released filled_pool raid5 d{1..3}
	: >mnt/log
	crowd
	released pool_unmount mnt
	released pool_mount tank.conf mnt
	for disk in d{1..3}; do
		fallocate -l $(($(df --output=avail "$disk" | tail -n1) - 6144))K "$disk/other"
	done
	touch_until_stuck
	released pool_crash mnt
	expect_between "$(find d? -name 'journal-*' -printf '%f\n' | sort -u | wc -l)" 128 999 "journals"
	pool_mount tank.conf mnt
	rm mnt/l1
	sync mnt
	rm d?/other
	wait_until 30 cp source/big mnt/again
	pool_unmount mnt
	released take_turn 1 pool_unmount
}

run_tests "$@"
