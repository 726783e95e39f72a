/* siltfs rm: removes a tree of any size at once. */
#include <libgen.h>
#include <string.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"

static const char help[] =
    "Usage: siltfs rm [-f] [-r] [--takeover] TARGET...\n"
    "Removes files or whole trees, each at once. The space follows in the background; for an "
    "image,\n"
    "when it is next mounted or compacted.\n"
    "\n"
    "  -f, --force           pass over a path that does not exist\n"
    "  -r, -R, --recursive   accepted, since a directory is always removed whole\n"
    "  --takeover            write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP "Example: siltfs rm -rf ~/files/build ~/files/cache\n";

/* As rm(1) does, this refuses spellings that reach the target by a detour: "..", or "link/". */
static bool is_indirect(const char *name) {
    char *copy = strdup(name);
    const char *last = copy ? basename(copy) : ".";
    struct stat status;
    bool indirect =
        strcmp(last, ".") == 0 || strcmp(last, "..") == 0 ||
        (strcmp(copy, name) != 0 && lstat(copy, &status) == 0 && S_ISLNK(status.st_mode));
    free(copy);
    return indirect;
}

static int run(const struct target *target, void *context) {
    (void)context;
    if (target->ino == META_ROOT)
        return console_fail("%s: refusing to remove the root; name something inside it",
                            target->name);
    if (target->directory_fd >= 0 && is_indirect(target->name))
        return console_fail("%s: refusing to remove a directory by that name; give its own",
                            target->name);
    struct mount_entry mount;
    if (*target->path && (mount_table_find_directory(target->path, &mount) ||
                          mount_table_find_below(target->path, &mount)))
        return console_fail("%s: %s is a mount point; unmount it first", target->name,
                            mount.directory);
    json_t *answer = call_run(target, "rm", NULL, (struct channel_sink){0});
    bool removed = answer != NULL;
    json_decref(answer);
    return removed ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_rm(int argc, char **argv) {
    bool forces = false, recurses = false;
    const struct cli_flag flags[] = {{"force", 'f', &forces, NULL},
                                     {"recursive", 'r', &recurses, NULL},
                                     {"recursive", 'R', &recurses, NULL},
                                     {0}};
    uint32_t access = TARGET_REMOVE;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    access |= (forces ? TARGET_OPTIONAL : 0U) | (forces || recurses ? TARGET_WARY : 0U);
    return forces && optind == argc ? EXIT_SUCCESS : target_run_each(argc, argv, access, run, NULL);
}
