/* siltfs: picks a command from the table. */
#include <stdio.h>
#include <string.h>

#include "tools/cli.h"
#include "tools/commands/commands.h"

struct command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
};

static const struct command commands[] = {
    {"mount", command_mount, "mount an image on a directory"},
    {"umount", command_umount, "unmount, and wait until the image is closed"},
    {"stat", command_stat, "report space, stores, index memory and amplification"},
    {"import", command_import, "copy a directory or an archive in"},
    {"export", command_export, "write a tree as a tar archive"},
    {"du", command_du, "count the files of a tree, and their size"},
    {"rm", command_rm, "remove a tree at once"},
    {"compact", command_compact, "merge everything and give free space back"},
    {"scrub", command_scrub, "read and verify everything, and name damaged files"},
    {"tune", command_tune, "predict costs for a workload, and suggest mount options"},
    {0},
};

static int print_help(void) {
    puts("Usage: siltfs COMMAND [OPTIONS] ARGUMENTS\n"
         "A file system for very many small files. mkfs.siltfs makes its images.\n");
    for (const struct command *command = commands; command->name; command++)
        printf("  %-10s %s\n", command->name, command->summary);
    puts("\n'siltfs COMMAND --help' says more.\n\n"
         "Example: mkfs.siltfs files.img && siltfs mount files.img ~/files");
    return EXIT_SUCCESS;
}

static int dispatch(int argc, char **argv) {
    const char *word = argv[0];
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0)
        return print_help();
    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0)
        return cli_version();
    for (const struct command *command = commands; command->name; command++) {
        if (strcmp(word, command->name) == 0) {
            static char name[32];
            snprintf(name, sizeof name, "siltfs %s", command->name);
            cli_start(name);
            return command->run(argc, argv);
        }
    }
    return cli_misuse("unknown %s '%s'", word[0] == '-' ? "option" : "command", word);
}

int main(int argc, char **argv) {
    cli_start("siltfs");
    return cli_finish(argc > 1 ? dispatch(argc - 1, argv + 1) : cli_misuse("expected a command"));
}
