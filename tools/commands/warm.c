/* siltfs warm: fetching a tree into the cache directory ahead of its readers. */
#include "tools/bulk/call.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs warm [--json] TARGET\n"
    "Fetches all at and below TARGET from its bucket or web server into the cache directory.\n"
    "It fails if that cannot fit.\n"
    "\n"
    "  --json   report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs warm s3://sets/photos /2024\n";

static int run(const struct target *target, bool as_json) {
    target_warn_of_mounts(target);
    json_t *answer = call_run(target, "warm", NULL, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    if (as_json)
        answer_print(answer);
    else if (!answer_flag(answer, "remote"))
        console_print("Nothing to fetch: the image is on this host.");
    else
        console_print("%s in the cache, after downloading %s.",
                      size_spell(answer_count(answer, "bytes")).text,
                      size_spell(answer_count(answer, "bytes_downloaded")).text);
    json_decref(answer);
    return EXIT_SUCCESS;
}

int command_warm(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_READ, run);
}
