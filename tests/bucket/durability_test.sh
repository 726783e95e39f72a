# shellcheck shell=bash disable=SC2154
# What was synced survives hosts, daemons and networks that fail.

has_put() {
    [[ -e expected/$1 ]]
}

holds_requests() {
    (($(counted held) > 0))
}

test_every_synced_file_survives_a_host_that_is_lost_in_mid_write() {
    local round stem writers
    mkfs.siltfs "$fs"
    for round in 1 2 3; do
        start_daemon m takeover,cachesize=16M
        put m "large-$round" 5M
        writers=()
        for stem in a b c; do
            put_many m "$stem$round" 1000 2> /dev/null &
            writers+=($!)
        done
        await 60 has_put "c$round-$((round * 2))"
        lose_host "${writers[@]}"
    done
    bucket_has_expected
    refused_beside_writer 1 takeover siltfs compact "$fs"
    siltfs compact --takeover "$fs"
    bucket_has_expected
}

test_every_synced_file_survives_requests_that_fail_or_lose_their_answers() {
    proxy refuse_percent=3 reset_percent=2 lose_percent=5
    start_afresh cachesize=16M,grace=0
    put_many m first 40
    put_synced m large 12M
    siltfs compact m
    put_many m second 20
    until (($(counted faults) >= 10)); do put_many m more 5; done
    expect "$(field m .bucket.retries)" -gt 0
    lose_host
    start_daemon m takeover
    has_expected m
    stop_daemon m
    bucket_has_expected
}

test_a_writer_knows_its_own_objects_when_half_the_answers_are_lost() {
    start_afresh
    proxy lose_percent=50
    until (($(counted faults) >= 4)); do put_many m file 3; done
    proxy lose_percent=0
    stop_daemon m
    bucket_has_expected
}

test_an_outage_gives_errors_past_the_timeout_and_then_work_resumes() {
    noise cold 2M > expected/cold
    mkfs.siltfs --from expected "$fs"
    siltfs compact "$fs"
    rm -r cache
    start_daemon m timeout=1
    put_synced m before 10K
    proxy hold=1
    fails 1 'Input/output error' dd if=m/cold of=/dev/null bs=4K skip=256 count=1 iflag=direct
    put m during 10K
    fails 1 'Input/output error' sync m/during
    cmp m/before expected/before
    expect "$(field m .needs_check)" = false
    proxy hold=0
    await 60 sync m/during
    await 60 has_expected m
    await 60 put_synced m after 10K
    lose_host
    expect "$(elsewhere field "$fs" .needs_check)" = false
    bucket_has_expected
}

test_writers_wait_out_an_outage_when_the_cache_is_full() {
    start_afresh cachesize=16M,timeout=1
    proxy hold=1
    put m large 40M &
    local writer=$!
    await 60 holds_requests
    sleep 2 # past the timeout
    expect ! -e expected/large
    expect "$(du -sk cache | cut -f1)" -le $((16 << 10))
    proxy hold=0
    wait "$writer"
    await 60 sync m/large
    lose_host
    bucket_has_expected
}

# The new writer goes far enough to delete every object that the old one knew.
take_over_and_compact() {
    elsewhere start_daemon new takeover,grace=0
    put_many new new 5
    siltfs compact new
    put_many new newer 5
    siltfs compact new
}

test_a_paused_writer_that_wakes_after_a_takeover_changes_nothing() {
    start_afresh grace=0
    put_many m old 8
    paused m take_over_and_compact
    fails 1 'Input/output error|Read-only' put_synced m late 10K
    fails 1 Read-only touch m/later
    siltfs compact m || true
    fails 1 'taken over' siltfs umount m
    put_synced new last 10K
    stop_daemon new
    bucket_has_expected
    elsewhere siltfs ls "$fs" | lacks late
}

test_a_commit_that_arrives_after_a_takeover_is_not_acknowledged() {
    start_afresh grace=0
    put_many m old 8
    proxy hold=1
    fails 1 'Input/output error' put_synced m late 10K &
    local writer=$!
    await 60 holds_requests
    take_over_and_compact
    stop_daemon new
    proxy hold=0
    wait "$writer"
    fails 1 'taken over' siltfs umount m
    bucket_has_expected
    elsewhere siltfs ls "$fs" | lacks late
}

# Leaves files that only the cache directory has.
kill_with_unsent_work() {
    proxy hold=1
    "$1" m unsent-small 1K
    "$1" m unsent-large 3M
    kill_daemon m
    stop_server proxy # and with it the requests that it holds
    export AWS_ENDPOINT_URL=$server_url
}

test_a_killed_daemon_loses_nothing_with_the_same_cache() {
    start_afresh
    put_many m synced 5
    kill_with_unsent_work put
    start_daemon m
    has_expected m
    stop_daemon m
    bucket_has_expected
}

test_with_durable_host_a_sync_needs_no_bucket_and_a_kill_loses_nothing() {
    start_afresh durable=host
    kill_with_unsent_work put_synced
    start_daemon m durable=host
    has_expected m
    put_many m more 5
    stop_daemon m
    bucket_has_expected
}

test_unsent_work_is_kept_aside_after_a_takeover() {
    start_afresh
    put_many m synced 5
    kill_with_unsent_work put
    mkdir unsent
    mv expected/unsent-* unsent
    elsewhere start_daemon new takeover
    put_many new new 2
    stop_daemon new
    start_daemon m
    grep unsent m.log
    diff -r expected m
    stop_daemon m
    SILTFS_CACHE_DIR=$(echo cache/unsent-*) start_daemon old ro
    cmp unsent/unsent-small old/unsent-small
    cmp unsent/unsent-large old/unsent-large
    stop_daemon old
    bucket_has_expected
}
