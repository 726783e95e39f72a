/* siltfs index: turns the search index on and off, and reports on it. */
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs index on|off|status|wait [--json] [--takeover] TARGET\n"
    "Manages the full-text index that 'siltfs search' uses.\n"
    "\n"
    "  on       index what exists, in the background on a mount, and then follow changes\n"
    "  off      delete the index\n"
    "  status   report its progress and size\n"
    "  wait     return once all changes so far are searchable\n"
    "\n"
    "  --json       report the status as JSON\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs index on ~/files && siltfs index wait ~/files\n";

static const char *const actions[] = {"on", "off", "status", "wait", NULL};

struct request {
    const char *action;
    bool as_json;
};

static void print_status(const json_t *status) {
    const char *state = answer_text(status, "state");
    if (strcmp(state, "building") == 0)
        console_print("Index    building: %s of about %s files examined",
                      count_spell(answer_count(status, "examined")).text,
                      count_spell(answer_count(status, "files")).text);
    else if (strcmp(state, "on") == 0)
        console_print("Index    on, and %s",
                      answer_flag(status, "current") ? "up to date" : "catching up");
    else
        console_print("Index    off");
    if (*answer_text(status, "error"))
        console_print("Stopped  %s", answer_text(status, "error"));
    if (strcmp(state, "off") == 0)
        return;
    console_print("Text     %s words in %s files", count_spell(answer_count(status, "words")).text,
                  count_spell(answer_count(status, "documents")).text);
    console_print("Size     %s stored, %s in memory",
                  size_spell(answer_count(status, "stored_bytes")).text,
                  size_spell(answer_count(status, "memory_bytes")).text);
}

static bool ask(const struct target *target, const char *action, json_t **answer) {
    char command[sizeof "index status"];
    snprintf(command, sizeof command, "index %s", action);
    json_t *got = call_run(target, command, NULL, (struct channel_sink){0});
    bool succeeded = got != NULL;
    if (answer)
        *answer = got;
    else
        json_decref(got);
    return succeeded;
}

/* An image has no background. */
static int run(const struct target *target, void *context) {
    const struct request *request = context;
    bool reports = strcmp(request->action, "status") == 0,
         builds = strcmp(request->action, "on") == 0 && target->directory_fd < 0;
    json_t *status = NULL;
    if ((!reports && !ask(target, request->action, NULL)) ||
        (builds && !ask(target, "wait", NULL)) ||
        ((reports || request->as_json) && !ask(target, "status", &status)))
        return EXIT_FAILURE;
    if (request->as_json)
        answer_print(status);
    else if (reports)
        print_status(status);
    json_decref(status);
    return EXIT_SUCCESS;
}

static uint32_t access_for(const char *action) {
    if (strcmp(action, "status") == 0)
        return TARGET_READ;
    return strcmp(action, "wait") == 0 ? TARGET_INDEX : TARGET_WRITE;
}

int command_index(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {{"json", 0, &request.as_json, NULL}, {0}};
    uint32_t access = TARGET_WHOLE;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    request.action = cli_action(argc, argv, actions);
    if (!request.action)
        return EXIT_MISUSE;
    return target_run(argc, argv, access | access_for(request.action), run, &request);
}
