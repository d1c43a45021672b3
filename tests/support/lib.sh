# shellcheck shell=bash
# What every script test starts from:
#
#	# shellcheck source=tests/support/lib.sh
#	. "$(dirname "$0")/lib.sh"
#
#	test_reads_back() {
#		pool_create tank.conf raid5 d{1..4}
#		pool_mount tank.conf mnt
#		seeded_bytes 1 1M >mnt/file
#		expect_json .state healthy ncfs status tank.conf --json
#	}
#	run_tests "$@"
#
# A script runs in an empty directory under $TMPDIR, with an index cache of its
# own, and stops at the first command that fails. When it ends, its mounts and
# processes go, and a sanitizer report from any of them fails it.
# NCFS_TEST_KEEP=1 leaves the files. pool_mount adds the options in
# NCFS_TEST_OPTIONS to its own.

set -Eeuo pipefail
shopt -s inherit_errexit

# A container or a service that starts meanwhile takes a copy of every mount that
# it sees, and a copy keeps a pool open. So root's mounts are out of sight.
if ((EUID == 0)) && [[ ! ${NCFS_TEST_APART:-} ]] && unshare --mount true 2>/dev/null; then
	# shellcheck disable=SC2016
	NCFS_TEST_APART=1 exec unshare --mount bash -c '
		umount -aiclt fuse.ncfs,fuseblk.ncfs
		exec bash "$@"' - "$0" "$@"
fi

source_root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
scratch=$(realpath "$(mktemp -d -t ncfs-test.XXXXXX)")
readonly source_root scratch
exit_hooks=()

# Processes inherit NCFS_TEST_OWNER, so a daemon is still known to be ours.
export source_root LC_ALL=C NCFS_TEST_OWNER=$scratch
export NCFS_CACHE_DIR=$scratch/cache PATH=$PATH:/usr/sbin:/sbin
export ASAN_OPTIONS=${ASAN_OPTIONS:-}:log_path=$scratch/reports/asan
export UBSAN_OPTIONS=${UBSAN_OPTIONS:-}:log_path=$scratch/reports/ubsan
export TSAN_OPTIONS=${TSAN_OPTIONS:-}:log_path=$scratch/reports/tsan

# Nothing may fall back on the user's own buckets, or on a public endpoint.
unset "${!AWS_@}"
export AWS_ENDPOINT_URL=http://127.0.0.1:1 no_proxy='*'
export AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null

# Assertions

note() {
	printf '# %s\n' "$*" >&2
}

fail() {
	local i
	printf 'FAILED: %s\n' "$*" >&2
	for ((i = 1; i < ${#BASH_SOURCE[@]}; i++)); do
		echo "  at ${BASH_SOURCE[i]##*/}:${BASH_LINENO[i - 1]}" >&2
	done
	exit 1
}

# run COMMAND...: sets $status, $stdout and $stderr, and never fails.
run() {
	local files=$scratch/output.$BASHPID
	status=0
	"$@" >"$files.1" 2>"$files.2" || status=$?
	stdout=$(<"$files.1") stderr=$(<"$files.2")
	rm "$files.1" "$files.2"
}

# expect_status STATUS COMMAND...: like run.
expect_status() {
	run "${@:2}"
	[[ $status == "$1" ]] ||
		fail "'${*:2}' exited with $status, not $1: $stderr"
}

# expect_error STATUS REGEX COMMAND...: standard error matches REGEX.
expect_error() {
	expect_status "$1" "${@:3}"
	expect_match "$stderr" "$2"
}

# expect_equal GOT WANT [WHAT]
expect_equal() {
	[[ $1 == "$2" ]] || fail "${3:-the value} is '$1', not '$2'"
}

# expect_match TEXT REGEX
expect_match() {
	[[ $1 =~ $2 ]] || fail "'$1' does not match '$2'"
}

# expect_between NUMBER LOW HIGH [WHAT]: each is a jq expression, such as 7/3.
expect_between() {
	jq -ne "($1) >= ($2) and ($1) <= ($3)" >/dev/null ||
		fail "${4:-the value} is $1, not between $2 and $3"
}

# expect_field FILTER WANT: looks into the JSON that the last run printed.
expect_field() {
	local got
	got=$(jq -cr "$1" <<<"$stdout") || fail "no $1 in '$stdout'"
	expect_equal "$got" "$2" "$1"
}

# expect_json FILTER WANT COMMAND...: the exit status is left in $status.
expect_json() {
	run "${@:3}"
	[[ $stdout ]] || fail "'${*:3}' printed nothing: $stderr"
	expect_field "$1" "$2"
}

# expect_same A B: two files, or two trees, have the same contents.
expect_same() {
	diff -rq --no-dereference "$1" "$2" >&2 || fail "$2 differs from $1"
}

# wait_until SECONDS COMMAND...
wait_until() {
	local deadline=$((SECONDS + $1))
	until "${@:2}"; do
		((SECONDS <= deadline)) || fail "waited $1 s for '${*:2}'"
		sleep 0.05
	done
}

# The machine

# as_root PROGRAM ARGUMENT...: keeps the test's environment.
as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		sudo -E env PATH="$PATH" "$@"
	fi
}

require_fuse() {
	[[ -c /dev/fuse ]] ||
		fail "FUSE is missing: there is no /dev/fuse (modprobe fuse)"
	(: <>/dev/fuse) 2>/dev/null ||
		fail "FUSE is missing: $(id -un) may not open /dev/fuse"
	command -v fusermount3 >/dev/null ||
		fail "FUSE is missing: there is no fusermount3 (package fuse3)"
}

# kernel_has VERSION WHAT: says so if this one is older.
kernel_has() {
	printf '%s\n' "$1" "$(uname -r)" | sort -VC && return
	note "skipped: $2 needs Linux $1"
	return 1
}

# tmpfs_mount SIZE DIRECTORY...: a small disk for each.
tmpfs_mount() {
	local directory
	for directory in "${@:2}"; do
		mkdir -p "$directory"
		as_root mount -t tmpfs -o "size=$1,uid=$EUID,mode=755" \
			ncfs-test "$directory"
	done
}

# Prints a loopback port that nothing uses, below those the kernel hands out.
free_port() {
	local port
	while port=$((10000 + SRANDOM % 20000)); do
		grep -qs ":$(printf %04X $port) " /proc/net/tcp{,6} || break
	done
	echo $port
}

# is_listening PORT
is_listening() {
	grep -Eqs ":$(printf %04X "$1") 0+:0000 0A" /proc/net/tcp{,6}
}

# Processes

# Prints the id of each program that this test started and that still runs.
own_pids() {
	local marker=NCFS_TEST_OWNER=$scratch
	(
		unset NCFS_TEST_OWNER
		grep -lsxzF "$marker" /proc/[0-9]*/environ | cut -d/ -f3
	) || true
}

# has_ended PID
has_ended() {
	! grep -qs '^State:.[^ZX]' /proc/"$1"/task/*/status
}

# daemon_pid MOUNTPOINT: spell it as it was given to the mount, and from the
# same directory, since an earlier case may have left one of that name.
daemon_pid() {
	local pid
	for pid in $(own_pids); do
		if grep -qsx ncfs "/proc/$pid/comm" &&
			grep -qsxzF -- "$1" "/proc/$pid/cmdline" &&
			grep -qsxzF -- "PWD=$PWD" "/proc/$pid/environ" &&
			[[ $(readlink "/proc/$pid"/fd/*) == */dev/fuse* ]]; then
			echo "$pid"
			return
		fi
	done
	fail "no daemon serves $1"
}

# Data

# seeded_bytes SEED SIZE: incompressible, and the same each time. SIZE: 100, 4K.
seeded_bytes() {
	head -c "$2" /dev/zero | openssl enc -aes-128-ctr -iv "$(printf %032d 0)" \
		-K "$(printf %032x "$1")"
}

# seeded_tree SEED DIRECTORY [FILES [BIG-SIZE]]: small files in folders, an
# empty one, links, and a file "big". By default 40 files and 3M.
seeded_tree() {
	local i size
	mkdir -p "$2"/{0..3}/deep
	seeded_bytes "$1" "${4:-3M}" >"$2/big"
	seeded_bytes $(($1 + (1 << 32))) $((${3:-40} * 20000)) |
		for ((i = 0; i < ${3:-40}; i++)); do
			size=$(((i + $1) * 7919 % 20000 + 1))
			head -c $size >"$2/$((i % 4))/file-$i"
			((i + 1 < ${3:-40})) || cat >/dev/null
		done
	: >"$2/0/deep/empty"
	echo "$1" >"$2/1/deep/a name with spaces"
	ln -f "$2/1/deep/a name with spaces" "$2/hardlink"
	ln -sf big "$2/symlink"
}

# Pools

# pool_create POOL LAYOUT [OPTION | BACKEND]...
pool_create() {
	expect_status 0 ncfs create "$1" --layout "$2" "${@:3}"
}

# pool_mount POOL MOUNTPOINT [OPTION...]
pool_mount() {
	require_fuse
	mkdir -p "$2"
	expect_status 0 ncfs mount "$@" ${NCFS_TEST_OPTIONS:+-o "$NCFS_TEST_OPTIONS"}
}

# pool_unmount MOUNTPOINT
pool_unmount() {
	local source
	[[ ${NCFS_TEST_APART:-} ]] || source=$(findmnt -fno SOURCE "$1") || true
	run ncfs umount "$1"
	if [[ ${source:-} && $stderr == *"mounted elsewhere"* ]] &&
		! findmnt -S "$source" >/dev/null; then
		run ncfs umount --force "$source"
	fi
	[[ $status == 0 ]] || fail "'ncfs umount $1' exited with $status: $stderr"
}

# pool_crash MOUNTPOINT: kills the daemon, and clears the dead mount away.
pool_crash() {
	local pid
	pid=$(daemon_pid "$1")
	kill -KILL "$pid"
	wait_until 30 has_ended "$pid"
	fusermount3 -uz "$1"
}

index_delete() {
	rm -rf "$NCFS_CACHE_DIR"
}

# pool_check POOL SOURCE: with no index, the pool's /data equals SOURCE.
pool_check() {
	index_delete
	pool_mount "$1" check.mnt
	expect_same "$2" check.mnt/data
	pool_unmount check.mnt
}

# backend_lose ADDRESS destroys a backend, and backend_spare ADDRESS prints an
# empty one to replace it. Redefine both for backends that are no directories.
backend_lose() {
	rm -r "$1"
}

backend_spare() {
	echo "$1.new"
}

# pool_cycle POOL SOURCE LOSSES BACKEND...: the main job, on an unmounted pool.
# Copies SOURCE to /data, loses the first LOSSES backends, reads, repairs, loses
# the next LOSSES, and reads again. Leaves the repair's JSON in repair.json.
pool_cycle() {
	local pool=$1 source=$2 losses=$3 backend replacements=()
	shift 3
	pool_mount "$pool" cycle.mnt
	cp -aT "$source" cycle.mnt/data
	pool_unmount cycle.mnt

	for backend in "${@:1:losses}"; do
		backend_lose "$backend"
		replacements+=(--replace "$backend" "$(backend_spare "$backend")")
	done
	expect_json .state degraded ncfs status "$pool" --json
	pool_check "$pool" "$source"

	expect_status 0 ncfs-repair "$pool" "${replacements[@]}" --json
	echo "$stdout" >repair.json
	expect_json .state healthy ncfs status "$pool" --json

	for backend in "${@:losses+1:losses}"; do
		backend_lose "$backend"
	done
	pool_check "$pool" "$source"
}

# Start and end

# run_tests [NAME...]: runs each function test_NAME, by default all in the order
# of their names, each in an empty directory.
run_tests() {
	local name names=("$@")
	(($#)) || mapfile -t names < <(compgen -A function test_)
	((${#names[@]})) || fail "there is no test"
	for name in "${names[@]#test_}"; do
		note "$name"
		mkdir "$scratch/work/$name"
		cd "$scratch/work/$name"
		"test_$name"
	done
}

# at_exit COMMAND...: runs after the unmounts, the latest first.
at_exit() {
	exit_hooks=("${*@Q}" "${exit_hooks[@]}")
}

# own_mounts [FINDMNT-OPTION...]: the latest first.
own_mounts() {
	local target
	findmnt -rno TARGET "$@" | tac | while read -r target; do
		printf -v target %b "$target"
		[[ $target != "$scratch"/* ]] || printf '%s\0' "$target"
	done
}

# signal_own SIGNAL: and gives them 10 s, for a leak check takes a while.
signal_own() {
	local pid pids deadline=$((SECONDS + 10))
	pids="$(jobs -p) $(own_pids)"
	for pid in $pids; do
		kill "-$1" "$pid" && kill -CONT "$pid"
	done 2>/dev/null
	for pid in $pids; do
		until has_ended "$pid" || ((SECONDS > deadline)); do
			sleep 0.05
		done
	done
}

clean_up() {
	local result=$? target hook report
	set +e
	trap - ERR
	cd /
	# An unmount waits for a daemon that a test has left stopped.
	own_pids | xargs -r kill -CONT 2>/dev/null
	while read -rd '' target; do
		fusermount3 -quz "$target" || as_root umount -cl "$target"
	done < <(own_mounts -t fuse.ncfs,fuseblk.ncfs,fuse)
	for hook in "${exit_hooks[@]}"; do
		(eval "$hook")
	done
	signal_own TERM
	signal_own KILL
	while read -rd '' target; do
		as_root umount -cl "$target"
	done < <(own_mounts)

	for report in "$scratch"/reports/*; do
		[[ -s $report ]] || continue
		echo "FAILED: a sanitizer reported:" >&2
		as_root cat "$report" >&2
		result=1
	done
	if [[ ${NCFS_TEST_KEEP:-} ]]; then
		note "kept $scratch"
	else
		rm -rf --one-file-system "$scratch" 2>/dev/null ||
			as_root rm -rf --one-file-system "$scratch"
	fi
	exit "$result"
}

trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP
trap 'echo "FAILED: ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
chmod 755 "$scratch"
mkdir "$scratch/work"
mkdir -m 1777 "$scratch/reports"
cd "$scratch/work"
