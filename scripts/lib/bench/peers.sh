# shellcheck shell=bash disable=SC2154 # the settings come from harness.sh
# The peers. In an empty working directory, KIND_start mounts one at $mnt. One
# with redundancy has KIND_lose, to fail a member, and KIND_rebuild, which
# returns once a new member has taken its place. KIND_stop undoes what would
# outlive the namespaces.

# A workload may add to these, for ncfs and for btrfs.
create_options=() ncfs_mount_options=() mount_options=()

# await SECONDS COMMAND...
await() {
	local deadline=$((SECONDS + $1))
	until "${@:2}"; do
		((SECONDS < deadline)) || return 1
		sleep 0.05
	done
}

# Hides the machine's own state from a peer's daemon.
cover() {
	local directory
	for directory; do
		mkdir -p "covers$directory"
		[[ ! -d $directory ]] || mount --bind "covers$directory" "$directory"
	done
}

# Sparse, and large enough that no peer runs short.
make_images() {
	truncate -s "${image_mib:-$((4 * (size_mib > 1024 ? size_mib : 1024)))}M" member{1..7}
}

host_start() {
	:
}

passthrough_start() {
	mkdir member1
	prlimit --nofile="$(ulimit -Hn)" "$passthrough" "$mnt" \
		-o writeback -o cache=always -o source="$PWD/member1"
}

ncfs_start() {
	ncfs create pool.conf --layout "${peer#ncfs:}" "${create_options[@]}" member{1..6}
	ncfs mount pool.conf "$mnt" "${ncfs_mount_options[@]}"
}

# ncfs_without_two COMMAND...: read-only, so that the two miss nothing.
ncfs_without_two() {
	ncfs umount "$mnt"
	mkdir away
	mv member{1,2} away
	ncfs mount pool.conf "$mnt" -o ro
	"$@"
	ncfs umount "$mnt"
	mv away/* .
	ncfs mount pool.conf "$mnt" "${ncfs_mount_options[@]}"
}

# In one step, for the daemon may still be removing shards there.
ncfs_lose() {
	mv member1 lost
	rm -r lost
}

ncfs_rebuild() {
	ncfs-repair pool.conf --replace member1 member7
}

nodes_start() {
	local i
	ncfs keygen pool.key
	for i in {1..7}; do
		mkdir "member$i"
		ncfs-node --dir "member$i" --listen "127.0.0.1:700$i" \
			--key pool.key >"node$i" &
		node_pids[i]=$!
		await 30 test -s "node$i"
	done
	ncfs create pool.conf --layout raid6 --key pool.key \
		ncfs://127.0.0.1:700{1..6}
	ncfs mount pool.conf "$mnt"
}

nodes_lose() {
	kill -KILL "${node_pids[1]}"
}

nodes_rebuild() {
	ncfs-repair pool.conf --replace ncfs://127.0.0.1:700{1,7}
}

# Direct I/O keeps the host from caching the images a second time.
btrfs_start() {
	local image
	make_images
	for image in member{1..7}; do
		loops+=("$(losetup --show --direct-io=on -f "$image")")
	done
	mkfs.btrfs --data raid6 --metadata raid1c3 "${loops[@]:0:6}"
	btrfs device scan "${loops[@]:0:6}"
	mount "${mount_options[@]}" "${loops[0]}" "$mnt"
}

# A mounted btrfs cannot be told to fail a disk, but -r spares it the reads.
btrfs_lose() {
	:
}

btrfs_rebuild() {
	btrfs replace start -r -B "${loops[0]}" "${loops[6]}" "$mnt"
}

btrfs_stop() {
	umount "$mnt" || true
	btrfs device scan --forget "${loops[@]}" || true
	losetup -d "${loops[@]}"
}

zfs_start() {
	make_images
	cover /var/lib/zfs
	zfs-fuse --no-daemon --fuse-entry-timeout 1 --fuse-attr-timeout 1 &
	await 30 zpool status
	zpool create -m "$mnt" compare raidz2 "$PWD"/member{1..6}
}

zfs_lose() {
	zpool offline compare "$PWD/member1"
}

zfs_is_whole() {
	[[ $(zpool status compare) != *replacing* ]]
}

zfs_rebuild() {
	zpool replace compare "$PWD"/member{1,7}
	await 3600 zfs_is_whole
}

# GlusterFS takes no loopback address. This one exists only in our namespace.
gluster_host=192.0.2.1

gluster_volume() {
	gluster --mode=script volume "$1" compare "${@:2}"
}

gluster_start() {
	cover /var/lib/glusterd /var/log/glusterfs
	ip address add $gluster_host dev lo
	glusterd
	gluster_volume create disperse 6 redundancy 2 \
		"$gluster_host:$PWD"/member{1..6} force
	gluster_volume start
	glusterfs --volfile-server $gluster_host --volfile-id compare "$mnt"
}

# Replacing a brick is what stops it.
gluster_lose() {
	:
}

# Its own report of a heal lags by seconds, so look at the new brick.
gluster_is_whole() {
	local old new
	read -rd '' old new < <(stat -c %b member{2,7}/large 2>/dev/null)
	((100 * ${new:-0} >= 99 * old))
}

gluster_rebuild() {
	gluster_volume replace-brick "$gluster_host:$PWD"/member{1,7} commit force
	await 3600 gluster_is_whole
}
