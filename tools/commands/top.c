/* siltfs top: what a mount is doing, from the differences between its counters. */
#include <inttypes.h>
#include <stdlib.h>

#include "kv/base/worker.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"
#include "tools/print/units.h"
#include "tools/target/target.h"

static const char help[] =
    "Usage: siltfs top [--json] [-d SECONDS] [-n N] DIR\n"
    "Shows the requests that a mount serves, their latencies, cache hits and the merge backlog.\n"
    "What the kernel answers from its own caches does not show. Press Ctrl-C to stop.\n"
    "\n"
    "  -d, --interval SECONDS   between reports (default 1)\n"
    "  -n, --count N            stop after so many\n"
    "  --json                   one JSON object to a line\n"
    "\n"
    "Example: siltfs top ~/files\n";

struct request {
    uint32_t interval_ms;
    uint64_t count;
    bool as_json;
};

struct sample {
    json_t *stats, *latencies;
    uint64_t time_ns;
};

static bool take_sample(const struct target *target, struct sample *sample) {
    sample->stats = target_ask(target, "stat", NULL);
    sample->latencies = sample->stats ? target_ask(target, "latencies", NULL) : NULL;
    sample->time_ns = clock_ns();
    return sample->latencies != NULL;
}

static void drop_sample(struct sample *sample) {
    json_decref(sample->stats);
    json_decref(sample->latencies);
}

static json_int_t percentile_us(const uint64_t counts[LATENCY_BUCKETS], uint64_t total,
                                uint64_t per_mille) {
    size_t bucket = 0;
    for (uint64_t seen = counts[0];
         bucket + 1 < LATENCY_BUCKETS && seen * 1000 < total * per_mille;)
        seen += counts[++bucket];
    return total ? (json_int_t)divide_up(latency_limit_ns(bucket), 1000) : 0;
}

static json_int_t per_second(const struct sample *before, const struct sample *after,
                             uint64_t count) {
    return (json_int_t)((double)count * 1e9 / (double)max_u64(after->time_ns - before->time_ns, 1) +
                        0.5);
}

static json_t *describe_operation(const struct sample *before, const struct sample *after,
                                  const char *name) {
    uint64_t counts[LATENCY_BUCKETS], total = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        counts[i] = (uint64_t)(json_integer_value(
                                   json_array_get(json_object_get(after->latencies, name), i)) -
                               json_integer_value(
                                   json_array_get(json_object_get(before->latencies, name), i)));
        total += counts[i];
    }
    return json_pack("{sI sI sI sI sI}", "count", (json_int_t)total, "per_second",
                     per_second(before, after, total), "p50_us", percentile_us(counts, total, 500),
                     "p99_us", percentile_us(counts, total, 990), "p999_us",
                     percentile_us(counts, total, 999));
}

static uint64_t growth(const struct sample *before, const struct sample *after, const char *name) {
    return answer_count(after->stats, name) - answer_count(before->stats, name);
}

static json_t *describe_interval(const struct sample *before, const struct sample *after) {
    static const char *const counters[] = {"gets", "cache_hits", "device_reads",
                                           "device_bytes_written", "device_syncs"};
    json_t *operations = json_object(), *rates = json_object();
    for (enum operation operation = 0; operation < OPERATIONS; operation++)
        json_object_set_new(operations, operation_name(operation),
                            describe_operation(before, after, operation_name(operation)));
    for (size_t i = 0; i < sizeof counters / sizeof *counters; i++)
        json_object_set_new(
            rates, counters[i],
            json_integer(per_second(before, after, growth(before, after, counters[i]))));
    return json_pack("{so so sI sI sI sI}", "operations", operations, "per_second", rates, "merges",
                     (json_int_t)growth(before, after, "merges"), "merge_backlog_bytes",
                     (json_int_t)answer_count(after->stats, "merge_backlog_bytes"), "files",
                     (json_int_t)answer_count(after->stats, "files"), "used_bytes",
                     (json_int_t)answer_count(after->stats, "used_bytes"));
}

static void print_report(const char *name, const json_t *report) {
    const json_t *rates = json_object_get(report, "per_second");
    uint64_t gets = answer_count(rates, "gets");
    console_print("%s: %s files in %s", name, count_spell(answer_count(report, "files")).text,
                  size_spell(answer_count(report, "used_bytes")).text);
    console_print("Cache    %s gets/s, %" PRIu64 "%% hits", count_spell(gets).text,
                  min_u64(100 * answer_count(rates, "cache_hits") / max_u64(gets, 1), 100));
    console_print("Device   %s reads/s, %s/s written, %s syncs/s",
                  count_spell(answer_count(rates, "device_reads")).text,
                  size_spell(answer_count(rates, "device_bytes_written")).text,
                  count_spell(answer_count(rates, "device_syncs")).text);
    console_print("Merges   %s done, a backlog of %s",
                  count_spell(answer_count(report, "merges")).text,
                  size_spell(answer_count(report, "merge_backlog_bytes")).text);
    printf("\n%-8s %11s %10s %10s %10s\n", "", "per second", "p50 us", "p99 us", "p99.9 us");
    for (enum operation operation = 0; operation < OPERATIONS; operation++) {
        const json_t *row =
            json_object_get(json_object_get(report, "operations"), operation_name(operation));
        if (answer_count(row, "count"))
            console_print("%-8s %11s %10s %10s %10s", operation_name(operation),
                          count_spell(answer_count(row, "per_second")).text,
                          count_spell(answer_count(row, "p50_us")).text,
                          count_spell(answer_count(row, "p99_us")).text,
                          count_spell(answer_count(row, "p999_us")).text);
        else
            console_print("%-8s %11s", operation_name(operation), "0");
    }
}

static void show(const struct target *target, const struct request *request, json_t *report) {
    if (request->as_json) {
        json_dumpf(report, stdout, JSON_COMPACT);
    } else {
        fputs(console_has_screen() ? "\033[H\033[J" : "", stdout);
        print_report(target->name, report);
    }
    putchar('\n');
    json_decref(report);
}

static int run(const struct target *target, void *context) {
    const struct request *request = context;
    if (target->directory_fd < 0)
        return console_fail("%s: not mounted; 'siltfs stat' reports on an image", target->name);
    struct sample before, after;
    bool going = take_sample(target, &before);
    for (uint64_t left = request->count; going && left > 0 && fflush(stdout) == 0; left--) {
        clock_sleep_us((uint64_t)request->interval_ms * 1000);
        going = take_sample(target, &after);
        if (going)
            show(target, request, describe_interval(&before, &after));
        drop_sample(&before);
        before = after;
    }
    drop_sample(&before);
    return going ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_top(int argc, char **argv) {
    struct request request = {.count = UINT64_MAX};
    const char *interval = "1", *count = NULL;
    const struct cli_flag flags[] = {{"interval", 'd', NULL, &interval},
                                     {"count", 'n', NULL, &count},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = cli_parse(argc, argv, flags, help);
    if (status != CLI_GO_ON)
        return status;
    if (!seconds_parse(interval, &request.interval_ms) || request.interval_ms == 0)
        return console_misuse("bad interval '%s': expected seconds, such as 2 or 0.5", interval);
    if (count && (!count_parse(count, &request.count) || request.count == 0))
        return console_misuse("bad count '%s': expected one such as 10", count);
    return target_run(argc, argv, TARGET_READ, run, &request);
}
