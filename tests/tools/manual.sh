# shellcheck shell=bash disable=SC2016
# Sourced by manual_test.c. The checks print what disagrees, and count what they have checked.

export LC_ALL=C
checked=0

commands() {
    siltfs --help | awk '/^  [a-z]/ { print $1 }'
}

# each_command FUNCTION: calls it with each command's name, and its texts in the files help, page and
# reference.
each_command() {
    local name
    for name in $(commands | sed 's/^/siltfs_/') {mkfs,fsck,mount}.siltfs; do
        name=${name/_/ }
        $name --help > help
        awk -v name="## $name" '/^## / { inside = $0 == name } inside' "$SOURCE/docs/commands.md" > reference
        man_text "$name" > page
        "$1" "$name"
        checked=$((checked + 1))
    done
}

# A page without its markup. Of siltfs(1), only the command's own entries.
man_text() {
    if [[ $1 == siltfs\ * ]]; then
        plain_page siltfs.1 | sed '/^# ENCRYPTION/,$d' | awk -v name="$1 " '/^[^\t]/ { inside = index($0, name) == 1 } inside'
    else
        plain_page "$1.8" | sed '1,/^# SYNOPSIS/d; /^# MOUNT OPTIONS/,$d; /^# EXIT/,$d'
    fi
}

plain_page() {
    sed -E 's/[*\\]//g; s/\b_|_\b//g' "$SOURCE/docs/man/$1.scd"
}

differ() {
    diff <(sort -u "$2") <(sort -u "$3") | sed -n "s|^<|$1: only $2 has|p; s|^>|$1: only $3 has|p" || true
}

compare_commands() {
    commands > listed
    sed -n 's/^## siltfs //p' "$SOURCE/docs/commands.md" > reference
    sed -nE '/^# COMMANDS/,$s/^\*siltfs ([a-z]+).*/\1/p' "$SOURCE/docs/man/siltfs.1.scd" > page
    differ siltfs listed reference
    differ siltfs listed page
}

# Each starts with the command, and goes on in lines that start with a bracket.
synopses() {
    sed 's/^Usage://' "$2" | awk -v name="$1 " '
        { line = $0; gsub(/^[ \t]+/, "", line) }
        index(line, name) == 1 && !/^\t/ { printf "\n%s", line; inside = 1; next }
        inside && line ~ /^\[/ { printf " %s", line; next }
        { inside = 0 }
        END { print "" }' | grep .
}

compare_synopses() {
    local text
    for text in help page reference; do
        synopses "$1" "$text" > "$text.synopses"
    done
    differ "$1" help.synopses page.synopses
    differ "$1" help.synopses reference.synopses
}

# Those that every command has are described once for all.
long_options() {
    { sed '/^Example/,$d' "$1" | sed -E "s/(tar|siltfs compact) --[^'\`,]*//g" |
        grep -oE -e '--[a-z][a-z-]*' || true; } | sed -E '/^--(help|version|key-file)$/d'
}

compare_options() {
    local text option
    for text in help page reference; do
        long_options "$text" > "$text.options"
    done
    differ "$1" help.options page.options
    differ "$1" help.options reference.options
    # shellcheck disable=SC2086
    for option in $(siltfs --complete $1 - | cut -f 1 | grep -vx -e --version -e --help); do
        for text in page reference; do
            [[ $option == --* ]] || grep -qwF -e "$option" "$text" || echo "$1: $text lacks $option"
        done
        ! { $1 "$option" 2>&1 < /dev/null || true; } | grep 'unknown option' || true
    done
}

compare_mount_options() {
    local option
    siltfs --complete siltfs mount -o '' | cut -f 1 > help
    sed -n '/^## Options/,/^## A/p' "$SOURCE/docs/mounting.md" | grep '^| `' | sed 's/ |.*//' |
        grep -oE '`[a-z_]+=?' | tr -d '`' > reference
    plain_page mount.siltfs.8 | sed -n '/^# MOUNT OPTIONS/,/^# AN IMAGE/p' |
        awk '/^\t/ && last { print last } { last = /^[a-z]/ ? $0 : "" }' | tr -d , | xargs -n 1 |
        sed 's/=.*/=/' | grep -vx -e nofail -e remount -e nofilters > page
    differ mount help reference
    differ mount help page
    while read -r option; do
        ! { mount.siltfs -f -o "$option" image . 2>&1 || true; } | grep 'unknown' || true
        checked=$((checked + 1))
    done < help
}

anchors() {
    sed -nE 's/^#+ //p' "$1" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_\n-'
}

check_links() {
    local page link file
    for page in "$SOURCE"/README.md "$SOURCE"/docs/*.md; do
        [[ $page == */README.md ]] || grep -qF "| [${page##*/}](" "$SOURCE/README.md" || echo "unlisted: $page"
        while read -r link; do
            file=${page%/*}/${link%%#*}
            [[ $link != '#'* ]] || file=$page
            [[ -f $file && ($link != *'#'* || $(anchors "$file" | grep -cx -e "${link#*#}") != 0) ]] ||
                echo "$page: $link"
            checked=$((checked + 1))
        done < <(grep -oP '\]\(\K[^)]+' "$page")
    done
}

# ---- Completion. Each prints the whole words that a shell offers for the end of a line. ----

# Bash cuts words at =, and an error does not end it.
offers_of_bash() (
    set +e
    trap - ERR
    # shellcheck source=tools/packaging/completion.bash
    . "$SOURCE/tools/packaging/completion.bash"
    local last=${1##* }
    read -ra COMP_WORDS <<< "${1//=/ = }"
    [[ $last ]] || COMP_WORDS+=('')
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
    "$(complete -p "${COMP_WORDS[0]}" | grep -o '_\w*')" "${COMP_WORDS[0]}" "${COMP_WORDS[-1]}"
    printf '%s\n' "${COMPREPLY[@]/#/${last%"${COMP_WORDS[-1]}"}}"
)

# zsh completes only on a terminal. Its builtin that adds words is made to write them down too.
offers_of_zsh() {
    mkdir -p .zsh
    cp "$SOURCE/tools/packaging/completion.zsh" .zsh/_siltfs
    : > .zsh/offered
    cat > .zsh/.zshrc << 'END'
fpath=($ZDOTDIR $fpath); autoload compinit; compinit -u
compadd() {
    local -a found
    (( ${@[(I)-[ADO]]} )) || { builtin compadd -O found "$@"; print -rl -- $found >> $ZDOTDIR/offered }
    builtin compadd "$@"
}
finish() { zle complete-word; exit }; zle -N finish; bindkey '^I' finish; PS1=ready
END
    ZDOTDIR=$PWD/.zsh timeout 20 zsh -fc \
        'zmodload zsh/zpty; zpty z zsh -d -i; zpty -r z x "*ready*"; zpty -wn z "$1"$'\''\t'\''; zpty -r z > /dev/null' \
        zsh "$1" || true
    cat .zsh/offered
}

offers_of_fish() {
    HOME=$PWD/.fish fish --no-config -c 'source $argv[1]; complete --do-complete $argv[2]' \
        "$SOURCE/tools/packaging/completion.fish" "$1" | cut -f 1
}

offers() {
    printf %s "$("offers_of_$1" "$2" | sort -u | grep . | paste -sd ' ')"
}
