/* A command's TARGET: a path inside a mount, or an image, bucket or URL and perhaps a path inside
 * that. Requests reach either in the same way. Functions that fail have said why. */
#ifndef SILTFS_TARGET_H
#define SILTFS_TARGET_H

#include <limits.h>

#include "fs/service/service.h"
#include "tools/cli/arguments.h"

/* A paragraph of each command's help. */
#define TARGET_KEY_HELP                                                                            \
    "  --key-file FILE   holds the passphrase of an encrypted image; see 'siltfs key --help'\n\n"

enum target_access {
    TARGET_READ, /* of a target that may itself be a symbolic link */
    TARGET_WRITE,
    TARGET_ADJUST,  /* a quick change, with nothing at work in the background */
    TARGET_REMOVE,  /* the same, to a target that may itself be a symbolic link */
    TARGET_CONTENT, /* reading, where a final symbolic link is followed too */
    TARGET_INDEX,   /* bringing the index up to date, which a mount does anyway */
};

static inline bool target_access_reads(uint32_t access) {
    return (uint8_t)access == TARGET_READ || (uint8_t)access == TARGET_CONTENT;
}

/* These may be added to an access. */
enum {
    TARGET_WHOLE = 0x100,     /* the command covers the whole file system, whatever its path */
    TARGET_TAKEOVER = 0x200,  /* from a bucket's writer that has not signed off */
    TARGET_NEW = 0x400,       /* the store is empty, has no readers, and gets its root now */
    TARGET_ANY_KIND = 0x800,  /* a key file may be for a stream, and the store be plain */
    TARGET_OPTIONAL = 0x1000, /* for target_run_each: a path need not exist */
    TARGET_WARY = 0x2000,     /* for that too: even one path must not be the host's as well */
    TARGET_ONE_PASS = 0x4000, /* nothing is read twice, so a small cache is quicker */
};

struct target {
    const char *name;
    const char *typed;   /* the path in the mount or the image, as it was given */
    bool has_company;    /* other paths were given with it */
    int directory_fd;    /* in the mount, or -1 */
    int inode_fd;        /* keeps the kernel's reference, or -1 */
    char path[PATH_MAX]; /* in the mount, absolute and with no links but the last; or empty */
    struct filesystem fs;

    enum target_access access;

    /* What it names, as nodes of the tree set. The root has no parent or leaf. */
    uint32_t type;
    uint64_t ino, parent;
    char leaf[META_NAME_MAX + 1];
};

/* `inner_path` may be null. A change through a read-only mount is refused. */
bool target_open(struct target *target, const char *name, const char *inner_path, uint32_t access);
bool target_close(struct target *target);

/* Whether a file is to be taken for an image. Outside a mount every one is. */
bool target_is_image(const char *name);

/* Where a path that is empty or starts with a slash goes on from the one that was typed. */
static inline struct slice target_stem(const struct target *target, struct slice below) {
    struct slice stem = slice_of_text(target->typed);
    while (below.size && stem.size && stem.data[stem.size - 1] == '/')
        stem.size--;
    return stem;
}

/* For a command that goes through a tree, which ends at the edge of its file system. */
void target_warn_of_mounts(const struct target *target);

/* Explains an errno. `command` may be null. */
void target_explain(const char *name, const char *command, int error);

/* Returns an exit status. */
typedef int target_command(const struct target *target, bool as_json);

/* cli_parse, which takes --key-file too. A command that may write gives its `access`, to which it
 * adds --takeover. */
int target_parse(int argc, char **argv, const struct cli_flag *flags, const char *help,
                 uint32_t *access);

/* The whole of a command whose arguments are [--json] TARGET, --key-file, and --takeover if it
 * writes. */
int target_main(int argc, char **argv, const char *help, uint32_t access, target_command *run);

/* For a command with options of its own, once they are parsed: runs it on the operands, and passes
 * on `context`. */
typedef int target_job(const struct target *target, void *context);
int target_run(int argc, char **argv, uint32_t access, target_job *run, void *context);

/* The same for several paths, in one image or in mounts. One that fails does not stop the others.
 */
int target_run_each(int argc, char **argv, uint32_t access, target_job *run, void *context);

/* Sends {"command": command}, with a step's `state` unless that is null. Null on failure. */
json_t *target_ask(const struct target *target, const char *command, json_t *state);

/* One of the numbers that `siltfs stat --json` reports. */
bool target_measure(const struct target *target, const char *field, uint64_t *value);

bool target_is_encrypted(const struct target *target, bool *is_encrypted);

struct target_work {
    const char *command;
    const char *activity;
    uint64_t bytes;                                     /* about how many it goes through, or 0 */
    void (*visit)(void *context, const json_t *answer); /* for each step; or null */
    void *context;
};

/* Asks until the work is finished, and shows progress. */
bool target_work(const struct target *target, struct target_work work);

#endif
