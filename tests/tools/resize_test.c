/* siltfs resize on image files. */
#include "tests/support/shell.h"

#define UNHARMED "fsck.siltfs image; rm -rf copy; mkdir copy; siltfs export image | tar -xC copy;"

static void make_image(const char *megabytes) {
    expect_ok(setenv("MEGABYTES", megabytes, true));
    sh("mkdir tree; seq 20000 | split -l 100 - tree/; head -c ${MEGABYTES}M /dev/urandom > "
       "tree/large; mkfs.siltfs --size 64M image");
}

TEST(growing_makes_room_for_what_did_not_fit) {
    make_image("12");
    expect_output("siltfs resize --size 8M image", "Resized from 64.0 MiB to 8.0 MiB.\n");
    expect_equal(shell_status("siltfs import --from tree image"), 1);
    expect_output("siltfs resize --json --size +24M image | jq -c .;"
                  "siltfs resize --size -1M image; siltfs resize --size max image",
                  "{\"capacity_bytes\":33554432,\"capacity_bytes_before\":8388608}\n"
                  "Resized from 32.0 MiB to 31.0 MiB.\nResized from 31.0 MiB to no limit.\n");
    sh("siltfs import --from tree image;" UNHARMED "diff -r tree copy");
}

TEST(shrinking_moves_what_lies_past_the_end_and_shortens_the_file) {
    make_image("4");
    sh("mkdir first; head -c 24M /dev/urandom > first/ballast; siltfs import --from first image;"
       "siltfs import --from tree image; siltfs rm image /ballast; siltfs compact image;"
       "siltfs snapshot create --name v1 image; siltfs rm image /large;"
       "test $(stat -c %s image) -gt $((24 << 20)); siltfs resize --size 12M image;"
       "test $(stat -c %s image) -le $((12 << 20));" UNHARMED
       "siltfs cat image /.snapshots/v1/large > copy/large; diff -r tree copy");
    expect_equal(stat_field("image", "capacity_bytes"), 12 << 20);
}

TEST(a_shrink_without_room_is_refused_and_names_a_size_that_works) {
    make_image("12");
    sh("siltfs import --from tree image");
    expect_refusal("siltfs resize --size 13M image 2>&1 | tee said", 1, "it needs about");
    expect_equal(stat_field("image", "capacity_bytes"), 64 << 20);
    sh("siltfs resize --size $(grep -Eo '[0-9]+ MiB' said | tr -d ' ') image;" UNHARMED
       "diff -r tree copy; siltfs rm image /large; siltfs resize --size 8M image");
}

TEST(a_bad_size_changes_nothing) {
    sh("mkfs.siltfs unlimited; mkfs.siltfs --size 16M image");
    expect_refusal("siltfs resize image", 2, "expected SIZE and TARGET");
    expect_refusal("siltfs resize --size 1M image", 2, "at least 8.0 MiB");
    expect_refusal("siltfs resize --size +max image", 2, "bad size");
    expect_refusal("siltfs resize --size -9M image", 1, "must keep at least");
    expect_refusal("siltfs resize --size -16M image", 1, "must keep at least");
    expect_refusal("siltfs resize --size +1G unlimited", 1, "without a sign");
    expect_equal(stat_field("image", "capacity_bytes"), 16 << 20);
    expect_equal(stat_field("unlimited", "capacity_bytes"), 0);
}
