/* What the programs make of a bucket's options and URL before they ask any server. */
#include <unistd.h>

#include "tests/support/shell.h"
#include "tools/mount/mount_options.h"

/* With an endpoint that is no URL, a command that went too far would still reach nothing. */
#define OFFLINE "SILTFS_ENDPOINTS=:// SILTFS_CACHE_DIR=$PWD/cache "

TEST(bucket_options_reach_the_librarys_fields) {
    struct daemon_options options = mount_options_default();
    char list[] = "cachedir=copies,cachesize=1G,durable=host,takeover,timeout=1.5,grace=0,"
                  "endpoint=http://one:9000,endpoint=https://two";
    expect(mount_options_parse(list, &options));
    char here[PATH_MAX];
    expect(getcwd(here, sizeof here));
    expect(strncmp(options.cache_directory, here, strlen(here)) == 0);
    expect(strcmp(options.cache_directory + strlen(here), "/copies") == 0);
    expect(strcmp(options.endpoints, "http://one:9000 https://two") == 0);
    expect(options.store.cache_directory_bytes == 1 << 30);
    expect(options.store.is_durable_on_host && options.store.takeover);
    expect(options.store.timeout_ms == 1500 && options.store.grace_ms == SILT_NO_GRACE);

    char later[] = "durable=bucket,grace=2,cachedir=/copies";
    expect(mount_options_parse(later, &options));
    expect(!options.store.is_durable_on_host && options.store.grace_ms == 2000);
    expect(strcmp(options.cache_directory, "/copies") == 0);
}

TEST(a_bad_value_of_a_bucket_option_is_refused) {
    static const char *const words[] = {"cachedir=", "cachesize=15M", "cachesize=lots",
                                        "durable",   "durable=disk",  "takeover=1",
                                        "timeout=0", "grace=-1",      "refresh=soon",
                                        "refresh",   "endpoint=host", "endpoint=http://"};
    for (int i = 0; i < COUNT_OF(words); i++) {
        char command[200];
        snprintf(command, sizeof command, OFFLINE "siltfs mount -o %s s3://b/p absent", words[i]);
        test_context("%s", words[i]);
        expect_refusal(command, 2, "bad mount option");
    }
}

TEST(what_is_for_buckets_is_refused_on_an_image) {
    static const char *const commands[] = {
        "siltfs mount -o durable=bucket image absent",
        "siltfs mount --takeover image absent",
        "siltfs compact --takeover image",
        "siltfs import --takeover --from . image",
        "siltfs receive --takeover --abort image",
        "siltfs resize --takeover --size 1G image",
        "siltfs rm --takeover image /file",
        "siltfs snapshot create --takeover --name v1 image",
        "siltfs snapshot rollback --takeover --name v1 image",
        "siltfs index on --takeover image",
        "mkfs.siltfs --force --takeover image",
    };
    sh("mkfs.siltfs image; cp image before");
    for (int i = 0; i < COUNT_OF(commands); i++) {
        test_context("%s", commands[i]);
        expect_refusal(commands[i], 2, "s3://BUCKET/PREFIX");
    }
    expect_refusal("fsck.siltfs -y --takeover image", 16, "s3://BUCKET/PREFIX");
    expect_refusal("mount.siltfs image absent -o grace=1", 1, "'grace' is only for");
    sh("cmp image before");
}

TEST(a_takeover_is_refused_where_nothing_would_be_written) {
    expect_refusal(OFFLINE "siltfs snapshot list --takeover s3://b/p", 2, "only for writing");
    expect_refusal(OFFLINE "fsck.siltfs --takeover s3://b/p", 16, "only for writing");
    expect_refusal(OFFLINE "mkfs.siltfs --takeover s3://b/p", 2, "goes with --force");
}

TEST(a_cut_archive_is_found_before_a_bucket_is_overwritten) {
    sh("seq 99999 > file; tar cf - file | head -c 30000 > cut.tar || true");
    expect_refusal(OFFLINE "mkfs.siltfs --force --from cut.tar s3://b/p", 1, "cut.tar");
}

TEST(a_cache_directory_that_the_mount_would_hide_is_refused) {
    sh("mkdir files; ln -s files link");
    expect_refusal(OFFLINE "siltfs mount -o cachedir=files/cache s3://b/p files", 1, "hide");
    expect_refusal(OFFLINE "SILTFS_CACHE_DIR=link/a/b siltfs mount s3://b/p files", 1, "hide");
    expect_refusal(OFFLINE
                   "SILTFS_CACHE_DIR= XDG_CACHE_HOME=$PWD/files siltfs mount s3://b/p files",
                   1, "hide");
}
