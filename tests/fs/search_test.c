/* index and search on a mount, with grep as the judge. */
#include <signal.h>

#include "tests/fs/mounted.h"

/* A search waits only so long for the index, and these tests must pass on a slow machine. */
#define SAME                                                                                       \
    "top=$PWD; same() {"                                                                           \
    "  siltfs index wait $top/m;"                                                                  \
    "  cmp <(siltfs search -Z \"$@\" | sort -z) <(grep -rliwIZ \"$@\" | sort -z); };"

MOUNT_TEST(paths_are_spelled_as_grep_spells_them) {
    sh(SAME "mkdir -p m/d/e m/other; ln -s d m/soft; ln -s m/d outside; siltfs index on m;"
            "for name in d/e/f d/-dash 'd/a space' $'d/new\\nline' $'d/\\xff\\e[0m' other/g"
            "  d/$(printf %0255d 0); do echo Needle > \"m/$name\"; done;"
            "ln m/other/g m/d/hard; ln -s hard m/d/link; mkfifo m/d/fifo;"
            "for target in m m/ m// ./m/d $PWD/m/d/ m/d/../other m//d/e m/soft outside m/d/e/f"
            "  m/d/link; do same needle $target; done;"
            "cd m/d; for target in . ./ .. e/f; do same needle $target; done");
    expect_output("siltfs search needle m -Z | tr -cd '\\0' | wc -c", "8\n");
    sh("siltfs search --json needle m > out; grep -F 'new\\nline' out; ! grep -P '[^ -~]' out");
}

MOUNT_TEST(results_follow_every_kind_of_change) {
    sh(SAME "cd m; mkdir d; echo one two > d/a; seq 50000 > large; siltfs index on .;"
            "check() { for word in one two three 49999; do same $word .; done; };"
            "check; echo three >> large; mv d e; ln e/a b; check;"
            "echo three > b; rm e/a; truncate -s 1000 large; check;"
            "echo one > new; mv new b; mkdir -p t/u; echo two > t/u/f; ln t/u/f kept; check;"
            "siltfs rm t; check; mkdir ../in; echo one three > ../in/b; seq 60000 > ../in/large;"
            "siltfs import --from ../in .; check; siltfs search 49999 .");
}

MOUNT_TEST(the_index_catches_up_with_nobody_waiting) {
    sh("siltfs index on m; echo one two > m/f;"
       "until siltfs index status m | grep '2 words in 1 file'; do sleep 0.05; done;"
       "siltfs index off m");
    expect_refusal("siltfs search one m", 2, "'siltfs index on'");
}

MOUNT_TEST(a_snapshot_can_be_searched_only_while_nothing_has_changed) {
    expect_output("echo word > m/f; siltfs snapshot create --name s m; siltfs index on m;"
                  "siltfs index wait m; siltfs search word m/.snapshots/s; echo more > m/g",
                  "m/.snapshots/s/f\n");
    expect_refusal("siltfs search word m/.snapshots/s", 2, "use grep");
}

TEST(the_index_outlives_a_killed_daemon_and_serves_a_read_only_mount) {
    pid_t daemon = mount_start("");
    sh("siltfs index on m; echo indexed > m/a; echo indexed > m/gone; siltfs index wait m;"
       "rm m/gone; echo indexed > m/b");
    expect_ok(kill(daemon, SIGKILL));
    mount_await_exit();
    sh("fusermount3 -u m; fsck.siltfs -n image");
    const char *ask = "siltfs index wait m; siltfs search indexed m | sort";
    for (int read_only = 0; read_only < 2; read_only++) {
        mount_start(read_only ? "ro" : "");
        expect_output(ask, "m/a\nm/b\n");
        mount_stop();
    }
}
