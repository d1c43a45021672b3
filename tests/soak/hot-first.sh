#!/bin/bash
# What hot order must achieve, at full size. It needs a quiet machine.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

require_fuse

measure() {
	expect_status 0 ncfs-bench "$@" --dir pools --json
	note "$(jq -c 'del(.hot.runs, .sequential.runs)' <<<"$stdout")"
}

expect_figure() {
	expect_between "$(jq "$1" <<<"$stdout")" "$2" "$3" "$1"
}

test_few_requests_are_bad() {
	measure rebuild --layout embr --nodes 4 --alpha 1 --runs 10
	expect_figure .segments 256 infinite
	expect_figure .hot.bad_percent 0 20
	expect_figure .sequential.bad_percent 42 58
}

# One worker, as in the paper. Its gain in throughput is out of reach: see
# docs/rebuild.md.
test_busy_disks_gain_more_time_than_in_the_paper() {
	measure rebuild --disk-model hdd --layout raid6 --nodes 6 --workers 1 \
		--rate 450 --runs 6
	expect_figure .gain_percent.rebuild_time 33.17 100
	expect_figure .gain_percent.mean_time 37.77 100
}

test_it_is_no_slower_with_no_model() {
	local alpha
	for alpha in 1 0; do
		measure rebuild --layout raid6 --alpha "$alpha" --runs 10
		expect_figure .gain_percent.rebuild_time -10 100
		expect_figure .gain_percent.mean_time -10 100
	done
}

test_tracking_is_cheap() {
	measure tracking
	expect_figure .cost_percent -infinite 2
	expect_figure .bytes_per_segment 0 36
	expect_figure .step_moves 0 '2 * (10000000 | log2)'
}

run_tests "$@"
