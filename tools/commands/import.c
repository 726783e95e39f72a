/* siltfs import: copies a tree in without a round trip for each file. */
#include "tools/bulk/import.h"

#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

static const char help[] =
    "Usage: siltfs import [--json] [--charset NAME] [--takeover] [--from] SOURCE TARGET\n"
    "Copies the contents of SOURCE into the directory TARGET, with links, holes, owners, times,\n"
    "extended attributes and ACLs. Where a file is there already, only what differs is stored.\n"
    "\n"
    "  --from SOURCE   a directory, an archive (tar, zip, cpio and others), or - for stdin\n"
    "  --charset NAME  the encoding of an archive's names where it declares none, such as CP932\n"
    "  --json          report as JSON\n"
    "  --takeover      write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs import linux.tar.xz ~/files\n";

static void print_report(const json_t *answer) {
    uint64_t files = answer_count(answer, "files");
    console_print("Read %s file%s (%s): %s unchanged, %s left out.", count_spell(files).text,
                  plural(files), size_spell(answer_count(answer, "bytes")).text,
                  count_spell(answer_count(answer, "unchanged")).text,
                  count_spell(answer_count(answer, "skipped")).text);
}

static int run(const struct import_source *source, char **operands, uint32_t access, bool as_json) {
    struct target target;
    if (!target_open(&target, operands[0], operands[1], access))
        return EXIT_FAILURE;
    target_warn_of_mounts(&target);
    json_t *answer;
    int status = import_run(source, &target, &answer);
    if (!target_close(&target))
        status = EXIT_FAILURE;
    if (answer && as_json)
        answer_print(answer);
    else if (answer && (status == EXIT_SUCCESS || answer_count(answer, "skipped")))
        print_report(answer);
    json_decref(answer);
    return status;
}

int command_import(int argc, char **argv) {
    const char *from = NULL, *charset = NULL;
    bool as_json = false;
    const struct cli_flag flags[] = {
        {"from", 0, NULL, &from}, {"charset", 0, NULL, &charset}, {"json", 0, &as_json, NULL}, {0}};
    uint32_t access = TARGET_WRITE;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    if (!cli_leading_value(argc, argv, &from, "SOURCE and TARGET") ||
        !cli_operands(argc, argv, 1, 2, "TARGET") ||
        image_refuse_takeover(argv[optind], true, access & TARGET_TAKEOVER))
        return EXIT_MISUSE;
    struct import_source source;
    if (!import_source_open(from, charset, &source))
        return EXIT_FAILURE;
    status = run(&source, argv + optind, access, as_json);
    import_source_close(&source);
    return status;
}
