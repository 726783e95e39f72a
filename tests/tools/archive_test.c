/* A whole archive gives the tree that its format's own tool gives. */
#include <fcntl.h>
#include <unistd.h>

#include "tests/support/archives.h"
#include "tests/support/shell.h"
#include "tools/bulk/import.h"

#define ARCHIVES ". \"$SOURCE/tests/support/archives.sh\";"
#define COMPOSED "caf\xc3\xa9"
#define DECOMPOSED "cafe\xcc\x81"
#define JAPANESE "\xe8\xa1\xa8"
#define LIST "cd out; find . -mindepth 1 -printf '%P %m\\n' | sort"

TEST(a_zip_from_a_pipe_keeps_links_and_modes) {
    expect_output(ARCHIVES
                  "make_three; chmod 755 in/a; chmod 600 in/b; ln -s a in/link; mkdir -m 700 in/d;"
                  "bsdtar -C in --format zip -cf - . | cat > streamed; gives streamed in;"
                  "(cd in; zip -qry -fz ../wide.zip .); gzip < wide.zip > packed; gives packed in;"
                  "(cd in; zip -qry ../plain.zip .); gives plain.zip in;" LIST,
                  "a 755\nb 600\nc 644\nd 700\nlink 777\n");
}

TEST(a_zip_that_cannot_be_kept_for_a_while_says_where) {
    sh(ARCHIVES "make_three; zip -qr a.zip in; mkfs.siltfs image");
    expect_refusal("TMPDIR=missing siltfs import --from - image < <(cat a.zip)", 1,
                   "cannot keep a temporary copy in missing");
}

static const char *const joins[] = {
    "t a; t b; t c",
    "t a | gzip; t b | gzip; t c | gzip",
    "{ t a; t b c; } | xz -0",
    "t a | zstd; t b; t c | bzip2",
    "t -T /dev/null; t a b c",
    "t a b c | split -b 700 --filter 'gzip'",
    "t a b c | split -b 700 --filter 'lz4'",
    "t a b c | gzip | gzip",
    "t a b c | xz --format lzma",
    "bsdtar -C in -cZf packed a b c; cat packed",
    "bsdtar -C in -c --uuencode -f packed a b c; cat packed",
    "c a; c b | gzip; head -c 3 /dev/zero; c c | zstd",
    "c a | lz4 -l; c b | xz -0 --check crc32; head -c 4 /dev/zero; c c",
    "t a b; (cd in; zip -q - c | cat)",
    "cd in; zip -q - a | cat; zip -q - b c | cat",
    "(cd in; zip -q - a | cat); head -c 200K /dev/zero; t b c",
    "(cd in; ar rcS ../1.a a; ar rcS ../2.a b c); cat 1.a 2.a; head -c 5K /dev/zero",
    "ar rcS empty.a; (cd in; ar rcS ../1.a a b c); cat empty.a empty.a 1.a empty.a",
};

TEST_EACH(archives_that_follow_each_other_are_all_imported, COUNT_OF(joins)) {
    char script[512];
    snprintf(script, sizeof script,
             ARCHIVES "make_three; t() { tar -C in -c \"$@\"; };"
                      "c() { echo $1 | cpio -D in --quiet -o -H newc; };"
                      "(%s) > archive; gives archive in",
             joins[_i]);
    expect_output(script, "");
}

TEST(each_cpio_of_an_initramfs_has_its_own_links) {
    expect_output(ARCHIVES
                  "mkdir one two; echo 1 > one/a; ln one/a one/b; pack_cpio newc one > first;"
                  "mv one/a two/c; mv one/b two/d; echo 2 > two/c;"
                  "pack_cpio newc two | gzip | cat first - > archive; import archive;"
                  "cd out; cat a b c d; stat -c %h a c",
                  "1\n1\n2\n2\n2\n2\n");
}

static const char *const cpio_kinds[] = {"newc", "crc", "odc", "bin"};

TEST_EACH(a_later_member_of_a_cpio_takes_a_linked_name_and_no_other, COUNT_OF(cpio_kinds)) {
    setenv("kind", cpio_kinds[_i], true);
    expect_output(ARCHIVES "mkdir in; cd in; echo old | tee a c > /dev/null; : > e; ln -s a g;"
                           "ln a b; ln c d; ln e f; ln g h; ln a i;"
                           "ls | cpio --quiet -o -H $kind -O ../archive;"
                           "for name in a d e; do echo newer > new; mv new $name; done;"
                           "ls a d e | cpio --quiet -o -A -H $kind -O ../archive; cd ..;"
                           "gives archive in; cd out; stat -c %h ? | xargs",
                  "1 2 1 1 1 1 2 2 2\n");
}

static const char *const before_trailing_bytes[] = {"tar -C in -c .",
                                                    "tar -C in -cz .",
                                                    "tar -C in -c . | zstd",
                                                    "tar -C in -c . | xz -0",
                                                    "pack_cpio newc",
                                                    "cd in; zip -qr - .",
                                                    "pack_as 7zip; cat archive",
                                                    "pack_as xar; cat archive"};

TEST_EACH(other_trailing_bytes_get_a_warning, COUNT_OF(before_trailing_bytes)) {
    char script[512];
    snprintf(script, sizeof script,
             ARCHIVES "make_three; (%s; echo signature) > signed; import signed; diff -r in out",
             before_trailing_bytes[_i]);
    expect_output(script,
                  "mkfs.siltfs: signed: warning: ignored 10 trailing bytes of no known format\n");
}

TEST(an_empty_tar_is_an_empty_tree) {
    expect_output(ARCHIVES "tar -cf empty -T /dev/null; import empty;" LIST,
                  "mkfs.siltfs: empty: warning: it holds only zeros, as an empty tar does\n");
}

TEST(one_block_of_zeros_may_end_a_tar) {
    sh(ARCHIVES "make_three; tar -C in -cf archive a b c; truncate -s 3584 archive;"
                "gives archive in; echo >> archive; gives archive in");
}

TEST(a_global_pax_header_applies_to_every_member) {
    expect_output(ARCHIVES "make_three; tar --format=posix --mtime @5 --pax-option uid=77,gid=88 "
                           "-C in -cf archive a b; import archive;"
                           "siltfs export image | tar -tv --numeric-owner | grep -c ' 77/88 '",
                  "2\n");
}

static const char *const packers[] = {
    "tar --format=gnu -C in -cf archive .",
    "tar --format=ustar -C in -cf archive .",
    "LC_ALL=C.UTF-8 tar --format=posix -C in -cf archive .",
    "pack_cpio newc > archive",
    "cd in; zip -qry ../archive.zip .; cd ..; mv archive.zip archive",
    "pack_as zip",
    "pack_as zip; gzip archive; mv archive.gz archive",
    "pack_as zip; cat /bin/true archive > program; mv program archive",
    "pack_as zip; { echo '#!/bin/sh'; cat archive; } > a.zip; zip -qA a.zip; mv a.zip archive",
    "ln -sf d/\xc3\xa9 in/link; 7z a -snl archive.7z ./in/* > /dev/null; mv archive.7z archive",
    "rm in/link; 7z a -mhc=off a.7z ./in/* > /dev/null; cat /bin/true a.7z > archive",
    "pack_as xar",
    "genisoimage -quiet -input-charset utf-8 -R -o archive in",
    "rm in/link; genisoimage -quiet -input-charset utf-8 -J -o archive in",
};

TEST_EACH(names_outside_ascii_stay_as_they_are_stored, COUNT_OF(packers)) {
    char script[512];
    snprintf(script, sizeof script,
             ARCHIVES "mkdir -p in/d in/" DECOMPOSED "; cd in; echo 1 > d/" COMPOSED ";"
                      "echo 2 > d/" DECOMPOSED "; echo 3 > " DECOMPOSED "/" JAPANESE ";"
                      "ln -s d/" DECOMPOSED " link; cd ..; (export LC_ALL=C.UTF-8; %s);"
                      "gives archive in",
             packers[_i]);
    expect_output(script, "");
}

static archive_writer *const unicode_writers[] = {write_zip, write_cab, write_rar4, write_rar5};

TEST_EACH(unicode_names_from_windows_stay_as_they_are_stored, COUNT_OF(unicode_writers)) {
    bool has_slashes = unicode_writers[_i] == write_rar5;
    const struct text_file files[] = {
        {has_slashes ? "d/" COMPOSED : "d\\" COMPOSED, "1\n", true},
        {has_slashes ? "d/" DECOMPOSED : "d\\" DECOMPOSED, "2\n", true},
        {0}};
    save_archive("archive", unicode_writers[_i], files);
    expect_output(ARCHIVES "import archive; cat out/d/*;" LIST,
                  "2\n1\nd 755\nd/" DECOMPOSED " 644\nd/" COMPOSED " 644\n");
}

TEST(two_names_that_lha_cannot_keep_apart_do_not_overwrite_each_other) {
    save_archive("archive", write_lha,
                 (struct text_file[]){{COMPOSED, "1", true}, {DECOMPOSED, "2", true}, {0}});
    expect_equal(shell_status("mkfs.siltfs --from archive image"), 1);
    expect(strstr(shell_output(), "left out: libarchive cannot tell its name from an earlier one"));
}

TEST(a_zip_from_windows_is_in_cp437_unless_it_is_utf8) {
    save_archive(
        "archive", write_zip,
        (struct text_file[]){
            {"d\\caf\x82.txt", "", false}, {"e\\", "", false}, {JAPANESE, "", false}, {0}});
    expect_output(ARCHIVES "import archive;" LIST,
                  "d 755\nd/" COMPOSED ".txt 644\ne 755\n" JAPANESE " 644\n");
}

static archive_writer *const code_page_writers[] = {write_zip, write_cab, write_rar4, write_lha};

/* In CP932 the second byte of this character is a backslash's. */
TEST_EACH(a_charset_applies_where_none_is_declared, COUNT_OF(code_page_writers)) {
    save_archive("archive", code_page_writers[_i],
                 (struct text_file[]){{"d\\\x95\x5c", "1", false}, {COMPOSED, "2", true}, {0}});
    expect_output(ARCHIVES "import --charset CP932 archive;" LIST,
                  COMPOSED " 644\nd 755\nd/" JAPANESE " 644\n");
}

TEST(names_from_unix_are_bytes_until_a_charset_is_given) {
    sh(ARCHIVES
       "mkdir in text; echo 1 > in/$'caf\\xe9'; ln -s $'caf\\xe9' in/link;"
       "echo 1 > text/" COMPOSED "; ln -s " COMPOSED " text/link;"
       "tar -C in -cf gnu .; tar --format=posix -C in -cf pax .; pack_cpio newc > cpio;"
       "(cd in; zip -qry - .) > zip; for archive in gnu pax cpio zip; do gives $archive in;"
       "import --charset latin1 $archive; diff -r --no-dereference text out; done");
    expect_equal(shell_status("siltfs import --charset UTF-8 --from gnu image"), 1);
    expect(strstr(shell_output(), "left out: its name or target is not text in the charset"));
    expect_refusal("siltfs import --charset klingon --from gnu image", 1, "unknown charset");
    expect_refusal("siltfs import --charset UTF-16 --from gnu image", 1, "does not extend ASCII");
}

TEST(a_static_library_gives_its_objects_without_its_tables) {
    expect_output(ARCHIVES "mkdir in; cd in; echo '.globl f; f:' | as -o a_name_too_long_for_ar.o;"
                           "echo odd. > " COMPOSED "; ar rcs ../archive *; cd ..; gives archive in",
                  "");
    sh(ARCHIVES "ar q archive in/" COMPOSED "; import archive");
    expect(strstr(shell_output(), "warning: it replaces an earlier member of that name"));
}

TEST(a_compressed_disc_keeps_the_zeros_that_end_its_files) {
    sh(ARCHIVES
       "mkdir in; seq 1000 | tee in/small > in/large; truncate -s 200K in/small;"
       "truncate -s 3M in/large; mkzftree in packed; genisoimage -quiet -R -z -o archive packed;"
       "gives archive in");
}

TEST(a_disc_without_modes_can_be_read_by_all) {
    expect_output(ARCHIVES "mkdir -p in/d; echo 1 > in/d/f; genisoimage -quiet -J -o archive in;"
                           "import archive;" LIST,
                  "d 755\nd/f 444\n");
}

TEST(verifying_reads_everything_and_leaves_stdin_where_it_was) {
    sh(ARCHIVES "mkdir in; seq 500000 > in/f; tar -C in -czf good f; cp good bad; flip bad -8;"
                "echo signature >> good");
    expect(freopen("messages", "w", stderr) && dup2(open("good", O_RDONLY), STDIN_FILENO) == 0);
    expect(import_source_verify("in", NULL) && import_source_verify("good", NULL));
    expect(import_source_verify("-", NULL) && import_source_verify("-", NULL));
    expect(!import_source_verify("bad", NULL));
    expect_ok(fflush(stderr));
    expect_output("wc -l < messages; grep -c 'bad: .*CRC' messages", "1\n1\n");
}
