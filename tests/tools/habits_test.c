/* What people type from habit: plain arguments, several paths, and the letters of coreutils. */
#include "tests/support/shell.h"
#include "tools/print/units.h"

static void make_image(void) {
    sh("mkdir -p tree/{b/deep/er,a,empty}; cd tree; echo one > one; echo two > a/two; ln one "
       "b/again;"
       "head -c 1500 /dev/urandom > a/small; head -c 3000000 /dev/urandom > b/deep/large;"
       "ln -s a link; cd ..; mkfs.siltfs --from tree image");
}

TEST(a_flags_value_may_come_first) {
    expect_output(
        "mkdir tree; echo text > tree/file; tar -cf photos.tar -C tree .; mkfs.siltfs image;"
        "siltfs snapshot create sunday image; siltfs import photos.tar image > /dev/null;"
        "siltfs snapshot create monday image; siltfs rm image /file;"
        "siltfs diff monday image; siltfs diff sunday monday image;"
        "siltfs diff --since sunday monday image; siltfs diff monday image /;"
        "mkfs.siltfs copy; siltfs send sunday image | siltfs receive copy;"
        "siltfs send monday --since sunday image | siltfs receive copy;"
        "siltfs snapshot rollback monday image; siltfs snapshot delete sunday image;"
        "siltfs cat image /file; siltfs import - copy / < photos.tar > /dev/null;"
        "cmp <(siltfs tune 1M) <(siltfs tune --files 1M)",
        "removed /file\nadded   /file\nadded   /file\nremoved /file\n"
        "Received snapshot 'sunday'.\nReceived snapshot 'monday'.\ntext\n");
    expect_refusal("siltfs snapshot create image", 2, "expected NAME and TARGET");
    expect_refusal("siltfs send image", 2, "expected NAME and TARGET");
    expect_refusal("siltfs diff monday absent /", 1, "not a siltfs");
    expect_refusal("siltfs import image photos.tar", 1, "image");
}

static const struct {
    const char *command;
    int64_t mib;
} sizes[] = {{"mkfs.siltfs -f image 1G", 1024},         {"mkfs.siltfs -f image 65536", 64},
             {"siltfs resize 2G image", 2048},          {"siltfs resize -1G image", 1024},
             {"siltfs resize image +16M", 1040},        {"siltfs resize --json image -16M", 1024},
             {"siltfs resize --size -24M image", 1000}, {"siltfs resize image 100M", 100},
             {"siltfs resize -- -20M image", 80},       {"siltfs resize max image /", 0}};

TEST(a_size_is_taken_as_mke2fs_and_resize2fs_take_it) {
    for (int i = 0; i < COUNT_OF(sizes); i++) {
        test_context("%s", sizes[i].command);
        sh(sizes[i].command);
        expect_equal(stat_field("image", "capacity_bytes"), sizes[i].mib << 20);
    }
    expect_refusal("mkfs.siltfs --size 1G new 2G", 2, "unexpected argument '2G'");
    expect_refusal("mkfs.siltfs new 100", 2, "at least 8.0 MiB");
    expect_refusal("siltfs resize --size 1G -1G image", 2, "unexpected argument '-1G'");
    expect_refusal("siltfs resize 1M image", 2, "bad size '1M'");
}

TEST(a_path_that_fails_does_not_stop_the_others) {
    make_image();
    expect_output(
        "siltfs cat image /one /absent /a /a/two 2> said || echo $?; wc -l < said;"
        "siltfs ls image /one /absent /a /b/again /empty 2> said || echo $?;"
        "siltfs du image /absent /a /one 2> said | cut -d, -f1 || echo $?;"
        "siltfs rm image /a /absent / /one 2> said || echo $?; siltfs ls image | xargs",
        "one\ntwo\n1\n2\n/one\n\n/a:\nsmall\ntwo\n\n/b/again\n\n/empty:\n1\n"
        "/a: 2 files in 1 directory\n/one: 1 file in 0 directories\n1\n1\nb empty link\n");
}

TEST(the_json_of_several_paths_is_one_report) {
    make_image();
    expect_output("siltfs ls --json image /one /a/ | jq -c '[.entries[].path]';"
                  "siltfs ls --json -R image /b/deep | jq -c '[.entries[].path]';"
                  "siltfs du --json image /a /one | jq -c '[.files, (.paths[] | .path, .files)]'",
                  "[\"/one\",\"/a/small\",\"/a/two\"]\n[\"/b/deep/er\",\"/b/deep/large\"]\n"
                  "[3,\"/a\",2,\"/one\",1]\n");
}

TEST(ls_and_du_print_what_coreutils_do) {
    make_image();
    sh("export LC_ALL=C; cd tree; diff <(siltfs ls -R ../image .) <(ls -R .);"
       "diff <(siltfs ls -aR1 ../image b/ a | sort) <(ls -R b/ a | sort);"
       "for file in a/small b/deep/large one; do"
       "  diff <(siltfs ls -lh ../image $file | awk '{ print $5 }') <(ls -lh $file | cut -d' ' "
       "-f5);"
       "done; for depth in '' -s '-d 1' --max-depth=2; do"
       "  diff <(siltfs du -h $depth ../image . | cut -f2 | sort) <(du $depth . | cut -f2 | sort);"
       "done");
    expect_output("siltfs du -h --apparent-size image /a /b/deep /one; siltfs du -s image /b/deep |"
                  "  awk '{ print ($1 >= 2930 && $1 < 2950) }';"
                  "cmp <(siltfs du -h image | tail -1) <(siltfs du -sh image)",
                  "1.5K\t/a\n0\t/b/deep/er\n2.9M\t/b/deep\n4\t/one\n1\n");
    expect_refusal("siltfs du -s -d 1 image", 2, "only one of");
    expect_refusal("siltfs du -d deep image", 2, "bad depth");
}

TEST(brief_sizes_round_up_as_coreutils_do) {
    static const uint64_t cases[] = {0,       1023,    1024,       1025,        10137,    10138,
                                     10240,   10241,   1047552,    1047553,     1048576,  1048577,
                                     5 << 20, 1 << 30, 1ULL << 40, 99999999999, INT64_MAX};
    for (int i = 0; i < COUNT_OF(cases); i++) {
        char script[64];
        snprintf(script, sizeof script, "echo -n $(numfmt --to=iec %ju)", (uintmax_t)cases[i]);
        expect_output(script, size_spell_briefly(cases[i]).text);
    }
}

TEST(rm_f_passes_over_a_missing_path_but_not_a_missing_image) {
    make_image();
    expect_output(
        "siltfs rm -rf image /absent /absent/below /a; siltfs rm -R image /b; siltfs rm -f;"
        "siltfs ls image | xargs",
        "empty link one\n");
    expect_refusal("siltfs rm -f image /link/two", 1, "Not a directory");
    expect_refusal("siltfs rm -rf imaeg /one", 1, "imaeg");
    expect_refusal("siltfs rm -rf tree/absent", 1, "No such file");
    expect_refusal("siltfs rm -rf image /", 1, "refusing");
}

TEST(h_alone_is_help_and_no_command_lists_them_all) {
    sh("for command in ls du rm cat; do cmp <(siltfs $command -h) <(siltfs $command --help); done;"
       "siltfs 2> listed || test $? = 2; cmp listed <(siltfs --help)");
    expect_refusal("siltfs ls -lh", 2, "expected TARGET");
}

TEST(a_label_can_be_changed_and_the_uuid_stays) {
    sh("uuid() { siltfs stat --json $1 | jq -r .uuid; }; echo words > key; unset SILTFS_KEY_FILE;"
       "for kind in '' --encrypt; do export SILTFS_PASSPHRASE=words;"
       "  mkfs.siltfs -f $kind -L old image; mkfs.siltfs -f $kind other; before=$(uuid image);"
       "  [[ $before =~ ^[0-9a-f]{8}-[0-9a-f]{4}-8[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$ ]];"
       "  test $before != $(uuid other); siltfs label image 'new name'; siltfs compact image;"
       "  test \"$(siltfs label image)\" = 'new name'; test $before = $(uuid image); fsck.siltfs "
       "image;"
       "  siltfs stat image | grep \"^UUID *$before\"; unset SILTFS_PASSPHRASE;"
       "  test \"$(siltfs identify image)\" = \"UUID=$before LABEL=new name\";"
       "  siltfs identify --udev image | grep -Fx 'ID_FS_LABEL_ENC=new\\x20name'; done");
    expect_output("mkfs.siltfs -f image; siltfs label image $'a\\nB=\\e'; siltfs label image;"
                  "siltfs identify --udev image | wc -l; siltfs label image ''; siltfs label image",
                  "a\\x0aB=\\x1b\n6\n\n");
    expect_refusal("siltfs label image $(printf %0256d 0)", 2, "longer than 255");
    expect_refusal("siltfs identify key", 1, "not a siltfs image");
}

TEST(an_image_of_the_first_release_has_a_uuid_for_good) {
    expect_output("zstd -dqo image \"$SOURCE/tests/meta/format-1.img.zst\"; cp image before;"
                  "siltfs identify --json image | jq -r .uuid; cmp image before;"
                  "siltfs label image new; siltfs stat --json image | jq -r '.uuid, .sharing'",
                  "ce2d2dc1-6d0f-8e5e-a06d-805e33ff8af3\n"
                  "ce2d2dc1-6d0f-8e5e-a06d-805e33ff8af3\nfalse\n");
}

TEST(file_knows_images_and_streams_by_the_magic_file) {
    expect_output("say() { file -b -m \"$SOURCE/tools/packaging/siltfs.magic\" $1 | cut -c 1-50; };"
                  "mkfs.siltfs -L photos image; say image; siltfs snapshot create v1 image;"
                  "siltfs send v1 image > stream; say stream; export SILTFS_PASSPHRASE=words;"
                  "siltfs send --encrypt v1 image > stream; say stream;"
                  "siltfs label image $(printf %0200d 0); say image;"
                  "mkfs.siltfs -f --encrypt image; say image",
                  "siltfs image, format 1, label \"photos\"\nsiltfs stream, format 1\n"
                  "siltfs stream, format 1, encrypted\n"
                  "siltfs image, format 1, label \"0000000000000000000\n"
                  "siltfs image, format 1, encrypted\n");
}
