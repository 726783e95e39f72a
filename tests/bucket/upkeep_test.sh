# shellcheck shell=bash disable=SC2154
# The cache and the objects: damage, bounds and leaks.

make_compacted() {
    noise small 1K > expected/small
    noise large 2M > expected/large
    mkfs.siltfs --from expected "$fs"
    SILTFS_GRACE=0 siltfs compact "$fs"
}

largest_pack() {
    objects | grep ^fs/packs/ | sort -nk3 | tail -n 1 | cut -d ' ' -f1
}

# damage FILE OFFSET
damage() {
    printf DAMAGE | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

damage_every_file_in() {
    local size file offset
    find "$1" -type f -printf '%s %p\n' | while read -r size file; do
        for ((offset = 2; offset < size; offset += 256 << 10)); do damage "$file" "$offset"; done
    done
}

test_a_warm_cache_is_used_and_a_damaged_or_deleted_one_is_fetched_again() {
    make_compacted
    siltfs cat "$fs" /large > /dev/null
    zero_counts
    siltfs cat "$fs" /large | cmp - expected/large
    expect "$(counted bytes_down)" -lt $((1 << 20))
    damage_every_file_in cache
    zero_counts
    start_daemon m
    has_expected m
    expect "$(counted bytes_down)" -gt $((32 << 10))
    expect "$(field m .needs_check)" = false
    stop_daemon m
    find cache/copies -type f -exec truncate -s 5000 {} +
    siltfs cat "$fs" /large | cmp - expected/large
    rm -r cache
    start_daemon m
    put_synced m more 1M
    rm -r cache/copies/*
    has_expected m
    stop_daemon m
    bucket_has_expected
}

test_a_damaged_or_missing_pack_gives_errors_and_fsck_names_it() {
    local pack
    make_compacted
    pack=$(largest_pack)
    object GET "$pack" > sound
    cp sound damaged
    damage damaged $((1 << 20))
    object PUT "$pack" --upload-file damaged
    rm -r cache
    start_daemon m ro
    fails 1 'Input/output error' cat m/large
    cmp m/small expected/small
    stop_daemon m
    elsewhere fsck.siltfs "$fs" &> report || expect $? = 4
    grep -F /large report || { cat report && false; }
    grep -F "${pack#fs/}" report || { cat report && false; }
    object DELETE "$pack"
    fails 1 "${pack#fs/}" elsewhere siltfs cat "$fs" /large
    object PUT "$pack" --upload-file sound
    bucket_has_expected
}

watch_cache() {
    until [[ -e finished ]]; do
        du -sk cache 2> /dev/null | cut -f1 || true
        sleep 0.03
    done
}

test_the_cache_stays_within_its_size_and_deleted_files_leave_the_bucket() {
    start_afresh cachesize=16M,grace=0
    watch_cache > sizes &
    local watcher=$!
    put_synced m large 48M
    stop_daemon m
    start_daemon m cachesize=16M,grace=0
    has_expected m
    expect "$(field m .bucket.cache_bytes)" -le $((16 << 20))
    touch finished
    wait "$watcher"
    expect "$(sort -n sizes | tail -n 1)" -le $((16 << 10))
    expect "$(stored_bytes)" -ge $((48 << 20))
    rm m/large
    siltfs compact m
    stop_daemon m
    expect "$(stored_bytes)" -le $((1 << 20))
}

test_a_cache_disk_that_fills_up_loses_nothing() {
    is_root || return 0
    mkdir small
    mount -t tmpfs -o size=40M none small
    start_afresh cachedir=small/cache,timeout=1
    put_synced m larger-than-the-disk 44M
    fails 1 'No space' dd if=/dev/zero of=small/ballast bs=1M
    has_expected m
    fails 1 'No space' dd if=/dev/zero of=small/more-ballast bs=1M
    put_synced m meanwhile 8M 2> said || grep 'No space' said
    rm small/*ballast
    await 20 put_synced m afterwards 2M
    stop_daemon m
    bucket_has_expected
}

test_what_a_lost_host_leaked_is_removed_and_foreign_objects_are_not() {
    local key pack
    make_compacted
    for key in fs-sibling/packs/1 fsx fs/notes.txt fs/packs/notes.txt fs/commits/notes.txt; do
        object PUT "$key" --data "$key"
    done
    objects | grep -E 'sibling|fsx|notes' > foreign

    # A pack of a writer that is gone, which no commit names.
    pack=$(largest_pack)
    object GET "$pack" > copy
    object PUT "${pack%???}fff" --upload-file copy
    start_daemon m
    lose_host
    SILTFS_GRACE=0 siltfs compact --takeover "$fs"
    objects | lacks "${pack%???}fff"
    expect "$(stored_bytes)" -le $((3 << 20))
    bucket_has_expected
    SILTFS_GRACE=0 mkfs.siltfs --force "$fs"
    SILTFS_GRACE=0 siltfs compact "$fs"
    expect "$(stored_bytes)" -le $((1 << 20))
    objects | grep -E 'sibling|fsx|notes' | diff foreign -
}

test_a_cache_that_is_deleted_under_a_writer_is_made_again() {
    start_afresh
    put_many m before 5
    await 60 has_nothing_pending
    until rm -rf cache 2> /dev/null; do :; done
    put_synced m after 10K
    put m unsynced 1K
    kill_daemon m
    siltfs ls "$fs" 2>&1 > /dev/null | grep 'did not sign off'
    start_daemon m
    has_expected m
    stop_daemon m
    bucket_has_expected
}

has_nothing_pending() {
    [[ $(field m .bucket.pending_bytes) == 0 ]]
}

test_an_import_leaves_out_the_cache_that_it_fills() {
    noise file 100K > expected/file
    SILTFS_CACHE_DIR=$PWD/expected/cache mkfs.siltfs --from expected "$fs"
    expect "$(siltfs ls "$fs")" = file
}

newest_commit() {
    objects | grep ^fs/commits/ | sed -n '1s/ .*//p'
}

spoil() {
    object GET "$1" > spoiled
    damage spoiled 40
    object PUT "$1" --upload-file spoiled
}

# The first is the root that a writer signed off with, and the second is news.
test_fsck_goes_back_to_the_state_before_a_damaged_commit() {
    local commit
    make_compacted
    siltfs snapshot create --name dropped "$fs"
    for _ in 1 2; do
        commit=$(newest_commit)
        spoil "$commit"
        refused 1 "${commit#fs/}.*fsck.siltfs -y" elsewhere siltfs ls "$fs"
        fails 4 "${commit#fs/}" elsewhere fsck.siltfs -p "$fs"
        fails 1 "${commit#fs/}" elsewhere fsck.siltfs -y "$fs"
        bucket_has_expected
        start_daemon m
        put_many m kept 3
        echo dropped | dd of=m/dropped conv=fsync status=none
        lose_host
    done
}
