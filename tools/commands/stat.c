/* siltfs stat: space, stores, index memory and amplification. */
#include <inttypes.h>

#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/target.h"
#include "tools/units.h"

static const char help[] = "Usage: siltfs stat [--json] TARGET\n"
                           "Reports on a mount, given any path inside it, or on an image.\n"
                           "\n"
                           "  --json   print every figure as JSON\n"
                           "\n"
                           "Example: siltfs stat ~/files\n";

static struct spelling size_of(const json_t *object, const char *name) {
    return size_spell(answer_count(object, name));
}

static struct spelling count_of(const json_t *object, const char *name) {
    return count_spell(answer_count(object, name));
}

static const char *text_of(const json_t *object, const char *name) {
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

static double ratio_of(const json_t *object, const char *part, const char *whole) {
    uint64_t divisor = answer_count(object, whole);
    return divisor ? (double)answer_count(object, part) / (double)divisor : 0;
}

static void print_summary(const json_t *stats) {
    if (*text_of(stats, "label"))
        cli_print("Label    %s", text_of(stats, "label"));
    cli_print("Format   %" PRIu64 ", compression %s", answer_count(stats, "format_version"),
              text_of(stats, "compression"));
    cli_print("Files    %s", count_of(stats, "files").text);
    bool limited = answer_count(stats, "capacity_bytes") > 0;
    cli_print("Space    %s used, %s available %s %s", size_of(stats, "used_bytes").text,
              size_of(stats, "available_bytes").text, limited ? "of" : "on",
              limited ? size_of(stats, "capacity_bytes").text : "the host");
    cli_print("Index    %s in memory, %.2f bytes per file", size_of(stats, "index_bytes").text,
              ratio_of(stats, "index_bytes", "files"));
    if (json_is_true(json_object_get(stats, "needs_check")))
        cli_print("Warning  damage has been found; unmount, and run fsck.siltfs");
}

static void print_stores(const json_t *stats) {
    static const char *const names[][2] = {
        {"log", "LogStore"}, {"hash", "HashStore"}, {"sorted", "SortedStore"}};
    cli_print("%-12s %7s %15s %11s %11s", "", "count", "items", "size", "index");
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const json_t *store = json_object_get(json_object_get(stats, "stores"), names[i][0]);
        cli_print("%-12s %7s %15s %11s %11s", names[i][1], count_of(store, "count").text,
                  count_of(store, "items").text, size_of(store, "bytes").text,
                  size_of(store, "index_bytes").text);
    }
    const json_t *values = json_object_get(stats, "value_log");
    cli_print("%-12s %7s %15s %11s", "Value log", count_of(values, "count").text, "",
              size_of(values, "bytes").text);
}

static void print_activity(const json_t *stats) {
    cli_print("Since mounting");
    cli_print("Read     %s gets, %s device reads", count_of(stats, "gets").text,
              count_of(stats, "device_reads").text);
    cli_print("Written  %s of items, %s to the device (%.2f times)",
              size_of(stats, "user_bytes_written").text,
              size_of(stats, "device_bytes_written").text,
              ratio_of(stats, "device_bytes_written", "user_bytes_written"));
    cli_print("Upkeep   %s conversions, %s merges", count_of(stats, "conversions").text,
              count_of(stats, "merges").text);
}

static void print_report(const json_t *stats, bool is_mount) {
    print_summary(stats);
    putchar('\n');
    print_stores(stats);
    if (is_mount) {
        putchar('\n');
        print_activity(stats);
    }
}

static int run(const struct target *target, bool as_json) {
    json_t *stats = target_ask(target, "stat", NULL);
    if (!stats)
        return EXIT_FAILURE;
    if (as_json)
        answer_print(stats);
    else
        print_report(stats, target->directory_fd >= 0);
    json_decref(stats);
    return EXIT_SUCCESS;
}

int command_stat(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_READ, run);
}
