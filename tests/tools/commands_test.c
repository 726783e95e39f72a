/* The programs on images, with good input and bad. */
#include <fcntl.h>
#include <jansson.h>
#include <unistd.h>

#include "kv/image/superblock.h"
#include "tests/support/shell.h"

static const struct {
    const char *command;
    int status;
    const char *cause;
} refusals[] = {
    {"mkfs.siltfs image", 1, "already holds data; --force"},
    {"mkfs.siltfs text", 1, "already holds data; --force"},
    {"mkfs.siltfs late", 1, "already holds data; --force"},
    {"mkfs.siltfs m", 1, "not a regular file"},
    {"mkfs.siltfs missing/new", 1, "No such file"},
    {"mkfs.siltfs", 2, "expected IMAGE"},
    {"mkfs.siltfs new extra", 2, "bad size 'extra'"},
    {"mkfs.siltfs new 1G extra", 2, "unexpected argument 'extra'"},
    {"mkfs.siltfs --bogus new", 2, "unknown option '--bogus'"},
    {"mkfs.siltfs new --size", 2, "'--size' needs a value"},
    {"mkfs.siltfs --force --size lots image", 2, "bad size 'lots'"},
    {"mkfs.siltfs --size 0 new", 2, "at least 8.0 MiB"},
    {"mkfs.siltfs --compress zstd:99 new", 2, "bad compression"},
    {"mkfs.siltfs --label $(printf %0256d 0) new", 2, "longer than 255"},
    {"siltfs $'bo\\ngus\\e[2J'", 2, "unknown command 'bo\\x0agus\\x1b[2J'"},
    {"siltfs stat -x image", 2, "unknown option '-x'"},
    {"siltfs stat text", 1, "text: not a siltfs image"},
    {"siltfs stat empty", 1, "not a siltfs image"},
    {"siltfs stat missing", 1, "No such file"},
    {"siltfs stat m", 1, "not a siltfs mount or image"},
    {"siltfs stat image /missing", 1, "/missing: No such file"},
    {"siltfs stat cut", 1, "cut short"},
    {"siltfs stat image > /dev/full", 1, "cannot write the output"},
    {"siltfs compact text", 1, "not a siltfs image"},
    {"siltfs mount image missing", 1, "mount point does not exist"},
    {"siltfs mount image text", 1, "not a directory"},
    {"siltfs mount missing m", 1, "No such file"},
    {"siltfs mount text m", 1, "not a siltfs image"},
    {"siltfs mount image", 2, "expected IMAGE DIR"},
    {"siltfs mount -o ro,bogus image m", 2, "unknown mount option 'bogus'"},
    {"siltfs mount -o cache=big image m", 2, "bad mount option 'cache=big'"},
    {"siltfs mount -o commit image m", 2, "bad mount option 'commit'"},
    {"siltfs umount m", 1, "not a siltfs mount"},
    {"siltfs umount /", 1, "not a siltfs mount"},
};

TEST(bad_input_gets_one_line_and_changes_nothing) {
    sh("mkfs.siltfs image; echo precious > text; touch empty; mkdir m; head -c 100000 image > cut;"
       "truncate -s 3M late; echo x >> late; truncate -s 6M late; sum=$(cksum image text empty cut "
       "late);"
       "echo \"$sum\" > sums");
    for (int i = 0; i < COUNT_OF(refusals); i++)
        expect_refusal(refusals[i].command, refusals[i].status, refusals[i].cause);
    expect_output("cksum image text empty cut late | cmp - sums; ls | xargs",
                  "cut empty image late m sums text\n");
}

/* The version, and then the incompatible features, follow the magic number. */
static const size_t newer_fields[] = {8, 12};

TEST_EACH(an_image_from_a_later_release_is_refused, COUNT_OF(newer_fields)) {
    sh("mkfs.siltfs image");
    int fd = open("image", O_RDWR);
    for (off_t copy = 0; copy < SUPERBLOCK_AREA_BYTES; copy += COPY_DISTANCE_BYTES) {
        uint8_t bytes[SUPERBLOCK_BYTES];
        expect_equal(pread(fd, bytes, sizeof bytes, copy), sizeof bytes);
        bytes[newer_fields[_i]] = 128;
        store_u64(bytes + sizeof bytes - 8, checksum((struct slice){bytes, sizeof bytes - 8}, 0));
        expect_equal(pwrite(fd, bytes, sizeof bytes, copy), sizeof bytes);
    }
    expect_ok(close(fd));
    sh("cp image before; mkdir m");
    expect_refusal("siltfs stat image", 1, "newer than this program");
    expect_refusal("siltfs mount image m", 1, "newer than this program");
    expect_refusal("siltfs compact image", 1, "newer than this program");
    sh("cmp image before");
}

TEST(mkfs_takes_its_options_and_starts_small) {
    expect_output("echo old > image; mkfs.siltfs --force --size 1.5GiB --compress zstd:7"
                  "  --label $'my \\e[2J\\xff' image; siltfs stat image | sed -n 1,2p",
                  "Label    my \\x1b[2J\\xff\nFormat   1, compression zstd:7\n");
    expect_equal(stat_field("image", "capacity_bytes"), 3 << 29);
    sh("test $(du -k image | cut -f1) -lt 1024; touch empty; mkfs.siltfs --compress none empty");
}

TEST(stat_has_the_documented_fields) {
    sh("mkfs.siltfs image; siltfs compact image > /dev/null; siltfs stat --json image /");
    json_t *stats = json_loads(shell_output(), 0, NULL);
    json_int_t version, files, items, any;
    expect_ok(json_unpack(stats, "{sI sI sI sI sI sI sI sI sI}", "format_version", &version,
                          "files", &files, "items", &items, "used_bytes", &any, "index_bytes", &any,
                          "gets", &any, "device_reads", &any, "user_bytes_written", &any,
                          "device_bytes_written", &any));
    expect(version == 1 && files == 1 && items == 3);
    static const char *const stores[] = {"log", "hash", "sorted"};
    for (int i = 0; i < COUNT_OF(stores); i++) {
        expect_ok(json_unpack(stats, "{s{s{sI sI sI}}}", "stores", stores[i], "count", &any,
                              "items", &items, "bytes", &any));
        expect_equal(items, i == 2 ? 3 : 0);
    }
    json_decref(stats);
}

TEST(every_command_has_help_with_an_example) {
    sh("for command in siltfs mkfs.siltfs fsck.siltfs $(siltfs --help | awk '/^  /{ print "
       "\"siltfs:\" $1 }'); "
       "do"
       "  ${command/:/ } --help > help; grep -q \"^Usage: ${command/:/ }\" help;"
       "  grep -q ^Example help; done; siltfs --version | grep 'format 1'");
}

static double tuned(const char *arguments, const char *field) {
    char script[200];
    snprintf(script, sizeof script, "siltfs tune --json %s", arguments);
    sh(script);
    json_t *advice = json_loads(shell_output(), 0, NULL);
    double value = json_number_value(json_object_get(advice, field));
    json_decref(advice);
    expect(value > 0);
    return value;
}

TEST(tune_trades_memory_for_writes_and_reads) {
    expect(tuned("--files 1G --size 100 --memory 8G", "write_amplification") <
           tuned("--files 1G --size 100 --memory 1G", "write_amplification"));
    expect(tuned("--files 100M --skew 0.99", "reads_per_lookup") <
           tuned("--files 100M", "reads_per_lookup"));
    expect(tuned("--files 2G --size 100 --memory 200M", "index_bytes") < 200 << 20);
    expect(strstr(shell_output(), "index="));
    sh("siltfs tune --files 1 --size 0; siltfs tune --files 1e15 --size 1T --skew 2");
    expect_refusal("siltfs tune", 2, "expected a COUNT");
    expect_refusal("siltfs tune --files 10 --skew nan", 2, "bad skew");
    expect_refusal("siltfs tune --files 10 --memory 1M", 2, "bad budget");
}
