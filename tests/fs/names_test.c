/* A name that is not UTF-8 has one spelling in every report, from a mount and from an image. */
#include "tests/fs/mounted.h"

/* The name is a, a backslash, b and the byte 0xff. */
#define NAMED "name=$'a\\\\b\\xff'; spelled='a\\\\b\\xff';"
#define SAYS                                                                                       \
    NAMED "says() { { \"$@\" 2>&1 || true; } > said; grep -qF \"$spelled\" said ||"                \
          "  { echo \"$*\"; cat said; }; };"                                                       \
          "strings() { \"$@\" | jq -r '.. | strings'; };"

TEST_EACH(a_name_is_escaped_once, 2) {
    sh(NAMED "mkdir -p \"in/$name\" clash; (seq 30000; echo MARKER) > \"in/$name/f\";"
             "echo word > \"in/$name/g\"; ln -s \"$name\" in/link; touch \"clash/$name\";"
             "mkfs.siltfs --compress none -L \"$name\" image; mkfs.siltfs replica;"
             "siltfs snapshot create --name empty image; siltfs import --from in image;"
             "siltfs snapshot create --name \"$name\" image; siltfs index on image;"
             "siltfs compact image");
    if (_i)
        mount_start("");
    setenv("target", _i ? "m" : "image", true);
    expect_output(
        SAYS "for command in stat ls 'ls -l' 'snapshot list' 'diff --since empty'; do"
             "  says siltfs $command $target; says strings siltfs $command --json $target; done;"
             "says strings siltfs search --json word $target;"
             "says siltfs import --from clash $target;"
             "says siltfs snapshot create --name \"$name\" $target;"
             "says siltfs diff --since \"$name?\" $target;"
             "siltfs send --name \"$name\" $target > stream;"
             "says siltfs receive replica < stream; says siltfs dump replica;"
             "says siltfs dump replica \"/$name\"; says strings siltfs dump --json replica",
        "");
    if (_i)
        mount_stop();
    sh("for at in $(grep -abo MARKER image | cut -d: -f1); do"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc status=none; done");
    if (_i)
        mount_start("");
    expect_output(SAYS "says siltfs scrub $target; says strings siltfs scrub --json $target;"
                       "says eval 'siltfs export $target > /dev/null'",
                  "");
    if (_i)
        mount_stop();
    expect_output(SAYS "says fsck.siltfs -n image", "");
}
