/* siltfs compact: does now, and in full, what the daemon does lazily. */
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"
#include "tools/target/target.h"

static const char help[] =
    "Usage: siltfs compact [--json] [--takeover] TARGET\n"
    "Merges everything into the SortedStores and gives free space back. TARGET is a path inside\n"
    "a mount, which stays usable meanwhile, or an image. It is safe to interrupt.\n"
    "\n"
    "  --json       report as JSON\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs compact files.img\n";

static void print_report(uint64_t before, uint64_t after, bool as_json) {
    if (!as_json) {
        console_print("Compacted from %s to %s.", size_spell(before).text, size_spell(after).text);
        return;
    }
    json_t *report = json_pack("{sI sI}", "used_bytes_before", (json_int_t)before, "used_bytes",
                               (json_int_t)after);
    answer_print(report);
    json_decref(report);
}

static int run(const struct target *target, bool as_json) {
    uint64_t before, after;
    if (!target_measure(target, "used_bytes", &before) ||
        !target_work(target, "compact", NULL, NULL) ||
        !target_measure(target, "used_bytes", &after))
        return EXIT_FAILURE;
    print_report(before, after, as_json);
    return EXIT_SUCCESS;
}

int command_compact(int argc, char **argv) {
    return target_main(argc, argv, help, TARGET_WRITE | TARGET_WHOLE, run);
}
