# shellcheck shell=bash disable=SC2154
# Sourced after common.sh. Workloads on the file system that $peer names, whose figures go to
# $results. Those on a source tree take it from the archive $tree.

m=$work/m image=$work/image results=$work/results
export SILTFS_KEY_FILE=$work/key
echo "a passphrase" > "$SILTFS_KEY_FILE"
((EUID == 0)) || echo "Only root can drop the kernel's caches, so the cold figures will be warm." >&2

is_siltfs() { [[ $peer == siltfs || $peer == earlier || $peer == encrypted ]]; }
is_read_only() { [[ $peer == squashfuse || $peer == erofsfuse ]]; }

attach() {
    case $peer in
    siltfs | earlier | encrypted) siltfs mount "$image" "$m" ;;
    gocryptfs) gocryptfs -q -passfile "$SILTFS_KEY_FILE" "$work/plain" "$m" > /dev/null ;;
    squashfuse) squashfuse_ll "$image" "$m" ;;
    erofsfuse) erofsfuse "$image" "$m" &> /dev/null ;;
    btrfs) mount -o loop,noatime "$image" "$m" ;;
    bindfs) bindfs "$work/plain" "$m" ;;
    fuse2fs) fuse2fs -o fakeroot "$image" "$m" > /dev/null ;;
    floor) "$FLOOR" "$m" ;;
    esac
}

detach() {
    mountpoint -q "$m" || return 0
    case $peer in
    siltfs | earlier | encrypted) siltfs umount "$m" ;;
    btrfs) umount "$m" ;;
    *) fusermount3 -u "$m" && sleep 1 ;;
    esac
}

# Starts an empty file system.
renew() {
    detach
    rm -rf "$m" "$image" "$work/plain"
    mkdir "$m" "$work/plain"
    case $peer in
    siltfs | earlier) mkfs.siltfs "$image" ;;
    encrypted) mkfs.siltfs --encrypt "$image" ;;
    gocryptfs) gocryptfs -q -init -passfile "$SILTFS_KEY_FILE" "$work/plain" ;;
    btrfs) truncate -s 16G "$image" && mkfs.btrfs -q "$image" > /dev/null ;;
    fuse2fs) truncate -s 8G "$image" && mkfs.ext4 -q "$image" ;;
    esac
    sync
    attach
}

# Starts a read-only one, with the archive on stdin.
pack() {
    detach
    rm -rf "$m" "$image"
    mkdir "$m"
    case $peer in
    squashfuse) sqfstar -comp zstd -Xcompression-level 3 "$image" ;;
    erofsfuse) mkfs.erofs -zlz4 --tar=f "$image" ;;
    esac > /dev/null
    attach
}

chill() {
    detach
    drop_caches
    attach
}

# Arguments: the workload, its unit, and the figure.
record() {
    printf '%s\t%s\t%s\t%s\n' "$1" "$2" "$peer" "${3:?the workload failed}" | tee -a "$results" >&2
}

seconds() {
    local start=${EPOCHREALTIME/[.,]/}
    "$@" > /dev/null
    awk -v time=$((${EPOCHREALTIME/[.,]/} - start)) 'BEGIN { printf "%.2f\n", time / 1e6 }'
}

per_second() {
    awk -v count="$1" -v time="$2" 'BEGIN { printf "%.0f", count / (time + 1e-6) }'
}

disk_bytes() {
    case $peer in
    siltfs | earlier | encrypted)
        siltfs compact "$m" > /dev/null && detach && du -B1 "$image" | cut -f1 && attach
        ;;
    gocryptfs) du -sB1 "$work/plain" | cut -f1 ;;
    squashfuse | erofsfuse) du -B1 "$image" | cut -f1 ;;
    btrfs) sync && df -B1 --output=used "$m" | tail -1 ;;
    *) du -sB1 "$m" | cut -f1 ;;
    esac
}

# Says how many of them the peer is given.
at_most() {
    case $peer in
    bindfs | fuse2fs | gocryptfs | squashfuse | erofsfuse) echo $(($1 < 30000 ? $1 : 30000)) ;;
    *) echo "$1" ;;
    esac
}

read_small_files() {
    local files=$1 sample=$(($1 < 1000000 ? $1 / 2 : 100000)) du=(du -s "$m")
    record "Disk per file" bytes "$(($(disk_bytes) / files))"
    chill
    record "Cold random read" files/s "$(file_bench read "$m" "$files" "$sample")"
    record "Warm read" files/s "$(median_of_three file_bench read "$m" "$files" "$sample")"
    chill
    ! is_siltfs || du=(siltfs du "$m")
    record "Cold du" files/s "$(per_second $((files * 1000)) "$(milliseconds "${du[@]}")")"
    chill
    record "Cold list and stat" files/s "$(file_bench list "$m" "$files")"
}

small_files() {
    local files
    files=$(at_most "${FILES:-1000000}")
    if is_read_only; then
        pack < <(file_bench tar . "$files" 512)
        read_small_files "$files"
        return
    fi
    renew
    record "Create" files/s "$(file_bench create "$m" "$files")"
    [[ $peer == floor ]] || read_small_files "$files"
    record "Unlink" files/s "$(file_bench unlink "$m" "$files")"
    is_siltfs || return 0
    file_bench tar . "$files" 512 > "$work/small.tar"
    renew
    record "Import from a tar" files/s \
        "$(per_second "$files" "$(seconds siltfs import --from "$work/small.tar" "$m")")"
    file_bench read "$m" "$files" 1000 > /dev/null
    rm "$work/small.tar"
}

search() {
    grep -r "no such text in the tree" "$m" || (($? == 1))
}

search_small_files() {
    local files
    files=$(at_most $((${FILES:-1000000} / 5)))
    if is_read_only; then
        pack < <(file_bench tar . "$files" 512)
    else
        renew
        file_bench create "$m" "$files" > /dev/null
    fi
    chill
    record "Cold grep -r" files/s "$(per_second "$files" "$(seconds search)")"
}

# For workloads that last a second or so.
median_of_three() {
    for _ in 1 2 3; do "$@"; done | median
}

read_large_cold() {
    chill
    file_bench read-large "$m" 1024
}

large_file() {
    if is_read_only; then
        file_bench write-large "$work" 1024 > /dev/null
        pack < <(tar -C "$work" --remove-files -c large)
    else
        renew
        record "1 GiB file: write and fsync" MiB/s "$(file_bench write-large "$m" 1024)"
    fi
    record "1 GiB file: cold read" MiB/s "$(median_of_three read_large_cold)"
    ! is_read_only || return 0
    record "4 KiB overwrite and fsync, in 16 MiB" ops/s "$(median_of_three file_bench overwrite "$m" 16 3000)"
    record "4 KiB overwrite and fsync, in 1 GiB" ops/s "$(median_of_three file_bench overwrite "$m" 1024 3000)"
    record "100-byte append, to a new file" ops/s "$(file_bench append "$m" 30000)"
    record "100-byte append, to 1 GiB" ops/s "$(file_bench append "$m" 30000 1)"
    record "Create and fsync, 1 client" files/s "$(file_bench create-synced "$m" 1 2000)"
    record "Create and fsync, 8 clients" files/s "$(file_bench create-synced "$m" 8 1000)"
}

unpack() {
    tar -xf "$tree" -C "$m" && sync -f "$m" && sync "$m"
}

source_tree() {
    if is_read_only; then
        pack < "$tree"
    else
        renew
        cat "$tree" > /dev/null
        record "Source tree: tar x" s "$(seconds unpack)"
    fi
    chill
    record "Source tree: cold grep -r" s "$(seconds search)"
    record "Source tree: disk" MiB "$(($(disk_bytes) >> 20))"
    [[ $peer != siltfs ]] || tar -df "$tree" -C "$m"
    [[ $peer == host ]] || return 0

    peer=siltfs record "Source tree: make an image" s "$(seconds mkfs.siltfs --from "$m" "$image")"
    peer=siltfs record "Source tree: that image" MiB "$(du -m "$image" | cut -f1)"
    command -v mksquashfs > /dev/null || return 0
    peer=squashfuse record "Source tree: make an image" s \
        "$(seconds mksquashfs "$m" "$image" -noappend -comp zstd -Xcompression-level 3)"
    peer=squashfuse record "Source tree: that image" MiB "$(du -m "$image" | cut -f1)"
}

is_available() {
    case $peer in
    btrfs) ((EUID == 0)) && command -v mkfs.btrfs && grep -q btrfs /proc/filesystems ;;
    bindfs | fuse2fs | gocryptfs) command -v "$peer" ;;
    squashfuse) command -v squashfuse_ll && command -v sqfstar ;;
    erofsfuse) command -v erofsfuse && grep -e --tar <<< "$(mkfs.erofs --help 2>&1)" ;;
    earlier) [[ -n ${EARLIER:-} ]] ;;
    floor) [[ -n ${FLOOR:-} ]] ;;
    esac > /dev/null
}

peer=none
trap 'detach; rm -rf "$work"' EXIT
