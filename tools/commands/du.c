/* siltfs du: what a tree holds, and what it takes. */
#include <inttypes.h>

#include "tools/bulk/call.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs du [-h] [-s|-d DEPTH] [--apparent-size] [--json] TARGET...\n"
    "Counts the files at and below TARGET, their apparent size, and their size as stored.\n"
    "Data that files share is counted once, and is also shown apart.\n"
    "\n"
    "  --json                  report as JSON\n"
    "\n"
    "With any of these it prints a size in KiB and a path for each directory, as du(1) does:\n"
    "  -h, --human-readable    with sizes such as 1.5K and 12M\n"
    "  -s, --summarize         only for each TARGET\n"
    "  -d, --max-depth DEPTH   only so far below it\n"
    "  --apparent-size         the files' lengths, and not their size as stored\n"
    "\n" TARGET_KEY_HELP "Example: siltfs du -h -d 1 files.img /src\n";

struct request {
    bool as_json, is_brief, is_apparent;
    uint64_t depth;
    const struct target *target;
    json_t *report; /* of the paths so far */
};

static void print_sentence(const struct target *target, const json_t *answer) {
    uint64_t files = answer_count(answer, "files"),
             directories = answer_count(answer, "directories");
    uint64_t shared_bytes = answer_count(answer, "shared_bytes");
    console_print("%s%s%s file%s in %s director%s, %s apparent, %s stored%s%s",
                  target->has_company ? target->typed : "", target->has_company ? ": " : "",
                  count_spell(files).text, plural(files), count_spell(directories).text,
                  directories == 1 ? "y" : "ies",
                  size_spell(answer_count(answer, "apparent_bytes")).text,
                  size_spell(answer_count(answer, "stored_bytes")).text,
                  shared_bytes ? ", of which shared " : "",
                  shared_bytes ? size_spell(shared_bytes).text : "");
}

/* The report has the fields of one path's, as sums, and with several paths each one's own. */
static bool add_to_report(struct request *request, const struct target *target, json_t *answer) {
    if (!request->report)
        request->report = json_object();
    json_t *report = request->report;
    int failures = 0;
    for (void *i = json_object_iter(answer); i; i = json_object_iter_next(answer, i)) {
        const char *field = json_object_iter_key(i);
        uint64_t sum = answer_count(report, field) + answer_count(answer, field);
        failures |= json_object_set_new(report, field, json_integer((json_int_t)sum));
    }
    if (target->has_company) {
        if (!json_object_get(report, "paths"))
            json_object_set_new(report, "paths", json_array());
        failures |= json_object_set_new(answer, "path", service_string(target->typed));
        failures |= json_array_append(json_object_get(report, "paths"), answer);
    }
    return !failures;
}

static int measure_whole(const struct target *target, void *context) {
    struct request *request = context;
    target_warn_of_mounts(target);
    json_t *answer = call_run(target, "du", NULL, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    int status = EXIT_SUCCESS;
    if (!request->as_json)
        print_sentence(target, answer);
    else if (!add_to_report(request, target, answer))
        status = console_fail("out of memory");
    json_decref(answer);
    return status;
}

static int print_directory(void *context, const struct member *member) {
    const struct request *request = context;
    uint64_t bytes = request->is_apparent ? member->size : member->offset;
    struct slice stem = target_stem(request->target, member->path);
    console_clear_status();
    if (request->is_brief)
        printf("%s\t", size_spell_briefly(bytes).text);
    else
        printf("%" PRIu64 "\t", divide_up(bytes, 1024));
    console_print("%.*s%.*s", (int)stem.size, stem.data, (int)member->path.size, member->path.data);
    return 0;
}

static int measure_each(const struct target *target, void *context) {
    struct request *request = context;
    request->target = target;
    target_warn_of_mounts(target);
    json_t *answer = call_run(target, "measure directories",
                              json_pack("{sI}", "depth", (json_int_t)request->depth),
                              (struct channel_sink){print_directory, NULL, request});
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(answer);
    return status;
}

int command_du(int argc, char **argv) {
    struct request request = {.depth = INT64_MAX};
    bool summarizes = false;
    const char *depth = NULL;
    const struct cli_flag flags[] = {{"json", 0, &request.as_json, NULL},
                                     {"human-readable", 'h', &request.is_brief, NULL},
                                     {"summarize", 's', &summarizes, NULL},
                                     {"max-depth", 'd', NULL, &depth},
                                     {"apparent-size", 0, &request.is_apparent, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON)
        return status;
    if (depth && (summarizes || request.as_json))
        return console_misuse("only one of -d and %s may be given", summarizes ? "-s" : "--json");
    if (depth && !count_parse(depth, &request.depth))
        return console_misuse("bad depth '%s': expected a count, such as 1", depth);
    request.depth = summarizes ? 0 : request.depth;
    bool as_table =
        !request.as_json && (request.is_brief || summarizes || depth || request.is_apparent);
    status =
        target_run_each(argc, argv, TARGET_READ, as_table ? measure_each : measure_whole, &request);
    if (request.report)
        answer_print(request.report);
    json_decref(request.report);
    return status;
}
