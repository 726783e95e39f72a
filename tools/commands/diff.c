/* siltfs diff: the paths that differ between two versions, in order. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/version/version.h"
#include "tools/bulk/call.h"
#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/units.h"

static const char help[] =
    "Usage: siltfs diff [--json] --since NAME [--name NAME] TARGET\n"
    "Lists the paths that were added, changed, removed or renamed after a snapshot. A renamed\n"
    "directory stands for all that is in it.\n"
    "\n"
    "  --since NAME   the earlier snapshot\n"
    "  --name NAME    the later one (default: the files as they are now)\n"
    "  --json         report as JSON\n"
    "\n"
    "Example: siltfs diff --since v1 ~/files\n";

static const char *const kind_names[] = {"added", "changed", "removed", "renamed"};

struct request {
    const char *since, *name;
    bool as_json;
    struct buffer records;
};

static int collect(void *context, struct slice bytes) {
    struct buffer *records = context;
    buffer_put_bytes(records, bytes.data, bytes.size);
    return buffer_error(records);
}

static int compare_differences(const void *a, const void *b) {
    const struct difference *x = a, *y = b;
    int order = memcmp(x->path.data, y->path.data, min_u64(x->path.size, y->path.size));
    if (order == 0)
        order = (x->path.size > y->path.size) - (x->path.size < y->path.size);
    return order ? order : (int)y->kind - (int)x->kind;
}

static void parse_sorted(struct slice records, struct buffer *list) {
    for (struct cursor cursor = cursor_over(records); cursor.left > 0;) {
        struct difference difference = {.kind =
                                            (enum diff_kind)cursor_bounded(&cursor, DIFF_RENAMED)};
        difference.type = (uint32_t)cursor_varint(&cursor);
        difference.path = cursor_string(&cursor, INT32_MAX);
        difference.old_path = cursor_string(&cursor, INT32_MAX);
        buffer_put_bytes(list, &difference, sizeof difference);
    }
    if (list->size)
        qsort(list->data, list->size / sizeof(struct difference), sizeof(struct difference),
              compare_differences);
}

static void print_line(const struct difference *difference) {
    struct slice path = difference->path, old = difference->old_path;
    const char *slash = S_ISDIR(difference->type) && path.size ? "/" : "";
    if (difference->kind == DIFF_RENAMED)
        cli_print("renamed /%.*s%s -> /%.*s%s", (int)old.size, old.data, slash, (int)path.size,
                  path.data, slash);
    else
        cli_print("%-7s /%.*s%s", kind_names[difference->kind], (int)path.size, path.data, slash);
}

static json_t *absolute(struct slice path) {
    json_t *relative = service_slice(path),
           *whole = json_sprintf("/%s", relative ? json_string_value(relative) : "");
    json_decref(relative);
    return whole;
}

static void print_json(const struct difference *differences, size_t count) {
    json_t *changes = json_array();
    for (const struct difference *each = differences; count-- > 0; each++)
        json_array_append_new(
            changes, json_pack("{ss ss so so*}", "change", kind_names[each->kind], "type",
                               type_name(each->type), "path", absolute(each->path), "old_path",
                               each->kind == DIFF_RENAMED ? absolute(each->old_path) : NULL));
    json_t *report = json_pack("{so}", "changes", changes);
    answer_print(report);
    json_decref(report);
}

static int run(const struct target *target, void *context) {
    struct request *request = context;
    json_t *arguments = json_pack("{so so*}", "since", call_argument(request->since), "snapshot",
                                  call_argument(request->name));
    json_t *answer = call_run(target, "diff", arguments,
                              (struct channel_sink){NULL, collect, &request->records});
    struct buffer list = {0};
    parse_sorted(buffer_slice(&request->records), &list);
    const struct difference *differences = (const struct difference *)(void *)list.data;
    int status = !answer ? EXIT_FAILURE : (list.failed ? cli_fail("out of memory") : EXIT_SUCCESS);
    if (status == EXIT_SUCCESS && request->as_json)
        print_json(differences, list.size / sizeof *differences);
    for (size_t i = 0;
         status == EXIT_SUCCESS && !request->as_json && i < list.size / sizeof *differences; i++)
        print_line(&differences[i]);
    buffer_free(&list);
    buffer_free(&request->records);
    json_decref(answer);
    return status;
}

int command_diff(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"since", 0, NULL, &request.since},
                                     {"name", 0, NULL, &request.name},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = cli_parse(argc, argv, flags, help);
    if (status != CLI_GO_ON)
        return status;
    return request.since ? target_run(argc, argv, TARGET_READ | TARGET_WHOLE, run, &request)
                         : cli_misuse("expected --since NAME");
}
