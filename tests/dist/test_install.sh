#!/bin/bash
# What "meson install" leaves: programs, pages, completion, units and fstab.
# NCFS_BUILD names the build directory.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

programs=(ncfs ncfs-bench ncfs-node ncfs-plan ncfs-repair)
expect_status 0 meson install -C "$NCFS_BUILD" --no-rebuild \
	--destdir "$scratch/root"
prefix=$(find "$scratch/root" -path '*/bin/ncfs' -printf '%h/..')
PATH=$prefix/bin:$PATH

test_each_program_has_its_page() {
	local program
	for program in "${programs[@]}"; do
		expect_status 0 "$prefix/bin/$program" --version
		grep -q SYNOPSIS "$prefix/share/man/man1/$program.1"
	done
	grep -q NAME "$prefix/share/man/man5/ncfs.conf.5"
	grep -q alert: "$prefix/share/ncfs/ncfs.rules.yml"
}

test_the_demo_runs() {
	expect_status 0 "$source_root/scripts/demo" --installed
}

# offers LINE: what a tab at its end would offer.
offers() {
	bash -c '
		. /usr/share/bash-completion/bash_completion
		COMP_LINE=$2 COMP_POINT=${#2}
		read -ra COMP_WORDS <<<"$2"
		[[ $2 != *" " ]] || COMP_WORDS+=("")
		COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		. "$1/share/bash-completion/completions/${COMP_WORDS[0]}"
		_ncfs "${COMP_WORDS[0]}" 2>/dev/null
		echo "${COMPREPLY[*]}"' - "$prefix" "$1"
}

test_completion() {
	: >tank.conf
	expect_equal "$(offers 'ncfs c')" 'create convert'
	expect_equal "$(offers 'ncfs help re')" 'repair replace remove retier'
	expect_equal "$(offers 'ncfs replace tank.conf --c')" --cancel
	expect_equal "$(offers 'ncfs snapshot d')" 'delete diff'
	expect_equal "$(offers 'ncfs snapshot list tank.conf --j')" --json
	expect_equal "$(offers 'ncfs set tank.conf kee')" keep-snapshots=
	expect_equal "$(offers 'ncfs destroy tank.conf --y')" --yes
	expect_equal "$(offers 'ncfs get tank.conf spa')" 'spare spare-after'
	expect_equal "$(offers 'ncfs set tank.conf me')" memory=
	expect_equal "$(offers 'ncfs set tank.conf key=ta')" tank.conf
	expect_equal "$(offers 'ncfs create p --layout raidz')" 'raidz1 raidz2 raidz3'
	expect_equal "$(offers 'ncfs status ta')" tank.conf
	expect_equal "$(offers 'ncfs status tank.conf --pr')" --prometheus
	expect_equal "$(offers 'ncfs create p --layout em')" 'embr embr:'
	expect_equal "$(offers 'ncfs mount p m -o de')" degraded
	expect_equal "$(offers 'ncfs-repair p --order ')" 'hot sequential'
	expect_equal "$(offers 'ncfs-node --key t')" tank.conf
	expect_equal "$(offers 'ncfs-node --listen ')" ''
}

# unit_command UNIT: its command line for the instance "tank", with /etc/ncfs and
# the credentials in the working directory.
unit_command() {
	sed -n 's|%i|tank|g; s|%d|.|; s|/etc/ncfs|.|; s|^ExecStart=[^ ]*/||p' \
		"$prefix/lib/systemd/system/$1"
}

test_the_units_commands_run() {
	local port
	port=$(free_port)
	ncfs keygen key
	DIR=node LISTEN=127.0.0.1:$port sh -c "exec $(unit_command ncfs-node@.service)" &
	wait_until 30 is_listening "$port"
	pool_create tank.conf mirror:2 --key key disk "ncfs://127.0.0.1:$port"
	expect_status 0 sh -c "$(unit_command ncfs-scrub@.service)"
}

# mount(8) looks for ncfs in the system's folders, so this covers one of them
# in a mount namespace of its own.
test_a_line_in_fstab_mounts() {
	require_fuse
	mkdir mnt
	as_root ncfs create tank.conf --layout raid5 disk{1..3}
	echo "$PWD/tank.conf $PWD/mnt fuse.ncfs" \
		"defaults,allow_other,nofail,_netdev,x-systemd.after=/srv 0 0" >fstab
	# shellcheck disable=SC2016
	expect_status 0 as_root unshare --mount sh -ec '
		umount -aclt fuse.ncfs || true
		mount --bind "$1/bin" /usr/local/sbin
		mount --all --fstab fstab
		mount --all --fstab fstab
		echo kept >mnt/file
		findmnt -no FSTYPE mnt
		umount mnt
		mount --fstab fstab -o ro "$PWD/mnt"
		cat mnt/file
		ncfs umount mnt' - "$prefix"
	expect_equal "$stdout" $'fuse.ncfs\nkept'
}

# system_run SCRIPT: as root, with the programs where mount(8) and umount(8) look.
system_run() {
	mkdir -p mnt sbin
	cp -L /sbin/mount.fuse{,3} sbin
	ln -sf "$prefix/bin/ncfs" sbin
	[[ -L $(find "$scratch/root" -name umount.fuse.ncfs) ]]
	ln -sf ncfs sbin/umount.fuse.ncfs
	expect_status 0 as_root unshare --mount sh -ec "
		umount -aiclt fuse.ncfs || true
		mount --bind sbin /sbin/
		mount --bind sbin /usr/local/sbin
		$1"
}

test_suid_and_dev_only_on_request() {
	local each
	as_root ncfs create tank.conf --layout raid5 disk{1..3}
	for each in defaults suid dev,suid; do
		echo "$PWD/tank.conf $PWD/mnt fuse.ncfs $each 0 0" >"fstab.$each"
	done
	# shellcheck disable=SC2016
	system_run '
		show() { findmnt -no VFS-OPTIONS mnt; umount mnt; }
		for each in defaults suid dev,suid; do
			mount -a --fstab fstab.$each
			show
		done
		mount -t fuse.ncfs -o dev,strictatime,nosymfollow,iversion,silent \
			"$PWD/tank.conf" mnt
		show'
	expect_equal "$(xargs <<<"$stdout")" \
		"rw,nosuid,nodev,relatime rw,nodev,relatime rw,relatime rw,nosuid,nosymfollow"
}

test_remount() {
	as_root ncfs create tank.conf --layout raid5 disk{1..3}
	# shellcheck disable=SC2016
	system_run '
		show() { ncfs status tank.conf --json | jq -c "[.read_only, .reason]"; }
		mount -t fuse.ncfs -o ro "$PWD/tank.conf" mnt
		for round in 1 2; do
			mount -o remount,rw mnt
			echo $round >>mnt/file
			show
			mount -o remount,ro mnt
			touch mnt/file 2>/dev/null && exit 1
			show
		done
		findmnt -no VFS-OPTIONS mnt
		cat mnt/file
		umount mnt'
	expect_equal "$(xargs <<<"$stdout")" \
		"[false,null] [true,null] [false,null] [true,null] ro,nosuid,nodev,relatime 1 2"
}

# So the pool has let go of its disks by the time that systemd unmounts those.
test_umount_waits_for_the_pool_to_close() {
	# shellcheck disable=SC2016
	system_run '
		mkdir disk twin
		mount -t tmpfs disk disk
		ncfs create tank.conf --layout raid5 disk/1 disk/2 disk/3
		mount -t fuse.ncfs "$PWD/tank.conf" mnt
		head -c 20M /dev/zero >mnt/file
		mount --bind mnt twin
		umount mnt
		echo more >>twin/file
		umount -c "$PWD/twin"
		umount disk'
}

run_tests "$@"
