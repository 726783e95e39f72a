/* siltfs snapshot: takes, lists, deletes, serves and returns to named versions. */
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/units.h"

static const char help[] =
    "Usage: siltfs snapshot create|delete|rollback|serve --name NAME TARGET\n"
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
    "  --force       let a rollback discard later snapshots\n"
    "  --json        report as JSON\n"
    "\n"
    "Example: siltfs snapshot create --name before-upgrade ~/files\n";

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
        cli_print("%-19s %11s  %s", "Taken", "Holds", "Name");
    for (size_t i = 0; i < json_array_size(snapshots); i++) {
        const json_t *entry = json_array_get(snapshots, i);
        cli_print("%-19s %11s  %s%s%s", time_spell((int64_t)answer_count(entry, "time")).text,
                  size_spell(answer_count(entry, "exclusive_bytes")).text,
                  answer_text(entry, "name"), answer_flag(entry, "served") ? " (served)" : "",
                  answer_flag(entry, "damaged") ? " (damaged)" : "");
    }
    if (receiving)
        cli_print("Part of '%s' has been received. 'siltfs send' goes on with --resume %s",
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
        cli_print("Discarded %s later snapshot%s.", count_spell(discarded).text, plural(discarded));
    else
        print_list(answer);
    json_decref(answer);
    return EXIT_SUCCESS;
}

int command_snapshot(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"name", 0, NULL, &request.name},
                                     {"force", 'f', &request.forces, NULL},
                                     {"json", 0, &request.as_json, NULL},
                                     {0}};
    int status = cli_parse(argc, argv, flags, help);
    if (status != CLI_GO_ON)
        return status;
    const char *action = cli_action(argc, argv, actions);
    if (!action)
        return EXIT_MISUSE;
    bool lists = strcmp(action, "list") == 0;
    if (lists == (request.name != NULL))
        return cli_misuse(lists ? "list takes no --name" : "expected --name NAME");
    snprintf(request.command, sizeof request.command, "snapshot %s", action);
    return target_run(argc, argv,
                      lists || strcmp(action, "serve") == 0 ? TARGET_READ : TARGET_ADJUST, run,
                      &request);
}
