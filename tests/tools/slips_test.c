/* Slips of the hand: each is refused or pointed out, and destroys nothing. */
#include "kv/silt.h"
#include "tests/support/shell.h"

static void make_foreign_store(uint64_t items) {
    struct silt *db;
    expect_ok(
        silt_format("image", &(struct silt_format_options){.compression = SILT_COMPRESS_NONE}));
    expect_ok(silt_open("image", &(struct silt_options){.foreground = true}, &db));
    for (uint64_t i = 0; i < items; i++) {
        char name[32];
        int size = snprintf(name, sizeof name, "colour %ju", (uintmax_t)i);
        expect_ok(silt_put(db, (struct silt_key){1 + i / 500, name, size}, "blue", 4));
    }
    expect_ok(silt_close(db));
}

TEST_EACH(a_store_that_is_no_file_system_is_refused_and_left_as_it_is, 3) {
    static const char *const commands[] = {"stat",
                                           "ls",
                                           "du",
                                           "cat",
                                           "export",
                                           "dump",
                                           "scrub",
                                           "compact",
                                           "resize --size 1G",
                                           "import --from in",
                                           "index on",
                                           "index off",
                                           "index wait",
                                           "receive",
                                           "receive --abort",
                                           "send --name s",
                                           "diff --since s",
                                           "snapshot list",
                                           "snapshot create --name s",
                                           "snapshot delete --name s",
                                           "snapshot rollback --name s"};
    static const uint64_t items[] = {0, 2, 20000};
    make_foreign_store(items[_i]);
    sh("mkdir in m; touch -d @1 image; cp image before");
    for (int i = 0; i < COUNT_OF(commands); i++) {
        char command[80];
        snprintf(command, sizeof command, "siltfs %s image", commands[i]);
        expect_refusal(command, 1, "no file system");
    }
    expect_refusal("siltfs rm image /sky", 1, "no file system");
    expect_refusal("siltfs search blue image", 2, "no file system");
    expect_refusal("mount.siltfs -f image m", 32, "no file system");
    expect_refusal("fsck.siltfs -y image", 8, "no file system");
    expect_refusal("fsck.siltfs -p image", 8, "no file system");
    expect_refusal("fsck.siltfs -n image", 8, "no file system");
    expect_refusal("mkfs.siltfs image", 1, "already holds");
    expect_output("cmp image before; stat -c %Y image", "1\n");
}

/* Spoils every block that has the first group's items, where a file system's root would be. */
TEST(damage_does_not_make_a_store_pass_for_a_file_system) {
    make_foreign_store(20000);
    struct silt *db;
    expect_ok(silt_open("image", &(struct silt_options){.foreground = true}, &db));
    for (struct silt_progress progress = {0}; !progress.finished;)
        expect_ok(silt_compact(db, &progress));
    expect_ok(silt_close(db));
    sh("for at in $(grep -aboP 'colour [0-9]{1,2}(?![0-9])' image | cut -d: -f1); do"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc status=none; done; cp image before");
    expect_equal(shell_status("fsck.siltfs -y image"), 8);
    expect(strstr(shell_output(), "damaged") && strstr(shell_output(), "no file system"));
    sh("cmp image before");
}

TEST(a_file_system_that_has_lost_its_root_is_still_repaired) {
    sh("mkdir -p in/d; (cd in/d; seq 3000 | xargs touch); mkfs.siltfs --compress none --from in "
       "image; siltfs compact image;"
       "for at in $(grep -abo -e /s -e /i image | cut -d: -f1); do"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc status=none; done");
    expect_equal(shell_status("fsck.siltfs -y image"), 1);
    sh("fsck.siltfs -n image; test $(siltfs du --json image | jq .files) -gt 2000");
}

static void make_versions(void) {
    sh("mkdir -p in/photos in/mail; echo old > in/photos/1; mkfs.siltfs --from in image;"
       "siltfs snapshot create --name s image; echo new > in/mail/1; siltfs import --from in "
       "image");
}

TEST(a_rollback_takes_no_path_but_the_root) {
    make_versions();
    sh("cp image before");
    expect_refusal("siltfs snapshot rollback --name s image /photos", 1, "DIR/.snapshots/s");
    expect_refusal("siltfs snapshot rollback -f --name s image deleted", 1, "one folder back");
    expect_refusal("siltfs snapshot rollback --name s image ''", 1, "one folder back");
    expect_output("cmp image before; siltfs snapshot rollback --name s image /;"
                  "siltfs ls image /mail",
                  "");
}

TEST(a_command_that_covers_more_than_its_path_says_so) {
    make_versions();
    expect_output(
        "for command in 'send --name s' 'diff --since s' scrub compact 'resize --size 1G'"
        "  'index '{on,wait,status,off} 'snapshot '{list,{create,delete}' --name t'}"
        "  'receive --abort'; do"
        "  siltfs $command image /photos 2>&1 > /dev/null | grep -c 'whole file system.*/photos';"
        "done | uniq -c | xargs",
        "13 1\n");
    expect_output("cmp <(siltfs send --name s image /photos 2> /dev/null) "
                  "<(siltfs send --name s image /); siltfs du image /photos > /dev/null",
                  "");
}

TEST(output_does_not_go_into_the_image_that_it_comes_from) {
    make_versions();
    sh("cp image before; ln image alias");
    expect_refusal("siltfs export image 1<> alias", 1, "into the image itself");
    expect_refusal("siltfs send --name s image >> image", 1, "into the image itself");
    sh("cmp image before");
}

TEST(mkfs_does_not_overwrite_its_source) {
    sh("mkdir -p in/d; seq 100 > in/d/f; tar cf a.tar in; gzip -k a.tar; ln a.tar alias;"
       "ln -s in/d/f link; sha256sum a.tar a.tar.gz in/d/f > sums");
    expect_refusal("mkfs.siltfs -f --from a.tar a.tar", 1, "the source itself");
    expect_refusal("mkfs.siltfs -f --from a.tar alias", 1, "the source itself");
    expect_refusal("mkfs.siltfs -f --from - a.tar < alias", 1, "the source itself");
    expect_refusal("mkfs.siltfs -f --from /dev/stdin a.tar < alias", 1, "the source itself");
    expect_refusal("mkfs.siltfs -f --from - a.tar < <(cat a.tar)", 1, "in the pipe");
    expect_refusal("mkfs.siltfs -f --from <(zcat a.tar.gz) a.tar.gz", 1, "in the pipe");
    expect_refusal("mkfs.siltfs -f --from in in/d/f", 1, "source's own files");
    expect_refusal("mkfs.siltfs -f --from . link", 1, "source's own files");
    sh("sha256sum --quiet -c sums");
}

TEST(an_image_may_still_be_made_inside_its_source_again_and_again) {
    expect_output("mkdir in; touch in/f; head -c 9M /dev/zero > in/image;"
                  "for i in 1 2; do mkfs.siltfs -f --from in in/image; siltfs ls in/image; done",
                  "f\nf\n");
}

TEST(mkfs_keeps_the_old_image_when_the_source_turns_out_bad) {
    make_versions();
    sh("cp image before; head -c 300K /dev/urandom > in/z; tar czf a.tgz in;"
       "head -c 200K a.tgz > cut.tgz; cp a.tgz bad.tgz;"
       "printf spoiled | dd of=bad.tgz bs=1 seek=150000 conv=notrunc status=none");
    expect_refusal("mkfs.siltfs -f --from cut.tgz image", 1, "cut short or corrupt");
    expect_refusal("mkfs.siltfs -f --from - image < bad.tgz", 1, "cut short or corrupt");
    expect_refusal("mkfs.siltfs -f --from absent image", 1, "No such file");
    expect_refusal("mkfs.siltfs -f --from in/z image", 1, "not a directory or a readable archive");
    expect_refusal("mkfs.siltfs -f --from a.tgz --charset none image", 1, "unknown charset");
    sh("cmp image before; mkfs.siltfs -f --from - image < a.tgz;"
       "siltfs cat image /in/z | cmp - in/z;"
       "mkfifo pipe; cat a.tgz > pipe & mkfs.siltfs -f --from pipe image; wait $!;"
       "siltfs cat image /in/z | cmp - in/z");
}
