#!/usr/bin/env bash
# Runs its argument as a script on a system that has siltfs in /sbin. It needs mount and PID
# namespaces of its own: their end is what removes the script's mounts, daemons and loop devices.
set -eo pipefail
trap 'echo "failed: $BASH_COMMAND"' ERR

# fails STATUS TEXT COMMAND...: the command must exit with STATUS, and say TEXT.
fails() {
    local status=0 said
    said=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $said == *"$2"* ]] && return
    echo "'${*:3}' should exit $1 and say '$2', but exited $status with: $said"
    return 1
}

# Sets $device. Detaching a device that is open only marks it to go when it is closed.
attach_loop_device() {
    truncate -s 64M backing
    device=$(losetup --show --find backing)
    exec 9< "$device"
    losetup --detach "$device"
}

# Gives the script a /dev and a /run of its own, and has udevadm run siltfs's rule alone on a device.
run_udev_rule() {
    local rules
    mkdir dev
    mount -t tmpfs none dev
    cp -a /dev/{null,zero,urandom,fuse} "$1" dev
    ln -s /proc/self/fd dev/fd
    mount --move dev /dev
    mount -t tmpfs none /run
    for rules in /{etc,lib,usr/lib,usr/local/lib}/udev/rules.d; do
        [[ ! -d $rules ]] || mount -t tmpfs none "$rules"
    done
    mkdir -p /run/udev/rules.d
    sed "s|@siltfs_bin@|$(dirname "$(command -v siltfs)")|" "${0%/*}/../../tools/packaging/61-siltfs.rules.in" \
        > /run/udev/rules.d/61-siltfs.rules
    udevadm test "/sys/class/block/${1##*/}" &> udev.log

    # A newer udevadm only says which links it would make.
    grep -oP '/dev/disk/by-(uuid|label)/\S+' udev.log | while read -r link; do
        [[ -L $link ]] || { mkdir -p "${link%/*}" && ln -s "$1" "$link"; }
    done
}

unmounted() {
    ! mountpoint -q "$1"
}

has_option() {
    [[ ,$(findmnt -no OPTIONS "$1"), == *,$2,* ]]
}

syncs() {
    siltfs stat --json m | grep -Po '"device_syncs": *\K\d+'
}

mkdir helpers m
ln -s "$(command -v mount.siltfs)" helpers/mount.siltfs
ln -s mount.siltfs helpers/mount.fuse.siltfs
sbin=$(realpath /sbin)
mount -t overlay none -o "lowerdir=$PWD/helpers:$sbin" "$sbin"
[[ ! -d /run/mount ]] || mount -t tmpfs none /run/mount # where mount(8) notes x- options
eval "$1"
