/* siltfs resize: changes how much an image may take. */
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli.h"
#include "tools/commands/commands.h"
#include "tools/units.h"

static const char help[] = "Usage: siltfs resize --size SIZE TARGET\n"
                           "Grows or shrinks a file system, mounted or not. Shrinking moves "
                           "whatever lies past the new end,\n"
                           "while changes wait. It is safe to interrupt.\n"
                           "\n"
                           "  --size SIZE   such as 512M or 1.5GiB, or max: all of a block device, "
                           "and no limit for a file\n"
                           "\n"
                           "Example: siltfs resize --size 40G ~/files\n";

static int run(const struct target *target, void *context) {
    json_t *answer = call_run(target, "resize",
                              json_pack("{sI}", "size", (json_int_t) * (const uint64_t *)context),
                              (struct channel_sink){0});
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(answer);
    return status;
}

int command_resize(int argc, char **argv) {
    const char *size = NULL;
    const struct cli_flag flags[] = {{"size", 's', NULL, &size}, {0}};
    int status = cli_parse(argc, argv, flags, help);
    if (status != CLI_GO_ON)
        return status;
    uint64_t bytes = 0;
    if (!size)
        return cli_misuse("expected --size SIZE");
    if (strcmp(size, "max") != 0 && (!size_parse(size, &bytes) || bytes < SILT_CAPACITY_MIN))
        return cli_misuse("bad size '%s': expected max, or at least %s, such as 512M or 1.5GiB",
                          size, size_spell(SILT_CAPACITY_MIN).text);
    return target_run(argc, argv, TARGET_ADJUST, run, &bytes);
}
