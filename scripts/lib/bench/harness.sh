# shellcheck shell=bash disable=SC2034,SC2154 # variables shared with its users
# What the measuring scripts share: options, input and turns.

helpers=$source_root/scripts/lib/bench
packages=(fio fuse3 iproute2 jq python3)
settings+=([seconds]=5 [repeats]=3 [dir]=/var/tmp [json]='')
caches=drop
workload_env=() # more for the workload, as NAME=VALUE

refuse() {
	say "$@"
	exit 2
}

# options_read ARGUMENT...: each option is named after one of the settings.
options_read() {
	local name
	while (($#)); do
		if [[ $1 == -h || $1 == --help ]]; then
			usage 0
		elif [[ $1 == --keep-caches ]]; then
			caches=keep
		elif [[ $1 == --?* && $# -gt 1 && ${settings[${1#--}]+known} ]]; then
			settings[${1#--}]=$2
			shift
		else
			usage 2
		fi
		shift
	done
	for name in size files seconds repeats; do
		[[ ${settings[$name]} =~ ^[1-9][0-9]{0,7}$ ]] ||
			refuse "--$name takes a whole number above 0"
	done
	[[ -d ${settings[dir]} ]] || refuse "${settings[dir]} is not a directory"
}

# list_check OPTION WORD...: the option must be a list of some of the words.
list_check() {
	local words=${*:2}
	[[ ,${settings[$1]} =~ ^(,(${words// /|}))+$ ]] ||
		refuse "--$1 takes some of ${words// /,}"
}

input_make() {
	input=$(mktemp -d -p /dev/shm ncfs-bench.XXXXXX)
	place=$(realpath "$(mktemp -d -p "${settings[dir]}" ncfs-bench.XXXXXX)")
	trap 'as_root rm -rf --one-file-system "$input" "$place"' EXIT
	figures=${settings[json]:-$input/figures}
	: >"$figures"
	head -c "${settings[size]}M" /dev/urandom >"$input/large"
	python3 "$helpers/small_files.py" "${settings[files]}" >"$input/small.tar"
}

# Each run has namespaces of its own: no peer can reach the network or the
# machine's own volumes, and its mounts and processes end with it.
measure() {
	as_root unshare --mount --net --pid --kill-child --mount-proc env \
		PATH="$PATH" input="$input" place="$place/run" caches=$caches \
		size_mib="${settings[size]}" files="${settings[files]}" \
		seconds="${settings[seconds]}" parts="${settings[parts]:-}" \
		baseline="${settings[baseline]:-}" announce="${settings[announce]:-}" \
		passthrough="${settings[passthrough]:-}" level="${settings[level]:-}" \
		"${workload_env[@]}" "$helpers/$workload" "$@" </dev/null
}

# turns COUNT REPEAT: the numbers below COUNT, each once.
turns() {
	local stride=$(($2 % ($1 > 1 ? $1 - 1 : 1) + 1)) first i
	for ((first = 0; first < stride; first++)); do
		for ((i = first; i < $1; i += stride)); do
			echo $(((i + $2) % $1))
		done
	done
}

# measure_in_turn SUBJECT...: a run leaves its mark on the next, so each repeat
# has an order of its own: it starts with another, and strides further.
measure_in_turn() {
	local subjects=("$@") subject repeat i result status=0
	for ((repeat = 0; repeat < settings[repeats]; repeat++)); do
		for i in $(turns "$#" "$repeat"); do
			subject=${subjects[i]}
			say "$subject, run $((repeat + 1)) of ${settings[repeats]}"
			if result=$(measure "$subject" $repeat); then
				echo "$result" >>"$figures"
			else
				say "$subject failed, and this run of it is left out"
				status=1
			fi
			as_root rm -rf --one-file-system "$place/run"
		done
	done
	echo "$(nproc) cores of$(grep -m1 '^model name' /proc/cpuinfo | cut -d: -f2)," \
		"Linux $(uname -r), $(findmnt -no FSTYPE -T "$place" | tail -n1)." \
		"A file of ${settings[size]} MiB, ${inputs:-${settings[files]} small ones}." \
		"Median (least to most) of ${settings[repeats]}."
	[[ $caches == drop ]] || echo "Caches were kept: these figures mean nothing."
	python3 -B "$helpers/${workload}_report.py" "$@" <"$figures"
	return $status
}
