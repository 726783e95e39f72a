/* siltfs tune: divides a memory budget, and says what the cost model expects of the result. */
#include <inttypes.h>
#include <math.h>

#include "kv/model/predict.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"
#include "tools/target/target.h"

enum {
    MIB = 1 << 20,
    NAME_BYTES = 16,
    ATTRIBUTE_BYTES = 28,
    INODE_BYTES = 80,
    INODES_MIN = 10000,
    FIXED_BYTES = 64 * MIB, /* the program, and the buffers of a conversion */
    MEMORY_MIN_BYTES = 96 * MIB,
    PILE_PERCENT_MIN = 10,
    PILE_PERCENT_STEP = 5,
};

static const char help[] =
    "Usage: siltfs tune [--json] [--size SIZE] [--skew S] [--memory SIZE] [--files] COUNT\n"
    "Suggests mount options for a workload, and predicts its costs. The figures are for files "
    "that\n"
    "do not compress and are written in random order, which is the worst case.\n"
    "\n"
    "  --files COUNT   how many files, such as 250000 or 100M\n"
    "  --size SIZE     their mean size (default 1K)\n"
    "  --skew S        Zipf's exponent for reads and rewrites: 0 is uniform (the default), and\n"
    "                  0.99 is typical of caches\n"
    "  --memory SIZE   the daemon's budget (default 512M)\n"
    "  --json          report as JSON\n"
    "\n"
    "Example: siltfs tune 100M --size 512 --skew 0.99 --memory 1G\n";

struct request {
    uint64_t files, mean_bytes, memory_bytes;
    double skew;
    bool as_json;
};

struct advice {
    struct silt_options options;
    uint64_t inodes;
    struct prediction prediction;
};

static uint64_t whole_mib(double bytes) {
    return (uint64_t)fmax(bytes / MIB, 1) * MIB;
}

/* Indexes get up to half, as piles as large as fit: those save writes. Inodes and the cache, which
 * save reads, share the rest. */
static struct advice advise(const struct request *request) {
    struct workload_shape shape = {(double)request->files, NAME_BYTES,
                                   (double)request->mean_bytes + ATTRIBUTE_BYTES, request->skew};
    struct advice advice = {.options.pile_percent = SILT_PILE_PERCENT_MAX};
    struct prediction *prediction = &advice.prediction;
    *prediction = predict(shape, advice.options);
    double spare = (double)(request->memory_bytes - FIXED_BYTES) - prediction->log_index_bytes;
    while (prediction->table_index_bytes > spare / 2 &&
           advice.options.pile_percent > PILE_PERCENT_MIN) {
        advice.options.pile_percent -= PILE_PERCENT_STEP;
        *prediction = predict(shape, advice.options);
    }
    if (prediction->table_index_bytes > spare / 2) {
        advice.options = (struct silt_options){.index_bytes = whole_mib(spare * 3 / 4),
                                               .pile_percent = 2 * PILE_PERCENT_MIN};
        *prediction = predict(shape, advice.options);
    }
    spare -= prediction->table_index_bytes;
    advice.inodes = (uint64_t)fmax(fmin(spare / 2 / INODE_BYTES, shape.items * 1.1) / 1000,
                                   INODES_MIN / 1000.0) *
                    1000;
    advice.options.cache_bytes =
        whole_mib(fmin(spare - (double)advice.inodes * INODE_BYTES, 2 * prediction->store_bytes));
    *prediction = predict(shape, advice.options);
    return advice;
}

static void print_advice(const struct advice *advice, const struct request *request) {
    const struct prediction *prediction = &advice->prediction;
    char options[128], cap[32] = "";
    if (advice->options.index_bytes)
        snprintf(cap, sizeof cap, ",index=%" PRIu64 "M", advice->options.index_bytes / MIB);
    snprintf(options, sizeof options, "cache=%" PRIu64 "M,inodes=%" PRIu64 ",pile=%" PRIu32 "%s",
             advice->options.cache_bytes / MIB, advice->inodes, advice->options.pile_percent, cap);
    uint64_t index_bytes = (uint64_t)(prediction->table_index_bytes + prediction->log_index_bytes);
    uint64_t used_bytes = (uint64_t)fmin(prediction->store_bytes, 9e18);
    if (request->as_json) {
        json_t *report = json_pack("{ss sf sf sf sI sI}", "options", options,
                                   "fill_write_amplification", prediction->fill_amplification,
                                   "write_amplification", prediction->overwrite_amplification,
                                   "reads_per_lookup", prediction->reads_per_lookup, "index_bytes",
                                   (json_int_t)index_bytes, "used_bytes", (json_int_t)used_bytes);
        answer_print(report);
        json_decref(report);
        return;
    }
    console_print("Mount with           -o %s", options);
    console_print("Write amplification  %.1f while filling, %.1f while rewriting",
                  prediction->fill_amplification, prediction->overwrite_amplification);
    console_print("Reads per lookup     %.2f, once the cache is warm",
                  prediction->reads_per_lookup);
    console_print("Index memory         %s, %.2f bytes per file", size_spell(index_bytes).text,
                  (double)index_bytes / (double)request->files);
    console_print("Image                %s", size_spell(used_bytes).text);
}

static bool parse_skew(const char *text, double *skew) {
    char *end;
    *skew = strtod(text, &end);
    return end != text && !*end && *skew >= 0 && *skew <= 2;
}

/* Returns 0 to go on. */
static int apply_option(int option, const char *value, struct request *request) {
    if (option == 'n' && (!count_parse(value, &request->files) || request->files == 0))
        return console_misuse("bad count '%s': expected one such as 250000 or 100M", value);
    if (option == 's' && !size_parse(value, &request->mean_bytes))
        return console_misuse("bad size '%s': expected one such as 512 or 4K", value);
    if (option == 'z' && !parse_skew(value, &request->skew))
        return console_misuse("bad skew '%s': expected a number from 0 to 2", value);
    if (option == 'm' &&
        (!size_parse(value, &request->memory_bytes) || request->memory_bytes < MEMORY_MIN_BYTES))
        return console_misuse("bad budget '%s': expected a size of at least %dM", value,
                              MEMORY_MIN_BYTES / MIB);
    request->as_json |= option == 'j';
    return 0;
}

int command_tune(int argc, char **argv) {
    static const struct option long_options[] = {{"files", required_argument, NULL, 'n'},
                                                 {"size", required_argument, NULL, 's'},
                                                 {"mean-size", required_argument, NULL, 's'},
                                                 {"skew", required_argument, NULL, 'z'},
                                                 {"memory", required_argument, NULL, 'm'},
                                                 {"json", no_argument, NULL, 'j'},
                                                 {"help", no_argument, NULL, 'h'},
                                                 {0}};
    struct request request = {.mean_bytes = 1024, .memory_bytes = 512 * MIB};
    for (int option; (option = cli_option(argc, argv, "h", long_options)) != -1;) {
        if (option == 'h' || option == '?' || apply_option(option, optarg, &request) != 0)
            return cli_help_or_misuse(option, help);
    }
    if (request.files == 0 && optind < argc && apply_option('n', argv[optind++], &request) != 0)
        return EXIT_MISUSE;
    if (!cli_operands(argc, argv, 0, 0, ""))
        return EXIT_MISUSE;
    if (request.files == 0)
        return console_misuse("expected a COUNT of files, such as --files 100M");
    struct advice advice = advise(&request);
    print_advice(&advice, &request);
    return EXIT_SUCCESS;
}
