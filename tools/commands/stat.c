/* siltfs stat: space, stores, index memory and amplification. */
#include <inttypes.h>
#include <sys/statvfs.h>

#include "kv/base/url.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/prometheus.h"
#include "tools/print/units.h"
#include "tools/target/target.h"

enum { BAR_COLUMNS = 20 };

static const char help[] = "Usage: siltfs stat [--json|--prometheus] TARGET\n"
                           "Reports on a mount, given any path inside it, or on an image.\n"
                           "\n"
                           "  --json         print every figure as JSON\n"
                           "  --prometheus   print them for node_exporter's textfile collector\n"
                           "\n" TARGET_KEY_HELP "Example: siltfs stat ~/files\n";

static struct spelling size_of(const json_t *object, const char *name) {
    return size_spell(answer_count(object, name));
}

static struct spelling count_of(const json_t *object, const char *name) {
    return count_spell(answer_count(object, name));
}

static double ratio_of(const json_t *object, const char *part, const char *whole) {
    uint64_t divisor = answer_count(object, whole);
    return divisor ? (double)answer_count(object, part) / (double)divisor : 0;
}

static void print_space(const json_t *stats, bool is_url) {
    bool limited = answer_count(stats, "capacity_bytes") > 0;
    if (is_url)
        console_print("Space    %s used, read-only", size_of(stats, "used_bytes").text);
    else if (!limited && json_object_get(stats, "bucket"))
        console_print("Space    %s used, with no limit", size_of(stats, "used_bytes").text);
    else
        console_print("Space    %s used, %s available %s %s", size_of(stats, "used_bytes").text,
                      size_of(stats, "available_bytes").text, limited ? "of" : "on",
                      limited ? size_of(stats, "capacity_bytes").text : "the host");
}

static void print_bucket(const json_t *bucket) {
    console_print("Bucket   %s to upload, %s in the cache directory",
                  size_of(bucket, "pending_bytes").text, size_of(bucket, "cache_bytes").text);
    console_print("Requests %s GET (%s), %s PUT (%s), %s DELETE, %s LIST, %s retried",
                  count_of(bucket, "gets").text, size_of(bucket, "bytes_downloaded").text,
                  count_of(bucket, "puts").text, size_of(bucket, "bytes_uploaded").text,
                  count_of(bucket, "deletes").text, count_of(bucket, "lists").text,
                  count_of(bucket, "retries").text);
}

static void print_web(const json_t *bucket) {
    console_print("Web      %s in the cache directory", size_of(bucket, "cache_bytes").text);
    console_print("Requests %s GET (%s), %s retried", count_of(bucket, "gets").text,
                  size_of(bucket, "bytes_downloaded").text, count_of(bucket, "retries").text);
}

static void print_sharing(const json_t *stats) {
    uint64_t dictionaries = answer_count(stats, "dictionaries");
    if (!answer_flag(stats, "sharing"))
        console_print("Sharing  off; 'siltfs upgrade' turns it on");
    else if (dictionaries == 0)
        console_print("Sharing  saves %s", size_of(stats, "shared_bytes").text);
    else
        console_print("Sharing  saves %s; packed with %s dictionar%s",
                      size_of(stats, "shared_bytes").text, count_spell(dictionaries).text,
                      dictionaries == 1 ? "y" : "ies");
}

static void print_summary(const json_t *stats, bool is_url) {
    if (*answer_text(stats, "label"))
        console_print("Label    %s", answer_text(stats, "label"));
    console_print("Format   %" PRIu64 ", compression %s%s", answer_count(stats, "format_version"),
                  answer_text(stats, "compression"),
                  answer_flag(stats, "encrypted") ? ", encrypted" : "");
    if (*answer_text(stats, "uuid"))
        console_print("UUID     %s", answer_text(stats, "uuid"));
    uint64_t snapshots = answer_count(stats, "snapshots");
    console_print("Files    %s, and %s snapshot%s", count_of(stats, "files").text,
                  count_spell(snapshots).text, plural(snapshots));
    print_space(stats, is_url);
    console_print("Data     %s of items, compressed %.2f times", size_of(stats, "plain_bytes").text,
                  ratio_of(stats, "plain_bytes", "packed_bytes"));
    print_sharing(stats);
    console_print("Index    %s in memory, %.2f bytes per file", size_of(stats, "index_bytes").text,
                  ratio_of(stats, "index_bytes", "files"));
    if (json_object_get(stats, "bucket"))
        (is_url ? print_web : print_bucket)(json_object_get(stats, "bucket"));
    if (answer_flag(stats, "needs_check"))
        console_print("Warning  damage has been found; unmount, and run fsck.siltfs");
}

static void end_row_with_bar(const json_t *store, const json_t *stats) {
    uint64_t bytes = answer_count(store, "bytes");
    uint64_t filled = min_u64(
        divide_up(bytes * BAR_COLUMNS, max_u64(answer_count(stats, "used_bytes"), 1)), BAR_COLUMNS);
    fputs(console_has_colour() ? "  \033[36m" : "  ", stdout);
    for (uint64_t i = 0; i < filled; i++)
        putchar('#');
    fputs(console_has_colour() ? "\033[0m" : "", stdout);
    for (uint64_t i = filled; i < BAR_COLUMNS; i++)
        putchar('.');
    putchar('\n');
}

static void print_stores(const json_t *stats) {
    static const char *const names[][2] = {{"log", "LogStore"},
                                           {"hash", "HashStore"},
                                           {"sorted", "SortedStore"},
                                           {"history", "History"}};
    printf("%-11s %6s %14s %11s %11s\n", "", "count", "items", "size", "index");
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const json_t *store = json_object_get(json_object_get(stats, "stores"), names[i][0]);
        printf("%-11s %6s %14s %11s %11s", names[i][1], count_of(store, "count").text,
               count_of(store, "items").text, size_of(store, "bytes").text,
               size_of(store, "index_bytes").text);
        end_row_with_bar(store, stats);
    }
    const json_t *values = json_object_get(stats, "value_log");
    printf("%-11s %6s %14s %11s %11s", "Value log", count_of(values, "count").text, "",
           size_of(values, "bytes").text, "");
    end_row_with_bar(values, stats);
}

static void print_activity(const json_t *stats) {
    console_print("Since mounting");
    console_print("Read     %s gets, %.0f%% from the cache, %.2f device reads each",
                  count_of(stats, "gets").text, 100 * ratio_of(stats, "cache_hits", "gets"),
                  ratio_of(stats, "device_reads", "gets"));
    console_print("Written  %s of items, %s to the device, an amplification of %.2f",
                  size_of(stats, "user_bytes_written").text,
                  size_of(stats, "device_bytes_written").text,
                  ratio_of(stats, "device_bytes_written", "user_bytes_written"));
    console_print("Upkeep   %s conversions, %s merges", count_of(stats, "conversions").text,
                  count_of(stats, "merges").text);
}

static void print_report(const json_t *stats, bool is_mount, bool is_url) {
    print_summary(stats, is_url);
    putchar('\n');
    print_stores(stats);
    putchar('\n');
    if (is_mount)
        print_activity(stats);
    else
        console_print("Read and write amplification are counted while it is mounted.");
}

struct style {
    bool as_json, for_prometheus;
};

/* As the table of mounts has it, or would. */
static void name_image(const struct target *target, char image[PATH_MAX]) {
    struct mount_entry mount;
    struct stat status;
    bool is_mount = target->directory_fd >= 0 && fstat(target->directory_fd, &status) == 0 &&
                    mount_table_find_device(status.st_dev, &mount);
    if (is_mount || image_is_distant(target->name) || !realpath(target->name, image))
        snprintf(image, PATH_MAX, "%s", is_mount ? mount.image : target->name);
    url_strip_secrets(image);
}

static int run(const struct target *target, void *context) {
    const struct style *style = context;
    if (target->directory_fd >= 0) /* which reclaims what has just been deleted, as for df */
        fstatvfs(target->directory_fd, &(struct statvfs){0});
    json_t *stats = target_ask(target, "stat", NULL);
    if (!stats)
        return EXIT_FAILURE;
    char image[PATH_MAX];
    name_image(target, image);
    if (style->as_json)
        answer_print(stats);
    else if (style->for_prometheus)
        prometheus_print(stats, image);
    else
        print_report(stats, target->directory_fd >= 0, silt_is_url(image));
    json_decref(stats);
    return EXIT_SUCCESS;
}

int command_stat(int argc, char **argv) {
    struct style style = {0};
    const struct cli_flag flags[] = {
        {"json", 0, &style.as_json, NULL}, {"prometheus", 0, &style.for_prometheus, NULL}, {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status == CLI_GO_ON && style.as_json && style.for_prometheus)
        return console_misuse("only one of --json and --prometheus may be given");
    return status == CLI_GO_ON ? target_run(argc, argv, TARGET_READ, run, &style) : status;
}
