/* siltfs: picks a command from the table. */
#include <stdio.h>
#include <string.h>

#include "tools/cli/arguments.h"
#include "tools/cli/completion.h"
#include "tools/cli/unlock.h"
#include "tools/commands/commands.h"
#include "tools/print/console.h"
#include "tools/print/secrets.h"

struct command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
};

static const struct command commands[] = {
    {"mount", command_mount, "mount an image on a directory"},
    {"umount", command_umount, "unmount, and wait until the image is closed"},
    {"stat", command_stat, "report space, stores, index memory and amplification"},
    {"top", command_top, "watch a mount's requests, latencies, cache and merges"},
    {"ls", command_ls, "list directories"},
    {"cat", command_cat, "write files to stdout"},
    {"import", command_import, "copy a directory or an archive in"},
    {"export", command_export, "write a tree as an archive"},
    {"extract", command_extract, "unpack a tree into a directory"},
    {"du", command_du, "count the files of a tree, and their size"},
    {"warm", command_warm, "fetch a tree from a bucket or a web server into the cache"},
    {"clone", command_clone, "copy a file or a tree, and share its data"},
    {"rm", command_rm, "remove files or trees at once"},
    {"snapshot", command_snapshot, "create, list, delete, serve or roll back to a snapshot"},
    {"diff", command_diff, "list what has changed since a snapshot"},
    {"send", command_send, "write a snapshot, or its changes, as a stream"},
    {"receive", command_receive, "apply such a stream to a replica"},
    {"index", command_index, "turn the search index on or off, or report on it"},
    {"search", command_search, "list the files that contain some words"},
    {"key", command_key, "add, remove or list the passphrases of an encrypted image"},
    {"label", command_label, "show or set the label"},
    {"identify", command_identify, "show an image's UUID and label, as blkid would"},
    {"resize", command_resize, "grow or shrink a file system"},
    {"compact", command_compact, "merge everything and give free space back, or pack it"},
    {"upgrade", command_upgrade, "turn sharing on, in an image that was made without"},
    {"scrub", command_scrub, "read and verify everything, and name damaged files"},
    {"dump", command_dump, "show an image's structures, or trace a lookup"},
    {"tune", command_tune, "predict costs for a workload, and suggest mount options"},
    {0},
};

/* What the tools of other file systems call things. */
static const char *const synonyms[][2] = {
    {"mkfs", "mkfs.siltfs"},    {"fsck", "fsck.siltfs"},
    {"check", "fsck.siltfs"},   {"df", "stat"},
    {"usage", "stat"},          {"info", "stat"},
    {"balance", "compact"},     {"defragment", "compact"},
    {"subvolume", "snapshot"},  {"unpack", "extract"},
    {"blkid", "identify"},      {"uuid", "identify"},
    {"passwd", "key"},          {"cp", "clone"},
    {"pack", "compact --pack"}, {"dedupe", "compact --pack"},
};

static int print_help(FILE *out, int status) {
    fputs("Usage: siltfs COMMAND [OPTIONS] ARGUMENTS\n"
          "A file system for very many small files. mkfs.siltfs makes one, fsck.siltfs checks "
          "it.\n\n",
          out);
    for (const struct command *command = commands; command->name; command++)
        fprintf(out, "  %-10s %s\n", command->name, command->summary);
    fputs(
        "\nTARGET is a path inside a mount, or an image and perhaps a path inside that.\n"
        "An image is a file, a block device, s3://BUCKET/PREFIX, or to read only, an http(s) URL.\n"
        "'siltfs COMMAND --help' says more, and 'siltfs --version' names the release.\n\n"
        "Example: mkfs.siltfs files.img && siltfs mount files.img ~/files\n",
        out);
    return status;
}

static int refuse(const char *word) {
    if (word[0] == '-')
        return cli_unknown("option", word, (const char *[]){"--help", "--version", NULL});
    for (size_t i = 0; i < sizeof synonyms / sizeof *synonyms; i++) {
        if (strcmp(word, synonyms[i][0]) == 0)
            return cli_suggest("command", word, synonyms[i][1]);
    }
    const char *names[sizeof commands / sizeof *commands];
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++)
        names[i] = commands[i].name;
    return cli_unknown("command", word, names);
}

static int dispatch(int argc, char **argv) {
    const char *word = argv[0];
    if (strcmp(word, "help") == 0 && argc > 1)
        return dispatch(2, (char *[]){argv[1], "--help", NULL});
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0)
        return print_help(stdout, EXIT_SUCCESS);
    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0 || strcmp(word, "version") == 0)
        return console_version();
    if (strcmp(word, "--complete") == 0)
        return completion_print(argc - 1, argv + 1);
    for (const struct command *command = commands; command->name; command++) {
        if (strcmp(word, command->name) == 0) {
            static char name[32];
            snprintf(name, sizeof name, "siltfs %s", command->name);
            console_start(name);
            return command->run(argc, argv);
        }
    }
    return refuse(word);
}

int main(int argc, char **argv) {
    console_start("siltfs");
    secrets_conceal(argc, argv);
    unlock_start();
    return console_finish(argc > 1 ? dispatch(argc - 1, argv + 1)
                                   : print_help(stderr, EXIT_MISUSE));
}
