#!/bin/bash
# Prints the CPU time of the placement solvers, and how far the genetic one is
# from the optimum. Takes about half a minute. Run it with ncfs-plan on the PATH.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

# costs KIND NODES BLOCKS: seeded, into costs.csv.
costs() {
	seeded_bytes 1 $(($2 * ($3 + 1) * 2)) | od -An -v -tu2 -w$((2 * $3 + 2)) |
		awk -v kind="$1" '{
			for (b = 2; b <= NF; b++) {
				if (NR == 1) weight[b] = 1 + $b % 1000
				if (kind == "random") cost = 1 + $b % 100
				if (kind == "skewed") cost = $1 % 100 + $b % 21
				if (kind == "by-node") cost = 1 + $1 % 1000
				if (kind == "product") cost = (1 + $1 % 1000) * weight[b]
				printf "%d%s", cost, b < NF ? "," : "\n"
			}
		}' >costs.csv
}

# solve COPIES [OPTION...]: sets $cost and $seconds, which is user plus system.
solve() {
	local TIMEFORMAT='%U + %S'
	{ time ncfs-plan fr --costs costs.csv --json --copies "$@" >plan.json; } 2>time.txt
	cost=$(jq .cost plan.json)
	seconds=$(awk '{ printf "%.3f", $1 + $3 }' time.txt)
}

# compare KIND NODES BLOCKS COPIES
compare() {
	local optimum line
	costs "$1" "$2" "$3"
	solve "$4"
	optimum=$cost line="| $1, $2 × $3, $4 copies | $seconds s"
	solve "$4" --method genetic
	expect_between "$cost / $optimum" 1 1.02
	line+=" | $seconds s | $(jq -n "($cost / $optimum - 1) * 1e4 | round / 100")%"
	solve "$4" --method genetic --no-local-search
	echo "$line | $(jq -n "($cost / $optimum - 1) * 100 | round")% |"
}

test_genetic() {
	echo '| costs | exact | genetic | above the optimum | with no local search |'
	compare random 10 50 4
	compare skewed 12 40 3
	compare random 50 125 2
}

test_large() {
	local kind
	for kind in random skewed by-node product; do
		costs $kind 200 2000
		solve 3
		echo "| $kind, 200 × 2000, 3 copies | $seconds s |"
	done
}

run_tests "$@"
