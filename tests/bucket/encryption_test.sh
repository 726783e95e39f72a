# shellcheck shell=bash disable=SC2154
# An encrypted file system in a bucket.

use_a_passphrase() {
    echo first > key
    echo second > other
    export SILTFS_KEY_FILE=$PWD/key
}

# A commit is compressed as a whole, behind a header of varying length.
download_objects() {
    local key start
    rm -rf downloads && mkdir downloads
    for key in $(objects | cut -d ' ' -f 1); do
        object GET "$key" --output "downloads/${key//\//-}"
    done
    for key in downloads/*commits*; do
        for start in 19 20 21; do
            tail -c "+$start" "$key" | zstd -dcq >> downloads/unpacked 2> /dev/null || true
        done
    done
}

# Prints how many kinds of text show, in the bucket or the cache directory.
count_markers() {
    download_objects
    { grep -raohiE 'mark(name|cont|large|targ|value|snap|index)' downloads cache || true; } |
        sort -fu | wc -l
}

# write_markers [MKFS_OPTION]: and leaves them mounted, some in the log and some in tables.
write_markers() {
    mkfs.siltfs --force --compress none "$@" "$fs"
    start_daemon m
    siltfs index on m
    echo 'MARKcontent markindexed' > m/MARKname
    seq -f 'MARKlarge %g' 9999 > m/large
    siltfs snapshot create --name MARKsnapshot m
    siltfs index wait m
    ln -s MARKtarget m/link
    setfattr -n user.key -v MARKvalue m/MARKname
    sync m
}

test_no_word_shows_in_the_bucket_or_the_cache_directory() {
    use_a_passphrase
    write_markers --encrypt
    expect "$(paused m count_markers)" = 0
    siltfs compact m > /dev/null
    stop_daemon m
    rm -r cache
    siltfs warm "$fs" > /dev/null
    expect "$(siltfs search markindexed "$fs")" = /MARKname
    expect "$(count_markers)" = 0
    fsck.siltfs "$fs" | grep clean

    write_markers
    expect "$(paused m count_markers)" = 7
    stop_daemon m
}

test_a_wrong_passphrase_does_not_take_a_bucket_over() {
    use_a_passphrase
    mkfs.siltfs --encrypt "$fs"
    refused 1 'wrong passphrase' siltfs compact --key-file other "$fs"
    refused 8 'wrong passphrase' fsck.siltfs -y --key-file other "$fs"
    start_daemon m
    mkdir second
    refused_beside_writer 1 'wrong passphrase' \
        siltfs mount -o "takeover,keyfile=other,cachedir=$PWD/cache-2" "$fs" second
    put_synced m file 100K
    lose_host
    start_daemon m takeover
    put_synced m later 10
    stop_daemon m
    bucket_has_expected
}

test_a_plain_bucket_in_the_place_of_an_encrypted_one_is_refused() {
    use_a_passphrase
    mkfs.siltfs "$fs"
    refused 1 'not encrypted' siltfs mount -o keyfile=key "$fs" m
}

test_a_killed_writer_goes_on_and_a_follower_outlasts_a_change_of_passphrase() {
    use_a_passphrase
    mkfs.siltfs --encrypt "$fs"
    start_daemon m durable=host,commit=1000
    start_daemon follower "ro,refresh=0.05,cachedir=$PWD/cache-2"
    put_many m early 6
    kill_daemon m
    start_daemon m durable=host
    siltfs key add --new-key-file other m
    elsewhere siltfs ls --key-file other "$fs" > /dev/null
    siltfs key remove m
    declined 1 'wrong passphrase' elsewhere siltfs ls "$fs"
    put_many m late 6
    stop_daemon m
    await 60 has_expected follower
    stop_daemon follower
    SILTFS_KEY_FILE=other bucket_has_expected
}
