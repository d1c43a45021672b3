#!/bin/bash
# Compression through the commands: create, set, convert, status, du and df.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../../support/lib.sh"

require_fuse

# fill OPTION...: 4 MiB of text, half of it in small files. Left mounted.
fill() {
	mkdir source
	seq -f 'line %010.0f' 131072 >source/large
	split -b 10000 source/large source/small-
	expect_status 0 ncfs create tank.conf --layout raid6 --segment-size 1M "$@" d{1..6}
	pool_mount tank.conf mnt
	cp -r source mnt/data
	pool_unmount mnt
	pool_mount tank.conf mnt
}

shard_kib() {
	du -ck --apparent-size d?/s*/* | awk 'END { print $1 }'
}

# expect_ratio LOW HIGH: in status, and on the disks.
expect_ratio() {
	expect_status 0 ncfs status tank.conf --json
	expect_between "$(jq .compression_ratio <<<"$stdout")" "$1" "$2" ratio
	expect_between "1.5 * 4096 / $(shard_kib)" "$1 * 0.9" "$2" "ratio on the disks"
}

test_create_compresses_and_import_remembers() {
	fill --compress ZSTD:1
	expect_ratio 4 100
	expect_field '[.features, .compress]' '[["compression"],"ZSTD:1"]'
	expect_status 0 ncfs status mnt
	expect_match "$stdout" 'compress ZSTD:1: the ratio is [0-9.]+, which saves 3\.'
	expect_status 0 ncfs status mnt --prometheus
	expect_match "$stdout" ncfs_pool_compression_ratio
	expect_equal "$(du -k mnt/data/large | cut -f1)" 2048 du
	expect_between "$(df -k --output=used mnt | tail -n1)" 1 1024 df
	pool_unmount mnt
	rm tank.conf
	expect_status 0 ncfs import tank.conf d{1..6}
	expect_equal "$(ncfs get tank.conf compress)" ZSTD:1
	rm -r d2 d5
	pool_check tank.conf source
}

test_it_is_off_until_set_and_then_for_new_data() {
	fill
	expect_ratio 1 1
	expect_field '[.features, .compress]' '[[],"none"]'
	expect_status 0 ncfs set mnt compress=zstd
	cat source/large source/large >mnt/more
	expect_status 0 ncfs set mnt compress=none
	sync mnt
	expect_status 0 ncfs status mnt --json
	expect_between "$(jq .compression_ratio <<<"$stdout")" 1.6 2
	pool_crash mnt
	pool_mount tank.conf mnt
	cat source/large source/large | cmp - mnt/more
}

test_convert_applies_it_and_takes_it_off() {
	fill
	expect_status 0 ncfs snapshot create mnt before
	expect_status 0 ncfs convert mnt --compress zstd:5 --dry-run
	expect_ratio 1 1
	expect_field .compress none
	expect_status 0 ncfs convert mnt --compress zstd:5
	expect_ratio 4 100
	expect_field .compress zstd:5
	expect_same source mnt/.ncfs/snapshot/before/data
	expect_json .bytes_written 0 ncfs convert mnt --json
	pool_unmount mnt
	expect_status 0 ncfs set tank.conf compress=none
	expect_status 0 ncfs convert tank.conf --layout rs:4+2
	expect_ratio 4 100
	expect_status 0 ncfs convert tank.conf
	expect_ratio 1 1
	expect_status 0 ncfs set tank.conf compress=zstd
	expect_status 0 ncfs convert tank.conf --layout rs:4+2
	expect_ratio 4 100
	expect_status 0 ncfs convert tank.conf --layout raid6 --compress none
	expect_ratio 1 1
	pool_check tank.conf source
}

test_a_pool_holds_more_than_its_size_and_says_why_it_must() {
	tmpfs_mount 8M d1 d2 d3
	expect_status 0 ncfs create tank.conf --layout raid5 --segment-size 256K --compress zstd d{1..3}
	pool_mount tank.conf mnt
	seq -f 'line %010.0f' 2000000 | tee text >mnt/text
	sync mnt
	expect_error 1 'needs .* more' ncfs convert mnt --compress none
	expect_equal "$(ncfs get tank.conf compress)" zstd
	cmp text mnt/text
}

test_clients_go_on_while_it_converts() {
	local how clients
	fill --compress zstd:1
	fio --name=clients --directory=mnt --numjobs=3 --size=4M --loops=4 --rw=randwrite \
		--bsrange=1k-64k --bs_unaligned --fsync=50 --buffer_compress_percentage=60 \
		--refill_buffers --verify=crc32c --verify_backlog=64 --output=fio.log &
	clients=$!
	for how in none zstd:2 none zstd:1; do
		expect_status 0 ncfs convert mnt --compress "$how"
	done
	wait "$clients" || fail "$(<fio.log)"
	expect_status 0 ncfs scrub mnt
	expect_same source mnt/data
}

test_a_wrong_name_or_level_is_refused() {
	local how
	expect_status 0 ncfs create tank.conf --layout raid5 d{1..3}
	for how in lz4 zstd:0 zstd:20 zstd: zstd:x; do
		expect_error 2 'zstd:1 to zstd:19' ncfs create no.conf --layout raid5 --compress "$how" n{1..3}
		expect_error 2 'zstd:1 to zstd:19' ncfs set tank.conf "compress=$how"
		expect_error 2 'zstd:1 to zstd:19' ncfs convert tank.conf --compress "$how"
	done
	[[ ! -e no.conf && ! -e n1 ]] || fail "a refusal left something behind"
	expect_error 2 'layout.* is required' ncfs convert tank.conf
	expect_error 2 'needs --layout' ncfs convert tank.conf --compress zstd --block-size 4K
	expect_json .features '[]' ncfs status tank.conf --json
}

run_tests "$@"
