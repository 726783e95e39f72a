#!/usr/bin/env bash
# Sourced by the tests of archives.

# shellcheck source=/dev/null
. "$SOURCE/tests/support/trees.sh"
umask 022

# Imports a source, which may follow options, into a new image, and unpacks that as `out`.
import() {
    rm -rf image out
    mkfs.siltfs "${@:1:$#-1}" --from "${*: -1}" image > /dev/null
    siltfs export image | unpack out
}

# Fails unless an archive gives the names and contents of a tree, from a file and from a pipe.
gives() {
    import "$1"
    diff -r --no-dereference "$2" out
    import - < <(cat "$1")
    diff -r --no-dereference "$2" out
}

# Flips one bit at an offset, which counts from the end if it is negative.
flip() {
    local offset=$2 byte
    ((offset >= 0)) || offset=$(($(stat -c %s "$1") + offset))
    byte=$(od -An -tu1 -j "$offset" -N1 "$1")
    printf %b "\\0$(printf %o $((byte ^ 1)))" | dd of="$1" bs=1 seek="$offset" conv=notrunc status=none
}

# The offset of the first or Nth occurrence of a text in a file.
offset_of() {
    grep -aboF -- "$2" "$1" | sed -n "${3:-1}s/:.*//p"
}

# Text that compresses badly, and is the same in every run.
noise() {
    awk -v size="$1" 'BEGIN { srand(1); while (size-- > 0) printf "%c", 1 + rand() * 255 }'
}

# Makes `in`, with three small files.
make_three() {
    mkdir in
    echo first text > in/a
    echo second text > in/b
    echo third text > in/c
}

# Packs `in` as a cpio of a kind, to stdout.
pack_cpio() (
    cd "${2:-in}" && find . -mindepth 1 | sort | cpio --quiet -o -H "$1"
)

# Packs `in` as `archive` in one of libarchive's formats. In the C locale bsdtar cannot convert names.
pack_as() {
    LC_ALL=C.UTF-8 bsdtar --format "$1" "${@:2}" -C in -cf archive .
}
