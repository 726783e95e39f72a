/* A source that is damaged, cut or no archive fails, and the message names the cause. */
#include "tests/support/archives.h"
#include "tests/support/shell.h"

#define ARCHIVES ". \"$SOURCE/tests/support/archives.sh\";"
#define IMPORT_BAD "siltfs import --from bad image"

static void run(const char *before, const char *command) {
    char script[1024];
    snprintf(script, sizeof script, ARCHIVES "mkfs.siltfs image; %s; %s", before, command);
    sh(script);
}

static void expect_failure(const char *damage, const char *cause) {
    char script[512];
    snprintf(script, sizeof script, ARCHIVES "cp archive bad; %s", damage);
    sh(script);
    test_context("after %s", damage);
    expect_refusal(IMPORT_BAD, 1, cause);
    expect_refusal("siltfs import --from - image < <(cat bad)", 1, cause);
}

static const char *const compressors[] = {"gzip", "bzip2", "xz", "zstd", "lz4", "lzip"};

/* The padding puts the trailer far past the end of the tar. */
TEST_EACH(a_compressor_is_verified_to_its_last_byte, COUNT_OF(compressors)) {
    char command[256], cause[64];
    snprintf(command, sizeof command,
             "{ tar -C in -c noise; head -c 3M /dev/zero; } | %s -1 > archive; gives archive in",
             compressors[_i]);
    run("mkdir in; noise 300000 > in/noise", command);
    snprintf(cause, sizeof cause, "the %s data is damaged", compressors[_i]);
    expect_failure("flip bad 150000", cause);
    expect_failure("flip bad -3", cause);
    snprintf(cause, sizeof cause, "the %s data ends too soon", compressors[_i]);
    expect_failure("truncate -s -1 bad", cause);
}

TEST(a_late_checksum_puts_earlier_files_in_doubt) {
    run("mkdir in; seq 500000 > in/numbers", "tar -C in -czf archive numbers");
    expect_failure("flip bad -8", "its CRC does not match; files imported so far may be wrong");
}

TEST(a_program_that_decompresses_is_heard) {
    run("mkdir in; noise 300000 > in/noise",
        "tar -C in -c noise | lzop > bad; gives bad in; flip bad 150000");
    expect_equal(shell_status(IMPORT_BAD), 1);
    expect(strstr(shell_output(), "the lzop data is damaged"));
    expect_refusal("PATH=" PROGRAMS_DIR " " IMPORT_BAD, 1, "needs the program lzop");
}

static const struct {
    const char *kind;
    int header_bytes, second_offset;
} cpios[] = {{"newc", 110, 124}, {"crc", 110, 124}, {"odc", 76, 89}, {"bin", 26, 40}};

TEST_EACH(a_cpio_with_a_damaged_header_fails_and_says_where, COUNT_OF(cpios)) {
    char command[128], cause[64];
    snprintf(command, sizeof command, "pack_cpio %s > archive; gives archive in", cpios[_i].kind);
    run("make_three", command);
    snprintf(command, sizeof command, "flip bad %d", cpios[_i].second_offset + 1);
    snprintf(cause, sizeof cause, "header at byte %d", cpios[_i].second_offset);
    expect_failure(command, cause);
    snprintf(command, sizeof command, "flip bad $(($(offset_of bad 'third text') - %d))",
             cpios[_i].header_bytes + 1);
    expect_failure(command, "after b: ");
    expect_failure("truncate -s $(offset_of bad TRAILER) bad", "cut short or corrupt after c");
}

TEST(a_cpio_checksum_is_verified) {
    run("make_three", "pack_cpio crc > archive");
    expect_failure("flip bad $(offset_of bad second)", "in b: its checksum does not match");
}

TEST(zeros_in_place_of_a_tar_header_are_not_its_end) {
    run("make_three; seq 1000 > in/b", "tar -C in -cf archive a b c");
    expect_failure("dd if=/dev/zero of=bad seek=2 count=1 conv=notrunc status=none",
                   "zeros in place of the header at byte 1024");
    expect_failure("dd if=/dev/zero of=bad seek=2 count=2 conv=notrunc status=none",
                   "no header at byte 2048, but more members follow");
    expect_failure("dd if=/dev/zero of=bad count=2 conv=notrunc status=none",
                   "starts with 1024 zero bytes");
    expect_failure("cat archive >> bad; flip bad 10240", "at byte 10240");
}

TEST(a_malformed_pax_header_or_a_later_volume_is_refused) {
    run("make_three; noise 15000 > in/b",
        "tar --format=posix -C in -cf archive a b; tar -M -L 10 -C in -cf first -f second b");
    expect_failure("flip bad $(($(offset_of bad ' mtime=') - 2))", "header at byte 0");
    expect_failure("cp second bad", "it continues an earlier volume");
}

TEST(a_zip_is_held_against_its_directory) {
    run("make_three; ln -s somewhere in/link", "(cd in; zip -qy0 - a b c link) > archive");
    expect_failure("flip bad $(offset_of bad somewhere)", "CRC");
    expect_failure("flip bad $(offset_of bad link 2)", "disagree");
    expect_failure("flip bad $(offset_of bad $'PK\\3\\4' 2)", "in b: its local header is damaged");
    expect_failure("flip bad $(offset_of bad $'PK\\1\\2' 2)", "its central directory is damaged");
    expect_failure("truncate -s $(offset_of bad $'PK\\3\\4' 3) bad",
                   "central directory is missing");
}

TEST(a_zip_that_is_stored_in_a_damaged_archive_does_not_pass_for_it) {
    run("make_three; (cd in; zip -q z.zip b c; rm b c)", "tar -C in -cf archive a z.zip");
    expect_failure("flip bad 257", "members of a damaged archive lie before the zip");
    sh(ARCHIVES "pack_cpio newc > archive");
    expect_failure("flip bad 0", "members of a damaged archive lie before the zip");
    sh("(cd in; zip -q0 ../outer.zip a z.zip); mv outer.zip archive");
    expect_failure("truncate -s -100 bad", "central directory is missing");
    expect_output(ARCHIVES "{ echo '#!/bin/sh'; tar -C in -c a z.zip; } > script; import script;"
                           "seq 9 | cat - in/z.zip > text; import text; ls out",
                  "mkfs.siltfs: script: warning: the program before the zip holds other archives, "
                  "which are left out\nmkfs.siltfs: text: warning: ignored the bytes before the "
                  "zip, which are of no known format\nb\nc\n");
}

TEST(an_encrypted_member_is_left_out_by_name) {
    run("make_three; cd in", "zip -q ../bad.zip a c; zip -qP word ../bad.zip b");
    expect_equal(shell_status("siltfs import --from bad.zip image"), 1);
    expect(strstr(shell_output(), "b: left out: it is encrypted"));
    expect_output("siltfs export image | tar t | sort", "./\n./a\n./c\n");
}

static archive_writer *const writers[] = {write_cab, write_lha, write_rar4, write_rar5, write_zip};
static const char *const packers[] = {"pack_as 7zip --options compression=store",
                                      "pack_as xar --options compression=none"};

TEST_EACH(a_flipped_bit_or_a_cut_in_stored_data_fails, COUNT_OF(writers) + COUNT_OF(packers)) {
    static const struct text_file files[] = {{"a", "first text\n", false},
                                             {"b", "second text\n", false},
                                             {"c", "third text\n", false},
                                             {0}};
    if (_i < COUNT_OF(writers))
        save_archive("archive", writers[_i], files);
    run("make_three", _i < COUNT_OF(writers) ? "true" : packers[_i - COUNT_OF(writers)]);
    sh(ARCHIVES "gives archive in");
    expect_failure("flip bad $(offset_of bad second)", "cut short or corrupt in ");
    expect_failure("truncate -s $(offset_of bad second) bad", "cut short or corrupt");
    if (_i < COUNT_OF(writers) && writers[_i] != write_rar4) /* which needs no end marker */
        expect_failure("truncate -s $(($(offset_of bad second) + 12)) bad", "cut short or corrupt");
}

TEST(a_rar_without_an_end_marker_gets_a_warning) {
    save_archive("archive", write_rar4, (struct text_file[]){{"a", "text", false}, {0}});
    sh(ARCHIVES "truncate -s -7 archive; import archive; grep -q text out/a");
    expect(strstr(shell_output(), "warning: it has no end marker"));
}

TEST(a_cut_library_disc_or_crawl_fails) {
    run("make_three", "(cd in; ar rcS ../archive a b c)");
    expect_failure("truncate -s $(($(offset_of bad second) - 30)) bad", "ends in the header");
    expect_failure("dd if=/dev/zero of=bad bs=1 seek=$(($(offset_of bad second) - 60)) count=60"
                   "  conv=notrunc status=none",
                   "in the header at byte 80");
    expect_failure("flip bad 66", "in the header at byte 0");
    sh("genisoimage -quiet -R -o archive in");
    expect_failure("truncate -s $(offset_of bad second) bad", "cut short or corrupt");
    sh(ARCHIVES "bsdtar --format warc -C in -cf archive a b c; gives archive in");
    expect_failure("truncate -s $(($(offset_of bad second) - 30)) bad", "cut short or corrupt");
    expect_failure("flip bad $(offset_of bad WARC/ 3)", "more members follow");
}

static const struct {
    const char *command, *cause;
} strangers[] = {
    {"mkfs.ext4 -q archive 8M", "it is a file system of type ext4"},
    {"mkfs.ext4 -q disk 8M; gzip -1 < disk > archive", "it is a file system of type ext4"},
    {"truncate -s 1M archive; mkswap -q archive", "it is a volume of type swap"},
    {"truncate -s 8M archive; echo , | sfdisk -q archive", "a partitioned disk of type dos"},
    {"truncate -s 1M archive", "it starts with 65536 zero bytes or more"},
    {"truncate -s 4K archive", "it starts with 4096 zero bytes, and has nothing else"},
    {"truncate -s 20K archive", "it starts with 20480 zero bytes, and has nothing else"},
    {"truncate -s 1K archive; seq 100 >> archive", "1024 zero bytes, and goes on with other data"},
    {"touch archive", "it is empty"},
    {"seq 1000 | gzip > archive", "what is compressed in it has no known format"},
    {"touch file; ar rcST archive file", "it is a thin archive"},
    {"touch archive; for _ in {1..20}; do gzip archive; mv archive.gz archive; done",
     "it is compressed more than 15 times over"},
};

TEST_EACH(what_is_no_archive_is_refused_as_what_it_is, COUNT_OF(strangers)) {
    run("true", strangers[_i].command);
    expect_failure("true", strangers[_i].cause);
}

TEST(endless_zeros_are_refused) {
    sh("mkfs.siltfs image");
    expect_refusal("siltfs import --from /dev/zero image", 1, "zero bytes");
}
