# shellcheck shell=bash disable=SC2154
# Each mistake gets one line with its cause, and changes nothing.

# all_refuse PATTERN [VARIABLE=VALUE...]: making, reading and mounting.
all_refuse() {
    refused 1 "$1" env "${@:2}" mkfs.siltfs --force "$fs"
    refused 1 "$1" env "${@:2}" siltfs ls "$fs"
    refused 1 "$1" env "${@:2}" siltfs mount "$fs" m
}

test_a_missing_bucket_or_a_malformed_location_is_refused() {
    fs=s3://absent/fs all_refuse 'no such bucket|bucket.* not exist'
    fs=s3:// all_refuse bucket
}

test_wrong_keys_a_wrong_region_and_a_skewed_clock_are_refused() {
    mkfs.siltfs "$fs"
    all_refuse 'access key' AWS_ACCESS_KEY_ID=nobody
    all_refuse 'secret|signature' "AWS_SECRET_ACCESS_KEY=$AWS_SECRET_ACCESS_KEY-mistyped"
    all_refuse region AWS_REGION=eu-west-3
    proxy skew=1
    all_refuse clock
}

test_an_unreachable_endpoint_is_refused() {
    mkfs.siltfs "$fs"
    stop_server proxy
    all_refuse 'reach|connect' SILTFS_TIMEOUT=0.3
    grep -F "${proxy_url#*//}" said
}

test_a_certificate_is_refused_until_it_is_trusted() {
    mkdir -p tls/certs
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test \
        -addext subjectAltName=IP:127.0.0.1 -keyout tls/certs/private.key -out tls/certs/public.crt
    export AWS_CA_BUNDLE=$PWD/tls/certs/public.crt
    start_minio "$PWD/tls"
    server_url=$AWS_ENDPOINT_URL
    s3_request PUT "$bucket"
    noise file 100K > expected/file
    mkfs.siltfs --from expected "$fs"
    all_refuse certificate -u AWS_CA_BUNDLE
    refused 1 certificate env "AWS_ENDPOINT_URL=${server_url/127.0.0.1/localhost}" siltfs ls "$fs"
    bucket_has_expected
}

test_a_prefix_that_holds_something_else_is_refused() {
    refused 1 'no .*file system|not a siltfs' siltfs ls "$fs"
    object PUT fs/photo.jpg --data photo
    refused 1 'not empty|holds|other' mkfs.siltfs "$fs"
    refused 1 'no .*file system|not a siltfs' siltfs mount "$fs" m
    mkfs.siltfs "$fs-2"
    refused 1 already elsewhere mkfs.siltfs "$fs-2"
}

test_a_second_writer_is_refused_and_told_of_the_first() {
    local writer
    writer="$(uname -n).*[0-9]:[0-9]{2}"
    mkdir other
    start_afresh
    proxy latency_ms=60 # so that the writer is still at work
    put_synced m before 1K
    refused_beside_writer 1 "$writer" elsewhere siltfs mount "$fs" other
    refused_beside_writer 1 "$writer" elsewhere siltfs rm "$fs" /before
    refused_beside_writer 1 "$writer" elsewhere mkfs.siltfs --force "$fs"
    refused_beside_writer 1 "in use|$writer" siltfs mount "$fs" other
    put_synced m after 1K
    stop_daemon m
    bucket_has_expected
}

test_a_store_that_ignores_conditions_is_refused_for_writing() {
    use_public_bucket s3:PutObject
    noise file 1K > expected/file
    mkfs.siltfs --from expected "$fs"
    proxy unconditional=1
    refused 1 condition siltfs mount "$fs" m
    refused 1 condition siltfs rm "$fs" /file
    refused 1 condition env SILTFS_CACHE_DIR=other mkfs.siltfs "$fs-2"
    siltfs cat "$fs" /file | cmp - expected/file
}

test_an_unusable_cache_directory_or_that_of_another_file_system_is_refused() {
    mkfs.siltfs "$fs"
    elsewhere mkfs.siltfs "$fs-2"
    start_daemon m
    stop_daemon m
    cp -a cache cache-before
    fs=$fs-2 all_refuse 'another file system'
    diff -r cache-before cache
    touch file
    all_refuse 'cache.*not a directory' SILTFS_CACHE_DIR=file/cache
    all_refuse 'cache.*16' SILTFS_CACHE_SIZE=1M
}

test_a_full_or_read_only_cache_directory_is_refused() {
    is_root || return 0
    mkfs.siltfs "$fs"
    mkdir small
    mount -t tmpfs -o size=1M none small
    fails 1 'No space' dd if=/dev/zero of=small/ballast bs=1M
    refused 1 'cache.*(space|full|room)' siltfs mount -o cachedir=small/cache "$fs" m
    refused 1 'cache.*(space|full|room)' env SILTFS_CACHE_DIR=small/cache mkfs.siltfs "$fs-2"
    rm -r small/*
    mount -o remount,ro small
    refused 1 'cache.*read-only' siltfs mount -o cachedir=small/cache "$fs" m
    start_daemon m
    stop_daemon m
}
