/* import, export, du and rm on images. */
#include "tests/support/shell.h"

#define TREES ". \"$SOURCE/tests/support/trees.sh\";"

static const char *const faithful_imports[] = {
    "mkfs.siltfs --from tree image",
    "pack tree | zstd > tree.tar.zst; mkfs.siltfs --from tree.tar.zst image",
    "mkfs.siltfs image; pack tree | gzip -1 | siltfs import --from - image",
    "mkfs.siltfs --from tree first; siltfs export first | mkfs.siltfs --from - image",
    "mkfs.siltfs --from tree image; siltfs import --from tree image",
};

TEST_EACH(a_tree_comes_back_from_import_and_export_unchanged, COUNT_OF(faithful_imports)) {
    char script[512];
    snprintf(script, sizeof script,
             TREES "make_tree tree; %s; fsck.siltfs -n image;"
                   "siltfs export image | unpack copy; same_trees tree copy",
             faithful_imports[_i]);
    sh(script);
}

TEST(an_export_leaves_nothing_that_tar_does_not_read) {
    sh("mkdir in; for size in 0 {236..256} 600; do head -c ${size}K /dev/urandom > in/file;"
       "mkfs.siltfs -f --from in image; siltfs export image | { tar -t; cmp - /dev/null; }; done");
}

static const char *const formats[] = {"gnutar", "newc", "odc", "zip", "7zip"};

TEST_EACH(other_formats_keep_names_contents_and_links, COUNT_OF(formats)) {
    char script[1024];
    snprintf(script, sizeof script,
             TREES "format=%s; mkdir -p tree/d; cd tree; seq 400000 > d/large; echo text > "
                   "$'caf\\xc3\\xa9'; ln -s d soft;"
                   "ln d/large second; ln d/large third; cd ..; LC_ALL=C.UTF-8 bsdtar --format "
                   "$format -C tree -cf archive .;"
                   "check() { rm -rf copy; siltfs export image | unpack copy; diff -r "
                   "--no-dereference tree copy; };"
                   "mkfs.siltfs --from archive image; check;"
                   "[[ $format == *zip ]] || test $(stat -c %%h copy/third) = 3;"
                   "[[ $format == 7zip ]] || { rm tree/soft; LC_ALL=C.UTF-8 bsdtar --format "
                   "$format -C tree -c . |"
                   "  mkfs.siltfs --force --from - image; check; }",
             formats[_i]);
    sh(script);
}

TEST(archives_may_lack_parents_and_repeat_members) {
    expect_output(
        TREES "mkdir -p in/a/b; cd in; echo old > a/b/f; echo file > x; mkdir y; tar -cf ../t.tar "
              "./a/b/f x y;"
              "echo newer > a/b/f; rm -r x y; mkdir x; echo inside > x/f; ln -s x y; chmod 700 a;"
              "tar -rf ../t.tar a/b/f x y; tar -rPf ../t.tar --no-recursion --transform 's,^,///,' "
              "a; cd ..;"
              "mkfs.siltfs --from t.tar image; siltfs export image | unpack copy; cd copy;"
              "cat a/b/f x/f; readlink y; stat -c %a a a/b",
        "newer\ninside\nx\n700\n755\n");
}

TEST(no_member_lands_outside_the_target) {
    sh("mkdir -p in/target in/outside; echo kept > in/outside/f; mkfs.siltfs --from in image; cd "
       "in;"
       "echo evil > f; ln f hard; ln -s ../outside up; ln -s /outside absolute; tar -cf ../t.tar "
       "up absolute;"
       "for name in ../outside/f a/../../outside/f up/f absolute/f; do"
       "  tar -rPf ../t.tar --transform \"s,.*,$name,\" f; done;"
       "tar -rPf ../t.tar --transform 's,^f$,../outside/f,RS' f hard");
    expect_equal(shell_status("siltfs import --from t.tar image /target"), 1);
    expect(strstr(shell_output(), "up/f: left out: the path leads through a symbolic link"));
    expect(strstr(shell_output(), "a/../../outside/f: left out") &&
           strstr(shell_output(), "5 left out"));
    expect_output(TREES "siltfs export image | unpack copy; cd copy; cat outside/*; stat -c %h "
                        "outside/f; ls target | xargs",
                  "kept\n1\nabsolute f up\n");
}

TEST(a_cut_or_corrupt_archive_names_the_member_and_leaves_a_whole_image) {
    sh("mkdir in; echo first > in/first; head -c 3M /dev/urandom > in/large; echo last > in/last;"
       "tar -C in -cf t.tar first large last; mkfs.siltfs image");
    expect_refusal("head -c 2M t.tar | siltfs import --from - image", 1,
                   "cut short or corrupt in large");
    expect_refusal("head -c 1024 t.tar | siltfs import --from - image", 1,
                   "after first: its end marker");
    expect_refusal("cp t.tar bad; printf X | dd of=bad bs=1 seek=1030 conv=notrunc status=none;"
                   "siltfs import --from bad image",
                   1, "corrupt after first");
    expect_refusal("bsdtar --format zip --options compression=store -C in -cf bad large;"
                   "printf XXXX | dd of=bad bs=1 seek=5000 conv=notrunc status=none; siltfs import "
                   "--from bad image",
                   1, "in large");
    expect_output("fsck.siltfs -n image > /dev/null; siltfs export image | tar t", "./\n./first\n");
}

TEST(a_bad_source_or_target_changes_nothing) {
    sh("mkdir in; echo text > in/file; mkfs.siltfs --from in image; cp image before");
    expect_refusal("mkfs.siltfs --force --from missing image", 1, "No such file");
    expect_refusal("mkfs.siltfs --force --from in/file image", 1,
                   "not a directory or a readable archive");
    expect_refusal("siltfs import image", 2, "expected SOURCE and TARGET");
    expect_refusal("siltfs export image > /dev/full", 1, "No space left");
    sh("cmp image before");
    expect_refusal("siltfs import --from in image /file", 1, "Not a directory");
    expect_refusal("siltfs rm image", 1, "refusing to remove the root");
    expect_refusal("siltfs rm image /./", 1, "refusing to remove the root");
    expect_refusal("siltfs rm image /missing", 1, "No such file");
    expect_equal(stat_field("image", "files"), 2);
}

TEST(a_full_image_ends_an_import_with_the_name_of_the_member) {
    sh("mkdir in; head -c 20M /dev/urandom > in/large");
    expect_refusal("mkfs.siltfs --size 8M --from in image", 1, "large: No space left");
    sh("fsck.siltfs -n image");
    expect_equal(stat_field("image", "files"), 1);
}

TEST(an_image_inside_its_source_is_left_out) {
    expect_output(
        "mkdir in; touch in/file; mkfs.siltfs --from in in/image; siltfs export in/image | tar t",
        "./\n./file\n");
}

TEST(du_counts_each_file_once_and_sees_compression_and_holes) {
    sh("mkdir -p in/d; head -c 1000000 /dev/urandom > in/d/noise; ln in/d/noise in/again;"
       "head -c 5000000 /dev/zero | tr '\\0' x > in/d/text; truncate -s 1G in/hole; mkfs.siltfs "
       "--from in image");
    expect_output("siltfs du image | cut -d, -f1,2; siltfs du image /d/noise | cut -d, -f1,2",
                  "3 files in 2 directories, 1.0 GiB apparent\n1 file in 0 directories, 976.6 KiB "
                  "apparent\n");
    sh("stored=$(siltfs du --json image | sed -n 's/.*stored_bytes\": //p'); ((stored > 1000000 && "
       "stored < 1050000))");
}

TEST(du_counts_a_file_once_that_hundreds_of_directories_share) {
    expect_output("mkdir -p in/{1..100}/{a,b,c}; echo shared > in/file;"
                  "for d in in/*/*; do ln in/file $d/link; echo own > $d/own; done;"
                  "mkfs.siltfs --from in image;"
                  "siltfs du --json image | jq -c '[.files, .directories, .apparent_bytes]'",
                  "[301,401,1207]\n");
}

TEST(a_removed_tree_is_gone_at_once_and_freed_later) {
    sh(TREES
       "mkdir in; make_tree in/tree; ln in/tree/linked in/outside; mkfs.siltfs --from in image;"
       "siltfs rm image /tree; fsck.siltfs -n image");
    expect_output("siltfs export image | tar t", "./\n./outside\n");
    expect_output(TREES "siltfs compact image > /dev/null; fsck.siltfs -n image > /dev/null;"
                        "siltfs export image | unpack copy; cat copy/outside",
                  "text\n");
    expect_equal(stat_field("image", "files"), 2);
    expect_that(stat_field("image", "used_bytes"), <, 500000);
}

TEST(a_file_that_cannot_be_replaced_stays) {
    sh("mkdir old new; echo kept > old/a; ln old/a old/b; ln -s target old/c; head -c 900K "
       "/dev/urandom > new/a; cp new/a new/c;"
       "mkfs.siltfs --size 8M --from old image; mkdir filler; head -c 8M /dev/urandom | split -b "
       "100K - filler/;"
       "siltfs import --from filler image 2> /dev/null || true");
    expect_equal(shell_status("siltfs import --from new image"), 1);
    expect(strstr(shell_output(), "No space left"));
    expect_output(TREES "siltfs export image | unpack copy; cat copy/a; readlink copy/c",
                  "kept\ntarget\n");
    sh("fsck.siltfs -n image");
}

TEST(an_import_may_use_the_room_of_a_tree_just_removed) {
    sh("mkdir -p in/tree; head -c 20M /dev/urandom | split -b 100K - in/tree/; mkfs.siltfs --size "
       "32M --from in image;"
       "siltfs rm image /tree; siltfs import --from in image");
}

TEST(an_attribute_from_another_system_costs_only_itself) {
    sh("mkdir -m 700 private; echo text > private/file;"
       "tar --format=posix --pax-option=SCHILY.xattr.com.apple.quarantine:=x -cf t.tar private;"
       "mkfs.siltfs --from t.tar image");
    expect(
        strstr(shell_output(), "private/file: left out: only its attribute com.apple.quarantine"));
    expect_output(
        TREES "siltfs export image | unpack copy; stat -c %a copy/private; cat copy/private/file",
        "700\ntext\n");
}

TEST(a_cut_cpio_archive_does_not_empty_a_linked_file) {
    sh("mkdir in; seq 1000 > in/a; ln in/a in/b; touch in/empty; ln in/empty in/empty2;"
       "bsdtar --format newc -C in -cf archive a b empty empty2; mkfs.siltfs --from archive image");
    expect_refusal("head -c 1000 archive | siltfs import --from - image", 1, "cut short");
    expect_output(
        TREES "siltfs export image | unpack copy; diff -r in copy; stat -c %h copy/a copy/empty",
        "2\n2\n");
}
