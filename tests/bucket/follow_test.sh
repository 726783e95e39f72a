# shellcheck shell=bash disable=SC2154
# Read-only mounts that follow the writer on m. Each has a cache directory of its own.

# shellcheck source=tests/support/trees.sh
. "$SOURCE/tests/support/trees.sh"

# start_follower DIRECTORY [OPTIONS]
start_follower() {
    SILTFS_CACHE_DIR=$PWD/cache-$1 start_daemon "$1" "ro,refresh=0.05${2:+,$2}"
}

# stop_followers DIRECTORY...: they must have had nothing to complain of.
stop_followers() {
    local directory
    for directory in "$@"; do
        expect "$(field "$directory" '"\(.needs_check) \(.bucket.puts + .bucket.deletes)"')" = 'false 0'
        stop_daemon "$directory"
        expect ! -s "$directory.log"
    done
}

has_mark() {
    [[ $(cat "$1/mark" 2> /dev/null) == "$mark" ]]
}

# publish [FOLLOWER...]: a follower that shows the mark must show all that came before it.
publish() {
    local directory
    mark=$(printf %08d $((10#${mark:-0} + 1)))
    echo "$mark" | dd of=m/mark conv=notrunc,fsync status=none
    for directory in "$@"; do await 30 has_mark "$directory"; done
}

compact() {
    siltfs compact m > /dev/null
}

# ---- What shows ----

make_old_tree() {
    mkdir -p m/{dir/inner,doomed/inner,target}
    for file in same-size grows shrinks moved removed replaced mode twin dir/inner/a doomed/inner/b; do
        echo "old $file" > "m/$file"
    done
    noise large 300K > m/large
    touch -d @1000000000 m/same-size
    ln m/twin m/dir/twin
    ln -s grows m/link
    setfattr -n user.note -v old m/mode
}

change_the_tree() {
    echo 'new same-size' > m/same-size
    touch -d @1000000000 m/same-size
    noise more 100K >> m/grows
    truncate -s 2 m/shrinks
    printf patch | dd of=m/large bs=1 seek=200000 conv=notrunc status=none
    echo new | tee m/absent m/dir/inner/absent m/draft > /dev/null
    mv m/draft m/replaced
    mkdir m/fresh
    mv m/moved m/fresh/moved
    mv m/dir/inner m/target/inner
    rm -r m/removed m/doomed
    chmod 600 m/mode
    setfattr -n user.note -v new m/mode
    echo both >> m/dir/twin
    ln -sfn shrinks m/link
}

change_and_compact() {
    change_the_tree
    compact
}

# expect_every_change COMMAND...: the command makes the changes.
expect_every_change() {
    local name
    start_afresh grace=0
    make_old_tree
    start_follower f
    publish f
    same_trees m f
    for name in absent dir/inner/absent fresh target/inner; do expect ! -e "f/$name"; done
    "$@"
    publish f
    for name in absent fresh/moved target/inner/absent; do expect -f "f/$name"; done
    for name in moved removed doomed/inner/b dir/inner; do expect ! -e "f/$name"; done
    same_trees m f
    stop_followers f
    stop_daemon m
}

test_a_follower_shows_every_change_to_what_the_kernel_has_cached() {
    expect_every_change change_the_tree
}

test_so_does_one_that_has_slept_through_a_compaction_with_no_grace() {
    expect_every_change paused f change_and_compact
}

test_only_what_has_changed_leaves_the_kernels_cache() {
    local reads lookups
    start_afresh grace=0
    mkdir m/dir
    for name in {1..200}; do echo old > "m/dir/$name"; done
    start_follower f
    publish f
    cat f/dir/{1..200} > /dev/null
    read -r reads lookups < <(field f '.requests | "\(.read) \(.lookup)"')
    expect "$reads" -ge 200
    echo new > m/dir/7
    compact
    publish f
    expect "$(cat f/dir/{1..200} | grep -n new)" = 7:new
    expect "$(field f .requests.read)" -lt $((reads + 20))
    expect "$(field f .requests.lookup)" -lt $((lookups + 20))
    stop_followers f
    stop_daemon m
}

test_an_open_file_follows_a_rename_and_is_stale_once_it_is_gone() {
    local moved gone
    start_afresh grace=0
    mkdir m/home
    noise moved 200K | tee m/home/moved m/home/gone > expected/moved
    start_follower f
    publish f
    exec {moved}< f/home/moved {gone}< f/home/gone
    mkdir m/fresh
    mv m/home/moved m/fresh/name
    rm m/home/gone
    echo more | tee -a m/fresh/name >> expected/moved
    compact
    publish f
    cmp - expected/moved <&"$moved"
    fails 1 'Stale file handle' cat <&"$gone"
    exec {moved}<&- {gone}<&-
    stop_followers f
    stop_daemon m
}

# The writer raises each file in turn, so none may be behind one that comes later, or go back.
watch_counters() {
    local name value last least=0
    until ((least == $1)); do
        for name in c b a; do
            value=$(< "f/$name/count")
            expect "$((10#$value))" -ge "$least"
            [[ $name != c ]] || last=$((10#$value))
            least=$((10#$value))
        done
        least=$last
    done
}

set_counters() {
    local name
    for name in a b c; do printf %04d "$1" 1<> "m/$name/count"; done
    sync m/c/count
}

test_changes_show_in_the_order_in_which_they_were_made() {
    local count
    start_afresh grace=0
    mkdir m/{a,b,c}
    set_counters 0
    start_follower f refresh=0.01
    watch_counters 100 &
    for count in {1..100}; do
        set_counters "$count"
        ((count % 20)) || compact
    done
    wait $!
    stop_followers f
    stop_daemon m
}

# With `commit=600`, both steps show at once.
set_text() {
    head -c "$2" /dev/zero | tr '\0' x 1<> "$1"
    truncate -s "$2" "$1"
    sync "$1"
}

# look_for_zeros FILE: as grep(1), over and over. A read that the switch overtakes twice may fail.
look_for_zeros() {
    local times=() complaints=complaints.$BASHPID
    while ((${#times[@]} < 1000)); do times+=("$1"); done
    until [[ -e finished ]]; do
        LC_ALL=C grep -al '[^x]' "${times[@]}" >> padded 2>> "$complaints" || true
    done
}

test_a_file_that_shrinks_under_its_readers_is_never_filled_up_with_zeros() {
    local size readers=()
    start_afresh commit=600
    set_text m/file 20000
    start_follower f refresh=0.01
    for _ in 1 2 3; do
        look_for_zeros f/file &
        readers+=($!)
    done
    for ((size = 20000; size > 14000; size -= 37)); do set_text m/file "$size"; done
    publish f
    touch finished
    wait "${readers[@]}"
    cmp m/file f/file
    sed '/Stale file handle/d' padded complaints.* | diff /dev/null -
    stop_followers f
    stop_daemon m
}

# Nothing opens the file again.
test_a_file_that_is_held_open_ends_where_the_writer_has_cut_it() {
    local near far
    start_afresh
    noise long 1M > m/file
    publish
    start_follower f
    exec {near}< f/file {far}< f/file
    dd bs=800K count=1 status=none <&"$far" > /dev/null
    truncate -s 100000 m/file
    publish f
    head -c 4096 <&"$far" | cmp - /dev/null
    dd bs=4K status=none <&"$near" | cmp - m/file
    exec {near}<&- {far}<&-
    stop_followers f
    stop_daemon m
}

# ---- What it survives ----

# rewrite_files SIZE
rewrite_files() {
    noise "file-$1" "$1" > content
    tee m/{1..1000} < content > /dev/null
    compact
}

# The kernel has the old sizes, and the file that is read is the last that it would be told of.
test_a_follower_that_never_looks_catches_up_when_its_objects_are_gone() {
    local last size
    start_afresh grace=0
    rewrite_files 6K
    for size in 9K 5K 7K 6001; do
        rm -rf cache-f
        start_follower f refresh=0
        last=$(find f -type f -size +1 | tail -n 1)
        touch "m/after-$size"
        rewrite_files "$size"
        expect ! -e "f/after-$size"
        dd if="$last" bs=64K status=none | cmp - content
        await 30 test -e "f/after-$size"
        diff -r m f
        stop_followers f
    done
    stop_daemon m
}

test_a_follower_goes_on_through_a_takeover() {
    start_afresh commit=600
    put_many m first 4
    start_follower f
    publish f
    has_expected f
    echo unsent > m/lost
    lose_host
    start_daemon m takeover,grace=0
    put_many m second 4
    compact
    publish f
    has_expected f
    same_trees m f
    stop_followers f
    stop_daemon m
}

is_same_tree() {
    same_trees "$@" &> /dev/null
}

test_a_follower_goes_back_with_a_rollback() {
    start_afresh grace=0
    make_old_tree
    siltfs snapshot create --name old m
    change_the_tree
    siltfs snapshot create --name new m
    start_follower f
    publish f
    same_trees m f
    expect ! -e f/removed -a -d f/.snapshots/new
    stop_daemon m
    SILTFS_GRACE=0 siltfs snapshot rollback --force --name old "$fs"
    start_daemon m grace=0
    publish f
    expect -f f/removed -a ! -e f/absent
    same_trees m f
    await 30 test ! -e f/.snapshots/new
    stop_followers f
    stop_daemon m
}

test_a_follower_serves_its_cache_through_an_outage_and_then_catches_up() {
    directly start_afresh grace=0
    put_many m file 6
    start_follower f timeout=1
    publish f
    has_expected f
    proxy refuse_percent=100
    await 30 test -s f.log
    has_expected f
    put_synced m later 100K
    compact
    proxy refuse_percent=0
    publish f
    has_expected f
    : > f.log
    stop_followers f
    stop_daemon m
}

# fill_directories SEED SIZE
fill_directories() {
    local directory
    for directory in m/{0..5}; do
        mkdir -p "$directory"
        noise "$1$directory" $((12 * $2)) | split -b "$2" - "$directory/"
    done
}

test_what_a_follower_has_read_ahead_gives_way_to_changes() {
    directly start_afresh
    for size in 9000 50000; do
        fill_directories old 30000
        publish
        start_follower f
        grep -rq 'no such text' f || (($? == 1))
        fill_directories new "$size"
        publish f
        diff -r m f
        stop_followers f
    done
    stop_daemon m
}

is_holding_requests() {
    (($(counted held) > 0))
}

# The first directories are in the cache, and the next lie too far from them to be.
test_reading_ahead_into_an_outage_is_silent_and_holds_up_no_unmount() {
    directly start_afresh
    mkdir -p m/tree/{0..11}
    for directory in m/tree/*; do
        noise "$directory" 45000 | base64 | split -b 10000 - "$directory/"
        noise "$directory" 1M >> m/between
    done
    stop_daemon m
    start_follower f refresh=0,timeout=1000
    mapfile -t directories < <(find f/tree -mindepth 1 -type d | head -4)
    for directory in "${directories[@]}"; do siltfs warm "$directory" > /dev/null; done
    find f > /dev/null
    proxy hold=1
    grep -rq 'no such text' "${directories[@]}" || (($? == 1))
    await 30 is_holding_requests
    stop_followers f
    proxy hold=0
}

# ---- Rights ----

test_a_public_bucket_is_followed_with_no_keys_and_no_right_to_list() {
    use_public_bucket s3:GetObject
    directly start_afresh grace=0
    put_many m first 6
    zero_counts
    AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' start_follower f
    has_expected f
    put_many m second 6
    publish f
    paused f put_and_compact
    publish f
    has_expected f
    stop_followers f
    stop_daemon m
    expect "$(counted puts) $(counted posts) $(counted deletes) $(counted lists)" = '0 0 0 1'
    AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' bucket_has_expected
    fails 1 'found no file system' env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY \
        siltfs ls "$fs-absent"
}

put_and_compact() {
    put_many m third 6
    compact
}

has_made_requests() {
    (($(counted requests) >= $1))
}

test_an_idle_follower_only_glances_and_one_that_never_looks_makes_no_request() {
    directly mkfs.siltfs "$fs"
    start_follower still refresh=0
    start_proxy "$PWD/second"
    AWS_ENDPOINT_URL=$proxy_url start_follower f
    local before
    before=$(field still .bucket.gets)
    zero_counts
    await 30 has_made_requests 12
    expect "$(counted lists)" = 0 -a "$(counted bytes_down)" -lt 20000
    expect "$(field still .bucket.gets)" = "$before"
    stop_followers f still
}

# ---- Releases and search ----

test_a_reader_stays_on_its_snapshot_until_it_is_told_to_serve_a_later_one() {
    start_afresh grace=0
    make_old_tree
    siltfs snapshot create --name v1 m
    SILTFS_CACHE_DIR=$PWD/cache-f start_daemon f snapshot=v1,refresh=0
    change_and_compact
    same_trees m/.snapshots/v1 f
    siltfs snapshot create --name v2 m
    echo unreleased > m/absent
    sync m
    fails 1 "no snapshot" siltfs snapshot serve --name v3 f
    siltfs snapshot serve --name v2 f
    siltfs snapshot delete --name v1 m
    compact
    same_trees m/.snapshots/v2 f
    expect "$(< f/absent)" = new
    stop_followers f
    stop_daemon m
}

test_search_on_a_follower_finds_what_the_writer_has_indexed() {
    start_afresh grace=0
    echo 'an old needle' > m/first
    start_follower f
    siltfs index on m
    siltfs index wait m
    publish f
    expect "$(siltfs search needle f)" = f/first
    echo 'a new needle' > m/second
    rm m/first
    siltfs index wait m
    compact
    publish f
    expect "$(siltfs search needle f)" = f/second
    stop_followers f
    stop_daemon m
}

# ---- A seeded workload ----

# Sets $path. Directories are named by digits, and all else by letters.
pick_path() {
    local letters=(a b c d e)
    path=m
    while ((RANDOM % 2)); do path+=/$((RANDOM % 3)); done
    path+=/${letters[RANDOM % 5]}
}

# Many of these fail, as for a name that is missing.
make_random_change() {
    local path other number=$RANDOM size=$((1 << RANDOM % 19))
    pick_path
    other=$path
    pick_path
    case $((RANDOM % 16)) in
    0 | 1 | 2) mkdir -p "${path%/*}" && noise "$number" "$size" > "$path" ;;
    3 | 4) echo "$number" >> "$path" ;;
    5) echo "$number" | dd of="$path" bs=1 seek="$size" conv=notrunc status=none ;;
    6) truncate -s "$size" "$path" ;;
    7 | 8) mv -T "$other" "$path" ;;
    9) rm "$path" ;;
    10) ln "$other" "$path" ;;
    11) ln -s "nowhere/$number" "$path" ;;
    12) chmod "6$((RANDOM % 8))0" "$path" ;;
    13) setfattr -n user.note -v "$number" "$path" ;;
    14) mv -T "${other%/*}/$((RANDOM % 3))" "${path%/*}/$((RANDOM % 3))" ;;
    15) ((RANDOM % 3)) || siltfs rm "${path%/*}/$((RANDOM % 3))" ;;
    esac
}

# A file may go while it is being read, but nothing else may happen.
# Each reader complains to a file of its own, since a line may be written in several pieces.
keep_reading() {
    until [[ -e finished ]]; do
        find "$1" -type f -exec cat {} + 2>> "complaints.$1" > /dev/null || true
    done
}

# The kernel may keep the name of a hard link for a second.
test_two_followers_equal_the_writer_after_a_seeded_workload_with_compactions() {
    local round step readers=()
    RANDOM=$SILTFS_SEED
    use_public_bucket s3:GetObject
    directly start_afresh grace=0
    start_follower f
    AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' start_follower g refresh=0.3
    keep_reading f &
    readers+=($!)
    keep_reading g &
    readers+=($!)
    for ((round = 1; round <= 6 * ${SILTFS_SCALE:-1}; round++)); do
        for step in {1..80}; do
            make_random_change 2> /dev/null || true
            ((step % 8)) || sync m
            ((RANDOM % 40)) || compact
        done
        publish f g
        await 5 is_same_tree m f || same_trees m f
        await 5 is_same_tree m g || same_trees m g
    done
    touch finished
    wait "${readers[@]}"
    expect "$(field m .files)" -gt 10 -a "$(field m .merges)" -gt 0
    sed -E '/No such file|Stale file handle/d' complaints.{f,g} | diff /dev/null -
    stop_followers f g
    stop_daemon m
}
