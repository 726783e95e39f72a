/* siltfs cat: writes files to stdout. */
#include <stdlib.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs cat TARGET...\n"
    "Writes files to stdout. On an image it needs neither FUSE nor root.\n"
    "\n" TARGET_KEY_HELP "Example: siltfs cat files.img /src/README /src/NEWS\n";

struct output {
    uint64_t position, size;
};

static int write_member(void *context, const struct member *member) {
    static const uint8_t zeros[64 << 10];
    struct output *output = context;
    if (member->kind == MEMBER_START) {
        output->size = member->size;
        return 0;
    }
    int error = 0;
    uint64_t offset = member->kind == MEMBER_END ? output->size : member->offset;
    for (size_t part; !error && output->position < offset; output->position += part) {
        part = min_u64(offset - output->position, sizeof zeros);
        error = console_write(NULL, (struct slice){zeros, part});
    }
    output->position += member->data.size;
    return error ? error : console_write(NULL, member->data);
}

static int run(const struct target *target, void *context) {
    (void)context;
    if (!S_ISREG(target->type))
        return console_fail("%s: %s is not a regular file; 'siltfs ls' lists it", target->name,
                            *target->leaf ? target->leaf : "the root");
    json_t *answer = call_run(target, "export", NULL,
                              (struct channel_sink){write_member, NULL, &(struct output){0}});
    int status = answer ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(answer);
    return status;
}

int command_cat(int argc, char **argv) {
    int status = target_parse(argc, argv, &(struct cli_flag){0}, help, NULL);
    return status == CLI_GO_ON ? target_run_each(argc, argv, TARGET_CONTENT, run, NULL) : status;
}
