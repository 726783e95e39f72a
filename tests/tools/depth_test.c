/* Deep trees: up to the limit on paths everything works, and past it nothing is lost. */
#include "tests/support/shell.h"

#define LIMIT "past the limit of 4,096 names or 65,535 bytes"

/* `repeat TEXT N` prints it N times. `pack PATH` makes t.tar, whose one member is a file there. No
 * argument can hold a long path, so that is packed as a file, which is then marked as a pax header.
 */
#define HELPERS                                                                                    \
    "repeat() { printf \"$1%.0s\" $(seq $2); };"                                                   \
    "pack() { echo text > f; size=$((${#1} + 7)); echo \"$((size + ${#size})) path=$1\" > header;" \
    "  tar --format ustar -cf t.tar header f; sum=$(head -c 154 t.tar | tail -c 6);"               \
    "  printf '%06o\\0 x' $((8#$sum + 72)) | dd of=t.tar bs=1 seek=148 conv=notrunc status=none; " \
    "};"

TEST(a_path_at_the_limit_goes_through_every_command_that_spells_it) {
    expect_output(HELPERS "path=$(repeat d/ 4095)f; pack $path; mkfs.siltfs image > /dev/null;"
                          "siltfs snapshot create --name s image > /dev/null;"
                          "siltfs import --from t.tar image > /dev/null;"
                          "siltfs export image | mkfs.siltfs --from - copy > /dev/null;"
                          "siltfs cat copy /$path; siltfs diff --since s image > changes;"
                          "LC_ALL=C sort -uc changes; wc -l < changes;"
                          "siltfs extract image out > /dev/null; find out | wc -l; rm -r out;"
                          "siltfs ls -R image | grep -c :; siltfs du -h image | wc -l",
                  "text\n4096\n4097\n4096\n4096\n");
}

static const char *const long_paths[] = {"repeat d/ 4096", "repeat d/ 200000",
                                         "repeat $(repeat x 255)/ 256"};

TEST_EACH(a_member_past_the_limit_is_left_out_and_leaves_nothing, COUNT_OF(long_paths)) {
    char script[1024];
    snprintf(script, sizeof script, "%s pack $(%s)f; mkfs.siltfs image", HELPERS, long_paths[_i]);
    sh(script);
    expect_equal(shell_status("siltfs import --from t.tar image"), 1);
    expect(strstr(shell_output(), LIMIT) && strlen(shell_output()) < 500);
    expect_equal(stat_field("image", "files"), 1);
}

TEST(a_tree_past_the_limit_can_be_checked_read_sent_and_removed) {
    sh(HELPERS "half=$(repeat d/ 4000); echo /$half > half; pack ${half}f; mkfs.siltfs image;"
               "siltfs snapshot create --name empty image; siltfs import --from t.tar image;"
               "siltfs import --from t.tar image /$half");
    expect_refusal("siltfs export image > /dev/null", 1, LIMIT);
    expect_refusal("siltfs diff --since empty image", 1, LIMIT);
    expect_refusal("trap 'rm -r out' EXIT; siltfs extract image out", 1, LIMIT);
    expect_refusal("siltfs ls -R image > /dev/null", 1, LIMIT);
    expect_refusal("siltfs du -h image", 1, LIMIT);
    sh("fsck.siltfs -n image; siltfs scrub image; siltfs du image | grep '2 files in 8,001 dir';"
       "siltfs snapshot create --name deep image; mkfs.siltfs replica;"
       "siltfs send --name deep image | siltfs receive replica; siltfs index on replica;"
       "siltfs index wait replica; test $(siltfs search text replica | wc -l) = 2");
    expect_output("siltfs export replica $(< half) | bsdtar -xO; siltfs cat image $(cat half half |"
                  "tr -d '\\n')f",
                  "text\ntext\ntext\n");
    sh("siltfs rm image /d; siltfs compact image; fsck.siltfs -n image");
    expect_equal(stat_field("image", "files"), 1);
}

TEST(a_deep_directory_is_imported_with_few_descriptors) {
    sh("mkdir tree; (cd tree; for i in {1..200}; do mkdir a d z; echo $i | tee a/f z/f > f; cd d;"
       "done); (ulimit -n 64; mkfs.siltfs --from tree image); mkdir copy;"
       "siltfs export image | tar -C copy -x; diff -r tree copy");
}
