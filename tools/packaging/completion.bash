# shellcheck shell=bash
# Bash completion for siltfs, mkfs.siltfs and fsck.siltfs. `siltfs --complete` knows the words.

# Bash has cut the words at = and :, and replaces only what follows the last cut. With nothing
# offered, it completes file names.
_siltfs() {
    local program=${1/#\~\//$HOME/} words=() word previous=
    for word in "${COMP_WORDS[@]:1:COMP_CWORD}"; do
        if [[ ${#words[@]} != 0 && ($word == [=:] || $previous == [=:]) ]]; then
            words[-1]+=$word
        else
            words+=("$word")
        fi
        previous=$word
    done
    local kept=${words[-1]%"$2"}
    mapfile -t COMPREPLY < <("${program%"${program##*/}"}siltfs" --complete "$program" "${words[@]}" \
        2> /dev/null | cut -f 1 | LC_ALL=C sort)
    COMPREPLY=("${COMPREPLY[@]#"$kept"}")
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *= ]]; then
        compopt -o nospace 2> /dev/null || true
    fi
}

complete -o default -o bashdefault -F _siltfs siltfs mkfs.siltfs fsck.siltfs
