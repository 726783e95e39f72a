/* siltfs compact: does now, and in full, what the daemon does lazily. */
#include "tools/bulk/pack.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs compact [--pack] [--json] [--takeover] TARGET\n"
    "Merges everything into the SortedStores and gives free space back. TARGET is a path inside\n"
    "a mount, which stays usable meanwhile, or an image. It is safe to interrupt.\n"
    "\n"
    "  --pack       also store equal data once, and compress harder, with trained dictionaries;\n"
    "               this turns sharing on, as 'siltfs upgrade' does\n"
    "  --json       report as JSON\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs compact --pack files.img\n";

struct request {
    bool packs, as_json;
};

/* `packing` is the answer of a pack, or null. */
static void print_report(uint64_t before, uint64_t after, json_t *packing, bool as_json) {
    uint64_t duplicate_bytes = answer_count(packing, "duplicate_bytes");
    if (as_json) {
        json_t *report = json_pack("{sI sI}", "used_bytes_before", (json_int_t)before, "used_bytes",
                                   (json_int_t)after);
        json_object_update(report, packing);
        answer_print(report);
        json_decref(report);
    } else if (duplicate_bytes) {
        console_print("Packed from %s to %s, with %s of duplicates removed.",
                      size_spell(before).text, size_spell(after).text,
                      size_spell(duplicate_bytes).text);
    } else {
        console_print("%s from %s to %s.", packing ? "Packed" : "Compacted",
                      size_spell(before).text, size_spell(after).text);
    }
}

static int run(const struct target *target, void *context) {
    const struct request *request = context;
    uint64_t before, after;
    if (!target_measure(target, "used_bytes", &before))
        return EXIT_FAILURE;
    json_t *packing = request->packs ? pack_run(target) : NULL;
    bool is_done =
        (request->packs ? packing != NULL
                        : target_work(target, (struct target_work){"compact", "compacting", before,
                                                                   NULL, NULL})) &&
        target_measure(target, "used_bytes", &after);
    if (is_done)
        print_report(before, after, packing, request->as_json);
    json_decref(packing);
    return is_done ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_compact(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {
        {"pack", 0, &request.packs, NULL}, {"json", 0, &request.as_json, NULL}, {0}};
    uint32_t access = TARGET_WRITE | TARGET_WHOLE;
    int status = target_parse(argc, argv, flags, help, &access);
    return status == CLI_GO_ON ? target_run(argc, argv, access, run, &request) : status;
}
