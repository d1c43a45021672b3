# shellcheck shell=bash
# Completion for the ncfs programs. Commands and flags come from their --help.

_ncfs_offer() {
	mapfile -t COMPREPLY < <(compgen -W "$1" -- "$cur")
}

# _ncfs_value FLAG PLACEHOLDER
_ncfs_value() {
	case $1:$2 in
	--layout:* | --hot-layout:*)
		_ncfs_offer 'raid0 raid1 raid5 raid6 embr fr fmsr lrc:7,3
			lrc:15,4 raid10 raidz1 raidz2 raidz3 mirror
			clay: embr: fr: lrc: mirror: rs: src:'
		[[ ${COMPREPLY[*]} != *: ]] || compopt -o nospace
		__ltrim_colon_completions "$cur"
		;;
	--compress:*) _ncfs_offer 'zstd none' ;;
	-o:* | --options:*) _ncfs_offer 'ro degraded allow_other relatime strictatime syncfs writeback' ;;
	*:*'|'*) _ncfs_offer "${2//|/ }" ;;
	*:DIR) _filedir -d ;;
	*:FILE* | *:PLAN* | *:OLD) _filedir ;;
	esac
}

_ncfs_key() {
	if [[ $prev == = || $cur == *=* ]]; then
		cur=${cur#*=}
		_filedir
	elif [[ ${words[1]} == set ]]; then
		mapfile -t COMPREPLY < <(compgen -W "$keys" -S = -- "$cur")
		compopt -o nospace
	else
		_ncfs_offer "$keys"
	fi
}

_ncfs() {
	local cur prev words cword help placeholder keys='' command=("$1") at=1
	_init_completion -n : || return
	help=$("$1" --help 2>/dev/null) || return

	while [[ ${help%%$'\n'*} == "Usage: "*" COMMAND ..." ]]; do
		if [[ $cword == "$at" || $cword:$prev == $((at + 1)):help ]]; then
			_ncfs_offer "help --help --version $(
				sed -En 's/^  ([a-z]+) .*/\1/p' <<<"$help")"
			return
		fi
		command+=("${words[at++]}")
		help=$("${command[@]}" --help 2>/dev/null) || return
		keys=$(sed '1,/^Keys/d' <<<"$help")
	done

	# Each line of it is now "LETTER FLAG [PLACEHOLDER]".
	help=$(sed -En 's/^      --/  --, --/
		s/^  (-.), (--[a-z0-9-]+)( [^ ]+)?.*/\1 \2\3/p' <<<"$help")
	placeholder=$(awk -v flag="$prev" \
		'flag != "--" && ($1 == flag || $2 == flag) { print $3 }' <<<"$help")
	if [[ $placeholder ]]; then
		_ncfs_value "$prev" "$placeholder"
	elif [[ $cur == -* ]]; then
		_ncfs_offer "$(cut -d' ' -f2 <<<"$help")"
	elif [[ $keys && $cword -gt 2 ]]; then
		_ncfs_key
	else
		_filedir
	fi
}

complete -F _ncfs ncfs ncfs-bench ncfs-node ncfs-plan ncfs-repair
