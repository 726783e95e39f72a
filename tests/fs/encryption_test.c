/* A mount of an encrypted image, and what its processes keep of the passphrase. */
#include "tests/fs/mounted.h"
#include "tests/support/keyboard.h"

#define PASSPHRASE "unusual-words-of-a-passphrase"

static void make_image(void) {
    sh("echo " PASSPHRASE " > key; echo second > other;"
       "mkfs.siltfs --encrypt --key-file key --compress none image");
}

TEST(no_word_shows_in_the_image_while_it_is_mounted_or_after_compacting) {
    make_image();
    mount_start("keyfile=key");
    expect_output(
        "count() { sync m; grep -aciE 'mark(name|cont|large|targ|value|snap|index)' image || :; };"
        "siltfs index on m; echo 'MARKcontent markindexed' > m/MARKname; ln -s MARKtarget m/link;"
        "seq -f 'MARKlarge %g' 99999 | tee large > m/large; setfattr -n user.a -v MARKvalue "
        "m/large;"
        "count; siltfs snapshot create --name MARKsnapshot m; siltfs index wait m; count;"
        "siltfs compact m > /dev/null; count; cd m; siltfs search markindexed .",
        "0\n0\n0\n./MARKname\n");
    mount_stop();
    sh("siltfs cat --key-file key image /large | cmp - large");
}

TEST(keys_and_encrypted_streams_through_a_mount_need_the_passphrase) {
    make_image();
    mount_start("keyfile=key");
    sh("echo text > m/file; siltfs snapshot create --name v1 m");
    expect_refusal("siltfs key add --key-file other --new-key-file other m", 1, "wrong passphrase");
    expect_refusal("siltfs send --encrypt --key-file other --name v1 m", 1, "wrong passphrase");
    expect_refusal("siltfs send --name v1 m > stream", 0, "this stream is plain");
    sh("for _ in 1 2; do siltfs key add --key-file key --new-key-file other m & done 2> said; wait;"
       "grep 'has already' said; siltfs key remove --key-file key m;"
       "siltfs send --encrypt --key-file other --name v1 m > stream");
    mount_stop();

    /* A mount lets the stream's passphrase differ from the file system's. */
    sh("mkfs.siltfs --force --encrypt --key-file key image");
    mount_start("keyfile=key");
    expect_output("siltfs receive --key-file other m < stream > /dev/null; cat m/file", "text\n");
    mount_stop();
}

TEST(an_encrypted_image_inside_a_mount_is_taken_for_an_image) {
    make_image();
    sh("mv image inner");
    mount_start("");
    expect_output("cp inner m; siltfs stat --json --key-file key m/inner | jq .encrypted",
                  "true\n");
    mount_stop();
}

static bool memory_has(pid_t process, const char *text) {
    char path[64], line[512];
    snprintf(path, sizeof path, "/proc/%d/maps", process);
    FILE *maps = fopen(path, "r");
    snprintf(path, sizeof path, "/proc/%d/mem", process);
    int memory = open_file(path, O_RDONLY, 0);
    bool found = false;
    while (!found && maps && fgets(line, sizeof line, maps)) {
        char *rest;
        uint64_t start = strtoull(line, &rest, 16), end = strtoull(rest + 1, &rest, 16);
        if (rest[2] != 'w' || end - start > 128 << 20) /* which leaves out a sanitizer's shadow */
            continue;
        char *bytes = malloc(end - start);
        ssize_t size = pread(memory, bytes, end - start, (off_t)start);
        found = size > 0 && memmem(bytes, (size_t)size, text, strlen(text));
        free(bytes);
    }
    expect(maps && fclose(maps) == 0 && close(memory) == 0);
    return found;
}

/* From a file, and from the environment, of which AddressSanitizer keeps a copy. */
#ifdef __SANITIZE_ADDRESS__
enum { SOURCES = 1 };
#else
enum { SOURCES = 2 };
#endif

TEST_EACH(the_daemon_and_its_guard_keep_no_passphrase_and_dump_no_core, SOURCES) {
    if (!running_as_root())
        return;
    make_image();
    if (_i)
        expect_ok(setenv("SILTFS_PASSPHRASE", PASSPHRASE, true));
    pid_t daemon = mount_start(_i ? "" : "keyfile=key");
    char script[512];
    snprintf(script, sizeof script,
             "siltfs key list --key-file key m > /dev/null; grep -cF " PASSPHRASE
             " /proc/self/mountinfo && exit 1; cd /proc/%d; grep -qx '0*' coredump_filter;"
             "grep -qE '^Max core file size +0 +0 ' limits; cat task/*/children",
             daemon);
    sh(script);
    pid_t guard = (pid_t)strtol(shell_output() + strlen("0\n"), NULL, 10);
    expect(memory_has(daemon, "image") && memory_has(guard, "image"));
    expect(!memory_has(daemon, PASSPHRASE) && !memory_has(guard, PASSPHRASE));
    mount_stop();
}

TEST_EACH(mounting_asks_on_the_terminal_before_the_daemon_leaves_it, 2) {
    make_image();
    const char *script = "mkdir m; siltfs mount image m; trap 'siltfs umount m' EXIT; touch m/file";
    expect_equal(keyboard_run(script, (const char *[]){_i ? PASSPHRASE "\n" : "a slip\n", NULL}),
                 !_i);
    expect(_i || strstr(keyboard_screen(), "wrong passphrase"));
    expect_output("siltfs ls --key-file key image", _i ? "file\n" : "");
}
