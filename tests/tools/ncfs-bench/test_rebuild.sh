#!/bin/bash
# ncfs-bench rebuild and tracking, through real mounts.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../../support/lib.sh"

require_fuse
tiny=(--size-per-node 256K --block-size 4K --segment-size 64K --runs 1 --dir pools)

expect_tidy() {
	expect_equal "$(ls pools)" ''
	expect_status 1 grep -F "$PWD/pools" /proc/mounts
}

test_both_orders_rebuild_the_same_bytes() {
	expect_json .disk_model hdd ncfs-bench rebuild "${tiny[@]}" --disk-model hdd --json
	expect_field '[.sequential, .hot | .rebuild_seconds, .throughput_mib_s,
		.mean_ms, .p99_ms, .good_requests, .bad_requests | type] | unique' '["number"]'
	expect_field '[.segments, .sequential.segments, .hot.segments]' '[10,10,10]'
	expect_field '.hot.bytes_written == .sequential.bytes_written' true
	# No read can beat the model: 4 KiB at 150 MB/s.
	expect_between "$(jq .hot.mean_ms <<<"$stdout")" 0.027 infinite
	expect_tidy
}

test_the_other_arms_run_beside_them() {
	expect_json .bad_request wait ncfs-bench rebuild "${tiny[@]}" --disk-model hdd \
		--layout raid5 --alpha 2 --hot-layout mirror:2 --bad-request wait --slow 50 \
		--also baseline,dtemp,plain,order,priority --timeline course.svg --json
	expect_field '[.baseline, .dtemp, .plain, .order, .priority | .hot_bytes] | unique' '[0]'
	expect_field '[.sequential, .hot, .healthy, .slow | .hot_bytes > 0] | unique' '[true]'
	expect_field '[.healthy, .slow | .throughput_mib_s, .mean_ms, .p99_ms | . > 0] | unique' '[true]'
	expect_field '[.baseline, .plain, .sequential | .jumps] | unique' '[0]'
	expect_field '.dtemp.jumps > 0' true
	expect_field .healthy.rebuild_seconds null
	expect_match "$(<course.svg)" 'seconds since the rebuild began.*</svg>$'
	expect_tidy
}

test_a_sweep_has_every_combination() {
	expect_status 0 ncfs-bench rebuild "${tiny[@]}" --nodes 7 --alpha 0,1 \
		--layout lrc:7,3,RAID6 --csv --plot sweep.svg
	expect_equal "$(grep -c '^"lrc:7,3",7,[01],' <<<"$stdout")" 4
	expect_equal "$(grep -c '^raid6,7,[01],' <<<"$stdout")" 4
	expect_match "$(<sweep.svg)" 'No disk model.*>raid6, alpha 1<.*</svg>$'
}

test_a_trace_is_played_and_its_name_stays_text() {
	ncfs-bench trace --size 4M --files 2 --requests 50 >'<a&b>'
	expect_status 0 ncfs-bench rebuild "${tiny[@]}" --trace '<a&b>' \
		--disk-model hdd --one-disk --rate 5 --plot trace.svg
	expect_match "$stdout" 'Modelled hard disk, one for all.*sequential.*hot.*gain'
	expect_match "$(<trace.svg)" '&#60;a&#38;b&#62;'
}

test_wrong_settings_are_refused_before_any_run() {
	expect_error 2 'no redundancy' ncfs-bench rebuild --layout embr,raid0
	expect_error 2 raid6 ncfs-bench rebuild --layout raid6 --nodes 4,3
	expect_error 2 'fewer losses' ncfs-bench rebuild --layout raid6 --hot-layout mirror:2
	expect_error 2 "not 'hot'" ncfs-bench rebuild --also plain,hot
	expect_error 2 alpha ncfs-bench rebuild --alpha 1,
	expect_error 2 'multiple of 4K' ncfs-bench rebuild --block-size 5000
	expect_error 2 size-per-node ncfs-bench rebuild --size-per-node 1K
	expect_error 1 'cannot write the plot' ncfs-bench rebuild --plot no/such.svg
	expect_error 1 'is free|has .* free' ncfs-bench rebuild --size-per-node 1000T
}

test_an_interrupt_leaves_nothing_behind() {
	local pid status=0
	ncfs-bench rebuild "${tiny[@]}" --disk-model hdd --runs 1000 2>errors &
	pid=$!
	wait_until 60 grep -qF "$PWD/pools" /proc/mounts
	kill -TERM "$pid"
	wait "$pid" || status=$?
	expect_equal "$status" 1
	expect_match "$(<errors)" interrupted
	expect_tidy
}

test_tracking_reports_its_costs() {
	expect_json '.tracked_mib_s > 0 and .untracked_mib_s > 0' true \
		ncfs-bench tracking --rounds 2 --segments 65536 --dir pools --json
	expect_field '.bytes_per_segment < 36 and .step_moves < 2 * 16' true
	expect_tidy
}

run_tests "$@"
