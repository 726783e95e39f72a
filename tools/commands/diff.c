/* siltfs diff: the paths that differ between two versions, in order. */
#include <errno.h>
#include <stdlib.h>

#include "kv/sort/sorter.h"
#include "meta/version/version.h"
#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs diff [--json] [--since] NAME [[--name] NAME] TARGET\n"
    "Lists the paths that were added, changed, removed or renamed after a snapshot. A renamed\n"
    "directory stands for all that is in it.\n"
    "\n"
    "  --since NAME   the earlier snapshot\n"
    "  --name NAME    the later one (default: the files as they are now)\n"
    "  --json         report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs diff v1 ~/files\n";

static const char *const kind_names[] = {"added", "changed", "removed", "renamed"};

struct request {
    const char *since, *name;
    bool as_json;
    struct sorter sorter;
    struct buffer record;
    uint64_t printed;
};

/* Sorted as bytes, the records are in the order of their paths, and at one path of falling kind. */
static int collect(void *context, struct slice frame) {
    struct request *request = context;
    struct buffer *record = &request->record;
    int error = 0;
    for (struct cursor cursor = cursor_over(frame); !error && cursor.left > 0;) {
        uint64_t kind = cursor_bounded(&cursor, DIFF_RENAMED), type = cursor_varint(&cursor);
        struct slice path = cursor_string(&cursor, INT32_MAX),
                     old_path = cursor_string(&cursor, INT32_MAX);
        buffer_reset(record, 0);
        buffer_put_bytes(record, path.data, path.size);
        buffer_put_u8(record, 0);
        buffer_put_u8(record, (uint8_t)(DIFF_RENAMED - kind));
        buffer_put_varint(record, type);
        buffer_put_bytes(record, old_path.data, old_path.size);
        error = cursor.failed ? -EPROTO : buffer_error(record);
        if (!error)
            error = sorter_add(&request->sorter, buffer_slice(record));
    }
    return error;
}

static struct difference difference_of(struct slice record) {
    struct cursor cursor = cursor_over(record);
    struct difference difference = {
        .path = cursor_bytes(&cursor, strnlen((const char *)record.data, record.size))};
    cursor_u8(&cursor);
    difference.kind = (enum diff_kind)(DIFF_RENAMED - cursor_bounded(&cursor, DIFF_RENAMED));
    difference.type = (uint32_t)cursor_varint(&cursor);
    difference.old_path = cursor_bytes(&cursor, cursor.left);
    return difference;
}

static void print_line(const struct difference *difference) {
    struct slice path = difference->path, old = difference->old_path;
    const char *slash = S_ISDIR(difference->type) && path.size ? "/" : "";
    if (difference->kind == DIFF_RENAMED)
        console_print("renamed /%.*s%s -> /%.*s%s", (int)old.size, old.data, slash, (int)path.size,
                      path.data, slash);
    else
        console_print("%-7s /%.*s%s", kind_names[difference->kind], (int)path.size, path.data,
                      slash);
}

static json_t *absolute(struct slice path) {
    return service_format("/%.*s", (int)path.size, path.data);
}

/* Laid out as answer_print would lay out the whole report. */
static int print_json(const struct difference *difference, bool is_first) {
    json_t *change = json_pack("{ss ss so}", "change", kind_names[difference->kind], "type",
                               type_name(difference->type), "path", absolute(difference->path));
    bool is_whole = difference->kind != DIFF_RENAMED ||
                    json_object_set_new(change, "old_path", absolute(difference->old_path)) == 0;
    char *text = is_whole ? answer_format(change, 2) : NULL;
    json_decref(change);
    if (!text)
        return -ENOMEM;
    fputs(is_first ? "" : ",", stdout);
    for (char *rest = text; rest;)
        printf("\n    %s", strsep(&rest, "\n"));
    free(text);
    return 0;
}

static int print_record(void *context, struct slice record) {
    struct request *request = context;
    struct difference difference = difference_of(record);
    if (request->as_json)
        return print_json(&difference, request->printed++ == 0);
    print_line(&difference);
    return 0;
}

static int print_all(struct request *request) {
    fputs(request->as_json ? "{\n  \"changes\": [" : "", stdout);
    int error = sorter_finish(&request->sorter, print_record, request);
    if (error)
        return console_fail("cannot sort the paths: %s", strerror(-error));
    if (request->as_json)
        fputs(request->printed ? "\n  ]\n}\n" : "]\n}\n", stdout);
    return EXIT_SUCCESS;
}

static int run(const struct target *target, void *context) {
    struct request *request = context;
    if (!target_is_encrypted(target, &request->sorter.is_secret))
        return EXIT_FAILURE;
    json_t *arguments = json_pack("{so so*}", "since", call_argument(request->since), "snapshot",
                                  call_argument(request->name));
    json_t *answer =
        call_run(target, "diff", arguments, (struct channel_sink){NULL, collect, request});
    int status = answer ? print_all(request) : EXIT_FAILURE;
    sorter_destroy(&request->sorter);
    buffer_free(&request->record);
    json_decref(answer);
    return status;
}

/* Of the last two operands, the first is an image or else the later snapshot. */
int command_diff(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"since", 0, NULL, &request.since},
                                     {"name", 0, NULL, &request.name},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON)
        return status;
    bool names_both =
        !request.name && argc - optind == 2 + !request.since && !target_is_image(argv[argc - 2]);
    if (!cli_leading_value(argc, argv, &request.since, "NAME and TARGET"))
        return EXIT_MISUSE;
    request.name = names_both ? argv[optind++] : request.name;
    return target_run(argc, argv, TARGET_READ | TARGET_WHOLE, run, &request);
}
