/* siltfs label: shows or sets the label. */
#include "tools/bulk/call.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs label [--takeover] TARGET [LABEL]\n"
    "Shows the label of a file system, mounted or not, or sets it. An empty LABEL removes it.\n"
    "\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs label files.img thumbnails\n";

static int run(const struct target *target, void *label) {
    json_t *answer =
        label ? call_run(target, "label", json_pack("{so}", "label", call_argument(label)),
                         (struct channel_sink){0})
              : target_ask(target, "stat", NULL);
    if (answer && !label)
        console_print("%s", answer_text(answer, "label"));
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(answer);
    return status;
}

int command_label(int argc, char **argv) {
    uint32_t access = TARGET_WHOLE;
    int status = target_parse(argc, argv, &(struct cli_flag){0}, help, &access);
    if (status != CLI_GO_ON || !cli_operands(argc, argv, 1, 2, "TARGET"))
        return status == CLI_GO_ON ? EXIT_MISUSE : status;
    char *label = argv[optind + 1];
    if (label && strlen(label) > SILT_LABEL_MAX)
        return console_misuse("the label is longer than %d bytes", SILT_LABEL_MAX);
    argv[optind + 1] = NULL;
    return target_run(optind + 1, argv, access | (label ? TARGET_ADJUST : TARGET_READ), run, label);
}
