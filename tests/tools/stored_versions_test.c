/* A stored image with snapshots and a search index, and the streams from it, must keep working. */
#include <stdlib.h>

#include "tests/support/shell.h"
#include "tests/support/test.h"

#define TREES                                                                                      \
    "mkdir -p v1/dir; seq 60000 | sed 's/$/ common/' > v1/dir/large; seq 300 > v1/small;"          \
    "echo 'first words' > v1/text; ln v1/text v1/dir/linked; cp -a v1 v2; echo second >> v2/text;" \
    "echo 301 >> v2/small; echo last >> v2/dir/large; mkdir v2/new;"                               \
    "holds() { rm -rf out; mkdir out; siltfs export \"${@:2}\" | tar -C out -x; diff -r $1 out; "  \
    "};"

/* It leaves a history, a rollback, and a receive that was cut short. */
static void make_sample(void) {
    sh(TREES
       "mkdir sample; cd sample; mkfs.siltfs --from ../v1 image; siltfs index on image;"
       "siltfs snapshot create --name v1 image; siltfs import --from ../v2 image;"
       "siltfs snapshot create --name v2 image; siltfs compact image;"
       "siltfs send --name v1 image > v1.stream; siltfs send --name v2 --since v1 image > "
       "v2.stream;"
       "mkdir ../v3; echo third > ../v3/added; siltfs import --from ../v3 image;"
       "siltfs snapshot create --name v3 image; siltfs send --name v3 --since v2 image > v3.stream;"
       "siltfs snapshot rollback --force --name v2 image; siltfs index wait image;"
       "(! head -c -1 v3.stream | siltfs receive image); cd ..; rm -r v1 v2 v3");
}

static void expect_sample(void) {
    sh(TREES "cd sample; mv ../v1 ../v2 .; fsck.siltfs -n image; holds v2 image; holds v1 image "
             ".snapshots/v1;"
             "mkfs.siltfs replica; siltfs receive replica < v1.stream; holds v1 replica;"
             "siltfs receive replica < v2.stream; holds v2 replica");
    expect_output(
        "cd sample; siltfs index status --json image | jq -r '.state, .current'; siltfs search "
        "'\"59999 common\"' image;"
        "siltfs search second image | sort; siltfs snapshot list --json image | jq -r "
        "'.snapshots[].name, .receiving.name';"
        "siltfs receive image < v3.stream; siltfs search third image; fsck.siltfs -n image > "
        "/dev/null",
        "on\ntrue\n/dir/large\n/dir/linked\n/text\nv1\nv2\nv3\nReceived snapshot 'v3'.\n/added\n");
}

TEST(the_stored_versions_of_format_1_open_whole) {
    sh("zstd -dc \"$SOURCE/tests/tools/versions-1.tar.zst\" | tar -x");
    expect_sample();
}

/* SILTFS_SAVE_SAMPLE=PATH keeps it, to be compressed and stored for a new format. */
TEST(new_versions_open_whole) {
    make_sample();
    if (getenv("SILTFS_SAVE_SAMPLE"))
        sh("tar --sparse --numeric-owner -cf \"$SILTFS_SAVE_SAMPLE\" sample");
    expect_sample();
}
