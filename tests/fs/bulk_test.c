/* import, export, du and rm on a mount, whose caches must show the result at once. */
#include <sys/wait.h>

#include "tests/fs/mounted.h"

#define TREES ". \"$SOURCE/tests/support/trees.sh\";"

MOUNT_TEST(an_import_shows_at_once_through_whatever_was_cached) {
    sh(TREES "make_tree tree; mkdir m/to; (! ls m/to/dir m/to/linked 2> /dev/null); ls m/to;"
             "siltfs import --from tree m/to; same_trees tree m/to;"

             "cd tree; echo changed > dir/1; echo more >> dir/4096; truncate -s 100 dir/65536; "
             "chmod 600 dir/0;"
             "printf X | dd of=dir/1048576 bs=1 seek=9 conv=notrunc status=none; echo more >> "
             "third; rm fifo soft;"
             "echo file > fifo; ln -s elsewhere soft; echo new > empty/new; fallocate -p -o 500M "
             "-l 1M holes;"
             "setfattr -x user.note linked || true; cd ..; siltfs import --from tree m/to; "
             "same_trees tree m/to;"
             "siltfs export m/to | unpack copy; same_trees tree copy");
}

MOUNT_TEST(importing_again_stores_only_what_differs) {
    sh("mkdir in; head -c 20M /dev/urandom > in/large; head -c 5M /dev/urandom | split -b 30000 - "
       "in/;"
       "siltfs import --from in m; touch in/*; printf X | dd of=in/large bs=1 seek=9000000 "
       "conv=notrunc status=none");
    int64_t before = stat_field("m", "user_bytes_written");
    sh("siltfs import --from in m; diff -r in m");
    expect_that(stat_field("m", "user_bytes_written") - before, <, 100000);
    sh("siltfs import --from in m | grep '177 unchanged'");
}

MOUNT_TEST(rm_shows_at_once_and_spares_open_files_and_other_links) {
    sh("mkdir -p m/tree/a/b; cd m/tree; head -c 9M /dev/urandom > a/large; echo text > a/b/open;"
       "echo shared > a/linked; ln a/linked ../outside; ln -s tree ../soft; seq 3000 | xargs "
       "touch; ls -lR > /dev/null");
    int fd = open_file("m/tree/a/b/open", O_RDONLY, 0);
    expect_output("siltfs du m/tree/a/b | cut -d, -f1,2; siltfs rm m/soft; ls m | xargs; siltfs rm "
                  "m/tree/; ls m; test ! -e m/tree/1",
                  "1 file in 1 directory, 5 B apparent\noutside tree\noutside\n");
    while (stat_field("m", "files") > 2 || stat_of("m/outside").st_nlink > 1 ||
           stat_field("m", "used_bytes") > 4 << 20)
        sh("siltfs compact m");
    char text[8] = "";
    expect(read(fd, text, sizeof text) == 5 && strcmp(text, "text\n") == 0 && close(fd) == 0);
    expect_file("m/outside", "shared\n");
    expect_refusal("siltfs rm m", 1, "refusing to remove the root");
    expect_refusal("mkdir m/d; siltfs rm m/d/..", 1, "refusing to remove the root");
}

MOUNT_TEST(a_program_in_a_removed_tree_can_put_nothing_there) {
    sh("mkdir -p m/tree/{1..3000}/inner; echo text > m/file");
    int inner[30];
    for (int i = 0; i < COUNT_OF(inner); i++) {
        char path[32];
        snprintf(path, sizeof path, "m/tree/%d/inner", 100 * i + 1);
        inner[i] = open_file(path, O_RDONLY | O_DIRECTORY, 0);
    }
    sh("siltfs rm m/tree");
    for (int i = 0; i < COUNT_OF(inner); i++) {
        expect_errno(renameat(AT_FDCWD, "m/file", inner[i], "moved"), ENOENT);
        expect_errno(linkat(AT_FDCWD, "m/file", inner[i], "linked", 0), ENOENT);
        expect_errno(openat(inner[i], "made", O_WRONLY | O_CREAT, 0600), ENOENT);
        expect_ok(close(inner[i]));
    }
    expect_file("m/file", "text\n");
}

TEST(a_write_straight_after_rm_waits_for_the_space) {
    sh("mkfs.siltfs --size 32M image");
    mount_start("");
    sh("mkdir m/tree; (! head -c 40M /dev/urandom | split -b 4000 -a 4 - m/tree/ 2> /dev/null);"
       "siltfs rm m/tree; head -c 20M /dev/urandom > m/after");
    mount_stop();
    sh("fsck.siltfs -n image");
}

TEST(a_stalled_import_does_not_keep_the_daemon_from_ending) {
    pid_t daemon = mount_start("");
    sh("mkdir in; head -c 9M /dev/urandom > in/large; tar -C in -cf t.tar large; mkfifo pipe;"
       "(siltfs import --from pipe m || echo failed > result) > /dev/null 2>&1 &");
    int pipe = open_file("pipe", O_WRONLY, 0);
    sh("head -c 5M t.tar > pipe; until test -e m/large; do sleep 0.01; done");
    expect(kill(daemon, SIGTERM) == 0 && mount_await_exit() == 0 && close(pipe) == 0);
    sh("until test -s result; do sleep 0.01; done; fsck.siltfs -n image");
    expect_equal(stat_field("image", "files"), 1);
}

MOUNT_TEST(rm_removes_only_what_is_named_directly) {
    sh("mkdir -p m/a/sub m/b; touch m/b/hidden; ln -s a m/link");
    expect_refusal("siltfs rm m/link/", 1, "refusing");
    expect_refusal("siltfs rm m/a/sub/..", 1, "refusing");
    expect_refusal("cd m/a; siltfs rm .", 1, "refusing");
    if (running_as_root())
        expect_refusal("unshare -m sh -c 'mount --bind m/a m/b; siltfs rm m/b'", 1, "mount point");
    sh("test -e m/b/hidden; test -d m/a/sub");
}
