#!/usr/bin/env bash
# Sourced by the tests of import and export.

# Makes a tree with one of everything that tar can hold.
make_tree() (
    mkdir -p "$1"/{dir/deeper,empty} && cd "$1" || exit
    for size in 0 1 4096 4097 65536 1048576 2500000; do
        head -c "$size" /dev/urandom > "dir/$size"
    done
    echo text > dir/deeper/file
    ln dir/deeper/file linked
    ln dir/2500000 dir/deeper/large
    ln dir/2500000 third
    ln -s dir/deeper soft
    ln -s "$(printf %0300d 0)" long-target
    mkfifo fifo
    touch $'line\nbreak' $'\xff\xfe' $'caf\xc3\xa9' $'cafe\xcc\x81' "dir/$(printf %0255d 0)"
    truncate -s 1G holes all-hole
    echo middle | dd of=holes bs=1M seek=500 conv=notrunc status=none
    if setfattr -n user.note -v text linked 2> /dev/null; then
        setfattr -n user.empty dir
        setfattr -n user.long -v "$(printf %01000d 0)" dir/4097
        setfacl -m u:7:rw,g:54321:r dir/1
        setfacl -m u:54321:rx -m d:g:8:rx dir/deeper
    fi
    ((EUID != 0)) || { chown 70000:80000 dir/4096 && mknod device c 259 70000; }
    chmod 4711 dir/65536
    touch -h -d @1000000000.123456789 dir dir/1 soft
    touch -d @-1000 dir/0
)

# Prints all there is to know about a tree, but for access times.
describe() (
    cd "$1" || exit
    find . -printf '%p %y %m %U %G %T@ %l' \( -type d -o -printf ' %n %s' \) -printf '\n' | sort
    find . -type f -size -100M -print0 | sort -z | xargs -0r cksum
    find . -print0 | sort -z | xargs -0 getfattr -hd -m - -e hex
    if [[ -e holes ]]; then
        du -k holes all-hole | awk '{ print $1 <= 128 }'
        dd if=holes bs=1M skip=500 count=1 status=none | cksum
    fi
    [[ ! -e device ]] || stat -c '%t %T' device
)

same_trees() {
    diff -a <(describe "$1") <(describe "$2")
}

pack() {
    tar --format=posix --sparse --acls --xattrs -C "$1" -c .
}

unpack() {
    mkdir "$1"
    tar --acls --xattrs --xattrs-include='*' --numeric-owner --warning=none -C "$1" -xp
}
