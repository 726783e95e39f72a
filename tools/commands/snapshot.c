/* siltfs snapshot: takes, lists, deletes, serves and returns to named versions. */
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs snapshot create|delete|serve [--takeover] [--name] NAME TARGET\n"
    "       siltfs snapshot rollback [--json] [-f] [--takeover] [--name] NAME TARGET\n"
    "       siltfs snapshot list [--json] TARGET\n"
    "A snapshot is a read-only version of the whole file system, under .snapshots/NAME at its "
    "root.\n"
    "\n"
    "  create        take one\n"
    "  delete        delete one; the space that only it holds comes back\n"
    "  rollback      return an unmounted image to one\n"
    "  serve         make one the root of a mount that was made with -o snapshot=\n"
    "  list          show each one's time, and the space that only it holds\n"
    "\n"
    "  --name NAME   the snapshot\n"
    "  -f, --force   let a rollback discard later snapshots\n"
    "  --json        report as JSON\n"
    "  --takeover    write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs snapshot create before-upgrade ~/files\n";

static const char *const actions[] = {"create", "delete", "rollback", "serve", "list", NULL};

struct request {
    char command[sizeof "snapshot rollback"];
    const char *name;
    bool forces, as_json;
};

static void print_list(const json_t *answer) {
    const json_t *snapshots = json_object_get(answer, "snapshots"),
                 *receiving = json_object_get(answer, "receiving");
    if (json_array_size(snapshots))
        console_print("%-19s %11s  %s", "Taken", "Holds", "Name");
    for (size_t i = 0; i < json_array_size(snapshots); i++) {
        const json_t *entry = json_array_get(snapshots, i);
        console_print("%-19s %11s  %s%s%s", time_spell((int64_t)answer_count(entry, "time")).text,
                      size_spell(answer_count(entry, "exclusive_bytes")).text,
                      answer_text(entry, "name"), answer_flag(entry, "served") ? " (served)" : "",
                      answer_flag(entry, "damaged") ? " (damaged)" : "");
    }
    if (receiving)
        console_print("Part of '%s' has been received. 'siltfs send' goes on with --resume %s",
                      answer_text(receiving, "name"), answer_text(receiving, "resume"));
}

static int run(const struct target *target, void *context) {
    const struct request *request = context;
    json_t *arguments =
        json_pack("{so* sb}", "snapshot", call_argument(request->name), "force", request->forces);
    json_t *answer = call_run(target, request->command, arguments, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    uint64_t discarded = answer_count(answer, "discarded");
    if (request->as_json)
        answer_print(answer);
    else if (discarded)
        console_print("Discarded %s later snapshot%s.", count_spell(discarded).text,
                      plural(discarded));
    else
        print_list(answer);
    json_decref(answer);
    return EXIT_SUCCESS;
}

static bool spells_root(const char *path) {
    return *path && path[strspn(path, "/.")] == '\0' && !strstr(path, "..");
}

static int refuse_part(const char *path, const struct request *request) {
    return console_fail(
        "'%s': a rollback discards newer work in the whole file system, so it takes no "
        "path; to get one folder back, mount the image and copy that from "
        "DIR/" SNAPSHOTS_NAME "/%s",
        path, request->name);
}

static int run_at_root(const struct target *target, void *request) {
    return target->ino == META_ROOT ? run(target, request) : refuse_part(target->name, request);
}

/* A path in an image is judged by its spelling, since it may be just what has been deleted. */
static int roll_back(int argc, char **argv, uint32_t access, struct request *request) {
    if (argc - optind == 2 && !spells_root(argv[optind + 1]))
        return refuse_part(argv[optind + 1], request);
    return target_run(argc, argv, access | TARGET_ADJUST, run_at_root, request);
}

int command_snapshot(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"name", 0, NULL, &request.name},
                                     {"force", 'f', &request.forces, NULL},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    uint32_t access = 0;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    const char *action = cli_action(argc, argv, actions);
    if (!action)
        return EXIT_MISUSE;
    bool lists = strcmp(action, "list") == 0;
    if (lists && request.name)
        return console_misuse("list takes no --name");
    if (!lists && !cli_leading_value(argc, argv, &request.name, "NAME and TARGET"))
        return EXIT_MISUSE;
    snprintf(request.command, sizeof request.command, "snapshot %s", action);
    if (strcmp(action, "rollback") == 0)
        return roll_back(argc, argv, access, &request);
    return target_run(argc, argv, access | (lists ? TARGET_READ : TARGET_ADJUST) | TARGET_WHOLE,
                      run, &request);
}
