# shellcheck shell=bash disable=SC2154
# Every command, on a bucket.

make_tree() {
    mkdir -p tree/{docs,empty}
    echo 'a needle in the text' > tree/docs/note
    noise large 300K > tree/large
    ln -s docs/note tree/link
    ln tree/large tree/docs/again
}

test_a_tree_made_on_one_host_can_be_inspected_on_another() {
    make_tree
    tar -cf tree.tar -C tree .
    mkfs.siltfs --label photos --from tree.tar "$fs"
    rm -r cache
    objects > before
    expect "$(field "$fs" .label)" = photos
    expect "$(siltfs ls "$fs" | xargs)" = 'docs empty large link'
    siltfs cat "$fs" /docs/again | cmp - tree/large
    expect "$(siltfs du --json "$fs" /docs | jq .files)" = 2
    expect "$(siltfs dump --json "$fs" | jq -r .superblock.label)" = photos
    expect "$(siltfs dump --json "$fs" lookup /docs/note | jq .lookup.found)" = true
    expect "$(siltfs dump --json "$fs" file /large | jq .inode.links)" = 2
    expect "$(siltfs scrub --json "$fs" | jq .faults)" = 0
    fsck.siltfs "$fs" | grep clean
    mkdir copy
    siltfs export "$fs" | tar -x -C copy
    diff -r --no-dereference tree copy
    elsewhere siltfs extract "$fs" extracted
    diff -r --no-dereference tree extracted
    objects | diff before -
}

test_hosts_take_turns_to_change_it_without_a_mount() {
    make_tree
    mkfs.siltfs "$fs"
    elsewhere siltfs import --from tree "$fs"
    siltfs index on "$fs"
    expect "$(elsewhere siltfs search needle "$fs")" = /docs/note
    elsewhere siltfs rm "$fs" /docs
    siltfs resize --size 64M "$fs"
    siltfs compact "$fs"
    elsewhere fsck.siltfs -fy "$fs"
    expect "$(siltfs ls "$fs" | xargs)" = 'empty large link'
    expect "$(elsewhere field "$fs" .capacity_bytes)" = $((64 << 20))
    mkfs.siltfs --force "$fs"
    expect "$(elsewhere field "$fs" .files)" = 1
}

test_a_new_label_reaches_other_hosts_and_the_uuid_stays() {
    local uuid
    export SILTFS_PASSPHRASE=words
    mkfs.siltfs --encrypt --label old "$fs" 1G
    uuid=$(field "$fs" .uuid)
    siltfs label "$fs" new
    expect "$(elsewhere siltfs label "$fs")" = new
    expect "$(elsewhere field "$fs" .uuid)" = "$uuid"
    mkfs.siltfs --force --encrypt "$fs"
    expect "$(field "$fs" .uuid)" != "$uuid"
}

test_snapshots_travel_from_an_image_to_a_bucket_and_back() {
    make_tree
    mkfs.siltfs --from tree local.img
    siltfs snapshot create --name one local.img
    mkfs.siltfs "$fs"
    siltfs send --name one local.img | siltfs receive "$fs"
    siltfs rm "$fs" /docs/note
    siltfs snapshot create --name two "$fs"
    expect "$(elsewhere siltfs diff --since one "$fs" | xargs)" = 'removed /docs/note'
    elsewhere siltfs send --name two --since one "$fs" | siltfs receive local.img
    expect "$(siltfs ls local.img /docs)" = again
    siltfs snapshot delete --name two "$fs"
    siltfs snapshot rollback --name one "$fs"
    expect "$(elsewhere siltfs snapshot list --json "$fs" | jq -r '.snapshots[].name')" = one
    elsewhere siltfs cat "$fs" /docs/note | cmp - tree/docs/note
}

has_sent_what_the_proxy_saw() {
    [[ $(field m '.bucket | "\(.puts) \(.pending_bytes)"') == "$(counted puts) 0" ]]
}

test_a_mount_takes_commands_and_counts_requests_as_the_proxy_does() {
    make_tree
    mkfs.siltfs "$fs"
    zero_counts
    start_daemon m
    siltfs import --from tree m
    put_many m file 5
    siltfs snapshot create --name one m
    siltfs scrub m
    siltfs top --json --interval 0.1 --count 1 m | jq -e .files
    sync m
    await 20 has_sent_what_the_proxy_saw
    siltfs compact m
    elsewhere start_daemon reader ro
    has_expected reader
    diff -r --no-dereference m reader/.snapshots/one
    fails 1 Read-only touch reader/new
    stop_daemon reader
    stop_daemon m
}

is_quiet_for_two_commits() {
    zero_counts && sleep 2.2 && [[ $(counted requests) == 0 ]]
}

test_an_idle_writer_makes_no_requests() {
    start_afresh commit=1
    put_synced m file 1K
    await 20 is_quiet_for_two_commits
    stop_daemon m
}

test_a_public_bucket_is_read_without_keys() {
    use_public_bucket s3:GetObject s3:ListBucket
    noise file 100K > expected/file
    mkfs.siltfs --from expected "$fs"
    local keyless=(env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY)
    elsewhere "${keyless[@]}" siltfs cat "$fs" /file | cmp - expected/file
    refused 1 'denied' elsewhere "${keyless[@]}" siltfs rm "$fs" /file
}

test_a_profile_and_a_list_of_endpoints_are_followed_and_no_secret_shows() {
    mkfs.siltfs "$fs"
    start_proxy "$PWD/stopped"
    stop_server stopped
    printf '[work]\naws_access_key_id = %s\naws_secret_access_key = %s\n' \
        "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" > credentials
    AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' AWS_ENDPOINT_URL=$proxy_url AWS_PROFILE=work \
        AWS_SHARED_CREDENTIALS_FILE=credentials \
        start_daemon m "endpoint=$proxy_url,endpoint=$server_url"
    put_many m file 5
    siltfs stat --json m > stats
    grep -F "$fs" /proc/self/mountinfo > table
    lacks "$AWS_SECRET_ACCESS_KEY" table stats m.log cache "/proc/${daemons[m]}/cmdline"
    stop_daemon m
    bucket_has_expected
}

test_mount_and_fsck_take_a_bucket_from_fstab() {
    is_root || return 0
    mkfs.siltfs "$fs"
    noise file 100K > expected/file
    echo "$fs $PWD/m siltfs _netdev,cachedir=$PWD/other,cachesize=16M,durable=host 0 0" > fstab
    rmdir m
    # shellcheck disable=SC2016
    fs=$fs unshare --mount --pid --kill-child --mount-proc "$SOURCE/tests/fs/system.sh" '
        mount --fstab fstab -a; test "$(findmnt -no SOURCE m)" = "$fs"; cp expected/file m
        umount m; mount --fstab fstab "$PWD/m"; cmp expected/file m/file; siltfs umount m
        mount -t siltfs -o ro "$fs" m; has_option m ro; cmp expected/file m/file; umount m
        fails 32 absent mount -t siltfs s3://absent/fs m; fsck -t siltfs -n "$fs"'
    expect -d other
    bucket_has_expected
}
