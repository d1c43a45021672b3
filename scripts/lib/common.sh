# shellcheck shell=bash disable=SC2034 # the lists are for those who source this
# What the scripts share: packages, builds and access to FUSE.
set -euo pipefail
shopt -s inherit_errexit

source_root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
PATH=$PATH:/usr/sbin:/sbin

build_packages=(
	fuse3 gcc libbz2-dev libc6-dev libcurl4-openssl-dev libexpat1-dev
	libfuse3-dev libgf-complete-dev libinih-dev libisal-dev libjansson-dev
	libssl-dev libzstd-dev meson pkgconf scdoc zlib1g-dev
)
test_packages=(
	acl attr bash-completion bindfs bzip2 e2fsprogs fio git inotify-tools
	iproute2 jq libcunit1-dev openssl procps python3 python3-cryptography rsync
	sqlite3 strace xz-utils zstd
)
# These bring LVM, and enable system services.
s3_packages=(ceph-mon ceph-osd curl radosgw)
sanitizer_packages=(clang libclang-rt-dev llvm)
lint_packages=(clang-format clang-tidy flake8 git libcunit1-dev mypy shellcheck)

say() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
	say "$@"
	exit 1
}

# usage STATUS: prints the comment that opens the script.
usage() {
	sed -n '2,/^[^#]/{/^# shellcheck/d;s/^# \?//p}' "$0" >&$(($1 ? 2 : 1))
	exit "$1"
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		command -v sudo >/dev/null || die "'$1' needs root, or sudo"
		sudo "$@"
	fi
}

install_missing() {
	local package missing=()
	local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq
		-o DPkg::Lock::Timeout=300)
	if ! command -v dpkg-query >/dev/null; then
		say "this is not Debian, so install these yourself: $*"
		return
	fi
	for package; do
		[[ $(dpkg-query -Wf '${db:Status-Status} ' "$package" 2>&1) == \
			installed* ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0
	say "installing ${missing[*]}"
	as_root "${apt[@]}" update
	as_root "${apt[@]}" install -y --no-install-recommends "${missing[@]}" \
		</dev/null >&2
}

# Installing this package would start a server, and only promtool is wanted.
ensure_promtool() {
	local folder=$source_root/build-promtool
	PATH=$PATH:$folder/usr/bin
	! command -v promtool >/dev/null || return 0
	say "unpacking promtool in ${folder##*/}"
	mkdir -p "$folder"
	(
		cd "$folder" || exit
		apt-get -qq download prometheus ||
			{ as_root apt-get -qq update && apt-get -qq download prometheus; }
		dpkg-deb --fsys-tarfile prometheus_*.deb | tar -x ./usr/bin/promtool
		rm prometheus_*.deb
	)
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
	local output
	output=$("$@" 2>&1) || die "'$*' failed:"$'\n'"$output"
}

# configure NAME [MESON-OPTION...]: sets $build to build-NAME in the checkout.
configure() {
	local again=()
	build=$source_root/build-$1
	[[ ! -e $build/build.ninja ]] || again=(--reconfigure)
	quietly meson setup "${again[@]}" "${@:2}" "$build" "$source_root"
}

# Builds the programs, without the tests, and puts them first on the PATH.
build_programs() {
	local folder
	install_missing "${build_packages[@]}"
	say "building"
	configure programs -Dtests=disabled
	quietly ninja -C "$build"
	for folder in "$build"/tools/ncfs*; do
		PATH=$folder:$PATH
	done
}

# Debian lets everyone open /dev/fuse, but many containers do not. There, this
# starts the script again with a /dev/fuse that only it can see.
# ensure_fuse ARGUMENT...
ensure_fuse() {
	[[ -c /dev/fuse ]] ||
		die "there is no /dev/fuse: try 'modprobe fuse', or give the" \
			"container --device /dev/fuse --cap-add SYS_ADMIN"
	! (: <>/dev/fuse) 2>/dev/null || return 0
	[[ $EUID != 0 && ! -O /dev/fuse ]] || die "/dev/fuse cannot be opened"
	say "$(id -un) may not open /dev/fuse, so this run gets its own through" \
		"sudo, in a private mount namespace. The machine's stays as it is."
	exec sudo -E "$source_root/scripts/lib/private-fuse" \
		"$EUID" "$(id -g)" env PATH="$PATH" HOME="$HOME" "$0" "$@"
}
