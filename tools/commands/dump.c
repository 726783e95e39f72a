/* siltfs dump: shows what lies in an image. */
#include "tools/dump/dump.h"

#include <stdlib.h>

#include "kv/base/error.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs dump [--json] IMAGE [superblock|manifest|ranges]\n"
    "       siltfs dump [--json] IMAGE file|lookup PATH\n"
    "Shows the structures of an image that is not mounted for writing. The default is the first\n"
    "three.\n"
    "\n"
    "  superblock    what the image is\n"
    "  manifest      its logs, value segments, dictionaries and snapshots\n"
    "  ranges        the tables of each range of keys, newest first\n"
    "  file PATH     a file's inode, and where each of its records lies\n"
    "  lookup PATH   which stores are asked for the last name, and the reads that it takes\n"
    "\n"
    "  --json        report as JSON\n"
    "\n" TARGET_KEY_HELP "Example: siltfs dump files.img lookup /src/README\n";

static const char *const parts[] = {"superblock", "manifest", "ranges", "file", "lookup", NULL};

static bool is_wanted(const char *part, const char *name) {
    return !part || strcmp(part, name) == 0;
}

static int dump(const struct target *target, const char *part, const char *leaf, bool as_json) {
    if (target->directory_fd >= 0)
        return console_fail("%s: a mount cannot be dumped; unmount it, and name the image",
                            target->name);
    if (target->ino == NODE_SNAPSHOTS)
        return console_fail("%s: %s is not stored; the manifest lists the snapshots", target->name,
                            SNAPSHOTS_NAME);
    json_t *report = json_object();
    if (is_wanted(part, "superblock"))
        dump_superblock(target->fs.db, report);
    if (is_wanted(part, "manifest"))
        dump_manifest(target->fs.db, report);
    if (is_wanted(part, "ranges"))
        dump_ranges(target->fs.db, report);
    int error = leaf ? dump_lookup(target, leaf, report)
                     : (part && is_wanted(part, "file") ? dump_file(target, report) : 0);
    if (as_json && !is_out_of_reach(error))
        answer_print(report);
    else if (!is_out_of_reach(error))
        dump_print(report);
    json_decref(report);
    if (error)
        target_explain(target->name, "dump", -error);
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* Leaves the directory in `path`, with its slash. The last name of the root is empty. */
static bool split_last_name(char *path, char leaf[META_NAME_MAX + 1]) {
    size_t end = strlen(path);
    while (end > 0 && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start > 0 && path[start - 1] != '/')
        start--;
    snprintf(leaf, META_NAME_MAX + 1, "%.*s", (int)(end - start), path + start);
    path[start] = '\0';
    return end - start <= META_NAME_MAX && strcmp(leaf, ".") != 0 && strcmp(leaf, "..") != 0;
}

/* A lookup's last name need not exist, so its target is the directory. */
static int open_and_dump(const char *image, const char *part, char *path, bool as_json) {
    char leaf[META_NAME_MAX + 1];
    bool traces = path && is_wanted(part, "lookup");
    if (traces && !split_last_name(path, leaf))
        return console_misuse("the path must end in a name that a file could have");
    struct target target;
    if (!target_open(&target, image, path, TARGET_READ))
        return EXIT_FAILURE;
    int status = dump(&target, part, traces ? leaf : NULL, as_json);
    return target_close(&target) ? status : EXIT_FAILURE;
}

int command_dump(int argc, char **argv) {
    bool as_json = false;
    const struct cli_flag flags[] = {{"json", 0, &as_json, NULL}, {0}};
    int status = target_parse(argc, argv, flags, help, NULL);
    if (status != CLI_GO_ON || !cli_operands(argc, argv, 1, 3, "IMAGE"))
        return status == CLI_GO_ON ? EXIT_MISUSE : status;
    const char *image = argv[optind++];
    if (optind == argc)
        return open_and_dump(image, NULL, NULL, as_json);
    const char *part = argv[optind][0] == '/' ? "file" : cli_action(argc, argv, parts);
    int paths = part && (is_wanted(part, "file") || is_wanted(part, "lookup"));
    return part && cli_operands(argc, argv, paths, paths, "PATH")
               ? open_and_dump(image, part, argv[optind], as_json)
               : EXIT_MISUSE;
}
