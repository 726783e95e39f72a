/* top, stat, ls, cat and resize on a mount, and who may use them. */
#include "fs/core/metrics.h"
#include "tests/fs/mounted.h"

TEST(a_latency_is_counted_in_the_first_bucket_that_it_is_below) {
    for (size_t i = 0; i + 1 < LATENCY_BUCKETS; i++) {
        struct metrics metrics = {0};
        metrics_count(&metrics, OP_READ, latency_limit_ns(i) - 1);
        metrics_count(&metrics, OP_READ, latency_limit_ns(i));
        metrics_count(&metrics, OP_WRITE, UINT64_MAX);
        expect(metrics.counts[OP_READ][i] == 1 && metrics.counts[OP_READ][i + 1] == 1);
        expect_equal(metrics.counts[OP_WRITE][LATENCY_BUCKETS - 1], 1);
    }
}

/* The work starts after the first report, and the last is taken after one has seen its end. */
MOUNT_TEST(top_counts_each_request_once) {
    expect_output("exec 7< <(timeout 60 siltfs top --json -d 0.02 m); watcher=$!; read -ru 7 line;"
                  "mkdir m/{1..50}; rmdir m/{1..20}; sync m;"
                  "while read -ru 7 line; do echo \"$line\";"
                  "  [[ $line != *'\"fsync\":{\"count\":1'* ]] || break; done > reports;"
                  "read -ru 7 line; echo \"$line\" >> reports;"
                  "exec 7<&-; wait $watcher || echo $?;"
                  "jq -cs '[map(.operations.create.count), map(.operations.remove.count) | add],"
                  "  all(.[].operations[] | select(.count > 0); .per_second > 0 and .p50_us > 0 and"
                  "    .p50_us <= .p99_us and .p99_us <= .p999_us),"
                  "  any(.per_second.cache_hits > 0), last.files' reports",
                  "141\n[50,20]\ntrue\ntrue\n31\n");
}

MOUNT_TEST(top_redraws_only_a_terminal) {
    sh("siltfs top -n 2 -d 0.01 m > text; test $(grep -c 'p99 us' text) = 2;"
       "grep '^Cache .* hits' text; grep '^Merges .* backlog' text; test $(grep -c $'\\e' text) = "
       "0;"
       "TERM=xterm script -qec 'siltfs top -n 1 -d 0.01 m' /dev/null | grep -F $'\\e[H';"
       "mkfs.siltfs other");
    expect_refusal("siltfs top other", 1, "not mounted");
    expect_refusal("siltfs top -d 0 m", 2, "bad interval");
    expect_refusal("siltfs top -n 0 m", 2, "bad count");
}

MOUNT_TEST(stat_on_a_mount_has_amplification_and_requests) {
    sh("mkdir m/{1..7}; siltfs stat m | grep -E 'amplification of [1-9]';"
       "siltfs stat --prometheus m/3 |"
       "  grep -Fx \"siltfs_requests_total{image=\\\"$PWD/image\\\",operation=\\\"create\\\"} 7\"");
    expect_refusal("siltfs stat image", 1, "or name that directory");
    expect_refusal("siltfs dump m", 1, "name the image");
}

TEST(ls_and_cat_give_the_same_on_a_mount_as_on_its_image) {
    mount_start("");
    sh("mkdir m/dir; seq 200000 > m/dir/file; ln -s dir/file m/soft; ln -s nowhere m/dangling;"
       "for path in / /dir /dir/file /soft /dangling; do siltfs ls -l m$path; done > listed;"
       "siltfs cat m/soft | cmp - m/dir/file; { siltfs cat m/soft || true; } | head -1");
    mount_stop();
    sh("for path in / /dir /dir/file /soft /dangling; do siltfs ls -l image $path; done |"
       "  diff listed -");
}

MOUNT_TEST(no_command_of_another_user_reaches_the_daemon) {
    if (!running_as_root())
        return;
    static const char *const commands[] = {"stat m",    "top -n 1 m", "ls m",
                                           "cat m/key", "export m",   "rm m/key",
                                           "compact m", "scrub m",    "resize --size 1G m"};
    sh("echo secret > m/key; chmod 600 m/key; cp \"$(command -v siltfs)\" .");
    for (int i = 0; i < COUNT_OF(commands); i++) {
        char script[200];
        snprintf(script, sizeof script, "setpriv --reuid %d --regid %d --clear-groups ./siltfs %s",
                 NOBODY, NOBODY, commands[i]);
        expect_refusal(script, 1, "only root and the user who mounted it");
    }
    expect_file("m/key", "secret\n");
}

TEST(a_mount_shrinks_and_grows_while_it_is_written) {
    sh("mkfs.siltfs --size 64M image; head -c 3M /dev/urandom > kept");
    mount_start("");
    sh("head -c 30M /dev/urandom > m/ballast; cp kept m; sync m; rm m/ballast;"
       "(for i in {1..1000}; do echo $i > m/$i; done) & writer=$!;"
       "for size in 16M 40M 12M; do siltfs resize --size $size m;"
       "  test $(df -BM --output=size m | tail -1) = $size; done; wait $writer;"
       "test $(stat -c %s image) -le $((12 << 20))");
    expect_refusal("head -c 12M /dev/urandom > m/more", 1, "No space left");
    sh("siltfs resize --size +32M m; head -c 12M /dev/urandom > m/more");
    expect_refusal("siltfs resize --size 12M m", 1, "it needs about");
    mount_stop();
    mount_start("ro");
    sh("cmp kept m/kept; cat m/{1..1000} | cmp - <(seq 1000); fsck.siltfs image");
    expect_refusal("siltfs resize --size 1G m", 1, "Read-only");
    mount_stop();
}
