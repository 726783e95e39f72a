/* siltfs upgrade: turns sharing on. */
#include "tools/commands/commands.h"
#include "tools/print/console.h"
#include "tools/target/target.h"

static const char help[] =
    "Usage: siltfs upgrade [--takeover] TARGET\n"
    "Turns sharing on, in a file system that was made without it. From then on cp shares data, "
    "and\n"
    "releases that lack this command refuse the image. No data is rewritten.\n"
    "\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs upgrade files.img\n";

static int run(const struct target *target, void *context) {
    (void)context;
    json_t *stats = target_ask(target, "stat", NULL);
    json_t *answer = stats ? target_ask(target, "upgrade", NULL) : NULL;
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    if (answer)
        console_print("Sharing is %s.", answer_flag(stats, "sharing") ? "on already" : "now on");
    json_decref(answer);
    json_decref(stats);
    return status;
}

int command_upgrade(int argc, char **argv) {
    uint32_t access = TARGET_ADJUST | TARGET_WHOLE;
    int status = target_parse(argc, argv, &(struct cli_flag){0}, help, &access);
    return status == CLI_GO_ON ? target_run(argc, argv, access, run, NULL) : status;
}
