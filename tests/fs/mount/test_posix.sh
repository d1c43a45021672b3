#!/bin/bash
# POSIX behaviour through a real mount. It needs other users, so it runs as root.
# shellcheck source=tests/support/lib.sh
((EUID == 0)) || exec sudo -E env PATH="$PATH" "$0" "$@"
. "$(dirname "$0")/../../support/lib.sh"
umask 022

start() {
	pool_create tank.conf raid6 d{1..4}
	pool_mount tank.conf mnt -o allow_other,suid,dev
}

# What follows comes from the backends, not from the kernel or the index.
remount() {
	pool_unmount mnt
	index_delete
	pool_mount tank.conf mnt -o "${1:-allow_other,suid,dev}"
}

# as UID[:GROUPS] COMMAND...
as() {
	local groups=--clear-groups
	[[ $1 != *:* ]] || groups=--groups=${1#*:}
	setpriv --reuid="${1%:*}" --regid="${1%:*}" "$groups" "${@:2}"
}

# expect_stat FORMAT PATH WANT
expect_stat() {
	expect_equal "$(stat -c "$1" "$2")" "$3" "$1 of $2"
}

expect_acl() {
	expect_equal "$(getfacl -cnE "$1" | xargs)" "$2" "the ACL of $1"
}

test_system_calls() {
	start
	(cd mnt && tree-syscalls)
	pool_unmount mnt
}

test_attributes_survive() {
	local before
	describe() {
		find mnt -printf '%p %i %y %m %U %G %n %s %b %A@ %T@ %C@ %l\n'
		find mnt -exec stat -c '%n %.9W' {} +
		getfattr -RhdPm - mnt
	}
	start
	seeded_tree 1 mnt/data
	mknod mnt/zero c 1 5
	mknod mnt/disk b 259 70000
	mkfifo mnt/fifo
	chown -h 4000000000:7 mnt/data/symlink
	touch -d '1950-01-02 03:04:05.123456789Z' mnt/old
	touch -d '2400-01-01Z' mnt/future
	setfattr -n user.note -v 0x00ff mnt/old
	setfattr -hn trusted.note -v link mnt/data/symlink
	before=$(describe)
	remount
	expect_equal "$(describe)" "$before"
	TZ=UTC expect_stat %y mnt/old '1950-01-02 03:04:05.123456789 +0000'
	expect_stat %Hr:%Lr mnt/disk 259:70000
	cmp -n 4096 mnt/zero /dev/zero
	expect_equal "$(as 11 getfattr -hm - mnt/data/symlink)" ""
	pool_unmount mnt
}

test_permissions() {
	start
	install -m 640 -g 20 <(echo secret) mnt/file
	expect_error 1 denied as 11 cat mnt/file
	expect_equal "$(as 11:20 cat mnt/file)" secret
	expect_error 1 denied as 11 touch mnt/new
	expect_error 1 'not permitted' as 11 chmod 777 mnt/file
	mkdir -m 1777 mnt/sticky
	as 11 touch mnt/sticky/file
	expect_stat %u:%g mnt/sticky/file 11:11
	expect_error 1 'not permitted' as 12 rm -f mnt/sticky/file
	remount rw
	expect_error 2 denied as 11 ls mnt
	remount ro
	expect_error 1 Read-only touch mnt/new
	pool_unmount mnt
}

test_setuid_and_setgid() {
	local change
	start
	for change in 'echo more >>mnt/file' ': >mnt/file' 'truncate -s 1 mnt/file' \
		'fallocate -l 9999 mnt/file'; do
		install -m 6777 /dev/null mnt/file
		sh -c "$change"
		expect_stat %a mnt/file 6777
		as 11 sh -c "$change"
		expect_stat %a mnt/file 777

		# Setgid with no execute bit is kept only by the group.
		install -m 2666 -g 20 /dev/null mnt/file
		as 11:20 sh -c "$change"
		expect_stat %a mnt/file 2666
		as 11 sh -c "$change"
		expect_stat %a mnt/file 666
		install -m 6767 -g 20 /dev/null mnt/file
		as 11 sh -c "$change"
		expect_stat %a mnt/file 767
	done
	chmod 6755 mnt/file
	chown 11 mnt/file
	expect_stat %a mnt/file 755

	# Only its owner may demote it by a chown, and a writer by any descriptor.
	chmod 6755 mnt/file
	expect_error 1 'not permitted' as 12 perl -e 'chown(-1, -1, "mnt/file") or warn($!), exit 1'
	expect_stat %a mnt/file 6755
	as 12 echo more >>mnt/file
	expect_stat %a mnt/file 755
	chmod 6755 mnt/file
	perl -e 'chown(-1, -1, "mnt/file") or exit 1'
	expect_stat %a mnt/file 755

	# A write also drops file capabilities, also after one that found none.
	chmod 4755 mnt/file
	echo more >>mnt/file
	setfattr -n security.capability \
		-v 0x0100000200200000000000000000000000000000 mnt/file
	echo more >>mnt/file
	expect_equal "$(getfattr -m - mnt/file)" ""
	expect_stat %a mnt/file 4755

	install -m 4755 -o 12 "$(command -v id)" mnt/id
	expect_equal "$(as 11 mnt/id -u)" 12

	install -d -m 2777 -g 20 mnt/shared
	as 11 mkdir mnt/shared/dir
	as 11 touch mnt/shared/file
	expect_stat %g:%a mnt/shared/dir 20:2755
	expect_stat %g:%a mnt/shared/file 20:644
	as 11:20 setfacl -m u:12:r mnt/shared/dir
	expect_stat %a mnt/shared/dir 2755
	as 11 setfacl -m u:13:r mnt/shared/dir
	expect_stat %a mnt/shared/dir 755
	pool_unmount mnt
}

test_birth_time() {
	local born
	kernel_has 6.6 "a birth time" || return 0
	start
	: >mnt/file
	born=$(stat -c %.9W mnt/file)
	expect_between "$born" "$(stat -c %Y tank.conf)" "$(stat -c %.9Z mnt/file)"
	touch -d 2001-01-01 mnt/file
	mv mnt/file mnt/moved
	remount
	expect_stat %.9W mnt/moved "$born"
	pool_unmount mnt
}

test_privilege_goes_by_capability() {
	start
	touch mnt/file
	setfattr -n trusted.note -v text mnt/file
	expect_equal "$(setpriv --bounding-set -sys_admin getfattr -m - mnt/file)" ""
	expect_match "$(as 11 --inh-caps +sys_admin --ambient-caps +sys_admin \
		getfattr -m - mnt/file)" trusted.note
	pool_unmount mnt
}

# expect_locked COMMAND...: each is for sh.
expect_locked() {
	local command
	for command; do
		run sh -c "$command"
		((status)) || fail "'$command' worked"
		expect_match "$stderr" 'not permitted'
	done
}

test_immutable_and_append_only() {
	local round changes=(
		': >mnt/file' 'cat mnt/other 1<>mnt/file' 'rm -f mnt/file'
		'mv mnt/file mnt/new' 'mv mnt/other mnt/file' 'ln mnt/file mnt/new'
		'chmod 600 mnt/file' 'chown 11 mnt/file' 'touch -d 2001-01-01 mnt/file'
		'setfattr -n user.a mnt/file' 'fallocate -p -l 2 mnt/file'
		'rm mnt/dir/file' 'mv mnt/dir/file mnt/new'
	)
	start
	mkdir mnt/dir
	echo kept | tee mnt/{file,other,dir/file} >/dev/null
	chown 11 mnt/other
	expect_error 1 'not permitted' as 11 chattr +i mnt/other
	expect_error 1 'not supported' chattr +c mnt/other
	chattr +i mnt/file mnt/dir
	for round in 1 2; do
		expect_match "$(lsattr -l mnt/file)" Immutable
		expect_locked "${changes[@]}" 'cat mnt/other >>mnt/file' 'mkdir mnt/dir/new'
		((round == 2)) || remount
	done
	expect_locked ': >>mnt/file'

	chattr -i +a mnt/file mnt/dir
	expect_locked "${changes[@]}"
	echo more >>mnt/file
	touch mnt/dir/new
	expect_equal "$(<mnt/file)" $'kept\nmore'
	chattr -a mnt/file mnt/dir
	rm -r mnt/file mnt/dir
	pool_unmount mnt
}

# is_read PATH COMMAND...: whether the command changes the access time.
is_read() {
	local before
	before=$(stat -c %.9X "$1")
	"${@:2}" >/dev/null
	[[ $(stat -c %.9X "$1") != "$before" ]] && echo yes || echo no
}

# Prints is_read for two reads each of a file, a directory and a symlink.
reads() {
	touch -h mnt/{file,dir,link}
	for _ in 1 2; do
		is_read mnt/file head -c 1 mnt/file
		is_read mnt/dir ls mnt/dir
		is_read mnt/link readlink mnt/link
	done | xargs
}

test_access_times() {
	start
	mkdir mnt/dir
	seeded_bytes 1 4K >mnt/file
	ln -s file mnt/link
	expect_equal "$(reads)" 'no no no no no no'
	remount relatime
	expect_equal "$(reads)" 'yes yes yes no no no'
	expect_equal "$(reads)" 'yes yes yes no no no'
	remount strictatime,nodiratime
	expect_equal "$(reads)" 'yes no yes yes no yes'
	expect_equal "$(is_read mnt/file dd if=mnt/file iflag=noatime status=none)" no
	exec 5<mnt/file
	head -c 1 <&5 >/dev/null
	expect_equal "$(is_read mnt/file dd count=1 status=none <&5)" yes
	exec 5<&-
	chattr +A mnt/file
	expect_equal "$(is_read mnt/file cat mnt/file)" no
	pool_unmount mnt
}

test_acls() {
	start
	mkdir mnt/dir
	setfacl -m d:u:11:rwx,d:o::- mnt/dir
	(umask 077 && mkdir mnt/dir/sub && echo text >mnt/dir/sub/file)
	remount
	expect_acl mnt/dir/sub/file \
		'user::rw- user:11:rwx group::r-x mask::rw- other::---'
	as 11 sh -c 'echo more >>mnt/dir/sub/file'
	expect_error 1 denied as 12 cat mnt/dir/sub/file
	chmod g-w mnt/dir/sub/file
	expect_error 2 denied as 11 sh -c 'echo more >>mnt/dir/sub/file'
	cp -a mnt/dir mnt/copy
	expect_acl mnt/copy/sub "$(getfacl -cnE mnt/dir/sub | xargs)"
	setfacl -b mnt/dir/sub/file
	expect_error 1 denied as 11 cat mnt/dir/sub/file
	pool_unmount mnt
}

test_file_handles() {
	local file dir
	start
	mkdir -p mnt/a/dir mnt/b
	touch mnt/a/file
	file=$(stat -c %i mnt/a/file) dir=$(stat -c %i mnt/a/dir)
	tree-handle save mnt/a/file >file.handle
	tree-handle save mnt/a/dir >dir.handle
	mv mnt/a mnt/b/moved
	remount
	expect_match "$(tree-handle open mnt <file.handle)" "^$file "
	expect_equal "$(tree-handle open mnt <dir.handle)" \
		"$dir $PWD/mnt/b/moved/dir"
	rm mnt/b/moved/file
	touch mnt/b/moved/file
	expect_error 1 Stale tree-handle open mnt <file.handle
	remount
	expect_error 1 Stale tree-handle open mnt <file.handle
	pool_unmount mnt
}

run_tests "$@"
