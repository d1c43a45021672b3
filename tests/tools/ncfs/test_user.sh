#!/bin/bash
# A pool that belongs to an ordinary user.

# Where no udev has opened /dev/fuse to users, as in a container, root runs this
# in a mount namespace with a node of its own. That namespace must not keep the
# mounts of other tests alive.
if ((EUID == 0)) && [[ -c /dev/fuse && $(stat -c %a /dev/fuse) != 666 ]]; then
	# shellcheck disable=SC2016
	exec unshare --mount --propagation private bash -ec '
		umount -aclt fuse.ncfs || true
		nodes=$(mktemp -d)
		mount -t tmpfs nodes "$nodes"
		mknod -m 666 "$nodes/fuse" c 10 229
		mount --bind "$nodes/fuse" /dev/fuse
		umount "$nodes"
		rmdir "$nodes"
		exec "$@"' - "$0" "$@"
fi

# shellcheck source=tests/support/pools.sh
. "$(dirname "$0")/../../support/pools.sh"

# as_user COMMAND...: root becomes nobody, and anyone else stays who they are.
as_user() {
	if ((EUID == 0)); then
		setpriv --reuid 65534 --regid 65534 --clear-groups \
			env -u NCFS_CACHE_DIR -u XDG_CACHE_HOME \
			PATH="$PWD/bin:$PATH" HOME="$PWD" "$@"
	else
		env -u NCFS_CACHE_DIR -u XDG_CACHE_HOME HOME="$PWD" "$@"
	fi
}

test_an_ordinary_user_needs_no_root() {
	mkdir bin
	cp "$(command -v ncfs)" "$(command -v ncfs-repair)" bin
	chmod 777 .
	as_user mkdir mnt
	expect_status 0 as_user ncfs create tank.conf --layout raid5 d{1..3}
	expect_status 0 as_user ncfs mount tank.conf mnt
	seeded_bytes 1 1M | as_user tee mnt/file >/dev/null
	[[ -d .cache/ncfs ]]
	rm -r d2
	expect_status 0 as_user ncfs-repair tank.conf --replace d2 d2
	expect_json .mountpoint "$PWD/mnt" as_root ncfs status tank.conf --json
	expect_error 1 "only that user and root" as_root \
		setpriv --reuid 65533 --regid 65533 --clear-groups \
		bin/ncfs scrub tank.conf
	expect_status 0 as_user ncfs umount mnt
	rm -r d1
	expect_status 0 as_user ncfs mount tank.conf mnt
	seeded_bytes 1 1M | as_user cmp - mnt/file
	expect_status 0 as_root ncfs umount mnt
}

# The daemon of an encrypted pool cannot be traced, which closes parts of /proc.
test_an_ordinary_user_encrypts() {
	mkdir bin
	cp "$(command -v ncfs)" bin
	chmod 777 .
	as_user mkdir mnt
	echo secret >pass
	expect_status 0 as_user ncfs create tank.conf --layout raid1 d1 d2 \
		--encrypt --passphrase-file pass
	expect_status 0 as_user ncfs mount tank.conf mnt --passphrase-file pass
	[[ $stderr != *"cannot lock"* ]] || fail "$stderr"
	as_user cp pass mnt/file
	expect_json .state healthy as_user ncfs status mnt --json
	expect_status 0 as_user ncfs umount mnt
	expect_status 0 as_user ncfs mount tank.conf mnt --passphrase-file pass
	as_user cmp pass mnt/file
	expect_status 0 as_user ncfs umount mnt
}

run_tests "$@"
