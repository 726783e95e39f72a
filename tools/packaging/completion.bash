# shellcheck shell=bash
# Bash completion for siltfs, mkfs.siltfs and fsck.siltfs. Commands and options are read from --help.

_siltfs_commands() {
    "$1" --help 2> /dev/null | awk '/^  [a-z]/ { print $1 }'
}

# Those in the usage, and at the head of a line. An example may have another program's.
_siltfs_options() {
    "$@" --help 2> /dev/null |
        sed -nE '/^Usage:|^ {7,}(\[|siltfs )/p; s/^  (-([^ ]| [^ ])*).*/\1/p' |
        tr -s '[]|,= ' '\n' | grep -E '^--?[a-zA-Z][a-z-]*$'
    echo --help
}

_siltfs_mount_options() {
    "$1" mount --help 2> /dev/null | sed -nE 's/^  -o (([a-z_]+, )*[a-z_]+=?).*/\1/p' | tr -d ,
}

# Offers those of the words that fit what has been typed, each after an optional prefix.
_siltfs_offer() {
    mapfile -t COMPREPLY < <(compgen -P "${3:-}" -W "$2" -- "$1" | sort -u)
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *= ]]; then
        compopt -o nospace 2> /dev/null || true
    fi
}

# With nothing offered, bash completes file names.
_siltfs() {
    local program=${1/#\~\//$HOME/} word=$2 previous=$3 command=
    COMPREPLY=()
    if [[ ${program##*/} == siltfs ]]; then
        if ((COMP_CWORD == 1)) && [[ $word == -* ]]; then
            _siltfs_offer "$word" "--help --version"
            return
        elif ((COMP_CWORD == 1)); then
            _siltfs_offer "$word" "$(_siltfs_commands "$program")"
            return
        fi
        command=${COMP_WORDS[1]}
    fi

    if [[ $word == -* ]]; then
        _siltfs_offer "$word" "$(_siltfs_options "$program" ${command:+"$command"})"
    elif [[ $command == snapshot && $COMP_CWORD == 2 ]]; then
        _siltfs_offer "$word" "create delete rollback serve list"
    elif [[ $command == index && $COMP_CWORD == 2 ]]; then
        _siltfs_offer "$word" "on off status wait"
    elif [[ $command == key && $COMP_CWORD == 2 ]]; then
        _siltfs_offer "$word" "add remove list"
    elif [[ $command == dump && $COMP_CWORD == 3 && $previous != -* ]]; then
        _siltfs_offer "$word" "superblock manifest ranges file lookup"
    elif [[ $command == help && $COMP_CWORD == 2 ]]; then
        _siltfs_offer "$word" "$(_siltfs_commands "$program")"
    elif [[ $previous == --compress ]]; then
        _siltfs_offer "$word" "none zstd"
    elif [[ $command == mount && $previous == = && $word != *,* &&
        ${COMP_WORDS[COMP_CWORD - 2]} == *durable ]]; then
        _siltfs_offer "$word" "bucket host"
    elif [[ $command == mount && ($previous == -o || ($previous == = && $word == *,*)) ]]; then
        local last=${word##*,}
        _siltfs_offer "$last" "$(_siltfs_mount_options "$program")" "${word%"$last"}"
    fi
}

complete -o default -o bashdefault -F _siltfs siltfs mkfs.siltfs fsck.siltfs
