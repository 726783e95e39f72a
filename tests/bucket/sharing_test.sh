# shellcheck shell=bash disable=SC2154
# Clones and packing in a bucket.

make_tree() {
    mkdir -p tree/a
    noise large 6M > tree/a/large
    cat "$SOURCE"/{kv,meta,fs,tools}/*/*.[ch] | tee tree/a/{text,again} | split -b 3000 -a 3 - tree/a/
}

# holds_tree PATH: from the bucket alone.
holds_tree() {
    rm -rf copy
    mkdir copy
    elsewhere siltfs export "$fs" "$1" | tar -x -C copy
    diff -r tree/a copy
}

test_clones_and_packing_keep_a_bucket_small() {
    export SILTFS_GRACE=0
    make_tree
    mkfs.siltfs --from tree --pack "$fs"
    expect "$(field "$fs" .dictionaries)" -gt 0
    local once
    once=$(stored_bytes)
    elsewhere siltfs clone "$fs" /a /b
    expect "$(stored_bytes)" -lt $((once * 13 / 10))
    cp -a tree/a tree/c
    siltfs import --from tree "$fs"
    siltfs rm "$fs" /a
    elsewhere siltfs compact --pack "$fs"
    expect "$(stored_bytes)" -lt $((once * 13 / 10))
    holds_tree /b
    holds_tree /c
    elsewhere fsck.siltfs "$fs"
}

test_a_follower_reads_on_through_clones_and_packing() {
    make_tree
    start_afresh
    siltfs import --from tree m
    SILTFS_CACHE_DIR=$PWD/cache-f start_daemon f ro,refresh=0.05
    siltfs clone m/a m/b
    await 30 test -e f/b
    diff -r tree/a f/b
    siltfs compact --pack m
    cp m/a/large m/large
    rm -r m/a
    sync m
    await 30 test ! -e f/a
    cmp tree/a/large f/large
    siltfs compact m
    siltfs clone m/b m/c
    await 30 test -e f/c
    diff -r tree/a f/c
    stop_daemon f
    expect ! -s f.log
    stop_daemon m
    holds_tree /c
}
