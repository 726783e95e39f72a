# shellcheck shell=bash disable=SC2154,SC2016
# An image on nginx. The server "web" has it at $url, which is also $fs.

if ! command -v nginx > /dev/null; then
    echo "SKIPPED: $name needs nginx: ${NGINX_OBSTACLE:-it is not on the PATH}"
    [[ ! -v CI ]] || exit 1
    exit 0
fi

# serve [DIRECTIVES]: starts the server, or starts it again on its port.
serve() {
    stop_server web
    start_nginx "$PWD/web" "${1:-}" "${web_port:-}"
    web_url=$nginx_url web_port=${nginx_url##*:} url=$nginx_url/fs.img
    fs=$url
}

# publish IMAGE [TIME]: by renaming. nginx makes its ETag of the size and this time.
publish() {
    mkdir -p web/www
    cp "$1" web/draft
    touch -d "${2:-2020-01-01}" web/draft
    mv web/draft web/www/fs.img
}

# The large one is longer than what is fetched around a read of the other.
publish_files() {
    noise first 20K > expected/first
    noise large 6M > expected/large
    mkfs.siltfs --from expected fs.img > /dev/null
    publish fs.img
}

publish_a_note() {
    echo 'a needle in the text' > expected/note
    mkfs.siltfs --from expected fs.img > /dev/null
    publish fs.img
}

all_decline() {
    declined 1 "$1" siltfs ls "$2"
    declined 1 "$1" siltfs mount "$2" m
    declined 8 "$1" fsck.siltfs -n "$2"
}

# exports URL DIRECTORY: it must have just these files.
exports() {
    rm -rf copy && mkdir copy
    siltfs export "$1" | tar -x -C copy
    diff -r "$2" copy
}

# nginx logs a request after it has answered, and before it takes up the next.
await_log() {
    curl --disable --silent --max-time 60 --output /dev/null "$web_url/end-of-log"
    await 20 grep -q /end-of-log web/requests
    sed '/end-of-log/d' web/requests > requests
    : > web/requests
}

count_sent_bytes() {
    await_log
    awk '{ sum += $2 } END { print sum + 0 }' requests
}

# ---- Commands ----

test_an_encrypted_image_is_read_with_its_passphrase_and_cached_as_it_is() {
    echo words > key
    seq -f 'MARKcontent %g' 9999 > expected/MARKname
    mkfs.siltfs --encrypt --key-file key --compress none --from expected fs.img > /dev/null
    publish fs.img
    serve
    SILTFS_PASSPHRASE=slip all_decline 'wrong passphrase' "$url"
    SILTFS_KEY_FILE=key exports "$url" expected
    start_daemon m keyfile=key
    has_expected m
    stop_daemon m
    expect "$(du -sk cache | cut -f 1)" -gt 150
    lacks MARKcontent cache
    lacks MARKname cache
}

test_every_command_that_reads_takes_a_url() {
    mkdir expected/docs
    echo 'a needle in the text' > expected/docs/note
    noise large 300K > expected/large
    mkfs.siltfs --label photos --from expected fs.img
    siltfs snapshot create --name one fs.img
    siltfs rm fs.img /large
    siltfs index on fs.img
    publish fs.img
    serve 'gzip on; gzip_types *;'
    expect "$(siltfs ls "$url")" = docs
    siltfs cat "$url" /docs/note | cmp - expected/docs/note
    expect "$(siltfs du --json "$url" /docs | jq .files)" = 1
    expect "$(field "$url" .label)" = photos
    expect "$(siltfs search needle "$url")" = /docs/note
    expect "$(siltfs diff --since one "$url" | xargs)" = 'removed /large'
    fsck.siltfs -n "$url" | grep clean
    mkfs.siltfs received.img
    siltfs send --name one "$url" | siltfs receive received.img
    exports received.img expected
    start_daemon m snapshot=one
    diff -r expected m
    fails 1 Read-only touch m/new
    stop_daemon m
}

test_commands_that_write_to_a_url_are_refused_without_a_request() {
    local command
    publish_a_note
    serve
    for command in 'import --from expected' compact 'resize --size 64M' receive 'index on' \
        'snapshot '{create,delete,rollback}' --name one'; do
        # shellcheck disable=SC2086
        declined 1 'web server is read-only' siltfs $command "$url" < /dev/null
    done
    declined 1 'web server is read-only' siltfs rm "$url" /note
    declined 1 'web server is read-only' mkfs.siltfs --force "$url"
    declined 8 'web server is read-only' fsck.siltfs -y "$url"
    declined 2 'only for s3' siltfs mount -o takeover "$url" m
    expect "$(count_sent_bytes)" = 0
}

test_only_what_is_read_is_fetched_and_warming_fetches_the_rest() {
    publish_files
    serve
    siltfs cat "$url" /first | cmp - expected/first
    expect "$(count_sent_bytes)" -lt $((3 << 20))
    siltfs warm "$url" /large
    expect "$(count_sent_bytes)" -gt $((3 << 20))
    exports "$url" expected
    expect "$(count_sent_bytes)" -lt $((200 << 10))
}

test_mount_takes_a_url_and_warns_of_what_a_remount_cannot_change() {
    is_root || return 0
    publish_a_note
    serve
    rmdir m
    url=$url unshare --mount --pid --kill-child --mount-proc "$SOURCE/tests/fs/system.sh" '
        mount -t siltfs -o cachesize=16M "${url/:\/\//://ann:sesame@}?key=sesame" m
        test "$(findmnt -no SOURCE m)" = "$url"; has_option m ro; cmp expected/note m/note
        fails 0 "need a new mount" mount -o remount,timeout=5 m
        umount m; fails 32 "no such file" mount -t siltfs "$url.absent" m
        mount -t siltfs -o nofail "$url.absent" m; unmounted m'
}

# ---- Servers and files that will not do ----

test_a_server_that_ignores_range_is_refused_before_the_download() {
    publish_a_note
    truncate -s 4G web/www/fs.img
    serve 'max_ranges 0;'
    all_decline 'ignores Range' "$url"
    expect "$(count_sent_bytes)" -lt $((64 << 20))
}

test_a_servers_refusal_is_told_in_one_line() {
    publish_a_note
    gzip < expected/note > web/www/packed.gz
    serve 'location = /401 { return 401; } location = /403 { return 403; }
        location = /400 { return 400; } location = /503 { return 503; }
        location = /packed { gzip_static always; }'
    all_decline 'asks for a user and password' "$web_url/401"
    all_decline 'access denied.*403' "$web_url/403"
    all_decline 'no such file.*404' "$web_url/absent"
    all_decline 'refuses.*400' "$web_url/400"
    all_decline 'without compression' "$web_url/packed"
    SILTFS_TIMEOUT=0.1 declined 1 'failing or busy.*503' siltfs ls "$web_url/503"
    stop_server web
    SILTFS_TIMEOUT=0.1 declined 1 'cannot reach' siltfs ls "$url"
}

test_a_file_that_is_no_whole_image_is_refused() {
    publish_a_note
    serve
    : > web/www/empty
    echo '<html>' > web/www/page
    noise noise 100K > web/www/noise
    head -c 140K fs.img > web/www/half
    touch -d 2020-01-01 web/www/*
    all_decline 'not a siltfs image: the file is empty' "$web_url/empty"
    all_decline 'not a siltfs image' "$web_url/page"
    all_decline 'not a siltfs image' "$web_url/noise"
    declined 1 'cut short' siltfs ls "$web_url/half"
}

test_damage_on_a_web_server_is_reported_and_not_kept_once_it_is_mended() {
    { noise before 50K && echo needle && noise after 50K; } > expected/large
    mkfs.siltfs --compress none --from expected fs.img
    LC_ALL=C sed s/needle/noodle/ fs.img > damaged.img
    publish damaged.img
    serve
    fails 4 damaged fsck.siltfs -n "$url"
    fails 1 damaged siltfs cat "$url" /large
    publish fs.img
    exports "$url" expected
}

has_retried() {
    (($(field m .bucket.retries) > 0))
}

test_a_read_outlasts_a_web_servers_outage_or_fails_and_is_no_damage() {
    publish_files
    serve
    start_daemon m
    cmp m/first expected/first # so that `siltfs stat` can reach the root
    elsewhere start_daemon hasty timeout=0.1
    stop_server web
    fails 1 'Input/output error' cat hasty/large
    grep -q 'cannot reach' hasty.log
    cmp m/large expected/large &
    local reader=$!
    await 20 has_retried
    serve
    wait "$reader"
    stop_daemon m
    await 20 has_expected hasty
    expect "$(field hasty .needs_check)" = false
    stop_daemon hasty
}

# ---- Redirects, credentials and certificates ----

test_redirects_are_followed_unless_they_loop_or_leave_http() {
    publish_a_note
    serve 'absolute_redirect off;
        location = /a { return 301 /deep/b; } location = /deep/b { return 302 c?x=1; }
        location = /deep/c { return 303 ../d; } location = /d { return 307 //$http_host/e; }
        location = /e { return 308 http://$http_host/fs.img; }
        location = /loop { return 302 /loop; } location = /file { return 302 file://$document_root/fs.img; }'
    exports "$web_url/a" expected
    await_log
    expect "$(grep -c '^30' requests)" = 5
    all_decline 'redirects too many times' "$web_url/loop"
    all_decline 'no HTTP or HTTPS URL' "$web_url/file"
}

# serve_links KEY ANSWER: /latest leads to a link, and one with an earlier key gets that answer.
serve_links() {
    serve "location = /latest { return 302 /fs.img?key=$1; }
        location = /fs.img { if (\$arg_key != $1) { return $2; } }"
}

test_a_link_that_expires_during_a_mount_is_asked_for_again() {
    local answer key=0
    publish_files
    for answer in 403 '200 expired' '302 /login'; do
        serve_links $((++key)) "$answer"
        fs=$web_url/latest elsewhere start_daemon m
        serve_links $((++key)) "$answer"
        has_expected m
        stop_daemon m
        expect ! -s m.log
        grep -q "^${answer%% *} .*key=$((key - 1)) " web/requests
    done
}

test_a_password_goes_to_its_own_origin_and_nothing_else_goes_anywhere() {
    local path other
    publish_a_note
    start_nginx "$PWD/other"
    other=$nginx_url
    cp -p web/www/fs.img other/www
    echo 'ann:{PLAIN}open/sesame' > web/users
    serve "auth_basic images; auth_basic_user_file users; absolute_redirect off;
        location = /here { return 302 /fs.img; } location = /away { return 302 $other/fs.img; }
        location = /twice { return 302 /bare; } location = /bare { return 302 ${other#*:}/fs.img; }"
    echo 'default login ann password open/sesame' > .netrc
    HOME=$PWD NETRC=$PWD/.netrc declined 1 'asks for a user' siltfs ls "$url"
    await_log
    expect "$(cut -d ' ' -f 1,4- requests)" = '401 -'
    declined 1 'wants another user' siltfs ls "http://ann:wrong@${url#*//}"
    for path in fs.img here away twice; do
        exports "http://ann:open%2Fsesame@${web_url#*//}/$path" expected
    done
    expect "$(cut -d ' ' -f 3- other/requests | sort -u)" = '/fs.img -'
}

test_a_urls_password_and_query_never_show() {
    local secret command
    publish_files
    serve
    secret="http://ann:sesame@${url#*//}?key=sesame"
    for command in ls stat 'stat --'{json,prometheus} {du,dump,scrub,warm}{,' --json'}; do
        # shellcheck disable=SC2086
        siltfs $command "$secret" &>> shown
    done
    fsck.siltfs "$secret" &>> shown
    for command in "cat $secret /absent" "ls ${secret/fs.img/absent}" "rm $secret /first" "$secret" \
        "ls $secret / $secret" "import --from=$secret fs.img" "umount $secret" "top $secret" \
        "ls ${secret/sesame/open/sesame}&to=a@b&more=sesame"; do
        # shellcheck disable=SC2086
        siltfs $command &> said || expect $? -le 2
        expect -s said
        cat said >> shown
    done
    fs=$secret elsewhere start_daemon m timeout=0.1
    siltfs stat --prometheus m >> shown
    cat /proc/self/mountinfo "/proc/${daemons[m]}/cmdline" >> shown
    stop_server web
    fails 1 'Input/output error' cat m/large
    siltfs umount "$secret"
    grep -F "$url: cannot reach" m.log
    find cache* >> shown
    lacks sesame shown m.log cache*
}

test_a_web_servers_certificate_must_be_trusted_and_tls_is_not_given_up() {
    local plain
    publish_a_note
    start_nginx "$PWD/other" 'location / { return 302 https://127.0.0.1:$arg_port/fs.img; }'
    plain=$nginx_url
    mkdir web/certs
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test \
        -addext subjectAltName=IP:127.0.0.1 -keyout web/certs/private.key -out web/certs/public.crt
    serve "location = /down { return 302 $plain/fs.img; }"
    unset SSL_CERT_FILE CURL_CA_BUNDLE
    declined 1 'certificate.*not trusted.*SSL_CERT_FILE' siltfs ls "$url"
    SSL_CERT_FILE=absent declined 1 'cannot read the certificates' siltfs ls "$url"
    export SSL_CERT_FILE=web/certs/public.crt
    declined 1 'certificate.*not trusted' siltfs ls "${url/127.0.0.1/localhost}"
    declined 1 'has no TLS' siltfs ls "$web_url/down"
    expect ! -s other/requests
    exports "$plain/up?port=$web_port" expected
    siltfs mount "$url" m
    has_expected m
    siltfs umount m
}

test_a_public_object_is_read_by_its_url_and_its_etag_is_believed() {
    use_public_bucket s3:GetObject
    publish_files
    object PUT fs.img --upload-file fs.img
    fs=$proxy_url/$bucket/$top/fs.img
    exports "$fs" expected
    zero_counts
    exports "$fs" expected
    expect "$(counted requests)" = 1
    rm -r cache
    start_daemon m
    siltfs rm fs.img /first
    object PUT fs.img --upload-file fs.img
    is_stale m/large
}

# ---- Replacement ----

# is_stale FILE..., in the mount m, which it ends.
is_stale() {
    fails 1 'Stale file handle' cat "$@"
    stop_daemon m
    expect "$(< m.log)" = \
        "siltfs mount: $fs: the file on the server has been replaced or changed; open it again"
    rm m.log
}

# a.img and b.img grow from one image in the same way, but for the bytes in the small files of a/
# and b/. So a block of either passes its checksum in the other.
make_twins() {
    local twin
    mkfs.siltfs --compress none base.img
    for twin in a b; do
        mkdir -p "$twin/twin"
        noise "$twin" 100K | split -b 2K - "$twin/twin/"
        find "$twin" -exec touch -d 2020-01-01 {} +
        cp base.img "$twin.img"
        siltfs import --from "$twin" "$twin.img" > /dev/null
        siltfs compact "$twin.img" > /dev/null
    done
    truncate -s "$(stat -c %s a.img b.img | sort -n | tail -n 1)" a.img b.img
}

start_on_a_twin() {
    publish a.img
    start_daemon m
    cmp {a,m}/twin/aa
}

# Whatever can still be read of the twins' files must be the first one's.
is_not_mixed() {
    local files=(b/twin/*)
    rm -r cache/copies
    md5sum "${files[@]/#b/m}" > sums 2> /dev/null || true
    md5sum "${files[@]}" | cut -c -32 > other-sums
    expect "$(grep -cFf other-sums sums || true)" = 0
    is_stale "${files[@]/#b/m}"
}

test_a_replacement_of_equal_size_and_time_is_never_mixed_in() {
    make_twins
    serve
    start_on_a_twin
    publish b.img
    exports "$url" b
    is_not_mixed

    start_on_a_twin
    dd if=b.img of=web/www/fs.img bs=1M conv=notrunc status=none
    touch -d 2020-01-01 web/www/fs.img
    is_not_mixed
    publish a.img
    exports "$url" a
}

# As behind a balancer, each connection's requests go to the old file and the new in turn.
test_mirrors_may_differ_in_time_but_not_in_their_image() {
    make_twins
    publish a.img
    cp a.img web/www/mirror.img
    touch -d 2021-01-01 web/www/mirror.img
    serve 'if ($connection_requests ~ [02468]$) { rewrite ^ /mirror.img; }'
    exports "$url" a
    start_on_a_twin
    cp b.img web/www/mirror.img
    touch -d 2021-01-01 web/www/mirror.img
    is_not_mixed
}

test_an_earlier_or_later_state_or_any_other_file_ends_reading_with_that_cause() {
    local other
    publish_files
    cp fs.img earlier.img
    siltfs snapshot create --name one fs.img
    cp fs.img later.img
    siltfs rm later.img /first
    truncate -s 64M fs.img earlier.img later.img
    zstd -qd "$SOURCE/tests/meta/format-1.img.zst" -o unstamped.img
    : > empty
    serve
    for other in earlier.img later.img unstamped.img expected/first empty; do
        publish fs.img
        elsewhere start_daemon m
        publish "$other"
        is_stale m/large
    done
}

replace_during() {
    publish fs.img
    SILTFS_CACHE_SIZE=16M elsewhere siltfs "$@" | { head -c 1 && publish later.img && cat; }
}

test_a_command_fails_if_the_image_is_replaced_under_it() {
    noise large 20M > expected/large
    mkfs.siltfs --from expected fs.img
    siltfs snapshot create --name one fs.img
    cp fs.img later.img
    siltfs snapshot create --name two later.img
    serve
    fails 1 replaced replace_during cat "$url" /large
    fails 1 replaced replace_during export "$url"
    fails 1 replaced replace_during send --name one "$url"

    # Each connection is served the first image for a while.
    publish fs.img
    cp later.img web/www
    serve 'if ($connection_requests !~ ^[1-9]$) { rewrite ^ /later.img; }'
    elsewhere fails 8 replaced fsck.siltfs -n "$url"
    lacks damage said
}

# Its superblock may equal another image's, so the time has to count.
test_an_image_without_a_stamp_is_read_until_its_time_changes() {
    zstd -qd "$SOURCE/tests/meta/format-1.img.zst" -o fs.img
    publish fs.img
    serve
    siltfs export fs.img > local.tar 2> /dev/null || expect $? = 1 # it has a lost file
    siltfs export "$url" > web.tar 2> /dev/null || expect $? = 1
    expect -s local.tar
    cmp local.tar web.tar
    cp fs.img web/www/newer.img
    serve 'if ($connection_requests != 1) { rewrite ^ /newer.img; }'
    elsewhere declined 1 replaced siltfs ls "$url"
}

# Both copies have the same superblock, size and time, and differ only in the log.
test_a_killed_writers_log_is_replayed_as_the_server_has_it_now() {
    mkfs.siltfs fs.img
    fs=fs.img start_daemon m
    put_many m early 4
    paused m cp fs.img early.img
    cp -r expected early
    put_synced m late 100K
    kill_daemon m
    cmp -n 128K early.img fs.img
    truncate -s 256M early.img fs.img
    publish early.img
    serve
    exports "$url" early
    publish fs.img
    exports "$url" expected
    publish early.img
    exports "$url" early
    fsck.siltfs -n "$url"

    publish fs.img
    start_daemon m
    publish early.img 2021-01-01
    rm -r cache/copies
    fails 1 'Input/output error' cat m/late
    stop_daemon m
    grep -q 'may have been replaced' m.log
}

# The first pages have the log's witnesses and frames. A read that lacks one goes to the server.
drop_some_of_the_copied_log() {
    local copies=(cache/copies/*) pages=(31 32 33 "$((160 + RANDOM % 8))" "$((160 + RANDOM % 64))")
    fallocate --punch-hole --offset $((pages[RANDOM % 5] * 4096)) --length 4096 "${copies[0]}"
}

add_small_files() {
    noise "$1" "$2" | split -b 1500 - "expected/$1-"
    cp expected/"$1"-* m
}

# The later one also has records that no witness lists.
test_a_log_is_never_pieced_together_from_copies_and_a_server_that_disagree() {
    local round versions=(early expected)
    RANDOM=$SILTFS_SEED
    mkfs.siltfs fs.img
    fs=fs.img start_daemon m commit=600
    add_small_files early $((1000 + RANDOM % 4 * 9000))
    sync m
    paused m cp fs.img early.img
    cp -r expected early
    add_small_files synced $((1000 + RANDOM % 4 * 9000))
    sync m
    add_small_files unsynced 100K
    kill_daemon m
    cmp -n 128K early.img fs.img
    mv fs.img expected.img
    truncate -s 256M early.img expected.img
    serve
    for ((round = 0; round < 24 * ${SILTFS_SCALE:-1}; round++)); do
        publish "${versions[round % 2]}.img"
        exports "$url" "${versions[round % 2]}" 2> export.log
        expect ! -s export.log
        drop_some_of_the_copied_log
    done
}

# It is opened when only the head has been overwritten, in the second in which the rest is.
test_a_file_that_was_just_written_to_is_read_once_it_has_settled() {
    local time
    make_twins
    cp a.img half.img
    dd if=b.img of=half.img bs=128K count=1 conv=notrunc status=none
    serve
    time=@$((EPOCHSECONDS + 1))
    publish half.img "$time"
    exports "$url" b &
    await 20 test -s web/requests
    sleep 0.2
    publish b.img "$time"
    wait $!
    exports "$url" b
}
