/* siltfs du: what a tree holds, and what it takes. */
#include "tools/bulk/call.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs du [--json] TARGET\n"
    "Counts the files at and below TARGET, their apparent size, and their size as stored.\n"
    "Data that files share is counted once, and is also shown apart.\n"
    "\n"
    "  --json   report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs du files.img /src\n";

static int run(const struct target *target, bool as_json) {
    target_warn_of_mounts(target);
    json_t *answer = call_run(target, "du", NULL, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    uint64_t files = answer_count(answer, "files"),
             directories = answer_count(answer, "directories");
    uint64_t shared_bytes = answer_count(answer, "shared_bytes");
    if (as_json)
        answer_print(answer);
    else
        console_print("%s file%s in %s director%s, %s apparent, %s stored%s%s",
                      count_spell(files).text, plural(files), count_spell(directories).text,
                      directories == 1 ? "y" : "ies",
                      size_spell(answer_count(answer, "apparent_bytes")).text,
                      size_spell(answer_count(answer, "stored_bytes")).text,
                      shared_bytes ? ", of which shared " : "",
                      shared_bytes ? size_spell(shared_bytes).text : "");
    json_decref(answer);
    return EXIT_SUCCESS;
}

int command_du(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_READ, run);
}
