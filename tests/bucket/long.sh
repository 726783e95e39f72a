# shellcheck shell=bash disable=SC2034,SC2154
# The tests that only tests/bucket/long runs. Each starts its own servers.

test_garage_is_refused_because_it_ignores_conditions() {
    start_garage "$PWD/garage"
    server_url=$AWS_ENDPOINT_URL
    s3_request PUT "$bucket"
    refused 1 condition mkfs.siltfs "$fs"
}

# The cache is too small for the cold file, so this reads from the nodes all the time.
read_until_finished() {
    until [[ -e finished ]]; do
        dd if=m/cold iflag=direct bs=1M status=none | cmp - expected/cold
    done
}

write_until_finished() {
    local round
    for ((round = 0; ; round++)); do
        put_many m "$1$round" 10
        [[ ! -e finished ]] || break
    done
}

test_no_call_fails_and_nothing_is_lost_when_one_of_four_nodes_is_wiped() {
    local node options=cachesize=16M,grace=0 load=() job
    start_cluster "$PWD"
    server_url=$(node_url 4)
    s3_request PUT "$bucket"
    for node in 1 2 3 4; do options+=,endpoint=$(node_url "$node"); done
    start_afresh "$options"
    put_synced m cold 48M
    read_until_finished &
    load+=($!)
    for job in a b c; do
        write_until_finished "$job" &
        load+=($!)
    done
    await 60 test -e expected/c2-0
    ss --tcp --processes dport = 9001 | grep -F "pid=${daemons[m]}," > /dev/null # it is in use
    stop_server node-1
    rm -r node-1
    await 120 test -e expected/c8-0
    siltfs compact m
    start_cluster_node "$PWD" 1
    AWS_ENDPOINT_URL=$(node_url 1) await 120 minio_is_ready
    put_many m last 30
    touch finished
    for job in "${load[@]}"; do wait "$job"; done
    lose_host
    bucket_has_expected
}
