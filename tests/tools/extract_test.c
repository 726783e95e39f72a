/* Unpacking an image into a directory, and into nothing else. */
#include <fcntl.h>
#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/shell.h"
#include "tools/extract/extraction.h"

#define TREES ". \"$SOURCE/tests/support/trees.sh\";"

static const char *const faithful_extracts[] = {
    "siltfs extract image copy",
    "taskset -c $(taskset -cp $$ | grep -oE '[0-9]+$') siltfs extract image / copy",
    "siltfs snapshot create v image; siltfs rm image /dir; siltfs extract image .snapshots/v copy",
    "siltfs extract image copy; siltfs extract --force image copy; touch -r tree copy",
    "mkdir in; setfacl -d -m u:7:rwx in || true; siltfs extract image in/copy; mv in/copy ."};

TEST_EACH(a_tree_comes_back_unchanged, COUNT_OF(faithful_extracts)) {
    char script[512];
    snprintf(script, sizeof script,
             TREES "make_tree tree; mkfs.siltfs --from tree image; %s; same_trees tree copy",
             faithful_extracts[_i]);
    sh(script);
}

TEST(threads_that_share_the_work_leave_nothing_out) {
    sh(TREES
       "mkdir -p tree/{flat,{1..5}/{1..5}/{1..3}}; cd tree; seq 3000 | split -l 1 -a 4 - flat/;"
       "for dir in */*/*/; do echo $dir > $dir/file; ln flat/aaaa $dir/link; done;"
       "seq 3000000 > large; cd ..; mkfs.siltfs --from tree image;"
       "siltfs extract --json image copy > report; same_trees tree copy;"
       "test $(jq .files report) = $(find tree | wc -l);"
       "siltfs extract image /flat flat; diff -r tree/flat flat;"
       "siltfs extract image /large one; cmp tree/large one/large");
}

TEST(what_is_there_stays_unless_it_is_forced_and_no_link_is_followed) {
    sh("mkdir -p tree/{dir,merged} out/{merged,blocked} outside; cd tree;"
       "for name in dir/file merged/new soft hard plain blocked image; do echo new > $name; done;"
       "ln plain linked; cd ..; mkfs.siltfs --from tree out/image; cp out/image before;"
       "echo old | tee outside/file > out/plain; ln -s ../outside out/dir; chmod 711 out;"
       "ln -s ../outside/file out/soft; ln outside/file out/hard");
    expect_output("siltfs extract out/image out 2> said > /dev/null || echo $?;"
                  "cat out/{plain,merged/new}; grep -cE '/(dir|soft|hard|plain): left out: ' said;"
                  "test ! -e out/linked || cmp out/linked tree/linked",
                  "1\nold\nnew\n4\n");
    expect_output("siltfs extract -f out/image out 2>&1 > /dev/null | cut -d: -f2 | sort || true;"
                  "cat out/{dir/file,soft,hard,plain,linked} outside/*; stat -c %a out;"
                  "cmp before out/image",
                  " out/blocked\n out/image\nnew\nnew\nnew\nnew\nnew\nold\n711\n");
    expect_refusal("siltfs extract out/image before", 1, "Not a directory");
    expect_refusal("siltfs extract out/image /absent new", 1, "No such file");
    expect_refusal("siltfs extract out/image", 2, "expected TARGET and DIR");
    sh("test ! -e new");
}

/* Root takes /dev/fuse away, and then becomes nobody. */
TEST(it_needs_no_fuse_and_no_root_and_grants_no_rights) {
    if (geteuid() != 0) {
        printf("SKIPPED: %s needs root\n", tcase_name());
        return;
    }
    sh("mkdir -p tree/{closed,fixed} home; chown 65534 home; cd tree; echo text | tee closed/file >"
       "fixed/file; setfattr -n user.note -v text fixed/file; setfattr -n trusted.a fixed/file "
       "closed;"
       "chmod 6555 fixed/file; chmod 0 closed; chmod 555 fixed; mknod device c 1 3; cd ..;"
       "mkfs.siltfs --from tree image; chmod 444 image; cp \"$(command -v siltfs)\" .;"
       "echo './siltfs extract image home/out; ./siltfs extract -f image home/out; echo $?' > "
       "script");
    expect_output("unshare --mount bash -c 'mount -t tmpfs none /dev; setpriv --reuid 65534"
                  "  --regid 65534 --clear-groups bash script' 2> said | tail -1; cd home/out;"
                  "stat -c '%a %u' closed fixed fixed/file; cat closed/file;"
                  "getfattr --only-values -n user.note fixed/file; cut -d: -f3 ../../said | sort | "
                  "uniq -c | xargs",
                  "1\n0 65534\n555 65534\n555 65534\ntext\ntext2 left out 2 warning\n");
}

TEST(a_damaged_file_is_left_out_and_the_rest_is_saved) {
    sh("mkdir tree; cd tree; { seq 300000; echo NEEDLE; } > large; { echo NEEDLE; seq 9999; } > "
       "small;"
       "ln large link; seq 99999 > sound; cd ..; mkfs.siltfs --compress none --from tree image;"
       "siltfs compact image; for at in $(grep -abo NEEDLE image | cut -d: -f1); do"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc; done");
    expect_output("siltfs extract --json image out 2> said | jq .skipped || echo $?; ls out;"
                  "cmp {tree,out}/sound; grep -c 'left out' said",
                  "3\n1\nsound\n3\n");
}

TEST(a_file_that_cannot_be_written_whole_is_removed) {
    sh("mkdir tree; seq 999999 > tree/large; mkfs.siltfs --from tree image");
    expect_refusal("trap '' XFSZ; ulimit -f 1000; siltfs extract image out", 1, "out/large: ");
    expect_output("ls out", "");
}

static struct slice random_path(uint64_t *state, char *text, size_t capacity, const char *outside) {
    const char *names[] = {"a", "b", "a", "b", "..", ".", "", "victim", "outside", outside};
    size_t size = 0;
    for (uint64_t left = 1 + random_below(state, 3); left > 0; left--)
        size += (size_t)snprintf(text + size, capacity - size, "%s%s",
                                 names[random_below(state, COUNT_OF(names))], left > 1 ? "/" : "");
    return (struct slice){(const uint8_t *)text, size};
}

/* No image yields these, since its names cannot have a slash. The writer must not count on that. */
TEST(no_members_in_any_order_reach_outside) {
    static const uint32_t types[] = {S_IFREG, S_IFDIR, S_IFLNK, S_IFLNK, S_IFIFO};
    sh(TREES "mkdir -p top/outside/a; echo kept | tee top/{victim,outside/{b,victim}}; touch -d @1 "
             "top{,/*};"
             "mkdir top/in; describe top | grep -v '^./in' > before; stat -c %Z%z "
             "top/{victim,outside,outside/*} > times");
    char *outside = realpath("top/outside", NULL);
    expect(freopen("said", "w", stderr));
    uint64_t state = test_seed(), files = 0;
    for (int round = 0; round < 200 * test_scale(); round++) {
        char name[32], path[1024], data[1024];
        snprintf(name, sizeof name, "top/in/%d", round / 2);
        mkdir(name, S_IRWXU);
        struct extraction extraction = {name, open(round % 8 ? name : "top/in", O_PATH),
                                        .replaces = round % 2, .lock = PTHREAD_MUTEX_INITIALIZER};
        struct extractor extractor = extractor_new(&extraction);
        for (int i = 0; i < 30; i++) {
            struct member member = {random_below(&state, 5) ? MEMBER_WHOLE : MEMBER_LINK,
                                    random_path(&state, path, sizeof path, outside),
                                    types[random_below(&state, COUNT_OF(types))] | 0707,
                                    getuid(),
                                    getgid(),
                                    .data = random_path(&state, data, sizeof data, outside)};
            expect_ok(extractor_add(&extractor, &member));
        }
        extractor_end(&extractor);
        extraction_end(&extraction);
        close(extraction.top_fd);
        files += extraction.files;
    }
    free(outside);
    expect_that(files, >, 400);
    sh(TREES "rm -rf top/in/*; describe top | grep -v '^./in' | diff before -;"
             "stat -c %Z%z top/{victim,outside,outside/*} | diff times -");
}
