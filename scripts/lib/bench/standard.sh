# shellcheck shell=bash disable=SC2154 # the settings come from harness.sh
# The standard workload: a large file, random reads and writes, small files.
# shellcheck source=scripts/lib/bench/run.sh
. "$(dirname "$0")/run.sh"

read_large() {
	by_fio "$1" '.read.bw_bytes / 1048576' --rw=read --bs=1M
	cmp "$input/large" "$mnt/large"
}

create_small() {
	tar -C "$mnt" -xf "$input/small.tar"
	make_durable
}

remove_small() {
	rm -r "$mnt/small"
	make_durable
}

rebuild() {
	"${kind}_rebuild"
	flush_host
}

part_healthy_read() {
	read_large read
}

part_read() {
	part_healthy_read
	[[ $peer != ncfs:raid6 ]] || ncfs_without_two read_large degraded_read
}

part_random() {
	by_fio random_read .read.iops --rw=randread --bs=4k --runtime="$seconds"
	by_fio synced_write .write.iops --rw=randwrite --bs=4k --fsync=1 \
		--runtime="$seconds"
}

part_tiny() {
	local count=$((20 * files))
	timed tiny_write "$count / ." dd if="$input/large" of="$mnt/tiny" bs=100 \
		count=$count conv=fsync
	rm "$mnt/tiny"
}

part_small() {
	timed create "$files / ." create_small
	timed small_read "$files / ." read_tree "$mnt"
	timed remove "$files / ." remove_small
}

part_rebuild() {
	has rebuild || return 0
	local before
	before=$(cksum <"$mnt/large")
	"${kind}_lose"
	timed rebuild . rebuild
	go_cold
	[[ $(cksum <"$mnt/large") == "$before" ]]
}

# standard_workload PART...: they follow the large write.
standard_workload() {
	local part
	timed write "$size_mib / ." dd if="$input/large" of="$mnt/large" bs=1M conv=fsync
	[[ $kind != ncfs ]] ||
		record stored_write "$(du -cbm member? | awk 'END { print $1 }') / $taken"
	for part; do
		"part_$part"
	done
}
