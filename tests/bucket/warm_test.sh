# shellcheck shell=bash disable=SC2154
# siltfs warm.

make_data_set() {
    mkdir -p tree/{train/deeper,other}
    for name in {1..300}; do echo "$name" > "tree/train/deeper/$name"; done
    noise large 9M > tree/train/large
    noise linked 1M > tree/other/linked
    ln tree/other/linked tree/train/linked
    noise rest 20M > tree/other/rest
    mkfs.siltfs --from tree "$fs"
    rm -r cache
}

test_a_warmed_tree_is_read_without_downloading_and_the_rest_is_not_fetched() {
    make_data_set
    zero_counts
    siltfs warm --json "$fs" /train > report
    expect "$(jq '.remote and .bytes > 10e6 and .bytes_downloaded > 10e6' report)" = true
    expect "$(counted bytes_down)" -lt $((13 << 20)) -a "$(counted requests)" -lt 30
    start_daemon m ro,refresh=0
    zero_counts
    diff -r tree/train m/train
    siltfs warm m/train | grep -F 'after downloading 0 B'
    expect "$(counted requests)" = 0
    siltfs warm m/other/rest
    zero_counts
    diff -r tree m
    expect "$(counted requests)" = 0
    stop_daemon m
}

test_warming_says_early_that_a_tree_cannot_fit() {
    make_data_set
    zero_counts
    SILTFS_CACHE_SIZE=16M refused 1 'cannot fit in the cache' siltfs warm "$fs"
    expect "$(counted bytes_down)" -lt $((2 << 20))
    refused 1 'No such file' siltfs warm "$fs" /absent
    mkfs.siltfs --from tree/train local.img
    expect "$(siltfs warm --json local.img | jq .remote)" = false
}

test_warming_shows_progress_on_a_terminal() {
    make_data_set
    proxy latency_ms=100
    script -qec "siltfs warm $fs" /dev/null > screen
    grep -aE 'fetching.*[0-9]+%' screen > /dev/null || { cat screen && false; }
}

test_warming_a_follower_that_has_fallen_behind_fetches_the_newest_tree() {
    start_afresh grace=0
    put_synced m file 2M
    siltfs compact m
    elsewhere start_daemon f ro,refresh=0
    put_synced m file 3M
    siltfs compact m
    siltfs warm f
    expect "$(field f .bucket.cache_bytes)" -gt $((3 << 20))
    stop_daemon f
    stop_daemon m
}
